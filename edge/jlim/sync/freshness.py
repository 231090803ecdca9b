"""How old an epoch's measurements are, and whether they come in real time. Every time is handed in.

The box has no time reference, so both are judged by offsets: a time on the monotonic clock, less the epoch's GPS time.
Nothing arrives before it is measured, so the least offset is the nearest to the truth.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from jlim.gnss.time import WEEK_S

# These are design choices, tried against simulated links only.
_CLOCK_DRIFT = 100e-6  # The monotonic clock may drift this fast: twice the tolerance of a common crystal.

_LARGEST_DRIFT_S = 0.25  # Data that lags the clock by more has been delayed, since drift is followed as it comes.
_GAIN_S = 0.1  # A link's jitter seldom beats the earliest arrival so far by this much.
_STEADY_S = 0.03  # This allows for two of a USB adapter's 16 ms waits.
_SHORTEST_PROOF_S = 3.0  # At 1 Hz, this gives each third of the run an epoch.
# Gains this close together are one backlog. It is less than the filters take to fill, so that a first gain comes before
# any corrections.
_SAME_BACKLOG_S = 60.0


@dataclass
class MeasurementClock:
    """Tells when measurements were made, at the latest. It moves earlier at once, but later only as a crystal could."""

    offset_s: float = math.inf

    def bound(self, offset_s: float) -> None:
        """Takes an offset whose time tag is beyond doubt."""
        if WEEK_S / 2 < offset_s - self.offset_s < math.inf:  # the week has been corrected, but not the time within it
            self.offset_s += round((offset_s - self.offset_s) / WEEK_S) * WEEK_S
        self.offset_s = min(self.offset_s, offset_s)

    def follow_drift(self, offset_s: float, interval_s: float) -> None:
        """Takes an epoch's least offset, and the time since the epoch before, be that one empty."""
        if 0 < (lag_s := offset_s - self.offset_s) < _LARGEST_DRIFT_S:
            self.offset_s += min(lag_s, _CLOCK_DRIFT * interval_s)


class _Heard(NamedTuple):
    """An epoch's arrival."""

    at_s: float
    offset_s: float


@dataclass
class Pace:
    """Tells whether data comes in real time.

    Data is taken for a backlog until it has kept to real time for a while, and again whenever it gains on it.
    """

    real_time: bool = False
    least_s: float = math.inf  # the least offset
    mark_s: float = math.inf  # what that was at the last gain
    heard_s: float = -math.inf
    gained_s: float = -math.inf
    proof_s: float = _SHORTEST_PROOF_S
    unbroken_s: float = math.inf  # since when no epoch has been missed
    run: deque[_Heard] = field(default_factory=deque)

    def hear(self, at_s: float, offset_s: float) -> None:
        """Takes an epoch that two receivers have delivered."""
        drift_s, self.heard_s = _CLOCK_DRIFT * max(at_s - self.heard_s, 0.0), at_s
        self.least_s = min(self.least_s + drift_s, offset_s)
        if math.isfinite(self.mark_s):
            self.mark_s += max(-drift_s, min(self.least_s - self.mark_s, drift_s))
        if self.least_s < self.mark_s - _GAIN_S:
            self._note_gain(at_s)
        if not self.real_time:
            self.run.append(_Heard(at_s, offset_s))
            self.unbroken_s = min(self.unbroken_s, at_s)
            self.real_time = self._is_steady() and at_s - self.unbroken_s >= _SHORTEST_PROOF_S

    def miss(self) -> None:
        """Notes that an epoch did not come. What follows a stall may be a backlog, passing through the usual offset."""
        self.unbroken_s = math.inf

    def shift(self, by_s: float) -> None:
        """Offsets will differ by this much from now on, though no data has gained on real time."""
        self.least_s, self.mark_s = self.least_s + by_s, self.mark_s + by_s
        self.run = deque(_Heard(at_s, offset_s + by_s) for at_s, offset_s in self.run)

    def _note_gain(self, at_s: float) -> None:
        """The slower a backlog drains, the longer it takes to be sure that it has ended."""
        took_s = at_s - self.gained_s
        so_far_s = _SHORTEST_PROOF_S if self.real_time else self.proof_s
        self.proof_s = max(so_far_s, 2 * took_s if took_s <= _SAME_BACKLOG_S else 0.0)
        self.real_time, self.mark_s, self.gained_s = False, self.least_s, at_s
        self.run.clear()

    def _is_steady(self) -> bool:
        """Jitter only delays, so each third of the run is judged by its least offset."""
        run = self.run
        while len(run) > 3 and run[-1].at_s - run[1].at_s >= self.proof_s:
            run.popleft()
        if len(run) < 3 or run[-1].at_s - run[0].at_s < self.proof_s:
            return False
        offsets_s, count = [offset_s for _, offset_s in run], len(run)
        least_s = [min(offsets_s[count * third // 3 : count * (third + 1) // 3]) for third in range(3)]
        return max(least_s) - min(least_s) <= _STEADY_S
