"""Which satellite leads Type 1, and when each moves to a new ephemeris.

Only a block's first satellite has its ephemeris CRC and P stated. So a satellite stays on the ephemeris that aircraft
know until it can lead with the new one.
"""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from jlim.gnss.ephemeris import EPHEMERIS_LIFE_S
from jlim.gnss.time import GpsTime
from jlim.monitors.navigation import ValidatedEphemeris

HANDOVER_LEADS = 3  # in a row, so that a lost frame or two do not lose the new CRC and P
ROUND_FRAMES = 20  # every satellite should lead within 10 s, at 2 Hz


class InUse(NamedTuple):
    issues: list[ValidatedEphemeris | None]  # by satellite
    resting: list[int]  # left out of this frame: the old ephemeris ran out before its turn came


class Leads:
    """For each frame, call `in_use` and then `choose`."""

    def __init__(self) -> None:
        self._frame = 0
        self._last: Sequence[int] = ()  # the satellites of the last frame
        self._aired: dict[int, ValidatedEphemeris] = {}
        self._led: dict[int, tuple[ValidatedEphemeris, int]] = {}  # with which ephemeris, and in which frame
        self._repeats: list[int] = []

    def in_use(self, time: GpsTime, newest: Sequence[ValidatedEphemeris | None], doubted: Collection[int]) -> InUse:
        """The `newest` ephemerides, but for those that must wait. A `doubted` satellite gives up its old one."""
        self._aired = {satellite: issue for satellite, issue in self._aired.items() if satellite not in doubted}
        behind = {satellite: old for satellite, old in self._aired.items() if _other_iod(old, newest[satellite])}
        in_use = InUse(list(newest), [])
        turn = self._turn(behind) if behind else None
        for satellite, old in behind.items():
            if satellite == turn:
                continue
            if abs(time - old.ephemeris.toe) <= EPHEMERIS_LIFE_S:
                in_use.issues[satellite] = self._aired[satellite] = old.at(time)
                continue
            del self._aired[satellite]
            if satellite in self._last:
                in_use.resting.append(satellite)
        return in_use

    def choose(self, issues: dict[int, ValidatedEphemeris]) -> int | None:
        """Takes the satellites of this frame, with their ephemerides. Returns the one to lead."""
        for satellite, issue in issues.items():
            if _other_iod(self._aired.get(satellite), issue):
                self._repeats = [satellite] * HANDOVER_LEADS
        self._aired |= issues
        self._frame, self._last = self._frame + 1, list(issues)
        if self._repeats and self._repeats[-1] not in issues:
            self._repeats = []
        lead = self._repeats.pop() if self._repeats else max(issues, key=self._waited_frames, default=None)
        if lead is not None:
            self._led[lead] = issues[lead], self._frame
        return lead

    def _turn(self, behind: dict[int, ValidatedEphemeris]) -> int | None:
        """The satellite that may change now, if that keeps no other waiting too long for its own lead."""
        longest = max(map(self._waited_frames, self._last), default=0) + HANDOVER_LEADS
        if self._repeats or longest >= max(ROUND_FRAMES, len(self._last) + HANDOVER_LEADS):
            return None
        waiting = [satellite for satellite in self._last if satellite in behind]
        return min(waiting, key=lambda each: (behind[each].ephemeris.toe, -self._waited_frames(each)), default=None)

    def _waited_frames(self, satellite: int) -> float:
        """Infinite if the ephemeris that it has on the air was never described."""
        issue, frame = self._led.get(satellite, (None, 0))
        return self._frame - frame if issue is self._aired.get(satellite) else math.inf


def _other_iod(old: ValidatedEphemeris | None, new: ValidatedEphemeris | None) -> bool:
    return old is not new and old is not None and new is not None and old.ephemeris.iode != new.ephemeris.iode
