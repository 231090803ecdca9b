"""Data quality (DQM): which ephemeris each satellite uses, and whether it can be trusted."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.signal_plan import GPS_ONLY, SignalPlan
from jlim.gnss.time import GpsTime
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
        self.state = NavigationState([EphemerisHistory() for _ in range(plan.width)], report)

    def update(
        self,
        time: GpsTime,
        arrivals: Iterable[tuple[int | None, Ephemeris]],
        ignored: Collection[int] = (),
        doubted: Collection[int] = (),
    ) -> NavigationReport:
        """Takes (receiver, ephemeris) pairs, where None is a navigation file.

        What the `ignored` receivers say, or have said, counts for nothing. The fault of a `doubted` satellite may lie
        in its ephemeris, so it moves to a new one without waiting.
        """
        state, histories = self.state, self.state.histories
        news = [histories[satellite].doubt() for satellite in doubted]
        news += [history.forget(receiver) for receiver in ignored for history in histories]
        for source, ephemeris in arrivals:
            if source not in ignored and (satellite := self._plan.column(ephemeris.satellite)) is not None:
                news.append(histories[satellite].receive(source, ephemeris, time, self._off))
        if any(news) or state.reviewed is None or not 0 <= time - state.reviewed < state.quiet_s:
            self._review(time)
        return state.report

    def _review(self, time: GpsTime) -> None:
        state, histories = self.state, self.state.histories
        findings = {at: found for at, history in enumerate(histories) if (found := history.review(time, self._off))}
        newest = tuple(history.in_use for history in histories)
        state.report = NavigationReport(
            newest=newest,
            findings=findings,
            alarms={at: finding for at, finding in findings.items() if finding.reason.is_alarm},
            rounded=any(each.ephemeris.rounded for each in newest if each),
        )
        state.reviewed, state.quiet_s = time, min(history.quiet_s(time) for history in histories)
