"""The station's protection levels over a period, if every satellite in view passes on every receiver."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jlim.exm.candidates import ProtectionLevels
from jlim.exm.error_model import ErrorModel
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.constants import SATELLITE_COUNT
from jlim.gnss.frames import Position, azimuth_elevation, direction_enu, enu_rotation
from jlim.gnss.time import GpsTime
from jlim.settings import Exm
from jlim_host.analysis.prediction.horizon import Horizon
from jlim_host.analysis.prediction.orbits import PredictedOrbits
from jlim_host.analysis.prediction.outages import Outage


@dataclass(frozen=True, kw_only=True)
class ForecastRequest:
    position_ecef_m: Position
    start: GpsTime
    duration_s: float
    step_s: float
    receivers: int
    mask_deg: float = Exm.mask_deg
    val_m: float = Exm.val_m
    errors: ErrorModel = field(default_factory=ErrorModel)
    horizon: Horizon | None = None
    outages: tuple[Outage, ...] = ()

    @property
    def end(self) -> GpsTime:
        return self.start + self.duration_s


class Window(NamedTuple):
    """From the first step that is not below the alert limit to the next that is."""

    start: GpsTime
    end: GpsTime
    worst_m: float
    fewest_satellites: int


@dataclass(frozen=True, eq=False)
class Forecast:
    question: ForecastRequest
    offsets_s: Floats  # each stands for the step that it begins
    az_deg: Floats  # [time, satellite]; NaN if unhealthy or not in the file
    el_deg: Floats
    used: Mask
    vpl_m: Floats
    vpl_1sv_m: Floats

    @property
    def edges_s(self) -> Floats:
        return np.append(self.offsets_s, self.question.duration_s)

    def share_below_limit(self, levels_m: Floats) -> float:
        return float(np.average(levels_m < self.question.val_m, weights=np.diff(self.edges_s)))

    def windows(self, levels_m: Floats) -> list[Window]:
        start, edges_s, counts = self.question.start, self.edges_s, self.used.sum(axis=1)
        changes = np.flatnonzero(np.diff(levels_m < self.question.val_m, prepend=True, append=True))
        return [
            Window(start + edges_s[i], start + edges_s[j], float(levels_m[i:j].max()), int(counts[i:j].min()))
            for i, j in changes.reshape(-1, 2)
        ]


def predict(orbits: PredictedOrbits, question: ForecastRequest) -> Forecast:
    offsets_s = question.step_s * np.arange(math.ceil(question.duration_s / question.step_s - 1e-9), dtype=np.float64)
    az_deg, el_deg = _sky(orbits, question, offsets_s)
    used = el_deg >= question.mask_deg
    if question.horizon:
        used &= el_deg >= question.horizon.elevation_deg(az_deg)
    for outage in question.outages:
        used[outage.touches(question.start, offsets_s, question.step_s), outage.prn - 1] = False
    levels_m = [_levels_m(question, az[on], el[on]) for az, el, on in zip(az_deg, el_deg, used, strict=True)]
    return Forecast(question, offsets_s, az_deg, el_deg, used, *np.array(levels_m).T)


def _sky(orbits: PredictedOrbits, question: ForecastRequest, offsets_s: Floats) -> tuple[Floats, Floats]:
    az_deg, el_deg = np.full((2, len(offsets_s), SATELLITE_COUNT), np.nan)
    to_enu = enu_rotation(question.position_ecef_m).T
    for prn in orbits.records:
        # The signal's flight would move an angle by under a thousandth of a degree.
        sight_m = orbits.positions_m(prn, question.start, offsets_s) - question.position_ecef_m
        az_deg[:, prn - 1], el_deg[:, prn - 1] = azimuth_elevation(sight_m @ to_enu)
    return az_deg, el_deg


def _levels_m(question: ForecastRequest, az_deg: Floats, el_deg: Floats) -> tuple[float, float]:
    if not len(el_deg):
        return math.inf, math.inf
    assessor = ProtectionLevels(direction_enu(az_deg, el_deg).T, question.errors.variances(el_deg))
    sets = assessor.common_sets(np.ones((question.receivers, len(el_deg)), dtype=bool), question.receivers)
    return (sets[0].vpl_m, sets[0].vpl_1sv_m) if sets else (math.inf, math.inf)
