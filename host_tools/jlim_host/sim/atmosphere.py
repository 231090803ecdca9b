"""Signal delays on a quiet day."""

import math

import numpy as np

from jlim.gnss.arrays import Floats
from jlim_host.sim.noise import generator
from jlim_host.sim.scenario import Scenario

# This radius and the shell's height are those of the ionosphere's model in ICAO Annex 10, from memory.
EARTH_RADIUS_M = 6_378_136.3
_SHELL_M = 350_000.0
_GRADIENT_PER_M = 3e-7  # of the vertical delay: about 1 mm/km on 3 m
_WAVE_SHARE, _WAVE_PERIOD_S, _WAVELENGTH_M = 0.01, 2400.0, 400_000.0  # a travelling disturbance
# These are the site file's defaults, so the broadcast's troposphere model fits the simulated one.
_REFRACTIVITY, _SCALE_HEIGHT_M = 320.0, 7500.0


def troposphere_m(sin_el: Floats, height_m: Floats) -> Floats:
    """The delay at a height above the site."""
    zenith_m = _REFRACTIVITY * 1e-6 * _SCALE_HEIGHT_M * np.exp(-height_m / _SCALE_HEIGHT_M)
    delay_m: Floats = zenith_m / np.sqrt(0.002 + sin_el**2)
    return delay_m


class Ionosphere:
    """A thin shell whose delay peaks at 14:00 local time, slopes one way and carries a small wave."""

    def __init__(self, scenario: Scenario) -> None:
        self._mean_m = scenario.ionosphere_m
        self._past_peak_s = scenario.start.tow_s + scenario.position_llh[1] / 360 * 86_400 - 14 * 3600
        bearing_rad, self._phase_rad = generator(scenario.seed, "ionosphere").uniform(0, math.tau, 2)
        self._uphill_enu = np.array([math.sin(bearing_rad), math.cos(bearing_rad), 0.0])

    def delay_m(self, elapsed_s: Floats, antenna_enu_m: Floats, toward_enu: Floats, sin_el: Floats) -> Floats:
        """The delay of an L1 pseudorange as [time, satellite], along unit vectors in the site's frame."""
        radius_m = EARTH_RADIUS_M + _SHELL_M
        cos_zenith = np.sqrt(1 - (EARTH_RADIUS_M / radius_m) ** 2 * (1 - sin_el**2))  # at the pierce point
        to_shell_m = radius_m * cos_zenith - EARTH_RADIUS_M * sin_el
        uphill_m = (antenna_enu_m @ self._uphill_enu)[:, None] + to_shell_m * (toward_enu @ self._uphill_enu)
        daily = 1 + 0.4 * np.cos(math.tau * (self._past_peak_s + elapsed_s[:, None]) / 86_400)
        wave = np.sin(math.tau * (uphill_m / _WAVELENGTH_M - elapsed_s[:, None] / _WAVE_PERIOD_S) + self._phase_rad)
        delay_m: Floats = self._mean_m * daily * (1 + _GRADIENT_PER_M * uphill_m + _WAVE_SHARE * wave) / cos_zenith
        return delay_m
