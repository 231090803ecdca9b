"""What every link shares: its error, how its address is written, and opening a socket without waiting for it."""

import errno
import ipaddress
import re
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Literal
from urllib.parse import urlsplit

from jlim.errors import InputError

Endpoint = tuple[str, int]


class LinkError(Exception):
    """A link cannot be opened, or has failed. The message gives the cause and the remedy."""

    def __init__(self, state: Literal["absent", "busy"], detail: str) -> None:
        super().__init__(detail)
        self.state = state


def is_address(where: str) -> bool:
    """Whether this was meant as an address and not as a device, even if it is written wrongly."""
    return "://" in where or bool(re.search(r"(^|/)\s*(udp|tcp)(in|out)?:|^[\w.-]+:\d+$", where, re.IGNORECASE))


def network_address(where: str, *schemes: str) -> Endpoint:
    """Returns the host and port of scheme://host:port, or raises InputError."""
    with suppress(ValueError):
        parts = urlsplit(where)
        written_well = re.fullmatch(r"[A-Za-z]+://[^\s/@?#\0*]+/?", where)
        if written_well and parts.scheme in schemes and parts.hostname and parts.port:
            host = parts.hostname.encode("idna").decode()
            if not ((number := _number(host)) and number.is_multicast):
                return host, parts.port
    forms = " or ".join(f"{scheme}://host:port" for scheme in schemes)
    raise InputError(
        f"{where} is not an address that jlim can use. Write {forms}, the port from 1 to 65535, and no multicast group."
    )


def is_loopback(host: str) -> bool:
    """It looks no name up, so it serves for advice and never for access."""
    return host == "localhost" or bool((number := _number(host)) and number.is_loopback)


def is_wildcard(host: str) -> bool:
    return bool((number := _number(host)) and number.is_unspecified)


class Opening:
    """One attempt to open a socket. A thread makes it, since a name look-up or a connection can take seconds."""

    def __init__(self, name: str, scheme: str, make: Callable[[Endpoint], socket.socket], *, local: bool) -> None:
        """With `local`, `make` waits for no peer, so an address that needs no look-up is opened at once."""
        self._name = name
        self._attempt: Future[socket.socket] = Future()
        try:
            endpoint = network_address(name, scheme)
        except InputError as error:
            raise LinkError("absent", str(error)) from None
        if local and _number(endpoint[0]):
            self._run(make, endpoint)
        else:
            threading.Thread(target=self._run, args=(make, endpoint), daemon=True).start()

    def result(self) -> socket.socket | None:
        """The socket, which does not block, or None if it is not ready yet. Raises LinkError."""
        if not self._attempt.done():
            return None
        try:
            return self._attempt.result()
        except socket.gaierror:
            raise LinkError("absent", f"cannot look up {self._name}: check the name, or give an address") from None
        except OSError as error:
            raise unreachable(self._name, error) from None

    def close(self) -> None:
        """Closes the socket, now or whenever the attempt ends."""
        self._attempt.add_done_callback(lambda done: None if done.exception() else done.result().close())

    def _run(self, make: Callable[[Endpoint], socket.socket], endpoint: Endpoint) -> None:
        try:
            opened = make(endpoint)
            opened.setblocking(False)
            self._attempt.set_result(opened)
        except OSError as error:
            self._attempt.set_exception(error)


def unreachable(name: str, error: OSError) -> LinkError:
    if error.errno == errno.EADDRINUSE:
        return LinkError("busy", f"another program is listening on {name}: stop it, or choose another port")
    if error.errno == errno.EADDRNOTAVAIL:
        return LinkError("absent", f"cannot use {name}: to listen, give an address of this computer, or 0.0.0.0")
    return LinkError("absent", f"cannot reach {name} ({error.strerror or 'no answer'}): check the network and the port")


def new_socket(
    endpoint: Endpoint, kind: socket.SocketKind, prepare: Callable[[socket.socket, Endpoint], None]
) -> socket.socket:
    """A socket that `prepare` has bound or connected. IPv4 comes first, so that both ends take `localhost` alike."""
    found = socket.getaddrinfo(*endpoint, type=kind)
    family, _, _, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
    opened = socket.socket(family, kind)
    try:
        prepare(opened, address)  # type: ignore[arg-type]
    except OSError:
        opened.close()
        raise
    return opened


def _number(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
