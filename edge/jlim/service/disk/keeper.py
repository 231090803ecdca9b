"""Keeps the latest of something on disk, without letting the disk hold up the service."""

import math
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

_Kept = TypeVar("_Kept")

STUCK_S = 2.0  # A card may pause for some tenths of a second. One that takes this long is said to hang.

_RETRY_S = 5.0  # After a failure, the disk is tried again this seldom, to spare it.
_CLOSE_S = 3.0  # A stuck disk may delay a stop by this long.


class Keeper(Generic[_Kept]):
    """Writes the latest value on a thread, and goes on trying until the disk has it. `write` raises OSError."""

    def __init__(self, folder: Path, write: Callable[[_Kept], None]) -> None:
        self._folder, self._write = folder, write
        self._wanted: list[_Kept] = []  # a new list for each value, so that its identity tells them apart
        self._saved = self._wanted
        self._failure = ""
        self._tried_s = -math.inf
        self._thread: threading.Thread | None = None

    @property
    def problem(self) -> str:
        """Why the latest value is not on disk. Empty if it is, or is about to be."""
        if self.is_busy() and time.monotonic() - self._tried_s > STUCK_S:
            return f"{self._folder}: the disk does not answer"
        return self._failure

    @property
    def is_saved(self) -> bool:
        return self._saved is self._wanted

    def save(self, value: _Kept) -> None:
        self._wanted = [value]
        if not self.is_busy():
            self._start()

    def tend(self) -> None:
        may_try = not self._failure or time.monotonic() - self._tried_s >= _RETRY_S
        if self._saved is not self._wanted and may_try and not self.is_busy():
            self._start()

    def close(self) -> None:
        deadline_s = time.monotonic() + _CLOSE_S
        if self._thread:
            self._thread.join(_CLOSE_S)
        if self._saved is not self._wanted and not self.is_busy():
            self._start().join(max(deadline_s - time.monotonic(), 0.0))

    def is_busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def _start(self) -> threading.Thread:
        self._tried_s = time.monotonic()
        self._thread = threading.Thread(target=self._run, name="keeper", daemon=True)
        self._thread.start()
        return self._thread

    def _run(self) -> None:
        while self._saved is not (wanted := self._wanted):
            self._tried_s = time.monotonic()
            try:
                self._write(*wanted)
            except OSError as error:
                self._failure = f"{self._folder}: {error.strerror}"
                return
            self._saved, self._failure = wanted, ""
