"""Between-receiver differences, cut into arcs: stretches of carrier with one ambiguity."""

from itertools import product
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats, Ints
from jlim.gnss.systems import GPS, L1CA, L2C, L2P
from jlim_host.analysis.survey.ranges import ReceiverSeries, SkyView, less_median

# This is under a quarter of a cycle, so that a slip of half a cycle shows.
_SLIP_CYCLES = 0.22
# This far from the computed range, the ephemeris is wrong or the pseudorange cannot time the signal.
_WILD_RANGE_M = 200.0
# Two receivers' pseudoranges that differ by this much are left out as outliers.
_WILD_DIFFERENCE_M = 25.0


class BandDifferences(NamedTuple):
    """The other receiver less the anchor, measured less computed, as [sample, satellite]. The clocks are still in."""

    wavelength_m: float
    pseudorange_m: Floats
    carrier_m: Floats
    arcs: Ints  # a number for each arc of the band; -1 where there is no carrier


def difference(
    anchor: ReceiverSeries, anchor_view: SkyView, other: ReceiverSeries, other_view: SkyView
) -> list[BandDifferences]:
    """The differences on L1, followed by those on L2 if both receivers have it."""
    computed_range_m = other_view.computed_range_m - anchor_view.computed_range_m
    for series, view in ((anchor, anchor_view), (other, other_view)):
        computed_range_m[np.abs(less_median(series.pseudorange_m[L1CA] - view.computed_range_m)) > _WILD_RANGE_M] = (
            np.nan
        )

    def carrier_m(at_anchor: int, at_other: int) -> Floats:
        return np.asarray(other.carrier_m[at_other] - anchor.carrier_m[at_anchor] - computed_range_m)

    def merit(signals: tuple[int, ...]) -> tuple[int, bool]:
        at_anchor, at_other = signals
        return int(np.isfinite(carrier_m(at_anchor, at_other)).sum()), at_anchor == at_other

    # Each end keeps to one L2 signal, so that the quarter cycle between L2 P and L2C goes with the clock.
    l2 = max(product((L2P, L2C), repeat=2), key=merit)
    bands = []
    for at_anchor, at_other in ((L1CA, L1CA), l2):
        phase_m, wavelength_m = carrier_m(at_anchor, at_other), GPS.signals[at_anchor].band.wavelength_m
        pseudorange_m = less_median(other.pseudorange_m[at_other] - anchor.pseudorange_m[at_anchor] - computed_range_m)
        pseudorange_m[np.abs(pseudorange_m) > _WILD_DIFFERENCE_M] = np.nan
        arcs = _arcs(phase_m / wavelength_m, anchor.breaks[at_anchor] + other.breaks[at_other])
        if at_anchor == L1CA or np.isfinite(phase_m).any():
            bands.append(BandDifferences(wavelength_m, pseudorange_m, phase_m, arcs))
    return bands


def _arcs(cycles: Floats, breaks: Ints) -> Ints:
    """A gap or a flag ends an arc. So does a step that the other satellites do not share: the antennas stand still."""
    steps = np.where(np.diff(breaks, axis=0) == 0, np.diff(cycles, axis=0), np.nan)
    steady = np.abs(less_median(steps)) < _SLIP_CYCLES
    steady &= steady.sum(axis=1, keepdims=True) >= 2
    starts = np.vstack([np.ones_like(cycles[:1], bool), ~steady])
    numbers = np.cumsum(starts.T).reshape(starts.T.shape).T
    return np.where(np.isfinite(cycles), numbers, -1)
