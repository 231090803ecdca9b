"""The checks on finished corrections: agreement between receivers (MRCC) and size (MFRT)."""

from collections.abc import Collection

import numpy as np

from jlim.exclusions import Scope
from jlim.formats.vdb.corrections import MAX_B_M
from jlim.gnss.arrays import Floats, Mask
from jlim.monitors.residuals import standardised_residuals
from jlim.ranging.corrections import ClockAdjustment, clock_variance_m2, shared_satellites
from jlim.ranging.smoothing import SHORT_NOISE_GAIN
from jlim.ranging.tracks import median_over_satellites
from jlim.reasons import Finding, Reason
from jlim.settings import Monitor

B_SIGMAS = 5.6
MAX_PRC_M = 125.0
MAX_RRC_MPS = 0.8

# In the order of Smoothed.corrections.
_SIZE_LIMITS = np.array([[MAX_PRC_M], [MAX_PRC_M], [MAX_RRC_MPS], [MAX_RRC_MPS]])
_FILTER_GAINS = np.array([1.0, SHORT_NOISE_GAIN])[:, None, None]


def b_sigma_m(receiver_m2: Floats, used: Mask) -> Floats:
    """By satellite: the random part of σ_gnd over √(M−1). One that the clocks do not rest on has their noise too."""
    counts = np.add.reduce(used, dtype=np.float64)
    if (partial := (counts > 0) & (counts < counts.max())).any():
        receiver_m2 = receiver_m2 + partial * clock_variance_m2(shared_satellites(used), receiver_m2)
    counts = np.maximum(counts, 2)
    sigma_m: Floats = np.sqrt(receiver_m2 / (counts * (counts - 1)))
    return sigma_m


class ConsistencyChecks:
    def __init__(self, off: Collection[Monitor]) -> None:
        # With a check off, what a message cannot hold is still refused.
        self._b_sigmas = np.inf if "b_value" in off else B_SIGMAS
        self._size_limits = np.array([[327.0], [327.0], [32.0], [32.0]]) if "size" in off else _SIZE_LIMITS

    def b_limit_m(self, receiver_m2: Floats, used: Mask, tightening: Floats) -> Floats:
        return np.minimum(b_sigma_m(receiver_m2, used) * self._b_sigmas * tightening, MAX_B_M)

    def disagreement(
        self, fit: ClockAdjustment, limit_m: Floats, corrections: Floats, passed: Mask, receiver_m2: Floats
    ) -> dict[Scope, Finding]:
        """Nothing if every B-value is within its limit; else the channel to remove, or the pair if it is one of two.

        One fault spreads over many B-values, so the culprit is the channel whose removal leaves the smallest
        residuals. Every passed channel takes part: a receiver outside the set can tell which of a pair is wrong.
        """
        excess = np.abs(fit.b_values[:2]) / (limit_m * _FILTER_GAINS)
        worst = np.maximum.reduce(excess, axis=None)
        if worst <= 1:
            return {}
        smoothing, *at = np.unravel_index(np.argmax(excess), excess.shape)
        paired = passed & (passed.sum(axis=0) >= 2)
        residuals = np.abs(standardised_residuals(corrections[smoothing], paired, receiver_m2))
        receiver, satellite = np.unravel_index(np.argmax(residuals), residuals.shape) if residuals.any() else at
        shown = (receiver, satellite) if excess[smoothing, receiver, satellite] > 1 else tuple(at)
        threshold_m = float(limit_m[shown] * _FILTER_GAINS.flat[smoothing])
        finding = Finding(Reason.B_VALUE, float(fit.b_values[smoothing][shown]), threshold_m)
        witnesses = np.flatnonzero(paired[:, satellite]).tolist()
        return {
            Scope(int(each), int(satellite)): finding for each in (witnesses if len(witnesses) == 2 else [receiver])
        }

    def oversize(self, fit: ClockAdjustment, satellites: Mask) -> dict[Scope, Finding]:
        """Nothing if every PRC and RRC is within its limit; else the satellite to remove."""
        excess = np.abs(fit.per_satellite) / self._size_limits
        if np.maximum.reduce(excess, axis=None) <= 1:
            return {}
        # One huge value moves the mean and with it all the others, but it stays the farthest from the median.
        row = int(np.argmax(~(excess.max(axis=1) <= 1)))
        values = fit.per_satellite[row]
        satellite = int(
            np.argmax(np.where(satellites, np.abs(values - median_over_satellites(values[satellites])), -1.0))
        )
        reason = Reason.PRC_SIZE if row < 2 else Reason.RRC_SIZE
        return {Scope(None, satellite): Finding(reason, float(values[satellite]), float(self._size_limits[row, 0]))}
