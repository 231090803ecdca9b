"""Bytes from a TCP server or from UDP datagrams. Nothing here blocks, and every failure is a `LinkError`."""

import errno
import os
import socket
from contextlib import suppress
from typing import ClassVar

from jlim.io.network import Endpoint, LinkError, Opening, new_socket, unreachable

READ_BYTES = 16_384  # This is over a second of data at 115200 baud, so one read empties the buffer.

_CONNECT_S = 5.0  # The server is on the local network, so a longer wait would not help.
_DATAGRAM_BYTES = 65_535
_DATAGRAMS_PER_READ = 256  # A flood must not keep the caller from its other work.


class SocketLink:
    """A socket that can be opened again after it is closed. A subclass says how to make it."""

    scheme: ClassVar[str]
    local: ClassVar[bool] = True  # opening it waits for no peer

    def __init__(self, where: str) -> None:
        self.name = where
        self._opening: Opening | None = None
        self._socket: socket.socket | None = None

    def open(self) -> bool:
        """Returns whether it is open; if not, call again."""
        self._opening = self._opening or Opening(self.name, self.scheme, self._make, local=self.local)
        self._socket = self._opening.result()
        return self._socket is not None

    def fileno(self) -> int | None:
        return self._socket.fileno() if self._socket else None

    def close(self) -> None:
        opening, self._opening, self._socket = self._opening, None, None
        if opening:
            opening.close()

    def _make(self, endpoint: Endpoint) -> socket.socket:
        raise NotImplementedError


class TcpLink(SocketLink):
    """A connection to a TCP server that sends a plain byte stream."""

    scheme, local = "tcp", False
    dropped_advice = "check its power, and that it has no other client"

    def read(self) -> bytes:
        if not self._socket:
            return b""
        try:
            if data := self._socket.recv(READ_BYTES):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        raise self._dropped()

    def write(self, data: bytes, baud: int) -> None:
        try:
            if self._socket and data:
                with suppress(BlockingIOError):
                    self._socket.send(data)
        except OSError:
            raise self._dropped() from None

    def _make(self, endpoint: Endpoint) -> socket.socket:
        return connect(endpoint)

    def _dropped(self) -> LinkError:
        return LinkError("absent", f"{self.name} closed the connection: {self.dropped_advice}")


class UdpLink(SocketLink):
    """A UDP port of this computer, and the datagrams that anyone sends to it."""

    scheme = "udp"

    def read(self) -> bytes:
        datagrams: list[bytes] = []
        try:
            while self._socket and len(datagrams) < _DATAGRAMS_PER_READ:
                datagrams.append(self._socket.recv(_DATAGRAM_BYTES))
        except BlockingIOError:
            pass
        except OSError as error:
            raise unreachable(self.name, error) from None
        return b"".join(datagrams)

    def _make(self, endpoint: Endpoint) -> socket.socket:
        return new_socket(endpoint, socket.SOCK_DGRAM, socket.socket.bind)


def connect(endpoint: Endpoint) -> socket.socket:
    """Waits for a TCP connection, so call it from an `Opening`."""
    opened = socket.create_connection(endpoint, _CONNECT_S)
    # With no server on a port of this computer, enough retries end in a socket that is connected to itself.
    if opened.getsockname() == opened.getpeername():
        opened.close()
        raise OSError(errno.ECONNREFUSED, os.strerror(errno.ECONNREFUSED))
    return opened
