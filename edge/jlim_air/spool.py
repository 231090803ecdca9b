"""Writes on a thread of its own, so that a stuck disk or reader never delays a fix or its withdrawal."""

import logging
import os
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue

from jlim_air.recording import SUFFIX

_MOST_WAITING_BYTES = 8 << 20  # This is a quarter of an hour of lines at 10 Hz.
_CLOSE_S = 3.0  # A stuck disk or reader may delay a stop by this long.
_SYNC_S = 2.0  # A crash of the aircraft may lose this much, which is what one most wants to see.
_NAME = re.compile(rf"flight([0-9]+){re.escape(SUFFIX)}")


class Spool:
    """After a failure it writes nothing more. Nor does it after an overflow, so that what it wrote has no gap.

    One that `may_skip` drops what is waiting instead, since its reader needs the latest most.
    """

    def __init__(
        self,
        name: str,
        write: Callable[[bytes], None],
        finish: Callable[[], None] = lambda: None,
        *,
        may_skip: bool = False,
    ) -> None:
        self.problem = ""  # why it has stopped
        self._name, self._write, self._finish, self._may_skip = name, write, finish, may_skip
        self._given_bytes = self._taken_bytes = 0
        self._queue: SimpleQueue[bytes] = SimpleQueue()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def put(self, data: bytes) -> None:
        if self._given_bytes - self._taken_bytes > _MOST_WAITING_BYTES:
            with suppress(Empty):
                while self._may_skip:
                    self._given_bytes -= len(self._queue.get_nowait())
                self.problem = self.problem or f"{self._name} has stopped: its bytes were not taken in time"
        if data and not self.problem:
            self._given_bytes += len(data)
            self._queue.put(data)

    def close(self) -> None:
        self._queue.put(b"")
        self._thread.join(_CLOSE_S)

    def _run(self) -> None:
        try:
            while data := self._queue.get():
                self._write(data)
                self._taken_bytes += len(data)
        except OSError as error:
            self.problem = f"{self._name} has stopped: {error.strerror}"
        with suppress(OSError):
            self._finish()


def write_all(descriptor: int, data: bytes) -> None:
    while data:
        data = data[os.write(descriptor, data) :]


class RecordingFile:
    """A run's one file, made at the first write. Earlier runs' files are deleted, oldest first, to make room."""

    def __init__(self, folder: Path, max_bytes: int) -> None:
        self._folder, self._max_bytes = folder, max_bytes
        self._descriptor: int | None = None
        self._older: list[tuple[Path, int]] = []  # with their sizes
        self._bytes = 0  # of all the files
        self._synced_s = time.monotonic()

    def write(self, data: bytes) -> None:
        if self._descriptor is None:
            self._descriptor = self._open()
        self._bytes += len(data)
        while self._bytes > self._max_bytes:
            if not self._older:
                raise OSError(0, "it has reached max_record_mb. Restart jlim-air for a new file")
            path, size = self._older.pop(0)
            path.unlink(missing_ok=True)
            self._bytes -= size
        write_all(self._descriptor, data)
        if time.monotonic() - self._synced_s >= _SYNC_S:
            os.fsync(self._descriptor)
            self._synced_s = time.monotonic()

    def close(self) -> None:
        if self._descriptor is not None:
            os.fsync(self._descriptor)
            os.close(self._descriptor)

    def _open(self) -> int:
        """Files are numbered, since a companion computer may not know the date."""
        self._folder.mkdir(parents=True, exist_ok=True)
        runs = sorted((int(found[1]), path) for path in self._folder.iterdir() if (found := _NAME.fullmatch(path.name)))
        self._older = [(path, path.stat().st_size) for _, path in runs]
        self._bytes = sum(size for _, size in self._older)
        path = self._folder / f"flight{runs[-1][0] + 1 if runs else 1:04d}{SUFFIX}"
        return os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644)


class SpoolHandler(logging.Handler):
    """Logs through a spool."""

    def __init__(self, spool: Spool, layout: str) -> None:
        super().__init__()
        self.setFormatter(logging.Formatter(layout))
        self._spool = spool

    def emit(self, record: logging.LogRecord) -> None:
        self._spool.put(f"{self.format(record)}\n".encode(errors="replace"))
