"""Naming the runs of a recording, and calibrating on several."""

import json
import re
import shutil
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jlim.gnss.time import GpsTime
from jlim.service.files.calibration_file import load_calibration
from jlim.service.files.site_file import load_site
from jlim.sync.align import align
from jlim_host.analysis.calibration import measuring
from jlim_host.analysis.calibration.measuring import SamplePool
from jlim_host.analysis.calibration.policy import SKY_REPEATS_S
from jlim_host.analysis.calibration.samples import GroundSamples
from support.live_data import NAMES, START, messages, simulation, site_text
from support.recorded_runs import record_run

INTERVAL_S, RATE_HZ = 15, 0.067
SKY = simulation(2600, RATE_HZ, scenario="clean")
SURVEYED = site_text(SKY, sources={name: f"/dev/{name}" for name in NAMES}, head="date = 2024-01-01")
BLIND = re.sub(r"position_ecef_m.*\n", "", SURVEYED)
FIRST, SECOND = range(73), range(81, 160)  # Neither is long enough to calibrate on.


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A box that recorded with no positions, and was restarted with them. The receivers sent no ephemeris again."""
    folder = tmp_path_factory.mktemp("box")
    (folder / "site.toml").write_text(SURVEYED)
    record_run(folder / "jlim-data", BLIND, SKY, FIRST, INTERVAL_S)
    record_run(folder / "jlim-data", SURVEYED, SKY, SECOND, INTERVAL_S, ephemerides=False)
    return folder


@pytest.fixture
def box(recorded, tmp_path, monkeypatch):
    shutil.copytree(recorded, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def files(run):
    return [f"jlim-data/recordings/run{run:05d}-00001.jrec"]


def calibrated(jlim, *words):
    done = jlim("calibrate", *words, "--json", "--force")
    assert done.status == 0, done.out + done.err
    return json.loads(done.out)


def spans(runs):
    return [(each["name"], GpsTime(**each["start"]) - START, each["length_s"]) for each in runs]


def test_two_runs_that_are_too_short_alone_calibrate_together(jlim, box):
    alone = json.loads(jlim("calibrate", "site.toml", "--run", 1, "--json").out)
    assert (alone["refused"], spans(alone["runs"])) == ("too_little_data", [("run00001", 0, 1080)])
    done = jlim("calibrate", "site.toml", "--run", "all", "--plot", "curves.svg")
    assert f"run00001 in jlim-data/recordings, from {START} GPS time, for 18 min 0 s" in done.out
    assert f"run00002 in jlim-data/recordings, from {START + 1215} GPS time, for 19 min 30 s" in done.out
    assert "run00001 was recorded before the survey" in done.out and "WARNINGS" not in done.out
    assert "run00002 from" in (box / "curves.svg").read_text()
    stored = json.loads((box / "site.calibration.json").read_text())
    assert spans(stored["evidence"]["runs"]) == [("run00001", 0, 1080), ("run00002", 1215, 1170)]
    assert stored["version"] == 1 and load_calibration(box / "site.calibration.json")


def test_every_way_to_name_them_gives_one_calibration_and_a_copy_adds_nothing(jlim, box):
    shutil.copytree("jlim-data", "copy")
    shutil.copy(*files(1), "b.jrec")
    shutil.copy(*files(2), "a.jrec")
    wanted = calibrated(jlim, "site.toml", "--run", "2,1")
    for words in [
        ["site.toml", *files(2), *files(1), box / files(1)[0]],
        ["jlim-data", "--run", "run00001", "--run", 2, "--run", 2],
        ["site.toml", "a.jrec", "b.jrec"],
        ["site.toml", "jlim-data", "copy", "--run", "all"],
    ]:
        found = calibrated(jlim, *words)
        assert [found[key] for key in ("ground", "receivers", "bins")] == [
            wanted[key] for key in ("ground", "receivers", "bins")
        ]
        assert len(found["runs"]) == 2
    assert sum("another run covers all of its time" in each for each in found["notes"]) == 2


def test_a_run_without_a_receiver_is_left_out_and_a_moved_antenna_is_warned_of(jlim, box):
    record_run(box / "jlim-data", site_text(SKY, NAMES[:2]), SKY, [0, 1], INTERVAL_S)
    x_m = SKY.antennas_ecef_m["east"][0]
    moved = SURVEYED.replace(str(x_m), str(x_m + 0.5)) + '[smoothing]\nmode = "divergence_free"\n'
    record_run(box / "jlim-data", moved, SKY, range(155, 170), INTERVAL_S)
    found = calibrated(jlim, "site.toml", "--run", "all")
    assert [each["name"] for each in found["runs"]] == ["run00001", "run00002", "run00004"]
    left_out, positions = found["warnings"]
    assert re.match("run00003 is left out.*no receiver 'west'", left_out)
    assert re.match("run00004 .*other antenna positions.*east.* 0.50 m", positions)
    notes = "\n".join(found["notes"])
    assert "run00004: another run covers 5 of its epochs" in notes and "other [smoothing]" in notes
    done = jlim("calibrate", "site.toml", "--run", 3, "--force")
    assert done.status == 2 and "no receiver 'west'" in done.err


def test_runs_at_different_rates_are_refused(jlim, box):
    fast = simulation(20, 1.0, scenario="clean", start=START + 4000)
    record_run(box / "jlim-data", SURVEYED, fast, range(20), 1)
    done = jlim("calibrate", "site.toml", "--run", "1,3")
    assert done.status == 1 and "15 s apart in run00001, and 1 s apart in run00003" in done.out
    assert not (box / "site.calibration.json").exists()


def test_survey_report_and_replay_take_a_named_run_and_say_so(jlim, box):
    said = f"run00001 in jlim-data/recordings, from {START} GPS time, for 18 min 0 s"
    assert said in jlim("survey", "site.toml", "--run", 1, "--anchor", "north").out
    found = json.loads(jlim("survey", "site.toml", "jlim-data", "--run", 1, "--anchor", "north", "--json").out)
    assert spans(found["runs"]) == [("run00001", 0, 1080)] and found["receivers"]["east"]["duration_s"] == 1080
    assert said in jlim("report", "site.toml", "--run", "run00001").out
    assert said in (box / "jlim-report/report.html").read_text()
    for words in ["site.toml"], ["jlim-data"]:
        done = jlim("replay", *words, "--run", 1, "--json")
        assert len(done.out.splitlines()) == len(FIRST) and "run00001" in done.err
    assert "Corrections went out in 0.0 %" in jlim("replay", "jlim-data", "--run", 1).out


def test_with_no_choice_the_last_run_is_taken_and_named(jlim, box):
    record_run(box / "jlim-data", SURVEYED, SKY, range(10), INTERVAL_S)
    [site] = json.loads(jlim("report", "site.toml", *files(1), *files(3), "--json").out)["sites"]
    assert spans(site["runs"]) == [("run00003", 0, 135)] and site["epochs"] == 10
    done = jlim("calibrate", "site.toml")
    assert "Recording: run00003" in done.out and "run00001" not in done.out and "of 3 runs" in done.err


@pytest.mark.parametrize("command", [["calibrate"], ["survey", "--anchor", "north"], ["report"], ["replay"]])
def test_a_run_that_cannot_be_had_is_explained(jlim, box, command):
    done = jlim(*command, "site.toml", "--run", 7)
    assert (done.status, done.out) == (2, "")
    assert re.search(rf"no run 7.*\n.*\nrun00001 +{START} +18 min 0 s.*\nrun00002 +{START + 1215}", done.err)
    assert "is not a run" in jlim(*command, "site.toml", "--run", "last").err
    if command != ["calibrate"]:
        assert "takes one run" in jlim(*command, "site.toml", "--run", "all").err
    shutil.rmtree("jlim-data")
    assert "Copy that from the box" in jlim(*command, "site.toml", "--run", 1).err
    (box / "site.toml").write_text(site_text(SKY))
    for name in NAMES:
        (box / name).touch()
    assert "its sources are captures" in jlim(*command, "site.toml", "--run", 1).err


def test_a_recording_is_never_written_over(jlim, box):
    assert "already uses" in jlim("calibrate", "site.toml", "-o", *files(1), "--force").err


@pytest.fixture(scope="module")
def epochs():
    return list(align([messages(SKY, name) for name in NAMES]))


def piece(epochs, start, end):
    return [replace(epochs[start], ephemerides=epochs[0].ephemerides), *epochs[start + 1 : end]]


@settings(max_examples=8)
@given(st.lists(st.tuples(st.integers(0, 20), st.integers(1, 15)), min_size=2, max_size=4))
def test_no_moment_is_sampled_twice_and_none_is_lost(recorded, epochs, runs):
    sampled, add = [], GroundSamples.add
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(GroundSamples, "add", lambda self, outcome: sampled.append(outcome.time) or add(self, outcome))
        pool = SamplePool(load_site(recorded / "site.toml"))
        for start, count in runs:
            pool.add(piece(epochs, start, start + count))
    assert sorted(sampled) == sorted({each.time for start, count in runs for each in epochs[start : start + count]})


def test_runs_that_follow_at_once_share_no_filter_and_no_sample(recorded, epochs):
    def measured(*runs):
        pool = SamplePool(load_site(recorded / "site.toml"))
        for run in runs:
            pool.add(run)
        return pool._ground.errors.counts, pool._ground.errors.independent, pool._monitors.sizes.counts

    first, second = piece(epochs, 0, 20), piece(epochs, 20, 40)
    for both, one, other in zip(measured(first, second), measured(first), measured(second), strict=True):
        assert one.any() and both == pytest.approx(one + other)


@pytest.mark.parametrize(("apart_s", "whole_sky"), [(SKY_REPEATS_S, False), (SKY_REPEATS_S + 7200, True)])
def test_the_same_hour_of_two_days_is_one_hour_of_sky(recorded, epochs, monkeypatch, apart_s, whole_sky):
    monkeypatch.setattr(measuring, "WHOLE_SKY_S", 2000.0)
    later = simulation(1500, RATE_HZ, scenario="clean", start=START + apart_s)
    pool = SamplePool(load_site(recorded / "site.toml"))
    pool.add(epochs[:100])
    pool.add(align([messages(later, name) for name in NAMES]))
    assert any("less than a day" in note for note in pool.result().remarks.notes) != whole_sky
