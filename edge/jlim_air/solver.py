"""Weighted least squares on corrected ranges, with the aircraft's error model."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.constants import C_MPS, EARTH_RATE_RADPS
from jlim.gnss.frames import Position
from jlim_air import bounds, hatch
from jlim_air.heard import Ground, HeardCorrection
from jlim_air.reasons import NoFix

# A step this short leaves the troposphere's correction good to 2 cm at the horizon.
_SETTLED_M = 5.0
# Ranges that have not settled after this many steps are taken to fit no position.
_MOST_STEPS = 8
# Beyond this variance, the geometry is singular but for rounding.
_LOOSEST_M2 = 1e10
# Until two fixes give a speed, one faster than any approach is assumed, so that the ionosphere's bound errs high.
_UNKNOWN_SPEED_MPS = 150.0


class Range(NamedTuple):
    """One satellite's position and corrected pseudorange."""

    satellite_m: Position
    corrected_m: float  # without the troposphere's correction, which depends on the position
    decorrelation: float
    correction: HeardCorrection
    age_s: float  # of its filter


class Start(NamedTuple):
    """What is known before the ranges are. A speed that is not given comes from the last position, if there is one."""

    position_m: Floats
    speed_mps: float | None = None
    last_m: Position | None = None
    since_last_s: float = math.inf


class LinearModel(NamedTuple):
    """The satellites above the mask, as seen from one trial position. Each array has a row for each of them."""

    prns: list[int]
    geometry: Floats  # [satellite, x y z clock]
    residual_m: Floats
    variance_m2: Floats  # of every error together
    ground_m2: Floats  # the ground's part of that
    decorrelation: Floats  # P, in m/m
    el_deg: Floats
    age_s: Floats
    b_m: Floats  # [satellite, receiver]
    contributes: Floats  # [satellite, receiver]: 1 where the receiver went into the correction


class Solved(NamedTuple):
    """A position, and the last step that led to it."""

    ecef_m: Position
    clock_m: float
    speed_mps: float  # over the ground
    model: LinearModel
    covariance: Floats
    estimator: Floats  # turns the model's residuals into that step


class Solver:
    """It has no state."""

    def __init__(self, mask_deg: float, measurement_type: int, ground: Ground) -> None:
        self._sin_mask = math.sin(math.radians(mask_deg))
        self._type = measurement_type
        self._ground = ground

    def solve(self, ranges: Sequence[Range], start: Start) -> Solved:
        """Raises NoFix."""
        position_m, speed_mps = start.position_m, _UNKNOWN_SPEED_MPS if start.speed_mps is None else start.speed_mps
        for _ in range(_MOST_STEPS):
            if start.last_m and start.speed_mps is None:
                east_m, north_m, _ = (self._ground.to_enu @ (position_m - start.last_m)).tolist()
                speed_mps = math.hypot(east_m, north_m) / start.since_last_s
            model = self._linearise(ranges, position_m, speed_mps)
            covariance, estimator = _least_squares(model.geometry, model.variance_m2)
            step_m = estimator @ model.residual_m
            position_m = position_m + step_m[:3]
            x_m, y_m, z_m, clock_m = step_m.tolist()
            if math.hypot(x_m, y_m, z_m) < _SETTLED_M:
                x, y, z = position_m.tolist()
                return Solved((x, y, z), clock_m, speed_mps, model, covariance, estimator)
        raise NoFix("no_solution", "the ranges fit no position")

    def _linearise(self, ranges: Sequence[Range], position_m: Floats, speed_mps: float) -> LinearModel:
        """Works in plain floats and makes one array at the end, which is quicker for so few satellites."""
        ground, (x, y, z) = self._ground, position_m.tolist()
        east_m, north_m, up_m = (ground.to_enu @ (position_m - ground.ecef_m)).tolist()
        from_centre_m = east_m, north_m, up_m + bounds.EARTH_RADIUS_M
        radius_m = math.hypot(*from_centre_m)
        up_x, up_y, up_z = (from_centre_m @ ground.to_enu / radius_m).tolist()
        layer_m = _troposphere_layer_m(radius_m - bounds.EARTH_RADIUS_M, ground.scale_height_m)

        reach_m = bounds.ionosphere_reach_m(self._type, math.hypot(east_m, north_m, up_m), hatch.TAU_S * speed_mps)
        air_gain = hatch.noise_gain(self._type) ** 2
        ionosphere_m2, troposphere_m2 = (ground.sigma_vig * reach_m) ** 2, (ground.refractivity_sigma * layer_m) ** 2

        used: list[int] = []
        table: list[float] = []
        for (sx, sy, sz), corrected_m, decorrelation, row, age_s in ranges:
            range_m = math.hypot(x - sx, y - sy, z - sz)
            gx, gy, gz = (x - sx) / range_m, (y - sy) / range_m, (z - sz) / range_m
            sin_el = min(-(gx * up_x + gy * up_y + gz * up_z), 1.0)
            if not sin_el >= self._sin_mask:
                continue
            range_m += EARTH_RATE_RADPS / C_MPS * (sx * y - sy * x)  # The Earth turns during the signal's flight.
            slant2, ground_m2, el_deg = 1 / (0.002 + sin_el**2), row.sigma_m**2, math.degrees(math.asin(sin_el))
            residual_m = corrected_m + ground.refractivity * layer_m * math.sqrt(slant2) - range_m
            air_m2 = air_gain * bounds.airborne_variance_m2(el_deg)
            if age_s < hatch.CONVERGED_S:
                air_m2 = bounds.converging_variance_m2(air_m2, age_s, self._type)
            variance_m2 = ground_m2 + air_m2 + troposphere_m2 * slant2
            variance_m2 += ionosphere_m2 * bounds.obliquity_squared(sin_el)
            used.append(row.prn)
            table += gx, gy, gz, 1.0, residual_m, variance_m2, ground_m2, decorrelation, el_deg, age_s
            table += *row.b_m, *row.contributes
        if len(used) < 4:
            raise NoFix("too_few_satellites", "fewer than four usable satellites above the mask")
        rows = np.fromiter(table, np.float64, len(table)).reshape(len(used), -1)
        residuals_m, variances_m2, grounds_m2, decorrelations, els_deg, ages_s = rows[:, 4:10].T
        scalars = residuals_m, variances_m2, grounds_m2, decorrelations, els_deg, ages_s
        return LinearModel(used, rows[:, :4], *scalars, b_m=rows[:, 10:14], contributes=rows[:, 14:])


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
        raise NoFix("no_solution", "the satellites' geometry fixes no position")
    return covariance, covariance @ weighted
