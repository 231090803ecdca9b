"""What one step of the station produced, and the JSON that is published of it."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jlim.broadcast.rows import Rows
from jlim.exclusions import Scope
from jlim.exm.aircraft_levels import TERMS, AircraftLevels, AircraftModel, OnAir
from jlim.exm.candidates import Candidate
from jlim.exm.gates import Evidence
from jlim.exm.monitor import Verdict
from jlim.formats.vdb.corrections import Measurement, quantised
from jlim.gnss.arrays import Mask
from jlim.gnss.frames import azimuth_elevation
from jlim.gnss.signal_plan import FIRST_BAND
from jlim.gnss.time import GpsTime
from jlim.reasons import EXPLANATIONS, Finding, Reason
from jlim.settings import Method, Site

LATE = "the measurements are too old to broadcast: jlimd was held up, or their link is behind"


class AlarmKey(NamedTuple):
    """What an alarm is about. It stays the same alarm while its statistic changes."""

    scope: Scope
    reason: Reason


class Situation(NamedTuple):
    """How things stood after an epoch. An event tells of a change in it."""

    alarms: Mapping[AlarmKey, Finding]
    broadcasting: bool | None  # None before the first epoch


class Working(NamedTuple):
    """Internal: the stages' results behind an outcome, for calibration, reports and cross-checks."""

    site: Site
    stopped: str  # unless empty, why the corrections were withheld though they may have passed every check
    evidence: Evidence
    verdict: Verdict
    rows: Rows
    alarms: Mapping[AlarmKey, Finding]


