"""Finds an almanac that is itself wrong, so that one receiver, sender or file cannot take every satellite away.

The pages of one source with one toa stand or fall together. Only ephemerides that something else has vouched for can
outvote them: against the others, the almanac may be right, and they stay off the air.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from jlim.gnss.time import GpsTime
from jlim.monitors.almanac_check import compare_with_almanac
from jlim.monitors.ephemeris_history import EphemerisHistory

_FEWEST_AGAINST = 3  # one or two satellites may have manoeuvred


class Contradicted(NamedTuple):
    """The pages of an almanac that disagrees with most ephemerides."""

    source: int | None
    toa: GpsTime
    outvoted: bool  # it does so with most of those that something else has vouched for


def contradicted_almanacs(histories: Iterable[EphemerisHistory]) -> list[Contradicted]:
    votes: dict[tuple[int | None, GpsTime], list[tuple[bool, bool]]] = defaultdict(list)
    for history in histories:
        for source, almanac in history.almanacs.items():
            found = history.accepted and compare_with_almanac(history.accepted, [almanac])
            if found and not found.flagged:
                votes[source, almanac.toa].append((not found.passed, history.vouched))
    contradicted = []
    for (source, toa), cast in votes.items():
        outvoted = _are_most([against for against, vouched in cast if vouched])
        if outvoted or _are_most([against for against, _ in cast]):
            contradicted.append(Contradicted(source, toa, outvoted))
    return contradicted


def _are_most(against: Sequence[bool]) -> bool:
    return sum(against) >= _FEWEST_AGAINST and 2 * sum(against) > len(against)
