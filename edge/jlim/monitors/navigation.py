"""Data quality (DQM): which ephemeris each satellite uses, and whether it can be trusted."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from jlim.gnss.almanac import Almanac
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.signal_plan import GPS_ONLY, SignalPlan
from jlim.gnss.time import GpsTime
from jlim.monitors.almanac_check import OLDEST_ALMANAC_DAYS, SHARP_ALMANAC_DAYS, days_from_toa
from jlim.monitors.almanac_vote import contradicted_almanacs
from jlim.monitors.ephemeris_history import EphemerisHistory
from jlim.monitors.validated import ValidatedEphemeris
from jlim.reasons import Finding, Reason
from jlim.settings import Monitor


class AlmanacTroubles(NamedTuple):
    """What weakens the check against the almanac. A source is a receiver, or None for the file."""

    older_than_days: float = 0.0  # there is an almanac file, and every almanac is further than this from its toa
    set_aside: tuple[int | None, ...] = ()  # sources whose almanac was outvoted
    contradicted: tuple[int | None, ...] = ()  # those whose almanac keeps most satellites off the air


class NavigationReport(NamedTuple):
    """What the navigation data allows. Everything is by satellite."""

    newest: tuple[ValidatedEphemeris | None, ...]  # that may be used
    findings: Mapping[int, Finding]  # what stands against those that may not be broadcast
    alarms: Mapping[int, Finding]  # those of the findings that are evidence of a fault
    rounded: bool  # one of the ephemerides came from a text log, which rounds its clock
    almanac: AlmanacTroubles = AlmanacTroubles()


@dataclass
class NavigationState:
    """What each satellite has sent, and the last verdict on it."""

    histories: list[EphemerisHistory]  # by satellite
    report: NavigationReport
    reviewed: GpsTime | None = None  # when the report was made
    quiet_s: float = 0.0  # and for how long it will stand, if nothing arrives
    set_aside: dict[int | None, GpsTime] = field(default_factory=dict)  # the toa of each source's wrong almanac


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
            is_heeded = source not in ignored and state.set_aside.get(source) != almanac.toa
            if is_heeded and (satellite := self._plan.column(almanac.satellite)) is not None:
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
        troubles = self._review_almanacs(time)
        findings = {at: found for at, history in enumerate(histories) if (found := history.review(time, self._off))}
        newest = tuple(history.offered for history in histories)
        state.report = NavigationReport(
            newest=newest,
            findings=findings,
            alarms={at: finding for at, finding in findings.items() if finding.reason.is_alarm},
            rounded=any(each.ephemeris.rounded for each in newest if each),
            almanac=troubles,
        )
        state.reviewed, state.quiet_s = time, min(history.quiet_s(time) for history in histories)

    def _review_almanacs(self, time: GpsTime) -> AlmanacTroubles:
        """Drops each one that is outvoted. Its source is heeded again for any other toa."""
        state, histories = self.state, self.state.histories
        contradicted = [] if "new_ephemeris" in self._off else contradicted_almanacs(histories)
        for source, toa, outvoted in contradicted:
            if outvoted:
                state.set_aside[source] = toa
                for history in histories:
                    history.drop_almanac(source, toa)
        held = [(source, each) for history in histories for source, each in history.almanacs.items()]
        renewed = {source for source, each in held if source in state.set_aside and each.toa > state.set_aside[source]}
        state.set_aside = {source: toa for source, toa in state.set_aside.items() if source not in renewed}
        days = days_from_toa((each for _, each in held), time) if any(source is None for source, _ in held) else 0.0
        return AlmanacTroubles(
            older_than_days=next((each for each in (OLDEST_ALMANAC_DAYS, SHARP_ALMANAC_DAYS) if days > each), 0.0),
            set_aside=tuple(state.set_aside),
            contradicted=tuple(dict.fromkeys(each.source for each in contradicted if not each.outvoted)),
        )
