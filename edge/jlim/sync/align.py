"""From each receiver's own messages to the station's epochs: at most one in each half-second frame."""

import heapq
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from operator import itemgetter

import numpy as np

from jlim.gnss.arrays import Mask
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import LOST_LOCK, JammingStatus, Message, Observation, Subframe
from jlim.gnss.time import FRAME_S, WEEK_S, GpsTime
from jlim.gnss.timetable import Timetable
from jlim.sync.epoch import Epoch

BRIDGED_FRAMES = 4  # the slowest rate to which a faster receiver is thinned
_TENTHS_IN_FRAME = 5
_TENTHS_IN_WEEK = WEEK_S * 10
_LEAP_S = 31.0
_MAX_WAITING_EPHEMERIDES = 4096


def frame_of(time: GpsTime) -> int:
    """The half-second frame, counted from the start of GPS time. Tags up to 50 ms early count as on time."""
    return _tenths(time) // _TENTHS_IN_FRAME


class EpochBuilder:
    """Holds what has arrived for the next epoch. When to close it is the caller's business."""

    def __init__(self, receiver_count: int) -> None:
        self._observations: list[Observation | None] = [None] * receiver_count
        self._slipped: list[Mask | None] = [None] * receiver_count
        self._ephemerides: list[tuple[int | None, Ephemeris]] = []
        self._jamming: dict[int, JammingStatus] = {}
        self._subframes: dict[int, Mapping[int, Subframe]] = {}

    def add(self, receiver: int, message: Message) -> None:
        """Of several observations from one receiver, the first is kept."""
        if isinstance(message, Observation):
            if self._observations[receiver] is None:
                self._observations[receiver] = self._with_earlier_slips(receiver, message)
            else:
                self.skip(receiver, message)
        elif isinstance(message, Ephemeris):
            self.add_ephemeris(receiver, message)
        elif isinstance(message, JammingStatus):
            self._jamming[receiver] = message

    def add_ephemeris(self, receiver: int | None, ephemeris: Ephemeris) -> None:
        self._ephemerides.append((receiver, ephemeris))
        del self._ephemerides[:-_MAX_WAITING_EPHEMERIDES]

    def skip(self, receiver: int, observation: Observation) -> None:
        """Drops an observation, but passes on its loss-of-lock flags and what it says of the subframes."""
        self._subframes[receiver] = observation.subframes
        slipped, earlier = observation.values[LOST_LOCK] == 1, self._slipped[receiver]
        self._slipped[receiver] = slipped if earlier is None else slipped | earlier

    def close(self, time: GpsTime | None = None) -> Epoch:
        """The epoch, at its earliest tag. One with no observation needs a `time`."""
        tenths = _tenths(time or min(held.time for held in self._observations if held is not None))
        week, tenths = divmod(tenths, _TENTHS_IN_WEEK)
        jamming, subframes = tuple(self._jamming.items()), tuple(self._subframes.items())
        epoch = Epoch(GpsTime(week, tenths / 10), self._observations, self._ephemerides, jamming, subframes)
        self._subframes = {}
        self._observations, self._ephemerides, self._jamming = [None] * len(self._observations), [], {}
        return epoch

    def _with_earlier_slips(self, receiver: int, observation: Observation) -> Observation:
        slipped, self._slipped[receiver] = self._slipped[receiver], None
        if slipped is None:
            return observation
        values = observation.values.copy()
        np.copyto(values[LOST_LOCK], 1.0, where=slipped)
        return replace(observation, values=values)


def align(streams: Sequence[Iterable[Message]], navigation: Iterable[Ephemeris] = ()) -> Iterator[Epoch]:
    """Merges stored streams by time. Each of `navigation` arrives when its satellite sent it."""
    builder = EpochBuilder(len(streams))
    timetable = Timetable(navigation)
    paired, due = -1, -1  # the last frame that two receivers shared, and when the next should come
    merged = heapq.merge(*(_batches(stream, receiver) for receiver, stream in enumerate(streams)))
    for frame, group in groupby(merged, key=itemgetter(0)):
        batches = list(group)
        if len(batches) >= 2:
            paired, due = frame, 2 * frame - paired if frame - paired <= BRIDGED_FRAMES else frame
        # One receiver's frame between the epochs of the others is no epoch: its empty Type 1 would cancel theirs.
        is_epoch = len(batches) >= 2 or frame >= due
        # The file's history goes first, so that what the receivers hold is checked against it.
        for ephemeris in timetable.due(GpsTime(0, 0.0) + frame * FRAME_S):
            builder.add_ephemeris(None, ephemeris)
        for _, receiver, batch in batches:
            for message in batch:
                if isinstance(message, Observation) and not (is_epoch and message is batch[-1]):
                    builder.skip(receiver, message)
                else:
                    builder.add(receiver, message)
        if is_epoch:
            yield builder.close()


def _batches(stream: Iterable[Message], receiver: int) -> Iterator[tuple[int, int, list[Message]]]:
    """Each frame's first observation, led by whatever came since the one before."""
    last_frame = -1
    batch: list[Message] = []
    for message in _without_stray_tags(stream):
        batch.append(message)
        if isinstance(message, Observation) and (frame := frame_of(message.time)) > last_frame:
            last_frame = frame
            yield frame, receiver, batch
            batch = []
        elif len(batch) > _MAX_WAITING_EPHEMERIDES:
            # Time has stood still for so long that the station will restart every filter anyway.
            del batch[0]


def _without_stray_tags(stream: Iterable[Message]) -> Iterator[Message]:
    """Believes a leap forward only once the next tag follows it. Else one bad tag would outdate all that come after."""
    last, leap = None, None
    for message in stream:
        if isinstance(message, Observation):
            if leap is not None and message.time >= leap.time:
                last = leap.time
                yield leap
            leap = message if last is not None and message.time - last > _LEAP_S else None
            if leap is not None:
                continue
            last = message.time
        yield message
    if leap is not None:
        yield leap


def _tenths(time: GpsTime) -> int:
    return time.week * _TENTHS_IN_WEEK + round(time.tow_s * 10)
