"""The whole airborne program but its ports: bytes and times in, reports out. It is pure, so a recording replays.

Ages come from the receiver's time. The times that are handed in are those of any one monotonic clock. They only show
that something has not come when it should have, so they can take a fix away and never give one.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, get_args

from jlim.gnss.observation import Message, Observation
from jlim.gnss.time import GpsTime
from jlim_air.avionics import Aircraft
from jlim_air.inbox import SAME_EPOCH_S, Inbox
from jlim_air.judge import FORBIDDEN, FieldMonitor, over_limit, solution_of
from jlim_air.radio import FLIGHT_TIMEOUT_S, MAX_EARLY_S, timed_out
from jlim_air.reasons import NoFix
from jlim_air.receiver import ReceiverStream
from jlim_air.report import Report
from jlim_air.settings import AirSettings, Monitor

# These times are design choices, tried on pseudo-terminals only.
LATE_S = 1.0  # A position that is older than this when it comes is not one to steer by.
_OVERDUE_S = 0.4  # An epoch that is this far past its time shows a silent receiver.
_SLOWEST_S = 1.0  # No slower receiver gives guidance between its epochs.
_REPEAT_S = 0.25  # between the reports on a silent receiver
_LOOK_AGAIN_S = 0.05  # at blocks that are waiting

_NO_APPROACH = "the station broadcasts no approach, so there are no deviations and the limits are Category I's"
_SMOOTHED = "the receiver smooths its pseudoranges itself, which the protection levels do not allow for: turn that off"


class Trouble(NamedTuple):
    """What the ports say is wrong. Each is empty when all is well."""

    receiver: str = ""
    link: str = ""
    outputs: tuple[str, ...] = ()


class _Measured(NamedTuple):
    """The last observation's time, and when it came."""

    time: GpsTime
    at_s: float


