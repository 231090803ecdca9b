"""The ground station: one epoch of observations in, one frame of broadcast out. It reads no clock, file or socket.

track -> ephemerides and geometry -> monitors -> smooth -> pass/fail (EXM-I) -> select -> correct -> check (EXM-II)
                                                                 ^------------ exclude and select again --'
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jlim.broadcast.leads import InUse
from jlim.broadcast.rows import b_value_slots, measurements
from jlim.broadcast.schedule import MOST_RECEIVERS, Scheduler
from jlim.exclusions import Scope
from jlim.exm.candidates import Candidate, ProtectionLevels
from jlim.exm.error_model import ErrorModel, Variances
from jlim.exm.hysteresis import Hysteresis
from jlim.exm.isolation import Isolation
from jlim.exm.matrix import Gate, Matrix
from jlim.exm.methods import select
from jlim.formats.vdb.corrections import Measurement, Measurement30
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.constants import C_MPS, SATELLITE_COUNT, SATELLITE_NAMES
from jlim.gnss.geometry import GeometryCache, Sky
from jlim.gnss.systems import L2C, L2P
from jlim.gnss.time import GpsTime
from jlim.monitors.channel import ChannelMonitors, ChannelReport
from jlim.monitors.consistency import ConsistencyChecks
from jlim.monitors.interference import InterferenceMonitor
from jlim.monitors.navigation import NavigationMonitor
from jlim.monitors.notices import Facts, notices
from jlim.monitors.position import PositionMonitor
from jlim.monitors.sigma_mean import SigmaMean
from jlim.monitors.subframes import SubframeMonitor
from jlim.monitors.thresholds import SIGNAL_POWER
from jlim.outcome import AlarmKey, Outcome, Working
from jlim.ranging.corrections import ClockAdjustment, fit
from jlim.ranging.smoothing import TAU_S, Smoothed, Smoother
from jlim.ranging.tracks import L1, Channels, Tracks
from jlim.reasons import Finding, Reason
from jlim.settings import Method, Site
from jlim.site_checks import antenna_positions, check_site
from jlim.sync.epoch import Epoch

_FILLED_S = TAU_S - 0.05  # time tags jitter
_LONGEST_STEP_S = 30.0


@dataclass(frozen=True, kw_only=True)
class Controls:
    """The operator's standing orders."""

    method: Method | None = None  # None keeps the site's
    satellites: frozenset[str] = frozenset()  # excluded, by name: "G05"
    receivers: frozenset[str] = frozenset()  # excluded, by name
    stopped: str = ""  # unless empty, why corrections are withheld


class _Checked(NamedTuple):
    """A set that passed EXM-II."""

    chosen: Candidate
    used: Mask
    fit: ClockAdjustment
    b_limit_m: Floats


