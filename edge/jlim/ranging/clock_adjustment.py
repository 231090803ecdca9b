"""From the channels' corrections to the satellites': remove each receiver's clock, then average.

The aircraft's H1 bound takes PRC − B(·, j) to hold nothing of receiver j. So each clock comes from that receiver's own
channels alone: a joint fit would let a receiver with few channels take another's fault into its clock.

A receiver has a clock for each system. No column belongs to two, so each clock's columns are adjusted on their own.
"""

from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.signal_plan import ONE_CLOCK, Clocks
from jlim.ranging.coverage import coverage_of, shared_satellites
from jlim.ranging.terms import Terms


class ClockAdjustment(NamedTuple):
    """A set's corrections with the receivers' clocks removed. Everything is zero where the set has no channel."""

    mean: Terms  # [satellite], over the receivers. It sums to zero over each clock's satellites
    b_values: Terms  # [receiver, satellite]: that mean, less the mean over the other receivers


def adjust_clocks(raw: Terms, used: Mask, weights: Floats | None = None, clocks: Clocks = ONE_CLOCK) -> ClockAdjustment:
    """Every satellite in `used` needs two receivers or more, and each clock a satellite that all of them share.

    Without weights, `used` must be a common set, and each clock is its receiver's plain mean. With one weight for
    each satellite, it may be any pattern of channels, and each clock is a weighted mean over the shared satellites.
    """
    if len(clocks) == 1:
        return _adjust_one_clock(raw.stacked, used, weights)
    mean, b_values = np.zeros((*raw.stacked.shape[:-2], used.shape[1])), np.zeros(raw.stacked.shape)
    for at in clocks:
        if used[:, at].any():
            part = _adjust_one_clock(raw.stacked[..., at], used[:, at], None if weights is None else weights[at])
            mean[..., at], b_values[..., at] = part.mean.stacked, part.b_values.stacked
    return ClockAdjustment(Terms(mean), Terms(b_values))


def clock_variance_m2(used: Mask, receiver_m2: Floats, clocks: Clocks = ONE_CLOCK) -> Floats:
    """By satellite: the variance of the weighted clock that it is measured against. Zero if that is not in use."""
    variance_m2, shared = np.zeros(len(receiver_m2)), coverage_of(used).shared
    for at in clocks:
        if shared[at].any():
            variance_m2[at] = _one_clock_variance_m2(shared[at], receiver_m2[at])
    return variance_m2


def clock_inflation(patterns: Mask, receiver_m2: Floats, clocks: Clocks = ONE_CLOCK) -> Floats:
    """For each [receiver, satellite] pattern, the factor that makes independent variances bound the true ones.

    One clock's noise does not reach another's satellites, so the largest of their factors serves for all.
    """
    if len(clocks) == 1:
        return _one_clock_inflation(patterns, receiver_m2)
    inflation = np.ones(len(patterns))
    for at in clocks:
        if (in_use := patterns[:, :, at].any(axis=(1, 2))).any():
            own = _one_clock_inflation(patterns[in_use][:, :, at], receiver_m2[at])
            inflation[in_use] = np.maximum(inflation[in_use], own)
    return inflation


def _adjust_one_clock(values: Floats, used: Mask, weights: Floats | None) -> ClockAdjustment:
    coverage, values = coverage_of(used), np.where(used, values, 0.0)
    if weights is None:
        clocks = np.add.reduce(values, axis=-1, keepdims=True) / coverage.seen_count
    else:
        clock_weights = np.where(coverage.shared, weights, 0.0)
        clocks = (values @ (clock_weights / clock_weights.sum()))[..., None]
    values -= clocks
    values *= coverage.share
    mean = np.add.reduce(values, axis=-2) / coverage.receivers
    b_values = (values - mean[..., None, :]) * coverage.b_share
    if weights is not None:
        mean = (mean - mean.sum(axis=-1, keepdims=True) / coverage.seen_count) * coverage.seen
    return ClockAdjustment(Terms(mean), Terms(b_values))


def _one_clock_variance_m2(shared: Mask, receiver_m2: Floats) -> Floats:
    variance_m2: Floats = 1 / (shared @ (1 / receiver_m2))
    return variance_m2


def _one_clock_inflation(patterns: Mask, receiver_m2: Floats) -> Floats:
    """Between satellites, the corrections have covariance D + v·A·Aᵀ.

    D is the diagonal that is claimed, v the variance of a clock and A each receiver's share in each satellite. The
    largest ratio of that covariance to D is an eigenvalue of a matrix with a row for each receiver. Under H1 the same
    holds of the pattern less one receiver, and the worst case counts.
    """
    count = patterns.shape[1]
    share = patterns[:, None] * (1 - np.eye(count + 1, count))[:, :, None]  # the last hypothesis is H0
    counts = share.sum(axis=2, keepdims=True)
    claimed = counts / receiver_m2
    exposure = share / np.maximum(counts, 1)
    # What moves all satellites alike goes into the aircraft's clock.
    exposure -= (exposure * claimed).sum(axis=3, keepdims=True) / claimed.sum(axis=3, keepdims=True)
    largest: Floats = np.linalg.eigvalsh((exposure * claimed) @ exposure.swapaxes(2, 3)).max(axis=(1, 2))
    return 1 + largest * _one_clock_variance_m2(shared_satellites(patterns), receiver_m2)
