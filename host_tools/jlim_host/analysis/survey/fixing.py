"""From a float solution to a fixed one, and the tests that a fix must pass."""

from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats
from jlim_host.analysis.survey.adjustment import CarrierArc, FloatSolution
from jlim_host.analysis.survey.integers import decorrelate, search, success_rates

# These limits are design values. With them, no window of the real pairs in docs/survey.md is wrongly fixed.
_MIN_SUCCESS_RATE = 0.999
_MIN_RATIO = 3.0
_CHANCE_PASS = 5e-4  # With n integers, meaningless phase reaches a ratio r about once in r^(n/2) tries.
_MAX_MISFIT = 3.0  # for each integer; the error model expects 1
_FEWEST_INTEGERS = 5


class FixedSolution(NamedTuple):
    """A solution with whole-cycle ambiguities, and the statistics that say whether to trust it."""

    shift_m: Floats
    covariance_m2: Floats
    ratio: float  # the second-best integers' misfit over the best's
    least_ratio: float
    success_rate: float
    misfit: float  # for each integer
    suspect: CarrierArc  # the one that fits worst

    @property
    def trusted(self) -> bool:
        return self.ratio >= self.least_ratio and self.misfit <= _MAX_MISFIT


def fix(solution: FloatSolution) -> FixedSolution | None:
    """Fixes as many combinations of ambiguities as the success rate allows. None if that is too few."""
    if len(solution.arcs) < _FEWEST_INTEGERS:
        return None
    transform, triangle = decorrelate(solution.covariance[3:, 3:])
    rates = success_rates(triangle)
    first = int(np.count_nonzero(rates < _MIN_SUCCESS_RATE))
    if len(rates) - first < _FEWEST_INTEGERS:
        return None
    transform, triangle = transform[first:], triangle[first:, first:]
    centre = transform @ solution.values[3:]
    if not (found := search(triangle, centre)):
        return None
    best, second = found
    weight = triangle.T @ triangle
    cross = solution.covariance[:3, 3:] @ transform.T
    pull = weight @ (centre - best.integers)
    misfit = best.misfit / len(centre)
    return FixedSolution(
        shift_m=solution.values[:3] - cross @ pull,
        covariance_m2=(solution.covariance[:3, :3] - cross @ weight @ cross.T) * max(misfit, 1.0),
        ratio=second.misfit / max(best.misfit, 1e-6),
        least_ratio=max(_MIN_RATIO, _CHANCE_PASS ** (-2 / len(centre))),
        success_rate=float(rates[first]),
        misfit=misfit,
        suspect=_suspect(solution, transform, weight, pull),
    )


def _suspect(solution: FloatSolution, transform: Floats, weight: Floats, pull: Floats) -> CarrierArc:
    """The arc on which a bias would explain most of the misfit. A pivot's bias shows on all that count from it."""
    arcs = solution.arcs + solution.pivots
    effects = transform @ np.array(
        [[arc.band == each.band and each.number in (arc.number, arc.pivot) for each in arcs] for arc in solution.arcs]
    )
    explained = (pull @ effects) ** 2 / np.maximum((effects * (weight @ effects)).sum(axis=0), 1e-12)
    return arcs[int(explained.argmax())]
