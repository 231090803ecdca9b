"""Whether each channel's errors keep the zero mean and the sigma that the broadcast claims (σ-μ)."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jlim.exclusions import Scope
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.signal_plan import ONE_CLOCK, Clocks
from jlim.monitors.consistency import B_SIGMAS, blamed_channels
from jlim.monitors.residuals import standardised_residuals
from jlim.reasons import Finding, Reason
from jlim.settings import Monitor

SAMPLE_INTERVAL_S = 200.0  # two time constants, after which smoothed errors are nearly independent

_SIGMAS = 6.0  # as for the calibrated thresholds of the channel monitors
_FEWEST_SAMPLES = 6  # with fewer, the normal approximation of a sample variance is poor
_FEWEST_SATELLITES = 4  # with fewer, the fitted clocks take up too much of each error
_FORGOTTEN_AFTER_S = 3600.0  # by then the satellite has set
# The CUSUMs are tuned to a doubled sigma and to a mean of two sigma. Each limit is a log-likelihood ratio of 18,
# which makes a false alarm rarer than one in ten million samples.
_VARIANCE_DRIFT, _VARIANCE_LIMIT = math.log(2) / 0.375, 18 / 0.375
_MEAN_DRIFT, _MEAN_LIMIT = 1.0, 18 / 2


class Sums(NamedTuple):
    """What is kept of each channel's samples, as [receiver, satellite]."""

    samples: Floats  # how many
    total: Floats
    squares: Floats
    variance_cusum: Floats
    rise_cusum: Floats
    fall_cusum: Floats

    def clear(self, where: Mask | tuple[slice, int]) -> None:
        for each in self:
            each[where] = 0

    def plus(self, z: Floats, sampled: Mask) -> "Sums":
        return Sums(
            samples=self.samples + sampled * (z * 0 + 1),
            total=self.total + sampled * z,
            squares=self.squares + sampled * (z * z),
            variance_cusum=np.maximum(self.variance_cusum + sampled * (z * z - _VARIANCE_DRIFT), 0),
            rise_cusum=np.maximum(self.rise_cusum + sampled * (z - _MEAN_DRIFT), 0),
            fall_cusum=np.maximum(self.fall_cusum + sampled * (-z - _MEAN_DRIFT), 0),
        )


class _Test(NamedTuple):
    """One statistic for every channel, with its limit."""

    reason: Reason
    statistic: Floats
    limit: float


@dataclass
class SigmaMeanState:
    """Each channel's samples so far."""

    sums: Sums
    sampled_s: Floats  # [receiver, satellite]: when each channel last gave a sample
    last_s: float = -math.inf  # and when any did


class SigmaMean:
    """Samples every channel's B-value over its sigma, and tests the samples by an estimate and by a CUSUM."""

    def __init__(self, shape: tuple[int, int], off: Collection[Monitor], clocks: Clocks = ONE_CLOCK) -> None:
        self._on = {reason for reason in (Reason.SIGMA, Reason.MEAN) if reason.label not in off}
        self._clocks = clocks
        self.state = SigmaMeanState(Sums(*(np.zeros(shape) for _ in Sums._fields)), np.full(shape, -np.inf))

    def update(self, now_s: float, correction_m: Floats, passed: Mask, receiver_m2: Floats) -> dict[Scope, Finding]:
        """Takes a sample if one is due. Returns the channels to exclude."""
        state = self.state
        if now_s - state.last_s < SAMPLE_INTERVAL_S:
            return {}
        paired = passed & (passed.sum(axis=0) >= 2)
        if np.count_nonzero(paired.any(axis=0)) < _FEWEST_SATELLITES:
            return {}
        state.last_s = now_s
        state.sums.clear(now_s - state.sampled_s > _FORGOTTEN_AFTER_S)
        z = standardised_residuals(correction_m, paired, receiver_m2, self._clocks)
        while np.abs(z).max() > B_SIGMAS:  # a gross error is the B-value check's, and would taint every sample
            paired[:, np.abs(z).max(axis=0).argmax()] = False
            z = standardised_residuals(correction_m, paired, receiver_m2, self._clocks)
        state.sampled_s[paired] = now_s
        state.sums = state.sums.plus(z, paired)

        tests = [test for test in _tests(state.sums) if test.reason in self._on]
        excess = np.array([paired * test.statistic / test.limit for test in tests])
        if not tests or excess.max() <= 1:
            return {}
        # One bad channel raises its neighbours' sums too, so only the worst goes, and its satellite starts afresh.
        worst, receiver, satellite = (int(i) for i in np.unravel_index(np.argmax(excess), excess.shape))
        test = tests[worst]
        finding = Finding(test.reason, float(test.statistic[receiver, satellite]), test.limit)
        state.sums.clear((slice(None), satellite))
        return blamed_channels(paired, receiver, satellite, finding)


def _tests(sums: Sums) -> list[_Test]:
    enough, count = sums.samples >= _FEWEST_SAMPLES, np.maximum(sums.samples, 2)
    variance = np.maximum(sums.squares - sums.total**2 / count, 0) / (count - 1)
    # The cube root of a sample variance is nearly normal, with this variance (Wilson and Hilferty, from memory).
    spread = 2 / (9 * (count - 1))
    return [
        _Test(Reason.SIGMA, enough * (np.cbrt(variance) - 1 + spread) / np.sqrt(spread), _SIGMAS),
        _Test(Reason.SIGMA, sums.variance_cusum, _VARIANCE_LIMIT),
        _Test(Reason.MEAN, enough * np.abs(sums.total) / np.sqrt(count), _SIGMAS),
        _Test(Reason.MEAN, np.maximum(sums.rise_cusum, sums.fall_cusum), _MEAN_LIMIT),
    ]
