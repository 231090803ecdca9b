"""An output's TCP and UDP sockets."""

import errno
import math
import socket
import struct
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from jlim.errors import InputError
from jlim.io.send_queue import queued_bytes
from jlim_air.outputs.targets import Endpoint
from jlim_air.outputs.wire import RETRY_S, Backlog, Wire

# These are design choices, tried on loopback only.
MAX_PEERS = 8
LONGEST_WAIT_S = 0.5  # TCP would deliver a position however late, so a peer that is this far behind is cut off.
_CONNECT_S = 3.0
_DATAGRAM_QUEUE_BYTES = 4096  # The kernel then holds only a few datagrams while the network is down.
_READ_BYTES = 65_536
_READS = 64  # Each call reads at most this many datagrams, so that a flood cannot hold up the program.
_SIOCOUTQNSD = 0x894B  # from linux/sockios.h: the bytes that have not been sent even once


class _Connection:
    """One TCP peer. Its methods raise OSError if it has gone, and TimeoutError or BlockingIOError if it is slow."""

    def __init__(self, peer: socket.socket) -> None:
        self._socket = peer
        self._backlog = Backlog()
        self.has_hung_up = False  # A peer that only listens may close its own half, so that alone does not end it.
        peer.setblocking(False)
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._reset_on_close(True)  # If the program is killed, the kernel must not go on delivering its positions.

    def write(self, data: bytes, now_s: float) -> None:
        if self._socket.send(data, socket.MSG_NOSIGNAL) < len(data):
            raise TimeoutError
        self._backlog.add(len(data), now_s + LONGEST_WAIT_S)

    def tend(self, now_s: float) -> None:
        with suppress(BlockingIOError):
            self.has_hung_up = not self._socket.recv(_READ_BYTES)
        if self._backlog.is_overdue(self._socket.fileno(), now_s):
            raise TimeoutError

    def check_nothing_waits(self) -> None:
        if queued_bytes(self._socket.fileno(), _SIOCOUTQNSD):
            raise TimeoutError

    def abort(self) -> None:
        """Discards whatever has not arrived."""
        self._socket.close()

    def finish(self) -> None:
        """Lets the last report arrive, but only for as long as any other may take."""
        with suppress(OSError):
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, round(LONGEST_WAIT_S * 1000))
            self._reset_on_close(False)
            self._socket.recv(_READ_BYTES)  # Unread bytes would turn the close into a reset.
        self._socket.close()

    def _reset_on_close(self, reset: bool) -> None:
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", reset, 0))


class _TcpWire(Wire):
    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__()
        self._endpoint = endpoint
        self._peers: list[_Connection] = []

    def write(self, data: bytes, now_s: float, *, urgent: bool = False) -> None:
        self.tend(now_s)
        self._each_peer(lambda peer: peer.write(data, now_s), now_s)

    def drop_unsent(self, now_s: float) -> None:
        """TCP cannot take bytes back, so a peer for which any are waiting is cut off."""
        self._each_peer(_Connection.check_nothing_waits, now_s)

    def tend(self, now_s: float) -> None:
        self._forget_old_problem(now_s)
        self._each_peer(lambda peer: peer.tend(now_s), now_s)

    def close(self) -> None:
        while self._peers:
            self._peers.pop().finish()

    def _join(self, peer: socket.socket) -> None:
        self._peers.append(_Connection(peer))
        self.joins += 1

    def _each_peer(self, act: Callable[[_Connection], None], now_s: float) -> None:
        for peer in list(self._peers):
            try:
                act(peer)
            except OSError as error:
                self._peers.remove(peer)
                peer.abort()
                if isinstance(error, TimeoutError | BlockingIOError):
                    self._complain(f"a peer at {self._endpoint} fell behind and was cut off: check its network", now_s)


class TcpServer(_TcpWire):
    """Sends the same bytes to each of its clients."""

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        self._listener = _bind(endpoint, socket.SOCK_STREAM)

    def tend(self, now_s: float) -> None:
        super().tend(now_s)
        with suppress(OSError):
            for _ in range(MAX_PEERS):
                peer, _ = self._listener.accept()
                if len(self._peers) < MAX_PEERS:
                    self._join(peer)
                else:
                    peer.close()
                    self._complain(f"{self._endpoint} turned a client away: it serves {MAX_PEERS} at most", now_s)

    def close(self) -> None:
        super().close()
        self._listener.close()


class TcpClient(_TcpWire):
    """Keeps a connection to one server."""

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        self._dialler = _Dialler(endpoint, socket.SOCK_STREAM)

    def tend(self, now_s: float) -> None:
        super().tend(now_s)
        if self._peers and self._peers[0].has_hung_up:
            self._peers.pop().abort()
        if self._peers:
            return
        try:
            if peer := self._dialler.poll(now_s):
                self._join(peer)
                self.problem = ""
        except OSError as error:
            self._complain(_unreachable(self._endpoint, error), now_s)

    def close(self) -> None:
        super().close()
        self._dialler.close()


