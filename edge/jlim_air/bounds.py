"""The aircraft's error model and protection levels."""

import math

import numpy as np

from jlim.gnss.arrays import Floats
from jlim_air.fix import Bounds

EARTH_RADIUS_M = 6_378_136.3

_SHELL_RATIO = EARTH_RADIUS_M / (EARTH_RADIUS_M + 350_000.0)
_K_FFMD = {2: 5.762, 3: 5.810, 4: 5.847}  # by the number of reference receivers
_K_MD = {2: 2.935, 3: 2.898, 4: 2.878}
_DEFAULT_SLOPE = math.tan(math.radians(3.0))


def airborne_variance_m2(el_deg: float) -> float:
    """Noise of accuracy designator B, and the airframe's multipath."""
    return (0.11 + 0.13 * math.exp(-el_deg / 4)) ** 2 + (0.13 + 0.53 * math.exp(-el_deg / 10)) ** 2


def obliquity_squared(sin_el: float) -> float:
    """Of the path through a thin ionosphere."""
    return 1 / (1 - _SHELL_RATIO**2 * (1 - sin_el**2))


def worst_axes(covariance_enu: Floats) -> Floats:
    """With no approach broadcast: a 3° glide path, on the heading that is worst for each protection level."""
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
    """One for each row of `projection` [axis, satellite]. `b_m` and `contributes` are [satellite, receiver]."""
    receivers = np.add.reduce(contributes, axis=1)
    counts = receivers.tolist()
    k_ffmd, k_md = _K_FFMD[int(max(counts))], _K_MD[int(min(counts))]  # the larger K of each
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
