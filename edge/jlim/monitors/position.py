"""Whether each antenna is where the site file says: against the other antennas, and against the sky."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from jlim.exclusions import Scope
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.constants import C_MPS
from jlim.gnss.geometry import Sky
from jlim.gnss.signal_plan import AXES, FIRST_BAND, ONE_CLOCK, SECOND_BAND, Clocks, design_rows
from jlim.monitors.shift import Shift, fit_shift
from jlim.monitors.validated import ValidatedEphemeris
from jlim.ranging.smoothing import TAU_S, Smoothed
from jlim.ranging.tracks import Channels
from jlim.reasons import Finding

CONFIRMED_M = 35.0  # an error of this size is ruled out by two bands under an open sky, and not by one

_INTERVAL_S = 30.0  # antennas move seldom, and the check costs as much as the rest of an epoch
_LOWEST_DEG = 5.0  # below this, the models of the atmosphere are too poor
_FILLING_VARIANCE = 25.0  # of a raw pseudorange, over that of a smoothed one
_RELATIVE_CHI2 = 45.0  # with three degrees of freedom, about six sigma
_ABSOLUTE_CHI2 = 30.0  # about five sigma
# A stand-alone fix's models. They are textbook figures, from memory, checked on the real sites in the tests.
_ZENITH_TROPOSPHERE_M = 2.3
_ZENITH_IONOSPHERE_M, _ZENITH_IONOSPHERE_SIGMA_M = 5.0, 4.0  # over a solar cycle, for when there is no second band
_STANDALONE_SIGMA_M = 2.5


class Misplacement(NamedTuple):
    """Where the sky has put an antenna, against its stated position."""

    enu_m: Floats
    finding: Finding


@dataclass
class PositionState:
    """When the antennas were last checked, and what was found of each."""

    checked: Mask  # [receiver, satellite]: the channels that passed at the last check
    last_s: float = -math.inf
    # Once the sky has confirmed an antenna, it cannot move unseen while it keeps lock. Checking it again would only
    # blame it for a later storm.
    confirmed: set[int] = field(default_factory=set)
    unconfirmed: tuple[int, ...] = ()  # receivers in use whose position the sky could not confirm
    misplaced: dict[int, Misplacement] = field(default_factory=dict)


class PositionMonitor:
    """Fits the shift of an antenna that would best explain the corrections, and blames it if that is significant."""

    def __init__(self, shape: tuple[int, int], mask_deg: float, clocks: Clocks = ONE_CLOCK) -> None:
        self._mask_deg = mask_deg
        self._clocks = clocks
        self.state = PositionState(np.zeros(shape, dtype=bool))

    def due(self, now_s: float, passed: Mask) -> bool:
        """A check is due now and then, and before any channel is used for the first time since the last one."""
        state = self.state
        if now_s - state.last_s < _INTERVAL_S and not np.count_nonzero(passed > state.checked):
            return False
        state.last_s, state.checked = now_s, passed
        return True

    def check(
        self,
        channels: Channels,
        smoothed: Smoothed,
        sky: Sky,
        receiver_m2: Floats,
        usable: Mask,
        ephemerides: Sequence[ValidatedEphemeris | None],
    ) -> dict[Scope, Finding]:
        """Returns the receivers to exclude. `usable` may hold satellites below the mask, which fix the height."""
        state, design = self.state, design_rows(sky.direction_enu, self._clocks)
        paired = usable & (sky.el_deg >= self._mask_deg) & np.isfinite(smoothed.raw.prc_m)
        variance_m2 = receiver_m2 * np.where(smoothed.age_s < TAU_S, _FILLING_VARIANCE, 1.0)
        findings = _misplaced_pairs(smoothed.raw.prc_m, variance_m2, paired, design)

        unconfirmed = set(state.unconfirmed)
        for receiver in np.flatnonzero(channels.present).tolist():
            converged = smoothed.age_s[receiver].max() >= TAU_S
            if converged and receiver in state.confirmed:
                continue
            state.confirmed.discard(receiver)  # one that has locked anew may have locked onto a repeater
            shift = _stand_alone(channels, sky, design, receiver, usable[receiver], ephemerides)
            if shift:
                self._judge(receiver, shift)
            if converged and shift and _confirms(shift) and receiver not in state.misplaced:
                state.confirmed.add(receiver)
            if converged:
                unconfirmed.add(receiver)
        state.unconfirmed = tuple(sorted(unconfirmed - state.confirmed - state.misplaced.keys()))
        return findings | {Scope(receiver, None): each.finding for receiver, each in state.misplaced.items()}

    def _judge(self, receiver: int, shift: Shift) -> None:
        """A finding stands until a fix rules it out. A sky that is too poor to show it again does not lift it."""
        misplaced = self.state.misplaced
        if finding := shift.finding(_ABSOLUTE_CHI2):
            misplaced[receiver] = Misplacement(shift.enu_m, finding)
        elif receiver in misplaced and shift.chi2(misplaced[receiver].enu_m) > _ABSOLUTE_CHI2 > shift.chi2():
            del misplaced[receiver]


def _confirms(shift: Shift) -> bool:
    """Whether the fix found nothing, and would have found an error of `CONFIRMED_M` in any direction."""
    weakest = float(np.linalg.eigvalsh(shift.information).min())
    return shift.chi2() <= _ABSOLUTE_CHI2 < weakest * CONFIRMED_M**2


def _misplaced_pairs(correction_m: Floats, variance_m2: Floats, usable: Mask, design: Floats) -> dict[Scope, Finding]:
    """The receivers whose baseline to every other is wrong. Swapped cables make two such."""
    wrong: dict[Scope, Finding] = {}
    vouched: set[int] = set()
    for pair in combinations(range(len(usable)), 2):
        first, second = pair
        common = usable[first] & usable[second]
        if _spare_satellites(design, common) >= 1:
            difference_m = (correction_m[first] - correction_m[second])[common]
            weight = np.diag(1 / (variance_m2[first] + variance_m2[second])[common])
            finding = fit_shift(difference_m, weight, design[:, common]).finding(_RELATIVE_CHI2)
            if finding is None:
                vouched.update(pair)
            else:
                wrong |= {Scope(receiver, None): finding for receiver in pair}
    return {scope: finding for scope, finding in wrong.items() if scope.receiver not in vouched}


def _stand_alone(
    channels: Channels,
    sky: Sky,
    design: Floats,
    receiver: int,
    usable: Mask,
    ephemerides: Sequence[ValidatedEphemeris | None],
) -> Shift | None:
    """One receiver's own fix, less its stated position.

    This sees the gross errors that all antennas share, such as a sea-level height or swapped coordinates.
    """
    first_m, second_m = channels.pseudorange_m[FIRST_BAND, receiver], channels.pseudorange_m[SECOND_BAND, receiver]
    correction_m = sky.computed_range_m[receiver] - first_m
    group_delay_m = C_MPS * np.array([each.ephemeris.tgd_s if each else 0.0 for each in ephemerides])
    ionosphere_m = (second_m - first_m) / (channels.gamma[receiver] - 1) - group_delay_m
    usable = usable & (sky.el_deg >= _LOWEST_DEG) & np.isfinite(correction_m)
    measured = usable & np.isfinite(ionosphere_m)
    two_bands = _spare_satellites(design, measured) >= 2
    usable = measured if two_bands else usable
    if _spare_satellites(design, usable) < 1:
        return None
    _, _, sin_el = sky.direction_enu[:, usable]
    sin2 = sin_el**2
    obliquity = 1 / np.sqrt(1 - 0.9 * (1 - sin2))  # of a thin shell 350 km up
    residual_m = correction_m[usable] + _ZENITH_TROPOSPHERE_M / np.sqrt(0.002 + sin2)
    covariance_m2 = np.diag((_STANDALONE_SIGMA_M * obliquity**0.5) ** 2)
    if two_bands:
        residual_m += ionosphere_m[usable]
    else:
        residual_m += _ZENITH_IONOSPHERE_M * obliquity
        covariance_m2 += np.outer(obliquity, obliquity) * _ZENITH_IONOSPHERE_SIGMA_M**2
    return fit_shift(residual_m, np.linalg.inv(covariance_m2), design[:, usable])


def _spare_satellites(design: Floats, satellites: Mask) -> int:
    """How many more there are than unknowns. A clock that none of them uses is no unknown."""
    return int(np.count_nonzero(satellites)) - AXES - int(np.count_nonzero(design[AXES:].dot(satellites)))
