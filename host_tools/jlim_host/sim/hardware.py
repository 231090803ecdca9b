"""A receiver's own errors: its clock, multipath and noise."""

import math
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats, Ints
from jlim.gnss.signal_plan import BAND_COUNT
from jlim_host.sim.noise import Wander, generator
from jlim_host.sim.scenario import AIRCRAFT, SimulatedReceiver

# Multipath has three time scales, each with its seconds between knots and its size against the smoothed error.
_MULTIPATH = ((10.0, 0.5), (60.0, 0.35), (400.0, 1.0))
_CARRIER_MULTIPATH = 0.008  # metres for each metre of pseudorange multipath
_L2_WEAKER_DB = 5.0
_CLOCK_WANDER_S, _CLOCK_PERIOD_S = 2e-8, 900.0


class ReceiverClock:
    """A clock with an offset, a drift and a slow wander, which may be stepped by whole milliseconds."""

    def __init__(self, seed: int, receiver: SimulatedReceiver) -> None:
        offset, drift, phase = generator(seed, "clock", receiver.name).uniform(-1, 1, 3).tolist()
        self._steps = receiver.clock_steps
        self._offset_s = 1e-4 * offset
        self._drift_sps = math.copysign(6e-7, drift) + 1e-7 * drift if self._steps else 3e-9 * drift
        self._phase_rad = math.pi * phase

    def state(self, elapsed_s: Floats) -> tuple[Floats, Floats]:
        """How far it is ahead of GPS time in seconds, and the rate of that."""
        angle_rad = math.tau * elapsed_s / _CLOCK_PERIOD_S + self._phase_rad
        ahead_s = self._offset_s + self._drift_sps * elapsed_s + _CLOCK_WANDER_S * np.sin(angle_rad)
        if self._steps:
            ahead_s -= np.round(ahead_s, 3)
        return ahead_s, self._drift_sps + _CLOCK_WANDER_S * math.tau / _CLOCK_PERIOD_S * np.cos(angle_rad)


class MeasurementErrors(NamedTuple):
    """One receiver's errors and signal strengths, as arrays of [band, time, satellite]."""

    pseudorange_m: Floats
    carrier_m: Floats
    rate_mps: Floats
    cn0_dbhz: Floats


class ChannelErrors:
    """Draws the errors that are independent between antennas, satellites and frequencies."""

    def __init__(self, seed: int, name: str) -> None:
        self._airborne = name == AIRCRAFT
        self._rng = generator(seed, "noise", name)
        self._multipath = [
            (Wander(generator(seed, "multipath", name, spacing_s), spacing_s, BAND_COUNT), size)
            for spacing_s, size in _MULTIPATH
        ]
        self._fading = Wander(generator(seed, "fading", name), 40.0, 2 * BAND_COUNT)

    def sample(self, elapsed_s: Floats, slots: Ints, el_deg: Floats) -> MeasurementErrors:
        el_deg = np.maximum(el_deg, 0)
        multipath_m = 0.07 + 0.3 * np.exp(-el_deg / 10) if self._airborne else 0.025 + 0.75 * np.exp(-el_deg / 12)
        reflected = sum(size * wander.sample(elapsed_s, slots) for wander, size in self._multipath)
        carrier_fading, power_fading = np.split(self._fading.sample(elapsed_s, slots), 2)
        white = MeasurementErrors(
            *self._rng.standard_normal((len(MeasurementErrors._fields), BAND_COUNT, *el_deg.shape))
        )

        cn0_dbhz = 50.4 - 15.0 * np.exp(-el_deg / 26) - np.array([0.0, _L2_WEAKER_DB])[:, None, None]
        thermal = np.exp((50 - cn0_dbhz) * (math.log(10) / 20))  # amplitude against that at 50 dB-Hz
        return MeasurementErrors(
            pseudorange_m=multipath_m * reflected + 0.09 * thermal * white.pseudorange_m,
            carrier_m=_CARRIER_MULTIPATH * multipath_m * carrier_fading + 0.0005 * thermal * white.carrier_m,
            rate_mps=0.005 * thermal * white.rate_mps,
            cn0_dbhz=cn0_dbhz + (0.3 + multipath_m) * power_fading + 0.25 * white.cn0_dbhz,
        )
