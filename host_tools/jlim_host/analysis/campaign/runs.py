"""Many seeded runs, and hours with no fault. The results do not depend on the number of processes."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

from jlim.errors import InputError
from jlim.gnss.time import FRAME_S
from jlim.settings import Method, Mode, Monitor, Site
from jlim.station import Station
from jlim.sync.align import align
from jlim.sync.frame_number import frame_of
from jlim_host.analysis.campaign import trial
from jlim_host.analysis.campaign.sweeps import SWEEPS, draw
from jlim_host.analysis.campaign.trial import Checkpoint, FaultFreeEpoch, Rig, TrialResult
from jlim_host.sim import Simulation
from jlim_host.sim.faults.stage import (
    LONGEST_RUN_S,
    WARM_UP_S,
    Stage,
    describe,
    recorded_stage,
    simulated_site,
    simulated_stage,
    varied_scenario,
)
from jlim_host.sim.noise import generator

_T = TypeVar("_T")
# This many runs share one stage, which is costly to set up. Each is a multiple of the number of kinds.
_RUNS_ON_SIMULATED, _RUNS_ON_RECORDED = 48, 120
# Only this share of the runs goes on past readmission, because such a run takes many times longer.
_LONG_SHARE = 0.1
# Fault-free hours are simulated in periods of this length, so that a day sees four kinds of station.
_PERIOD_H = 6.0


@dataclass(frozen=True, kw_only=True)
class Campaign:
    """Which runs to make, and on what station."""

    runs: int = 1152  # 48 of each kind, so that over 1,000 count towards the verdict
    seed: int = 0
    kinds: tuple[str, ...] = tuple(SWEEPS)
    site: Site | None = None  # whose captures to use, in place of simulated ones
    method: Method | None = None  # None keeps the site's
    mode: Mode | None = None
    off: tuple[Monitor, ...] = ()  # besides the site's

    def applied(self, site: Site) -> Site:
        """The site, with this campaign's method, smoothing mode and monitors."""
        return replace(
            site,
            exm=replace(site.exm, method=self.method or site.exm.method),
            smoothing=replace(site.smoothing, mode=self.mode or site.smoothing.mode),
            monitors=replace(site.monitors, off=site.monitors.off + self.off),
        )


@dataclass
class FaultFreePeriod:
    """Some hours of one station with no fault. The fields' names and order are those of the campaign's JSON."""

    stage: str
    hours: float
    epochs: int = 0  # after the warm-up
    broadcasting: int = 0
    alarms: list[dict[str, object]] = field(default_factory=list)


def fault_runs(campaign: Campaign, jobs: int = 1) -> Iterator[TrialResult]:
    """The result of every run, in the order of their numbers."""
    for results in _spread(
        partial(play_stage, campaign), range(math.ceil(campaign.runs / _runs_on_stage(campaign))), jobs
    ):
        yield from results


def fault_free(campaign: Campaign, hours: float, jobs: int = 1) -> Iterator[FaultFreePeriod]:
    """Consecutive periods of the day, each with another kind of station."""
    return _spread(partial(_play_period, campaign, hours), range(math.ceil(hours / _PERIOD_H)), jobs)


def play_stage(campaign: Campaign, number: int) -> list[TrialResult]:
    """Sets up the stage of this number, and plays its share of the runs."""
    stage = recorded_stage(campaign.site) if campaign.site else simulated_stage(campaign.seed, number)
    stage.site = campaign.applied(stage.site)
    earliest_s, latest_s = stage.onsets_s
    if earliest_s >= latest_s:
        raise InputError(f"the captures of {stage.label} are too short for a campaign. Give over {2 * WARM_UP_S:g} s.")
    runs = range(campaign.runs)[number * _runs_on_stage(campaign) :][: _runs_on_stage(campaign)]
    onsets_s = {run: generator(campaign.seed, "onset", run).uniform(earliest_s, latest_s) for run in runs}
    checkpoints, fault_free_epochs = _fault_free_pass(stage, onsets_s)
    results = []
    for run, checkpoint in sorted(checkpoints.items()):
        result = _draw_run(campaign, run, stage, checkpoint)
        trial.play(stage, checkpoint, fault_free_epochs, result)
        results.append(result)
    return results


