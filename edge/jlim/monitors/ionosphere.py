"""The ionosphere's rate of change, measured directly from the two carriers."""

from dataclasses import dataclass

import numpy as np

from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.signal_plan import FIRST_BAND, SECOND_BAND, median_of_each_clock
from jlim.ranging.tracks import Channels

_TAU_S = 10.0  # carriers are quiet, so this filter can be three times quicker than the divergence monitor's
_FEWEST_FOR_MEDIAN = 4  # with fewer channels, a front on two satellites would pass for the receiver's drift


@dataclass
class IonosphereRate:
    """Gives the filtered rate of the slant delay on the first band. Arrays are [receiver, satellite]."""

    delay_m: Floats
    rate_mps: Floats

    @classmethod
    def start(cls, shape: tuple[int, ...]) -> "IonosphereRate":
        return cls(np.zeros(shape), np.zeros(shape))

    def update(self, channels: Channels, trusted: Mask, threshold_mps: Floats) -> Floats:
        """The rate is zero wherever the second band cannot be `trusted` to measure it."""
        change_m = channels.ionosphere_m - self.delay_m - self.rate_mps * channels.interval_s
        rate_mps = self.rate_mps + change_m / np.maximum(channels.interval_s, _TAU_S)
        rate_mps = np.where(trusted & channels.continuing[FIRST_BAND] & channels.continuing[SECOND_BAND], rate_mps, 0.0)
        self.delay_m = channels.keep(channels.ionosphere_m, self.delay_m)
        self.rate_mps = channels.keep(rate_mps, self.rate_mps)
        if np.count_nonzero(np.abs(rate_mps) > threshold_mps):
            # A rate that most of a receiver's channels share is its own second band drifting, which spares the first.
            measured = rate_mps != 0
            common_mps = median_of_each_clock(np.where(measured, rate_mps, np.nan), channels.clocks)
            enough = measured.copy()
            for at in channels.clocks:
                enough[:, at] &= measured[:, at].sum(axis=1, keepdims=True) >= _FEWEST_FOR_MEDIAN
            rate_mps = np.where(
                enough & (np.abs(rate_mps - common_mps) < np.abs(rate_mps)), rate_mps - common_mps, rate_mps
            )
        return rate_mps