@dataclass(frozen=True, slots=True)
class Outcome:
    """One epoch's result, which nothing alters afterwards. `record` and `events` build their JSON only when asked."""

    time: GpsTime
    blocks: list[bytes]
    notices: tuple[str, ...]
    working: Working
    before: Situation

    @property
    def method(self) -> Method:
        return self.working.verdict.method

    @property
    def broadcasting(self) -> bool:
        return bool(self.working.rows.type1 and self.blocks)

    @property
    def situation(self) -> Situation:
        return Situation(self.working.alarms, self.broadcasting)

    @property
    def raised(self) -> list[AlarmKey]:
        """The alarms that are new at this epoch."""
        return [key for key in self.working.alarms if key not in self.before.alarms]

    def unsent(self) -> "Outcome":
        """The same epoch with nothing on the air, as when its blocks expire before they can leave."""
        return replace(self, blocks=[])

    def record(self) -> dict[str, Any]:
        """The epoch record."""
        site, evidence, verdict, rows = (
            self.working.site,
            self.working.evidence,
            self.working.verdict,
            self.working.rows,
        )
        names = receivers, satellites = site.names, site.plan.names
        seen, matrix = self.seen(), verdict.matrix
        sent = zip(rows.sources, rows.type1, strict=True) if self.broadcasting else ()
        az_deg, el_deg = (angles.round(3).tolist() for angles in azimuth_elevation(evidence.sky.direction_enu.T))
        cn0_dbhz = evidence.channels.cn0_dbhz[FIRST_BAND].T.tolist()
        choices = verdict.decision.choices
        return {
            "week": self.time.week,
            "tow_s": self.time.tow_s,
            "broadcasting": self.broadcasting,
            "why_not": self.why_not(),
            "site": site.id,
            "simulated": site.simulated,
            "method": self.method,
            "mode": site.smoothing.mode,
            "val_m": site.exm.val_m,
            "receivers": list(receivers),
            "sky": {
                satellites[i]: {"az_deg": az_deg[i], "el_deg": el_deg[i]}
                for i in np.flatnonzero(seen & np.isfinite(evidence.sky.el_deg)).tolist()
            },
            "cn0_dbhz": {
                satellites[i]: {
                    name: round(v, 1) for name, v in zip(receivers, cn0_dbhz[i], strict=True) if 0 < v < math.inf
                }
                for i in np.flatnonzero(seen).tolist()
            },
            "methods": {method: set_record(choice, *names) for method, choice in choices.items()},
            "selected": set_record(verdict.decision.chosen if self.broadcasting else None, *names),
            "aircraft": self.aircraft_record(),
            "corrections": {satellites[column]: self._correction(column, row) for column, row in sent},
            "excluded": [
                _finding(Scope(receiver, satellite), matrix.finding(receiver, satellite), *names)
                for receiver, satellite in np.argwhere(seen & ~matrix.passed).tolist()
            ],
            "excluded_l2": [_finding(*each, *names) for each in evidence.report.second_band_alarms.items()],
            "alarms": [_finding(key.scope, finding, *names) for key, finding in self.working.alarms.items()],
            "notices": list(self.notices),
            "vdb": [block.hex() for block in self.blocks],
        }

    def aircraft_record(self) -> list[dict[str, Any]]:
        """The level that an aircraft would compute from this epoch's broadcast, at each of the site's points."""
        work, levels = self.working, None
        model, corrections = work.verdict.aircraft, work.verdict.decision.corrections
        if corrections and self.broadcasting:
            levels = model.levels(OnAir.of([(corrections, work.evidence.sky.direction_enu)]))
        return _aircraft_record(model, levels, work.site)

    def events(self) -> list[dict[str, Any]]:
        """One for each alarm raised or cleared at this epoch, and for a start or stop of corrections."""
        site, alarms = self.working.site, self.working.alarms
        changes = [("cleared", key, each) for key, each in self.before.alarms.items() if key not in alarms]
        changes += [("raised", key, alarms[key]) for key in self.raised]
        events = [
            alarm_event(self.time, state, finding.reason.label, EXPLANATIONS[finding.reason].text)
            | _finding(key.scope, finding, site.names, site.plan.names)
            for state, key, finding in changes
        ]
        if self.broadcasting != self.before.broadcasting:
            state = "cleared" if self.broadcasting else "raised"
            events.append(
                alarm_event(self.time, state, "not_broadcasting", self.why_not() or "corrections are being made")
            )
        return events

    def seen(self) -> Mask:
        """The satellites that any receiver has a pseudorange to."""
        seen: Mask = np.logical_or.reduce(self.working.evidence.channels.pseudorange_m[FIRST_BAND] > 0)
        return seen

    def why_not(self) -> str | None:
        """In plain words, why there are no corrections."""
        work = self.working
        if self.broadcasting:
            return None
        if work.stopped:
            return work.stopped
        if work.rows.type1:
            return LATE
        if np.count_nonzero(work.evidence.channels.present) < 2:
            return "fewer than two receivers are reporting"
        reasons = Counter(work.verdict.matrix.reasons()[:, self.seen()].ravel().tolist())
        causes = [Reason(code) for code, _ in reasons.most_common() if code not in (Reason.PASSED, Reason.BELOW_MASK)]
        why = "no two receivers share four good satellites"
        return f"{why}; on most failed channels, {EXPLANATIONS[causes[0]].text}" if causes else why

    def _correction(self, column: int, measurement: Measurement) -> dict[str, Any]:
        work, sent = self.working, quantised(measurement)
        used = {receiver: b_m for receiver, b_m in zip(work.rows.slots, sent.b_m, strict=False) if b_m is not None}
        corrections = work.verdict.decision.corrections
        assert corrections is not None  # the measurement is one of its rows
        return {
            "prc_m": sent.prc_m,
            "rrc_mps": sent.rrc_mps,
            "sigma_m": sent.sigma_m,
            "iode": sent.iode,
            "b_m": {work.site.receivers[receiver].name: b_m for receiver, b_m in used.items()},
            "b_limit_m": round(float(min(corrections.b_limit_m[receiver, column] for receiver in used)), 2),
        }