def _runs_on_stage(campaign: Campaign) -> int:
    return _RUNS_ON_RECORDED if campaign.site else _RUNS_ON_SIMULATED


def _fault_free_pass(
    stage: Stage, onsets_s: dict[int, float]
) -> tuple[dict[int, Checkpoint], dict[int, FaultFreeEpoch]]:
    """Plays the stage once with no fault. Returns a checkpoint for each run, and what the station did in each frame."""
    rig, checkpoints, by_frame = Rig.cold(stage.site), {}, {}
    due = sorted(onsets_s, key=onsets_s.__getitem__, reverse=True)
    end_s = max(onsets_s.values()) + LONGEST_RUN_S
    for epoch in rig.play(stage):
        by_frame.update({frame_of(outcome.time): FaultFreeEpoch.of(outcome) for outcome in epoch.outcomes})
        while due and onsets_s[due[-1]] <= epoch.elapsed_s:
            checkpoints[due.pop()] = Checkpoint.of(rig, epoch)
        if not due:
            rig.aircraft = None  # Only the checkpoints need it, and the rest of the pass is quicker without.
        if epoch.elapsed_s > end_s:
            break
    return checkpoints, by_frame


def _draw_run(campaign: Campaign, run: int, stage: Stage, checkpoint: Checkpoint) -> TrialResult:
    """A run that is yet to be played. Its faults fall on what is being broadcast, where they can do harm."""
    rng, kind = generator(campaign.seed, "run", run), campaign.kinds[run % len(campaign.kinds)]
    epoch, satellites, receivers = checkpoint.epoch, stage.site.plan.names, stage.site.names
    interval_s = FRAME_S
    if epoch.outcomes:
        latest = epoch.outcomes[-1]
        interval_s = max(epoch.elapsed_s - (latest.time - stage.scene.start), FRAME_S)
        if chosen := latest.working.verdict.decision.chosen:
            satellites = tuple(satellites[column] for column in chosen.satellites.nonzero()[0])
            receivers = tuple(receivers[receiver] for receiver in chosen.receivers)
    faults = draw(kind, rng, round(epoch.elapsed_s + interval_s, 1), satellites, receivers)
    long, vpl_m = bool(rng.random() < _LONG_SHARE), epoch.fix.vpl_m if epoch.fix else None
    return TrialResult(number=run, kind=kind, stage=stage.label, faults=faults, onset_vpl_m=vpl_m, long=long)


def _play_period(campaign: Campaign, hours: float, number: int) -> FaultFreePeriod:
    scenario, hours = varied_scenario(campaign.seed, number), min(hours - number * _PERIOD_H, _PERIOD_H)
    start = scenario.start + number * _PERIOD_H * 3600
    simulation = Simulation(replace(scenario, start=start, duration_s=hours * 3600))
    station = Station(campaign.applied(simulated_site(simulation)))
    period = FaultFreePeriod(describe(simulation.scenario), hours)
    for epoch in align([simulation.messages(name) for name in simulation.antennas_ecef_m]):
        outcome = station.step(epoch)
        if epoch.time - start >= WARM_UP_S:
            period.epochs += 1
            period.broadcasting += outcome.broadcasting
        if outcome.working.alarms:
            raised = [event for event in outcome.events() if event["state"] == "raised"]
            period.alarms += [event for event in raised if event["reason"] != "not_broadcasting"]
    return period


def _spread(work: Callable[[int], _T], numbers: Sequence[int], jobs: int) -> Iterator[_T]:
    """Does the work for each number in up to `jobs` processes, and gives the results in order."""
    if min(jobs, len(numbers)) <= 1:
        yield from map(work, numbers)
        return
    pool = ProcessPoolExecutor(min(jobs, len(numbers)))
    try:
        yield from pool.map(work, numbers)
    finally:
        pool.shutdown(cancel_futures=True)
