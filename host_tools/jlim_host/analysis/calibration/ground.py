"""The ground error curve: the lowest of its family that bounds every pair of receivers in every bin."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from jlim.calibration import GroundCurve
from jlim.exm.error_model import ErrorModel
from jlim.formats.vdb.corrections import B_VALUE_SLOTS, MAX_SIGMA_M
from jlim.gnss.arrays import Floats, Ints, Mask
from jlim.settings import Site
from jlim.site_checks import antenna_positions
from jlim_host.analysis.calibration import bins
from jlim_host.analysis.calibration.overbound import FEWEST_IN_BIN, SIZES, inflated_overbounds
from jlim_host.analysis.calibration.policy import FAR_WORSE, FEWEST_SAMPLES, SHORT_CAPTURE_SHARE, Remarks
from jlim_host.analysis.calibration.samples import GroundSamples, ground_model

# The curve reaches down to the default mask whatever the site's, which may be lowered later.
_USUAL_MASK_DEG = 5.0
# Antennas nearer than this are taken to see much the same reflections. It is a design choice.
_CLOSE_M = 10.0
# A variance may exceed a designator's by this factor, which is far below the 2 cm step of a broadcast sigma.
_VARIANCE_TOLERANCE = 1.01
_LARGEST_M = 1000.0  # the most that a calibration file may give for a term of the curve


class GroundFit(NamedTuple):
    """The ground curve, and the measurements that it was fitted to.

    The arrays are by bin. Sizes are multiples of designator B's sigma for one receiver.
    """

    curve: GroundCurve
    independent: Floats  # of the pair that has the fewest
    rms: Floats  # of the worst pair
    bound: Floats  # overbounded, inflated and, where thin, borrowed
    thin: Mask  # the bins that had too little data


def receiver_sigma_m(model: ErrorModel, el_deg: Floats) -> Floats:
    """One receiver's own error, without the part that all of them share."""
    return np.sqrt(model.variances(el_deg).receiver_m2)


def derive_ground(site: Site, samples: GroundSamples, whole_sky: bool, remarks: Remarks) -> GroundFit:
    """Fits the curve, and adds to `remarks` wherever the data is weak or poor."""
    counts, independent = samples.errors.counts, samples.errors.independent
    thin = independent < FEWEST_IN_BIN
    own = np.array([inflated_overbounds(*each) for each in zip(counts, independent, strict=True)])
    # A pair that seldom ran together can only raise the curve: each of the two is measured with another partner.
    full = independent.sum(axis=1) >= FEWEST_SAMPLES
    bound = np.max([bins.borrow(*each) for each in zip(own, thin, strict=True)], axis=0)
    thin_bins = thin[full].any(axis=0)

    least = np.where(thin_bins, 1.0, max(_least_share(site, remarks), 0.0 if whole_sky else SHORT_CAPTURE_SHARE))
    el_deg = np.linspace(min(site.exm.mask_deg, _USUAL_MASK_DEG), 90.0, 341)
    el_deg = np.union1d(el_deg, bins.EDGES_DEG[1:])
    unit = ground_model(site)
    needed_m = bins.spread(np.maximum(bound, least), el_deg) * receiver_sigma_m(unit, el_deg)
    curve = envelope(el_deg, needed_m, a2_m=round(unit.variances(el_deg).shared_m2 ** 0.5, 4))

    if (shown := thin_bins & bins.in_use(site.exm.mask_deg)).any():
        remarks.notes.append(
            f"ground sigma: too little data at {bins.label(shown)}, so the worse of the neighbouring bins and "
            "designator B is used there"
        )
    above_deg = el_deg[el_deg >= site.exm.mask_deg]
    unusable_deg = above_deg[_ground_m2(ErrorModel(curve), above_deg, 2) > MAX_SIGMA_M**2]
    if len(unusable_deg):
        remarks.warnings.append(
            f"below {math.ceil(unusable_deg[-1])} deg, two receivers' sigma is over the {MAX_SIGMA_M:g} m that a "
            "message can state, and such satellites are withheld. Raise mask_deg"
        )
    for (first, second), ratios in zip(samples.pairs, own, strict=True):
        if ratios.max() > FAR_WORSE:
            remarks.warnings.append(
                f"{site.names[first]} and {site.names[second]} disagree by up to {ratios.max():.1f} times designator "
                f"B's sigma, at {bins.label(ratios > FAR_WORSE)}: one of the two has a bad antenna site, or a fault"
            )
    rms = np.sqrt(counts @ SIZES**2 / np.maximum(counts.sum(axis=2), 1)).max(axis=0)
    return GroundFit(curve, independent[full].min(axis=0), rms, bound, thin_bins)


def _least_share(site: Site, remarks: Remarks) -> float:
    """The share of designator B's sigma below which the antennas' spacing does not let the curve go."""
    nearest_m = min(math.dist(*pair) for pair in combinations(antenna_positions(site), 2))
    if nearest_m >= _CLOSE_M:
        return 0.0
    remarks.notes.append(
        f"ground sigma: two antennas are only {nearest_m:.1f} m apart, and the multipath that they share cannot be "
        "seen, so the curve is kept at or above designator B"
    )
    return 1.0


def envelope(el_deg: Floats, needed_m: Floats, a2_m: float) -> GroundCurve:
    """The curve that is nowhere below `needed_m`, and exceeds it by the least mean ratio."""
    a0_m = _rounded_up(np.geomspace(needed_m[-1] / 4, needed_m.max(), 400))[:, None, None]
    theta0_deg = np.arange(5.0, 60.5, 0.5)[:, None]
    decay = np.exp(-el_deg / theta0_deg)
    a1_m = _rounded_up(np.array([np.maximum((needed_m - each) / decay, 0.0).max(axis=1) for each in a0_m]))
    excess = a0_m[:, 0] * np.mean(1 / needed_m) + a1_m * np.mean(decay / needed_m, axis=1)
    row, column = np.unravel_index(np.argmin(np.where(a1_m <= _LARGEST_M, excess, np.inf)), excess.shape)
    return GroundCurve(
        a0_m=float(a0_m[row, 0, 0]), a1_m=float(a1_m[row, column]), theta0_deg=float(theta0_deg[column, 0]), a2_m=a2_m
    )


def _rounded_up(values_m: Floats) -> Floats:
    """Rounds up to 0.1 mm, so that the stored curve is short to write and still a bound."""
    return np.ceil(values_m * 1e4) / 1e4


def designators_met(site: Site, curve: GroundCurve) -> list[str]:
    """The designators, best first, whose σ_gnd this curve stays within above the mask, for any number of receivers."""
    el_deg = np.linspace(site.exm.mask_deg, 90.0, 341)
    receivers = np.arange(2, min(len(site.receivers), B_VALUE_SLOTS) + 1)[:, None]
    ours_m2 = _ground_m2(ErrorModel(curve), el_deg, receivers) / _VARIANCE_TOLERANCE
    return [each for each in "CBA" if (ours_m2 <= _ground_m2(ground_model(site, each), el_deg, receivers)).all()]


def _ground_m2(model: ErrorModel, el_deg: Floats, receivers: Ints | int) -> Floats:
    """σ_gnd², for a correction that is the mean over this many receivers."""
    variances = model.variances(el_deg)
    return variances.receiver_m2 / receivers + variances.shared_m2
