"""The simulated almanac, and an almanac's way through the laptop's commands to the station."""

import gzip
import json
from dataclasses import replace
from datetime import date

import numpy as np
import pyrtklib as rtk
import pytest

from jlim.gnss.almanac import Almanac
from jlim.gnss.orbit import satellite_state
from jlim.service.files.orbit_files import load_almanac, load_orbit_files
from jlim.service.files.site_file import load_site
from jlim_host.analysis.prediction.orbits import load_orbits
from jlim_host.bench.live.feed import BenchFeed
from jlim_host.bench.live.wiring import write_bench_site
from jlim_host.data.inventory import site_from_files
from jlim_host.data.sources import SiteCaptures
from jlim_host.sim import SCENARIOS, Simulation, write_site
from jlim_host.sim.constellation import Constellation
from jlim_host.sim.faults.stage import recorded_stage
from support.sites import real_site

SCENARIO = replace(SCENARIOS["clean"], duration_s=5, almanac=True)


@pytest.fixture
def site_file(tmp_path):
    return write_site(SCENARIO, tmp_path / "sim")


def position_m(almanac, time):
    return satellite_state(almanac.as_ephemeris(), np.array(time - almanac.toa))[0]


def first_almanacs(site):
    return [almanac for receiver, almanac in next(SiteCaptures(site).epochs()).almanacs if receiver is None]


@pytest.mark.parametrize("later_s", [0, 4.5 * 86_400])  # The second has its toa in the next week.
def test_it_is_as_coarse_as_a_real_one(later_s):
    start = SCENARIO.start + later_s
    almanacs, truths = Simulation(replace(SCENARIO, start=start)).almanacs(), Constellation(24, start, 0).truths
    errors_m = [
        np.linalg.norm(position_m(each, start + at_s) - satellite_state(truths[each.prn], np.array(at_s))[0])
        for each in almanacs
        for at_s in range(0, 43_200, 3600)
    ]
    assert 1000 < np.median(errors_m) < 2000 and max(errors_m) < 5000
    assert all(each.toa.tow_s % 4096 == 0 and 1.9 < (each.toa - start) / 86_400 <= 2 for each in almanacs)


def test_rtklib_finds_the_same_positions_from_the_file(site_file):
    text = site_file.with_name("almanac.alm").read_text()
    rows = np.reshape([float(line[27:]) for line in text.splitlines() if ":" in line], (-1, 13))
    for row, ours in zip(rows, Simulation(SCENARIO).almanacs(), strict=True):
        alm, position, clock = rtk.alm_t(), rtk.Arr1Ddouble(3), rtk.Arr1Ddouble(1)
        alm.e, alm.toas, alm.i0, alm.OMGd, root, alm.OMG0, alm.omg, alm.M0 = row[2:10]
        alm.sat, alm.A, alm.toa = int(row[0]), root**2, rtk.gpst2time(int(row[12]) + 2048, row[3])
        rtk.alm2pos(rtk.gpst2time(SCENARIO.start.week, SCENARIO.start.tow_s), alm, position, clock)
        # The six decimals that YUMA gives to the root of the axis are worth 0.2 m after two days.
        assert position_m(ours, SCENARIO.start) == pytest.approx([position[i] for i in range(3)], abs=0.3)


def test_the_flag_adds_an_almanac_that_no_fault_reaches(tmp_path, jlim):
    runs = {
        "plain": [],
        "with": ["--almanac"],
        "bad": ["--almanac", "--fault=first_ephemeris:satellite=G07,at=0,size=1e4"],
    }
    for name, flags in runs.items():
        assert jlim("simulate", tmp_path / name, "--duration", 5, *flags).status == 0
    plain, added, bad = ({path.name: path.read_bytes() for path in (tmp_path / name).iterdir()} for name in runs)
    assert {name for name in added if added[name] != plain.get(name)} == {"almanac.alm", "site.toml"}
    assert bad["almanac.alm"] == added["almanac.alm"] and bad["north.rtcm3"] != added["north.rtcm3"]
    assert len(first_almanacs(load_site(tmp_path / "bad/site.toml"))) == 24


def test_an_almanac_among_bare_files_is_recognised(site_file, jlim):
    files = [path for path in site_file.parent.iterdir() if path != site_file]
    assert len(first_almanacs(site_from_files(files))) == 24
    assert jlim("init", *files, "-o", site_file.with_name("new.toml")).status == 0
    assert load_site(site_file.with_name("new.toml")).almanac == load_site(site_file).almanac
    packed = site_file.with_name("second.gz")
    packed.write_bytes(gzip.compress(load_site(site_file).almanac.read_bytes()))
    assert "one almanac" in jlim("replay", *files, packed).err
    assert "navigation data alone" in jlim("replay", packed).err
    assert len(load_orbits(packed).records) == 24


def test_an_almanac_under_navigation_is_named_as_one(site_file, jlim):
    site_file.write_text(site_file.read_text().replace("almanac =", "navigation ="))
    assert 'as almanac = "almanac.alm"' in jlim("replay", site_file).err


def test_inject_the_campaign_and_the_bench_keep_it(site_file, tmp_path, jlim):
    site_file.write_text(site_file.read_text().replace("almanac.alm", "ALMANAC.*"))
    site = load_site(site_file)
    assert jlim("inject", site_file, tmp_path / "out", "--fault", "death:receiver=west,at=2").status == 0
    assert load_site(tmp_path / "out/site.toml").almanac == site.almanac
    stage = recorded_stage(site)
    assert sum(isinstance(each, Almanac) for each in stage.messages("north", 2**62, cold=True)) == 24
    site = replace(site, navigation=site.receivers[0].files)
    on_bench = load_site(write_bench_site(site, site.date, 4000, tmp_path))
    assert (on_bench.almanac, on_bench.navigation) == (site.almanac, site.navigation)
    feed = BenchFeed.simulated(SCENARIO)
    on_bench = load_site(write_bench_site(feed.site, date(2024, 1, 1), 4000, tmp_path, feed.almanacs))
    assert load_orbit_files(on_bench).orbits.almanacs == load_almanac(site)


def test_a_captures_almanac_serves_as_navigation_data_and_outlasts_inject(shared, tmp_path, jlim):
    path = real_site(shared, tmp_path, "galway", only=("GLW1", "base"))
    site = load_site(path)
    heard = {each.prn for each in first_almanacs(replace(site, navigation=site.receivers[1].files))}
    done = jlim("inject", path, tmp_path / "out", "--fault", "death:receiver=base,at=2", "--json")
    injected = load_site(json.loads(done.out)["site"])
    assert {each.prn for each in load_almanac(injected)} == heard and len(heard) >= 24
