"""WGS 84: Earth-fixed (ECEF), geodetic and local east-north-up coordinates."""

import math
from collections.abc import Sequence

import numpy as np

from jlim.gnss.arrays import Floats

Position = tuple[float, float, float]

# The defining figures of WGS 84, from memory.
_SEMI_MAJOR_M = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_E2 = _FLATTENING * (2 - _FLATTENING)
_RADII_M = (6_350_000.0, 6_410_000.0)  # from below the ground at the poles to above it at the equator


def is_near_ground(ecef_m: Sequence[float]) -> bool:
    return _RADII_M[0] < math.hypot(*ecef_m) < _RADII_M[1]


def ecef_from_llh(lat_deg: float, lon_deg: float, height_m: float) -> Position:
    """North and east are positive; the height is above the ellipsoid, not the sea."""
    lat, lon = math.radians(lat_deg), math.radians(lon_deg)
    normal_m = _SEMI_MAJOR_M / math.sqrt(1 - _E2 * math.sin(lat) ** 2)
    across_m = (normal_m + height_m) * math.cos(lat)
    return across_m * math.cos(lon), across_m * math.sin(lon), (normal_m * (1 - _E2) + height_m) * math.sin(lat)


def llh_from_ecef(ecef_m: Sequence[float] | Floats) -> Position:
    """Latitude and longitude in degrees, and ellipsoidal height in metres."""
    x, y, z = (float(part) for part in ecef_m)
    across_m = math.hypot(x, y)
    lat = math.atan2(z, across_m * (1 - _E2))
    for _ in range(5):
        normal_m = _SEMI_MAJOR_M / math.sqrt(1 - _E2 * math.sin(lat) ** 2)
        lat = math.atan2(z + _E2 * normal_m * math.sin(lat), across_m)
    height_m = across_m * math.cos(lat) + z * math.sin(lat) - _SEMI_MAJOR_M * math.sqrt(1 - _E2 * math.sin(lat) ** 2)
    return math.degrees(lat), math.degrees(math.atan2(y, x)), height_m


def enu_rotation(ecef_m: Sequence[float] | Floats) -> Floats:
    """The matrix whose rows are east, north and up at this place."""
    lat_deg, lon_deg, _ = llh_from_ecef(ecef_m)
    sin_lat, cos_lat = math.sin(math.radians(lat_deg)), math.cos(math.radians(lat_deg))
    sin_lon, cos_lon = math.sin(math.radians(lon_deg)), math.cos(math.radians(lon_deg))
    return np.array(
        [
            [-sin_lon, cos_lon, 0.0],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )


def direction_enu(az_deg: Floats, el_deg: Floats) -> Floats:
    """Unit vectors, along a new last axis. Azimuth runs clockwise from north."""
    az, el = np.radians(az_deg), np.radians(el_deg)
    return np.stack([np.cos(el) * np.sin(az), np.cos(el) * np.cos(az), np.sin(el)], axis=-1)


def azimuth_elevation(enu: Floats) -> tuple[Floats, Floats]:
    """Azimuth (0 to 360) and elevation in degrees of vectors along the last axis."""
    east, north, up = enu[..., 0], enu[..., 1], enu[..., 2]
    return np.degrees(np.arctan2(east, north)) % 360, np.degrees(np.arctan2(up, np.hypot(east, north)))
