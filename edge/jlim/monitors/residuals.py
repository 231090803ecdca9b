"""Which channel disagrees with the rest. These residuals assign blame; no correction is made from them."""

import numpy as np

from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.signal_plan import ONE_CLOCK, Clocks

_RIDGE = 1e-12  # keeps receivers that share no satellite from making the clock equations singular


def standardised_residuals(values_m: Floats, used: Mask, variance_m2: Floats, clocks: Clocks = ONE_CLOCK) -> Floats:
    """Each channel's residual in a joint least-squares fit of satellites and clocks, over its sigma. Zero if unused.

    Removing a channel lowers the sum of squared normalised residuals by the square of this.
    """
    return np.concatenate([_of_one_clock(values_m[:, at], used[:, at], variance_m2[at]) for at in clocks], axis=1)


def _of_one_clock(values_m: Floats, used: Mask, variance_m2: Floats) -> Floats:
    share, weights = used.astype(np.float64), 1 / variance_m2
    counts = np.maximum(share.sum(axis=0), 1)

    def spread(of_m: Floats) -> Floats:
        of_m = np.where(used, of_m, 0.0)
        spread_m: Floats = (of_m - of_m.sum(axis=0) / counts) * share
        return spread_m

    covariance_m2 = np.linalg.inv(_clock_information(share, weights))
    residual_m = spread(values_m - covariance_m2 @ (spread(values_m) @ weights)[:, None])
    contrast = np.eye(len(used))[:, None, :] - (share / counts).T
    left_m2 = variance_m2 * (1 - 1 / counts) - np.einsum("jia,ab,jib->ji", contrast, covariance_m2, contrast)
    testable = used & (left_m2 > 1e-6 * variance_m2)
    return np.where(testable, residual_m / np.sqrt(np.where(testable, left_m2, 1.0)), 0.0)


def _clock_information(share: Floats, weights: Floats) -> Floats:
    """The normal matrix of the receiver clocks, with their sum pinned."""
    weighted = share * weights
    totals = weighted.sum(axis=1)
    active = (totals > 0).astype(np.float64)
    information = -(weighted / np.maximum(share.sum(axis=0), 1)) @ share.T
    pinned: Floats = information + np.diag(totals * (1 + _RIDGE) + 1 - active) + np.outer(active, active)
    return pinned
