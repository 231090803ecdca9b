"""Many seeded runs, and hours with no fault. The results do not depend on the number of processes."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

from jlim.errors import InputError
from jlim.gnss.constants import SATELLITE_NAMES
from jlim.gnss.time import FRAME_S
from jlim.settings import Method, Mode, Monitor, Site
from jlim.station import Station
from jlim.sync.align import align
from jlim.sync.frame_number import frame_of
from jlim_host.analysis.campaign import trial
from jlim_host.analysis.campaign.sweeps import SWEEPS, draw
from jlim_host.analysis.campaign.trial import Fork, Rig, TrialResult, Twin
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
_RUNS_ON_SIMULATED, _RUNS_ON_RECORDED = 48, 120  # on one stage, which is set up only once
_LONG_SHARE = 0.1
_SPELL_H = 6.0


@dataclass(frozen=True, kw_only=True)
class Plan:
    runs: int = 1152  # over 1,000 of them held to the bar
    seed: int = 0
    kinds: tuple[str, ...] = tuple(SWEEPS)
    site: Site | None = None  # whose captures to use, in place of simulated ones
    method: Method | None = None  # None keeps the site's
    mode: Mode | None = None
    off: tuple[Monitor, ...] = ()  # besides the site's

    def applied(self, site: Site) -> Site:
        return replace(
            site,
            exm=replace(site.exm, method=self.method or site.exm.method),
            smoothing=replace(site.smoothing, mode=self.mode or site.smoothing.mode),
            monitors=replace(site.monitors, off=site.monitors.off + self.off),
        )


@dataclass
class Spell:
    """Some fault-free hours."""

    stage: str
    hours: float
    epochs: int = 0  # after the warm-up
    broadcasting: int = 0
    alarms: list[dict[str, object]] = field(default_factory=list)


def fault_runs(plan: Plan, jobs: int = 1) -> Iterator[TrialResult]:
    for results in _spread(partial(play_stage, plan), range(math.ceil(plan.runs / _runs_on_stage(plan))), jobs):
        yield from results


def fault_free(plan: Plan, hours: float, jobs: int = 1) -> Iterator[Spell]:
    """Consecutive stretches of the day, each with another kind of station."""
    return _spread(partial(_spell, plan, hours), range(math.ceil(hours / _SPELL_H)), jobs)


def play_stage(plan: Plan, number: int) -> list[TrialResult]:
    stage = recorded_stage(plan.site) if plan.site else simulated_stage(plan.seed, number)
    stage.site = plan.applied(stage.site)
    if stage.onsets_s[0] >= stage.onsets_s[1]:
        raise InputError(f"the captures of {stage.label} are too short for a campaign. Give over {2 * WARM_UP_S:g} s.")
    runs = range(plan.runs)[number * _runs_on_stage(plan) :][: _runs_on_stage(plan)]
    onsets_s = {run: generator(plan.seed, "onset", run).uniform(*stage.onsets_s) for run in runs}
    forks, twins = _rehearse(stage, onsets_s)
    results = []
    for run, fork in sorted(forks.items()):
        results.append(_drawn(plan, run, stage, fork))
        trial.play(stage, fork, twins, results[-1])
    return results


def _runs_on_stage(plan: Plan) -> int:
    return _RUNS_ON_RECORDED if plan.site else _RUNS_ON_SIMULATED


def _rehearse(stage: Stage, onsets_s: dict[int, float]) -> tuple[dict[int, Fork], dict[int, Twin]]:
    """The fault-free pass: a fork for each run, and the station's twin for each frame."""
    rig, forks, twins = Rig.cold(stage.site), {}, {}
    due = sorted(onsets_s, key=onsets_s.__getitem__, reverse=True)
    end_s = max(onsets_s.values()) + LONGEST_RUN_S
    for tick in rig.play(stage):
        twins.update({frame_of(outcome.time): Twin.of(outcome) for outcome in tick.outcomes})
        while due and onsets_s[due[-1]] <= tick.elapsed_s:
            forks[due.pop()] = Fork.of(rig, tick)
        if not due:
            rig.aircraft = None
        if tick.elapsed_s > end_s:
            break
    return forks, twins


def _drawn(plan: Plan, run: int, stage: Stage, fork: Fork) -> TrialResult:
    """Faults fall on what is being broadcast, where they can do harm."""
    rng, kind, tick, names = (
        generator(plan.seed, "run", run),
        plan.kinds[run % len(plan.kinds)],
        fork.tick,
        stage.site.names,
    )
    chosen = tick.outcomes[-1].working.verdict.decision.chosen if tick.outcomes else None
    satellites = [SATELLITE_NAMES[i] for i in chosen.satellites.nonzero()[0]] if chosen else SATELLITE_NAMES
    receivers = [names[i] for i in chosen.receivers] if chosen else names
    interval_s = max(tick.elapsed_s - (tick.outcomes[-1].time - stage.scene.start) if tick.outcomes else 0, FRAME_S)
    faults = draw(kind, rng, round(tick.elapsed_s + interval_s, 1), satellites, receivers)
    long, vpl_m = bool(rng.random() < _LONG_SHARE), tick.fix.vpl_m if tick.fix else None
    return TrialResult(number=run, kind=kind, stage=stage.label, faults=faults, onset_vpl_m=vpl_m, long=long)


def _spell(plan: Plan, hours: float, number: int) -> Spell:
    scenario, hours = varied_scenario(plan.seed, number), min(hours - number * _SPELL_H, _SPELL_H)
    start = scenario.start + number * _SPELL_H * 3600
    played = Simulation(replace(scenario, start=start, duration_s=hours * 3600))
    station, spell = Station(plan.applied(simulated_site(played))), Spell(describe(played.scenario), hours)
    for epoch in align([played.messages(name) for name in played.antennas_ecef_m]):
        outcome = station.step(epoch)
        if epoch.time - start >= WARM_UP_S:
            spell.epochs += 1
            spell.broadcasting += outcome.broadcasting
        if outcome.working.alarms:
            raised = [event for event in outcome.events() if event["state"] == "raised"]
            spell.alarms += [event for event in raised if event["reason"] != "not_broadcasting"]
    return spell


def _spread(work: Callable[[int], _T], numbers: Sequence[int], jobs: int) -> Iterator[_T]:
    if min(jobs, len(numbers)) <= 1:
        yield from map(work, numbers)
        return
    pool = ProcessPoolExecutor(min(jobs, len(numbers)))
    try:
        yield from pool.map(work, numbers)
    finally:
        pool.shutdown(cancel_futures=True)
