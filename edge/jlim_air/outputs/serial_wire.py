"""An output's serial device."""

import math
import os
import termios
import threading
from pathlib import Path

from jlim.io.links import LinkError, SerialLink
from jlim_air.outputs.wire import RETRY_S, Backlog, Wire

BITS_PER_BYTE = 10  # with its start and stop bits

# These times are design choices, tried on pseudo-terminals only.
_LONGEST_QUEUE_S = 0.05  # A message is skipped rather than wait longer behind others.
_STALL_S = 0.2  # A port has stalled if its bytes are this much later than its baud rate explains.
_LONGEST_CLOSE_S = 1.0
_PSEUDO_TERMINALS = "/dev/pts/"


class SerialWire(Wire):
    """Keeps the device open, and never gives it more than its baud rate carries."""

    def __init__(self, path: Path, baud: int) -> None:
        super().__init__()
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
            if not _write_all(descriptor, data):
                self._discard(descriptor, now_s)
                _write_all(descriptor, data)
        except (OSError, termios.error):
            self._fail(f"{self._link.name} was unplugged: check the cable and power", now_s)
            return
        self._idle_at_s = max(self._idle_at_s, now_s) + len(data) * self._byte_s
        self._backlog.add(len(data), self._idle_at_s + _STALL_S)

    def tend(self, now_s: float) -> None:
        self._now_s = now_s
        self._forget_old_problem(now_s)
        try:
            if self._link.fileno() is None and now_s >= self._retry_at_s:
                self._open()
            if (descriptor := self._link.fileno()) is not None:
                self._link.read()
                if self._backlog.is_overdue(descriptor, now_s):
                    self._discard(descriptor, now_s)
        except LinkError as error:
            self._fail(str(error), now_s)
        except (OSError, termios.error):
            self._fail(f"{self._link.name} was unplugged: check the cable and power", now_s)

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

    def _discard(self, descriptor: int, now_s: float) -> None:
        termios.tcflush(descriptor, termios.TCOFLUSH)
        self._backlog, self._idle_at_s = Backlog(), now_s
        self._complain(f"{self._link.name} has stalled, so output was dropped: check what reads it", now_s)

    def _fail(self, problem: str, now_s: float) -> None:
        self._link.close()
        self._complain(problem, now_s)
        self._retry_at_s = now_s + RETRY_S


def _has_baud_rate(device: str) -> bool:
    return not os.path.realpath(device).startswith(_PSEUDO_TERMINALS)


def _write_all(descriptor: int, data: bytes) -> bool:
    try:
        return os.write(descriptor, data) == len(data)
    except BlockingIOError:
        return False
