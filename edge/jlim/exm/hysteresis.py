"""Keeps the broadcast set steady while a change would gain little."""

import numpy as np

from jlim.exm.candidates import Candidate, ProtectionLevels
from jlim.gnss.arrays import Mask

_WORTH_A_CHANGE = 1.25  # the held set's VPL over the best one's
_LONGEST_HOLD_S = 300.0


class Hysteresis:
    def __init__(self, val_m: float) -> None:
        self._val_m = val_m
        self._held: Candidate | None = None
        self._orders: object = None
        self._best_until_s = 0.0  # when the held set was last the method's own choice

    def choose(
        self, orders: object, best: Candidate | None, assessor: ProtectionLevels, passed: Mask, now_s: float
    ) -> Candidate | None:
        """The held set, if it is still whole and nearly as good as `best`. Changes nothing: see `settle`.

        Nothing is held across a change of the operator's `orders`, which take effect at once.
        """
        if best is None or self._held is None or orders != self._orders:
            return best
        if now_s - self._best_until_s > _LONGEST_HOLD_S:
            return best
        channels = self._held.channels(len(passed))
        if channels.tobytes() == best.channels(len(passed)).tobytes() or np.count_nonzero(channels > passed):
            return best
        held = assessor.again(self._held)
        if held is None or not held.vpl_m <= best.vpl_m * _WORTH_A_CHANGE:
            return best
        if best.vpl_m < self._val_m <= held.vpl_m or best.vpl_1sv_m < self._val_m <= held.vpl_1sv_m:
            return best
        return held

    def settle(self, orders: object, chosen: Candidate | None, best: Candidate | None, now_s: float) -> None:
        """Notes the set that passed the checks and went out."""
        self._orders, self._held = orders, chosen
        if chosen is best:
            self._best_until_s = now_s
