"""The factor by which noise in the receivers' clocks inflates the variances of an all-channel fit.

docs/methods.md derives it as 1 + v·λ: v is the variance of a clock, and λ the largest eigenvalue of a matrix with a row
for each receiver, at its worst over H0 and each H1. Not every build of ulab can solve for eigenvalues, so this squares
the matrix until only the largest is left.
"""

from ulab import numpy as np

from jlim_mcu.arrays import RECEIVERS, grid, multiply, over_receivers, over_satellites

_RESOLVED = 1e-6  # a few steps of single precision
_MOST_SQUARINGS = 20  # even four equal eigenvalues are then overstated by only 4^(2^-20), about a millionth


class Inflation:
    """Works out the inflation of one pattern of channels at a time."""

    def __init__(self):
        self._exposures, self._scratch = grid(), grid()

    def of(self, used, receivers, receiver_m2, clock_m2):
        """`used` is one for each channel of the set and zero elsewhere, and `receivers` lists the set's."""
        largest = _RESOLVED / clock_m2  # anything smaller would be lost in the sum below
        for faulty in [RECEIVERS] + receivers:  # the first is no receiver, and stands for H0
            largest = self._largest_eigenvalue(self._expose(used, faulty, receiver_m2), largest)
        return 1 + clock_m2 * largest

    def _expose(self, used, faulty, receiver_m2):
        """Returns how far each receiver's clock moves each correction, in units of that correction's claimed sigma."""
        exposures = self._exposures
        exposures[:, :] = used
        if faulty < RECEIVERS:
            exposures[faulty, :] = 0.0
        counts = over_receivers(exposures)
        weights = counts / receiver_m2
        exposures /= np.maximum(counts, 1.0)
        # What moves all satellites alike goes into the aircraft's clock.
        exposures -= over_satellites(multiply(self._scratch, exposures, weights)) / np.sum(weights)
        exposures *= np.sqrt(weights)
        return exposures

    def _largest_eigenvalue(self, exposures, floor):
        """Returns that of M = exposures·exposuresᵀ, or `floor` if that is larger.

        The n-th root of the trace of Mⁿ falls towards it as n doubles, so each step gives an upper bound.
        """
        bound = trace = np.sum(multiply(self._scratch, exposures, exposures))
        left, root = exposures, 1.0
        for _ in range(_MOST_SQUARINGS):
            if bound <= floor:
                break
            power = np.dot(left, left.transpose())
            power /= trace  # so that no power can overflow
            left, trace, root = power, np.sum(power * power), root / 2
            step = trace**root
            bound *= step
            if step > 1 - _RESOLVED:  # all the later steps together are smaller than this one
                break
        return max(bound, floor)
