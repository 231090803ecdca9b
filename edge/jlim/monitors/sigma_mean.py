"""Whether each channel's errors keep the zero mean and the sigma that the broadcast claims (σ-μ)."""

import math
from collections.abc import Collection

import numpy as np

from jlim.exclusions import Scope
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.constants import SATELLITE_COUNT
from jlim.monitors.consistency import B_SIGMAS
from jlim.monitors.residuals import standardised_residuals
from jlim.reasons import Finding, Reason
from jlim.settings import Monitor

SAMPLE_INTERVAL_S = 200.0  # two time constants, after which smoothed errors are nearly independent

_SIGMAS = 6.0
_FEWEST_SAMPLES = 6
_FORGOTTEN_AFTER_S = 3600.0  # the satellite has set
# The CUSUMs are tuned to a doubled sigma and to a mean of two sigma. Each limit is a log-likelihood ratio of 18,
# which makes a false alarm rarer than one in ten million samples.
_VARIANCE_DRIFT, _VARIANCE_LIMIT = math.log(2) / 0.375, 18 / 0.375
_MEAN_DRIFT, _MEAN_LIMIT = 1.0, 18 / 2


class SigmaMean:
    def __init__(self, receiver_count: int, off: Collection[Monitor]) -> None:
        self._on = {reason for reason in (Reason.SIGMA, Reason.MEAN) if reason.label not in off}
        # Count, sum, sum of squares, and the CUSUMs for variance, a rise and a fall.
        self._sums = np.zeros((6, receiver_count, SATELLITE_COUNT))
        self._sampled_s = np.full((receiver_count, SATELLITE_COUNT), -np.inf)
        self._last_s = -math.inf

    def update(self, now_s: float, correction_m: Floats, passed: Mask, receiver_m2: Floats) -> dict[Scope, Finding]:
        if now_s - self._last_s < SAMPLE_INTERVAL_S:
            return {}
        paired = passed & (passed.sum(axis=0) >= 2)
        if np.count_nonzero(paired.any(axis=0)) < 4:
            return {}
        self._last_s = now_s
        self._sums[:, now_s - self._sampled_s > _FORGOTTEN_AFTER_S] = 0
        z = standardised_residuals(correction_m, paired, receiver_m2)  # B-values over their sigmas
        while np.abs(z).max() > B_SIGMAS:  # a gross error is the B-value check's, and would taint every sample
            paired[:, np.abs(z).max(axis=0).argmax()] = False
            z = standardised_residuals(correction_m, paired, receiver_m2)
        self._sampled_s[paired] = now_s
        self._sums += paired * np.array(
            [z * 0 + 1, z, z * z, z * z - _VARIANCE_DRIFT, z - _MEAN_DRIFT, -z - _MEAN_DRIFT]
        )
        np.maximum(self._sums[3:], 0, out=self._sums[3:])

        tests = [test for test in self._tests() if test[0] in self._on]
        excess = np.array([paired * value / limit for _, value, limit in tests])
        if not tests or excess.max() <= 1:
            return {}
        # One bad channel raises its neighbours' sums too, so only the worst goes, and its satellite starts afresh.
        test, receiver, satellite = (int(i) for i in np.unravel_index(np.argmax(excess), excess.shape))
        reason, value, limit = tests[test]
        witnesses = np.flatnonzero(paired[:, satellite]).tolist()
        finding = Finding(reason, float(value[receiver, satellite]), limit)
        self._sums[:, :, satellite] = 0
        return {Scope(each, satellite): finding for each in (witnesses if len(witnesses) == 2 else [receiver])}

    def _tests(self) -> list[tuple[Reason, Floats, float]]:
        count, total, squares, variance_cusum, rise, fall = self._sums
        enough, count = count >= _FEWEST_SAMPLES, np.maximum(count, 2)
        variance = np.maximum(squares - total**2 / count, 0) / (count - 1)
        spread = 2 / (9 * (count - 1))  # the cube root of a sample variance is nearly normal, with this variance
        return [
            (Reason.SIGMA, enough * (np.cbrt(variance) - 1 + spread) / np.sqrt(spread), _SIGMAS),
            (Reason.SIGMA, variance_cusum, _VARIANCE_LIMIT),
            (Reason.MEAN, enough * np.abs(total) / np.sqrt(count), _SIGMAS),
            (Reason.MEAN, np.maximum(rise, fall), _MEAN_LIMIT),
        ]
