"""The vertical protection level that an aircraft would compute from the broadcast. docs/methods.md has the formulae.

They are those of ICAO Annex 10, from memory. `jlim_air` has its own, and each is tested against the other. Every array
begins with an axis of cases, such as epochs or subsets of one epoch's satellites, since many cost little more than one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jlim.exm.aircraft_points import AircraftPoint, aircraft_points
from jlim.exm.corrections import Corrections
from jlim.exm.error_model import KMD_E, ErrorModel, k_ffmd, k_md
from jlim.exm.protection import MIN_SATELLITES, RIDGE, SINGULAR_M2
from jlim.formats.vdb.corrections import B_STEP_M, B_VALUE_SLOTS, MAX_DECORRELATION, SIGMA_STEP_M
from jlim.gnss.arrays import Floats, Ints, Mask
from jlim.gnss.signal_plan import AXES
from jlim.gnss.systems import GPS
from jlim.ranging.smoothing import TAU_S
from jlim.settings import Site

TERMS = ("h0", "h1", "ephemeris")  # no fault, one receiver wrong, and one orbit wrong

# The steps of the fields of Types 1 and 2.
_P_STEP = MAX_DECORRELATION / 255
_SIGMA_VIG_STEP_MM_PER_KM, _SCALE_HEIGHT_STEP_M, _MAX_DISTANCE_STEP_KM = 0.1, 100.0, 2.0
_SLACK = 1e-9  # of a step, so that a value which lies on one stays there

_SHELL_RATIO = 6378.1363 / (6378.1363 + 350.0)  # the Earth's radius over that of a thin ionosphere
_TROPOSPHERE_FLOOR = 0.002  # keeps the slant factor finite at the horizon
_UP = 2
_RIDGE = RIDGE * np.eye(AXES + 1)
# By the number of receivers behind a correction, which is never less than two.
_K_FFMD, _K_MD = (np.array([k(max(count, 2)) for count in range(B_VALUE_SLOTS + 1)]) for k in (k_ffmd, k_md))


class OnAir(NamedTuple):
    """What an aircraft hears and sees. Any array may have one case that stands for all."""

    satellites: Mask  # [case, satellite]: those that it uses. The others' values may be anything, even NaN
    direction_enu: Floats  # [case, east north up, satellite]
    sigma_m: Floats  # [case, satellite]: σ_pr_gnd
    decorrelation_m_per_m: Floats  # [case, satellite]: P
    channels: Mask  # [case, receiver, satellite]: those that went into the corrections
    b_m: Floats  # [case, receiver, satellite]

    @classmethod
    def of(cls, epochs: Sequence[tuple[Corrections, Floats]]) -> "OnAir":
        """A case for each epoch's corrections and `direction_enu`."""
        sets = [corrections for corrections, _ in epochs]
        # The sources seldom change from one epoch to the next.
        distinct = {id(each.sources): each.sources for each in sets}
        p = {key: [each.decorrelation_m_per_m if each else 0.0 for each in row] for key, row in distinct.items()}
        return cls(
            satellites=np.array([each.satellites for each in sets]),
            direction_enu=np.array([direction_enu for _, direction_enu in epochs]),
            sigma_m=np.array([each.sigma_m for each in sets]),
            decorrelation_m_per_m=np.array([p[id(each.sources)] for each in sets]),
            channels=np.array([each.used for each in sets]),
            b_m=np.array([each.b_m for each in sets]),
        ).quantised()

    def quantised(self) -> "OnAir":
        """As Type 1 rounds them."""
        return self._replace(
            sigma_m=np.ceil(self.sigma_m / SIGMA_STEP_M - _SLACK) * SIGMA_STEP_M,
            decorrelation_m_per_m=np.ceil(self.decorrelation_m_per_m / _P_STEP - _SLACK) * _P_STEP,
            b_m=np.floor(self.b_m / B_STEP_M + 0.5) * B_STEP_M,
        )


class AircraftLevels(NamedTuple):
    """The bounds, by [case, point]. They are infinite where the aircraft gets no guidance."""

    terms_m: Floats  # [term, case, point], in the order of TERMS
    receiver: Ints  # whose fault gives the H1 term
    satellite: Ints  # whose orbit gives the ephemeris term

    @property
    def vpl_m(self) -> Floats:
        vpl_m: Floats = np.maximum.reduce(self.terms_m)
        return vpl_m

    @property
    def ruling(self) -> Ints:
        """The place in TERMS of the largest."""
        ruling: Ints = self.terms_m.argmax(axis=0)
        return ruling


