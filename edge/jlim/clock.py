"""The station's sense of time, which a jump in the receivers' time must not mislead."""

from dataclasses import dataclass
from typing import NamedTuple

from jlim.gnss.time import GpsTime

_LONGEST_STEP_S = 30.0  # the slowest data that the station takes; a longer step is a gap or a jump
_HALF_TICK_S = 0.05  # an epoch's time is given to 0.1 s


class Now(NamedTuple):
    """An epoch's time, and how much of the time since the epoch before it counts as having passed."""

    time: GpsTime
    elapsed_s: float  # since the first epoch. It never goes back, and never leaps
    # The part of this step that does not count, which is negative if time went back. Every exclusion's dates move by
    # it, so that a jump in either direction neither ends an exclusion nor prolongs it.
    jump_s: float = 0.0

    def is_before(self, time: GpsTime) -> bool:
        return time - self.time > _HALF_TICK_S

    def is_after(self, time: GpsTime) -> bool:
        return self.time - time > _HALF_TICK_S


@dataclass
class ClockState:
    """The last epoch, and the time that has counted up to it."""

    time: GpsTime | None = None  # of the last epoch
    elapsed_s: float = 0.0


class StationClock:
    """Turns each epoch's time into a `Now`."""

    def __init__(self) -> None:
        self.state = ClockState()

    def tick(self, time: GpsTime) -> Now:
        state = self.state
        step_s = time - (state.time or time)
        passed_s = min(max(step_s, 0.0), _LONGEST_STEP_S)
        state.time, state.elapsed_s = time, round(state.elapsed_s + passed_s, 1)
        return Now(time, state.elapsed_s, step_s - passed_s)
