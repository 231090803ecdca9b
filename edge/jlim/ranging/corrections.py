"""From the channels' corrections to the satellites': remove each receiver's clock, then average.

The aircraft's H1 bound takes PRC − B(·, j) to hold nothing of receiver j. So each clock comes from that receiver's own
channels alone: a joint fit would let a receiver with few channels take another's fault into its clock.
"""

from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats, Mask


class ClockAdjustment(NamedTuple):
    """`values[..., j, i] = per_satellite[..., i] + clock[j] + error`, for each leading index. Zero where unused."""

    per_satellite: Floats  # sums to zero over the satellites used
    b_values: Floats  # the satellite's value less its mean over the other receivers


def shared_satellites(used: Mask) -> Mask:
    """Those that every receiver with any channel in `used` has. `used` may have leading axes."""
    shared: Mask = (used == used.any(axis=-1, keepdims=True)).all(axis=-2)
    return shared


def fit(values: Floats, used: Mask, weights: Floats | None = None) -> ClockAdjustment:
    """Every satellite in `used` needs two receivers or more, and one at least must be shared by all.

    Without weights, `used` must be a common set, and each clock is its receiver's plain mean. With one weight for
    each satellite, it may be any pattern of channels, and each clock is a weighted mean over the shared satellites.
    """
    share = used.astype(np.float64)
    counts = np.add.reduce(share)
    seen = counts > 0
    values = np.where(used, values, 0.0)
    if weights is None:
        clocks = np.add.reduce(values, axis=-1, keepdims=True) / np.count_nonzero(seen)
    else:
        clock_weights = np.where(shared_satellites(used), weights, 0.0)
        clocks = (values @ (clock_weights / clock_weights.sum()))[..., None]
    values = (values - clocks) * share
    mean = np.add.reduce(values, axis=-2) / np.maximum(counts, 1)
    b_values = (values - mean[..., None, :]) * (share / np.maximum(counts - 1, 1))
    if weights is not None:
        mean = (mean - mean.sum(axis=-1, keepdims=True) / np.count_nonzero(seen)) * seen
    return ClockAdjustment(mean, b_values)


def clock_variance_m2(shared: Mask, receiver_m2: Floats) -> Floats:
    """Of one receiver's clock in a weighted fit. `shared` may have leading axes."""
    variance_m2: Floats = 1 / (shared @ (1 / receiver_m2))
    return variance_m2


def clock_inflation(patterns: Mask, receiver_m2: Floats) -> Floats:
    """For each [receiver, satellite] pattern, the factor that makes independent variances bound the true ones.

    Between satellites, the corrections have covariance D + v·A·Aᵀ: D the diagonal that is claimed, v the variance of
    a clock and A each receiver's share in each satellite. The largest ratio of that to D is an eigenvalue of a matrix
    with a row for each receiver. Under H1 the same holds of the pattern less one receiver, and the worst case counts.
    """
    count = patterns.shape[1]
    share = patterns[:, None] * (1 - np.eye(count + 1, count))[:, :, None]  # the last hypothesis is H0
    counts = share.sum(axis=2, keepdims=True)
    claimed = counts / receiver_m2
    exposure = share / np.maximum(counts, 1)
    # What moves all satellites alike goes into the aircraft's clock.
    exposure -= (exposure * claimed).sum(axis=3, keepdims=True) / claimed.sum(axis=3, keepdims=True)
    largest: Floats = np.linalg.eigvalsh((exposure * claimed) @ exposure.swapaxes(2, 3)).max(axis=(1, 2))
    return 1 + largest * clock_variance_m2(shared_satellites(patterns), receiver_m2)
