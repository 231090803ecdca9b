"""The aircraft turns broadcast blocks and its own receiver's messages into corrected positions."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from jlim.errors import InputError
from jlim.gnss.arrays import Floats
from jlim.gnss.constants import C_MPS, EARTH_RATE_RADPS
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.frames import Position
from jlim.gnss.observation import Message, Observation
from jlim.gnss.systems import GPS
from jlim.gnss.time import GpsTime
from jlim_air import bounds, hatch
from jlim_air.fix import Fix
from jlim_air.orbits import Orbits
from jlim_air.radio import (
    CORRECTION_TIMEOUT_S,
    LARGEST_P,
    MAX_EARLY_S,
    Ground,
    HeardCorrection,
    HeardCorrections,
    Radio,
)

MODES = {
    "l1": (hatch.SINGLE_FREQUENCY,),
    "divergence_free": (hatch.DIVERGENCE_FREE,),
    "ionosphere_free": (hatch.IONOSPHERE_FREE_P, hatch.IONOSPHERE_FREE_C),
}
NO_EPHEMERIS = "fewer than four satellites with the ephemeris that the broadcast names"

# These are Category I's alert limits at the decision height (ICAO Annex 10, from memory).
_DEFAULT_VAL_M, _DEFAULT_LAL_M = 10.0, 40.0
# Until two fixes give a speed, one faster than any approach is assumed, so that the ionosphere's bound errs high.
_UNKNOWN_SPEED_MPS = 150.0
# A fix this recent still gives a speed, even from data at 30 s.
_RECENT_S = 35.0
# A step this short leaves the troposphere's correction good to 2 cm at the horizon.
_SETTLED_M = 5.0
# Ranges that have not settled after this many steps are taken to fit no position.
_MOST_STEPS = 8
# Beyond this variance, the geometry is singular but for rounding.
_LOOSEST_M2 = 1e10


class _NoFix(Exception):
    """An observation gives no position, for the reason that the text states."""


class _Range(NamedTuple):
    """One satellite's position and corrected pseudorange."""

    satellite_m: Position
    corrected_m: float  # without the troposphere's correction, which depends on the position
    decorrelation: float
    correction: HeardCorrection


class _LinearModel(NamedTuple):
    """The satellites above the mask, as seen from one trial position. Each array has a row for each of them."""

    prns: list[int]
    geometry: Floats  # [satellite, x y z clock]
    residual_m: Floats
    variance_m2: Floats  # of every error together
    ground_m2: Floats  # the ground's part of that
    decorrelation: Floats  # P, in m/m
    b_m: Floats  # [satellite, receiver]
    contributes: Floats  # [satellite, receiver]: 1 where the receiver went into the correction


