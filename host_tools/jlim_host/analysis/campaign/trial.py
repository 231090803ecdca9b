"""One run: a station and an aircraft resume at a fault's onset, and are compared with a pass that had no fault."""

import math
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from itertools import dropwhile
from statistics import median
from typing import NamedTuple

import numpy as np

from jlim.broadcast.rows import Rows
from jlim.exm.protection import MIN_SATELLITES
from jlim.gnss.arrays import Mask
from jlim.gnss.time import FRAME_S
from jlim.outcome import AlarmKey, Outcome
from jlim.settings import Site
from jlim.station import Station
from jlim.sync.align import align
from jlim.sync.frame_number import frame_of
from jlim_air import Aircraft, Fix
from jlim_host.sim.faults.fault import Fault
from jlim_host.sim.faults.injection import inject
from jlim_host.sim.faults.stage import LONGEST_RUN_S, WARM_UP_S, Stage

# Category I allows the ground this long to alert (ICAO Annex 10, from memory).
TIME_TO_ALERT_S = 3.0

# These lengths are design choices, which keep the campaign short. A run ends once everything faulty has been out of
# use for _SETTLED_S. Otherwise it lasts two smoothing time constants, or four for a fault that grows.
_SETTLED_S = 15.0
_STEP_RUN_S, _RAMP_RUN_S = 200.0, 400.0
_GROWING_KINDS = ("code_ramp", "clock_acceleration", "antenna_creep", "deformation")
# The alignment starts this much early, so that it knows the data's rate at the onset, as it would in a replay.
_RUN_UP_FRAMES = 12


class AircraftEpoch(NamedTuple):
    """One of the aircraft's epochs, with what the station did before it."""

    frame: int
    elapsed_s: float
    outcomes: list[Outcome]  # the station's, since the aircraft's previous epoch
    fix: Fix | None


class FaultFreeEpoch(NamedTuple):
    """What the station did at one epoch of the pass that had no fault."""

    prc_m: dict[int, float]  # by column
    alarms: frozenset[AlarmKey]
    present: Mask  # the receivers that reported

    @classmethod
    def of(cls, outcome: Outcome) -> "FaultFreeEpoch":
        working = outcome.working
        return cls(_prcs_m(working.rows), frozenset(working.alarms), working.evidence.channels.present)


class Rig:
    """A station, and an aircraft that hears each epoch's broadcast only by its own next epoch."""

    def __init__(self, station: Station, aircraft: Aircraft | None) -> None:
        self.station, self.aircraft = station, aircraft

    @classmethod
    def cold(cls, site: Site) -> "Rig":
        """A station and an aircraft that have just been switched on."""
        return cls(Station(site), Aircraft(mask_deg=site.exm.mask_deg, mode=site.smoothing.mode))

    def play(
        self, stage: Stage, faults: Sequence[Fault] = (), after: int = 0, *, cold: bool = True
    ) -> Iterator[AircraftEpoch]:
        """Goes on from the aircraft's epoch in frame `after`. A `cold` rig first gets the earlier ephemerides."""
        scene, flyer = stage.scene, stage.flyer
        streams = (stage.messages(name, after - _RUN_UP_FRAMES, cold=cold) for name in scene.ground)
        ground = align(
            [inject(stream, faults, scene, name) for name, stream in zip(scene.ground, streams, strict=True)]
        )
        if not cold:
            ground = dropwhile(lambda epoch: frame_of(epoch.time) < after, ground)
        waiting = next(ground, None)
        for aloft in align([inject(stage.messages(flyer, after + 1, cold=cold), faults, scene, flyer)]):
            frame, outcomes, fix = frame_of(aloft.time), [], None
            while waiting and frame_of(waiting.time) < frame:
                outcomes.append(self.station.step(waiting))
                waiting = next(ground, None)
            (observation,) = aloft.observations
            if self.aircraft and observation:
                for outcome in outcomes:
                    for block in outcome.blocks:
                        self.aircraft.hear(block, aloft.time)
                for _, ephemeris in aloft.ephemerides:
                    self.aircraft.feed(ephemeris)
                fix = self.aircraft.feed(observation)
            yield AircraftEpoch(frame, aloft.time - scene.start, outcomes, fix)


class Checkpoint(NamedTuple):
    """The rig's state just before an onset. A run starts from here, and so needs no warm-up of its own."""

    snapshot: bytes  # of the station
    aircraft: Aircraft | None
    epoch: AircraftEpoch  # the last one that was played

    @classmethod
    def of(cls, rig: Rig, epoch: AircraftEpoch) -> "Checkpoint":
        return cls(rig.station.snapshot(), deepcopy(rig.aircraft), epoch)

    def restore(self, site: Site) -> Rig:
        return Rig(Station.restored(site, self.snapshot), deepcopy(self.aircraft))


@dataclass(kw_only=True)
class TrialResult:
    """One run's faults, and the worst that they did. The fields' names and order are those of the campaign's JSON."""

    number: int
    kind: str
    stage: str
    faults: tuple[Fault, ...]
    onset_vpl_m: float | None  # None if the aircraft had no fix
    long: bool  # the run goes on until what was excluded could return
    fixes: int = 0
    length_s: float = 0.0
    alert_s: float | None = None  # from the onset to the first alarm
    reason: str | None = None  # of that alarm
    broadcast_error_m: float = 0.0
    vertical_error_m: float = 0.0
    error_over_level: float = 0.0  # the error over its protection level, on the worse axis
    misleading_s: float = 0.0  # the longest unbroken time for which that was over 1
    station_lost: bool = False
    needlessly_lost: bool = False  # by one fault, with enough receivers and satellites left to go on

    @property
    def onset_s(self) -> float:
        return min(fault.at_s for fault in self.faults)

    @property
    def misled(self) -> bool:
        return self.misleading_s > TIME_TO_ALERT_S