class UdpClient(Wire):
    """Sends to one peer."""

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__()
        self._endpoint = endpoint
        self._dialler = _Dialler(endpoint, socket.SOCK_DGRAM)
        self._socket: socket.socket | None = None

    def write(self, data: bytes, now_s: float, *, urgent: bool = False) -> None:
        self.tend(now_s)  # This collects any earlier datagram's error, which would otherwise cost this one.
        try:
            if self._socket:
                self._socket.send(data)
        except OSError as error:
            self._complain(_unreachable(self._endpoint, error), now_s)
            if not isinstance(error, BlockingIOError | ConnectionRefusedError) and self._socket:
                self._socket.close()  # This machine's own address may have changed.
                self._socket = None

    def drop_unsent(self, now_s: float) -> None:
        """A datagram waits for no peer."""

    def tend(self, now_s: float) -> None:
        if self.problem and now_s > self._problem_until_s:
            self.joins += 1
        self._forget_old_problem(now_s)
        try:
            if not self._socket and (made := self._dialler.poll(now_s)):
                self._socket = made
                self.joins += 1
            for _ in range(_READS):
                if self._socket:
                    self._socket.recv(1)
        except BlockingIOError:
            pass
        except OSError as error:
            self._complain(_unreachable(self._endpoint, error), now_s)

    def close(self) -> None:
        self._dialler.close()
        if self._socket:
            self._socket.close()
            self._socket = None


class UdpServer(Wire):
    """Sends to the peers that it heard from last."""

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__()
        self._socket = _bind(endpoint, socket.SOCK_DGRAM)
        self._peers: list[Any] = []
        self.problem = f"nothing has been heard on {endpoint} yet: have the autopilot send to it"

    def write(self, data: bytes, now_s: float, *, urgent: bool = False) -> None:
        self.tend(now_s)
        for peer in self._peers:
            with suppress(OSError):
                self._socket.sendto(data, peer)

    def drop_unsent(self, now_s: float) -> None:
        """A datagram waits for no peer."""

    def tend(self, now_s: float) -> None:
        with suppress(OSError):
            for _ in range(_READS):
                _, peer = self._socket.recvfrom(1)
                self.joins += peer not in self._peers
                self._peers = [peer, *(each for each in self._peers if each != peer)][:MAX_PEERS]
                self.problem = ""

    def close(self) -> None:
        self._socket.close()


class _Dialler:
    """Makes a connected socket. A thread does it, since a name look-up or a connection can take seconds."""

    def __init__(self, endpoint: Endpoint, kind: socket.SocketKind) -> None:
        self._endpoint, self._kind = endpoint, kind
        self._attempt: Future[socket.socket] | None = None
        self._retry_at_s = -math.inf

    def poll(self, now_s: float) -> socket.socket | None:
        """Returns the socket once it is ready. Raises OSError for each attempt that fails."""
        if self._attempt is None and now_s >= self._retry_at_s:
            self._attempt = Future()
            if self._kind == socket.SOCK_DGRAM and self._endpoint.is_numeric:
                self._connect(self._attempt)  # This cannot wait, and the first report is then not lost.
            else:
                threading.Thread(target=self._connect, args=(self._attempt,), daemon=True).start()
        if self._attempt is None or not self._attempt.done():
            return None
        attempt, self._attempt, self._retry_at_s = self._attempt, None, now_s + RETRY_S
        return attempt.result()

    def close(self) -> None:
        attempt, self._attempt, self._retry_at_s = self._attempt, None, math.inf
        if attempt:
            attempt.add_done_callback(lambda done: None if done.exception() else done.result().close())

    def _connect(self, attempt: Future[socket.socket]) -> None:
        made = None
        try:
            made, address = _socket_for(self._endpoint, self._kind)
            made.settimeout(_CONNECT_S)
            made.connect(address)
            made.setblocking(False)
            attempt.set_result(made)
        except OSError as error:
            if made:
                made.close()
            attempt.set_exception(error)


def _socket_for(endpoint: Endpoint, kind: socket.SocketKind) -> tuple[socket.socket, Any]:
    """A name with both kinds of address gets its IPv4 one, which is all that autopilots listen on."""
    family, _, _, _, address = min(socket.getaddrinfo(endpoint.host, endpoint.port, type=kind), key=lambda a: a[0])
    made = socket.socket(family, kind)
    if kind == socket.SOCK_DGRAM:
        made.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _DATAGRAM_QUEUE_BYTES)
    return made, address


def _bind(endpoint: Endpoint, kind: socket.SocketKind) -> socket.socket:
    made = None
    try:
        made, address = _socket_for(endpoint, kind)
        made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, kind == socket.SOCK_STREAM)
        made.bind(address)
        if kind == socket.SOCK_STREAM:
            made.listen()
    except OSError as error:
        if made:
            made.close()
        remedy = "Give one of this machine's own addresses, or * for all, and a port over 1023."
        if error.errno == errno.EADDRINUSE:
            remedy = "Is jlim-air running already? Stop it, or use another port."
        raise InputError(f"cannot serve on {endpoint}: {error.strerror}. {remedy}") from None
    made.setblocking(False)
    return made


def _unreachable(endpoint: Endpoint, error: OSError) -> str:
    return f"cannot reach {endpoint} ({error.strerror or 'no answer'}): check the address, and that the peer is running"
