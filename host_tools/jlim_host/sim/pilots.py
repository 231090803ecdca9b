"""Pilots who fly on `jlim-air`'s lines of JSON. They read the deviations, and are never told the truth or the wind.

Each asks its vehicle for an acceleration: ahead, to the left and up. The gains are design values.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jlim.gnss.arrays import Floats

Line = Mapping[str, Any]

_RATE_FILTER_S = 0.3  # A change of satellites makes the position step, which must not jerk the controls.


class Pilot:
    """It finds how fast the deviations change from one line to the next. With no guidance, it holds its trim."""

    def __init__(self) -> None:
        self.guided = False
        self.wanted_mps2: Floats = np.zeros(3)
        self._trim_mps2: Floats = np.zeros(3)
        self._rate_mps: Floats = np.zeros(3)
        self._last: tuple[float, Floats] | None = None

    def read(self, line: Line) -> None:
        self.guided = line["available"] and line["distance_m"] is not None
        if not self.guided:
            self.wanted_mps2, self._last = self._trim_mps2, None
            return
        last, offset_m = self._last, self._offset_m(line)
        self._last = line["tow_s"], offset_m
        if last and (step_s := line["tow_s"] - last[0]) > 0:
            self._rate_mps += ((offset_m - last[1]) / step_s - self._rate_mps) * -math.expm1(-step_s / _RATE_FILTER_S)
            self.wanted_mps2 = self._steer(offset_m, step_s)

    def _offset_m(self, line: Line) -> Floats:
        raise NotImplementedError

    def _steer(self, offset_m: Floats, step_s: float) -> Floats:
        raise NotImplementedError


class RunwayPilot(Pilot):
    """It closes on the path ever more slowly. That finds the crab angle by itself."""

    _CLOSING_S, _RESPONSE_S = 2.8, 0.9
    _LEAD_S = 0.6  # This makes up for the time that the aeroplane takes to bank.
    _FASTEST_MPS = np.array([0.0, 8.0, 1.5])

    def __init__(self) -> None:
        super().__init__()
        self._pull_mps2: Floats = np.zeros(3)

    def _offset_m(self, line: Line) -> Floats:
        return np.array([0.0, -line["lateral_deviation_m"], line["vertical_deviation_m"]])

    def _steer(self, offset_m: Floats, step_s: float) -> Floats:
        closing_mps = np.clip(-offset_m / self._CLOSING_S, -self._FASTEST_MPS, self._FASTEST_MPS)
        before_mps2, self._pull_mps2 = self._pull_mps2, (closing_mps - self._rate_mps) / self._RESPONSE_S
        return self._pull_mps2 + (self._pull_mps2 - before_mps2) * self._LEAD_S / step_s


class PadPilot(Pilot):
    """It sinks only inside a funnel over the pad, and trims out the wind."""

    _CLOSING_S, _RESPONSE_S, _TRIM_S = 3.0, 0.9, 3.0
    _FASTEST_MPS = 3.0
    _SINK_MPS = 0.5, 2.0  # It goes on sinking at the pad's height, since that is known no better than the position.
    _FUNNEL_M, _FUNNEL_SLOPE = 0.3, 0.1

    def _offset_m(self, line: Line) -> Floats:
        return np.array([-line["distance_m"], -line["lateral_deviation_m"], line["height_m"]])

    def _steer(self, offset_m: Floats, step_s: float) -> Floats:
        closing_mps = np.clip(-offset_m / self._CLOSING_S, -self._FASTEST_MPS, self._FASTEST_MPS)
        inside = math.hypot(*offset_m[:2]) < self._FUNNEL_M + self._FUNNEL_SLOPE * max(offset_m[2], 0)
        closing_mps[2] = -np.clip(offset_m[2] / self._CLOSING_S, *self._SINK_MPS) if inside else 0.0
        pull_mps2 = (closing_mps - self._rate_mps) / self._RESPONSE_S
        self._trim_mps2 = self._trim_mps2 + pull_mps2 * step_s / self._TRIM_S
        return pull_mps2 + self._trim_mps2
