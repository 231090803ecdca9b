"""Signal quality (SQM): received power, and code-carrier divergence. Arrays are [band, receiver, satellite]."""

from dataclasses import dataclass

import numpy as np

from jlim.gnss.arrays import Floats, Mask
from jlim.ranging.smoothing import smoothing_gain
from jlim.ranging.tracks import Channels

_DIVERGENCE_TAU_S = 30.0  # of both filters: the published design for this monitor, from memory


@dataclass
class SignalPower:
    """Gives C/N0 as the mean of two epochs, or of the one that there is."""

    last_dbhz: Floats

    @classmethod
    def start(cls, shape: tuple[int, ...]) -> "SignalPower":
        return cls(np.full(shape, np.nan))

    def update(self, channels: Channels) -> Floats:
        now_dbhz, last_dbhz = channels.cn0_dbhz, self.last_dbhz
        self.last_dbhz = channels.keep(now_dbhz, last_dbhz)
        return np.where(np.isnan(last_dbhz), now_dbhz, (now_dbhz + last_dbhz) / 2)


@dataclass
class Divergence:
    """Gives the rate of pseudorange less carrier, through two first-order filters.

    The first filter's output is the rate of a smoothed level. That level starts as a running mean, so the error in a
    track's first sample is not mistaken for a step.
    """

    level_m: Floats
    rate_mps: Floats

    @classmethod
    def start(cls, shape: tuple[int, ...]) -> "Divergence":
        return cls(np.zeros(shape), np.zeros(shape))

    def update(self, channels: Channels, outlier: Mask) -> Floats:
        offset_m = np.where(outlier, 0.0, channels.code_less_carrier_m - self.level_m)
        gain = np.minimum(channels.interval_s / _DIVERGENCE_TAU_S, 1.0)
        level_m = self.level_m + smoothing_gain(channels.age_s, channels.interval_s, _DIVERGENCE_TAU_S) * offset_m
        rate_mps = self.rate_mps + gain * (offset_m / _DIVERGENCE_TAU_S - self.rate_mps)
        rate_mps = np.where(channels.continuing, rate_mps, 0.0)
        level_m = np.where(channels.continuing, level_m, channels.code_less_carrier_m)
        self.level_m = channels.keep(level_m, self.level_m)
        self.rate_mps = channels.keep(rate_mps, self.rate_mps)
        return rate_mps