class Station:
    """Call `step` with each epoch in turn. Assign to `controls` between steps to command it."""

    _withholds_smoothed = False  # a replay only warns

    def __init__(self, site: Site) -> None:
        check_site(site)
        count, off = len(site.receivers), site.monitors.off
        l2_signal = {"p": L2P, "c": L2C}[site.smoothing.l2_signal] if site.smoothing.mode == "ionosphere_free" else None
        self.controls = Controls()
        self._site = site
        self._errors = ErrorModel.of(site)
        self._tracks = Tracks(count, l2_signal=l2_signal, watch_lock="lock" not in off)
        self._navigation = NavigationMonitor(off)
        self._subframes = None if "navigation" in off else SubframeMonitor(count)
        self._geometry = GeometryCache(np.array(antenna_positions(site)), site.exm.mask_deg)
        self._monitors = ChannelMonitors(site)
        self._interference = None if "interference" in off else InterferenceMonitor(count)
        self._position = None if "position" in off else PositionMonitor(count, site.exm.mask_deg)
        self._sigma_mean = SigmaMean(count, off)
        self._consistency = ConsistencyChecks(off)
        self._smoother = Smoother(count, site.smoothing.mode)
        self._isolation = Isolation(count)
        self._hysteresis = Hysteresis(site.exm.val_m)
        self._scheduler = Scheduler(site, self._geometry)
        self._time: GpsTime | None = None
        self._now_s = 0.0
        self._in_use = InUse([None] * SATELLITE_COUNT, [])
        self._flagged: dict[int, Finding] = {}  # by the subframes
        self._swaps_m = np.zeros(SATELLITE_COUNT)
        self._alarms: dict[AlarmKey, Finding] = {}
        self._was_broadcasting: bool | None = None
        self._notices: tuple[object, tuple[str, ...]] = (None, ())

    def step(self, epoch: Epoch) -> Outcome:
        with np.errstate(all="ignore"):  # NaN means "unknown" throughout, and fails every test
            return self._step(epoch)

    def _step(self, epoch: Epoch) -> Outcome:
        now_s = self._advance(epoch.time)
        method = self.controls.method or self._site.exm.method
        self._isolation.advance(now_s)

        channels = self._tracks.update(epoch)
        ignored = {i for i, name in enumerate(self._site.names) if name in self.controls.receivers}
        sky = self._sky(epoch, channels, ignored)
        variances = self._errors.variances(np.fmax(sky.el_deg, 0.0))
        steady_m = sky.expected_m - self._swaps_m
        report = self._monitors.update(channels, steady_m, sky.el_deg, self._isolation.tightening, now_s)
        smoothed = self._smoother.update(channels, report.outlier, sky.expected_m, self._swaps_m)

        if self._subframes:
            strong = channels.tracked[L1] & ~report.weak[L1]
            self._flagged = self._subframes.update(now_s, epoch, channels, strong, ignored)

        gates, offered = self._exm_one(epoch.time, channels, sky, report, smoothed, variances)
        passed, choices, checked = self._exm_two(now_s, method, offered, sky, smoothed, variances)

        rows: tuple[list[Measurement], list[Measurement30]] = [], []
        if checked and not self.controls.stopped:
            rows = measurements(checked.chosen, checked.used, checked.fit, variances, self._in_use.issues)
        blocks = self._scheduler.blocks(epoch.time, now_s, *rows, self._in_use.issues)

        earlier_alarms, self._alarms = self._alarms, self._active_alarms(now_s, channels, epoch)
        was_broadcasting, self._was_broadcasting = self._was_broadcasting, bool(rows[0])
        working = Working(
            channels=channels,
            sky=sky,
            report=report,
            smoothed=smoothed,
            issues=tuple(self._in_use.issues),
            offered=offered,
            matrix=Matrix(passed, gates, self._isolation.alarms, self._flagged | self._navigation.findings),
            choices=choices,
            chosen=checked and checked.chosen,
            b_m=checked.fit.b_values[0] if checked else None,
            b_limit_m=checked.b_limit_m if checked else None,
            measurements=rows[0],
            slots=b_value_slots(checked and checked.chosen, len(passed)),
            alarms=self._alarms,
            earlier_alarms=earlier_alarms,
            was_broadcasting=was_broadcasting,
        )
        return Outcome(epoch.time, blocks, method, self._said(channels), self._site, self.controls.stopped, working)

    def _advance(self, time: GpsTime) -> float:
        """The clock that holds and schedules run on. A jump in GPS time, either way, must not end a hold."""
        step_s, self._time = time - (self._time or time), time
        self._now_s = round(self._now_s + min(max(step_s, 0.0), _LONGEST_STEP_S), 1)
        return self._now_s

    def _sky(self, epoch: Epoch, channels: Channels, ignored: set[int]) -> Sky:
        """Takes in new ephemerides, and notes the step that each makes so that no rate or monitor sees it."""
        sent_s = channels.tag_offset_s - channels.code_m[L1] / C_MPS
        # The fault of an excluded satellite may lie in its ephemeris, so it moves to a new one without waiting.
        excluded = [*self._flagged, *self._isolation.held_satellites]
        self._navigation.update(epoch.time, epoch.ephemerides, ignored, excluded)
        earlier, doubted = self._in_use.issues, {*excluded, *self._navigation.findings}
        self._in_use = self._scheduler.leads.in_use(epoch.time, self._navigation.in_use, doubted)
        if changed := [i for i, issue in enumerate(self._in_use.issues) if issue is not earlier[i]]:
            now = np.zeros_like(sent_s)
            before_m = self._geometry.sky(epoch.time, now).expected_m[0]
            for satellite in changed:
                issue = self._in_use.issues[satellite]
                self._geometry.replace(satellite, issue.ephemeris if issue else None)
            self._swaps_m = self._swaps_m + np.nan_to_num(self._geometry.sky(epoch.time, now).expected_m[0] - before_m)
        return self._geometry.sky(epoch.time, sent_s)

    def _exm_one(
        self,
        epoch_time: GpsTime,
        channels: Channels,
        sky: Sky,
        report: ChannelReport,
        smoothed: Smoothed,
        variances: Variances,
    ) -> tuple[list[Gate], Mask]:
        """Acts on the alarms that need no common set. Returns the reasons to fail a channel, and those that pass."""
        high = sky.el_deg >= self._site.exm.mask_deg
        filled = (smoothed.age_s >= _FILLED_S) & ~report.unwatched & np.isfinite(np.add.reduce(smoothed.corrections))
        cn0_dbhz, least_dbhz = report.statistics[SIGNAL_POWER, L1], report.thresholds[SIGNAL_POWER, L1]
        gates = [
            Gate(Reason.NO_DATA, ~channels.present),
            Gate(Reason.BELOW_MASK, ~high, sky.el_deg, self._site.exm.mask_deg),
            Gate(Reason.NOT_TRACKED, np.isnan(channels.code_m[L1])),
            Gate(Reason.NO_CARRIER, ~channels.tracked[L1]),
            Gate(Reason.LOW_CN0, report.weak[L1], cn0_dbhz, least_dbhz),
            Gate(Reason.LOST_LOCK, channels.slipped[L1]),
            Gate(Reason.FILLING, ~filled, smoothed.age_s, TAU_S),
        ]
        sound = channels.tracked[L1] & self._navigation.usable
        if self._flagged:
            sound[:, list(self._flagged)] = False
        if any(withheld := self._withheld(channels)):
            gates.insert(1, Gate(Reason.SMOOTHED_CODE, np.array(withheld)[:, None]))
            sound &= ~gates[1].failed
            self._tracks.restart(gates[1].failed)  # so that its filters fill anew once it stops
        if self.controls.receivers or self.controls.satellites:
            gates.insert(0, Gate(Reason.OPERATOR, self._ordered_out()))
            sound &= ~gates[0].failed  # a receiver taken out for repair must not testify against a satellite
        strong = sound & ~report.weak[L1]
        ready = strong & high & filled
        if self._site.smoothing.mode != "l1":
            gates.insert(-1, Gate(Reason.NO_L2, ~report.good_l2))
            ready &= report.good_l2
        if self._in_use.resting:
            gates.append(Gate(Reason.OLD_EPHEMERIS, np.isin(np.arange(SATELLITE_COUNT), self._in_use.resting)))
            ready &= ~gates[-1].failed

        if report.tripped is not None:
            findings = report.l1_findings(report.tripped[L1] & sound & high)
            condemned = self._isolation.sort_out(findings, strong & high, self._tracks.followed(epoch_time))
            self._tracks.restart(report.tripped | report.tripped[L1] | condemned)
        if self._position and self._position.due(self._now_s, ready & ~self._isolation.held):
            issues = self._in_use.issues
            misplaced = self._position.check(channels, smoothed, sky, variances.receiver_m2, strong, issues)
            for scope, finding in misplaced.items():
                self._isolation.exclude(scope, finding)
        return gates, ready & ~self._isolation.held

    def _exm_two(
        self, now_s: float, method: Method, passed: Mask, sky: Sky, smoothed: Smoothed, variances: Variances
    ) -> tuple[Mask, dict[Method, Candidate | None], _Checked | None]:
        """Selects, corrects and checks; removes one culprit and starts again, until all is clean or nothing is left."""
        assessor = ProtectionLevels(sky.direction_enu, variances)
        corrections, receiver_m2 = smoothed.corrections, variances.receiver_m2
        culprits = self._sigma_mean.update(now_s, corrections[0], passed, receiver_m2)
        while True:
            if culprits:
                passed = passed & ~self._remove(culprits)
            choices = select(assessor, passed, self._site.exm.val_m, MOST_RECEIVERS).choices
            chosen = best = choices[method]
            if self._site.exm.hysteresis:
                chosen = self._hysteresis.choose(self.controls, best, assessor, passed, now_s)
            checked = None
            if chosen:
                used = chosen.channels(len(passed))
                fitted = fit(corrections, used, None if chosen.pattern is None else 1 / receiver_m2)
                limit_m = self._consistency.b_limit_m(receiver_m2, used, self._isolation.tightening)
                culprits = self._consistency.disagreement(fitted, limit_m, corrections, passed, receiver_m2)
                if culprits := culprits or self._consistency.oversize(fitted, chosen.satellites):
                    continue
                checked = _Checked(chosen, used, fitted, limit_m)
            self._hysteresis.settle(self.controls, chosen, best, now_s)
            return passed, choices, checked

    def _remove(self, culprits: dict[Scope, Finding]) -> Mask:
        removed = np.zeros(self._isolation.held.shape, dtype=bool)
        for scope, finding in culprits.items():
            self._isolation.exclude(scope, finding)
            removed[scope.where] = True
        self._tracks.restart(removed)
        return removed

    def _withheld(self, channels: Channels) -> list[bool]:
        """By receiver: left out because it smooths its pseudoranges."""
        pairs = zip(channels.smoothed, self._site.receivers, strict=True)
        return [smoothed and self._withholds_smoothed and not each.allow_smoothed for smoothed, each in pairs]

    def _ordered_out(self) -> Mask:
        receivers = np.array([[name in self.controls.receivers] for name in self._site.names])
        ordered: Mask = receivers | np.array([name in self.controls.satellites for name in SATELLITE_NAMES])
        return ordered

    def _active_alarms(self, now_s: float, channels: Channels, epoch: Epoch) -> dict[AlarmKey, Finding]:
        alarms = [*self._isolation.alarms.items()]
        alarms += [(Scope(None, satellite), each) for satellite, each in self._navigation.alarms.items()]
        alarms += [(Scope(None, satellite), each) for satellite, each in self._flagged.items() if each.reason.is_alarm]
        if self._interference:
            jammed = self._interference.update(now_s, channels, epoch.jamming)
            alarms += [(Scope(receiver, None), finding) for receiver, finding in jammed.items()]
        return {(scope, finding.reason): finding for scope, finding in alarms}

    def _said(self, channels: Channels) -> tuple[str, ...]:
        facts = Facts(
            channels.usual_interval_s,
            self._monitors.has_cn0[L1, :, 0].tolist(),
            channels.smoothed,
            self._withheld(channels),
            self._navigation.rounded,
            self._position.unconfirmed if self._position else (),
        )
        if facts != self._notices[0]:
            self._notices = facts, notices(self._site, facts, self._monitors.thresholds)
        return self._notices[1]


class LiveStation(Station):
    """What the box runs, and its recordings replay through."""

    _withholds_smoothed = True
