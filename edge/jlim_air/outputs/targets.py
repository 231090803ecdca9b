"""How an output's destination is written."""

import ipaddress
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from jlim.errors import InputError
from jlim.io.addresses import LAST_PORT

Kind = Literal["tcp_server", "tcp_client", "udp_server", "udp_client"]

_KINDS: dict[str, dict[str, Kind]] = {
    "nmea": {"tcp://": "tcp_server", "tcpin:": "tcp_server"},
    "mavlink": {
        "udpout:": "udp_client",
        "udp://": "udp_client",
        "udpin:": "udp_server",
        "udp:": "udp_server",  # This is what pymavlink means by it.
        "tcp:": "tcp_client",
        "tcp://": "tcp_client",
        "tcpin:": "tcp_server",
    },
}
_FORMS = {
    "nmea": "tcp://host:port to serve on, such as tcp://127.0.0.1:10110",
    "mavlink": "udpout:, udpin:, tcp: or tcpin: and then host:port, such as udpout:127.0.0.1:14550",
}
_ADDRESS = re.compile(r"([a-z]+:(?://)?)(|\*|[a-z0-9][\w.-]*|\[[\w:.%-]+\]):(\d{1,5})/?", re.ASCII)
_LIKE_AN_ADDRESS = re.compile(r"[^/]*:.*|(.*/)?[\w.]*:\d+")


class Endpoint(NamedTuple):
    """A socket to serve on, or a peer to reach."""

    kind: Kind
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def serves(self) -> bool:
        return self.kind.endswith("server")

    @property
    def is_numeric(self) -> bool:
        return ":" in self.host or self.host.replace(".", "").isdigit()

    @property
    def is_loopback(self) -> bool:
        with suppress(ValueError):
            return ipaddress.ip_address(self.host).is_loopback
        return False

    @property
    def is_wildcard(self) -> bool:
        return self.host in ("0.0.0.0", "::")


def is_device(text: str) -> bool:
    """Whether `nmea` or `mavlink` names a serial device, and not an address or nothing."""
    return bool(text.strip()) and not _LIKE_AN_ADDRESS.fullmatch(text.strip())


def parse_target(key: str, text: str) -> Path | Endpoint:
    text = text.strip()
    place = f"[output] {key} = {text!r}"
    if is_device(text) and text.isprintable():
        if re.search(r",\d+$", text):
            raise InputError(f"{place} has a baud rate in it. Give the device alone, and the rate as {key}_baud.")
        if os.path.isdir(text) or os.path.isfile(text):
            raise InputError(f"{place} is a file or a folder. Give a serial device, or {_FORMS[key]}.")
        return Path(text)
    found = _ADDRESS.fullmatch(text.lower())
    kind = _KINDS[key].get(found[1]) if found else None
    if not found or not kind or not 0 < int(found[3]) <= LAST_PORT or not _is_host(found[2]):
        raise InputError(
            f"{place} cannot be used. Give a serial device, or {_FORMS[key]}. The port is from 1 to {LAST_PORT}."
        )
    host = {"": "127.0.0.1", "localhost": "127.0.0.1", "*": "0.0.0.0"}.get(found[2], found[2].strip("[]"))
    endpoint = Endpoint(kind, host, int(found[3]))
    if endpoint.is_wildcard and not endpoint.serves:
        raise InputError(f"{place} names no peer. Give the autopilot's address, or wait for it with udpin: or tcpin:.")
    return endpoint


def same_port(one: Path | Endpoint, other: Path | Endpoint) -> bool:
    if isinstance(one, Path) and isinstance(other, Path):
        return os.path.realpath(one) == os.path.realpath(other)
    if isinstance(one, Path) or isinstance(other, Path) or (one.kind[:3], one.port) != (other.kind[:3], other.port):
        return False
    both_here = all(each.serves or each.is_loopback for each in (one, other))
    return one.host == other.host or (both_here and (one.is_wildcard or other.is_wildcard))


def _is_host(host: str) -> bool:
    try:
        if host.startswith("[") or re.fullmatch(r"[\d.]+", host):
            ipaddress.ip_address(host.strip("[]"))
        host.encode("idna")
    except ValueError:
        return False
    return True
