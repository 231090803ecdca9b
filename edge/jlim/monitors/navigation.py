"""Data quality (DQM): which ephemeris each satellite uses, and whether it can be trusted."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jlim.gnss.almanac import Almanac
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.signal_plan import GPS_ONLY, SignalPlan
from jlim.gnss.time import GpsTime
from jlim.monitors.almanac_check import OLDEST_ALMANAC_S, age_s
from jlim.monitors.ephemeris_history import EphemerisHistory
from jlim.monitors.validated import ValidatedEphemeris
from jlim.reasons import Finding, Reason
from jlim.settings import Monitor


class NavigationReport(NamedTuple):
    """What the navigation data allows. Everything is by satellite."""

    newest: tuple[ValidatedEphemeris | None, ...]  # that may be used
    findings: Mapping[int, Finding]  # what stands against those that may not be broadcast
    alarms: Mapping[int, Finding]  # those of the findings that are evidence of a fault
    rounded: bool  # one of the ephemerides came from a text log, which rounds its clock
    stale_almanac: bool = False  # there is an almanac file, but no almanac is near enough in time to check anything


@dataclass
class NavigationState:
    """What each satellite has sent, and the last verdict on it."""

    histories: list[EphemerisHistory]  # by satellite
    report: NavigationReport
    reviewed: GpsTime | None = None  # when the report was made
    quiet_s: float = 0.0  # and for how long it will stand, if nothing arrives


class NavigationMonitor:
    """Passes each ephemeris to its satellite's history, and reviews them all whenever something can have changed."""

    def __init__(self, off: Collection[Monitor], plan: SignalPlan = GPS_ONLY) -> None:
        self._off = off
        self._plan = plan
        nothing = dict.fromkeys(range(plan.width), Finding(Reason.NO_EPHEMERIS))
        report = NavigationReport((None,) * plan.width, nothing, {}, rounded=False)
        self._copied: tuple[NavigationReport | None, list[EphemerisHistory]] = None, []
        self.state = NavigationState([EphemerisHistory() for _ in range(plan.width)], report)

    def update(
        self,
        time: GpsTime,
        arrivals: Iterable[tuple[int | None, Ephemeris]],
        ignored: Collection[int] = (),
        doubted: Collection[int] = (),
        almanacs: Iterable[tuple[int | None, Almanac]] = (),
    ) -> NavigationReport:
        """Takes ephemerides and almanacs, each with its receiver, or None for a file.

        What the `ignored` receivers say, or have said, counts for nothing. The fault of a `doubted` satellite may lie
        in its ephemeris, so it moves to a new one without waiting.
        """
        state, histories = self.state, self.state.histories
        news = [histories[satellite].doubt() for satellite in doubted]
        news += [history.forget(receiver) for receiver in ignored for history in histories]
        for source, almanac in almanacs:
            if source not in ignored and (satellite := self._plan.column(almanac.satellite)) is not None:
                news.append(histories[satellite].receive_almanac(source, almanac, time, self._off))
        for source, ephemeris in arrivals:
            if source not in ignored and (satellite := self._plan.column(ephemeris.satellite)) is not None:
                news.append(histories[satellite].receive(source, ephemeris, time, self._off))
        if any(news) or state.reviewed is None or not 0 <= time - state.reviewed < state.quiet_s:
            self._review(time)
        return state.report

    def histories(self) -> Sequence[EphemerisHistory]:
        """Copies, which nothing alters. Any change to a history brings a new report, so they last as long as that."""
        if self._copied[0] is not self.state.report:
            self._copied = self.state.report, [history.copy() for history in self.state.histories]
        return self._copied[1]

    def _review(self, time: GpsTime) -> None:
        state, histories = self.state, self.state.histories
        findings = {at: found for at, history in enumerate(histories) if (found := history.review(time, self._off))}
        newest = tuple(history.offered for history in histories)
        almanacs = (each for history in histories for each in history.almanacs.values())
        state.report = NavigationReport(
            newest=newest,
            findings=findings,
            alarms={at: finding for at, finding in findings.items() if finding.reason.is_alarm},
            rounded=any(each.ephemeris.rounded for each in newest if each),
            stale_almanac=any(None in history.almanacs for history in histories)
            and all(abs(age_s(each, time)) > OLDEST_ALMANAC_S for each in almanacs),
        )
        state.reviewed, state.quiet_s = time, min(history.quiet_s(time) for history in histories)
