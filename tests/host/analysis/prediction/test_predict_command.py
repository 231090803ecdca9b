"""Predictions against a brute force, and against what the station saw with real receivers."""

import json

import numpy as np
import pytest

from jlim.calibration import Calibration, GroundCurve, ReceiverCalibration
from jlim.gnss.frames import ecef_from_llh
from jlim.gnss.time import GpsTime
from jlim.service.files.calibration_file import calibration_text
from jlim.service.files.site_file import load_site
from jlim.station import Station
from jlim_host.analysis.prediction.forecast import ForecastRequest, predict
from jlim_host.analysis.prediction.orbits import load_orbits
from jlim_host.data.sources import SiteCaptures
from support import brute_force
from support.sites import ANTENNAS_M, SITES, real_site

HERE = ("--llh", 37.43, -122.17, 30)


@pytest.fixture
def almanac(shared):
    return shared / "data/almanacs/almyuma_01jan2020.txt"


def answer(jlim, *words):
    status, out, err = jlim("predict", *words, "--json")
    assert status == 0, err
    return json.loads(out)


@pytest.mark.parametrize("name", ["wettzell", "geonet"])
def test_it_foretells_what_the_station_saw(jlim, shared, tmp_path, name):
    site = real_site(shared, tmp_path, name)
    seen = [json.loads(line) for line in jlim("replay", site, "--json").out.splitlines()]
    place, sources, (navigation,) = SITES[name]
    path, start = shared / "data/sites" / place / navigation, GpsTime(seen[0]["week"], round(seen[0]["tow_s"]))
    told = answer(jlim, path, "--site", site, "--start", start, "--hours", len(seen) / 120)["epochs"]
    antenna_m = ANTENNAS_M[next(iter(sources))]
    sky = predict(
        load_orbits(path),
        ForecastRequest(position_ecef_m=antenna_m, start=start, duration_s=30 * len(seen), step_s=30, receivers=2),
    )
    same = 0
    for index, (real, foretold) in enumerate(zip(seen, told, strict=True)):
        for satellite, angles in real["sky"].items():
            column = int(satellite[1:]) - 1
            assert sky.el_deg[index, column] == pytest.approx(angles["el_deg"], abs=0.05)
            assert (sky.az_deg[index, column] - angles["az_deg"] + 180) % 360 == pytest.approx(180, abs=0.2)
        if chosen := real["methods"]["max_av"]:
            # Only the station's own exclusions, and a satellite right on the mask, may set the two apart.
            assert set(chosen["satellites"]) <= set(foretold["satellites"])
            excluded = {each["satellite"] for each in real["excluded"]}
            for satellite in set(foretold["satellites"]) - set(chosen["satellites"]) - excluded:
                assert sky.el_deg[index, int(satellite[1:]) - 1] == pytest.approx(5, abs=0.05)
            assert foretold["vpl_m"] < chosen["vpl_m"] + 0.01
            if chosen["satellites"] == foretold["satellites"]:
                same += 1
                assert foretold["vpl_m"] == pytest.approx(chosen["vpl_m"], rel=0.002)
                assert foretold["vpl_1sv_m"] == pytest.approx(chosen["vpl_1sv_m"], rel=0.005)
    print(f"{name}: the same satellites in {same} of {len(seen)} epochs")
    assert same >= 10


def test_windows_are_where_a_brute_force_puts_them(jlim, almanac, tmp_path):
    (tmp_path / "wall.csv").write_text("azimuth,elevation\n180,0\n180,35\n300,35\n300,0\n")
    outages = ("--outage", "G05", "--outage", "g7@2020-01-04T06:00/2020-01-04T18:00")
    period = ("--start", "2020-01-04", "--step", 300)
    told = answer(jlim, almanac, *HERE, *period, *outages, "--horizon", tmp_path / "wall.csv", "--receivers", 2)
    start = GpsTime(2086, 518_400.0)
    request = ForecastRequest(
        position_ecef_m=ecef_from_llh(*HERE[1:]), start=start, duration_s=86_400, step_s=300, receivers=2
    )
    clear = predict(load_orbits(almanac), request)
    levels = []
    for index in range(288):
        sky = dict(enumerate(zip(clear.az_deg[index], clear.el_deg[index], strict=True), 1))
        out = {4, 5, 7} if 72 <= index < 216 else {4, 5}
        used = [prn for prn, (az, el) in sky.items() if prn not in out and el >= (35 if 180 < az < 300 else 5)]
        assert told["epochs"][index]["satellites"] == [f"G{prn:02d}" for prn in used]
        one_out = max(brute_force.vpl_m(sky, set(used) - {lost}, 2) for lost in used)
        levels.append((brute_force.vpl_m(sky, used, 2), one_out))
    assert not clear.windows(clear.vpl_m)
    for windows, share, bad in zip(
        ("unavailable", "not_robust"), ("availability", "robustness"), np.array(levels).T >= 10, strict=True
    ):
        spans = [[round((GpsTime(**each[end]) - start) / 300) for end in ("start", "end")] for each in told[windows]]
        assert spans
        assert [index for span in spans for index in range(*span)] == np.flatnonzero(bad).tolist()
        assert told[share] == pytest.approx(1 - bad.mean())


