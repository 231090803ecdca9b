import json
import math

import numpy as np
import pytest

from jlim.controls import Controls
from jlim.gnss.frames import ecef_from_llh, enu_rotation
from jlim.service.engine import Engine
from jlim.service.files.site_file import load_site
from jlim.service.recordings.recording import Event, EventKind, RecordingHeader, step_payload
from jlim.station import Station
from jlim_host.data.sources import SiteCaptures
from support.live_data import NAMES, pieces, simulation
from support.sites import ANTENNAS_M, real_site

SKY = simulation()
BLIND = "".join(f'[[receiver]]\nname = "{name}"\nsource = "/dev/{name}"\n' for name in NAMES)


def off(name, shift_m):
    return ANTENNAS_M | {name: np.add(ANTENNAS_M[name], shift_m)}


@pytest.mark.parametrize(
    ("name", "anchor", "other"),
    [
        ("stromlo", "STR1", "STR2"),
        ("upc", "UPC2", "UPC1"),
        ("gavlab1", "rcvr1", "rcvr2"),
        ("gavlab2", "rcvr2", "rcvr1"),
    ],
)
def test_five_minutes_from_three_metres_off(jlim, shared, tmp_path, name, anchor, other):
    site = real_site(shared, tmp_path, name, positions=off(other, [2, -2, 1]))
    before = site.read_bytes()
    done = jlim("survey", site, "--anchor", anchor, "--duration", 300, "--json")
    assert done.status == 0
    found = json.loads(done.out)["receivers"]
    assert math.dist(found[other]["position_ecef_m"], ANTENNAS_M[other]) < 2 * found[other]["sigma_m"] < 0.05
    assert found[other]["moved_m"] == pytest.approx(3, abs=0.05)
    assert found[other]["duration_s"] == 300
    assert found[anchor]["position_ecef_m"] == list(ANTENNAS_M[anchor])
    assert site.read_bytes() == before


def test_from_init_to_a_broadcast(jlim, shared, tmp_path):
    site = tmp_path / "site.toml"
    jlim("init", *sorted((shared / "data/sites/gavlab").glob("test2_rcvr?.dat")), "-o", site)
    done = jlim("survey", site, "--anchor", "TEST2_rcvr1", "--update")
    assert done.status == 0
    assert "METRES ONLY" in " ".join(done.out.split())
    assert "same frame" in " ".join(done.out.split())
    assert "FILL IN" not in site.read_text()
    assert math.dist(load_site(site).receivers[0].position_ecef_m, ANTENNAS_M["rcvr1"]) < 5
    station = Station(load_site(site))
    assert any(station.step(epoch).broadcasting for epoch in SiteCaptures(load_site(site)).epochs())


def test_too_little_data_writes_nothing(jlim, shared, tmp_path):
    site = real_site(shared, tmp_path, "gavlab2", positions=off("rcvr2", [3, 0, 0]))
    before = site.read_bytes()
    done = jlim("survey", site, "--anchor", "rcvr1", "--duration", 20, "--update")
    assert done.status == 1
    assert "Record for longer" in " ".join(done.out.split())
    assert site.read_bytes() == before
    assert list(tmp_path.iterdir()) == [site]


def test_update_may_come_before_the_site_file(jlim, shared, tmp_path):
    site = real_site(shared, tmp_path, "gavlab2", positions=off("rcvr2", [3, 0, 0]))
    assert json.loads(jlim("survey", "--update", site, "--anchor", "rcvr1", "--json").out)["updated"] == str(site)
    assert jlim("survey", "--anchor", "rcvr1", "--update").status == 2


