"""Cuts a byte stream into checked frames, whatever formats it mixes.

Every sync opens a candidate, even inside another candidate, and the first to end with a good checksum wins. So a
false or damaged length holds nothing up and swallows nothing, each byte is searched once, and the outcome cannot
depend on how the bytes were split.
"""

from collections import deque
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import NamedTuple

from jlim.formats.framing import FRAMINGS, NEED_MORE, NOT_A_FRAME, SYNC, Framing


class WireFrame(NamedTuple):
    """One message in a receiver's wire format, with a good checksum."""

    format: str
    data: bytes  # from the sync to the checksum


@dataclass(slots=True)
class _Candidate:
    """A sync that may turn out to open a frame."""

    framing: Framing
    start: int
    end: int | None = None  # once the header has told
    failed: bool = False


class Framer:
    """Finds the frames in one receiver's bytes, and counts the damage between them.

    Positions count from the start of the stream. Between calls it keeps at most one longest frame.
    """

    def __init__(self) -> None:
        self.bad_frames = 0
        self.skipped_bytes = 0
        self._buffer = bytearray()
        self._origin = 0  # position of the buffer's first byte
        self._searched = 0
        self._accounted = 0  # every byte before this is in a frame or counted as skipped
        self._candidates: deque[_Candidate] = deque()  # by start
        self._due: list[tuple[int, int, _Candidate]] = []  # a heap, by the position that each is waiting for
        self._wrapper: _Candidate | None = None
        self._formats: set[str] = set()
        self._frame_end = 0  # of the last frame, good or bad
        self._line_end = -1  # where the CR LF of an ASCII frame would be
        self._unclaimed: _Candidate | None = None  # the last failure in a format not yet seen

    def feed(self, data: bytes) -> list[WireFrame]:
        """Returns the frames that these bytes complete."""
        self._buffer += data
        frames: list[WireFrame] = []
        size = self._origin + len(self._buffer)
        while match := SYNC.search(self._buffer, self._searched - self._origin):
            start = self._origin + match.start()
            if self._candidates:
                self._judge_up_to(start + 1, frames)
            if start >= self._searched and not self._take_unrivalled(match.start(), frames):
                candidate = _Candidate(FRAMINGS[self._buffer[match.start()]], start)
                self._candidates.append(candidate)
                self._measure(candidate)
                self._searched = start + 2
        self._judge_up_to(size, frames)
        self._searched = max(self._searched, size - 1)
        self._release(self._candidates[0].start if self._candidates else self._searched)
        return frames

    def flush(self) -> None:
        """Gives up on what is left. A last frame that was cut short is skipped, not bad."""
        for candidate in self._candidates:
            if not candidate.failed:
                break
            self._count_failure(candidate)
        self._drop_candidates()
        self._searched = self._origin + len(self._buffer)
        self._release(self._searched)

    def _take_unrivalled(self, at: int, frames: list[WireFrame]) -> bool:
        """Takes the usual case without the bookkeeping: a whole, good frame with no other sync inside it."""
        buffer = self._buffer
        framing = FRAMINGS[buffer[at]]
        if self._candidates or self._wrapper or self._unclaimed or at + framing.header_bytes > len(buffer):
            return False
        end = at + framing.length(buffer, at)
        if not at < end <= len(buffer) or SYNC.search(buffer, at + 2, end):
            return False
        data = bytes(buffer[at:end])
        if not framing.is_intact(data):
            return False
        frames.append(WireFrame(framing.format, data))
        self._formats.add(framing.format)
        self._pass(framing, self._origin + at, self._origin + end)
        return True

    def _measure(self, candidate: _Candidate) -> None:
        """Schedules a candidate for its end, or for the next byte if its header is not all there."""
        framing, start, at = candidate.framing, candidate.start, candidate.start - self._origin
        length = framing.length(self._buffer, at) if at + framing.header_bytes <= len(self._buffer) else NEED_MORE
        if length == NOT_A_FRAME:
            candidate.failed = True
        elif length == NEED_MORE:
            heappush(self._due, (self._origin + len(self._buffer) + 1, start, candidate))
        else:
            candidate.end = start + length
            heappush(self._due, (candidate.end, start, candidate))
            if framing.wraps(self._buffer, at) and not self._is_cargo(candidate):
                self._wrapper = candidate

    def _judge_up_to(self, position: int, frames: list[WireFrame]) -> None:
        """Checks every candidate that ends by this position, in the order of their ends."""
        while self._due and self._due[0][0] <= position:
            _, _, candidate = heappop(self._due)
            if candidate.end is None:
                self._measure(candidate)
                continue
            data = bytes(self._buffer[candidate.start - self._origin : candidate.end - self._origin])
            if candidate.framing.is_intact(data) and not self._is_cargo(candidate):
                frames.append(WireFrame(candidate.framing.format, data))
                self._accept(candidate, candidate.end)
            else:
                candidate.failed = True
        while self._candidates and self._candidates[0].failed:
            self._count_failure(self._candidates.popleft())

    def _is_cargo(self, candidate: _Candidate) -> bool:
        """Whether this lies inside a message that passes on another device's data."""
        wrapper = self._wrapper
        if wrapper is None or wrapper.framing is candidate.framing:
            return False
        return wrapper.start < candidate.start < (wrapper.end or 0)

    def _accept(self, frame: _Candidate, end: int) -> None:
        """Takes a candidate as a frame, and fails those that began before it."""
        while self._candidates[0].failed:
            self._count_failure(self._candidates.popleft())
        self._formats.add(frame.framing.format)
        before = self._unclaimed
        if before and before.framing is frame.framing and frame.start - (before.end or -3) in (0, 1, 2):
            self._count_failure(before)  # it ends where a good frame starts, so it was no accident
        while (overtaken := self._candidates.popleft()) is not frame:
            overtaken.end = overtaken.end if overtaken.failed else frame.start
            self._count_failure(overtaken)
        self._drop_candidates()
        self._pass(frame.framing, frame.start, end)

    def _pass(self, framing: Framing, start: int, end: int) -> None:
        if start != self._accounted:
            self._skip_to(start)
        self._searched = self._accounted = self._frame_end = end
        self._line_end = end if framing.format == "novatel_ascii" else -1

    def _count_failure(self, candidate: _Candidate) -> None:
        """Counts a damaged frame, but not a chance sync in foreign bytes or inside a frame already counted."""
        if candidate.framing.format not in self._formats:
            if candidate.end is not None:
                self._unclaimed = candidate
        elif candidate.start == self._frame_end or (candidate.end and candidate.start >= self._frame_end - 1):
            self.bad_frames += 1
            self._frame_end = candidate.end or candidate.start + 2

    def _drop_candidates(self) -> None:
        self._candidates.clear()
        self._due.clear()
        self._wrapper = self._unclaimed = None

    def _skip_to(self, position: int) -> None:
        while self._accounted < min(position, self._line_end + 2) and self._line_end >= 0:
            self.skipped_bytes += self._buffer[self._accounted - self._origin] not in b"\r\n"
            self._accounted += 1
        self.skipped_bytes += position - self._accounted
        self._accounted = position

    def _release(self, position: int) -> None:
        self._skip_to(position)
        del self._buffer[: position - self._origin]
        self._origin = position
