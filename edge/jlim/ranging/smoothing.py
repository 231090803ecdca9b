"""Carrier smoothing (Hatch, 1982), and from it each channel's own correction."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.signal_plan import FIRST_BAND, SECOND_BAND
from jlim.ranging.computed_ranges import EpochGeometry
from jlim.ranging.terms import Terms
from jlim.ranging.tracks import Channels
from jlim.settings import Mode

# The time constants of Types 1 and 11: ICAO Annex 10, from memory, and checked against public excerpts.
TAU_S = 100.0
SHORT_TAU_S = 30.0
SHORT_NOISE_GAIN = (TAU_S / SHORT_TAU_S) ** 0.5  # the short filter's sigma over the long one's, for white noise

_TAUS_S = np.array([TAU_S, SHORT_TAU_S])[:, None, None]


def smoothing_gain(age_s: Floats, interval_s: Floats, tau_s: Floats | float) -> Floats:
    """max(1/n, Δt/τ), written in time so that uneven epochs get their due weight. It is at most 1."""
    return np.minimum(interval_s / np.minimum(age_s + interval_s, tau_s), 1.0)


class Smoothed(NamedTuple):
    """What the filters give for each channel, as [receiver, satellite]."""

    age_s: Floats  # since the filter started
    raw: Terms  # the channel's own correction, which still holds its receiver's clock


@dataclass
class SmoothingState:
    """Arrays are [filter, receiver, satellite]."""

    code_less_carrier_m: Floats  # filtered
    correction_m: Floats  # the last one, less the steps of IOD handovers


class Smoother:
    """Filters pseudorange less carrier, which is the Hatch filter with the range taken out."""

    def __init__(self, shape: tuple[int, int], mode: Mode) -> None:
        """`shape` is (receivers, satellites)."""
        self._mode = mode
        self.state = SmoothingState(np.full((len(_TAUS_S), *shape), np.nan), np.full((len(_TAUS_S), *shape), np.nan))

    def update(self, channels: Channels, outlier: Mask, geometry: EpochGeometry) -> Smoothed:
        """Where a pseudorange is an `outlier`, the filter follows the carrier alone for this epoch."""
        state = self.state
        difference_m, carrier_m = self._combine(channels)
        continuing, age_s, skipped = channels.continuing[FIRST_BAND], channels.age_s[FIRST_BAND], outlier[FIRST_BAND]
        if self._mode != "l1":
            continuing, age_s = continuing & channels.continuing[SECOND_BAND], channels.age_s.min(axis=0)
        if self._mode == "ionosphere_free":
            skipped = skipped | outlier[SECOND_BAND]
        gain = smoothing_gain(age_s, channels.interval_s, _TAUS_S)
        if np.count_nonzero(skipped):
            gain *= ~skipped
        earlier_m = state.code_less_carrier_m
        filtered_m = np.where(continuing, earlier_m + gain * (difference_m - earlier_m), difference_m)
        state.code_less_carrier_m = channels.keep(filtered_m, earlier_m)

        correction_m = geometry.sky.computed_range_m - carrier_m - filtered_m
        steady_m = correction_m - geometry.handover_steps_m
        rate_mps = (steady_m - state.correction_m) / channels.interval_s
        state.correction_m = channels.keep(steady_m, state.correction_m)
        return Smoothed(age_s, Terms.of_filters(correction_m, rate_mps))

    def _combine(self, channels: Channels) -> tuple[Floats, Floats]:
        """Pseudorange less carrier, and the carrier, in this mode's combination of the bands."""
        first_m, carrier_m = channels.code_less_carrier_m[FIRST_BAND], channels.carrier_m[FIRST_BAND]
        if self._mode == "l1":
            return first_m, carrier_m
        gamma, delay_m = channels.gamma, channels.ionosphere_m
        if self._mode == "divergence_free":
            return first_m - 2 * delay_m, carrier_m + 2 * delay_m
        return (gamma * first_m - channels.code_less_carrier_m[SECOND_BAND]) / (gamma - 1), carrier_m + delay_m
