"""The geometry cache: each orbit, as this site sees it, turned into polynomials when its ephemeris arrives."""

import math
from bisect import bisect
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.constants import C_MPS
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.frames import enu_rotation
from jlim.gnss.orbit import line_of_sight, satellite_state
from jlim.gnss.signal_plan import AXES, GPS_ONLY, SignalPlan
from jlim.gnss.time import WEEK_S, GpsTime

_SEGMENT_S = 900  # divides the week, so all satellites share one grid
_HALF_S = _SEGMENT_S / 2
_BEFORE, _AFTER = 9, 12  # segments around toe; they cover the fit interval, with room to predict a setting
_TERMS = 8  # enough to follow a range to 1 mm
_POWERS = np.arange(_TERMS)
_NODES = -np.cos(np.pi * (_POWERS + 0.5) / _TERMS)  # Chebyshev's nodes spread the error evenly
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True))
_SLOPE = np.diag(_POWERS[1:] / _HALF_S, k=-1)
# Turns the powers of time into the bases for the value, its rate and half its acceleration.
_TAYLOR = np.stack([np.eye(_TERMS), _SLOPE, _SLOPE @ _SLOPE / 2])


class Sky(NamedTuple):
    """One epoch's geometry. NaN for satellites with no ephemeris."""

    direction_enu: Floats  # [east north up, satellite], from the middle of the site
    el_deg: Floats
    computed_range_m: Floats  # [receiver, satellite]: the distance, less the satellite's clock


class MaskCrossing(NamedTuple):
    """When a satellite next rises above the elevation mask, or sets below it."""

    in_s: float
    rising: bool


class _Orbit(NamedTuple):
    """One ephemeris as polynomials, with its crossings of the mask."""

    first_segment: int
    coefficients: Floats  # [segment, term, antennas then east north up]
    crossings_s: list[float]  # of the mask, from the start of the first segment
    starts_above: bool


class GeometryCache:
    """Gives each epoch's sky by one matrix product. It holds nothing that its ephemerides could not give again."""

    def __init__(self, antennas_ecef_m: Floats, mask_deg: float, plan: SignalPlan = GPS_ONLY) -> None:
        self.width = plan.width
        self._antennas_m = antennas_ecef_m
        self._rotation = enu_rotation(antennas_ecef_m.mean(axis=0))
        self._sin_mask = math.sin(math.radians(mask_deg))
        self._orbits: dict[int, _Orbit] = {}
        self._segment: int | None = None
        self._table = np.full((_TERMS, len(antennas_ecef_m) + AXES, self.width), np.nan)

    def replace(self, satellite: int, ephemeris: Ephemeris | None) -> None:
        """Forgets what was cached for this column, and precomputes the new ephemeris if there is one."""
        self._orbits.pop(satellite, None)
        if ephemeris is not None:
            self._orbits[satellite] = self._fit(ephemeris)
        self._segment = None

    def sky(self, time: GpsTime, sent_s: Floats) -> Sky:
        """`sent_s` is each signal's transmit time on its satellite's clock (tag − pseudorange/c), less `time`."""
        segment, into_s = _locate(time)
        if segment != self._segment:
            self._load(segment)
        basis = _TAYLOR @ (into_s / _HALF_S - 1) ** _POWERS
        value, rate, curve = (basis @ self._table.reshape(_TERMS, -1)).reshape(3, -1, self.width)
        range_m = value[:-AXES] + sent_s * (rate[:-AXES] + sent_s * curve[:-AXES])
        direction_enu, up = value[-AXES:], value[-1]
        return Sky(direction_enu, np.degrees(np.arcsin(np.minimum(up, 1.0))), range_m)

    def next_crossings(self, satellites: Iterable[int], time: GpsTime) -> dict[int, MaskCrossing]:
        """For those of these satellites that will soon cross the mask."""
        (segment, into_s), crossings = _locate(time), {}
        for satellite in satellites:
            if orbit := self._orbits.get(satellite):
                now_s = (segment - orbit.first_segment) * _SEGMENT_S + into_s
                if (passed := bisect(orbit.crossings_s, now_s)) < len(orbit.crossings_s):
                    rising = orbit.starts_above == bool(passed % 2)
                    crossings[satellite] = MaskCrossing(orbit.crossings_s[passed] - now_s, rising)
        return crossings

    def _load(self, segment: int) -> None:
        self._segment = segment
        self._table.fill(np.nan)
        for satellite, orbit in self._orbits.items():
            if 0 <= segment - orbit.first_segment < len(orbit.coefficients):
                self._table[:, :, satellite] = orbit.coefficients[segment - orbit.first_segment]

    def _fit(self, ephemeris: Ephemeris) -> _Orbit:
        toe_segment, toe_into_s = _locate(ephemeris.toe)
        nodes_s = np.arange(_BEFORE + _AFTER)[:, None] * _SEGMENT_S + (_NODES + 1) * _HALF_S
        since_toe_s = nodes_s - _BEFORE * _SEGMENT_S - toe_into_s
        _, clock_s = satellite_state(ephemeris, since_toe_s)
        position_m, clock_s = satellite_state(ephemeris, since_toe_s - clock_s)
        sight_m = line_of_sight(position_m[:, :, None], self._antennas_m)
        range_m = np.linalg.norm(sight_m, axis=-1) - C_MPS * clock_s[:, :, None]
        enu = sight_m.mean(axis=2) @ self._rotation.T
        enu /= np.linalg.norm(enu, axis=-1, keepdims=True)

        _, _, up = np.moveaxis(enu, -1, 0)
        height, times_s = up.ravel() - self._sin_mask, nodes_s.ravel()
        at = np.flatnonzero((height[:-1] > 0) != (height[1:] > 0))
        crossings_s = times_s[at] + (times_s[at + 1] - times_s[at]) * height[at] / (height[at] - height[at + 1])
        coefficients = _FIT @ np.concatenate([range_m, enu], axis=-1)
        return _Orbit(toe_segment - _BEFORE, coefficients, crossings_s.tolist(), bool(height[0] > 0))


def _locate(time: GpsTime) -> tuple[int, float]:
    segment, into_s = divmod(time.tow_s, _SEGMENT_S)
    return time.week * (WEEK_S // _SEGMENT_S) + int(segment), into_s
