"""Vertical sigmas for several sets at once, by Gram-Schmidt.

Inverting GᵀWG squares the condition number, which single precision cannot afford. Instead the weighted columns of G
are made orthonormal, the vertical one last. What is left of that one has the length 1/σ_vertical.
"""

from ulab import numpy as np

from jlim_mcu.arrays import INFINITY, UNKNOWNS, grid, multiply, over_satellites

# Rounding leaves about 1e-8 in the product of the vertical spread and the narrower horizontal one.
_LEAST_SPREADS = 1e-6
_NOT_ZERO = 1e-15  # keeps an empty column from dividing by zero


class Geometry:
    """Solves one row of weights for each of several sets, under one sky."""

    def __init__(self, sets):
        self.root_weights = grid(sets)  # for the caller to fill: 1/σ, and zero where a satellite is not used
        self._basis = [grid(sets) for _ in range(UNKNOWNS)]
        self._scratch = grid(sets)

    def sigmas_m(self, directions):
        """Returns each set's. It is infinite where there is no position, or rounding could hide that there is none."""
        lengths, scratch = [], self._scratch
        for axis, column in enumerate(self._basis):
            column[:, :] = self.root_weights
            if axis:  # the clock comes first
                column *= directions[axis - 1]
            for earlier in self._basis[:axis]:
                column -= multiply(scratch, earlier, over_satellites(multiply(scratch, earlier, column)))
            length = np.sqrt(over_satellites(multiply(scratch, column, column)))
            length += _NOT_ZERO
            column /= length
            lengths.append(length.flatten().tolist())
        return [
            1 / up if min(east, north) * up > _LEAST_SPREADS * clock * clock + _NOT_ZERO else INFINITY
            for clock, east, north, up in zip(*lengths)
        ]

    def redundancies(self, result):
        """Writes how far the others can stand in for each satellite, from 0 to 1. Call `sigmas_m` first."""
        result[:, :] = 1.0
        for column in self._basis:
            result -= multiply(self._scratch, column, column)

    def growths(self, redundancies):
        """Returns each set's largest relative rise in variance from losing one satellite. Call `sigmas_m` first."""
        vertical = self._basis[-1]
        growth = multiply(self._scratch, vertical, vertical)
        growth /= redundancies
        return np.max(growth, axis=1).tolist()