def _finding(scope: Scope, finding: Finding, receivers: tuple[str, ...], satellites: tuple[str, ...]) -> dict[str, Any]:
    return {
        "receiver": None if scope.receiver is None else receivers[scope.receiver],
        "satellite": None if scope.satellite is None else satellites[scope.satellite],
        "reason": finding.reason.label,
        "value": _number(finding.value),
        "threshold": _number(finding.threshold),
    }


def _aircraft_record(model: AircraftModel, levels: AircraftLevels | None, site: Site) -> list[dict[str, Any]]:
    records = []
    for at, point in enumerate(model.points):
        terms_m = levels.terms_m[:, 0, at].tolist() if levels else [math.inf] * len(TERMS)
        vpl_m = max(terms_m)
        bounded = levels if math.isfinite(vpl_m) else None
        records.append(
            {
                **point_record(model, at),
                "vpl_m": _number(vpl_m),
                "available": vpl_m < point.val_m,
                "term": TERMS[terms_m.index(vpl_m)] if bounded else None,
                **{f"{term}_m": _number(term_m) for term, term_m in zip(TERMS, terms_m, strict=True)},
                "h1_receiver": site.receivers[bounded.receiver[0, at]].name if bounded else None,
                "ephemeris_satellite": site.plan.names[bounded.satellite[0, at]] if bounded else None,
            }
        )
    return records


def point_record(model: AircraftModel, at: int) -> dict[str, Any]:
    """What is assumed of the aircraft at one point, as JSON."""
    point = model.points[at]
    return {
        "name": point.name,
        "selector": point.selector,
        "distance_m": round(point.distance_m, 1),
        "in_range": bool(model.in_range[at]),
        "speed_mps": model.speed_mps,
        "val_m": point.val_m,
    }


def alarms_in_force(
    exclusions: Mapping[Scope, Finding],
    ephemerides: Mapping[int, Finding],
    subframes: Mapping[int, Finding],
    jammed: Mapping[int, Finding],
) -> dict[AlarmKey, Finding]:
    """The findings that are evidence of a fault. `jammed` is by receiver, the two others by satellite."""
    if not (exclusions or ephemerides or subframes or jammed):
        return {}
    found = [*exclusions.items()]
    found += [(Scope(None, satellite), each) for satellite, each in (*ephemerides.items(), *subframes.items())]
    found += [(Scope(receiver, None), each) for receiver, each in jammed.items()]
    return {AlarmKey(scope, finding.reason): finding for scope, finding in found if finding.reason.is_alarm}


def alarm_event(
    time: GpsTime | None, state: str, reason: str, text: str, receiver: str | None = None
) -> dict[str, Any]:
    """The JSON of the `alarm` topic. `state` is "raised" or "cleared"."""
    return {
        "week": time.week if time else None,
        "tow_s": time.tow_s if time else None,
        "state": state,
        "receiver": receiver,
        "satellite": None,
        "reason": reason,
        "value": None,
        "threshold": None,
        "text": text,
    }


def set_record(
    candidate: Candidate | None, receivers: tuple[str, ...], satellites: tuple[str, ...]
) -> dict[str, Any] | None:
    """A set of channels as JSON. One that is not a common set also lists each satellite's own receivers."""
    if candidate is None:
        return None
    columns = candidate.satellites.nonzero()[0].tolist()
    record: dict[str, Any] = {
        "receivers": [receivers[receiver] for receiver in candidate.receivers],
        "satellites": [satellites[column] for column in columns],
        "vpl_m": _number(candidate.vpl_m),
        "vpl_1sv_m": _number(candidate.vpl_1sv_m),
    }
    if candidate.pattern is not None:
        used = candidate.pattern.T.tolist()
        record["channels"] = {
            satellites[column]: [name for name, on in zip(receivers, used[column], strict=True) if on]
            for column in columns
        }
        record["inflation"] = _number(candidate.inflation)
    return record


def _number(value: float) -> float | None:
    return round(value, 6) if math.isfinite(value) else None
