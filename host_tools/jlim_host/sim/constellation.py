"""A nominal GPS constellation: the true orbits and clocks, and the slightly wrong ones that it broadcasts."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from jlim.gnss import lnav
from jlim.gnss.arrays import Floats, Ints
from jlim.gnss.constants import C_MPS, EARTH_RATE_RADPS, GM_M3PS2
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.orbit import satellite_state
from jlim.gnss.systems import GPS
from jlim.gnss.time import WEEK_S, GpsTime
from jlim_host.sim.noise import generator

# Each ephemeris is on the air for this long, up to its toe.
EPHEMERIS_PERIOD_S = 7200
# This much time is computed at once.
ARC_S = 300

# Each row is a plane, 60° from the next, with its slots' arguments of latitude in degrees. PRN 1 comes first.
# They follow the nominal 24-slot GPS constellation, from memory.
_PLANES_DEG = (
    (268.1, 161.8, 11.7, 41.8),
    (81.0, 173.3, 310.0, 204.4),
    (111.9, 11.8, 339.7, 241.6),
    (135.2, 265.4, 35.2, 167.4),
    (197.0, 302.6, 66.1, 333.7),
    (238.9, 345.2, 105.2, 135.3),
)
_EXTRA_SLOTS = ((0, 102.0), (1, 15.0), (2, 177.0), (3, 330.0), (4, 132.0), (5, 45.0), (0, 215.0), (3, 216.0))
_SLOTS = (*((plane, slot_deg) for plane, slots in enumerate(_PLANES_DEG) for slot_deg in slots), *_EXTRA_SLOTS)
_SLOTS_TIME = GpsTime(2295, 0.0)
_AXIS_M = 26_559_700.0
# Seven Chebyshev points follow an arc to a micrometre.
_NODES = np.cos(np.pi * (np.arange(7) + 0.5) / 7)


class OrbitArc(NamedTuple):
    """Every satellite's true ECEF position and clock (all in metres) as polynomials over ARC_S."""

    middle_s: float
    coefficients: Floats  # [power, satellite, x y z clock]

    def states(self, elapsed_s: Floats, slots: Ints) -> tuple[Floats, Floats]:
        """Values and their rates, as [time, satellite, x y z clock]."""
        powers = polynomial.polyvander((elapsed_s - self.middle_s) / (ARC_S / 2), len(_NODES) - 1)
        chosen = self.coefficients[:, slots]
        slopes = polynomial.polyder(chosen, scl=2 / ARC_S)
        return np.tensordot(powers, chosen, 1), np.tensordot(powers[:, :-1], slopes, 1)


