"""Measurement quality (MQM): the pseudorange against the carrier, and the carrier against the orbit.

Arrays are [band, receiver, satellite].
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.signal_plan import FIRST_BAND, median_of_each_clock
from jlim.ranging.smoothing import TAU_S, smoothing_gain
from jlim.ranging.tracks import Channels

FIT_EPOCHS = 10  # as in Stanford's Integrity Monitor Testbed, from memory

_EVEN_STEP_NOISE = 1.55  # the step statistic's sigma over one phase's, when the epochs are evenly spaced


class Innovations(NamedTuple):
    """The raw pseudorange less the smoothed one that the carrier predicts."""

    outlier: Mask  # it is over the threshold at this epoch, so no filter may take the pseudorange in
    lasting_m: Floats  # the size that two of the last three reach


@dataclass
class Innovation:
    """Keeps a smoothing filter of its own on each band, whatever the site's mode, to predict the next pseudorange."""

    smoothed_m: Floats  # pseudorange less carrier
    last_m: Floats  # the size of the last innovation
    before_m: Floats  # and of the one before it

    @classmethod
    def start(cls, shape: tuple[int, ...]) -> "Innovation":
        return cls(np.zeros(shape), np.zeros(shape), np.zeros(shape))

    def update(self, channels: Channels, threshold_m: Floats) -> Innovations:
        innovation_m = channels.code_less_carrier_m - self.smoothed_m
        size_m = np.where(channels.continuing, np.abs(innovation_m), 0.0)
        gain = smoothing_gain(channels.age_s, channels.interval_s, TAU_S) * (size_m <= threshold_m)
        smoothed_m = np.where(channels.continuing, self.smoothed_m + gain * innovation_m, channels.code_less_carrier_m)
        last_m, before_m = self.last_m * channels.continuing, self.before_m * channels.continuing
        middle_m = np.maximum(np.minimum(last_m, before_m), np.minimum(np.maximum(last_m, before_m), size_m))
        self.smoothed_m = channels.keep(smoothed_m, self.smoothed_m)
        self.before_m = channels.keep(last_m, self.before_m)
        self.last_m = channels.keep(size_m, self.last_m)
        return Innovations(size_m > threshold_m, middle_m)


class CarrierMotion(NamedTuple):
    """How the carrier moves against the orbit. NaN until the fit has its epochs."""

    step_m: Floats
    acceleration_mps2: Floats
    ramp_mps: Floats


@dataclass
class Carrier:
    """Fits a quadratic to the last residuals of the carrier against the computed range."""

    residual_m: Floats  # the last one
    changes_m: Floats  # [band, receiver, epoch, satellite], the newest last
    intervals_s: list[tuple[float, ...]]  # by receiver, between those epochs

    @classmethod
    def start(cls, shape: tuple[int, ...]) -> "Carrier":
        bands, receivers, satellites = shape
        changes_m = np.full((bands, receivers, FIT_EPOCHS, satellites), np.nan)
        return cls(np.full(shape, np.nan), changes_m, [(1.0,) * FIT_EPOCHS] * receivers)

    def update(self, channels: Channels, computed_range_m: Floats) -> CarrierMotion:
        """`computed_range_m` must be free of the steps of IOD handovers."""
        residual_m = channels.carrier_m - computed_range_m
        change_m = np.where(channels.continuing, residual_m - self.residual_m, np.nan)
        # The median finds the change in the receiver's clock. A mean would spread one fault over every satellite.
        change_m -= median_of_each_clock(change_m[FIRST_BAND], channels.clocks)
        self.residual_m = channels.keep(residual_m, self.residual_m)
        changes_m = np.concatenate([self.changes_m[:, :, 1:], change_m[:, :, None]], axis=2)
        self.changes_m = (
            changes_m if channels.all_present else np.where(channels.present[:, None], changes_m, self.changes_m)
        )
        for receiver, (interval_s,) in enumerate(channels.interval_s.tolist()):
            if interval_s > 0:
                self.intervals_s[receiver] = (*self.intervals_s[receiver][1:], round(interval_s, 1))
        return CarrierMotion(*(_site_weights(tuple(self.intervals_s)) @ changes_m).transpose(2, 0, 1, 3))


@lru_cache(maxsize=16)
def _site_weights(intervals_s: tuple[tuple[float, ...], ...]) -> Floats:
    return np.array([_fit_weights(each) for each in intervals_s])


@lru_cache(maxsize=256)
def _fit_weights(intervals_s: tuple[float, ...]) -> Floats:
    """The matrix that turns the last ten changes of phase into the fields of `CarrierMotion`."""
    times_s = np.cumsum((0.0, *intervals_s)) - sum(intervals_s)
    powers = np.vander(times_s, 3, increasing=True)
    # The step is the newest phase less what the ten before it predict. It is scaled down where uneven epochs make
    # that prediction worse than even ones would.
    prediction, _, _ = np.linalg.pinv(powers[:-1])
    step = np.append(-prediction, 1.0)
    step /= max(float(np.linalg.norm(step)) / _EVEN_STEP_NOISE, 1.0)
    _, ramp, half_acceleration = np.insert(np.linalg.pinv(powers[1:]), 0, 0.0, axis=1)
    weights: Floats = np.array([step, 2 * half_acceleration, ramp]) @ np.tri(FIT_EPOCHS + 1, FIT_EPOCHS, -1)
    return weights
