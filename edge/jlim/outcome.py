"""What one step of the station produced, and the JSON that is published of it."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jlim.exclusions import Scope
from jlim.exm.candidates import Candidate
from jlim.exm.matrix import Matrix
from jlim.formats.vdb.corrections import Measurement, quantised
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.constants import SATELLITE_NAMES
from jlim.gnss.frames import azimuth_elevation
from jlim.gnss.geometry import Sky
from jlim.gnss.time import GpsTime
from jlim.monitors.channel import ChannelReport
from jlim.monitors.navigation import ValidatedEphemeris
from jlim.ranging.smoothing import Smoothed
from jlim.ranging.tracks import L1, Channels
from jlim.reasons import EXPLANATIONS, Finding, Reason
from jlim.settings import Method, Site

AlarmKey = tuple[Scope, Reason]

LATE = "the measurements are too old to broadcast: jlimd was held up, or their link is behind"


class Working(NamedTuple):
    """Internal: the arrays behind an outcome, for calibration, reports and cross-checks."""

    channels: Channels
    sky: Sky
    report: ChannelReport
    smoothed: Smoothed
    issues: tuple[ValidatedEphemeris | None, ...]  # the ephemeris in use, by satellite
    offered: Mask  # the pass/fail matrix before EXM-II removed anything
    matrix: Matrix
    choices: Mapping[Method, Candidate | None]
    chosen: Candidate | None  # passed every check; broadcast unless the operator has stopped it
    b_m: Floats | None  # [receiver, satellite], for the chosen set
    b_limit_m: Floats | None
    measurements: list[Measurement]
    slots: tuple[int, ...]  # the receiver behind each B-value slot
    alarms: Mapping[AlarmKey, Finding]
    earlier_alarms: Mapping[AlarmKey, Finding]
    was_broadcasting: bool | None


@dataclass(slots=True)
class Outcome:
    """One epoch's result. `record` and `events` build their JSON only when asked."""

    time: GpsTime
    blocks: list[bytes]
    method: Method
    notices: tuple[str, ...]
    _site: Site
    _stopped: str
    working: Working

    @property
    def broadcasting(self) -> bool:
        """The live service empties `blocks` if they expire while they are being made."""
        return bool(self.working.measurements and self.blocks)

    def record(self) -> dict[str, Any]:
        """The epoch record."""
        work, names = self.working, self._site.names
        seen, sent = self.seen(), work.measurements if self.broadcasting else []
        az_deg, el_deg = (angles.round(3).tolist() for angles in azimuth_elevation(work.sky.direction_enu.T))
        cn0_dbhz = work.channels.cn0_dbhz[L1].T.tolist()
        return {
            "week": self.time.week,
            "tow_s": self.time.tow_s,
            "broadcasting": self.broadcasting,
            "why_not": self.why_not(),
            "site": self._site.id,
            "simulated": self._site.simulated,
            "method": self.method,
            "mode": self._site.smoothing.mode,
            "val_m": self._site.exm.val_m,
            "receivers": list(names),
            "sky": {
                SATELLITE_NAMES[i]: {"az_deg": az_deg[i], "el_deg": el_deg[i]}
                for i in np.flatnonzero(seen & np.isfinite(work.sky.el_deg)).tolist()
            },
            "cn0_dbhz": {
                SATELLITE_NAMES[i]: {
                    name: round(v, 1) for name, v in zip(names, cn0_dbhz[i], strict=True) if 0 < v < math.inf
                }
                for i in np.flatnonzero(seen).tolist()
            },
            "methods": {method: set_record(choice, names) for method, choice in work.choices.items()},
            "selected": set_record(work.chosen if self.broadcasting else None, names),
            "corrections": {SATELLITE_NAMES[each.prn - 1]: self._correction(each) for each in sent},
            "excluded": [
                self._finding(Scope(receiver, satellite), work.matrix.finding(receiver, satellite))
                for receiver, satellite in np.argwhere(seen & ~work.matrix.passed).tolist()
            ],
            "excluded_l2": [self._finding(Scope(*at), finding) for at, finding in work.report.l2_alarms.items()],
            "alarms": [self._finding(scope, finding) for (scope, _), finding in work.alarms.items()],
            "notices": list(self.notices),
            "vdb": [block.hex() for block in self.blocks],
        }

    def events(self) -> list[dict[str, Any]]:
        """One for each alarm raised or cleared at this epoch, and for a start or stop of corrections."""
        work = self.working
        changes = [("cleared", key, each) for key, each in work.earlier_alarms.items() if key not in work.alarms]
        changes += [("raised", key, each) for key, each in work.alarms.items() if key not in work.earlier_alarms]
        events = [
            alarm_event(self.time, state, finding.reason.label, EXPLANATIONS[finding.reason][0])
            | self._finding(scope, finding)
            for state, (scope, _), finding in changes
        ]
        if self.broadcasting != work.was_broadcasting:
            state = "cleared" if self.broadcasting else "raised"
            events.append(
                alarm_event(self.time, state, "not_broadcasting", self.why_not() or "corrections are being made")
            )
        return events

    def seen(self) -> Mask:
        """The satellites that any receiver has a range to."""
        seen: Mask = np.logical_or.reduce(self.working.channels.code_m[L1] > 0)
        return seen

    def why_not(self) -> str | None:
        """In plain words, why there are no corrections."""
        if self.broadcasting:
            return None
        if self._stopped:
            return self._stopped
        if self.working.measurements:
            return LATE
        if np.count_nonzero(self.working.channels.present) < 2:
            return "fewer than two receivers are reporting"
        reasons = Counter(self.working.matrix.reasons()[:, self.seen()].ravel().tolist())
        causes = [Reason(code) for code, _ in reasons.most_common() if code not in (Reason.PASSED, Reason.BELOW_MASK)]
        why = "no two receivers share four good satellites"
        return f"{why}; on most failed channels, {EXPLANATIONS[causes[0]][0]}" if causes else why

    def _correction(self, measurement: Measurement) -> dict[str, Any]:
        work, sent = self.working, quantised(measurement)
        used = {receiver: b_m for receiver, b_m in zip(work.slots, sent.b_m, strict=False) if b_m is not None}
        assert work.b_limit_m is not None
        return {
            "prc_m": sent.prc_m,
            "rrc_mps": sent.rrc_mps,
            "sigma_m": sent.sigma_m,
            "iode": sent.iode,
            "b_m": {self._site.receivers[receiver].name: b_m for receiver, b_m in used.items()},
            "b_limit_m": round(float(min(work.b_limit_m[receiver, sent.prn - 1] for receiver in used)), 2),
        }

    def _finding(self, scope: Scope, finding: Finding) -> dict[str, Any]:
        return {
            "receiver": None if scope.receiver is None else self._site.receivers[scope.receiver].name,
            "satellite": None if scope.satellite is None else SATELLITE_NAMES[scope.satellite],
            "reason": finding.reason.label,
            "value": _number(finding.value),
            "threshold": _number(finding.threshold),
        }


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
    candidate: Candidate | None, receivers: tuple[str, ...], satellites: tuple[str, ...] = SATELLITE_NAMES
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
