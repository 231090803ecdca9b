"""One run: a station and an aircraft are forked at a fault's onset, and compared with their fault-free twins."""

import math
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from itertools import dropwhile
from statistics import median
from typing import NamedTuple

import numpy as np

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

TIME_TO_ALERT_S = 3.0

_SETTLED_S = 15.0  # for which everything faulty must have been out of use
_STEP_RUN_S, _RAMP_RUN_S = 200.0, 400.0
_GROWING = ("code_ramp", "clock_acceleration", "antenna_creep", "deformation")
_SPARE_SATELLITE = 5
_RUN_UP_FRAMES = 12  # from which the alignment learns the data's rate


class Tick(NamedTuple):
    """One of the aircraft's epochs."""

    frame: int
    elapsed_s: float
    outcomes: list[Outcome]  # the station's, since the tick before
    fix: Fix | None


class Twin(NamedTuple):
    """What the fault-free station did at one epoch."""

    prc_m: dict[int, float]
    alarms: frozenset[AlarmKey]
    present: Mask

    @classmethod
    def of(cls, outcome: Outcome) -> "Twin":
        work = outcome.working
        return cls(
            {each.prn: each.prc_m for each in work.rows.type1}, frozenset(work.alarms), work.evidence.channels.present
        )


class Rig:
    """A station, and an aircraft that hears each epoch's broadcast only by its own next epoch."""

    def __init__(self, station: Station, aircraft: Aircraft | None) -> None:
        self.station, self.aircraft = station, aircraft

    @classmethod
    def cold(cls, site: Site) -> "Rig":
        return cls(Station(site), Aircraft(mask_deg=site.exm.mask_deg, mode=site.smoothing.mode))

    def play(self, stage: Stage, faults: Sequence[Fault] = (), after: int = 0, *, cold: bool = True) -> Iterator[Tick]:
        """Goes on from the tick in frame `after`."""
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
            if self.aircraft and (observation := aloft.observations[0]):
                for outcome in outcomes:
                    for block in outcome.blocks:
                        self.aircraft.hear(block, aloft.time)
                for _, ephemeris in aloft.ephemerides:
                    self.aircraft.feed(ephemeris)
                fix = self.aircraft.feed(observation)
            yield Tick(frame, aloft.time - scene.start, outcomes, fix)


class Fork(NamedTuple):
    """The rig just before an onset. A run starts from here, and so needs no warm-up of its own."""

    snapshot: bytes  # of the station
    aircraft: Aircraft | None
    tick: Tick

    @classmethod
    def of(cls, rig: Rig, tick: Tick) -> "Fork":
        return cls(rig.station.snapshot(), deepcopy(rig.aircraft), tick)

    def rig(self, site: Site) -> Rig:
        return Rig(Station.restored(site, self.snapshot), deepcopy(self.aircraft))


@dataclass(kw_only=True)
class TrialResult:
    number: int
    kind: str
    stage: str
    faults: tuple[Fault, ...]
    onset_vpl_m: float | None  # None if the aircraft had no fix
    long: bool  # goes on past readmission
    fixes: int = 0
    length_s: float = 0.0
    alert_s: float | None = None  # from the onset to the first alarm
    reason: str | None = None  # of that alarm
    broadcast_error_m: float = 0.0
    vertical_error_m: float = 0.0
    error_over_level: float = 0.0
    misleading_s: float = 0.0  # the longest spell
    station_lost: bool = False
    needlessly_lost: bool = False  # by one fault, with enough receivers and satellites left to go on

    @property
    def misled(self) -> bool:
        return self.misleading_s > TIME_TO_ALERT_S


def play(stage: Stage, fork: Fork, twins: Mapping[int, Twin], result: TrialResult) -> None:
    """Fills in the result. A long run goes on past readmission; any other stops once the faults are out of use."""
    faults, onset_s = result.faults, result.faults[0].at_s
    if any(fault.kind == "first_ephemeris" for fault in faults):
        ticks = Rig.cold(stage.site).play(stage, faults, fork.tick.frame - round(WARM_UP_S / FRAME_S))
    else:
        ticks = fork.rig(stage.site).play(stage, faults, fork.tick.frame, cold=False)
    growing = any(fault.kind in _GROWING for fault in faults)
    longest_s = LONGEST_RUN_S if result.long else _RAMP_RUN_S if growing else _STEP_RUN_S
    last_change_s = max(fault.at_s + (fault.for_s if math.isfinite(fault.for_s) else 0) for fault in faults)
    unsettled_s, sound_s = last_change_s, fork.tick.elapsed_s
    for tick in ticks:
        if tick.frame <= fork.tick.frame:
            continue
        for outcome in tick.outcomes:
            # A receiver with wrong tags makes epochs of its own, for which the one before stands in.
            frame = frame_of(outcome.time)
            twin = twins.get(frame) or twins.get(frame - 1)
            if twin and not _watch_station(stage, outcome, twin, result):
                unsettled_s = max(unsettled_s, tick.elapsed_s)
        if not (tick.fix and _misleads(stage, tick, tick.fix, result)):
            sound_s = tick.elapsed_s
        result.misleading_s = max(result.misleading_s, round(tick.elapsed_s - sound_s, 1))
        result.length_s = round(tick.elapsed_s - onset_s, 1)
        over = result.length_s >= longest_s or (not result.long and tick.elapsed_s - unsettled_s >= _SETTLED_S)
        if over and (sound_s == tick.elapsed_s or result.misled):
            return


def _misleads(stage: Stage, tick: Tick, fix: Fix, result: TrialResult) -> bool:
    vertical_m, lateral_m = fix.errors_m(stage.scene.aloft[stage.flyer](np.array([tick.elapsed_s]))[0])
    ratio = max(abs(vertical_m) / fix.vpl_m, abs(lateral_m) / fix.lpl_m)
    result.fixes += 1
    result.vertical_error_m = max(result.vertical_error_m, abs(vertical_m))
    result.error_over_level = max(result.error_over_level, ratio)
    return not ratio <= 1


def _watch_station(stage: Stage, outcome: Outcome, twin: Twin, result: TrialResult) -> bool:
    """Returns whether the station has noticed something, and has everything faulty out of use."""
    work, names = outcome.working, stage.site.names
    changes_m = [each.prc_m - twin.prc_m[each.prn] for each in work.rows.type1 if each.prn in twin.prc_m]
    if changes_m:
        clock_m = median(changes_m)
        result.broadcast_error_m = max(result.broadcast_error_m, *(abs(change_m - clock_m) for change_m in changes_m))
    if twin.prc_m and not outcome.broadcasting:
        fault, *others = result.faults
        spare = len(twin.prc_m) >= _SPARE_SATELLITE if fault.satellite else fault.receiver and len(names) > 2
        result.station_lost = True
        result.needlessly_lost |= bool(spare) and not others

    reasons = [reason.label for scope, reason in work.alarms if (scope, reason) not in twin.alarms]
    if np.count_nonzero(twin.present > work.evidence.channels.present):
        reasons.append("no_data")
    since_s = round(outcome.time - stage.scene.start - result.faults[0].at_s, 1)
    if reasons and result.alert_s is None and since_s >= 0:
        result.alert_s, result.reason = since_s, reasons[0]
    return bool(reasons) and not any(_in_use(fault, stage.site, work.verdict.matrix.passed) for fault in result.faults)


def _in_use(fault: Fault, site: Site, passed: Mask) -> bool:
    if fault.receiver is not None:
        passed = passed[site.names.index(fault.receiver)]
    return bool(np.count_nonzero(passed[..., fault.column(site.plan)] if fault.satellite else passed))
