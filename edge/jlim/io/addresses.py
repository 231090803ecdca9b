"""ZeroMQ addresses: which are loopback, and where the control socket is."""

import ipaddress
import re
from dataclasses import replace
from typing import NamedTuple

from jlim.errors import InputError
from jlim.settings import Zmq

_PATTERN = re.compile(r"(?:tcp://)?(\*|[A-Za-z0-9][\w.-]*|\[[\w:.%-]+\])(?::(\d{1,5}))?", re.ASCII)
_DEFAULT_PORT = int(Zmq().publish.rpartition(":")[2])
_LAST_PORT = 65_535


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        """Only a number counts, since a name could stand for anything."""
        try:
            return ipaddress.ip_address(self.host.strip("[]")).is_loopback
        except ValueError:
            return False

    @property
    def is_wildcard(self) -> bool:
        return self.host in ("*", "0.0.0.0", "[::]")

    def local(self) -> "Address":
        """Where the box's own processes find this socket, whatever the state of its network."""
        return self if self.is_loopback else Address("127.0.0.1", self.port)

    def bindings(self) -> list["Address"]:
        return [self] if self.is_loopback or self.is_wildcard else [self, self.local()]


def parse_address(text: str) -> Address:
    found = _PATTERN.fullmatch(text.strip())
    if not found or not 0 < int(found[2] or _DEFAULT_PORT) <= _LAST_PORT:
        raise InputError(f"{text!r} is not an address. Write one like {Zmq().publish}.")
    return Address(found[1], int(found[2] or _DEFAULT_PORT))


def control_address(settings: Zmq) -> Address:
    if settings.control:
        return parse_address(settings.control)
    host, port = parse_address(settings.publish)
    if port == _LAST_PORT:
        raise InputError(f"{settings.publish} leaves no next port for the control socket. Use a lower port.")
    return Address(host, port + 1)


def on_this_box(settings: Zmq) -> Zmq:
    """A site's sockets, as its own processes reach them."""
    publish, control = parse_address(settings.publish), control_address(settings)
    return replace(settings, publish=str(publish.local()), control=str(control.local()))
