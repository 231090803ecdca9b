"""The station's protection levels over a period, if every satellite in view passes on every receiver."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jlim.exm.aircraft_levels import AircraftLevels, AircraftModel, OnAir
from jlim.exm.candidates import ProtectionLevels
from jlim.exm.error_model import ErrorModel
from jlim.formats.vdb.corrections import MAX_SIGMA_M
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.frames import Position, azimuth_elevation, direction_enu, enu_rotation
from jlim.gnss.signal_plan import GPS_ONLY, SignalPlan
from jlim.gnss.time import GpsTime
from jlim.settings import Exm, Receiver, Site
from jlim_host.analysis.aircraft_summary import BATCH, AircraftSeries
from jlim_host.analysis.prediction.horizon import Horizon
from jlim_host.analysis.prediction.orbits import PredictedOrbits
from jlim_host.analysis.prediction.outages import Outage

ALMANAC_P = 3e-4  # about what the station broadcasts for an ephemeris that it has checked against an almanac


@dataclass(frozen=True, kw_only=True)
class ForecastRequest:
    """The place, period and station for which availability is to be predicted."""

    position_ecef_m: Position
    start: GpsTime
    duration_s: float
    step_s: float
    receivers: int
    aircraft: AircraftModel | None = None  # by default, that of a site with no approach
    decorrelation_m_per_m: float = ALMANAC_P  # every satellite's P
    mask_deg: float = Exm.mask_deg
    val_m: float = Exm.val_m
    errors: ErrorModel = field(default_factory=ErrorModel)
    horizon: Horizon | None = None
    outages: tuple[Outage, ...] = ()
    plan: SignalPlan = GPS_ONLY

    @property
    def end(self) -> GpsTime:
        return self.start + self.duration_s


class Window(NamedTuple):
    """A spell from the first step that is not below the alert limit to the next that is."""

    start: GpsTime
    end: GpsTime
    worst_m: float
    fewest_satellites: int


@dataclass(frozen=True, eq=False)
class Forecast:
    """The sky and the protection levels at each step of a request."""

    request: ForecastRequest
    offsets_s: Floats  # each stands for the step that it begins
    az_deg: Floats  # [time, column of the plan]; NaN if unhealthy or not in the file
    el_deg: Floats
    used: Mask
    vpl_m: Floats
    vpl_1sv_m: Floats
    aircraft: AircraftSeries

    @property
    def edges_s(self) -> Floats:
        return np.append(self.offsets_s, self.request.duration_s)

    def share_below_limit(self, levels_m: Floats) -> float:
        return float(np.average(levels_m < self.request.val_m, weights=np.diff(self.edges_s)))

    def aircraft_records(self) -> list[dict[str, Any]]:
        return self.aircraft.records(weights=np.diff(self.edges_s))

    def windows(self, levels_m: Floats, val_m: float | None = None) -> list[Window]:
        """The limit is the station's, unless `val_m` gives another."""
        start, edges_s, counts = self.request.start, self.edges_s, self.used.sum(axis=1)
        changes = np.flatnonzero(np.diff(levels_m < (val_m or self.request.val_m), prepend=True, append=True))
        return [
            Window(start + edges_s[i], start + edges_s[j], float(levels_m[i:j].max()), int(counts[i:j].min()))
            for i, j in changes.reshape(-1, 2)
        ]


def predict(orbits: PredictedOrbits, request: ForecastRequest) -> Forecast:
    offsets_s = request.step_s * np.arange(math.ceil(request.duration_s / request.step_s - 1e-9), dtype=np.float64)
    az_deg, el_deg = _sky(orbits, request, offsets_s)
    used = el_deg >= request.mask_deg
    if request.horizon:
        used &= el_deg >= request.horizon.elevation_deg(az_deg)
    for outage in request.outages:
        if (column := request.plan.column(outage.satellite)) is not None:
            used[outage.touches(request.start, offsets_s, request.step_s), column] = False
    levels_m = [_levels_m(request, az, el, on) for az, el, on in zip(az_deg, el_deg, used, strict=True)]
    vpl_m, vpl_1sv_m = np.array(levels_m).T
    batches = [slice(first, first + BATCH) for first in range(0, len(used), BATCH)]
    model = request.aircraft or AircraftModel(bare_site(request.position_ecef_m, request.plan))
    aircraft = [_aircraft_levels(request, model, az_deg[at], el_deg[at], used[at]) for at in batches]
    return Forecast(request, offsets_s, az_deg, el_deg, used, vpl_m, vpl_1sv_m, AircraftSeries.of(model, aircraft))


def bare_site(position_ecef_m: Position, plan: SignalPlan = GPS_ONLY) -> Site:
    """A site with every default, for a prediction that names only a place."""
    return Site(systems=plan.systems, receivers=(Receiver(name="station", position_ecef_m=position_ecef_m),))


def _aircraft_levels(
    request: ForecastRequest, model: AircraftModel, az_deg: Floats, el_deg: Floats, used: Mask
) -> AircraftLevels:
    """From the broadcast of a station whose receivers agree exactly, so that every B-value is zero."""
    variances = request.errors.variances(np.fmax(el_deg, 0.0).ravel())
    sigma_m = np.sqrt(variances.receiver_m2 / request.receivers + variances.shared_m2).reshape(used.shape)
    channels = np.ones((1, request.receivers, used.shape[1]), dtype=bool)
    on_air = OnAir(
        satellites=used & (sigma_m <= MAX_SIGMA_M),
        direction_enu=direction_enu(az_deg, el_deg).swapaxes(1, 2),
        sigma_m=sigma_m,
        decorrelation_m_per_m=np.full((1, used.shape[1]), request.decorrelation_m_per_m),
        channels=channels,
        b_m=np.zeros(channels.shape),
    )
    return model.levels(on_air.quantised())


def _sky(orbits: PredictedOrbits, request: ForecastRequest, offsets_s: Floats) -> tuple[Floats, Floats]:
    az_deg, el_deg = np.full((2, len(offsets_s), request.plan.width), np.nan)
    to_enu = enu_rotation(request.position_ecef_m).T
    for column, satellite in enumerate(request.plan.satellites):
        if satellite not in orbits.records:
            continue
        # The signal's flight would move an angle by under a thousandth of a degree.
        sight_m = orbits.positions_m(satellite, request.start, offsets_s) - request.position_ecef_m
        az_deg[:, column], el_deg[:, column] = azimuth_elevation(sight_m @ to_enu)
    return az_deg, el_deg


def _levels_m(request: ForecastRequest, az_deg: Floats, el_deg: Floats, used: Mask) -> tuple[float, float]:
    if not used.any():
        return math.inf, math.inf
    directions, variances = direction_enu(az_deg[used], el_deg[used]).T, request.errors.variances(el_deg[used])
    levels = ProtectionLevels(directions, variances, request.plan.clocks_among(used))
    sets = levels.common_sets(np.ones((request.receivers, np.count_nonzero(used)), dtype=bool), request.receivers)
    return (sets[0].vpl_m, sets[0].vpl_1sv_m) if sets else (math.inf, math.inf)
