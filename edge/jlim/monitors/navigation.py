"""Data quality (DQM): which ephemeris each satellite uses, and whether it can be trusted."""

import math
from collections import deque
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jlim.gnss.constants import SATELLITE_COUNT
from jlim.gnss.ephemeris import EPHEMERIS_LIFE_S, Ephemeris
from jlim.gnss.lnav import to_counts
from jlim.gnss.time import GpsTime
from jlim.gnss.timetable import sent_after
from jlim.monitors.orbit_check import OLDEST_REFERENCE_S, compare, decorrelation
from jlim.reasons import Finding, Reason
from jlim.settings import Monitor

SWITCH_WAIT_S = 120.0  # lets aircraft collect a new ephemeris first

_HANDOVER_S = 300.0  # after toe, by when the next issue has arrived and had its wait and its turn
_WORST_URA_INDEX = 8
_SAME_ORBIT_M = 1.0
_STALE_S = 3600.0  # an upload can move toe back, but seldom this far


class ValidatedEphemeris(NamedTuple):
    """An ephemeris that passed."""

    ephemeris: Ephemeris
    decorrelation: float  # P: the orbit error that could have gone unseen, over the range
    arrived: GpsTime
    late_decorrelation: float  # P if it stays in use long after its toe

    def at(self, time: GpsTime) -> "ValidatedEphemeris":
        """With the P that holds then. It is the same object unless that differs."""
        if self.decorrelation == self.late_decorrelation or time - self.ephemeris.toe <= _HANDOVER_S:
            return self
        return self._replace(decorrelation=self.late_decorrelation)


class NavigationMonitor:
    def __init__(self, off: Collection[Monitor]) -> None:
        self._satellites = [_Satellite(off) for _ in range(SATELLITE_COUNT)]
        self._reviewed: GpsTime | None = None
        self._quiet_s = 0.0
        self.in_use: list[ValidatedEphemeris | None] = [None] * SATELLITE_COUNT
        self.findings: dict[int, Finding] = dict.fromkeys(range(SATELLITE_COUNT), Finding(Reason.NO_EPHEMERIS))
        self.alarms: dict[int, Finding] = {}  # those of the findings that are evidence of a fault
        self.rounded = False  # some ephemeris in use is
        self.usable = np.zeros(SATELLITE_COUNT, dtype=bool)

    def update(
        self,
        time: GpsTime,
        arrivals: Iterable[tuple[int | None, Ephemeris]],
        ignored: Collection[int] = (),
        doubted: Collection[int] = (),
    ) -> None:
        """Takes (receiver, ephemeris) pairs.

        What the `ignored` receivers say, or have said, counts for nothing. A `doubted` satellite does not wait
        to leave the ephemeris that it has now.
        """
        news = [self._satellites[satellite].doubt() for satellite in doubted]
        news += [satellite.forget(receiver) for receiver in ignored for satellite in self._satellites]
        news += [self._satellites[each.prn - 1].receive(by, each, time) for by, each in arrivals if by not in ignored]
        if not any(news) and self._reviewed is not None and 0 <= time - self._reviewed < self._quiet_s:
            return
        self.findings = {i: found for i, each in enumerate(self._satellites) if (found := each.review(time))}
        self.alarms = {i: finding for i, finding in self.findings.items() if finding.reason.is_alarm}
        self.in_use = [satellite.in_use for satellite in self._satellites]
        self.rounded = any(issue.ephemeris.rounded for issue in self.in_use if issue)
        self.usable = np.array([i not in self.findings for i in range(SATELLITE_COUNT)])
        self._reviewed, self._quiet_s = time, min(satellite.quiet_s(time) for satellite in self._satellites)


