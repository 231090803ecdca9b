"""One antenna's position relative to the anchor."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.signal_plan import FIRST_BAND
from jlim_host.analysis.survey.adjustment import FloatSolution, adjust
from jlim_host.analysis.survey.differences import BandDifferences, difference
from jlim_host.analysis.survey.fixing import FixedSolution, fix
from jlim_host.analysis.survey.ranges import MASK_DEG, ReceiverSeries
from jlim_host.analysis.survey.refusal import SurveyRefusal
from jlim_host.analysis.survey.sampling import EphemeridesByToe, PairSamples

# These limits are design values. With them, no window of the real pairs in docs/survey.md is wrongly fixed.
_MIN_SPAN_S = 120.0
_MAX_SIGMA_M = 0.03
_FEWEST_SATELLITES = 5
# No antenna is modelled, and its phase centres on L1 and L2 differ.
_PHASE_CENTRE_SIGMA_M = 0.008
_LEFT_OUT_SHARE = 0.2  # of the arcs
_MIN_COHERENCE = 0.7
_END_SAMPLES = 5
_MORE = "Record for longer (10 minutes with L2, 30 with L1 alone), with a clear sky over both antennas."


class Baseline(NamedTuple):
    """One antenna's surveyed position, and the evidence for it."""

    position_m: Floats
    sigma_m: float  # 3-D
    span_s: float
    satellites: int
    dual: bool
    ratio: float
    success_rate: float


class Ends:
    """The measurements of a baseline's two receivers over the time that they share."""

    def __init__(self, pair: PairSamples, orbits: EphemeridesByToe) -> None:
        if round(pair.span_s) < _MIN_SPAN_S:
            raise SurveyRefusal(
                "too_little_data",
                f"it shares {pair.span_s:.0f} s of carrier phase with the anchor, and {_MIN_SPAN_S:.0f} s is the "
                f"least. {_MORE}",
            )
        anchor, other = zip(*pair.samples, strict=True)
        self.times_s = np.array([each.time - anchor[0].time for each in anchor])
        self.anchor, self.other = (
            ReceiverSeries(samples, orbits, anchor[0].time, self.times_s) for samples in (anchor, other)
        )


def too_few_satellites() -> SurveyRefusal:
    return SurveyRefusal(
        "too_little_data",
        f"fewer than {_FEWEST_SATELLITES} satellites above {MASK_DEG:.0f}° have an ephemeris and unbroken carrier "
        f"phase at both antennas. See what the captures hold with jlim inspect. {_MORE}",
    )


def solve(ends: Ends, anchor_m: Floats) -> Baseline:
    """Finds the other antenna, or raises SurveyRefusal.

    It starts from that receiver's own pseudoranges, so no earlier position can sway it.
    """
    if not (alone := ends.other.stand_alone()):
        raise too_few_satellites()
    anchor_view = ends.anchor.view(anchor_m)
    position_m = alone.position_m
    length_m = math.dist(position_m, anchor_m)

    def floated(left_out: Sequence[tuple[int, int]] = ()) -> FloatSolution:
        if not (solution := adjust(bands, view, ends.times_s, length_m, left_out)):
            raise too_few_satellites()
        return solution

    # Slips show better from a better position, so the first solution only serves to find them.
    view = ends.other.view(position_m)
    bands = difference(ends.anchor, anchor_view, ends.other, view)
    position_m = position_m + floated().values[:3]
    view = ends.other.view(position_m)
    bands = difference(ends.anchor, anchor_view, ends.other, view)

    solution = floated()
    if _satellites(solution) < _FEWEST_SATELLITES:
        raise too_few_satellites()
    fixed = first = fix(solution)
    left_out: list[tuple[int, int]] = []
    allowed = int(_LEFT_OUT_SHARE * len(solution.arcs))
    while fixed and not fixed.trusted and len(left_out) < allowed:
        left_out.append((fixed.suspect.band, fixed.suspect.number))
        fixed = fix(solution := floated(left_out))
    if not fixed or not fixed.trusted or _satellites(solution) < _FEWEST_SATELLITES:
        raise _not_fixed(first)

    sigma_m = math.sqrt(np.trace(fixed.covariance_m2) + _PHASE_CENTRE_SIGMA_M**2)
    if not sigma_m <= _MAX_SIGMA_M:
        raise SurveyRefusal("imprecise", f"its sigma is {sigma_m:.3f} m, and the limit is {_MAX_SIGMA_M} m. {_MORE}")
    _require_still(bands[FIRST_BAND], view.toward @ fixed.shift_m)
    dual = any(arc.band != FIRST_BAND for arc in solution.arcs)
    span_s = float(ends.times_s[-1])
    return Baseline(
        position_m + fixed.shift_m, sigma_m, span_s, _satellites(solution), dual, fixed.ratio, fixed.success_rate
    )


def _satellites(solution: FloatSolution) -> int:
    return len({arc.satellite for arc in solution.arcs + solution.pivots})


def _not_fixed(fixed: FixedSolution | None) -> SurveyRefusal:
    if not fixed:
        return SurveyRefusal("not_fixed", f"the data are too weak or too noisy to count whole carrier cycles. {_MORE}")
    return SurveyRefusal(
        "not_fixed",
        f"no count of whole carrier cycles fits well enough (ratio {fixed.ratio:.1f}, {fixed.least_ratio:.1f} needed; "
        f"misfit {fixed.misfit:.1f} times the expected). Look for reflectors, interference or a loose mast. {_MORE}",
    )


def _require_still(band: BandDifferences, shortening_m: Floats) -> None:
    """At the right place all satellites' phases line up, slips or not. That must hold for most epochs and the last.

    This takes in the arcs that the fit left out: they may be all that was measured after an antenna moved.
    """
    turns = np.exp(2j * np.pi * (band.carrier_m + shortening_m) / band.wavelength_m)
    turns = turns[np.isfinite(turns).sum(axis=1) >= _FEWEST_SATELLITES - 1]
    coherence = np.abs(np.nanmean([turns, turns**2], axis=2)).max(axis=0)  # The square forgives half cycles.
    if not len(turns) or min(np.median(coherence), np.median(coherence[-_END_SAMPLES:])) < _MIN_COHERENCE:
        raise SurveyRefusal(
            "moved",
            "one position does not fit the carrier phase to the end of the data. If it or the anchor was moved or "
            "shaken, make both fast and record again from the start.",
        )
