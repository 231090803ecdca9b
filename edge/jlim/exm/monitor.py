"""The Executive Monitor from one epoch to the next: EXM-I, then the executive, with the exclusions that both make."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jlim.clock import Now
from jlim.controls import Controls
from jlim.exclusions import Scope, channels_in
from jlim.exm.aircraft_levels import AircraftModel
from jlim.exm.error_model import ErrorModel, Variances
from jlim.exm.executive import Decision, Offer, Rules
from jlim.exm.gates import ABOVE_FLOOR, HEALTHY, Evidence, gates_of
from jlim.exm.hysteresis import Hysteresis
from jlim.exm.isolation import Isolation
from jlim.exm.matrix import Gates, Matrix
from jlim.exm.unchecked import UncheckedOrbits
from jlim.gnss.arrays import Mask
from jlim.gnss.signal_plan import FIRST_BAND
from jlim.monitors.position import PositionMonitor
from jlim.monitors.sigma_mean import SigmaMean
from jlim.reasons import Finding, Reason
from jlim.settings import Method, Site


class Verdict(NamedTuple):
    """What the EXM made of one epoch."""

    method: Method
    offered: Mask  # the channels that passed EXM-I
    matrix: Matrix  # after EXM-II
    decision: Decision
    restarts: list[Mask]  # tracks whose filters may hold a fault; each mask broadcasts to [band, receiver, satellite]
    withheld: list[bool]  # by receiver: it is left out because it smooths its pseudoranges
    unconfirmed: tuple[int, ...]  # receivers in use whose position the sky could not confirm
    aircraft: AircraftModel  # gives the aircraft's level to whoever asks


class ExecutiveMonitor:
    """Acts on the monitors' findings. Its state is that of its four public parts."""

    def __init__(self, site: Site, *, withholds_smoothed: bool) -> None:
        clocks = site.plan.clocks
        self.isolation = Isolation(site.shape)
        self.position = PositionMonitor(site.shape, site.exm.mask_deg, clocks)
        self.sigma_mean = SigmaMean(site.shape, site.monitors.off, clocks)
        self.hysteresis = Hysteresis()
        self._site = site
        self._errors = ErrorModel.of(site)
        self._aircraft = AircraftModel(site)
        self._unchecked = UncheckedOrbits(Rules.of(site, clocks), self._aircraft)
        self._needs_raw = [withholds_smoothed and not receiver.allow_smoothed for receiver in site.receivers]

    def decide(self, now: Now, evidence: Evidence, controls: Controls) -> Verdict:
        """Call `isolation.advance` first."""
        site, isolation = self._site, self.isolation
        variances = self._errors.variances(np.fmax(evidence.sky.el_deg, 0.0))
        withheld = [raw and smoothed for raw, smoothed in zip(self._needs_raw, evidence.channels.smoothed, strict=True)]
        gates = gates_of(site, evidence, controls, withheld)
        # A withheld receiver's filters must fill anew once it stops smoothing.
        restarts = [np.array(withheld)[:, None]] if any(withheld) else []
        restarts += self._isolate_trips(evidence, gates)
        offered = passed = self._check_positions(now, evidence, gates, variances)

        if biased := self.sigma_mean.update(now.elapsed_s, evidence.smoothed.raw.prc_m, offered, variances.receiver_m2):
            restarts.append(self._exclude(biased))
            passed = Matrix(gates, isolation.in_force).passed
        sources, tightening = evidence.sources, isolation.in_force.tightening
        offer = Offer(passed, evidence.smoothed.raw, evidence.sky.direction_enu, variances, tightening, sources)
        method = controls.method or site.exm.method
        incumbent = self.hysteresis.incumbent(controls, now.elapsed_s) if site.exm.hysteresis else None
        decision = self._unchecked.decide(offer, method, incumbent, self.hysteresis.state, now.elapsed_s)
        self.hysteresis.settle(controls, decision.chosen, decision.choices[method], now.elapsed_s)
        if decision.culprits:
            restarts.append(self._exclude(decision.culprits))
        matrix, unconfirmed = Matrix(gates, isolation.in_force, decision.left_out), self.position.state.unconfirmed
        return Verdict(method, offered, matrix, decision, restarts, withheld, unconfirmed, self._aircraft)

    def _isolate_trips(self, evidence: Evidence, gates: Gates) -> list[Mask]:
        """EXM-I. Returns the tracks to restart: all that tripped, believed or not, and all that was excluded."""
        report = evidence.report
        if report.tripped is None:
            return []
        believed = report.tripped[FIRST_BAND] & gates.passing(HEALTHY | {Reason.BELOW_MASK})
        above_floor = gates.passing(ABOVE_FLOOR | {Reason.BELOW_MASK})
        excluded = self.isolation.isolate(
            report.first_band_findings(believed), above_floor, evidence.channels.followed()
        )
        return [report.tripped | report.tripped[FIRST_BAND] | excluded]

    def _check_positions(self, now: Now, evidence: Evidence, gates: Gates, variances: Variances) -> Mask:
        """Excludes every receiver whose antenna is misplaced. Returns the channels that then pass."""
        passed = Matrix(gates, self.isolation.in_force).passed
        if "position" in self._site.monitors.off or not self.position.due(now.elapsed_s, passed):
            return passed
        channels, smoothed, usable = evidence.channels, evidence.smoothed, gates.passing(ABOVE_FLOOR)
        self._exclude(
            self.position.check(channels, smoothed, evidence.sky, variances.receiver_m2, usable, evidence.ephemerides)
        )
        return Matrix(gates, self.isolation.in_force).passed

    def _exclude(self, findings: Mapping[Scope, Finding]) -> Mask:
        """Returns the channels that these scopes cover."""
        for scope, finding in findings.items():
            self.isolation.exclude(scope, finding)
        return channels_in(findings, self._site.shape)
