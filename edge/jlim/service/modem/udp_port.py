"""Sends each frame as a UDP datagram, whether or not anything is listening yet."""

import errno
import math
import socket
from collections.abc import Callable

from jlim.io.network import Endpoint, new_socket, unreachable
from jlim.io.network_links import READ_BYTES, SocketLink
from jlim.io.send_queue import queued_bytes
from jlim.service.modem.outbox import QueuedBlock

# Linux sends one refusal a second at most (from memory), and the slowest station sends once a second.
REFUSAL_MEMORY_S = 2.5
PROMPT_S = 0.1  # A datagram that leaves within this time did not wait for its host to answer.

_PROBES = 2  # One may seem prompt by chance, if the kernel gives up on the host just after it was sent.
_DATAGRAMS_PER_READ = 256  # A router answers with the vehicle's telemetry, which must not keep us from sending.


class UdpPort(SocketLink):
    """A datagram cannot be taken back, and the kernel keeps it for seconds while a host on its network is silent.

    So once one has stuck, only empty datagrams are sent until they leave promptly again.
    """

    scheme = "udp"
    stall_advice = "check that its host is on, and the network"
    ack_s = 0.0
    datagrams = True

    def __init__(self, where: str, clock: Callable[[], float]) -> None:
        super().__init__(where)
        self._clock = clock
        self._refused_s = -math.inf
        self._last_bytes = 0
        self._probes_owed = 0
        self._probed_s: float | None = None

    def read(self) -> bytes:
        """Empties the socket, which is also how a refusal is heard."""
        for _ in range(_DATAGRAMS_PER_READ):
            if self._attempt(lambda opened: len(opened.recv(READ_BYTES))) is None:
                break
        return b""

    def send(self, frame: bytes, block: QueuedBlock) -> int:
        if not self._is_clear():
            return 0
        self._last_bytes = self._attempt(lambda opened: opened.send(frame)) or 0
        return self._last_bytes

    def unsent(self) -> int:
        # The kernel counts the memory that a datagram takes, which is several times its length.
        return self._last_bytes if self._attempt(queued_bytes) else 0

    def discard(self) -> None:
        """Closing it has the name looked up again, in case the host has a new address."""
        self.close()
        self._probes_owed, self._probed_s, self._last_bytes = _PROBES, None, 0

    def tend(self) -> None:
        """Nothing comes back to say that a datagram has arrived."""

    def due_s(self) -> float:
        return math.inf

    def absence(self) -> str:
        if self._clock() - self._refused_s < REFUSAL_MEMORY_S:
            return f"nothing is listening on {self.name}: start the program there, or check the port"
        return ""

    def sending_to(self) -> str:
        return f"{self.name}; UDP does not say whether it arrives"

    def _is_clear(self) -> bool:
        while self._probes_owed and not self._attempt(queued_bytes):
            if self._probed_s is not None:
                prompt = self._clock() - self._probed_s <= PROMPT_S
                self._probes_owed, self._probed_s = self._probes_owed - 1 if prompt else _PROBES, None
            elif self._attempt(lambda opened: opened.send(b"")) is None:
                break
            else:
                self._probed_s = self._clock()
        return not self._probes_owed

    def _attempt(self, action: Callable[[socket.socket], int]) -> int | None:
        """Returns None if the socket is full, or has nothing to read."""
        assert self._socket
        for _ in range(2):  # The refusal of an earlier datagram fails the next call, whatever that is.
            try:
                return action(self._socket)
            except ConnectionRefusedError:
                self._refused_s = self._clock()
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.ENOBUFS):
                    break
                raise unreachable(self.name, error) from None
        return None

    def _make(self, endpoint: Endpoint) -> socket.socket:
        return new_socket(endpoint, socket.SOCK_DGRAM, _connect)


def _connect(opened: socket.socket, address: Endpoint) -> None:
    opened.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)  # A network's broadcast address reaches a fleet.
    opened.connect(address)  # Only a connected socket is told of refusals.
