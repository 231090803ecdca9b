"""What the bridge needs of a port, and the port that is a serial device."""

import math
import os
import termios
from typing import NamedTuple, Protocol

from jlim.io.links import SerialLink
from jlim.service.modem.outbox import QueuedBlock


class TakenBack(NamedTuple):
    """What a port had accepted, and then could not deliver in time."""

    block_count: int
    frame: bytes  # the first that did not leave whole
    left_bytes: int  # how much of that frame did


class BlockPort(Protocol):
    """Somewhere to send blocks. Nothing blocks, and a failure is a `LinkError`, after which it is closed."""

    name: str
    stall_advice: str
    ack_s: float  # how much of a block's life it needs, to learn that the block has arrived
    datagrams: bool  # whether a frame leaves whole or not at all

    def open(self) -> bool:
        """Returns whether it is open; if not, call again."""

    def fileno(self) -> int | None: ...

    def read(self) -> bytes: ...

    def send(self, frame: bytes, block: QueuedBlock) -> int:
        """Writes one of the block's frames, or what remains of it, and returns how many bytes were taken."""

    def unsent(self) -> int:
        """How many bytes must yet leave before the next block is written."""

    def discard(self) -> None:
        """Keeps those bytes from leaving."""

    def tend(self) -> TakenBack | None:
        """Looks after the blocks that `unsent` no longer counts. Call it by `due_s`."""

    def due_s(self) -> float: ...

    def absence(self) -> str:
        """Why nobody can be hearing the open port, if that is known."""

    def sending_to(self) -> str: ...

    def close(self) -> None: ...


class ModemPort(SerialLink):
    """A serial link that can also tell how much the driver has yet to send, and take it back."""

    stall_advice = "check the modem's power and flow control"
    ack_s = 0.0
    datagrams = False

    def send(self, frame: bytes, block: QueuedBlock) -> int:
        assert self._port
        try:
            return os.write(self._port.fileno(), frame)
        except BlockingIOError:
            return 0
        except OSError:
            raise self._unplugged() from None

    def unsent(self) -> int:
        assert self._port
        try:
            return self._port.out_waiting
        except OSError:
            raise self._unplugged() from None

    def discard(self) -> None:
        assert self._port
        try:
            self._port.reset_output_buffer()
        except (OSError, termios.error):
            raise self._unplugged() from None

    def tend(self) -> None:
        """What the driver has passed on is out of reach."""

    def due_s(self) -> float:
        return math.inf

    def absence(self) -> str:
        return ""

    def sending_to(self) -> str:
        return f"{self.name} at {self._baud} baud"
