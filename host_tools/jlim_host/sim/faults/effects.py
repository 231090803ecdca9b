"""What each kind of fault does to one receiver's measurements at one epoch."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.frames import direction_enu
from jlim.gnss.observation import CARRIER_M, CN0_DBHZ, PSEUDORANGE_M
from jlim.gnss.signal_plan import SignalPlan
from jlim.gnss.systems import GPS, L1CA, L2P
from jlim.gnss.time import GpsTime
from jlim_host.sim.atmosphere import EARTH_RADIUS_M
from jlim_host.sim.faults.fault import Fault
from jlim_host.sim.faults.scene import Scene
from jlim_host.sim.noise import generator

_RANGES = slice(PSEUDORANGE_M, CARRIER_M + 1)
_SHELL_M = 350_000.0
# A front grows for this long, so that an antenna which starts behind its edge sees no step.
_FRONT_GROWS_S = 100.0
# A reflection at half the direct signal's amplitude is taken to cause this pseudorange error.
_ECHO_M = 30.0
_DEFORMS_S = 100.0
# This is assumed for a receiver that reports no C/N0.
_USUAL_DBHZ = 45.0
# Lock is lost when the C/N0 on L1 falls below these. L2 P is tracked without its secret code, and so goes first.
_LOST_BELOW_DBHZ, _L2P_LOST_BELOW_DBHZ = 24.0, 30.0
# This is the noise of pseudorange and carrier, as in the simulator's receivers.
_NOISE_AT_50_DBHZ_M = np.array([0.09, 0.0005])[:, None, None]


class Moment(NamedTuple):
    """The receiver and the time at which a fault takes effect."""

    scene: Scene
    receiver: str
    time: GpsTime
    since_s: float  # since the onset


def _code_step(values: Floats, fault: Fault, now: Moment) -> None:
    values[PSEUDORANGE_M, L1CA, fault.column(now.scene.plan)] += fault.size


def _code_ramp(values: Floats, fault: Fault, now: Moment) -> None:
    values[PSEUDORANGE_M, L1CA, fault.column(now.scene.plan)] += fault.size * now.since_s


def _deformation(values: Floats, fault: Fault, now: Moment) -> None:
    values[PSEUDORANGE_M, L1CA, fault.column(now.scene.plan)] += fault.size * min(now.since_s / _DEFORMS_S, 1.0)


def _cycle_slip(values: Floats, fault: Fault, now: Moment) -> None:
    column = fault.column(now.scene.plan)
    values[CARRIER_M, L1CA, column] += fault.size * now.scene.plan.wavelengths_m[L1CA, column]


def _multipath(values: Floats, fault: Fault, now: Moment) -> None:
    column = fault.column(now.scene.plan)
    wavelengths_m = now.scene.plan.wavelengths_m[:, column]
    angle_rad = math.tau * now.since_s / fault.period_s * wavelengths_m[L1CA] / wavelengths_m
    strength = abs(fault.size) / (abs(fault.size) + _ECHO_M)
    # The pseudorange's error peaks where the reflection adds power, and the carrier's a quarter turn away.
    received = 1 + strength * (np.sin(angle_rad) + 1j * np.cos(angle_rad))
    values[PSEUDORANGE_M, :, column] += fault.size * np.sin(angle_rad)
    values[CARRIER_M, :, column] += (np.angle(received) - math.atan(strength)) * wavelengths_m / math.tau
    values[CN0_DBHZ, :, column] += 20 * np.log10(np.abs(received))


def _clock_step(values: Floats, fault: Fault, now: Moment) -> None:
    values[_RANGES, :, fault.column(now.scene.plan)] += fault.size


def _clock_acceleration(values: Floats, fault: Fault, now: Moment) -> None:
    values[_RANGES, :, fault.column(now.scene.plan)] += fault.size * now.since_s**2 / 2


def _front(values: Floats, fault: Fault, now: Moment) -> None:
    column = fault.column(now.scene.plan)
    scene, heading = now.scene, direction_enu(np.array(fault.azimuth_deg), np.array(0.0))
    began = pierce_point_m(np.zeros(3), scene.directions_enu(now.time + -now.since_s)[:, column])
    here = pierce_point_m(scene.antenna_enu_m(now.receiver, now.time), scene.directions_enu(now.time)[:, column])
    behind_km = ((began - here) @ heading + fault.speed_mps * now.since_s) / 1000 - fault.distance_km
    grown = math.sin(math.pi / 2 * min(now.since_s / _FRONT_GROWS_S, 1.0)) ** 2
    delay_m = (
        grown * fault.size / 1000 * np.clip(np.nan_to_num(behind_km), 0, fault.width_km) * scene.plan.gammas[:, column]
    )
    values[PSEUDORANGE_M, :, column] += delay_m
    values[CARRIER_M, :, column] -= delay_m


def pierce_point_m(antenna_enu_m: Floats, toward_enu: Floats) -> Floats:
    from_centre_m = antenna_enu_m + np.array([0, 0, EARTH_RADIUS_M])
    along_m = from_centre_m @ toward_enu
    reach_m = np.sqrt(along_m**2 + (EARTH_RADIUS_M + _SHELL_M) ** 2 - from_centre_m @ from_centre_m) - along_m
    point_m: Floats = antenna_enu_m + reach_m * toward_enu
    return point_m


def _shift(values: Floats, fault: Fault, now: Moment) -> None:
    moved_m = fault.size * (now.since_s if fault.kind == "antenna_creep" else 1.0)
    toward = direction_enu(np.array(fault.azimuth_deg), np.array(fault.elevation_deg))
    values[_RANGES] -= moved_m * np.nan_to_num(toward @ now.scene.directions_enu(now.time))


def _jamming(values: Floats, fault: Fault, now: Moment) -> None:
    jammed_dbhz = np.nan_to_num(values[CN0_DBHZ, L1CA], nan=_USUAL_DBHZ) - fault.size
    added = np.sqrt(10 ** ((50 - jammed_dbhz) / 10) * (1 - 10 ** (-fault.size / 10)))
    white = generator(round(now.time.tow_s * 1000), "jamming", now.receiver).standard_normal(values[_RANGES].shape)
    values[_RANGES] += _NOISE_AT_50_DBHZ_M * added * white
    values[CN0_DBHZ] = np.maximum(values[CN0_DBHZ] - fault.size, 1.0)
    values[:, jammed_dbhz < _lost_below_dbhz(now.scene.plan)] = np.nan


@cache
def _lost_below_dbhz(plan: SignalPlan) -> Floats:
    limits_dbhz = np.full((plan.signal_count, plan.width), _LOST_BELOW_DBHZ)
    limits_dbhz[L2P, list(plan.columns(GPS).values())] = _L2P_LOST_BELOW_DBHZ
    return limits_dbhz


# Each changes `Observation.values` in place.
EFFECTS: dict[str, Callable[[Floats, Fault, Moment], None]] = {
    "code_step": _code_step,
    "code_ramp": _code_ramp,
    "cycle_slip": _cycle_slip,
    "multipath": _multipath,
    "deformation": _deformation,
    "clock_step": _clock_step,
    "clock_acceleration": _clock_acceleration,
    "front": _front,
    "wrong_place": _shift,
    "antenna_move": _shift,
    "antenna_creep": _shift,
    "jamming": _jamming,
}
