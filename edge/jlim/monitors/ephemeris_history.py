"""One satellite's ephemerides: the checks that a new one must pass, and when it comes into use."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from jlim.gnss.almanac import Almanac
from jlim.gnss.ephemeris import EPHEMERIS_LIFE_S, UPLOAD_OFFSET_S, Ephemeris
from jlim.gnss.lnav import to_counts
from jlim.gnss.time import GpsTime
from jlim.gnss.timetable import sent_after
from jlim.monitors.almanac_check import AlmanacComparison, compare_with_almanac, supersedes
from jlim.monitors.orbit_check import OLDEST_REFERENCE_S, UNCHECKED_P, compare, decorrelation
from jlim.monitors.validated import HANDOVER_S, ValidatedEphemeris
from jlim.reasons import Finding, Reason
from jlim.settings import Monitor

SWITCH_WAIT_S = 120.0  # lets aircraft collect a new ephemeris first (ICAO Annex 10, from memory)

_WORST_URA_INDEX = 8  # it promises 96 m, and an error much larger would fail the size check anyway
_SAME_ORBIT_M = 1.0  # two copies of one issue differ by less, however they were rounded
_STALE_S = 3600.0  # an upload can move toe back, but seldom this far
_JUDGED_KEPT = 8  # some receivers repeat issues for hours after the next has come
_UNHEALTHY_KEPT = 2
_GPS_SQRT_A = (5000.0, 5300.0)  # √m: within 1,500 km of a GPS orbit's radius
_GPS_ECCENTRICITY = 0.05  # IS-GPS-200 allows 0.03, from memory


class HealthWarning(NamedTuple):
    """What a satellite has said against itself."""

    finding: Finding
    until: GpsTime


class RefusedEphemeris(NamedTuple):
    """An ephemeris that failed a check. It counts against its satellite for as long as it would have been in use."""

    finding: Finding
    ephemeris: Ephemeris


@dataclass
class EphemerisHistory:
    """All that is known of one satellite's navigation data. A source is a receiver, or None for a navigation file.

    The methods that take something in return whether it was news, which calls for a `review`.
    """

    in_use: ValidatedEphemeris | None = None
    waiting: ValidatedEphemeris | None = None  # accepted, and not yet in use
    latest: dict[int | None, Ephemeris] = field(default_factory=dict)  # by source
    judged: list[tuple[int, ...]] = field(default_factory=list)  # the bits of the last few issues
    accepted: Ephemeris | None = None
    trust: int = 0  # in the source of the accepted ephemeris
    of_earlier_upload: Ephemeris | None = None  # the last one accepted before this upload began
    unhealthy: list[Ephemeris] = field(default_factory=list)  # these follow a satellite through a manoeuvre
    warnings: dict[int | None, HealthWarning] = field(default_factory=dict)  # by source
    refused: RefusedEphemeris | None = None
    doubted: Ephemeris | None = None  # was in use while something stood against the satellite
    almanacs: dict[int | None, Almanac] = field(default_factory=dict)  # the freshest of each source
    offered: ValidatedEphemeris | None = None  # the one in use, with the almanac's P where that is lower
    vouched: bool = False  # an almanac or another upload has agreed with the accepted orbit

    def copy(self) -> "EphemerisHistory":
        """Its lists are only ever replaced whole, so they can be shared."""
        return replace(self, latest=dict(self.latest), warnings=dict(self.warnings), almanacs=dict(self.almanacs))

    def receive(self, source: int | None, ephemeris: Ephemeris, time: GpsTime, off: Collection[Monitor]) -> bool:
        if self._has_gone_back_to(ephemeris, time):
            self._start_afresh(time)
        warned = "navigation" not in off and self._heed(source, ephemeris, time)
        if self.latest.get(source) == ephemeris or abs(ephemeris.toe - time) > OLDEST_REFERENCE_S:
            return warned
        self.latest[source] = ephemeris
        if "navigation" not in off and not _plausible(ephemeris):
            self.refused = RefusedEphemeris(Finding(Reason.BAD_EPHEMERIS), ephemeris)
        elif ephemeris.health and "navigation" not in off:
            if all(_differ(each, ephemeris) for each in self.unhealthy):
                self.unhealthy = [*self.unhealthy, ephemeris][-_UNHEALTHY_KEPT:]
        elif self.accepted and _same_issue(self.accepted, ephemeris):
            self._take_better_copy(source, ephemeris)
        elif self._is_new(ephemeris):
            self.judged = [*self.judged, _bits(ephemeris)][-_JUDGED_KEPT:]
            self._judge(source, ephemeris, time, off)
        return True

    def receive_almanac(self, source: int | None, almanac: Almanac, time: GpsTime, off: Collection[Monitor]) -> bool:
        """One that is not the freshest can still vouch."""
        vouches = self._gains_voucher([almanac], off)
        if (held := self.almanacs.get(source)) and not supersedes(almanac, held, time):
            return vouches
        self.almanacs[source] = almanac
        return True

    def drop_almanac(self, source: int | None, toa: GpsTime) -> None:
        if (held := self.almanacs.get(source)) and held.toa == toa:
            del self.almanacs[source]

    def doubt(self) -> bool:
        """Marks the ephemeris in use, so that the next one replaces it without waiting."""
        earlier, self.doubted = self.doubted, self.in_use.ephemeris if self.in_use else None
        return earlier is not self.doubted

    def forget(self, receiver: int) -> bool:
        """Drops what this receiver has said."""
        return any(
            [self.latest.pop(receiver, None), self.warnings.pop(receiver, None), self.almanacs.pop(receiver, None)]
        )

    def review(self, time: GpsTime, off: Collection[Monitor]) -> Finding | None:
        """Moves on to the waiting ephemeris if it is time. Returns what stands against the satellite."""
        waiting, in_use = self.waiting, self.in_use
        if waiting and waiting.ephemeris.toe - time <= EPHEMERIS_LIFE_S:
            expired = in_use is None or abs(time - in_use.ephemeris.toe) > EPHEMERIS_LIFE_S
            if expired or (in_use and in_use.ephemeris is self.doubted) or time - waiting.arrived >= SWITCH_WAIT_S:
                in_use, self.waiting = waiting, None
        self.in_use = in_use.at(time) if in_use else None
        found = self._against_almanac(in_use.ephemeris, off) if in_use else None
        self._offer(found)
        finding = self._finding(time, off) or self._almanac_finding(found)
        # An ephemeris that was refused says nothing against the one in use.
        if finding and not (self.refused and finding is self.refused.finding):
            self.doubt()
        return finding

    def quiet_s(self, time: GpsTime) -> float:
        """How long the outcome of `review` will stand if nothing arrives."""
        held = (self.in_use, self.waiting, self.refused)
        known = [*self.latest.values(), *(each.ephemeris for each in held if each)]
        since_toe_s = (-EPHEMERIS_LIFE_S, HANDOVER_S, EPHEMERIS_LIFE_S)
        dues_s = [each.toe - time + after_s for each in known for after_s in since_toe_s]
        dues_s += [warning.until - time for warning in self.warnings.values()]
        dues_s += [self.waiting.arrived - time + SWITCH_WAIT_S] if self.waiting else []
        return min((due_s for due_s in dues_s if due_s >= 0), default=math.inf)

    def _offer(self, found: AlmanacComparison | None) -> None:
        """An offer that has not changed stays the same object, since a new one must lead Type 1 again."""
        offered = self.in_use and self.in_use.with_p_at_most(found.decorrelation) if found else self.in_use
        if offered is self.in_use or offered != self.offered:
            self.offered = offered

    def _against_almanac(self, ephemeris: Ephemeris, off: Collection[Monitor]) -> AlmanacComparison | None:
        is_on = self.almanacs and "new_ephemeris" not in off
        return compare_with_almanac(ephemeris, self.almanacs.values()) if is_on else None

    def _almanac_finding(self, found: AlmanacComparison | None) -> Finding | None:
        """After a manoeuvre the almanac is the one that is wrong, but an orbit is then least to be taken on trust."""
        if found is None or found.passed:
            return None
        if not found.flagged:
            return Finding(Reason.ALMANAC_MISMATCH, found.apart_m, found.threshold_m)
        is_vouched_for = self.in_use and self.in_use.decorrelation < UNCHECKED_P
        return None if is_vouched_for else Finding(Reason.MANOEUVRED, found.apart_m, found.threshold_m)

    def _gains_voucher(self, almanacs: Iterable[Almanac], off: Collection[Monitor]) -> bool:
        """Notes whether one of these is the first to vouch for the accepted orbit."""
        if self.vouched or not self.accepted or "new_ephemeris" in off:
            return False
        results = [compare_with_almanac(self.accepted, [each]) for each in almanacs]
        self.vouched = any(each and each.passed and each.decorrelation < UNCHECKED_P for each in results)
        return self.vouched

    def _is_outvoted(self, earlier: Ephemeris, new: Ephemeris, off: Collection[Monitor]) -> bool:
        """Whether the almanac sides with the new ephemeris against the earlier one, which is then no reference.

        One bad upload can bring both an ephemeris and an almanac, so they never outvote an orbit that was vouched for.
        """
        if self.vouched and earlier is self.accepted:
            return False
        against_earlier, against_new = self._against_almanac(earlier, off), self._against_almanac(new, off)
        if not (against_earlier and against_new) or against_new.flagged:
            return False
        return against_new.passed and not against_earlier.passed

    def _has_gone_back_to(self, ephemeris: Ephemeris, time: GpsTime) -> bool:
        """Whether a current ephemeris shows that what is held comes from a later time, as when a capture is replayed.

        The receivers' time alone would not do, since a wrong one that is put right must cost nothing.
        """
        last = self.waiting or self.in_use
        if last and last.arrived - time > SWITCH_WAIT_S and last.ephemeris.toe - ephemeris.toe > UPLOAD_OFFSET_S:
            is_earlier = not (self.in_use and _same_issue(self.in_use.ephemeris, ephemeris))
        else:
            is_earlier = any(each.toe - time > OLDEST_REFERENCE_S for each in self.latest.values())
        return is_earlier and abs(ephemeris.toe - time) <= EPHEMERIS_LIFE_S

    def _start_afresh(self, time: GpsTime) -> None:
        """Drops the ephemerides. What the satellite has said against itself stands, though no longer than usual."""
        latest = time + EPHEMERIS_LIFE_S
        warnings = {source: each._replace(until=min(each.until, latest)) for source, each in self.warnings.items()}
        vars(self).update(vars(EphemerisHistory(warnings=warnings, almanacs=self.almanacs)))

    def _finding(self, time: GpsTime, off: Collection[Monitor]) -> Finding | None:
        for warning in self.warnings.values():
            if time <= warning.until:
                return warning.finding
        if self.refused and time - self.refused.ephemeris.toe <= EPHEMERIS_LIFE_S:
            return self.refused.finding
        known = self.in_use or self.waiting
        if known is None:
            return Finding(Reason.NO_EPHEMERIS)
        if self.in_use is None or abs(time - known.ephemeris.toe) > EPHEMERIS_LIFE_S:
            return Finding(Reason.OLD_EPHEMERIS, abs(time - known.ephemeris.toe), EPHEMERIS_LIFE_S)
        if "ephemeris_agreement" not in off and self._is_disputed(known.ephemeris):
            return Finding(Reason.EPHEMERIS_MISMATCH)
        return None

    def _heed(self, source: int | None, ephemeris: Ephemeris, time: GpsTime) -> bool:
        """Notes what the satellite says of itself. A receiver's word counts from now, however odd the toe is."""
        earlier = self.warnings.pop(source, None)
        # A file's warning outlasts the ephemeris before it, whose toe can be the later one.
        toe = max(each.toe for each in (ephemeris, self.accepted) if each)
        until = (toe if source is None else time) + EPHEMERIS_LIFE_S
        if ephemeris.health:
            self.warnings[source] = HealthWarning(Finding(Reason.UNHEALTHY, ephemeris.health, 0), until)
        elif ephemeris.ura_index > _WORST_URA_INDEX:
            finding = Finding(Reason.POOR_URA, ephemeris.ura_index, _WORST_URA_INDEX)
            self.warnings[source] = HealthWarning(finding, until)
        return bool(earlier) or source in self.warnings

    def _is_new(self, ephemeris: Ephemeris) -> bool:
        """Whether it comes after the accepted one. Only where the times of sending are not known does toe decide."""
        accepted = self.accepted
        if accepted and (later := sent_after(ephemeris, accepted)) is not None:
            return later
        return _bits(ephemeris) not in self.judged and not (accepted and accepted.toe - ephemeris.toe >= _STALE_S)

    def _take_better_copy(self, source: int | None, ephemeris: Ephemeris) -> None:
        """Prefers a more trusted copy of the accepted issue. One with another orbit is left to stand as a dispute."""
        accepted, trust = self.accepted, _trust(source, ephemeris)
        if accepted is None or trust <= self.trust:
            return
        found = compare(ephemeris, accepted)
        if found and found.apart_m < _SAME_ORBIT_M:
            self.accepted, self.trust = ephemeris, trust
            self.in_use, self.waiting = (
                replace(each, ephemeris=ephemeris) if each and each.ephemeris is accepted else each
                for each in (self.in_use, self.waiting)
            )

    def _judge(self, source: int | None, ephemeris: Ephemeris, time: GpsTime, off: Collection[Monitor]) -> None:
        """Accepts a new issue or refuses it, by its distance from the earlier ones."""
        # The same orbit with another health flag proves nothing about itself.
        earlier = [each for each in (self.accepted, *self.unhealthy) if each and _differ(each, ephemeris)]
        earlier = [
            each for each in earlier if "new_ephemeris" not in off and not self._is_outvoted(each, ephemeris, off)
        ]
        results = [result for each in earlier if (result := compare(ephemeris, each))]
        # The tightest check that can be made decides.
        best = min(results, key=lambda result: (result.threshold_m, result.apart_m), default=None)
        if best and not best.passed:
            self.refused = RefusedEphemeris(Finding(Reason.EPHEMERIS_JUMP, best.apart_m, best.threshold_m), ephemeris)
            return
        # An orbit that was sent as unhealthy can let a new one in, but vouches for nothing.
        before = self.accepted if self.accepted in earlier else None
        if before and ephemeris.is_of_a_later_upload_than(before):
            self.of_earlier_upload = before
        follows = before and compare(ephemeris, before)
        self.refused, self.accepted, self.trust = None, ephemeris, _trust(source, ephemeris)
        found = decorrelation(ephemeris, self.of_earlier_upload)
        self.waiting = ValidatedEphemeris(ephemeris, found.while_sent, time, found.whole_fit)
        self.vouched = found.whole_fit < UNCHECKED_P or bool(self.vouched and follows and follows.passed)
        self._gains_voucher(self.almanacs.values(), off)

    def _is_disputed(self, ephemeris: Ephemeris) -> bool:
        """Whether some receiver has decoded other bits for this issue."""
        return any(
            _same_issue(other, ephemeris) and other != ephemeris and _differ(other, ephemeris)
            for source, other in self.latest.items()
            if source is not None
        )


def _same_issue(one: Ephemeris, other: Ephemeris) -> bool:
    return one.iode == other.iode and abs(one.toe - other.toe) <= 2 * EPHEMERIS_LIFE_S


def _trust(source: int | None, ephemeris: Ephemeris) -> int:
    """A receiver's own bits beat a file's, which beat a rounded print."""
    return 0 if ephemeris.rounded else 1 if source is None else 2


def _differ(one: Ephemeris, other: Ephemeris) -> bool:
    if (one.rounded or other.rounded) and abs(one.af0_s - other.af0_s) < 1e-9:
        one = replace(one, af0_s=other.af0_s)
    return _bits(one) != _bits(other)


def _plausible(ephemeris: Ephemeris) -> bool:
    least, most = _GPS_SQRT_A
    is_orbit = least < ephemeris.sqrt_a < most and 0 <= ephemeris.eccentricity < _GPS_ECCENTRICITY
    return is_orbit and ephemeris.iode == ephemeris.iodc % 256


def _bits(ephemeris: Ephemeris) -> tuple[int, ...]:
    """The fields that make an issue. Health and accuracy can change within one, so they are left out."""
    return tuple(count for name, count in to_counts(ephemeris).items() if name not in ("health", "ura_index"))