class Constellation:
    """The true orbits and clocks of a scenario's satellites, and the ephemerides that they send."""

    def __init__(self, count: int, start: GpsTime, seed: int) -> None:
        self._start = start
        self._seed = seed
        self.prns = GPS.prns[:count]  # by slot
        self.truths = {prn: _true_orbit(prn, start) for prn in self.prns}
        self.group_delays_m = C_MPS * np.array([truth.tgd_s for truth in self.truths.values()])
        # The receivers share these, and are mostly read side by side.
        self.arc = lru_cache(maxsize=32)(self._arc)
        self.broadcast = lru_cache(maxsize=64)(self._broadcast)

    def ephemeris_numbers(self, elapsed_s: Floats) -> Ints:
        """The number of the ephemeris on the air: its toe in ephemeris periods from the start of GPS time."""
        within_week = ((self._start.tow_s + elapsed_s) // EPHEMERIS_PERIOD_S).astype(np.int64)
        return self._start.week * (WEEK_S // EPHEMERIS_PERIOD_S) + within_week + 1

    def _arc(self, number: int) -> OrbitArc:
        middle_s = (number + 0.5) * ARC_S
        states = [satellite_state(truth, middle_s + _NODES * ARC_S / 2) for truth in self.truths.values()]
        samples = np.concatenate([np.column_stack([place_m, C_MPS * clock_s]) for place_m, clock_s in states], axis=1)
        coefficients = np.linalg.solve(polynomial.polyvander(_NODES, len(_NODES) - 1), samples)
        return OrbitArc(middle_s, coefficients.reshape(len(_NODES), -1, 4))

    def _broadcast(self, prn: int, number: int) -> Ephemeris:
        """The truth, off by about a metre that lasts and half a metre that changes with every ephemeris."""
        toe = GpsTime(0, 0.0) + number * EPHEMERIS_PERIOD_S
        exact = restated(self.truths[prn], toe)
        error_m = 0.6 * generator(self._seed, "orbit", prn).standard_normal(5)
        error_m += 0.3 * generator(self._seed, "orbit", prn, number).standard_normal(5)
        along_m, across_m, tilt_m, radial_m, clock_m = error_m.tolist()
        iode = (number + 37 * prn) % 240
        stated = replace(
            exact,
            iode=iode,
            iodc=iode,
            m0_rad=_wrapped(exact.m0_rad + along_m / _AXIS_M),
            omega0_rad=_wrapped(exact.omega0_rad + across_m / _AXIS_M),
            i0_rad=exact.i0_rad + tilt_m / _AXIS_M,
            crc_m=exact.crc_m + radial_m / 2,
            af0_s=exact.af0_s + clock_m / C_MPS,
        )
        return lnav.from_counts(prn, lnav.to_counts(stated), toe)


def _true_orbit(prn: int, start: GpsTime) -> Ephemeris:
    """Elements that hold for the whole simulation, with toe at its start. They are the same for every seed."""
    plane, slot_deg = _SLOTS[GPS.prns.index(prn)]
    spread = generator(0, "elements", prn).uniform(-1, 1, 12).tolist()
    perigee_rad = math.pi * spread[0]
    nominal = Ephemeris(
        prn=prn,
        iode=0,
        iodc=0,
        health=0,
        ura_index=0,
        toe=_SLOTS_TIME,
        toc=_SLOTS_TIME,
        af0_s=0.0,
        af1_sps=0.0,
        af2_sps2=0.0,
        tgd_s=-6e-9 + 9e-9 * spread[1],
        sqrt_a=math.sqrt(_AXIS_M),
        eccentricity=0.008 + 0.006 * spread[2],
        m0_rad=math.radians(slot_deg) - perigee_rad,
        delta_n_radps=4.5e-9,
        omega0_rad=math.radians(60.0 * plane - 6.0),
        omega_dot_radps=-8e-9,
        perigee_rad=perigee_rad,
        i0_rad=math.radians(55.0 + 0.5 * spread[3]),
        i_dot_radps=0.0,
        cuc_rad=4e-6 * spread[4],
        cus_rad=7e-6 + 3e-6 * spread[5],
        cic_rad=1.5e-7 * spread[6],
        cis_rad=1.5e-7 * spread[7],
        crc_m=240.0 + 70.0 * spread[8],
        crs_m=80.0 * spread[9],
    )
    # Rates that would run out of range over the years count from the start.
    return replace(
        restated(nominal, start), af0_s=4e-4 * spread[10], af1_sps=8e-12 * spread[11], i_dot_radps=2e-10 * spread[6]
    )


def as_new_upload(ephemeris: Ephemeris) -> Ephemeris:
    """The same orbit as the first ephemeris of a new upload, which has its toe 16 s early."""
    iode = (ephemeris.iode + 120) % 240
    early = replace(restated(ephemeris, ephemeris.toe + -16.0), iode=iode, iodc=iode)
    return lnav.from_counts(early.prn, lnav.to_counts(early), early.toe)


def restated(orbit: Ephemeris, toe: GpsTime) -> Ephemeris:
    """The same orbit and clock about another reference time."""
    later_s = toe - orbit.toe
    motion_radps = math.sqrt(GM_M3PS2 / orbit.sqrt_a**6) + orbit.delta_n_radps
    turned_rad = EARTH_RATE_RADPS * WEEK_S * (toe.week - orbit.toe.week)  # The node is stated at the week's start.
    return replace(
        orbit,
        toe=toe,
        toc=toe,
        af0_s=orbit.af0_s + orbit.af1_sps * later_s,
        m0_rad=_wrapped(orbit.m0_rad + motion_radps * later_s),
        omega0_rad=_wrapped(orbit.omega0_rad + orbit.omega_dot_radps * later_s - turned_rad),
        i0_rad=orbit.i0_rad + orbit.i_dot_radps * later_s,
    )


def _wrapped(angle_rad: float) -> float:
    """The angle within half a turn of zero, and short of the one value that the message cannot hold."""
    return min(math.remainder(angle_rad, math.tau), math.pi * (1 - 2**-31))
