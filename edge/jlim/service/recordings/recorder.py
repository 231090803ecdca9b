"""Writes the recording. The disk belongs to a thread, and what it cannot keep up with is dropped, never waited for."""

import math
import os
import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from jlim.service.recordings.recording import Event, EventKind, Part, RecordingHeader, parts_in

MAX_WAITING_BYTES = 2 << 20  # This bounds the memory that a stalled disk can take: some minutes of four receivers.
RETRY_S = 2.0  # After a failure, recording pauses this long, so that a full disk is not hammered.

_PARTS_IN_CAP = 8  # Deleting the oldest file then costs only an eighth of what is kept.
_LARGEST_PART_BYTES = 16 << 20
_MOST_HELD_BYTES = 256 << 10  # of the events before the first measurement
_STEPS = (EventKind.STEP, EventKind.STEP_UNSENT)
_BATCH_BYTES = 16 << 10  # Events go in batches, so that the thread is not woken for each one.
_BATCH_S = 0.1
_SYNC_S = 10.0  # A power cut may lose this much. Syncing more often would wear the card.
_CLOSE_S = 3.0  # A stuck disk may delay a stop by this long.


class _Batch(NamedTuple):
    """Bytes on their way to the writing thread."""

    data: bytes
    opens_part: bool


class Recorder:
    """Records a run in files of bounded size, without ever making the service wait for the disk.

    Call `add` for every event, and `tend` between events. `header` describes the engine as it stands. Nothing
    is written until an epoch has closed or the engine has failed, so a box with no receiver leaves no files.
    """

    def __init__(self, folder: Path, max_bytes: int, header: Callable[[], RecordingHeader]) -> None:
        self._header = header
        self._part_limit = min(max_bytes // _PARTS_IN_CAP, _LARGEST_PART_BYTES)
        self._writer = _Writer(folder, max_bytes)
        self._batch = bytearray()
        self._events = self._part_bytes = self._handed_bytes = self._failures_seen = 0
        self._handed_s = -math.inf
        self._resume_s: float | None = None  # while events are being dropped
        self._overrun = ""
        self._worth_keeping = False
        self._held: bytes | None = self._encoded_header()  # until the run is worth keeping

    @property
    def problem(self) -> str:
        """Why nothing is being recorded. Empty when all is well."""
        return self._writer.problem or self._overrun

    def add(self, event: Event) -> None:
        self._events += 1
        self._worth_keeping |= event.kind == EventKind.FAILURE or bool(event.kind in _STEPS and event.payload)
        if self._resume_s is None:
            self._batch += event.encode()

    def tend(self, now_s: float, *, at_leisure: bool = True) -> None:
        """Hands the waiting events to the writer, or gives them up if it has failed or fallen behind.

        A new file needs a snapshot, which takes a while, so one begins only `at_leisure`: just after an epoch.
        """
        if not self._has_begun():
            return
        waiting_bytes = self._handed_bytes - self._writer.taken_bytes
        if self._resume_s is not None:
            if at_leisure and now_s >= self._resume_s and not waiting_bytes:
                self._resume_s, self._overrun, self._failures_seen = None, "", self._writer.failures
                self._open_part(self._encoded_header())
        elif self._writer.failures != self._failures_seen or waiting_bytes > MAX_WAITING_BYTES:
            self._overrun = "the disk is too slow" if waiting_bytes > MAX_WAITING_BYTES else ""
            self._resume_s = now_s + RETRY_S
            self._batch.clear()
        elif at_leisure and self._part_bytes + len(self._batch) >= self._part_limit:
            self._hand_over()
            self._open_part(self._encoded_header())
        elif len(self._batch) >= _BATCH_BYTES or (self._batch and now_s - self._handed_s >= _BATCH_S):
            self._handed_s = now_s
            self._hand_over()

    def close(self) -> None:
        if self._has_begun():
            self._hand_over()
        self._writer.close()

    def _has_begun(self) -> bool:
        """Opens the first file once it is worth it. Until then, a fresh snapshot stands in for events that pile up."""
        if self._held and self._worth_keeping:
            self._open_part(self._held)
            self._held = None
        elif self._held and len(self._batch) > min(self._part_limit, _MOST_HELD_BYTES):
            self._batch.clear()
            self._held = self._encoded_header()
        return self._held is None

    def _encoded_header(self) -> bytes:
        return replace(self._header(), first_event=self._events).encode()

    def _open_part(self, header: bytes) -> None:
        self._part_bytes = 0
        self._handed_bytes += len(header)
        self._writer.batches.put(_Batch(header, opens_part=True))

    def _hand_over(self) -> None:
        self._part_bytes += len(self._batch)
        self._handed_bytes += len(self._batch)
        self._writer.batches.put(_Batch(bytes(self._batch), opens_part=False))
        self._batch.clear()


class _Writer:
    """Writes the files on a thread of its own, and deletes the oldest to make room.

    Only that thread assigns to the public attributes. After a failure it writes nothing until the next part.
    """

    def __init__(self, folder: Path, max_bytes: int) -> None:
        self.batches: queue.SimpleQueue[_Batch | None] = queue.SimpleQueue()
        self.taken_bytes = self.failures = 0
        self.problem = ""
        self._folder = folder
        self._max_bytes = max_bytes
        self._part: Part | None = None
        self._file: int | None = None
        self._file_bytes = self._header_bytes = 0
        self._older: deque[tuple[Path, int]] = deque()  # with their sizes
        self._older_bytes = 0
        self._synced_s = time.monotonic()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self.batches.put(None)
        self._thread.join(_CLOSE_S)

    def _run(self) -> None:
        while batch := self.batches.get():
            try:
                if batch.opens_part:
                    self._open(batch.data)
                elif self._file is not None and batch.data:
                    self._write(self._file, batch.data)
                    self.problem = ""
            except OSError as error:
                self._finish()
                self.problem = f"{self._folder}: {error.strerror}"
                self.failures += 1
            self.taken_bytes += len(batch.data)
        self._finish()

    def _open(self, header: bytes) -> None:
        self._finish()
        self._folder.mkdir(parents=True, exist_ok=True)
        parts = parts_in(self._folder)
        self._older = deque((part.path, part.path.stat().st_size) for part in parts)
        self._older_bytes = sum(size for _, size in self._older)
        run = self._part.run if self._part else max((part.run for part in parts), default=0) + 1
        number = max((part.number for part in parts if part.run == run), default=0) + 1
        self._part = Part.named(self._folder, run, number)
        self._file = os.open(self._part.path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644)
        self._file_bytes, self._header_bytes = 0, len(header)
        self._write(self._file, header)

    def _write(self, file: int, data: bytes) -> None:
        while self._older and self._older_bytes + self._file_bytes + len(data) > self._max_bytes:
            path, size = self._older.popleft()
            self._older_bytes -= size
            path.unlink(missing_ok=True)
        while data:
            written = os.write(file, data)
            self._file_bytes, data = self._file_bytes + written, data[written:]
        if time.monotonic() - self._synced_s >= _SYNC_S:
            self._synced_s = time.monotonic()
            os.fsync(file)
            if not os.fstat(file).st_nlink:
                raise OSError(0, "the file being written was deleted")

    def _finish(self) -> None:
        file, self._file = self._file, None
        if file is None or self._part is None:
            return
        with suppress(OSError):
            os.fsync(file)
        with suppress(OSError):
            os.close(file)
        if self._file_bytes <= self._header_bytes:
            with suppress(OSError):
                self._part.path.unlink()  # Otherwise a full disk would collect an empty file at every try.
