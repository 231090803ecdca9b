"""What each kind of fault does to one receiver's measurements at one epoch."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.constants import GAMMA, L1_WAVELENGTH_M
from jlim.gnss.frames import direction_enu
from jlim.gnss.observation import CARRIER_M, CN0_DBHZ, PSEUDORANGE_M, WAVELENGTHS_M
from jlim.gnss.systems import L1CA
from jlim.gnss.time import GpsTime
from jlim_host.sim.atmosphere import EARTH_RADIUS_M
from jlim_host.sim.faults.fault import Fault
from jlim_host.sim.faults.scene import Scene
from jlim_host.sim.noise import generator

_RANGES = slice(PSEUDORANGE_M, CARRIER_M + 1)
_DISPERSION = np.array([1.0, GAMMA, GAMMA])
_WAVELENGTHS_M = np.array(WAVELENGTHS_M)
_SHELL_M = 350_000.0
_FRONT_GROWS_S = 100.0  # so that an antenna which starts behind the edge sees no step
_ECHO_M = 30.0  # the code error of a reflection at half the direct signal's amplitude
_DEFORMS_S = 100.0
_USUAL_DBHZ = 45.0  # for a receiver that reports no C/N0
_LOST_BELOW_DBHZ = np.array([[24.0], [30.0], [24.0]])  # on L1. L2 P is tracked without its code, and goes first
_NOISE_AT_50_DBHZ_M = np.array([0.09, 0.0005])[:, None, None]  # code and carrier


class Moment(NamedTuple):
    scene: Scene
    receiver: str
    time: GpsTime
    since_s: float  # the onset


def _code_step(values: Floats, fault: Fault, now: Moment) -> None:
    values[PSEUDORANGE_M, L1CA, fault.column] += fault.size


def _code_ramp(values: Floats, fault: Fault, now: Moment) -> None:
    values[PSEUDORANGE_M, L1CA, fault.column] += fault.size * now.since_s


def _deformation(values: Floats, fault: Fault, now: Moment) -> None:
    values[PSEUDORANGE_M, L1CA, fault.column] += fault.size * min(now.since_s / _DEFORMS_S, 1.0)


def _cycle_slip(values: Floats, fault: Fault, now: Moment) -> None:
    values[CARRIER_M, L1CA, fault.column] += fault.size * L1_WAVELENGTH_M


def _multipath(values: Floats, fault: Fault, now: Moment) -> None:
    angle_rad = math.tau * now.since_s / fault.period_s * L1_WAVELENGTH_M / _WAVELENGTHS_M
    strength = abs(fault.size) / (abs(fault.size) + _ECHO_M)
    # The code's error peaks where the reflection adds power, and the carrier's a quarter turn away.
    received = 1 + strength * (np.sin(angle_rad) + 1j * np.cos(angle_rad))
    values[PSEUDORANGE_M, :, fault.column] += fault.size * np.sin(angle_rad)
    values[CARRIER_M, :, fault.column] += (np.angle(received) - math.atan(strength)) * _WAVELENGTHS_M / math.tau
    values[CN0_DBHZ, :, fault.column] += 20 * np.log10(np.abs(received))


def _clock_step(values: Floats, fault: Fault, now: Moment) -> None:
    values[_RANGES, :, fault.column] += fault.size


def _clock_acceleration(values: Floats, fault: Fault, now: Moment) -> None:
    values[_RANGES, :, fault.column] += fault.size * now.since_s**2 / 2


def _front(values: Floats, fault: Fault, now: Moment) -> None:
    scene, heading = now.scene, direction_enu(np.array(fault.azimuth_deg), np.array(0.0))
    began = pierce_point_m(np.zeros(3), scene.directions_enu(now.time + -now.since_s)[:, fault.column])
    here = pierce_point_m(scene.antenna_enu_m(now.receiver, now.time), scene.directions_enu(now.time)[:, fault.column])
    behind_km = ((began - here) @ heading + fault.speed_mps * now.since_s) / 1000 - fault.distance_km
    grown = math.sin(math.pi / 2 * min(now.since_s / _FRONT_GROWS_S, 1.0)) ** 2
    delay_m = grown * fault.size / 1000 * np.clip(np.nan_to_num(behind_km), 0, fault.width_km) * _DISPERSION
    values[PSEUDORANGE_M, :, fault.column] += delay_m
    values[CARRIER_M, :, fault.column] -= delay_m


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
    values[:, jammed_dbhz < _LOST_BELOW_DBHZ] = np.nan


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
