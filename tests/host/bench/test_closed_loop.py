"""The real jlimd, jlim-modem and jlim-air on ptys, with a simulated aircraft that only jlim-air's output steers."""

import math
from dataclasses import replace

import numpy as np
import pytest

from jlim.gnss.frames import llh_from_ecef
from jlim.settings import Modem, Pad
from jlim_host.bench.live.feed import BenchFeed
from jlim_host.bench.live.flight import FlightBench
from jlim_host.sim import SCENARIOS, FlightPlan, Simulation
from jlim_host.sim.flight import ahead_left_up
from jlim_host.sim.sortie import Offset, PadSortie, RunwaySortie

BEGIN_S = 110
PLAN = FlightPlan(speed_mps=50, final_m=3000, first_final_s=BEGIN_S)
SCENARIO = replace(SCENARIOS["clean"], rate_hz=2, duration_s=200, almanac=True, aircraft=PLAN)
FAST_MODEM = Modem(baud=4_000_000, link_bps=4_000_000)  # A real one could not keep up with the hurry.


def bench_for(sortie, scenario=SCENARIO, *, site=lambda site: site, **options):
    feed = BenchFeed.simulated(scenario)
    feed = replace(feed, site=site(replace(feed.site, modem=FAST_MODEM)))
    return FlightBench(feed, sortie, speed=math.inf, **options)


def fly(blocks, until):
    assert any(until() for _ in blocks), "the data ended first"


def ending_of(bench):
    with bench:
        fly(bench.play(), lambda: bench.sortie.endings)
    print(ending := bench.sortie.endings[0])
    assert ending.completed
    return ending.offset


def cross(seed, site=lambda site: site):
    scenario = scenario_of(seed)
    sortie = RunwaySortie(Simulation(scenario), right_m=120 * (-1) ** seed, above_m=25 * (-1) ** (seed // 2))
    offset = ending_of(bench_for(sortie, scenario, site=site))
    assert abs(sortie.track[0].right_m) > 100
    assert abs(sortie.track[0].above_m) > 20
    return offset


def land(seed):
    simulation = Simulation(scenario := scenario_of(seed))
    antenna_m = simulation.antennas_ecef_m["east"]
    pad = Pad(name="PAD1", position_llh=llh_from_ecef(antenna_m + np.array([80, 0, -2]) @ ahead_left_up(antenna_m, 90)))
    sortie = PadSortie(simulation, pad, Offset(30, -20, 40), begin_s=BEGIN_S)
    offset = ending_of(bench_for(sortie, scenario, site=lambda site: replace(site, pads=(pad,)), approach=1))
    return math.hypot(offset.distance_m, offset.right_m)


def scenario_of(seed):
    return replace(SCENARIO, seed=seed, start=SCENARIO.start + 3600 * seed)


def test_an_aeroplane_crosses_the_threshold_within_a_metre_of_the_path():
    offset = cross(0)
    assert math.hypot(offset.right_m, offset.above_m) < 1


def test_a_multirotor_lands_within_a_metre_of_its_pad():
    assert land(0) < 1


def test_the_aeroplane_goes_where_the_broadcast_sends_it():
    """If the truth steered it, a path that is broadcast 3 m too high would make no difference."""

    def raised(site):
        return replace(site, approaches=(replace(site.approaches[0], crossing_height_m=PLAN.crossing_height_m + 3),))

    assert cross(0, raised).above_m == pytest.approx(3, abs=1)


def test_a_link_cut_on_final_ends_the_guidance_until_it_is_mended():
    sortie, lines = RunwaySortie(Simulation(SCENARIO)), []
    with bench_for(sortie, watch_air=lines.append) as bench:
        fly(blocks := bench.play(), lambda: bench.elapsed_s > BEGIN_S + 10 and lines[-1]["available"])
        assert sortie.on_final
        bench.link_cut, (last_s, _) = True, bench.corrected
        lines.clear()
        fly(blocks, lambda: bench.elapsed_s > last_s + 8)
        late = [line for line in lines if line["tow_s"] and line["tow_s"] - SCENARIO.start.tow_s - last_s >= 3.5]
        assert len(late) > 20
        assert {(line["available"], line["lateral_deviation_m"]) for line in late} == {(False, None)}
        assert {line["reason"] for line in late} <= {"link_silent", "old_corrections"}
        assert [ending.completed for ending in sortie.endings] == [False]

        bench.link_cut = False
        fly(blocks, lambda: lines[-1]["available"])
        assert bench.elapsed_s < last_s + 15


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 24))
def test_both_arrive_within_a_metre_at_every_hour_of_the_day(seed):
    offset = cross(seed)
    assert max(math.hypot(offset.right_m, offset.above_m), land(seed)) < 1
