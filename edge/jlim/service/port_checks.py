"""Refuses a site whose receivers or modem name something that can never be a live port."""

import os
from pathlib import Path

from jlim.errors import InputError
from jlim.io.addresses import parse_address
from jlim.io.links import tcp_address
from jlim.io.network import is_address, is_loopback, is_wildcard, network_address
from jlim.service.sockets.site_addresses import control_address
from jlim.settings import Receiver, Site

_MODEM_SCHEMES = "udp", "tcp", "tcpout"


def check_source(receiver: Receiver) -> None:
    """Raises InputError for a source that can never be live. A device that is merely absent passes."""
    try:
        if not receiver.files:
            tcp_address(receiver.source)
        elif len(receiver.files) > 1:
            raise InputError(f"{receiver.source} names {len(receiver.files)} files. Name one serial device.")
        elif os.path.exists(path := receiver.files[0]) and not path.is_char_device():
            raise InputError(
                f"{path} is not a serial device. Name one, or tcp://host:port. For captures, run jlim replay or "
                "jlim bench-live --site."
            )
    except InputError as error:
        raise InputError(f"receiver {receiver.name!r}: {error}") from None


def modem_port(site: Site, folder: Path) -> Path | str:
    """The modem's device or address. Raises InputError if it can never be the modem's. `folder` is the site file's."""
    if not site.modem.port:
        raise InputError("[modem]: there is no port. Name the modem's serial device, such as /dev/ttyUSB0.")
    if is_address(site.modem.port):
        try:
            _check_modem_address(site)
        except InputError as error:
            raise InputError(f"[modem]: port {error}") from None
        return site.modem.port
    path = folder / site.modem.port
    if os.path.exists(path) and not path.is_char_device():
        raise InputError(f"[modem]: port {site.modem.port} is not a serial device. Name the modem's, or an address.")
    for receiver in site.receivers:
        if os.path.realpath(path) in map(os.path.realpath, receiver.files):
            raise InputError(f"[modem]: port is also the source of receiver {receiver.name!r}. Give each its own.")
    return path


def modem_remarks(site: Site) -> list[str]:
    """Who can hear a modem's port that is a checked address."""
    host, _ = network_address(site.modem.port, *_MODEM_SCHEMES)
    if is_loopback(host):
        return [f"the modem's port {site.modem.port} is loopback, so only programs on this computer can hear it"]
    return [f"the modem's port {site.modem.port} is on a network, and the link is not authenticated"]


def _check_modem_address(site: Site) -> None:
    where = site.modem.port
    host, port = network_address(where, *_MODEM_SCHEMES)
    scheme = where.partition(":")[0].lower()
    listens = scheme == "tcp"
    if is_wildcard(host) and not listens:
        raise InputError(f"{where} names no host to send to. Give the address of the aircraft or of its radio.")
    if scheme == "udp":
        return
    here = listens or is_loopback(host)
    for key, address in ("publish", parse_address(site.zmq.publish)), ("control", control_address(site.zmq)):
        if port == address.port and (here or host == address.host.strip("[]")):
            raise InputError(f"{where} has the port of [zmq] {key}. Give each its own.")
    for receiver in site.receivers:
        if not receiver.files and is_address(receiver.source):
            its_host, its_port = tcp_address(receiver.source)
            if port == its_port and (host == its_host or (here and is_loopback(its_host))):
                raise InputError(f"{where} is also the source of receiver {receiver.name!r}. Give each its own.")
