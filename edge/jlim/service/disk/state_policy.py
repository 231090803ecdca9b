"""When a station's memory is worth a write to the card. It reads no clock or file."""

from collections.abc import Mapping
from dataclasses import replace

from jlim.clock import StationClock
from jlim.gnss.time import GpsTime
from jlim.memory import KeptExclusion, Memory, Subject
from jlim.reasons import Finding, Reason

_BySubject = dict[Subject, list[KeptExclusion]]

# An alarm that lasts prolongs its exclusion at every epoch. The file then gets a later end, and stays right that long.
_LEAST_SLACK_S, _SLACK_SHARE = 60.0, 0.1
# New orbits come a few hundred times a day. These limits only hold down a receiver that keeps changing its mind.
_LEAST_GAP_S, _MEAN_GAP_S, _BURST = 5.0, 60.0, 30.0
_SAME_END_S = 0.05  # an epoch's time is given to 0.1 s
_NO_FAULT = (Reason.NO_EPHEMERIS, Reason.OLD_EPHEMERIS)


class StatePolicy:
    """Whatever newly keeps something off the air is written at once. Other news is rationed, and no news is free."""

    def __init__(self, stored: Memory) -> None:
        self._saved, self._orbits = stored, _orbits(stored)
        self._exact = _ends(stored)  # those that the file holds with no slack
        self._barred: set[tuple[int, Reason]] = set()
        self._clock = StationClock()
        self._saved_s = -_LEAST_GAP_S
        self._ration = _BURST  # writes in hand, as of the last one

    def to_save(self, time: GpsTime, memory: Memory, navigation: Mapping[int, Finding]) -> Memory | None:
        """Takes the memory after an epoch, and that epoch's findings on navigation data. Returns what to write."""
        now_s = self._clock.tick(time).elapsed_s
        barred = {(at, finding.reason) for at, finding in navigation.items() if finding.reason not in _NO_FAULT}
        saved = _by_subject(self._saved)
        urgent = bool(barred - self._barred) or not all(_is_covered(each, saved) for each in memory.exclusions)
        urgent |= not memory.misplaced.keys() <= self._saved.misplaced.keys()
        ration = min(self._ration + (now_s - self._saved_s) / _MEAN_GAP_S, _BURST)
        if not urgent and not (ration >= 1 and now_s - self._saved_s >= _LEAST_GAP_S and self._is_news(memory)):
            return None
        exclusions = tuple(
            each if (each.subject, each.until) in self._exact else _with_slack(each, saved, time)
            for each in memory.exclusions
        )
        self._saved, self._orbits, self._barred = replace(memory, exclusions=exclusions), _orbits(memory), barred
        self._exact = _ends(memory) & _ends(self._saved)
        self._saved_s, self._ration = now_s, max(ration - 1, 0.0)
        return self._saved

    def _is_news(self, memory: Memory) -> bool:
        """Even the end of an exclusion is, since a start on a time that has gone back would bring it back."""
        standing = _by_subject(memory)
        lifted = any(_has_moved_on(each, standing) for each in self._saved.exclusions)
        return lifted or memory.misplaced.keys() != self._saved.misplaced.keys() or _orbits(memory) != self._orbits


def _orbits(memory: Memory) -> list[object]:
    """What the navigation data has taught. Whatever follows from that and the time is left out."""
    return [
        ((name, each.accepted, each.vouched, each.almanacs), (refused, each.unhealthy, {*each.warnings}))
        for name, each in memory.histories.items()
        for refused in [each.refused and each.refused.ephemeris]
    ]


def _by_subject(memory: Memory) -> _BySubject:
    saved: _BySubject = {}
    for each in memory.exclusions:
        saved.setdefault(each.subject, []).append(each)
    return saved


def _ends(memory: Memory) -> set[tuple[Subject, GpsTime | None]]:
    return {(each.subject, each.until) for each in memory.exclusions}


def _is_covered(exclusion: KeptExclusion, saved: _BySubject) -> bool:
    """Whether the file keeps its subject out for as long, whatever the time is at the next start."""
    until = exclusion.until
    return any(
        exclusion.left_s - each.left_s <= _SAME_END_S
        and (not each.until or (until and until - each.until <= _SAME_END_S))
        for each in saved.get(exclusion.subject, ())
    )


def _has_moved_on(saved: KeptExclusion, standing: _BySubject) -> bool:
    """Whether it has ended. One with no date runs afresh at each start, so what has been served of it is news too."""
    present = standing.get(saved.subject, ())
    return not any(saved.until or saved.left_s - each.left_s < _MEAN_GAP_S for each in present)


def _with_slack(exclusion: KeptExclusion, saved: _BySubject, time: GpsTime) -> KeptExclusion:
    """Only one that has been prolonged gets any. It keeps it at each write, or two would take turns to call for one."""
    if not (until := exclusion.until):
        return exclusion
    earlier = [
        (each.until - until, each) for each in saved.get(exclusion.subject, ()) if each.until and each.until > time
    ]
    if not any(later_s <= _slack_s(each) + _SAME_END_S for later_s, each in earlier):
        return exclusion
    slack_s = _slack_s(exclusion)
    return exclusion._replace(
        length_s=exclusion.length_s + slack_s, left_s=exclusion.left_s + slack_s, until=until + slack_s
    )


def _slack_s(exclusion: KeptExclusion) -> float:
    return max(_LEAST_SLACK_S, _SLACK_SHARE * exclusion.left_s)
