"""The aircraft's error model and protection levels. They share no code with the station's, as a check on it."""

import math

import numpy as np

from jlim.gnss.arrays import Floats
from jlim_air.fix import Bounds

# This radius and the shell's height are those of the ionosphere's model in ICAO Annex 10, from memory.
EARTH_RADIUS_M = 6_378_136.3

_SHELL_RATIO = EARTH_RADIUS_M / (EARTH_RADIUS_M + 350_000.0)
# The fault-free and missed-detection multipliers go by the number of reference receivers (Annex 10, from memory).
_K_FFMD = {2: 5.762, 3: 5.810, 4: 5.847}
_K_MD = {2: 2.935, 3: 2.898, 4: 2.878}
_DEFAULT_SLOPE = math.tan(math.radians(3.0))


def airborne_variance_m2(el_deg: float) -> float:
    """The noise of airborne accuracy designator B and the airframe's multipath (Annex 10, checked against excerpts)."""
    return (0.11 + 0.13 * math.exp(-el_deg / 4)) ** 2 + (0.13 + 0.53 * math.exp(-el_deg / 10)) ** 2


def obliquity_squared(sin_el: float) -> float:
    """The square of a slant path through a thin ionosphere over the vertical one."""
    return 1 / (1 - _SHELL_RATIO**2 * (1 - sin_el**2))


def worst_axes(covariance_enu: Floats) -> Floats:
    """The axes to use when no approach is broadcast: a 3° glide path, on the worst heading for each level."""
    (east, east_north, east_up), (_, north, north_up), _ = covariance_enu.tolist()
    ahead, widest = math.atan2(north_up, east_up), math.atan2(2 * east_north, east - north) / 2
    vertical = [_DEFAULT_SLOPE * math.cos(ahead), _DEFAULT_SLOPE * math.sin(ahead), 1.0]
    return np.array([vertical, [math.cos(widest), math.sin(widest), 0.0]])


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
    k_ffmd, k_md = _K_FFMD[int(max(counts))], _K_MD[int(min(counts))]  # Each takes its largest K.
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
