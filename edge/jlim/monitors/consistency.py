"""The checks on finished corrections: agreement between receivers (MRCC), and size (MFRT)."""

from collections.abc import Collection

import numpy as np

from jlim.exclusions import Scope
from jlim.formats.vdb.corrections import MAX_B_M
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.signal_plan import ONE_CLOCK, Clocks, median_of_each_clock
from jlim.monitors.residuals import standardised_residuals
from jlim.ranging.clock_adjustment import ClockAdjustment, clock_variance_m2
from jlim.ranging.coverage import coverage_of
from jlim.ranging.smoothing import SHORT_NOISE_GAIN
from jlim.ranging.terms import Terms
from jlim.reasons import Finding, Reason
from jlim.settings import Monitor

# The published limits of Stanford's Integrity Monitor Testbed, from memory.
B_SIGMAS = 5.6
MAX_PRC_M = 125.0
MAX_RRC_MPS = 0.8
# With the size check off, what a Type 1 cannot hold is still refused.
_MESSAGE_PRC_M = 327.0
_MESSAGE_RRC_MPS = 32.0

_FILTER_GAINS = np.array([1.0, SHORT_NOISE_GAIN])[:, None, None]


def b_sigma_m(receiver_m2: Floats, used: Mask, clocks: Clocks = ONE_CLOCK) -> Floats:
    """By satellite: the random part of σ_gnd over √(M−1). One that the clocks do not rest on has their noise too."""
    coverage = coverage_of(used)
    if coverage.partial is not None:
        receiver_m2 = receiver_m2 + coverage.partial * clock_variance_m2(used, receiver_m2, clocks)
    sigma_m: Floats = np.sqrt(receiver_m2 / coverage.pairs)
    return sigma_m


def blamed_channels(paired: Mask, receiver: int, satellite: int, finding: Finding) -> dict[Scope, Finding]:
    """This channel; or both of its satellite's if there are only two, since either could be the wrong one."""
    witnesses = np.flatnonzero(paired[:, satellite]).tolist()
    return {Scope(each, satellite): finding for each in (witnesses if len(witnesses) == 2 else [receiver])}


class ConsistencyChecks:
    """Checks one set's corrections, and names what to remove if they fail. It has no state."""

    def __init__(self, off: Collection[Monitor], clocks: Clocks = ONE_CLOCK) -> None:
        self._clocks = clocks
        self._b_sigmas = np.inf if "b_value" in off else B_SIGMAS
        self._prc_m, self._rrc_mps = (_MESSAGE_PRC_M, _MESSAGE_RRC_MPS) if "size" in off else (MAX_PRC_M, MAX_RRC_MPS)
        each_filter = np.ones((len(_FILTER_GAINS), 1))
        self._size_limits = Terms.of_filters(self._prc_m * each_filter, self._rrc_mps * each_filter)

    def b_limit_m(self, receiver_m2: Floats, used: Mask, tightening: Floats) -> Floats:
        """[receiver, satellite], for the 100 s filter."""
        return np.minimum(b_sigma_m(receiver_m2, used, self._clocks) * self._b_sigmas * tightening, MAX_B_M)

    def disagreement(
        self, adjustment: ClockAdjustment, limit_m: Floats, raw: Terms, passed: Mask, receiver_m2: Floats
    ) -> dict[Scope, Finding]:
        """Nothing if every B-value is within its limit; else the channel to remove, or the pair if it is one of two.

        One fault spreads over many B-values, so the culprit is the channel whose removal leaves the smallest
        residuals. Every passed channel takes part: a receiver outside the set can tell which of a pair is wrong.
        """
        b_m, limits_m = adjustment.b_values.prcs_m, limit_m * _FILTER_GAINS
        excess = np.abs(b_m) / limits_m
        if np.maximum.reduce(excess, axis=None) <= 1:
            return {}
        worst_filter, *worst = np.unravel_index(np.argmax(excess), excess.shape)
        paired = passed & (passed.sum(axis=0) >= 2)
        residuals = np.abs(standardised_residuals(raw.prcs_m[worst_filter], paired, receiver_m2, self._clocks))
        receiver, satellite = np.unravel_index(np.argmax(residuals), residuals.shape) if residuals.any() else worst
        # The finding shows the culprit's own B-value if that is over its limit, and else the worst one.
        shown = (worst_filter, *((receiver, satellite) if excess[worst_filter, receiver, satellite] > 1 else worst))
        finding = Finding(Reason.B_VALUE, float(b_m[shown]), float(limits_m[shown]))
        return blamed_channels(paired, int(receiver), int(satellite), finding)

    def oversize(self, mean: Terms, satellites: Mask) -> dict[Scope, Finding]:
        """Nothing if every PRC and RRC is within its limit; else the satellite to remove."""
        if np.maximum.reduce(np.abs(mean.stacked) / self._size_limits.stacked, axis=None) <= 1:
            return {}
        checks = [(values, Reason.PRC_SIZE, self._prc_m) for values in mean.prcs_m]
        checks += [(values, Reason.RRC_SIZE, self._rrc_mps) for values in mean.rrcs_mps]
        values, reason, limit = next(check for check in checks if _is_over(*check))
        # One huge value moves its clock's mean, and with it all the others, but it stays the farthest from the median.
        offsets = values - median_of_each_clock(np.where(satellites, values, np.nan), self._clocks)
        satellite = int(np.argmax(np.where(satellites, np.abs(offsets), -1.0)))
        return {Scope(None, satellite): Finding(reason, float(values[satellite]), limit)}


def _is_over(values: Floats, _: Reason, limit: float) -> bool:
    """A NaN is over every limit."""
    return not np.abs(values).max() / limit <= 1