class _Satellite:
    def __init__(self, off: Collection[Monitor]) -> None:
        self._off = off
        self.in_use: ValidatedEphemeris | None = None
        self._waiting: ValidatedEphemeris | None = None
        self._latest: dict[int | None, Ephemeris] = {}  # by source
        self._judged = deque[tuple[int, ...]](maxlen=8)
        self._accepted: Ephemeris | None = None
        self._of_earlier_upload: Ephemeris | None = None  # the last one accepted before this upload began
        self._unhealthy = deque[Ephemeris](maxlen=2)  # these follow a satellite through a manoeuvre
        self._warnings: dict[int | None, tuple[Finding, GpsTime]] = {}  # by source, and until when
        self._refusal: tuple[Finding, Ephemeris] | None = None
        self._doubted: Ephemeris | None = None  # was in use while something stood against the satellite
        self._trust = 0  # in the source of the accepted ephemeris

    def receive(self, source: int | None, ephemeris: Ephemeris, time: GpsTime) -> bool:
        """Whether it was news."""
        warned = self._heed(source, ephemeris, time)
        if self._latest.get(source) == ephemeris or abs(ephemeris.toe - time) > OLDEST_REFERENCE_S:
            return warned
        self._latest[source] = ephemeris
        if "navigation" not in self._off and not _plausible(ephemeris):
            self._refusal = Finding(Reason.BAD_EPHEMERIS), ephemeris
        elif ephemeris.health and "navigation" not in self._off:
            if all(_differ(each, ephemeris) for each in self._unhealthy):
                self._unhealthy.append(ephemeris)
        elif self._accepted and _same_issue(self._accepted, ephemeris):
            self._take_better_copy(source, ephemeris)
        elif self._is_new(ephemeris):
            self._judged.append(_bits(ephemeris))
            self._judge(source, ephemeris, time)
        return True

    def doubt(self) -> bool:
        """Whether it was news."""
        earlier, self._doubted = self._doubted, self.in_use.ephemeris if self.in_use else None
        return earlier is not self._doubted

    def forget(self, receiver: int) -> bool:
        """Whether there was anything to."""
        return any([self._latest.pop(receiver, None), self._warnings.pop(receiver, None)])

    def review(self, time: GpsTime) -> Finding | None:
        """Moves on to the waiting ephemeris if it is time. Returns what stands against the satellite."""
        waiting = self._waiting
        if waiting and waiting.ephemeris.toe - time <= EPHEMERIS_LIFE_S:
            expired = self.in_use is None or abs(time - self.in_use.ephemeris.toe) > EPHEMERIS_LIFE_S
            if (
                expired
                or (self.in_use and self.in_use.ephemeris is self._doubted)
                or time - waiting.arrived >= SWITCH_WAIT_S
            ):
                self.in_use, self._waiting = waiting, None
        self.in_use = self.in_use.at(time) if self.in_use else None
        finding = self._finding(time)
        # An ephemeris that was refused says nothing against the one in use.
        if finding and not (self._refusal and finding is self._refusal[0]):
            self.doubt()
        return finding

    def _finding(self, time: GpsTime) -> Finding | None:
        for warning, until in self._warnings.values():
            if time <= until:
                return warning
        if self._refusal and time - self._refusal[1].toe <= EPHEMERIS_LIFE_S:
            return self._refusal[0]
        known = self.in_use or self._waiting
        if known is None:
            return Finding(Reason.NO_EPHEMERIS)
        if self.in_use is None or abs(time - known.ephemeris.toe) > EPHEMERIS_LIFE_S:
            return Finding(Reason.OLD_EPHEMERIS, abs(time - known.ephemeris.toe), EPHEMERIS_LIFE_S)
        return Finding(Reason.EPHEMERIS_MISMATCH) if self._disputed(known.ephemeris) else None

    def quiet_s(self, time: GpsTime) -> float:
        """How long the outcome of `review` will stand if nothing arrives."""
        known = [*self._latest.values(), *(issue.ephemeris for issue in (self.in_use, self._waiting) if issue)]
        known += [self._refusal[1]] if self._refusal else []
        dues_s = [
            each.toe - time + side for each in known for side in (-EPHEMERIS_LIFE_S, _HANDOVER_S, EPHEMERIS_LIFE_S)
        ]
        dues_s += [until - time for _, until in self._warnings.values()]
        dues_s += [self._waiting.arrived - time + SWITCH_WAIT_S] if self._waiting else []
        return min((due_s for due_s in dues_s if due_s >= 0), default=math.inf)

    def _heed(self, source: int | None, ephemeris: Ephemeris, time: GpsTime) -> bool:
        """Notes what the satellite says of itself. From a receiver that holds now, however odd its toe."""
        earlier = self._warnings.pop(source, None)
        # A file's warning outlasts the ephemeris before it, whose toe can be the later one.
        toe = max(each.toe for each in (ephemeris, self._accepted) if each)
        until = (toe if source is None else time) + EPHEMERIS_LIFE_S
        if "navigation" in self._off:
            return False
        if ephemeris.health:
            self._warnings[source] = Finding(Reason.UNHEALTHY, ephemeris.health, 0), until
        elif ephemeris.ura_index > _WORST_URA_INDEX:
            self._warnings[source] = Finding(Reason.POOR_URA, ephemeris.ura_index, _WORST_URA_INDEX), until
        return bool(earlier) or source in self._warnings

    def _is_new(self, ephemeris: Ephemeris) -> bool:
        """Whether it comes after the accepted one. Only where the times of sending are not known does toe decide."""
        accepted = self._accepted
        if accepted and (later := sent_after(ephemeris, accepted)) is not None:
            return later
        return _bits(ephemeris) not in self._judged and not (accepted and accepted.toe - ephemeris.toe >= _STALE_S)

    def _take_better_copy(self, source: int | None, ephemeris: Ephemeris) -> None:
        """A receiver's own bits beat a file's, which beat a rounded print. Anything more is left as a dispute."""
        accepted, trust = self._accepted, _trust(source, ephemeris)
        if accepted is None or trust <= self._trust:
            return
        found = compare(ephemeris, accepted)
        if found and found.apart_m < _SAME_ORBIT_M:
            self._accepted, self._trust = ephemeris, trust
            self.in_use, self._waiting = (
                issue._replace(ephemeris=ephemeris) if issue and issue.ephemeris is accepted else issue
                for issue in (self.in_use, self._waiting)
            )

    def _judge(self, source: int | None, ephemeris: Ephemeris, time: GpsTime) -> None:
        # The same orbit with another health flag proves nothing about itself.
        earlier = [each for each in (self._accepted, *self._unhealthy) if each and _differ(each, ephemeris)]
        earlier = [] if "new_ephemeris" in self._off else earlier
        results = [result for each in earlier if (result := compare(ephemeris, each))]
        # The tightest check that can be made decides.
        best = min(results, key=lambda result: (result.threshold_m, result.apart_m), default=None)
        if best and not best.passed:
            self._refusal = Finding(Reason.EPHEMERIS_JUMP, best.apart_m, best.threshold_m), ephemeris
            return
        # An orbit that was sent as unhealthy can let a new one in, but vouches for nothing.
        if self._accepted and self._accepted in earlier and ephemeris.is_of_a_later_upload_than(self._accepted):
            self._of_earlier_upload = self._accepted
        self._refusal, self._accepted, self._trust = None, ephemeris, _trust(source, ephemeris)
        found = decorrelation(ephemeris, self._of_earlier_upload)
        self._waiting = ValidatedEphemeris(ephemeris, found.while_sent, time, found.whole_fit)

    def _disputed(self, ephemeris: Ephemeris) -> bool:
        if "ephemeris_agreement" in self._off:
            return False
        return any(
            _same_issue(other, ephemeris) and other != ephemeris and _differ(other, ephemeris)
            for source, other in self._latest.items()
            if source is not None
        )


def _same_issue(one: Ephemeris, other: Ephemeris) -> bool:
    return one.iode == other.iode and abs(one.toe - other.toe) <= 2 * EPHEMERIS_LIFE_S


def _trust(source: int | None, ephemeris: Ephemeris) -> int:
    return 0 if ephemeris.rounded else 1 if source is None else 2


def _differ(one: Ephemeris, other: Ephemeris) -> bool:
    if (one.rounded or other.rounded) and abs(one.af0_s - other.af0_s) < 1e-9:
        one = replace(one, af0_s=other.af0_s)
    return _bits(one) != _bits(other)


def _plausible(ephemeris: Ephemeris) -> bool:
    orbit = 5000 < ephemeris.sqrt_a < 5300 and 0 <= ephemeris.eccentricity < 0.05
    return orbit and ephemeris.iode == ephemeris.iodc % 256


def _bits(ephemeris: Ephemeris) -> tuple[int, ...]:
    """Health and accuracy can change within one issue, so they are left out."""
    return tuple(count for name, count in to_counts(ephemeris).items() if name not in ("health", "ura_index"))
