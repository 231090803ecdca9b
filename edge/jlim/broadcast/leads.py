"""Which satellite leads Type 1, and when each moves to a new ephemeris.

Only a block's first satellite has its ephemeris CRC and P stated. So a satellite stays on the ephemeris that aircraft
know until it can lead with the new one.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from jlim.gnss.ephemeris import EPHEMERIS_LIFE_S, Ephemeris
from jlim.gnss.time import GpsTime
from jlim.monitors.validated import RangingSource, ValidatedEphemeris

HANDOVER_LEADS = 3  # in a row, so that a lost frame or two do not lose the new CRC and P
ROUND_FRAMES = 20  # every satellite should lead within 10 s (ICAO Annex 10, from memory)


class InUse(NamedTuple):
    """The ephemerides that this frame's corrections are to be made with."""

    validated: Sequence[ValidatedEphemeris | None]  # by satellite, as are the next two
    ephemerides: Sequence[Ephemeris | None]
    sources: Sequence[RangingSource | None]
    resting: Sequence[int]  # left out of this frame: the old ephemeris ran out before its turn came

    @classmethod
    def of(cls, validated: Sequence[ValidatedEphemeris | None], resting: Sequence[int] = ()) -> "InUse":
        ephemerides = [each.ephemeris if each else None for each in validated]
        return cls(validated, ephemerides, [each.source if each else None for each in validated], resting)


class LastLead(NamedTuple):
    """With which ephemeris a satellite last led, and in which frame."""

    validated: ValidatedEphemeris
    frame: int


@dataclass
class LeadState:
    """The mappings are by satellite."""

    frame: int = 0
    last: list[int] = field(default_factory=list)  # the satellites of the last frame
    aired: dict[int, ValidatedEphemeris] = field(default_factory=dict)  # what aircraft know
    led: dict[int, LastLead] = field(default_factory=dict)
    repeats: list[int] = field(default_factory=list)  # the leads that a handover still has to come


class Leads:
    """Gives the satellites their turns. For each frame, call `in_use` and then `choose`."""

    def __init__(self) -> None:
        self._newest = InUse.of(())  # kept, because the newest ephemerides seldom change
        self.state = LeadState()

    def in_use(self, time: GpsTime, newest: tuple[ValidatedEphemeris | None, ...], doubted: Collection[int]) -> InUse:
        """The `newest` ephemerides, but for those that must wait. A `doubted` satellite gives up its old one."""
        state = self.state
        state.aired = {satellite: each for satellite, each in state.aired.items() if satellite not in doubted}
        changed = {satellite: old for satellite, old in state.aired.items() if old is not newest[satellite]}
        behind = {satellite: old for satellite, old in changed.items() if _other_iod(old, newest[satellite])}
        if not behind:
            if newest is not self._newest.validated:
                self._newest = InUse.of(newest)
            return self._newest
        validated, resting, turn = list(newest), [], self._turn(behind)
        for satellite, old in behind.items():
            if satellite == turn:
                continue
            if abs(time - old.ephemeris.toe) <= EPHEMERIS_LIFE_S:
                validated[satellite] = state.aired[satellite] = old.at(time)
                continue
            del state.aired[satellite]
            if satellite in state.last:
                resting.append(satellite)
        return InUse.of(validated, resting)

    def choose(self, sent: Mapping[int, ValidatedEphemeris], left_out: Collection[int] = ()) -> int | None:
        """Takes the satellites of this frame, with their ephemerides. Returns the one to lead.

        One that is `left_out` for its ephemeris gets no turn, so it takes its newest, as if it had just risen.
        """
        state = self.state
        for satellite in left_out:
            state.aired.pop(satellite, None)
        for satellite, validated in sent.items():
            if (aired := state.aired.get(satellite)) is not validated and _other_iod(aired, validated):
                state.repeats = [satellite] * HANDOVER_LEADS
        state.aired.update(sent)
        state.frame, state.last = state.frame + 1, list(sent)
        if state.repeats and state.repeats[-1] not in sent:
            state.repeats = []
        lead = state.repeats.pop() if state.repeats else max(sent, key=self._waited_frames, default=None)
        if lead is not None:
            state.led[lead] = LastLead(sent[lead], state.frame)
        return lead

    def _turn(self, behind: Mapping[int, ValidatedEphemeris]) -> int | None:
        """The satellite that may change now, if that keeps no other waiting too long for its own lead."""
        last = self.state.last
        longest = max(map(self._waited_frames, last), default=0) + HANDOVER_LEADS
        if self.state.repeats or longest >= max(ROUND_FRAMES, len(last) + HANDOVER_LEADS):
            return None
        waiting = [satellite for satellite in last if satellite in behind]
        return min(waiting, key=lambda each: (behind[each].ephemeris.toe, -self._waited_frames(each)), default=None)

    def _waited_frames(self, satellite: int) -> float:
        """Since it last led. Infinite if it has never led with the ephemeris that it has on the air."""
        state = self.state
        validated, frame = state.led.get(satellite, (None, 0))
        return state.frame - frame if validated is state.aired.get(satellite) else math.inf


def _other_iod(old: ValidatedEphemeris | None, new: ValidatedEphemeris | None) -> bool:
    return old is not None and new is not None and old.ephemeris.iode != new.ephemeris.iode