class Aircraft:
    """Finds corrected positions and their protection levels.

    Give `hear` the blocks that came up to each observation, then give `feed` the observation.
    """

    def __init__(self, *, mask_deg: float = 5.0, mode: str = "l1", approach: int | None = None) -> None:
        if mode not in MODES:
            raise InputError(f"the mode is {mode!r}; give one of {', '.join(MODES)}")
        if not 0 <= mask_deg < 90:
            raise InputError(f"the mask is {mask_deg:g}°; give 0 or more, and less than 90")
        self.no_fix = Counter[str]()  # observations, by the reason that they gave none
        self._sin_mask = math.sin(math.radians(mask_deg))
        self._mode = mode
        self._selector = approach
        self._radio = Radio(MODES[mode], approach)
        self._filters = {kind: hatch.Hatch(kind) for kind in MODES[mode]}
        self._orbits = Orbits()
        self._last: Fix | None = None
        self._velocity_mps = [0.0, 0.0, 0.0]

    @property
    def damaged_blocks(self) -> int:
        return self._radio.damaged_blocks

    def hear(self, block: bytes, time: GpsTime) -> None:
        """Takes one block, and the time when it was heard. A damaged one is counted and ignored."""
        self._radio.hear(block, time)

    def feed(self, message: Message) -> Fix | None:
        """Takes one message from the aircraft's receiver. Returns a fix for an observation that has a solution."""
        if isinstance(message, Ephemeris) and message.system == GPS:  # Type 1 corrects no other system.
            self._orbits.add(message)
        if not isinstance(message, Observation):
            return None
        smoothed_m = {kind: each.update(message) for kind, each in self._filters.items()}
        try:
            ground, corrections = self._broadcast(message.time)
            ranges = self._ranges(message.time, corrections, smoothed_m[corrections.measurement_type])
            self._last = self._solve(message.time, ground, ranges)
        except _NoFix as reason:
            self.no_fix[str(reason)] += 1
            return None
        return self._last

    def _broadcast(self, time: GpsTime) -> tuple[Ground, HeardCorrections]:
        radio = self._radio
        if radio.corrections is None:
            others = [mode for mode, kinds in MODES.items() if radio.other_types.intersection(kinds)]
            raise _NoFix(f"the corrections are for the mode {others[0]}" if others else "no corrections heard yet")
        if not -MAX_EARLY_S <= time - radio.corrections.time <= CORRECTION_TIMEOUT_S + 1e-6:
            raise _NoFix(f"no corrections from the last {CORRECTION_TIMEOUT_S} s")
        if len(radio.corrections.rows) < 4:
            raise _NoFix("the station corrects fewer than four satellites")
        if radio.ground is None:
            raise _NoFix("no station data (Type 2) heard yet")
        if not radio.ground.healthy:
            raise _NoFix("the station says that it is unhealthy")
        if self._selector is not None and radio.approach is None:
            raise _NoFix(f"approach {self._selector} not heard")
        return radio.ground, radio.corrections

    def _ranges(self, time: GpsTime, corrections: HeardCorrections, smoothed_m: dict[int, float]) -> list[_Range]:
        rows = [row for row in corrections.rows if row.prn in smoothed_m]
        if len(rows) < 4:
            raise _NoFix(f"fewer than four corrected satellites tracked for {hatch.AIRBORNE_TAU_S:g} s")
        age_s, ranges = time - corrections.time, []
        for row in rows:
            lead, range_m = self._radio.leads.get(row.prn), smoothed_m[row.prn]
            crc_bytes, p = (lead.crc_bytes, lead.decorrelation) if lead and lead.iod == row.iod else (None, LARGEST_P)
            if state_m := self._orbits.state_m(row.prn, row.iod, crc_bytes, time, range_m):
                x, y, z, clock_m = state_m
                ranges.append(_Range((x, y, z), range_m + row.prc_m + row.rrc_mps * age_s + clock_m, p, row))
        if len(ranges) < 4:
            raise _NoFix(NO_EPHEMERIS)
        return ranges

    def _solve(self, time: GpsTime, ground: Ground, ranges: list[_Range]) -> Fix:
        last = self._last if self._last and 0 < time - self._last.time <= _RECENT_S else None
        position_m, speed_mps = np.array(ground.ecef_m), _UNKNOWN_SPEED_MPS
        if last:
            position_m = np.array(last.ecef_m) + np.array(self._velocity_mps) * (time - last.time)
        for _ in range(_MOST_STEPS):
            if last:
                east_m, north_m, _ = (ground.to_enu @ (position_m - last.ecef_m)).tolist()
                speed_mps = math.hypot(east_m, north_m) / (time - last.time)
            model = self._linearise(ground, ranges, position_m, speed_mps)
            covariance, estimator = _least_squares(model.geometry, model.variance_m2)
            step_m = estimator @ model.residual_m
            position_m = position_m + step_m[:3]
            x_m, y_m, z_m, clock_m = step_m.tolist()
            if math.hypot(x_m, y_m, z_m) < _SETTLED_M:
                break
        else:
            raise _NoFix("the ranges fit no position")
        ecef_m = _triple(position_m)
        distance_m = math.dist(ecef_m, ground.ecef_m)
        if distance_m > ground.max_distance_m:
            raise _NoFix("beyond the station's maximum use distance")
        self._velocity_mps = ((position_m - last.ecef_m) / (time - last.time)).tolist() if last else [0.0, 0.0, 0.0]

        axes, val_m, lal_m = self._radio.approach or (
            bounds.worst_axes(ground.to_enu @ covariance[:3, :3] @ ground.to_enu.T) @ ground.to_enu,
            _DEFAULT_VAL_M,
            _DEFAULT_LAL_M,
        )
        vertical, lateral = bounds.protection_levels(
            projection=axes @ estimator[:3],
            variance_m2=model.variance_m2,
            ground_m2=model.ground_m2,
            orbit_error_m=model.decorrelation * distance_m,
            b_m=model.b_m,
            contributes=model.contributes,
            kmd_e=ground.kmd_e,
        )
        vertical_axis, lateral_axis = map(tuple, axes.tolist())
        return Fix(
            time=time,
            clock_s=clock_m / C_MPS,
            ecef_m=ecef_m,
            vertical=vertical,
            lateral=lateral,
            val_m=val_m,
            lal_m=lal_m,
            satellites=tuple(sorted(model.prns)),
            distance_m=distance_m,
            vertical_axis=vertical_axis,
            lateral_axis=lateral_axis,
        )

    def _linearise(self, ground: Ground, ranges: list[_Range], position_m: Floats, speed_mps: float) -> _LinearModel:
        """Works in plain floats and makes one array at the end, which is quicker for so few satellites."""
        x, y, z = position_m.tolist()
        east_m, north_m, up_m = (ground.to_enu @ (position_m - ground.ecef_m)).tolist()
        from_centre_m = east_m, north_m, up_m + bounds.EARTH_RADIUS_M
        radius_m = math.hypot(*from_centre_m)
        up_x, up_y, up_z = (from_centre_m @ ground.to_enu / radius_m).tolist()
        layer_m = _troposphere_layer_m(radius_m - bounds.EARTH_RADIUS_M, ground.scale_height_m)

        reach_m, air_gain = math.hypot(east_m, north_m, up_m), 1.0
        if self._mode == "l1":
            reach_m += 2 * hatch.AIRBORNE_TAU_S * speed_mps  # The filter remembers the ionosphere of earlier places.
        elif self._mode == "ionosphere_free":
            reach_m, air_gain = 0.0, hatch.AIRBORNE_IONOSPHERE_FREE_GAIN**2
        ionosphere_m2, troposphere_m2 = (ground.sigma_vig * reach_m) ** 2, (ground.refractivity_sigma * layer_m) ** 2

        used: list[int] = []
        table: list[float] = []
        for (sx, sy, sz), corrected_m, decorrelation, row in ranges:
            range_m = math.hypot(x - sx, y - sy, z - sz)
            gx, gy, gz = (x - sx) / range_m, (y - sy) / range_m, (z - sz) / range_m
            sin_el = min(-(gx * up_x + gy * up_y + gz * up_z), 1.0)
            if not sin_el >= self._sin_mask:
                continue
            range_m += EARTH_RATE_RADPS / C_MPS * (sx * y - sy * x)  # The Earth turns during the signal's flight.
            slant2, ground_m2 = 1 / (0.002 + sin_el**2), row.sigma_m**2
            residual_m = corrected_m + ground.refractivity * layer_m * math.sqrt(slant2) - range_m
            variance_m2 = ground_m2 + air_gain * bounds.airborne_variance_m2(math.degrees(math.asin(sin_el)))
            variance_m2 += troposphere_m2 * slant2 + ionosphere_m2 * bounds.obliquity_squared(sin_el)
            used.append(row.prn)
            table += gx, gy, gz, 1.0, residual_m, variance_m2, ground_m2, decorrelation, *row.b_m, *row.contributes
        if len(used) < 4:
            raise _NoFix("fewer than four usable satellites above the mask")
        rows = np.fromiter(table, np.float64, len(table)).reshape(len(used), -1)
        geometry, b_m, contributes = rows[:, :4], rows[:, 8:12], rows[:, 12:]
        residuals_m, variances_m2, grounds_m2, decorrelations = rows[:, 4], rows[:, 5], rows[:, 6], rows[:, 7]
        return _LinearModel(used, geometry, residuals_m, variances_m2, grounds_m2, decorrelations, b_m, contributes)


def _troposphere_layer_m(height_m: float, scale_height_m: float) -> float:
    """The zenith delay between the station's height and the aircraft's, for each unit of refractivity.

    The model is ICAO Annex 10's, checked against excerpts. The exponent is capped, since a first step can be wild.
    """
    if not scale_height_m:
        return 0.0
    return 1e-6 * scale_height_m * (1 - math.exp(min(-height_m / scale_height_m, 1.0)))


def _least_squares(geometry: Floats, variance_m2: Floats) -> tuple[Floats, Floats]:
    """The solution's covariance, and the matrix that turns residuals into it."""
    weighted = geometry.T / variance_m2
    try:
        covariance = np.asarray(np.linalg.inv(weighted @ geometry), dtype=np.float64)
    except np.linalg.LinAlgError:
        covariance = np.zeros((4, 4))
    if not all(0 < each < _LOOSEST_M2 for each in covariance.diagonal().tolist()):
        raise _NoFix("the satellites' geometry fixes no position")
    return covariance, covariance @ weighted


def _triple(vector: Floats) -> Position:
    x, y, z = vector.tolist()
    return x, y, z