def test_an_outage_shorter_than_a_step_is_not_missed(jlim, almanac):
    words = (almanac, *HERE, "--start", "2020-01-04", "--hours", 0.5, "--step", 600)
    name = answer(jlim, *words)["epochs"][1]["satellites"][0]
    epochs = answer(jlim, *words, "--outage", f"{name}@2020-01-04T00:12/2020-01-04T00:13")["epochs"]
    assert name not in epochs[1]["satellites"]


def test_a_site_gives_the_settings_and_flags_override_them(jlim, shared, almanac, tmp_path):
    site = real_site(shared, tmp_path, "upc", extra='[exm]\nval_m = 7\nmask_deg = 12\n[model]\nground_accuracy = "A"')
    own = answer(jlim, almanac, "--site", site, "--hours", 0.1)
    assert (own["receivers"], own["mask_deg"], own["val_m"]) == (2, 12, 7)
    plain = answer(jlim, almanac, "--ecef", *own["position_ecef_m"], "--hours", 0.1, "--receivers", 2, "--mask", 12)
    assert own["epochs"][0]["vpl_m"] > 1.5 * plain["epochs"][0]["vpl_m"]
    changed = answer(jlim, almanac, "--site", site, "--hours", 0.1, "--receivers", 4, "--mask", 0, "--val", 9)
    assert (changed["receivers"], changed["mask_deg"], changed["val_m"]) == (4, 0, 9)


def test_it_says_what_it_assumed(jlim, almanac):
    status, out, err = jlim("predict", almanac, *HERE, "--hours", 1)
    assert (status, err) == (0, "")
    for words in ("week 38 is taken as GPS week 2086", "2020-01-03 19:56:48 to", "GPS time", "unhealthy: G04", "Yes:"):
        assert words in out
    _, out, err = jlim(
        "predict", almanac, *HERE, "--hours", 1, "--start", "2020-03-01", "--mask", 60, "--outage", "G05@/2020-01-01"
    )
    assert "No: not available" in out
    assert "57 days from the period" in err
    assert "G05 changes nothing" in err


def test_a_plot_is_replaced_only_when_asked(jlim, almanac, tmp_path):
    path = tmp_path / "day.png"
    path.write_text("mine")
    words = ("predict", almanac, *HERE, "--hours", 2, "--mask", 40, "--plot", path)
    assert (jlim(*words).status, path.read_text()) == (2, "mine")
    assert (jlim(*words, "--force").status, path.read_bytes()[:4]) == (0, b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--llh -122 37 0", "in that order"),
        ("--llh 37 -122 nan", "nowhere near"),
        ("--start tomorrow", "not a time"),
        ("--start 2020-01-04T10:00Z", "time zone"),
        ("--hours nan", "--hours must"),
        ("--step 0", "--step must"),
        ("--hours 8000", "samples"),
        ("--receivers 1", "--receivers must"),
        ("--outage G33", "G01 to G32"),
        ("--outage G05@2020-01-05/2020-01-04", "end after"),
        ("--horizon nowhere.csv", "cannot read the horizon"),
        ("--plot day.doc", ".png"),
    ],
)
def test_bad_options(jlim, almanac, words, message):
    status, out, err = jlim("predict", almanac, *HERE, *words.split())
    assert (status, out) == (2, "")
    assert message in err


def test_files_without_orbits(jlim, shared, tmp_path):
    (tmp_path / "page.alm").write_text("<html>Not found</html>")
    (tmp_path / "empty.alm").touch()
    for path in (tmp_path / "page.alm", tmp_path / "empty.alm", shared / "data/sites/geonet/30400920.05o"):
        status, _, err = jlim("predict", path, *HERE)
        assert status == 2
        assert "Give a YUMA or SEM almanac" in err


