"""Finds the channel to blame when the receivers disagree.

It fits a correction for each satellite and a clock for each receiver to every passed channel that has a partner, so
a receiver outside the set can tell which of a pair is wrong. The culprit has the largest residual over that residual's
own sigma. The clocks are projected out one at a time, so receivers that share no satellite do no harm.
"""

from ulab import numpy as np

from jlim_mcu.arrays import RECEIVERS, SATELLITES, Mask, grid, multiply, over_receivers

_NOTHING = 1e-4  # a smaller share is taken for rounding, which single precision keeps far below this


class Culprit:
    """Removes one wrong channel at a time, after the B-value check has failed."""

    def __init__(self):
        self._mask = Mask()
        self._clocks = [grid() for _ in range(RECEIVERS)]
        self._residuals, self._redundancies, self._scratch = grid(), grid(), grid()

    def remove(self, passed, corrections_m, noise):
        """Clears the culprit's bit in `passed`. If it has only one partner, both go, since either could be wrong."""
        seen = paired = 0
        for bits in passed:
            paired |= seen & bits
            seen |= bits
        receiver, slot = divmod(self._worst([bits & paired for bits in passed], corrections_m, noise), SATELLITES)
        witnesses = [each for each in range(RECEIVERS) if passed[each] >> slot & 1]
        for each in witnesses if len(witnesses) == 2 else (receiver,):
            passed[each] &= ~(1 << slot)

    def _worst(self, channels, corrections_m, noise):
        used = self._mask.of(channels)
        counts, sigmas_m = np.maximum(over_receivers(used), 1.0), np.sqrt(noise.receiver_m2)

        def whiten(values):
            values *= used
            values -= over_receivers(values) / counts
            values *= used
            values /= sigmas_m

        residuals, redundancies, basis = self._residuals, self._redundancies, []
        residuals[:, :] = corrections_m
        whiten(residuals)
        multiply(redundancies, used, (counts - 1.0) / counts)
        for receiver, clock in enumerate(self._clocks):
            clock[:, :] = 0.0
            clock[receiver, :] = 1.0
            whiten(clock)
            before = self._inner(clock, clock)
            for earlier in basis:
                self._project_out(clock, earlier)
            after = self._inner(clock, clock)
            if after > _NOTHING * before:  # else the clocks before it explain it
                clock /= after**0.5
                basis.append(clock)
                self._project_out(residuals, clock)
                redundancies -= multiply(self._scratch, clock, clock)
        residuals *= residuals
        residuals /= np.maximum(redundancies, _NOTHING)
        residuals += used  # so that an unused channel can never come first
        return np.argmax(residuals.flatten())

    def _inner(self, first, second):
        return np.sum(multiply(self._scratch, first, second))

    def _project_out(self, values, unit):
        values -= multiply(self._scratch, unit, self._inner(unit, values))
