"""The ground station: one epoch of observations in, one frame of broadcast out. It reads no clock, file or socket.

This file only wires the stages together. docs/architecture.md follows a pseudorange through them.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from jlim import snapshots
from jlim.broadcast.leads import Leads
from jlim.broadcast.schedule import Scheduler
from jlim.clock import StationClock
from jlim.controls import Controls
from jlim.exm.gates import Evidence
from jlim.exm.monitor import ExecutiveMonitor
from jlim.gnss.geometry import GeometryCache
from jlim.memory import Findings
from jlim.monitors.channel import ChannelMonitors
from jlim.monitors.interference import InterferenceMonitor
from jlim.monitors.navigation import NavigationMonitor
from jlim.monitors.notices import Notices
from jlim.monitors.subframes import SubframeMonitor
from jlim.outcome import Outcome, Situation, Working, alarms_in_force
from jlim.plain_data import Stateful
from jlim.ranging.computed_ranges import ComputedRanges
from jlim.ranging.smoothing import Smoother
from jlim.ranging.tracks import Tracks
from jlim.settings import Site
from jlim.site_checks import antenna_positions, check_site
from jlim.sync.epoch import Epoch


@dataclass
class StationState:
    """What the station remembers itself. The rest is in its stages."""

    controls: Controls = field(default_factory=Controls)
    situation: Situation = field(default_factory=lambda: Situation({}, None))  # after the last epoch


class Station:
    """Call `step` with each epoch in turn. Assign to `controls` between steps to command it."""

    _withholds_smoothed = False  # a replay only warns of a receiver that smooths its pseudoranges

    def __init__(self, site: Site) -> None:
        check_site(site)
        count, plan, off = len(site.receivers), site.plan, site.monitors.off
        cache = GeometryCache(np.array(antenna_positions(site)), site.exm.mask_deg, plan)
        self.state = StationState()
        self._site = site
        self._clock = StationClock()
        self._tracks = Tracks(count, plan, second_signal=site.smoothing.second_signal, watch_lock="lock" not in off)
        self._navigation = NavigationMonitor(off, plan)
        self._leads = Leads()
        self._ranges = ComputedRanges(cache)
        self._monitors = ChannelMonitors(site)
        self._subframes = SubframeMonitor(count, plan, off)
        self._interference = InterferenceMonitor(site.shape, off)
        self._smoother = Smoother(site.shape, site.smoothing.mode)
        self._exm = ExecutiveMonitor(site, withholds_smoothed=self._withholds_smoothed)
        self._scheduler = Scheduler(site, cache, self._leads)
        self._notices = Notices(site, self._monitors.thresholds)

    @property
    def controls(self) -> Controls:
        return self.state.controls

    @controls.setter
    def controls(self, controls: Controls) -> None:
        self.state.controls = controls

    def step(self, epoch: Epoch) -> Outcome:
        with np.errstate(all="ignore"):  # NaN means "unknown" throughout, and fails every test
            return self._step(epoch)

    def _step(self, epoch: Epoch) -> Outcome:
        # Time moves on first, so that every stage sees the exclusions that are still in force.
        controls, now = self.state.controls, self._clock.tick(epoch.time)
        exclusions = self._exm.isolation.advance(now)
        channels = self._tracks.update(epoch)

        # Data quality (DQM) validates ephemerides, and ignores the receivers that the operator has excluded. A new one
        # waits until its satellite can lead Type 1, unless an earlier epoch has put the old one in doubt.
        ignored, doubted = controls.excluded_receivers(self._site), {*self._subframes.findings, *exclusions.satellites}
        navigation = self._navigation.update(now.time, epoch.ephemerides, ignored, doubted, epoch.almanacs)
        in_use = self._leads.in_use(now.time, navigation.newest, doubted.union(navigation.findings))
        geometry = self._ranges.update(channels, in_use.ephemerides)

        # Signal and measurement quality (SQM and MQM), and smoothing.
        report = self._monitors.update(now, channels, geometry, exclusions.tightening)
        jammed = self._interference.update(now.elapsed_s, channels, epoch.jamming)
        smoothed = self._smoother.update(channels, report.outlier, geometry)

        # The rest of DQM needs to know which signals are weak.
        flagged = self._subframes.update(now, epoch, channels, report.weak, ignored)

        # The Executive Monitor (EXM): isolate, select, correct and check.
        sky, findings = geometry.sky, {**flagged, **navigation.findings}
        evidence = Evidence(channels, sky, report, smoothed, in_use.validated, in_use.sources, findings, in_use.resting)
        verdict = self._exm.decide(now, evidence, controls)
        for tracks in verdict.restarts:
            self._tracks.restart(tracks)

        # The broadcast, and the record of it.
        sent = self._scheduler.transmit(now, None if controls.stopped else verdict.decision.corrections, in_use)
        alarms = alarms_in_force(verdict.matrix.exclusions.alarms, navigation.alarms, flagged, jammed)
        notices = self._notices.update(channels, report, navigation, verdict.withheld, verdict.unconfirmed)
        working = Working(self._site, controls.stopped, evidence, verdict, sent.rows, alarms)
        outcome = Outcome(now.time, sent.blocks, notices, working, self.state.situation)
        self.state.situation = outcome.situation
        return outcome

    def findings(self) -> Findings:
        """Internal: what must outlast a restart. The next step may alter its mappings."""
        exclusions, misplaced = self._exm.isolation.state.exclusions, self._exm.position.state.misplaced
        return Findings(exclusions, self._subframes.state.exclusions, self._navigation.histories(), misplaced)

    def recall(self, findings: Findings) -> None:
        """Internal: takes over an earlier station's findings, before the first step."""
        self._exm.isolation.recall(findings.exclusions)
        self._exm.position.state.misplaced = dict(findings.misplaced)
        self._subframes.state.exclusions = dict(findings.flagged)
        self._navigation.state.histories = [history.copy() for history in findings.histories]

    def snapshot(self) -> bytes:
        """Internal: all that the station has learnt, from which `restored` makes one that goes on byte for byte."""
        return snapshots.save(self._site, self._withholds_smoothed, self.stages())

    @classmethod
    def restored(cls, site: Site, snapshot: bytes) -> Self:
        """Internal. Raises InputError for a snapshot that is damaged, or was made for another site."""
        station = cls(site)
        snapshots.load(snapshot, site, cls._withholds_smoothed, station.stages())
        return station

    def stages(self) -> dict[str, Stateful]:
        """Internal: everything that has state, under its name in a snapshot."""
        return {
            "station": self,
            "clock": self._clock,
            "tracks": self._tracks,
            "navigation": self._navigation,
            "leads": self._leads,
            "ranges": self._ranges,
            "channel_monitors": self._monitors,
            "subframes": self._subframes,
            "interference": self._interference,
            "smoothing": self._smoother,
            "isolation": self._exm.isolation,
            "position": self._exm.position,
            "sigma_mean": self._exm.sigma_mean,
            "hysteresis": self._exm.hysteresis,
            "schedule": self._scheduler,
        }


class LiveStation(Station):
    """The station that the box runs, and that its recordings replay through."""

    _withholds_smoothed = True
