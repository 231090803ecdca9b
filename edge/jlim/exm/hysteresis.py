"""Keeps the broadcast set steady while a change would gain little. docs/methods.md has what that costs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jlim.controls import Controls
from jlim.exm.candidates import Candidate, ProtectionLevels
from jlim.gnss.arrays import Mask
from jlim.reasons import Finding

_WORTH_A_CHANGE = 1.25  # the incumbent's VPL over the best set's
_LONGEST_STAY_S = 300.0  # after which a satellite that has risen is taken in, however little it brings


class Review(NamedTuple):
    """The last comparison of the aircraft's level with and without the unchecked satellites."""

    left_out: dict[int, Finding]  # by satellite
    passed: bytes  # the channels, as are the next
    used: bytes
    unchecked: frozenset[int]  # the satellites on offer
    made_s: float
    changed_s: float  # when a review last changed the set


@dataclass
class HysteresisState:
    """The set on the air, and how it came to be there."""

    incumbent: Candidate | None = None  # the last set that passed the checks
    controls: Controls | None = None  # under which it was chosen
    best_until_s: float = 0.0  # when it was last the method's own choice
    review: Review | None = None  # None while all or none of the satellites are unchecked
    unchecked: frozenset[int] = frozenset()  # every satellite whose ephemeris in use is so
    checked_s: float = -math.inf  # when one that was on offer last ceased to be


class Hysteresis:
    """Remembers the set that is on the air."""

    def __init__(self) -> None:
        self.state = HysteresisState()

    def incumbent(self, controls: Controls, now_s: float) -> Candidate | None:
        """The set that may stay. None stays across a change of the operator's orders, which take effect at once."""
        state = self.state
        may_stay = controls == state.controls and now_s - state.best_until_s <= _LONGEST_STAY_S
        return state.incumbent if may_stay else None

    def settle(self, controls: Controls, chosen: Candidate | None, best: Candidate | None, now_s: float) -> None:
        """Notes the set that passed the checks."""
        self.state.controls, self.state.incumbent = controls, chosen
        if chosen is best:
            self.state.best_until_s = now_s


def steadiest(
    incumbent: Candidate | None, best: Candidate | None, levels: ProtectionLevels, passed: Mask, val_m: float
) -> Candidate | None:
    """The incumbent under this sky, if all its channels still pass and it is nearly as good as `best`. Else `best`."""
    if best is None or incumbent is None or incumbent.has_channels_of(best):
        return best
    if np.count_nonzero(incumbent.channels(len(passed)) > passed):
        return best
    kept = levels.again(incumbent)
    if kept is None or not kept.vpl_m <= best.vpl_m * _WORTH_A_CHANGE:
        return best
    if best.vpl_m < val_m <= kept.vpl_m or best.vpl_1sv_m < val_m <= kept.vpl_1sv_m:
        return best
    return kept
