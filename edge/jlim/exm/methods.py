"""The methods that choose among the candidates."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple, get_args

from jlim.exm.candidates import Candidate, ProtectionLevels
from jlim.gnss.arrays import Mask
from jlim.settings import Method

METHODS: tuple[Method, ...] = get_args(Method)
PAPER_METHODS: tuple[Method, ...] = ("max_rx", "max_sv", "max_av", "max_rb")
TITLES: dict[Method, str] = {
    "max_rx": "Max_Rx",
    "max_sv": "Max_SV",
    "max_av": "Max_AV",
    "max_rb": "Max_RB",
    "max_all": "Max_All",
}

_TIE = 1 + 1e-9  # equal sets of satellites can differ by rounding
_SATELLITE_COUNT, _VPL_M, _VPL_1SV_M = map(attrgetter, ("satellite_count", "vpl_m", "vpl_1sv_m"))


class Selection(NamedTuple):
    """Every candidate that was rated, and the one that each method chose."""

    candidates: list[Candidate]
    choices: dict[Method, Candidate | None]


def select(levels: ProtectionLevels, passed: Mask, val_m: float, most_receivers: int) -> Selection:
    """Every method's choice for this [receiver, satellite] pass/fail matrix."""
    common = levels.common_sets(passed, most_receivers)
    patterns = levels.all_channel_sets(passed, most_receivers)
    best = _best_of_all(patterns, val_m)
    if best and best.pattern is not None and not best.vpl_1sv_m < val_m:
        better = _best_of_all([best, *levels.trimmed(best.pattern)], val_m)
        patterns += [better] if better and better is not best else []
    candidates = common + patterns
    return Selection(candidates, paper_choices(common) | {"max_all": _best_of_all(candidates, val_m)})


def paper_choices(common: Sequence[Candidate]) -> dict[Method, Candidate | None]:
    """The choices of the paper's four methods. Ties go to more receivers, and then to the earlier ones."""
    if len(common) < 2:
        return dict.fromkeys(PAPER_METHODS, common[0] if common else None)
    most_receivers = len(common[0].receivers)
    return {
        "max_rx": max([each for each in common if len(each.receivers) == most_receivers], key=_SATELLITE_COUNT),
        "max_sv": max(common, key=_SATELLITE_COUNT),
        "max_av": _most_available(common),
        "max_rb": _most_robust(common),
    }


def _best_of_all(candidates: Sequence[Candidate], val_m: float) -> Candidate | None:
    available = [candidate for candidate in candidates if candidate.vpl_m < val_m]
    return _most_robust(available) if available else _most_available(candidates)


def _most_available(candidates: Sequence[Candidate]) -> Candidate | None:
    if len(candidates) > 1:
        limit_m = min(map(_VPL_M, candidates)) * _TIE
        candidates = [candidate for candidate in candidates if candidate.vpl_m <= limit_m]
    return candidates[0] if candidates else None


def _most_robust(candidates: Sequence[Candidate]) -> Candidate | None:
    if len(candidates) > 1:
        limit_m = min(map(_VPL_1SV_M, candidates)) * _TIE
        candidates = [candidate for candidate in candidates if candidate.vpl_1sv_m <= limit_m]
    return _most_available(candidates)
