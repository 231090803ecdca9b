"""Runs a site's epochs through a station that rejects nothing for its size, and derives the calibration."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jlim.calibration import Calibration, ReceiverCalibration
from jlim.errors import InputError
from jlim.gnss.systems import L1
from jlim.gnss.time import GpsTime
from jlim.monitors.measurement import FIT_EPOCHS
from jlim.monitors.sigma_mean import SAMPLE_INTERVAL_S
from jlim.monitors.thresholds import CHANNEL_MONITORS, SLOWEST_S, suits
from jlim.outcome import Outcome
from jlim.ranging.smoothing import TAU_S
from jlim.reasons import EXPLANATIONS, Reason
from jlim.settings import Monitor, Monitors, Site
from jlim.station import Station
from jlim.sync.epoch import Epoch
from jlim_host.analysis.calibration.ground import GroundFit, derive_ground
from jlim_host.analysis.calibration.policy import FEWEST_SAMPLES, WHOLE_SKY_S, Remarks
from jlim_host.analysis.calibration.samples import GroundSamples, MonitorSamples
from jlim_host.analysis.calibration.thresholds import ReceiverThresholds
from jlim_host.data.runs import Run

# Left on, these would cut off the very tails that are to be measured.
_CENSORING_MONITORS: tuple[Monitor, ...] = (*CHANNEL_MONITORS, "b_value", "sigma", "mean")
# With no sample at all, the advice on how much longer to record assumes this many satellites in view.
_USUAL_SATELLITES = 7


class CalibrationRefusal(Exception):
    """The captures are readable, but cannot give a calibration."""

    def __init__(self, reason: str, text: str, more_s: float | None = None) -> None:
        super().__init__(text)
        self.reason, self.more_s = reason, more_s


@dataclass(frozen=True)
class CalibrationResult:
    """A calibration, with the evidence and remarks that are reported beside it."""

    site: Site
    calibration: Calibration
    ground: GroundFit
    first: GpsTime
    last: GpsTime
    remarks: Remarks
    runs: Sequence[Run] = ()  # those that gave samples, if the data is a recording's


def calibrate(site: Site, epochs: Iterable[Epoch]) -> CalibrationResult:
    """Measures the site from its epochs. Any calibration that it already has is ignored.

    Raises CalibrationRefusal for too little data or a misplaced antenna.
    """
    pool = SamplePool(site)
    pool.add(epochs)
    return pool.result()


class SamplePool:
    """The samples of one or more runs of a site. No filter spans two runs, and no moment is sampled twice."""

    def __init__(self, site: Site) -> None:
        if site.test.allow_same_source:
            raise InputError(
                "[test]: receivers that share a source show no errors to measure. Remove allow_same_source."
            )
        self._site = replace(site, calibration=None)
        self._ground, self._monitors, self._alarms = GroundSamples(site), MonitorSamples(site), Counter[Reason]()
        self._spans: list[tuple[GpsTime, GpsTime]] = []  # the first and last epoch of each run
        self._intervals_s: dict[str, tuple[float, str]] = {}  # by receiver, with the run that first showed it

    def add(self, epochs: Iterable[Epoch], name: str = "") -> tuple[int, int]:
        """Samples one run. Returns how many of its epochs were new, and how many an earlier run had covered."""
        site = self._site
        station = Station(replace(site, monitors=Monitors(off=(*site.monitors.off, *_CENSORING_MONITORS))))
        intervals_before = [each.copy() for each in self._monitors.intervals_s]
        self._ground.interrupt()
        first = last = None
        new = repeated = 0
        for outcome in map(station.step, epochs):
            first, last = first or outcome.time, outcome.time
            _require_positions(site, outcome, name)
            if any(start <= outcome.time <= end for start, end in self._spans):
                repeated += 1
                self._ground.interrupt()
                continue
            new += 1
            self._alarms.update(key.reason for key in outcome.raised)
            self._ground.add(outcome)
            self._monitors.add(outcome)
        if first and last:
            self._spans.append((first, last))
        for receiver, now, before in zip(site.names, self._monitors.intervals_s, intervals_before, strict=True):
            self._require_one_rate(receiver, now - before, name)
        return new, repeated

    def result(self) -> CalibrationResult:
        """Raises CalibrationRefusal for too little data."""
        best_pairs = _require_enough(self._site, self._ground)
        whole_sky = bool(self._ground.sky_s[best_pairs].min() >= WHOLE_SKY_S)
        remarks = _site_remarks(self._site, whole_sky, self._alarms)
        calibration, ground = _derive(self._site, self._ground, self._monitors, whole_sky, remarks)
        starts, ends = zip(*self._spans, strict=True)
        return CalibrationResult(self._site, calibration, ground, min(starts), max(ends), remarks)

    def _require_one_rate(self, receiver: str, epochs: Counter[float], name: str) -> None:
        """A threshold holds for one data rate, so the statistics of two rates must not be mixed."""
        if epochs.total() < FIT_EPOCHS:
            return  # So few epochs show no rate, and weigh nothing.
        ((interval_s, _),) = epochs.most_common(1)
        earlier_s, earlier = self._intervals_s.setdefault(receiver, (interval_s, name))
        if not suits(ReceiverCalibration(interval_s=earlier_s, elevations_deg=(), thresholds={}), interval_s):
            raise CalibrationRefusal(
                "mixed_rates",
                f"receiver {receiver!r} has epochs {earlier_s:g} s apart in {earlier}, and {interval_s:g} s apart in "
                f"{name}. Thresholds hold for one data rate. With --run, name only the runs at the rate of live use.",
            )


def _derive(
    site: Site, ground_samples: GroundSamples, monitor_samples: MonitorSamples, whole_sky: bool, remarks: Remarks
) -> tuple[Calibration, GroundFit]:
    ground = derive_ground(site, ground_samples, whole_sky, remarks)
    receivers = {
        name: ReceiverThresholds(site, index, monitor_samples, whole_sky, remarks).derive()
        for index, name in enumerate(site.names)
    }
    for name, each in receivers.items():
        if each.interval_s > SLOWEST_S and "carrier_step" in each.thresholds:
            wait_s = max(FIT_EPOCHS * each.interval_s, TAU_S)
            remarks.notes.append(
                f"{name}: its carrier monitors are now on, so a new track waits {wait_s:g} s for them. They see steps "
                f"from {min(each.thresholds['carrier_step']):.2f} m at best; one L1 cycle is {L1.wavelength_m:.2f} m"
            )
    return Calibration(mode=site.smoothing.mode, ground=ground.curve, receivers=receivers), ground


def _require_positions(site: Site, outcome: Outcome, run: str) -> None:
    misplaced = [
        f"{site.names[scope.receiver]!r} by about {finding.value:,.1f} m"
        for (scope, reason), finding in outcome.working.alarms.items()
        if reason == Reason.POSITION and scope.receiver is not None
    ]
    if misplaced:
        moved = f" If an antenna has moved since {run}, leave that run out." if run else ""
        raise CalibrationRefusal(
            "position",
            f"the antenna-position check failed at {outcome.time}: {', '.join(misplaced)}. That error would be learnt "
            "as noise. Check the positions in the site file, and that the cables are not swapped." + moved,
        )


def _require_enough(site: Site, samples: GroundSamples) -> list[int]:
    """Refuses if a receiver has too few samples. Otherwise returns, for each, the pair in which it has the most."""
    totals = samples.errors.independent.sum(axis=1)
    best_pairs = [
        int(np.argmax(np.where([receiver in pair for pair in samples.pairs], totals, -1.0)))
        for receiver in range(len(site.receivers))
    ]
    receiver = int(np.argmin(totals[best_pairs]))
    have, covered_s = float(totals[best_pairs[receiver]]), float(samples.covered_s[best_pairs[receiver]])
    if have >= FEWEST_SAMPLES:
        return best_pairs
    # The advice asks for a quarter more than the rate so far suggests, since satellites set.
    more_s = 1.25 * (FEWEST_SAMPLES - have) * (covered_s / have if have else SAMPLE_INTERVAL_S / _USUAL_SATELLITES)
    minutes = math.ceil((more_s + (0.0 if have else TAU_S)) / 60)
    hint = "" if have else " It never shared four usable satellites with another receiver: jlim replay says why."
    raise CalibrationRefusal(
        "too_little_data",
        f"too little data: receiver {site.names[receiver]!r} has {int(have)} independent samples and needs "
        f"{FEWEST_SAMPLES} (a satellite gives one every {SAMPLE_INTERVAL_S:g} s).{hint} Record about {minutes} min "
        "more with all receivers together; a whole day is best.",
        minutes * 60.0,
    )


def _site_remarks(site: Site, whole_sky: bool, alarms: Counter[Reason]) -> Remarks:
    remarks = Remarks()
    if not whole_sky:
        remarks.notes.append(
            "less than a day of data has seen only part of the sky and of the ionosphere, so nothing is set below "
            "half its default, and the divergence, ramp and ionosphere thresholds are not tightened"
        )
    if len(site.receivers) == 2:
        remarks.notes.append("two receivers' errors cannot be told apart: the curve holds the mean of their variances")
    if "position" in site.monitors.off:
        remarks.warnings.append("the site file turns the position monitor off, so the antennas were not checked")
    remarks.warnings += [
        f"{each.name}: its position is unsurveyed, and an error that the antennas share is not in the curve"
        for each in site.receivers
        if not each.surveyed
    ]
    remarks.warnings += [
        f"the captures raised {count} {reason.label} alarm(s): {EXPLANATIONS[reason].text}"
        for reason, count in alarms.items()
    ]
    return remarks
