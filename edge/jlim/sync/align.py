"""Merges stored streams into the station's epochs. It has no deadlines, since every message is already there."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from jlim.gnss.almanac import Almanac
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import Message, Observation
from jlim.gnss.timetable import Timetable
from jlim.sync.epoch import Epoch
from jlim.sync.epoch_builder import EpochBuilder
from jlim.sync.epoch_rule import Cadence, Contribution, FrameSplitter, is_surplus
from jlim.sync.frame_number import time_of

_LEAP_S = 31.0  # This is just over the longest interval at which receivers usually log, 30 s.
_MAX_LEAD = 4096  # By then, time has stood still for so long that the station will restart every filter anyway.


class _Queued(NamedTuple):
    """These sort by frame, and within a frame in the site's order of receivers."""

    frame: int
    receiver: int
    contribution: Contribution


def align(
    streams: Sequence[Iterable[Message]], navigation: Iterable[Ephemeris] = (), almanacs: Iterable[Almanac] = ()
) -> Iterator[Epoch]:
    """Yields the epochs in time order. Each of `navigation` arrives when its satellite sent it, `almanacs` at once."""
    builder = EpochBuilder([None] * len(streams))
    for almanac in almanacs:
        builder.add_almanac(None, almanac)
    timetable = Timetable(navigation)
    # A replay takes the other receivers as one group, whose cadence is that of the last two frames that were shared.
    shared = Cadence(last_frame=-1, step=1)
    merged = heapq.merge(*(_contributions(stream, receiver) for receiver, stream in enumerate(streams)))
    for frame, group in groupby(merged, key=attrgetter("frame")):
        queued = list(group)
        if len(queued) >= 2:
            shared = Cadence(frame, frame - shared.last_frame)
        still_expected = frame < shared.last_frame + shared.step
        surplus = is_surplus(frame, len(queued), [shared] if still_expected else [])
        # The file's history goes first, so that what the receivers hold is checked against it.
        for ephemeris in timetable.due(time_of(frame)):
            builder.add_ephemeris(None, ephemeris)
        for each in queued:
            (builder.drop if surplus else builder.add)(each.receiver, each.contribution)
        if not surplus:
            yield builder.close()


def _contributions(stream: Iterable[Message], receiver: int) -> Iterator[_Queued]:
    splitter = FrameSplitter(_MAX_LEAD, may_go_back=False)
    for message in _without_stray_tags(stream):
        if contribution := splitter.take(message):
            yield _Queued(contribution.frame, receiver, contribution)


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
