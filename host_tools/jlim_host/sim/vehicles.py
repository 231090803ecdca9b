"""An aeroplane and a multirotor, each a point in a gusty wind. Vectors are ahead, to the left and up.

The figures are design values. They make the vehicles slow enough to show bad guidance, and match no real type.
"""

import math

import numpy as np

from jlim.gnss.arrays import Floats
from jlim_host.sim.noise import generator

_GUST_PERIODS_S = np.array([23.0, 37.0, 61.0])
_GUST_SHARES = np.array([0.04, 0.04, 0.015])  # each wave's size on each axis, against the mean wind


class Wind:
    """A wind from the left, with slow gusts."""

    def __init__(self, crosswind_mps: float, seed: int) -> None:
        self.crosswind_mps = crosswind_mps
        self._phases_rad = generator(seed, "gusts").uniform(0, math.tau, (3, len(_GUST_PERIODS_S)))

    def velocity_mps(self, elapsed_s: float) -> Floats:
        waves = np.sin(math.tau * elapsed_s / _GUST_PERIODS_S + self._phases_rad).sum(axis=1)
        velocity_mps: Floats = self.crosswind_mps * (_GUST_SHARES * waves - np.array([0, 1, 0]))
        return velocity_mps


class Vehicle:
    """It is asked for an acceleration, and gives what it can of that after a lag."""

    _LAG_S: float
    _MOST_MPS2: Floats

    def __init__(self, position_m: Floats) -> None:
        self.position_m = position_m
        self.velocity_mps: Floats = np.zeros(3)
        self._pull_mps2: Floats = np.zeros(3)

    def fly(self, wanted_mps2: Floats, wind_mps: Floats, step_s: float) -> None:
        wanted_mps2 = np.clip(wanted_mps2, -self._MOST_MPS2, self._MOST_MPS2)
        self._pull_mps2 += (wanted_mps2 - self._pull_mps2) * -math.expm1(-step_s / self._LAG_S)
        self.velocity_mps = self._velocity_mps(wind_mps, step_s)
        self.position_m = self.position_m + self.velocity_mps * step_s

    def _velocity_mps(self, wind_mps: Floats, step_s: float) -> Floats:
        raise NotImplementedError


class Aeroplane(Vehicle):
    """It keeps its airspeed, banks to turn, and drifts with the air."""

    _LAG_S = 0.7
    _MOST_MPS2 = np.array([0.0, 4.6, 1.5])  # The second is 25° of bank.

    def __init__(self, position_m: Floats, airspeed_mps: float) -> None:
        super().__init__(position_m)
        self._airspeed_mps = airspeed_mps
        self._heading_rad = self._climb_mps = 0.0

    def _velocity_mps(self, wind_mps: Floats, step_s: float) -> Floats:
        self._heading_rad += self._pull_mps2[1] / self._airspeed_mps * step_s
        self._climb_mps += self._pull_mps2[2] * step_s
        level_mps = self._airspeed_mps * np.array([math.cos(self._heading_rad), math.sin(self._heading_rad)])
        through_air_mps: Floats = np.append(level_mps, self._climb_mps)
        return through_air_mps + wind_mps


class Multirotor(Vehicle):
    """It tilts to move, and the air drags it along."""

    _LAG_S = 0.2
    _MOST_MPS2 = np.array([4.0, 4.0, 2.0])
    _DRAG_PER_S = 0.25

    def _velocity_mps(self, wind_mps: Floats, step_s: float) -> Floats:
        drag_mps2: Floats = self._DRAG_PER_S * (wind_mps - self.velocity_mps)
        return self.velocity_mps + (self._pull_mps2 + drag_mps2) * step_s
