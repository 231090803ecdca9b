"""The almanac of a simulated constellation, which is as coarse as a real one."""

import math
from dataclasses import replace

from jlim.gnss import lnav
from jlim.gnss.almanac import Almanac
from jlim.gnss.constants import GM_M3PS2, GPS_PI
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.time import GpsTime
from jlim_host.sim.constellation import restated
from jlim_host.sim.noise import generator

_LEAD_S = 2 * 86_400.0  # A fresh almanac has its toa two to three days ahead.
_DAY_S = 86_400.0
_REFERENCE_INCLINATION_RAD = 0.3 * GPS_PI  # The message gives the offset from it.
# These sigmas give errors of the size that real almanacs have against the ephemerides of the same captures.
_OFFSET_M, _SWING_M, _DRIFT_M_PER_DAY = 600.0, 450.0, 350.0


def fitted_almanac(truth: Ephemeris, start: GpsTime, seed: int) -> Almanac:
    """The true orbit in broadcast units, without its fine terms, and with errors that swing once an orbit and drift."""
    ahead, step_s = start + _LEAD_S, lnav.ALMANAC_FIELDS["toa"].scale
    orbit = restated(truth, GpsTime(ahead.week, ahead.tow_s // step_s * step_s))
    axis_m = orbit.sqrt_a**2
    along, node, tilt, swing_x, swing_y, drift = (
        generator(seed, "almanac", truth.prn).normal(size=6) / axis_m
    ).tolist()
    # An almanac has no correction to the mean motion, so its axis must make up for that.
    motion_radps = math.sqrt(GM_M3PS2 / axis_m**3) + orbit.delta_n_radps + drift * _DRIFT_M_PER_DAY / _DAY_S
    x, y = orbit.eccentricity + swing_x * _SWING_M, swing_y * _SWING_M
    turn_rad = math.atan2(y, x)  # The perigee moves, and the satellite must not move with it.
    wrong = replace(
        orbit,
        sqrt_a=(GM_M3PS2 / motion_radps**2) ** (1 / 6),
        eccentricity=math.hypot(x, y),
        perigee_rad=math.remainder(orbit.perigee_rad + turn_rad, math.tau),
        m0_rad=math.remainder(orbit.m0_rad - turn_rad + along * _OFFSET_M, math.tau),
        omega0_rad=math.remainder(orbit.omega0_rad + node * _OFFSET_M, math.tau),
        i0_rad=orbit.i0_rad + tilt * _OFFSET_M,
    )
    special = {"toa": wrong.toe.tow_s, "delta_i_rad": wrong.i0_rad - _REFERENCE_INCLINATION_RAD}
    counts = {
        name: round((special[name] if name in special else getattr(wrong, name)) / field.scale)
        for name, field in lnav.ALMANAC_FIELDS.items()
    }
    return lnav.almanac_from_counts(truth.prn, counts, wrong.toe.week)