def test_a_sites_calibration_sets_the_ground_error(jlim, shared, almanac, tmp_path):
    site = real_site(shared, tmp_path, "upc", extra='[model]\nground_accuracy = "A"')
    expected = answer(jlim, almanac, "--site", site, "--hours", 0.1)["epochs"]
    receiver = ReceiverCalibration(interval_s=1.0, elevations_deg=(0.0, 90.0), thresholds={"innovation": (9.0, 5.0)})
    like_a = GroundCurve(a0_m=0.50, a1_m=1.65, theta0_deg=14.3, a2_m=0.08)
    calibration = Calibration(mode="l1", ground=like_a, receivers={"UPC1": receiver, "UPC2": receiver})
    (tmp_path / "c.json").write_text(calibration_text(calibration, {}))
    site = real_site(shared, tmp_path, "upc")
    site.write_text(site.read_text().replace("[site]", '[site]\ncalibration = "c.json"'))
    assert answer(jlim, almanac, "--site", site, "--hours", 0.1)["epochs"] == expected


def test_it_foretells_the_aircrafts_level_of_a_real_station(jlim, shared, tmp_path):
    site = real_site(shared, tmp_path, "wettzell", extra="[exm]\naircraft_distance_km = 6\n")
    station = Station(load_site(site))
    seen = [each for each in map(station.step, SiteCaptures(load_site(site)).epochs()) if each.broadcasting]
    outcome = next(
        each for each in seen if len({s.decorrelation_m_per_m for s in each.working.rows.sources.values()}) == 1
    )
    p = next(iter(outcome.working.rows.sources.values())).decorrelation_m_per_m
    place, _, (navigation,) = SITES["wettzell"]
    words = "--site", site, "--start", outcome.time, "--hours", 0.01, "--decorrelation", p
    foretold = answer(jlim, shared / "data/sites" / place / navigation, *words)["epochs"][0]
    (real,) = outcome.aircraft_record()
    assert foretold["satellites"] == outcome.record()["selected"]["satellites"]
    assert foretold["aircraft"] == [{"vpl_m": pytest.approx(real["vpl_m"], rel=0.005), "term": real["term"]}]


def test_the_aircrafts_level_follows_the_flags_and_states_its_assumptions(jlim, almanac):
    words = almanac, *HERE, "--hours", 2, "--distance", 10
    checked, unchecked = (answer(jlim, *words, *more) for more in ((), ("--decorrelation", 1.275e-3)))
    assert (checked["decorrelation_m_per_m"], checked["aircraft"][0]["distance_m"]) == (3e-4, 10_000)
    assert checked["verdict"] == unchecked["verdict"] and checked["availability"] == 1
    assert checked["aircraft"][0]["available_percent"] > 50 > unchecked["aircraft"][0]["available_percent"]
    assert unchecked["aircraft"][0]["unavailable"] and "alert limit" in unchecked["aircraft_verdict"]
    slow = answer(jlim, *words, "--speed", 0)["aircraft"][0]
    assert slow["median_vpl_m"] < checked["aircraft"][0]["median_vpl_m"]
    assert "70 m/s, B-values of zero, and every P 0.0003" in jlim("predict", *words).out
    for flag in "--distance", "--speed", "--decorrelation":
        status, _, err = jlim("predict", almanac, *HERE, flag, "nan")
        assert status == 2 and f"{flag} must be from 0 to" in err


def test_a_sites_almanac_serves_when_no_orbit_file_is_named(jlim, tmp_path):
    for name, flags in ("with", ["--almanac"]), ("without", []):
        assert jlim("simulate", tmp_path / name, "--duration", 2, *flags).status == 0
    words = "--site", tmp_path / "with/site.toml", "--hours", 0.1
    assert answer(jlim, *words) == answer(jlim, tmp_path / "with/almanac.alm", *words)
    for where in ("--site", tmp_path / "without/site.toml"), HERE:
        status, _, err = jlim("predict", *where)
        assert status == 2 and "no orbits. Name an almanac" in err


def test_a_period_for_which_the_almanac_is_old_gets_a_warning_with_its_p(jlim, almanac):
    def about_p(*words):
        return [each for each in answer(jlim, almanac, *HERE, "--hours", 1, *words)["warnings"] if "its P" in each]

    late = "--start", load_orbits(almanac, None).time + 6 * 86_400
    assert "at least 0.00076" in about_p(*late)[0] and not about_p() + about_p(*late, "--decorrelation", 8e-4)
    assert "this is an almanac" in jlim("inspect", almanac).err