class Navigator:
    """Each method returns the reports that it has led to. Call `tick` whenever `due_s` has come."""

    def __init__(self, settings: AirSettings) -> None:
        guidance, surveyed_m = settings.guidance, settings.surveyed_ecef_m
        if surveyed_m:  # A field monitor is there to show the faults that these would hide.
            guidance = replace(guidance, monitors_off=get_args(Monitor))
        self.trouble = Trouble()
        self._settings = settings
        self._aircraft = Aircraft(
            mask_deg=guidance.mask_deg,
            mode=guidance.mode,
            approach=guidance.approach,
            station=settings.link.station,
            in_flight=guidance,
        )
        self._radio = self._aircraft.radio
        self.receiver = ReceiverStream(settings.receiver.date)
        self.inbox = Inbox(settings.link.framing, self._radio.is_wanted)
        self._field_monitor = FieldMonitor(surveyed_m) if surveyed_m else None
        self._measured: _Measured | None = None
        self._corrected_at_s = -math.inf  # when the radio's corrections came
        self._corrections_old = False  # they lay unread while the program was held up
        self._in_use: tuple[int, ...] = ()  # the satellites of the last report, if that was available
        self._silent_at_s = self._looked_s = -math.inf

    @property
    def due_s(self) -> float:
        return min(
            self.receiver.finish_at_s,
            self._silent_at_s,
            self._corrected_at_s + FLIGHT_TIMEOUT_S if self._in_use else math.inf,
            self._looked_s + _LOOK_AGAIN_S if self.inbox.waiting else math.inf,
        )

    def link_bytes(self, data: bytes, now_s: float, *, old: bool = False) -> list[Report]:
        """`old` bytes lay unread for an unknown time. Their corrections give no guidance."""
        self.inbox.feed(data, now_s, old)
        return self._between_epochs(now_s)

    def receiver_bytes(self, data: bytes, now_s: float) -> list[Report]:
        return self._epochs(self.receiver.feed(data, now_s), now_s)

    def tick(self, now_s: float) -> list[Report]:
        reports = self._epochs(self.receiver.finish(), now_s) if now_s >= self.receiver.finish_at_s else []
        if now_s >= self._silent_at_s:
            self._silent_at_s = now_s + _REPEAT_S
            reports.append(self._interim(NoFix("receiver_silent", self._why_silent())))
        return reports + self._between_epochs(now_s)

    def stop(self) -> list[Report]:
        return [self._interim(NoFix("stopping", "jlim-air is stopping"))]

    def _epochs(self, messages: Iterable[Message], now_s: float) -> list[Report]:
        reports = []
        for message in messages:
            if isinstance(message, Observation):
                reports.append(self._epoch(message, now_s))
            else:
                self._aircraft.feed(message)
        return reports

    def _epoch(self, observation: Observation, now_s: float) -> Report:
        time, last, aircraft = observation.time, self._measured, self._aircraft
        interval_s = time - last.time if last and time > last.time else _SLOWEST_S
        self._measured, self._silent_at_s = _Measured(time, now_s), now_s + min(interval_s, _SLOWEST_S) + _OVERDUE_S
        self._hear(now_s)
        fix = aircraft.feed(observation)
        why_not = self._untimely(time, now_s) or aircraft.why_not
        if not why_not and observation.smoothed:
            why_not = NoFix("smoothed_code", _SMOOTHED)
        solution = errors_m = None
        if fix and not why_not:
            solution = solution_of(fix)
            if self._field_monitor:
                errors_m, why_not = self._field_monitor.check(fix)
            why_not = why_not or over_limit(solution, under_front=self._settings.guidance.protect_from_front)
        self._in_use = fix.satellites if fix and not why_not else ()
        left_out = {f"G{prn:02d}": reason for prn, reason in sorted(aircraft.left_out.items())}
        report = self._report(time, why_not, _NO_APPROACH if solution and not solution.deviations else "")
        return replace(report, solution=solution, left_out=left_out, errors_m=errors_m)

    def _between_epochs(self, now_s: float) -> list[Report]:
        """The last fix must not stand until the next epoch if the broadcast has stopped vouching for it."""
        self._hear(now_s)
        if not (self._in_use and self._measured):
            return []
        if now_s >= self._corrected_at_s + FLIGHT_TIMEOUT_S:
            return [self._interim(self._timed_out(now_s))]
        try:
            broadcast = self._radio.broadcast(self._measured.time + (now_s - self._measured.at_s))
        except NoFix as why_not:
            return [self._interim(why_not)]
        if broadcast.approach and not (broadcast.approach.val_m and broadcast.approach.lal_m):
            return [self._interim(NoFix("approach_withdrawn", FORBIDDEN))]
        # A satellite that merely sets must not make the fix flicker. The next epoch does without it.
        if sum(row.prn in self._in_use for row in broadcast.corrections.rows) < 4:
            return [self._interim(NoFix("withdrawn", "the station has withdrawn the satellites of the last fix"))]
        return []

    def _hear(self, now_s: float) -> None:
        self._looked_s = now_s
        self.inbox.forget(now_s)
        if self._measured:
            since_s = now_s - self._measured.at_s
            for arrival, time in self.inbox.take(self._measured.time, since_s):
                before = self._radio.corrections
                if before and before.time - self._measured.time <= since_s + SAME_EPOCH_S:
                    time = max(time, before.time)  # Otherwise the radio would take a late copy for a clock's jump.
                self._aircraft.hear(arrival.block, time)
                # A copy of the same corrections is no news, and must not make them look fresh.
                if (after := self._radio.corrections) and not (before and before.time == after.time):
                    self._corrected_at_s, self._corrections_old = arrival.at_s, arrival.old

    def _untimely(self, time: GpsTime, now_s: float) -> NoFix | None:
        """Corrections cannot come before their time, so their arrival tells how old an observation is at the least."""
        corrections, waiting, why_not = self._radio.corrections, self.inbox.waiting, self._aircraft.why_not
        age_s = time - corrections.time if corrections else math.inf
        if age_s > FLIGHT_TIMEOUT_S:
            if why_not and waiting and now_s - waiting[0].at_s > LATE_S:
                return NoFix("receiver_late", "the receiver's epochs are far behind the corrections that are heard")
            return None
        if self._corrections_old:
            return NoFix("held_up", "the program was held up, and waits for fresh corrections")
        if (late_s := now_s - self._corrected_at_s - age_s) > LATE_S or age_s < -MAX_EARLY_S:
            return NoFix("receiver_late", f"the receiver's epochs come {late_s:.1f} s late")
        return self._timed_out(now_s) if now_s >= self._corrected_at_s + FLIGHT_TIMEOUT_S else None

    def _timed_out(self, now_s: float) -> NoFix:
        return timed_out(link_is_silent=now_s - self.inbox.block_at_s > LATE_S)

    def _why_silent(self) -> str:
        decoder = self.receiver.decoder
        if self.trouble.receiver:
            return f"the receiver is silent: {self.trouble.receiver}"
        if decoder.undated_epochs and not self._measured:
            return "the receiver's epochs have no date yet: it needs the time, or an ephemeris"
        if decoder.frames and not self._measured:
            return "the receiver has sent no raw GPS measurements yet: check its antenna, and `configure`"
        return "the receiver is silent"

    def _interim(self, why_not: NoFix) -> Report:
        self._in_use = ()
        return self._report(None, why_not)

    def _report(self, time: GpsTime | None, why_not: NoFix | None, notice: str = "") -> Report:
        text = str(why_not) if why_not else None
        if why_not and why_not.reason == "link_silent":
            if self.trouble.link:
                text = f"{text}: {self.trouble.link}"
            elif self.inbox.bytes_at_s - self.inbox.block_at_s > FLIGHT_TIMEOUT_S:
                text = "the link brings bytes but no blocks: check the station, `baud` and `framing`"
        alarms = self._field_monitor.notice if self._field_monitor else ""
        return Report(
            time=time,
            reason=why_not.reason if why_not else None,
            why_not=text,
            station=self._settings.link.station,
            approach=self._radio.approach and self._radio.approach.name,
            notices=tuple(filter(None, (alarms, notice, self.trouble.receiver, *self.trouble.outputs))),
        )
