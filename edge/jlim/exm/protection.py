"""Vertical sigmas for many sets at once, with one matrix inversion for each. docs/methods.md has the formulae."""

from functools import cache
from math import inf, sqrt

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.signal_plan import AXES, ONE_CLOCK, Clocks, design_rows

MIN_SATELLITES = AXES + 1  # for a position and one clock
RIDGE = 1e-12  # lets a singular geometry invert, to a variance that gives it away
SINGULAR_M2 = 1e10  # a hundredth of what the ridge alone would give

_UP = 2  # among the unknowns
_MIN_REDUNDANCY = 1e-10  # any less is rounding


class Geometry:
    """One sky, with the outer products that every set shares."""

    def __init__(self, direction_enu: Floats, clocks: Clocks = ONE_CLOCK) -> None:
        """`direction_enu` is [east north up, satellite]. NaN is allowed for satellites that get no weight."""
        self._clocks = clocks
        self._rows = rows = design_rows(direction_enu, clocks)
        self._outer = (rows[:, None] * rows).reshape(len(rows) ** 2, -1)

    def vertical_sigmas(self, weights: Floats, counts: list[int]) -> list[tuple[float, float]]:
        """For each row of 1/σ² (zero if unused): the vertical sigma, and its worst with one satellite out.

        `counts` is the number of satellites in each row. A sigma is infinite where the geometry gives no position.
        """
        unknowns = len(self._rows)
        ridge, ones = _constants(unknowns)
        if len(self._clocks) > 1:
            ridge, counts = self._pin_idle_clocks(weights, ridge)
        inverse = np.linalg.inv((weights.dot(self._outer.T) + ridge).reshape(-1, unknowns, unknowns))
        # This takes the ridge out again, which the downdate would magnify where a satellite has little redundancy.
        inverse += RIDGE * inverse @ inverse
        flat, vertical = inverse.reshape(-1, len(ones)), inverse[:, _UP]

        # The rank-one downdate. A satellite with no redundancy is one that the solution cannot do without.
        redundancy = 1.0 - weights * flat.dot(self._outer)
        growth_m2 = weights * np.square(vertical.dot(self._rows)) / np.maximum(redundancy, _MIN_REDUNDANCY)

        # With so few sets, the rest is quicker in plain Python.
        sigmas_m = []
        for count, size_m2, vertical_m2, least_redundancy, most_growth_m2 in zip(
            counts,
            np.abs(flat).dot(ones).tolist(),
            vertical[:, _UP].tolist(),
            np.minimum.reduce(redundancy, 1).tolist(),
            np.maximum.reduce(growth_m2, 1).tolist(),
            strict=True,
        ):
            if count >= unknowns and size_m2 < SINGULAR_M2 and vertical_m2 > 0.0:
                can_lose_one = count > unknowns and least_redundancy > _MIN_REDUNDANCY
                sigmas_m.append((sqrt(vertical_m2), sqrt(vertical_m2 + most_growth_m2) if can_lose_one else inf))
            else:
                sigmas_m.append((inf, inf))
        return sigmas_m

    def _pin_idle_clocks(self, weights: Floats, ridge: Floats) -> tuple[Floats, list[int]]:
        """Returns for each set a ridge that fixes the clocks which it does not use, and its count of satellites.

        A pin counts as a satellite, since it fixes one unknown.
        """
        idle = weights @ self._rows[AXES:].T == 0
        pins, clocks = np.zeros((len(weights), len(self._rows), len(self._rows))), np.arange(AXES, len(self._rows))
        pins[:, clocks, clocks] = idle
        counts = np.count_nonzero(weights, axis=1) + np.count_nonzero(idle, axis=1)
        return ridge + pins.reshape(len(weights), -1), counts.tolist()


@cache
def _constants(unknowns: int) -> tuple[Floats, Floats]:
    """The ridge, and a row of ones, for flattened matrices of this size."""
    return RIDGE * np.eye(unknowns).ravel(), np.ones(unknowns**2)
