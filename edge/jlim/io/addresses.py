"""ZeroMQ addresses: how they are written, and which are loopback."""

import ipaddress
import re
from typing import NamedTuple

from jlim.errors import InputError

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"  # where a box publishes unless its site file says otherwise
LAST_PORT = 65_535

_PATTERN = re.compile(r"(?:tcp://)?(\*|[A-Za-z0-9][\w.-]*|\[[\w:.%-]+\])(?::(\d{1,5}))?", re.ASCII)
_DEFAULT_PORT = int(DEFAULT_ADDRESS.rpartition(":")[2])


class Address(NamedTuple):
    """A TCP endpoint. An IPv6 host keeps its square brackets."""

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
        """What a listener binds. Loopback is always among them, for the box's own processes."""
        return [self] if self.is_loopback or self.is_wildcard else [self, self.local()]


def parse_address(text: str) -> Address:
    found = _PATTERN.fullmatch(text.strip())
    if not found or not 0 < int(found[2] or _DEFAULT_PORT) <= LAST_PORT:
        raise InputError(f"{text!r} is not an address. Write one like {DEFAULT_ADDRESS}.")
    return Address(found[1], int(found[2] or _DEFAULT_PORT))
