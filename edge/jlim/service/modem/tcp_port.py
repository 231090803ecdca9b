"""Sends blocks over TCP, as a client or as a server.

TCP delivers what it was given however late, and the only way to take bytes back is to reset the connection. So a
connection is reset as soon as a block expires unacknowledged, and a new one starts with nothing from the old.
"""

import math
import socket
import struct
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from jlim.io.network import Endpoint, LinkError, new_socket
from jlim.io.network_links import READ_BYTES, SocketLink, connect
from jlim.io.send_queue import queued_bytes
from jlim.service.modem.outbox import QueuedBlock
from jlim.service.modem.port import TakenBack
from jlim.service.sockets.publisher import CORRECTIONS, MAX_LATENCY_S

MOST_CLIENTS = 32  # This only bounds the work for each block.

_READS_PER_TURN = 8  # A router answers with the vehicle's telemetry, which must not keep us from sending.


class _Connection:
    """One peer, and the frames that it has not acknowledged."""

    def __init__(self, opened: socket.socket) -> None:
        self.broken = False
        self._socket = opened
        self._in_flight: deque[tuple[bytes, QueuedBlock, float]] = deque()  # each with its deadline
        try:
            opened.setblocking(False)
            opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # With these two the kernel drops the bytes by itself, if this process is killed or paused.
            self._reset_at_close(True)
            opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, round(MAX_LATENCY_S * 1000))
        except (OSError, AttributeError):  # Outside Linux, the rule against stale blocks could not be kept.
            self.broken = True

    def send(self, frame: bytes, block: QueuedBlock, deadline_s: float) -> None:
        """After a short write nothing more may follow, and the connection is as good as broken."""
        try:
            if not self.broken:
                self.broken = self._socket.send(frame) < len(frame)
                self._in_flight.append((frame, block, deadline_s))
        except OSError:
            self.broken = True

    def due_s(self) -> float:
        return min((deadline_s for _, _, deadline_s in self._in_flight), default=math.inf)

    def overdue(self, now_s: float) -> TakenBack | None:
        """Forgets what was acknowledged, and returns the rest if any of it has expired."""
        acknowledged = sum(len(frame) for frame, _, _ in self._in_flight) - self._unacknowledged()
        while self._in_flight and len(self._in_flight[0][0]) <= acknowledged:
            acknowledged -= len(self._in_flight.popleft()[0])
        if now_s < self.due_s():
            return None
        block_count = len({id(block) for _, block, _ in self._in_flight})
        return TakenBack(block_count, self._in_flight[0][0], max(acknowledged, 0))

    def drain(self) -> None:
        """Reads what the peer sends, which notices that it has hung up."""
        try:
            self.broken |= not all(self._socket.recv(READ_BYTES) for _ in range(_READS_PER_TURN))
        except BlockingIOError:
            pass
        except OSError:
            self.broken = True

    def close(self) -> None:
        with suppress(OSError):
            # A reset can cost the peer what it has not read yet, which may be the last withdrawal.
            self._reset_at_close(self._unacknowledged() > 0 or self.broken)
        self._socket.close()

    def _unacknowledged(self) -> int:
        try:
            return queued_bytes(self._socket)
        except OSError:
            self.broken = True
            return 0

    def _reset_at_close(self, reset: bool) -> None:
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", reset, 0))


class _TcpPort(SocketLink):
    """Gives every frame to every peer at once, so that neither a round trip nor a slow peer holds up the next."""

    stall_advice = "check the network and the program at its far end, which must acknowledge a block within its 0.5 s"
    # A block with less life than this would reset a good connection, since Linux delays acknowledgements by 40 ms.
    ack_s = 0.1
    datagrams = False

    def __init__(self, where: str, clock: Callable[[], float]) -> None:
        super().__init__(where)
        self._clock = clock
        self._peers: list[_Connection] = []

    def read(self) -> bytes:
        return b""

    def send(self, frame: bytes, block: QueuedBlock) -> int:
        # The other types do not age with an epoch, and whatever waits behind them has a deadline of its own.
        deadline_s = block.expires_s if block.type in CORRECTIONS else self._clock() + MAX_LATENCY_S
        for peer in self._peers:
            peer.send(frame, block, deadline_s)
        return len(frame)

    def unsent(self) -> int:
        return 0

    def discard(self) -> None:
        """`send` takes every byte, and `tend` takes back what is late."""

    def tend(self) -> TakenBack | None:
        """A peer that stalls is no loss to report while another still hears."""
        taken_back = None
        for peer in list(self._peers):
            peer.drain()
            overdue = peer.overdue(self._clock())
            if overdue or peer.broken:
                peer.close()
                self._peers.remove(peer)
                taken_back = overdue or taken_back
        return None if self._peers else taken_back

    def due_s(self) -> float:
        return min((peer.due_s() for peer in self._peers), default=math.inf)

    def close(self) -> None:
        while self._peers:
            self._peers.pop().close()
        super().close()


class TcpClientPort(_TcpPort):
    """tcpout://host:port: connects to a server, such as a MAVLink router or a radio with a network port."""

    scheme, local = "tcpout", False

    def open(self) -> bool:
        if super().open() and self._socket:
            self._peers = [_Connection(self._socket)]
        return bool(self._peers)

    def tend(self) -> TakenBack | None:
        taken_back = super().tend()
        if not self._peers:
            self.close()
            if not taken_back:
                raise LinkError("absent", f"{self.name} closed the connection: check the program there")
        return taken_back

    def absence(self) -> str:
        return ""

    def sending_to(self) -> str:
        return self.name

    def _make(self, endpoint: Endpoint) -> socket.socket:
        return connect(endpoint)


class TcpServerPort(_TcpPort):
    """tcp://host:port: listens, and sends to everyone who connects."""

    scheme = "tcp"

    def tend(self) -> TakenBack | None:
        assert self._socket
        taken_back = super().tend()
        with suppress(OSError):  # Usually nobody is waiting. After any other failure the client tries again.
            for _ in range(MOST_CLIENTS):
                accepted, _ = self._socket.accept()
                if len(self._peers) < MOST_CLIENTS:
                    self._peers.append(_Connection(accepted))
                else:
                    accepted.close()
        return taken_back

    def absence(self) -> str:
        return "" if self._peers else f"nobody is connected to {self.name}: start jlim-air, or check its [link] source"

    def sending_to(self) -> str:
        return f"{len(self._peers)} client{'s' * (len(self._peers) != 1)} of {self.name}"

    def _make(self, endpoint: Endpoint) -> socket.socket:
        return new_socket(endpoint, socket.SOCK_STREAM, _listen)


def _listen(opened: socket.socket, address: Endpoint) -> None:
    opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # A restart must not wait for old connections.
    opened.bind(address)
    opened.listen(MOST_CLIENTS)
