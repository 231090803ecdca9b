"""Positions between a slow receiver's epochs, for ArduPilot, which distrusts a source under 5 Hz."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from jlim.gnss.frames import enu_rotation, llh_from_ecef
from jlim.gnss.time import GpsTime
from jlim_air.bounds import K_FFMD
from jlim_air.report import Solution

STEP_S = 0.2
LONGEST_INTERVAL_S = 1.05  # A receiver that is slower than 1 Hz gets no filling.
UNSEEN_ACCELERATION_MPS2 = 5.0  # A design choice: half a g is a hard manoeuvre on an approach.
_TAG_JITTER_S = 0.01  # Time tags step by milliseconds.
_SIGMAS = max(K_FFMD.values())  # in a protection level


class Filler:
    """Carries the last fix forward, but never as far as the next epoch, nor once its levels would pass their limits."""

    def __init__(self) -> None:
        self._last_tag: GpsTime | None = None
        self._gaps_s: deque[float] = deque(maxlen=3)  # The shortest is the interval, so a lost epoch changes nothing.
        self._fix: Solution | None = None
        self._started_s = self._step_s = 0.0
        self._steps = self._done = 0

    def start(self, tag: GpsTime | None, fix: Solution | None, now_s: float) -> None:
        """Takes each report's tag, and its fix if that is valid."""
        if tag and self._last_tag and tag > self._last_tag:
            self._gaps_s.append(tag - self._last_tag)
        self._last_tag = tag or self._last_tag
        interval_s = min(self._gaps_s, default=math.inf)
        can_carry = fix and fix.velocity_enu_mps and fix.velocity_sigma_mps is not None
        self._fix = fix if can_carry and interval_s <= LONGEST_INTERVAL_S else None
        if self._fix:
            self._steps = max(1, math.ceil((interval_s - _TAG_JITTER_S) / STEP_S))
            self._started_s, self._step_s, self._done = now_s, interval_s / self._steps, 0

    def due(self, now_s: float) -> Solution | None:
        if not self._fix:
            return None
        step = int((now_s - self._started_s) / self._step_s)
        if not self._done < step < self._steps:
            return None
        self._done = step
        ahead_s = step * self._step_s
        return _carried(self._fix, ahead_s) if _drift_m(self._fix, ahead_s, _SIGMAS) <= _margin_m(self._fix) else None


def _drift_m(fix: Solution, ahead_s: float, sigmas: float) -> float:
    return sigmas * (fix.velocity_sigma_mps or 0.0) * ahead_s + UNSEEN_ACCELERATION_MPS2 * ahead_s**2 / 2


def _margin_m(fix: Solution) -> float:
    """A level under a front that is within its limit may be the one that the user flies by, so it must stay there."""
    levels_m = (fix.vpl_m, fix.vpl_front_m, fix.val_m), (fix.lpl_m, fix.lpl_front_m, fix.lal_m)
    return min(limit_m - (front_m if front_m <= limit_m else level_m) for level_m, front_m, limit_m in levels_m)


def _carried(fix: Solution, ahead_s: float) -> Solution:
    x, y, z = (fix.ecef_m + np.array(fix.velocity_enu_mps) @ enu_rotation(fix.ecef_m) * ahead_s).tolist()
    drift_m = _drift_m(fix, ahead_s, 1.0)
    return replace(
        fix,
        time=fix.time + ahead_s,
        ecef_m=(x, y, z),
        llh=llh_from_ecef((x, y, z)),
        horizontal_sigma_m=fix.horizontal_sigma_m + drift_m,
        vertical_sigma_m=fix.vertical_sigma_m + drift_m,
        velocity_sigma_mps=(fix.velocity_sigma_mps or 0.0) + UNSEEN_ACCELERATION_MPS2 * ahead_s,
    )