def play(stage: Stage, checkpoint: Checkpoint, fault_free: Mapping[int, FaultFreeEpoch], result: TrialResult) -> None:
    """Plays the result's faults, and fills in the rest of it. `fault_free` is by frame.

    A long run goes on past readmission. Any other stops once the faults are out of use.
    """
    faults, start = result.faults, checkpoint.epoch
    if any(fault.kind == "first_ephemeris" for fault in faults):
        epochs = Rig.cold(stage.site).play(stage, faults, start.frame - round(WARM_UP_S / FRAME_S))
    else:
        epochs = checkpoint.restore(stage.site).play(stage, faults, start.frame, cold=False)
    growing = any(fault.kind in _GROWING_KINDS for fault in faults)
    longest_s = LONGEST_RUN_S if result.long else _RAMP_RUN_S if growing else _STEP_RUN_S
    last_change_s = max(fault.at_s + (fault.for_s if math.isfinite(fault.for_s) else 0) for fault in faults)
    last_unsettled_s, last_bounded_s = last_change_s, start.elapsed_s
    for epoch in epochs:
        if epoch.frame <= start.frame:
            continue
        for outcome in epoch.outcomes:
            # A receiver with wrong tags makes epochs of its own, which are compared with the frame before.
            frame = frame_of(outcome.time)
            nominal = fault_free.get(frame) or fault_free.get(frame - 1)
            if nominal and not _score_station(stage, outcome, nominal, result):
                last_unsettled_s = max(last_unsettled_s, epoch.elapsed_s)
        if not epoch.fix or _score_fix(stage, epoch.elapsed_s, epoch.fix, result):
            last_bounded_s = epoch.elapsed_s
        result.misleading_s = max(result.misleading_s, round(epoch.elapsed_s - last_bounded_s, 1))
        result.length_s = round(epoch.elapsed_s - result.onset_s, 1)
        settled = not result.long and epoch.elapsed_s - last_unsettled_s >= _SETTLED_S
        # An error that is over its level is followed until it ends, or has outlasted the time to alert.
        if (settled or result.length_s >= longest_s) and (last_bounded_s == epoch.elapsed_s or result.misled):
            return


def _score_fix(stage: Stage, elapsed_s: float, fix: Fix, result: TrialResult) -> bool:
    """Adds the fix's errors to the result. Returns whether its protection levels bound them."""
    (true_ecef_m,) = stage.scene.aloft[stage.flyer](np.array([elapsed_s]))
    vertical_m, lateral_m = fix.errors_m(true_ecef_m)
    ratio = max(abs(vertical_m) / fix.vpl_m, abs(lateral_m) / fix.lpl_m)
    result.fixes += 1
    result.vertical_error_m = max(result.vertical_error_m, abs(vertical_m))
    result.error_over_level = max(result.error_over_level, ratio)
    return ratio <= 1


def _score_station(stage: Stage, outcome: Outcome, nominal: FaultFreeEpoch, result: TrialResult) -> bool:
    """Adds to the result how this epoch differs from the fault-free one.

    Returns whether the station has noticed something, and has everything faulty out of use.
    """
    working, site = outcome.working, stage.site
    prcs_m = _prcs_m(working.rows)
    changes_m = [prc_m - nominal.prc_m[column] for column, prc_m in prcs_m.items() if column in nominal.prc_m]
    if changes_m:
        # A change that all the rows share goes into the aircraft's clock. They are all of one system.
        clock_m = median(changes_m)
        result.broadcast_error_m = max(result.broadcast_error_m, *(abs(change_m - clock_m) for change_m in changes_m))
    if nominal.prc_m and not outcome.broadcasting:
        fault, *others = result.faults
        spare = len(nominal.prc_m) > MIN_SATELLITES if fault.satellite else fault.receiver and len(site.receivers) > 2
        result.station_lost = True
        result.needlessly_lost |= bool(spare) and not others

    reasons = [key.reason.label for key in working.alarms if key not in nominal.alarms]
    if np.count_nonzero(nominal.present & ~working.evidence.channels.present):
        reasons.append("no_data")
    since_s = round(outcome.time - stage.scene.start - result.onset_s, 1)
    if reasons and result.alert_s is None and since_s >= 0:
        result.alert_s, result.reason = since_s, reasons[0]
    return bool(reasons) and not any(_in_use(fault, site, working.verdict.matrix.passed) for fault in result.faults)


def _prcs_m(rows: Rows) -> dict[int, float]:
    """The pseudorange corrections of Type 1, by column."""
    return {column: row.prc_m for column, row in zip(rows.sources, rows.type1, strict=True)}


def _in_use(fault: Fault, site: Site, passed: Mask) -> bool:
    """Whether any channel that the fault strikes still passes."""
    if fault.receiver is not None:
        passed = passed[site.names.index(fault.receiver)]
    return bool(np.count_nonzero(passed[..., fault.column(site.plan)] if fault.satellite else passed))
