"""The aircraft's own monitors, for the faults that the station cannot see. `motion.py` finds the cycle slips.

They can only take satellites or the fix away. No protection level takes credit for them.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from statistics import median

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.time import GpsTime
from jlim_air.hatch import Smoothed
from jlim_air.reasons import LeftOut, NoFix
from jlim_air.settings import Monitor
from jlim_air.solver import Range, Solved

# These two limits are those of RTCA DO-253 for its most demanding service, from memory.
DIVERGENCE_MPS, _SHORT_SOLUTION_M = 0.0125, 2.0
_SHORT_SOLUTION_SIGMAS = 4.0  # Under a poor geometry, noise alone would pass 2 m.
_FALSE_ALARM_SIGMAS = 4.75  # of the residual test: one in a million, if the errors were as large as their sigmas
# How long a finding stands. The first outlasts the filter's memory, and the others keep a fix from flickering.
_HOLDS_S = {"divergence": 120.0, "residual": 20.0, "short_solution": 5.0}


class Monitors:
    """Remembers what they have found. `on` names those that run."""

    def __init__(self, on: Collection[Monitor]) -> None:
        self.on = on
        self._held: dict[tuple[int, LeftOut], GpsTime] = {}  # when each satellite was last found at fault
        self._apart: tuple[GpsTime, str] | None = None

    @property
    def held(self) -> set[int]:
        return {prn for prn, _ in self._held}

    def barred(self, time: GpsTime, smoothed: Mapping[int, Smoothed]) -> dict[int, LeftOut]:
        """The satellites that must not be used at this epoch."""
        if "divergence" in self.on:
            for prn, each in smoothed.items():
                if not abs(each.divergence_mps) <= DIVERGENCE_MPS:
                    self._held[prn, "divergence"] = time
        self._held = {key: min(found, time) for key, found in self._held.items() if time - found < _HOLDS_S[key[1]]}
        return dict(iter(self._held))

    def consistent(
        self, time: GpsTime, ranges: Sequence[Range], solve: Callable[[Sequence[Range]], Solved]
    ) -> tuple[Solved, int | None]:
        """A solution that passes the residual test, and the PRN that had to go for that. Raises NoFix.

        A satellite goes only if no other's going would do as well, since the wrong one would hide the fault.
        """
        solved = solve(ranges)
        if "residual" not in self.on:
            return solved, None
        model, spare = solved.model, len(solved.model.prns) - 4
        squared = (
            np.square(model.residual_m - model.geometry @ (solved.estimator @ model.residual_m)) / model.variance_m2
        )
        if not spare or squared.sum() <= _chi_squared(spare):
            return solved, None
        without = squared.sum() - squared / np.maximum(1 - np.add.reduce(model.geometry * solved.estimator.T, 1), 1e-9)
        culprits = np.flatnonzero(without <= _chi_squared(spare - 1)).tolist() if spare > 1 else []
        if len(culprits) != 1:
            raise NoFix("residual", "the corrected ranges disagree, and no one satellite is to blame")
        culprit = model.prns[culprits[0]]
        self._held[culprit, "residual"] = time
        return solve([each for each in ranges if each.correction.prn != culprit]), culprit

    def compare_short(self, time: GpsTime, solved: Solved, projection: Floats, apart_m: Mapping[int, float]) -> None:
        """Raises NoFix if smoothing for 30 s moves the position too far, as a steep ionosphere does.

        `apart_m` is each corrected range of 30 s less that of 100 s. A satellite with no Type 11 row counts as zero.
        """
        if "short_solution" not in self.on:
            return
        if apart_m:
            common_m = median(apart_m.values())  # The two messages have their own clocks.
            moved_m = np.abs(projection @ [apart_m.get(prn, common_m) - common_m for prn in solved.model.prns])
            sigmas_m = np.sqrt(np.square(projection) @ solved.model.variance_m2)
            if not (moved_m <= np.maximum(_SHORT_SOLUTION_SIGMAS * sigmas_m, _SHORT_SOLUTION_M)).all():
                self._apart = time, f"the solutions smoothed for 30 s and 100 s are {moved_m.max():.1f} m apart"
        if self._apart and 0 <= time - self._apart[0] < _HOLDS_S["short_solution"]:
            raise NoFix("short_solution", self._apart[1])


def _chi_squared(degrees: int) -> float:
    """The test's limit, by the approximation of Wilson and Hilferty."""
    ninth = 2 / (9 * degrees)
    return degrees * (1 - ninth + _FALSE_ALARM_SIGMAS * math.sqrt(ninth)) ** 3
