"""One receiver's samples beside the satellites' orbits: the computed ranges, and a stand-alone position."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.constants import C_MPS
from jlim.gnss.ephemeris import EPHEMERIS_LIFE_S
from jlim.gnss.frames import enu_rotation, llh_from_ecef
from jlim.gnss.orbit import line_of_sight, satellite_state
from jlim.gnss.systems import GPS, L1CA, L2C, L2P
from jlim.gnss.time import GpsTime
from jlim_host.analysis.survey.sampling import SURVEY_PLAN, EphemeridesByToe, ReceiverSample

# The survey's mask is above the station's, because it can spare the low satellites and their multipath.
MASK_DEG = 10.0
_SIN_MASK = np.sin(np.radians(MASK_DEG))
# This is the site file's default atmosphere: a refractivity of 320 over that scale height.
_ZENITH_TROPOSPHERE_M, _SCALE_HEIGHT_M = 2.4, 7500.0
# This is a guess, for when there is no L2 to measure it with.
_ZENITH_IONOSPHERE_M = 3.0
# These are a pseudorange's sigmas with and without L2. The errors last, so averaging gains nothing.
_RANGE_SIGMA_M = {True: 1.5, False: 3.0}
_STAND_ALONE_SAMPLES = 100
_MAX_STEPS = 30


class SkyView(NamedTuple):
    """The satellites as seen from one place. Arrays are [sample, satellite], and NaN under the mask."""

    computed_range_m: Floats  # range and troposphere, less the satellite's clock
    toward: Floats  # ECEF unit vectors, along a last axis
    sin_el: Floats


class StandAlone(NamedTuple):
    """A receiver's average position from its pseudoranges alone."""

    position_m: Floats
    sigma_m: float  # 3-D


class ReceiverSeries:
    """One receiver's measurements as [signal, sample, satellite], and where each satellite was when it sent them."""

    def __init__(
        self, samples: Sequence[ReceiverSample], orbits: EphemeridesByToe, start: GpsTime, times_s: Floats
    ) -> None:
        """`times_s` after `start` choose the ephemerides, so that both ends of a baseline use the same."""
        self.pseudorange_m = np.stack([each.pseudorange_m for each in samples], axis=1)
        self.carrier_m = np.stack([each.carrier_m for each in samples], axis=1)
        self.breaks = np.stack([each.breaks for each in samples], axis=1)
        self._satellite_m = np.full((len(samples), SURVEY_PLAN.width, 3), np.nan)
        self._clock_m = np.full((len(samples), SURVEY_PLAN.width), np.nan)
        self._group_delay_m = self._clock_m.copy()
        # The tag less the pseudorange is the time of sending, whatever the receiver's clock does.
        sent_s = np.array([each.time - start for each in samples])[:, None] - self.pseudorange_m[L1CA] / C_MPS
        for column, by_toe in orbits.items():
            ages_s = np.abs([times_s + (start - toe) for toe in by_toe])
            for index, ephemeris in enumerate(by_toe.values()):
                rows = (ages_s.argmin(axis=0) == index) & (ages_s[index] <= EPHEMERIS_LIFE_S)
                if ephemeris.health or not rows.any():
                    continue
                since_toe_s = sent_s[rows, column] + (start - ephemeris.toe)
                _, clock_s = satellite_state(ephemeris, since_toe_s)
                position_m, clock_s = satellite_state(ephemeris, since_toe_s - clock_s)
                self._satellite_m[rows, column], self._clock_m[rows, column] = position_m, C_MPS * clock_s
                self._group_delay_m[rows, column] = C_MPS * ephemeris.tgd_s

    def view(self, position_m: Floats, rows: slice = slice(None), *, on_ground: bool = True) -> SkyView:
        sight_m = line_of_sight(self._satellite_m[rows], position_m)
        range_m = np.linalg.norm(sight_m, axis=-1)
        toward = sight_m / range_m[..., None]
        if not on_ground:
            return SkyView(range_m - self._clock_m[rows], toward, np.ones_like(range_m))
        sin_el = toward @ enu_rotation(position_m)[2]
        sin_el[sin_el < _SIN_MASK] = np.nan
        zenith_m = _ZENITH_TROPOSPHERE_M * np.exp(-max(llh_from_ecef(position_m)[2], -1000) / _SCALE_HEIGHT_M)
        return SkyView(range_m - self._clock_m[rows] + zenith_m / np.sqrt(0.002 + sin_el**2), toward, sin_el)

    def stand_alone(self) -> StandAlone | None:
        """The average position from the pseudoranges alone, or None if they give none."""
        rows = slice(None, None, -(-len(self._clock_m) // _STAND_ALONE_SAMPLES))
        pseudorange_m = self.pseudorange_m[:, rows]
        l2_m = max(pseudorange_m[L2P], pseudorange_m[L2C], key=lambda each: np.count_nonzero(np.isfinite(each)))
        measured_m = (l2_m - pseudorange_m[L1CA]) / (GPS.gamma(L2P) - 1) - self._group_delay_m[rows]
        dual = bool(np.median(np.isfinite(measured_m).sum(axis=1)) >= 6)
        position_m, on_ground = np.zeros(3), False
        for _ in range(_MAX_STEPS):
            view = self.view(position_m, rows, on_ground=on_ground)
            ionosphere_m = measured_m if dual else _ZENITH_IONOSPHERE_M * obliquity(view.sin_el)
            if not (fit := _position_step(pseudorange_m[L1CA] - ionosphere_m - view.computed_range_m, view)):
                return None
            step_m, dilution = fit
            position_m = position_m + step_m
            if on_ground and np.linalg.norm(step_m) < 0.05:
                return StandAlone(position_m, dilution * _RANGE_SIGMA_M[dual])
            on_ground = on_ground or bool(np.linalg.norm(step_m) < 1000)
        return None


def obliquity(sin_el: Floats) -> Floats:
    """The ionosphere's slant delay over its vertical delay."""
    return 1 / np.sqrt(1 - 0.9 * (1 - sin_el**2))


def less_median(values: Floats) -> Floats:
    """Takes the receivers' clock out along the last axis. The median is one of the values, and ignores NaN."""
    middle = np.maximum(np.isfinite(values).sum(axis=-1, keepdims=True) - 1, 0) // 2
    centred: Floats = values - np.take_along_axis(np.sort(values, axis=-1), middle, axis=-1)
    return centred


def _position_step(residual_m: Floats, view: SkyView) -> tuple[Floats, float] | None:
    """One step of a fit that gives little weight to outliers, and the dilution of precision of one epoch."""
    residual_m = less_median(residual_m)
    seen = np.isfinite(residual_m)
    seen &= seen.sum(axis=1, keepdims=True) >= 4
    if not seen.any():
        return None
    spread_m = max(4 * float(np.median(np.abs(residual_m[seen]))), 10.0)
    weight = np.where(seen, view.sin_el / (1 + (residual_m / spread_m) ** 2), 0.0)
    design = np.where(seen[..., None], -view.toward, 0.0)
    design -= np.einsum("ts,tsi->ti", weight, design)[:, None] / np.maximum(weight.sum(axis=1), 1e-30)[:, None, None]
    normal = np.einsum("ts,tsi,tsj->ij", weight, design, design)
    if np.linalg.cond(normal) > 1e8:
        return None
    covariance = np.linalg.inv(normal)
    step_m = covariance @ np.einsum("ts,tsi->i", weight * np.nan_to_num(residual_m), design)
    return step_m, float(np.sqrt(np.trace(covariance) * np.count_nonzero(seen.any(axis=1))))
