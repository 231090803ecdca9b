"""A whole site: the anchor's position, and every other antenna from it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.settings import Site
from jlim.sync.epoch import Epoch
from jlim_host.analysis.survey.baseline import Baseline, Ends, solve, too_few_satellites
from jlim_host.analysis.survey.refusal import SurveyRefusal
from jlim_host.analysis.survey.sampling import collect

# The anchor's check is for gross errors only. Stand-alone averages of the pairs in docs/survey.md are up to 7.9 m off.
_ANCHOR_SIGMAS = 4.0
_ANCHOR_SLACK_M = 15.0


@dataclass
class Survey:
    """The positions that a survey found. They may be used only if nothing was refused."""

    anchor: str
    anchor_m: Floats | None = None
    stand_alone: bool = False  # the anchor had no position, and got its stand-alone average
    stand_alone_sigma_m: float = math.nan
    stand_alone_offset_m: float = math.nan  # from that average to `anchor_m`
    baselines: dict[str, Baseline] = field(default_factory=dict)
    refusals: dict[str, SurveyRefusal] = field(default_factory=dict)


def survey(site: Site, epochs: Iterable[Epoch], anchor: str, duration_s: float = math.inf) -> Survey:
    index = site.names.index(anchor)
    pairs, orbits = collect(epochs, len(site.receivers), index, duration_s)
    result = Survey(anchor)
    # The longest-lasting pair goes first, since it also places the anchor.
    for receiver, pair in sorted(pairs.items(), key=lambda item: -item[1].span_s):
        name = site.names[receiver]
        try:
            ends = Ends(pair, orbits)
            if result.anchor_m is None:
                result.anchor_m = _place_anchor(result, ends, site.receivers[index].position_ecef_m)
            result.baselines[name] = solve(ends, result.anchor_m)
        except SurveyRefusal as refusal:
            if refusal.reason == "anchor_position":
                result.refusals[anchor] = refusal
                break
            result.refusals[name] = refusal
    return result


def _place_anchor(result: Survey, ends: Ends, stated_m: Iterable[float] | None) -> Floats:
    if not (alone := ends.anchor.stand_alone()):
        raise too_few_satellites()
    average_m, result.stand_alone_sigma_m = alone
    result.stand_alone = stated_m is None
    anchor_m = average_m if stated_m is None else np.array(stated_m)
    result.stand_alone_offset_m = math.dist(anchor_m, average_m)
    if result.stand_alone_offset_m > max(_ANCHOR_SIGMAS * result.stand_alone_sigma_m, _ANCHOR_SLACK_M):
        raise SurveyRefusal(
            "anchor_position",
            f"the anchor's stated position is {result.stand_alone_offset_m:,.0f} m from where its own measurements put "
            "it. Look for swapped cables, a typing error, or a height above the sea where the ellipsoid is meant. "
            "Correct the position, or remove it to use the stand-alone average.",
        )
    return anchor_m
