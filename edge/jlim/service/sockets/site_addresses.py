"""Where a site's two sockets are, given its [zmq] table."""

from dataclasses import replace

from jlim.errors import InputError
from jlim.io.addresses import LAST_PORT, Address, parse_address
from jlim.io.listener import server_pair
from jlim.settings import Zmq


def control_address(settings: Zmq) -> Address:
    """By default, it is the publish address with the next port."""
    if settings.control:
        return parse_address(settings.control)
    host, port = parse_address(settings.publish)
    if port == LAST_PORT:
        raise InputError(f"{settings.publish} leaves no next port for the control socket. Use a lower port.")
    return Address(host, port + 1)


def on_this_box(settings: Zmq) -> Zmq:
    """A site's sockets, as its own processes reach them."""
    publish, control = parse_address(settings.publish), control_address(settings)
    return replace(settings, publish=str(publish.local()), control=str(control.local()))


def check_sockets(settings: Zmq) -> None:
    """Raises the InputError that binding would, short of a port in use. Binds nothing."""
    publish, control = parse_address(settings.publish), control_address(settings)
    if publish.port == control.port:
        raise InputError("[zmq]: publish and control have the same port. Give each its own.")
    for address in publish, control:
        server_pair(address, settings.keys)
