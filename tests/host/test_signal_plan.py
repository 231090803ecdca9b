"""The laptop and the aircraft take every column from the plan, so another system ahead of GPS changes no number."""

from dataclasses import replace

import numpy as np
import pytest

from host.data.rinex.samples import epoch, header, labelled, read
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import HALF_CYCLE, Observation
from jlim.gnss.signal_plan import GPS_ONLY, plan_of
from jlim.gnss.systems import GPS, Band, Signal, System
from jlim.service.files.site_file import load_site
from jlim.sync.align import align
from jlim_host.analysis.prediction.forecast import ForecastRequest, predict
from jlim_host.analysis.prediction.orbits import PredictedOrbits
from jlim_host.analysis.prediction.outages import parse_outage
from jlim_host.analysis.survey.network import survey
from jlim_host.data.sources import SiteCaptures
from jlim_host.sim import SCENARIOS, Simulation, write_site
from jlim_host.sim.faults import Scene, inject, parse_fault
from jlim_host.sim.faults.stage import simulated_site

# It has more signals than GPS, so that both axes of an observation grow.
MADE_UP = System("test", "X", 5, tuple(Signal(f"X{n}", Band(f"B{n}", 1e9 + n * 1e8)) for n in range(4)))
WIDE = plan_of((MADE_UP, GPS))
SCENARIO = replace(SCENARIOS["clean"], duration_s=10)


def assert_only_moved(wide_messages, narrow_messages):
    wide, narrow = (
        [each for each in messages if isinstance(each, Observation)] for messages in (wide_messages, narrow_messages)
    )
    assert narrow
    for ours, usual in zip(wide, narrow, strict=True):
        expected = np.full((6, 4, 37), np.nan)
        expected[:, :3, 5:] = usual.values
        assert (ours.plan, ours.time) == (WIDE, usual.time)
        np.testing.assert_array_equal(ours.values, expected)


@pytest.mark.parametrize(("version", "types"), [(2.11, "C1 L1 P2 L2"), (3.04, "C1C L1C C2W L2W")])
def test_rinex(version, types):
    halved = labelled("     1     2     1   G32", "WAVELENGTH FACT L1/2")
    rows = {f"G{prn:02d}": [2e7 + prn, 1e8 + prn, 2.1e7 + prn, (8e7 + prn, "1")] for prn in (1, 7, 32)}
    text = header(version, types, halved) + epoch(version, 0, rows) + epoch(version, 1, rows)
    wide = read(text, plan=WIDE)
    assert_only_moved(wide.messages, read(text).messages)
    assert wide.observations[0].values[HALF_CYCLE, 1, [5, 11, 36]].tolist() == [0, 0, version < 3]
    assert not read(text, plan=plan_of((MADE_UP,))).observations


def test_the_captures_of_a_site(tmp_path):
    site = load_site(write_site(SCENARIO, tmp_path))
    wide, narrow = SiteCaptures(replace(site, systems=WIDE.systems)), SiteCaptures(site)
    assert_only_moved(wide.captures[0].messages(), narrow.captures[0].messages())


@pytest.mark.parametrize("fault", ["cycle_slip:receiver=north,size=2", "multipath:size=3", "ephemeris:size=900"])
def test_the_simulator_and_its_faults(fault):
    def faulty(plan):
        simulation = Simulation(replace(SCENARIO, plan=plan))
        faults = [parse_fault(f"{fault},satellite=G05,at=3")]
        return list(inject(simulation.messages("north"), faults, Scene.of(simulation), "north"))

    wide, narrow = faulty(WIDE), faulty(GPS_ONLY)
    assert_only_moved(wide, narrow)
    assert [each for each in wide if isinstance(each, Ephemeris)] == [
        each for each in narrow if isinstance(each, Ephemeris)
    ]


def test_a_survey():
    def surveyed_m(plan):
        simulation = Simulation(replace(SCENARIO, duration_s=300, rate_hz=0.1, plan=plan))
        site = simulated_site(simulation)
        result = survey(site, align([simulation.messages(name) for name in site.names]), "north")
        return result.baselines["east"].position_m

    np.testing.assert_array_equal(surveyed_m(WIDE), surveyed_m(GPS_ONLY))


def test_a_forecast():
    simulation = Simulation(SCENARIO)
    records = {each.satellite: [each] for each in simulation.messages("north") if isinstance(each, Ephemeris)}
    request = ForecastRequest(
        position_ecef_m=simulation.antennas_ecef_m["north"],
        start=SCENARIO.start,
        duration_s=600,
        step_s=300,
        receivers=3,
        outages=(parse_outage("G05"),),
    )
    wide, narrow = (
        predict(PredictedOrbits("navigation", records), replace(request, plan=each)) for each in (WIDE, GPS_ONLY)
    )
    np.testing.assert_array_equal(wide.vpl_m, narrow.vpl_m)
    np.testing.assert_array_equal(wide.used[:, 5:], narrow.used)
