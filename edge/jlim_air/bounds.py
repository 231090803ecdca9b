"""The aircraft's error model and protection levels. They share no code with the station's, as a check on it."""

import math

import numpy as np

from jlim.gnss.arrays import Floats
from jlim_air import hatch
from jlim_air.fix import Bounds

# This radius and the shell's height are those of the ionosphere's model in ICAO Annex 10, from memory.
EARTH_RADIUS_M = 6_378_136.3

_SHELL_RATIO = EARTH_RADIUS_M / (EARTH_RADIUS_M + 350_000.0)
# The fault-free and missed-detection multipliers go by the number of reference receivers (Annex 10, from memory).
K_FFMD = {2: 5.762, 3: 5.810, 4: 5.847}
_K_MD = {2: 2.935, 3: 2.898, 4: 2.878}
_DEFAULT_SLOPE = math.tan(math.radians(3.0))
# How fast a quiet ionosphere's delay may change, as a sigma (RTCA DO-253, from memory).
_IONOSPHERE_RATE_MPS = 0.004
# A front's slope is 375 mm/km up to 15°, and rises to the given 425 at 65° (the US threat model, from memory).
_FRONT_ELEVATIONS_DEG, _FRONT_SHARES = (15.0, 65.0), (375 / 425, 1.0)


def airborne_variance_m2(el_deg: float) -> float:
    """The noise of airborne accuracy designator B and the airframe's multipath (Annex 10, checked against excerpts)."""
    return (0.11 + 0.13 * math.exp(-el_deg / 4)) ** 2 + (0.13 + 0.53 * math.exp(-el_deg / 10)) ** 2


def obliquity_squared(sin_el: float) -> float:
    """The square of a slant path through a thin ionosphere over the vertical one."""
    return 1 / (1 - _SHELL_RATIO**2 * (1 - sin_el**2))


def converging_variance_m2(settled_m2: float, age_s: float, measurement_type: int) -> float:
    """Of a filter that is not yet full. It has averaged less noise, and lags the ionosphere less than the ground's."""
    lag_m = _IONOSPHERE_RATE_MPS * (2 * hatch.TAU_S - age_s) if measurement_type == hatch.SINGLE_FREQUENCY else 0.0
    return settled_m2 * (2 * hatch.TAU_S / age_s - 1) + lag_m**2


def ionosphere_reach_m(measurement_type: int, distance_m: float, lag_m: float) -> float:
    """The distance over which a slope of the ionosphere counts. `lag_m` is how far behind the filters' memory is."""
    if measurement_type == hatch.SINGLE_FREQUENCY:
        return distance_m + 2 * lag_m
    return distance_m if measurement_type == hatch.DIVERGENCE_FREE else 0.0


def front_errors_m(
    measurement_type: int, distance_m: float, lag_m: float, el_deg: Floats, age_s: Floats, slope_mm_per_km: float
) -> Floats:
    """The most that a front which the station has not seen can put on each range."""
    slopes = 1e-6 * slope_mm_per_km * np.interp(el_deg, _FRONT_ELEVATIONS_DEG, _FRONT_SHARES)
    errors_m: Floats = slopes * ionosphere_reach_m(measurement_type, distance_m, lag_m)
    if measurement_type == hatch.SINGLE_FREQUENCY:
        # Unequal filters also differ by a delay that changes at the station, up to its divergence monitor's default.
        # One that has just filled has only half the lag of an old one, and gains the rest with its time constant.
        unseen_mps, taus = (0.023 + 0.08 * np.exp(-el_deg / 15)) / 2, age_s / hatch.TAU_S
        errors_m += unseen_mps * hatch.TAU_S * np.where(taus < 1, 2 - taus, np.exp(1 - taus))
    return errors_m


def worst_pair_m(projection: Floats, errors_m: Floats) -> list[float]:
    """For each row of `projection`, the most that these errors do on any two satellites, with either sign."""
    sums_m: list[float] = np.add.reduce(np.sort(np.abs(projection) * errors_m)[:, -2:], axis=1).tolist()
    return sums_m


def worst_axes(covariance: Floats, to_enu: Floats) -> Floats:
    """The axes to use when no approach is broadcast: a 3° glide path, on the worst heading for each level."""
    (east, east_north, east_up), (_, north, north_up), _ = (to_enu @ covariance[:3, :3] @ to_enu.T).tolist()
    ahead, widest = math.atan2(north_up, east_up), math.atan2(2 * east_north, east - north) / 2
    vertical = [_DEFAULT_SLOPE * math.cos(ahead), _DEFAULT_SLOPE * math.sin(ahead), 1.0]
    axes: Floats = np.array([vertical, [math.cos(widest), math.sin(widest), 0.0]]) @ to_enu
    return axes


def protection_levels(
    *,
    projection: Floats,
    variance_m2: Floats,
    ground_m2: Floats,
    b_m: Floats,
    contributes: Floats,
    orbit_error_m: Floats,
    kmd_e: float,
) -> list[Bounds]:
    """The bounds for each row of `projection` [axis, satellite]. `b_m` and `contributes` are [satellite, receiver].

    The H0, H1 and ephemeris formulas are those of ICAO Annex 10, from memory.
    """
    receivers = np.add.reduce(contributes, axis=1)
    counts = receivers.tolist()
    k_ffmd, k_md = K_FFMD[int(max(counts))], _K_MD[int(min(counts))]  # Each takes its largest K.
    squared = projection * projection
    fault_free_m2 = squared @ variance_m2
    faulted_m2 = fault_free_m2[:, None] + (squared * (ground_m2 / (receivers - 1))) @ contributes
    h1_m = np.abs(projection @ b_m) + k_md * np.sqrt(faulted_m2)
    orbit_m = np.abs(projection) * orbit_error_m
    return [
        Bounds(k_ffmd * sigma_m, max(each_receiver_m), max(each_orbit_m) + kmd_e * sigma_m)
        for sigma_m, each_receiver_m, each_orbit_m in zip(
            np.sqrt(fault_free_m2).tolist(), h1_m.tolist(), orbit_m.tolist(), strict=True
        )
    ]