class AircraftModel:
    """An aircraft at each of a site's points, which uses every satellite that Type 1 corrects. It has no state."""

    def __init__(self, site: Site) -> None:
        self.points = points = aircraft_points(site)
        self.speed_mps = site.exm.aircraft_speed_mps
        self.val_m = np.array([each.val_m for each in points])
        self.carried = np.array([each.system == GPS for each in site.plan.satellites])  # by Type 1
        max_distance_km = site.model.max_distance_km // _MAX_DISTANCE_STEP_KM * _MAX_DISTANCE_STEP_KM
        self.in_range = np.array([each.distance_m <= 1000 * max_distance_km for each in points])
        self._errors = ErrorModel.of(site)
        self._distance_m = np.array([each.distance_m for each in points])
        self._troposphere_m2 = np.square([[_zenith_troposphere_sigma_m(site, each)] for each in points])
        self._ionosphere_m2 = np.square([[_vertical_ionosphere_sigma_m(site, each)] for each in points])
        self._slope = np.array([[each.slope] for each in points])
        self._ahead_enu = np.array([each.ahead_enu or (0.0, 0.0, 0.0) for each in points])
        self._any_heading = points[-1].ahead_enu is None  # only the last point can be a stated distance

    def levels(self, on_air: OnAir) -> AircraftLevels:
        used = on_air.satellites & self.carried
        direction_enu = np.fmax(on_air.direction_enu, -1.0)  # as `design_rows` does for a satellite that has none
        ground_m2 = np.where(used, np.square(on_air.sigma_m), 0.0)
        variance_m2 = ground_m2[:, None] + self._airborne_m2(direction_enu[:, _UP])
        projection, solved = self._projection(direction_enu, used[:, None] / variance_m2)
        squared = np.square(projection)
        fault_free_m2 = np.add.reduce(squared * variance_m2, axis=-1)
        sigma_m = np.sqrt(fault_free_m2)

        channels = on_air.channels & used[:, None]
        counts = np.add.reduce(channels, axis=1)
        # Where satellites differ in their number of receivers, each K takes its largest value.
        most, fewest = np.maximum.reduce(counts, axis=1), np.minimum.reduce(np.where(used, counts, B_VALUE_SLOTS), 1)
        more_m2 = channels * (ground_m2 / np.maximum(counts - 1, 1))[:, None]
        faulted_m = np.sqrt(fault_free_m2[..., None] + squared @ more_m2.swapaxes(1, 2))
        b_m = np.where(channels, on_air.b_m, 0.0)
        h1_m = np.abs(projection @ b_m.swapaxes(1, 2)) + _K_MD[fewest, None, None] * faulted_m
        orbit = np.abs(projection) * np.where(used, on_air.decorrelation_m_per_m, 0.0)[:, None]
        terms_m = (
            _K_FFMD[most, None] * sigma_m,
            np.maximum.reduce(h1_m, axis=-1),
            np.maximum.reduce(orbit, axis=-1) * self._distance_m + KMD_E * sigma_m,
        )
        guided = solved & self.in_range & (np.add.reduce(used, axis=1, keepdims=True) >= MIN_SATELLITES)
        return AircraftLevels(np.where(guided, terms_m, math.inf), h1_m.argmax(axis=-1), orbit.argmax(axis=-1))

    def _airborne_m2(self, sin_el: Floats) -> Floats:
        """[case, point, satellite]: all of the variance but the ground's. The sky is taken to be the station's."""
        sin_el = np.minimum(np.maximum(sin_el, 0.0), 1.0)[:, None]
        air_m2 = self._errors.air_m2(np.degrees(np.arcsin(sin_el)))
        sin2 = np.square(sin_el)
        troposphere_m2 = self._troposphere_m2 / (_TROPOSPHERE_FLOOR + sin2)
        total_m2: Floats = (
            air_m2 + troposphere_m2 + self._ionosphere_m2 / (1 - _SHELL_RATIO**2 + _SHELL_RATIO**2 * sin2)
        )
        return total_m2

    def _projection(self, direction_enu: Floats, weights: Floats) -> tuple[Floats, Mask]:
        """[case, point, satellite]: how a range's error moves the height over the glide path; and where that holds."""
        rows = np.ones((len(direction_enu), 1, AXES + 1, direction_enu.shape[-1]))
        rows[:, 0, :AXES] = direction_enu
        weighted = rows * weights[:, :, None]
        covariance = np.linalg.inv(weighted @ rows.swapaxes(2, 3) + _RIDGE)
        axis = np.empty((*weights.shape[:2], AXES))
        axis[:] = self._ahead_enu
        if self._any_heading:
            worst = np.arctan2(covariance[:, -1, _UP, 0], covariance[:, -1, _UP, 1])
            axis[:, -1, 0], axis[:, -1, 1] = np.sin(worst), np.cos(worst)
        axis *= self._slope
        axis[..., _UP] += 1.0
        projection = axis[:, :, None] @ covariance[:, :, :AXES] @ weighted
        return projection[:, :, 0], np.maximum.reduce(np.abs(covariance), axis=(2, 3)) < SINGULAR_M2


def _zenith_troposphere_sigma_m(site: Site, point: AircraftPoint) -> float:
    """Of the layer between the station's height and the aircraft's."""
    scale_height_m = math.floor(site.model.scale_height_m / _SCALE_HEIGHT_STEP_M + 0.5) * _SCALE_HEIGHT_STEP_M
    layer_m = scale_height_m * (1 - math.exp(-point.height_m / scale_height_m))
    return math.ceil(site.model.refractivity_sigma) * 1e-6 * layer_m


def _vertical_ionosphere_sigma_m(site: Site, point: AircraftPoint) -> float:
    """A single-frequency filter remembers the ionosphere of where the aircraft was, and the others do not."""
    remembered_m = 2 * TAU_S * site.exm.aircraft_speed_mps
    reach_m = {"l1": point.distance_m + remembered_m, "divergence_free": point.distance_m, "ionosphere_free": 0.0}
    steps = math.ceil(site.model.sigma_vig_mm_per_km / _SIGMA_VIG_STEP_MM_PER_KM - _SLACK)
    return steps * _SIGMA_VIG_STEP_MM_PER_KM * 1e-6 * reach_m[site.smoothing.mode]
