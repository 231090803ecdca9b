"""Between-receiver differences, cut into arcs: stretches of carrier with one ambiguity."""

from itertools import product
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats, Ints
from jlim.gnss.observation import WAVELENGTHS_M
from jlim.gnss.systems import L1CA, L2C, L2P
from jlim_host.analysis.survey.ranges import Track, View, less_median

_SLIP_CYCLES = 0.22  # under half of a half cycle
_WILD_RANGE_M = 200.0  # against the orbit: a wrong ephemeris, or a code that cannot time the signal
_WILD_CODE_M = 25.0  # between the receivers


class BandDifferences(NamedTuple):
    """The other receiver less the anchor, measured less expected, as [sample, satellite]. Clocks are still in."""

    wavelength_m: float
    code_m: Floats
    carrier_m: Floats
    arcs: Ints  # a number for each arc of the band; -1 where there is no carrier


def difference(anchor: Track, anchor_view: View, other: Track, other_view: View) -> list[BandDifferences]:
    """L1, then L2 if both receivers have it."""
    expected_m = other_view.expected_m - anchor_view.expected_m
    for track, view in ((anchor, anchor_view), (other, other_view)):
        expected_m[np.abs(less_median(track.code_m[L1CA] - view.expected_m)) > _WILD_RANGE_M] = np.nan

    def carrier_m(signals: tuple[int, ...]) -> Floats:
        return np.asarray(other.carrier_m[signals[1]] - anchor.carrier_m[signals[0]] - expected_m)

    # One L2 signal at each end, so that the quarter cycle between L2 P and L2C goes with the clock.
    l2 = max(product((L2P, L2C), repeat=2), key=lambda each: (np.isfinite(carrier_m(each)).sum(), each[0] == each[1]))
    bands = []
    for first, second in ((L1CA, L1CA), l2):
        phase_m, wavelength_m = carrier_m((first, second)), WAVELENGTHS_M[first]
        code_m = less_median(other.code_m[second] - anchor.code_m[first] - expected_m)
        code_m[np.abs(code_m) > _WILD_CODE_M] = np.nan
        arcs = _arcs(phase_m / wavelength_m, anchor.breaks[first] + other.breaks[second])
        if first == L1CA or np.isfinite(phase_m).any():
            bands.append(BandDifferences(wavelength_m, code_m, phase_m, arcs))
    return bands


def _arcs(cycles: Floats, breaks: Ints) -> Ints:
    """A gap or a flag ends an arc. So does a step that the other satellites do not share: the antennas stand still."""
    steps = np.where(np.diff(breaks, axis=0) == 0, np.diff(cycles, axis=0), np.nan)
    steady = np.abs(less_median(steps)) < _SLIP_CYCLES
    steady &= steady.sum(axis=1, keepdims=True) >= 2
    starts = np.vstack([np.ones_like(cycles[:1], bool), ~steady])
    numbers = np.cumsum(starts.T).reshape(starts.T.shape).T
    return np.where(np.isfinite(cycles), numbers, -1)
