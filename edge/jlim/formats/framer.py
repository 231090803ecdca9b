"""Cuts a byte stream into checked frames, whatever formats it mixes.

Every sync opens a candidate, even inside another candidate, and the first to end with a good checksum wins. So a
false or damaged length holds nothing up and swallows nothing, each byte is searched once, and the outcome cannot
depend on how the bytes were split.
"""

from collections import deque
from dataclasses import dataclass, field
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

    sync: int  # its first byte
    start: int
    end: int | None = None  # once the header has told
    failed: bool = False

    @property
    def framing(self) -> Framing:
        return FRAMINGS[self.sync]


@dataclass(slots=True)
class FramerState:
    """The bytes that are not yet judged, and the frames that they may turn out to hold."""

    bad_frames: int = 0
    skipped_bytes: int = 0
    buffer: bytearray = field(default_factory=bytearray)
    origin: int = 0  # position of the buffer's first byte
    searched: int = 0
    accounted: int = 0  # every byte before this is in a frame or counted as skipped
    candidates: deque[_Candidate] = field(default_factory=deque)  # by start
    due: list[tuple[int, int, _Candidate]] = field(default_factory=list)  # a heap, by the position that each awaits
    wrapper: _Candidate | None = None
    formats: set[str] = field(default_factory=set)
    frame_end: int = 0  # of the last frame, good or bad
    line_end: int = -1  # where the CR LF of an ASCII frame would be
    unclaimed: _Candidate | None = None  # the last failure in a format not yet seen


class Framer:
    """Finds the frames in one receiver's bytes, and counts the damage between them.

    Positions count from the start of the stream. Between calls it keeps at most one longest frame.
    """

    def __init__(self) -> None:
        self.state = FramerState()

    @property
    def bad_frames(self) -> int:
        return self.state.bad_frames

    @property
    def skipped_bytes(self) -> int:
        return self.state.skipped_bytes

    def feed(self, data: bytes) -> list[WireFrame]:
        """Returns the frames that these bytes complete."""
        state = self.state
        state.buffer += data
        frames: list[WireFrame] = []
        size = state.origin + len(state.buffer)
        while match := SYNC.search(state.buffer, state.searched - state.origin):
            start = state.origin + match.start()
            if state.candidates:
                self._judge_up_to(start + 1, frames)
            if start >= state.searched and not self._take_unrivalled(match.start(), frames):
                candidate = _Candidate(state.buffer[match.start()], start)
                state.candidates.append(candidate)
                self._measure(candidate)
                state.searched = start + 2
        self._judge_up_to(size, frames)
        state.searched = max(state.searched, size - 1)
        self._release(state.candidates[0].start if state.candidates else state.searched)
        return frames

    def flush(self) -> None:
        """Gives up on what is left. A last frame that was cut short is skipped, not bad."""
        state = self.state
        for candidate in state.candidates:
            if not candidate.failed:
                break
            self._count_failure(candidate)
        self._drop_candidates()
        state.searched = state.origin + len(state.buffer)
        self._release(state.searched)

    def _take_unrivalled(self, at: int, frames: list[WireFrame]) -> bool:
        """Takes the usual case without the bookkeeping: a whole, good frame with no other sync inside it."""
        state = self.state
        buffer = state.buffer
        framing = FRAMINGS[buffer[at]]
        if state.candidates or state.wrapper or state.unclaimed or at + framing.header_bytes > len(buffer):
            return False
        end = at + framing.length(buffer, at)
        if not at < end <= len(buffer) or SYNC.search(buffer, at + 2, end):
            return False
        data = bytes(buffer[at:end])
        if not framing.is_intact(data):
            return False
        frames.append(WireFrame(framing.format, data))
        state.formats.add(framing.format)
        self._pass(framing, state.origin + at, state.origin + end)
        return True

    def _measure(self, candidate: _Candidate) -> None:
        """Schedules a candidate for its end, or for the next byte if its header is not all there."""
        state = self.state
        framing, start, at = candidate.framing, candidate.start, candidate.start - state.origin
        length = framing.length(state.buffer, at) if at + framing.header_bytes <= len(state.buffer) else NEED_MORE
        if length == NOT_A_FRAME:
            candidate.failed = True
        elif length == NEED_MORE:
            heappush(state.due, (state.origin + len(state.buffer) + 1, start, candidate))
        else:
            candidate.end = start + length
            heappush(state.due, (candidate.end, start, candidate))
            if framing.wraps(state.buffer, at) and not self._is_cargo(candidate):
                state.wrapper = candidate

    def _judge_up_to(self, position: int, frames: list[WireFrame]) -> None:
        """Checks every candidate that ends by this position, in the order of their ends."""
        state = self.state
        while state.due and state.due[0][0] <= position:
            _, _, candidate = heappop(state.due)
            if candidate.end is None:
                self._measure(candidate)
                continue
            data = bytes(state.buffer[candidate.start - state.origin : candidate.end - state.origin])
            if candidate.framing.is_intact(data) and not self._is_cargo(candidate):
                frames.append(WireFrame(candidate.framing.format, data))
                self._accept(candidate, candidate.end)
            else:
                candidate.failed = True
        while state.candidates and state.candidates[0].failed:
            self._count_failure(state.candidates.popleft())

    def _is_cargo(self, candidate: _Candidate) -> bool:
        """Whether this lies inside a message that passes on another device's data."""
        wrapper = self.state.wrapper
        if wrapper is None or wrapper.framing is candidate.framing:
            return False
        return wrapper.start < candidate.start < (wrapper.end or 0)

    def _accept(self, frame: _Candidate, end: int) -> None:
        """Takes a candidate as a frame, and fails those that began before it."""
        state = self.state
        while state.candidates[0].failed:
            self._count_failure(state.candidates.popleft())
        state.formats.add(frame.framing.format)
        before = state.unclaimed
        if before and before.framing is frame.framing and frame.start - (before.end or -3) in (0, 1, 2):
            self._count_failure(before)  # it ends where a good frame starts, so it was no accident
        while (overtaken := state.candidates.popleft()) is not frame:
            overtaken.end = overtaken.end if overtaken.failed else frame.start
            self._count_failure(overtaken)
        self._drop_candidates()
        self._pass(frame.framing, frame.start, end)

    def _pass(self, framing: Framing, start: int, end: int) -> None:
        state = self.state
        if start != state.accounted:
            self._skip_to(start)
        state.searched = state.accounted = state.frame_end = end
        state.line_end = end if framing.format == "novatel_ascii" else -1

    def _count_failure(self, candidate: _Candidate) -> None:
        """Counts a damaged frame, but not a chance sync in foreign bytes or inside a frame already counted."""
        state = self.state
        if candidate.framing.format not in state.formats:
            if candidate.end is not None:
                state.unclaimed = candidate
        elif candidate.start == state.frame_end or (candidate.end and candidate.start >= state.frame_end - 1):
            state.bad_frames += 1
            state.frame_end = candidate.end or candidate.start + 2

    def _drop_candidates(self) -> None:
        state = self.state
        state.candidates.clear()
        state.due.clear()
        state.wrapper = state.unclaimed = None

    def _skip_to(self, position: int) -> None:
        state = self.state
        while state.accounted < min(position, state.line_end + 2) and state.line_end >= 0:
            state.skipped_bytes += state.buffer[state.accounted - state.origin] not in b"\r\n"
            state.accounted += 1
        state.skipped_bytes += position - state.accounted
        state.accounted = position

    def _release(self, position: int) -> None:
        state = self.state
        self._skip_to(position)
        del state.buffer[: position - state.origin]
        state.origin = position