def test_an_anchor_at_its_sea_level_height_is_refused(jlim, shared, tmp_path):
    site = real_site(shared, tmp_path, "gavlab2", positions=off("rcvr1", 29 * enu_rotation(ANTENNAS_M["rcvr1"])[2]))
    done = jlim("survey", site, "--anchor", "rcvr1", "--json")
    answer = json.loads(done.out)
    assert (done.status, answer["receivers"], answer["refused"]["rcvr1"]["reason"]) == (1, {}, "anchor_position")


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """What a box with no positions records."""
    folder = tmp_path_factory.mktemp("box")
    (folder / "site.toml").write_text(BLIND)
    site = load_site(folder / "site.toml")
    engine = Engine(site, Controls())
    data = RecordingHeader.of(engine, site, BLIND, "0", 0.0).encode()
    for second in range(200):
        for receiver, name in enumerate(NAMES):
            data += Event(EventKind.BYTES, second, pieces(SKY, name)[second], receiver).encode()
            engine.receive(receiver, pieces(SKY, name)[second], second)
        data += Event(EventKind.STEP, second, step_payload(engine.step(second).outcome)).encode()
    (folder / "run00001-00001.jrec").write_bytes(data)
    return folder


def test_a_recording_with_no_positions(jlim, recording, tmp_path):
    (site := tmp_path / "site.toml").write_text(BLIND)
    done = jlim("survey", recording, "--anchor", "north", "--update", site, "--json")
    answer, true_m = json.loads(done.out), SKY.antennas_ecef_m
    assert (answer["anchor"]["stand_alone"], answer["updated"]) == (True, str(site))
    errors_m = [np.subtract(each.position_ecef_m, true_m[each.name]) for each in load_site(site).receivers]
    assert np.linalg.norm(errors_m[0]) < 2 * answer["receivers"]["north"]["sigma_m"]
    assert np.abs(errors_m - errors_m[0]).max() < 0.02


@pytest.mark.parametrize("site_first", [False, True])
def test_the_site_file_gives_the_anchor_whatever_its_calibration(jlim, recording, tmp_path, site_first):
    position = f"position_ecef_m = {list(SKY.antennas_ecef_m['west'])}\nsurveyed = false\n"
    (site := tmp_path / "site.toml").write_text(f'[site]\ncalibration = "gone.json"\n{BLIND}{position}')
    words = [site, recording, "--update"] if site_first else [recording, "--update", site]
    assert jlim("survey", *words, "--anchor", "west").status == 0
    site.write_text(site.read_text().replace('calibration = "gone.json"', ""))
    for each in load_site(site).receivers:
        assert each.surveyed
        assert math.dist(each.position_ecef_m, SKY.antennas_ecef_m[each.name]) < 0.02


def test_a_capture_beside_a_recording(jlim, recording, tmp_path):
    (tmp_path / "point.rtcm3").write_bytes(b"".join(pieces(SKY, "east")[:200]))
    (site := tmp_path / "points.toml").write_text(
        f'[[receiver]]\nname = "north"\nsource = "/dev/north"\nposition_ecef_m = {list(SKY.antennas_ecef_m["north"])}\n'
        '[[receiver]]\nname = "threshold"\nsource = "point.rtcm3"\n'
    )
    found = json.loads(jlim("survey", site, recording, "--anchor", "north", "--json").out)["receivers"]["threshold"]
    assert math.dist(ecef_from_llh(*found["position_llh"]), SKY.antennas_ecef_m["east"]) < 0.02


def test_bad_usage(jlim, recording, tmp_path):
    (other := tmp_path / "other.toml").write_text(BLIND.replace("west", "south"))
    for words, message in [
        ([recording, "--anchor", "nort"], "north, east, west"),
        ([recording, "--anchor", "north", "--update"], "--update site.toml"),
        ([recording, "--anchor", "north", "--update", other], "no receiver 'west'"),
        ([recording, "--anchor", "north", "--update", tmp_path / "none"], "cannot read"),
        ([recording, "--anchor", "north", "--duration", "nan"], "above zero"),
        ([other, other, "--anchor", "north"], "jlim init"),
    ]:
        done = jlim("survey", *words)
        assert (done.status, done.out) == (2, "")
        assert message in done.err
