"""Whether each antenna is where the site file says: against the other antennas, and against the sky."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from jlim.exclusions import Scope
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.constants import C_MPS, GAMMA
from jlim.gnss.geometry import Sky
from jlim.monitors.navigation import ValidatedEphemeris
from jlim.ranging.smoothing import TAU_S, Smoothed
from jlim.ranging.tracks import L1, L2, Channels, median_over_satellites
from jlim.reasons import Finding, Reason

CONFIRMED_M = 35.0

_INTERVAL_S = 30.0
_LOWEST_DEG = 5.0
_FILLING_VARIANCE = 25.0  # raw code against smoothed code
_FEWEST_SATELLITES = 5
_RELATIVE_CHI2 = 45.0  # with three degrees of freedom, six sigma
_ABSOLUTE_CHI2 = 30.0
_WITHOUT_ANY_ONE_CHI2 = 16.0
_MISFIT = 0.1  # the share of the disagreement that a shift may leave unexplained, beyond noise
_ZENITH_TROPOSPHERE_M = 2.3
_ZENITH_IONOSPHERE_M = (5.0, 4.0)  # mean and sigma over a solar cycle, for when there is no L2
_STANDALONE_SIGMA_M = 2.5
_RIDGE = 1e-12 * np.eye(4)


class _Shift(NamedTuple):
    enu_m: Floats
    information: Floats  # of enu_m
    explains: Callable[[], bool]  # whether the residuals look like a shift, not like bad ranges

    def chi2(self, supposed_enu_m: Floats | float = 0.0) -> float:
        offset_m = self.enu_m - supposed_enu_m
        return float(offset_m.dot(self.information).dot(offset_m))

    def finding(self, limit: float) -> Finding | None:
        if not (self.chi2() > limit and self.explains()):
            return None
        distance_m = float(np.linalg.norm(self.enu_m))
        return Finding(Reason.POSITION, distance_m, distance_m * (limit / self.chi2()) ** 0.5)

    def confirms(self) -> bool:
        """Whether it found nothing, and would have found an error of `CONFIRMED_M` in any direction."""
        weakest = float(np.linalg.eigvalsh(self.information)[0])
        return self.chi2() <= _ABSOLUTE_CHI2 < weakest * CONFIRMED_M**2


class PositionMonitor:
    def __init__(self, receiver_count: int, mask_deg: float) -> None:
        self.unconfirmed: tuple[int, ...] = ()  # receivers in use whose position the sky could not confirm
        self._mask_deg = mask_deg
        # Once the sky has confirmed an antenna, it cannot move unseen while it keeps lock.
        # Checking it again would only blame it for a later storm.
        self._confirmed: set[int] = set()
        self._misplaced: dict[int, tuple[Floats, Finding]] = {}
        self._last_s = -math.inf
        self._checked: Mask | bool = False

    def due(self, now_s: float, passed: Mask) -> bool:
        """Now and then, and before any channel is used for the first time since the last check."""
        if now_s - self._last_s < _INTERVAL_S and not np.count_nonzero(passed > self._checked):
            return False
        self._last_s, self._checked = now_s, passed
        return True

    def check(
        self,
        channels: Channels,
        smoothed: Smoothed,
        sky: Sky,
        receiver_m2: Floats,
        sound: Mask,
        issues: Sequence[ValidatedEphemeris | None],
    ) -> dict[Scope, Finding]:
        """`sound` may hold satellites below the mask, which are too noisy to broadcast but fix the height."""
        paired = sound & (sky.el_deg >= self._mask_deg) & np.isfinite(smoothed.corrections[0])
        variance_m2 = receiver_m2 * np.where(smoothed.age_s < TAU_S, _FILLING_VARIANCE, 1.0)
        findings = _misplaced_pairs(smoothed.corrections[0], variance_m2, paired, sky.direction_enu)

        unconfirmed = set(self.unconfirmed)
        for receiver in np.flatnonzero(channels.present).tolist():
            settled = smoothed.age_s[receiver].max() >= TAU_S
            if settled and receiver in self._confirmed:
                continue
            self._confirmed.discard(receiver)  # one that has locked anew may have locked onto a repeater
            shift = _stand_alone(channels.code_m[:, receiver], sky, receiver, sound[receiver], issues)
            if shift:
                self._judge(receiver, shift)
            if settled and shift and shift.confirms() and receiver not in self._misplaced:
                self._confirmed.add(receiver)
            if settled:
                unconfirmed.add(receiver)
        self.unconfirmed = tuple(sorted(unconfirmed - self._confirmed - self._misplaced.keys()))
        return findings | {Scope(receiver, None): finding for receiver, (_, finding) in self._misplaced.items()}

    def _judge(self, receiver: int, shift: _Shift) -> None:
        """A finding stands until a fix rules it out. A sky too poor to see it again does not."""
        if finding := shift.finding(_ABSOLUTE_CHI2):
            self._misplaced[receiver] = shift.enu_m, finding
        elif receiver in self._misplaced and shift.chi2(self._misplaced[receiver][0]) > _ABSOLUTE_CHI2 > shift.chi2():
            del self._misplaced[receiver]


def _misplaced_pairs(
    correction_m: Floats, variance_m2: Floats, usable: Mask, direction_enu: Floats
) -> dict[Scope, Finding]:
    """Receivers whose baseline to every other is wrong. Swapped cables make two such."""
    wrong: dict[Scope, Finding] = {}
    vouched: set[int] = set()
    for pair in combinations(range(len(usable)), 2):
        first, second = pair
        common = usable[first] & usable[second]
        if np.count_nonzero(common) >= _FEWEST_SATELLITES:
            difference_m = (correction_m[first] - correction_m[second])[common]
            weight = np.diag(1 / (variance_m2[first] + variance_m2[second])[common])
            finding = _shift(difference_m, weight, direction_enu[:, common]).finding(_RELATIVE_CHI2)
            if finding is None:
                vouched.update(pair)
            else:
                wrong |= {Scope(receiver, None): finding for receiver in pair}
    return {scope: finding for scope, finding in wrong.items() if scope.receiver not in vouched}


def _stand_alone(
    code_m: Floats, sky: Sky, receiver: int, usable: Mask, issues: Sequence[ValidatedEphemeris | None]
) -> _Shift | None:
    """One receiver's own fix, less its stated position.

    This sees the gross errors that all antennas share, such as a sea-level height or swapped coordinates.
    """
    direction_enu, correction_m = sky.direction_enu, sky.expected_m[receiver] - code_m[L1]
    group_delay_m = C_MPS * np.array([issue.ephemeris.tgd_s if issue else 0.0 for issue in issues])
    ionosphere_m = (code_m[L2] - code_m[L1]) / (GAMMA - 1) - group_delay_m
    usable = usable & (sky.el_deg >= _LOWEST_DEG) & np.isfinite(correction_m)
    measured = usable & np.isfinite(ionosphere_m)
    dual = np.count_nonzero(measured) > _FEWEST_SATELLITES
    usable = measured if dual else usable
    if np.count_nonzero(usable) < _FEWEST_SATELLITES:
        return None
    sin2 = direction_enu[2, usable] ** 2
    obliquity = 1 / np.sqrt(1 - 0.9 * (1 - sin2))
    residual_m = correction_m[usable] + _ZENITH_TROPOSPHERE_M / np.sqrt(0.002 + sin2)
    covariance_m2 = np.diag((_STANDALONE_SIGMA_M * obliquity**0.5) ** 2)
    if dual:
        residual_m += ionosphere_m[usable]
    else:
        residual_m += _ZENITH_IONOSPHERE_M[0] * obliquity
        covariance_m2 += np.outer(obliquity, obliquity) * _ZENITH_IONOSPHERE_M[1] ** 2
    return _shift(residual_m, np.linalg.inv(covariance_m2), direction_enu[:, usable])


def _shift(residual_m: Floats, weight: Floats, direction_enu: Floats) -> _Shift:
    """Fits a shift and a clock. `weight` is the inverse of the residuals' covariance."""
    residual_m = residual_m - median_over_satellites(residual_m)
    design = np.ones((4, len(residual_m)))
    design[:3] = direction_enu
    weighted = design.dot(weight)
    normal = weighted.dot(design.T)
    solution = np.linalg.solve(normal + _RIDGE, weighted.dot(residual_m))
    information = normal[:3, :3] - normal[:3, 3:] * normal[3, :3] / normal[3, 3]
    return _Shift(solution[:3], information, partial(_is_shift, residual_m, weight, design.T))


def _is_shift(residual_m: Floats, weight: Floats, design: Floats) -> bool:
    """Leaving each satellite out in turn keeps one bad range from passing for a shift."""
    without = weight - weight[:, :, None] * weight[:, None, :] / np.diag(weight)[:, None, None]
    weights = np.concatenate([weight[None], without])
    normal, pull = design.T @ weights @ design, weights @ residual_m @ design
    fitted = (np.linalg.solve(normal + _RIDGE, pull[:, :, None])[:, :, 0] * pull).sum(axis=1)
    explained = fitted - pull[:, 3] ** 2 / normal[:, 3, 3]
    left = residual_m @ weight @ residual_m - fitted[0]
    return bool(left <= _MISFIT * explained[0] + 2 * len(residual_m) and explained.min() > _WITHOUT_ANY_ONE_CHI2)
