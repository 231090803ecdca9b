"""Satellite position and clock straight from the Kepler elements, as in IS-GPS-200 (from memory)."""

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.constants import C_MPS, EARTH_RATE_RADPS, GM_M3PS2, RELATIVITY_F
from jlim.gnss.ephemeris import Ephemeris


def satellite_state(ephemeris: Ephemeris, since_toe_s: Floats) -> tuple[Floats, Floats]:
    """ECEF position in metres (along a new last axis) and L1 C/A clock offset in seconds, at GPS times.

    The clock includes the relativistic term and -TGD.
    """
    eph, t = ephemeris, since_toe_s
    axis_m, e = eph.sqrt_a**2, eph.eccentricity
    mean_anomaly = eph.m0_rad + (np.sqrt(GM_M3PS2 / axis_m**3) + eph.delta_n_radps) * t
    anomaly = mean_anomaly + e * np.sin(mean_anomaly)
    for _ in range(2 if e < 0.03 else 6):  # Newton's method; two steps reach rounding on a GPS orbit
        anomaly = anomaly - (anomaly - e * np.sin(anomaly) - mean_anomaly) / (1 - e * np.cos(anomaly))
    sin_e, cos_e = np.sin(anomaly), np.cos(anomaly)

    latitude = np.arctan2(np.sqrt(1 - e * e) * sin_e, cos_e - e) + eph.perigee_rad
    sin_2, cos_2 = np.sin(2 * latitude), np.cos(2 * latitude)
    latitude = latitude + eph.cus_rad * sin_2 + eph.cuc_rad * cos_2
    radius_m = axis_m * (1 - e * cos_e) + eph.crs_m * sin_2 + eph.crc_m * cos_2
    inclination = eph.i0_rad + eph.i_dot_radps * t + eph.cis_rad * sin_2 + eph.cic_rad * cos_2
    node = eph.omega0_rad + (eph.omega_dot_radps - EARTH_RATE_RADPS) * t - EARTH_RATE_RADPS * eph.toe.tow_s

    along_m, across_m = radius_m * np.cos(latitude), radius_m * np.sin(latitude)
    flat_m = across_m * np.cos(inclination)
    sin_node, cos_node = np.sin(node), np.cos(node)
    position_m = np.stack(
        [
            along_m * cos_node - flat_m * sin_node,
            along_m * sin_node + flat_m * cos_node,
            across_m * np.sin(inclination),
        ],
        axis=-1,
    )
    since_toc_s = t + (eph.toe - eph.toc)
    clock_s = eph.af0_s + (eph.af1_sps + eph.af2_sps2 * since_toc_s) * since_toc_s
    return position_m, clock_s + RELATIVITY_F * e * eph.sqrt_a * sin_e - eph.tgd_s


def line_of_sight(satellite_m: Floats, antenna_m: Floats) -> Floats:
    """From the antenna at reception to the satellite at transmission, with the Earth's turn during the flight."""
    sight_m = satellite_m - antenna_m
    for _ in range(2):
        turn = EARTH_RATE_RADPS / C_MPS * np.linalg.norm(sight_m, axis=-1)
        x, y, z = satellite_m[..., 0], satellite_m[..., 1], satellite_m[..., 2]
        sin, cos = np.sin(turn), np.cos(turn)
        sight_m = np.stack(np.broadcast_arrays(cos * x + sin * y, cos * y - sin * x, z), axis=-1) - antenna_m
    return sight_m
