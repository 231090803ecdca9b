"""An output's serial device."""

import math
import os
import termios
import threading
from pathlib import Path

from jlim.io.links import LinkError, SerialLink
from jlim.io.send_queue import queued_bytes
from jlim_air.outputs.wire import RETRY_S, Backlog, Wire

BITS_PER_BYTE = 10  # with its start and stop bits

# These times are design choices, tried on pseudo-terminals only.
_LONGEST_QUEUE_S = 0.05  # A message is skipped rather than wait longer behind others.
_STALL_S = 0.2  # A port has stalled if its bytes are this much later than its baud rate explains.
_LONGEST_CLOSE_S = 1.0
_PSEUDO_TERMINALS = "/dev/pts/"


class SerialWire(Wire):
    """Keeps the device open, and never gives it more than its baud rate carries.

    Discarding can cut a message short. `cut_end` then goes first, so that the reader finds the next one.
    """

    def __init__(self, path: Path, baud: int, cut_end: bytes) -> None:
        super().__init__()
        self._cut_end = cut_end
        self._is_cut = False
        self._link = SerialLink(path, baud)
        self._baud = baud
        self._backlog = Backlog()
        self._byte_s = 0.0
        self._retry_at_s = self._idle_at_s = self._now_s = -math.inf

    def write(self, data: bytes, now_s: float, *, urgent: bool = False) -> None:
        self.tend(now_s)
        descriptor = self._link.fileno()
        # An adapter hides its own buffer from the kernel, so the queue is reckoned from the baud rate.
        if descriptor is None or (self._idle_at_s - now_s > _LONGEST_QUEUE_S and not urgent):
            return
        try:
            if not self._write_all(descriptor, data, now_s):
                self._stalled(descriptor, now_s)
                self._write_all(descriptor, data, now_s)
        except (OSError, termios.error):
            self._unplugged(now_s)

    def drop_unsent(self, now_s: float) -> None:
        descriptor = self._link.fileno()
        try:
            # A pseudo-terminal does not say how much it holds.
            if descriptor is not None and (not self._byte_s or queued_bytes(descriptor)):
                self._discard(descriptor, now_s)
        except (OSError, termios.error):
            self._unplugged(now_s)

    def tend(self, now_s: float) -> None:
        self._now_s = now_s
        self._forget_old_problem(now_s)
        try:
            if self._link.fileno() is None and now_s >= self._retry_at_s:
                self._open()
            if (descriptor := self._link.fileno()) is not None:
                self._link.read()
                if self._backlog.is_overdue(descriptor, now_s):
                    self._stalled(descriptor, now_s)
        except LinkError as error:
            self._fail(str(error), now_s)
        except (OSError, termios.error):
            self._unplugged(now_s)

    def close(self) -> None:
        """Closing discards what has not left, so it is put off until the last report has had its time."""
        if self._link.fileno() is not None and self._retry_at_s != math.inf:
            wait_s = max(0.0, self._idle_at_s - self._now_s) + _STALL_S
            threading.Timer(min(wait_s, _LONGEST_CLOSE_S), self._link.close).start()
        self._link, self._retry_at_s = SerialLink(Path(self._link.name), self._baud), math.inf

    def _open(self) -> None:
        self._link.open()
        self.problem, self._backlog = "", Backlog()
        self.joins += 1
        self._byte_s = BITS_PER_BYTE / self._baud if _has_baud_rate(self._link.name) else 0.0

    def _write_all(self, descriptor: int, data: bytes, now_s: float) -> bool:
        data = self._cut_end * self._is_cut + data
        try:
            count = os.write(descriptor, data)
        except BlockingIOError:
            return False
        self._is_cut = count < len(data)
        self._idle_at_s = max(self._idle_at_s, now_s) + count * self._byte_s
        self._backlog.add(count, self._idle_at_s + _STALL_S)
        return not self._is_cut

    def _discard(self, descriptor: int, now_s: float) -> None:
        self._idle_at_s = max(self._idle_at_s - queued_bytes(descriptor) * self._byte_s, now_s)
        termios.tcflush(descriptor, termios.TCOFLUSH)
        self._backlog, self._is_cut = Backlog(), True

    def _stalled(self, descriptor: int, now_s: float) -> None:
        self._discard(descriptor, now_s)
        self._complain(f"{self._link.name} has stalled, so output was dropped: check what reads it", now_s)

    def _unplugged(self, now_s: float) -> None:
        self._fail(f"{self._link.name} was unplugged: check the cable and power", now_s)

    def _fail(self, problem: str, now_s: float) -> None:
        self._link.close()
        self._complain(problem, now_s)
        self._retry_at_s = now_s + RETRY_S


def _has_baud_rate(device: str) -> bool:
    return not os.path.realpath(device).startswith(_PSEUDO_TERMINALS)
