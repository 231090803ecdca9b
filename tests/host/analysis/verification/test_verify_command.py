"""`jlim verify` against the station, on simulated and real captures."""

import io
import json
import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from jlim.formats.vdb.kiss import kiss_frame
from jlim.formats.vdb.mavlink import tunnel_frames
from jlim.formats.vdb.messages import decode_block, encode_block
from jlim.gnss.time import GpsTime
from jlim.service.files.site_file import load_site
from jlim.settings import Smoothing
from jlim.station import Station
from jlim_host.analysis.verification.truth import Trajectory
from jlim_host.data.recorded_broadcast import RecordedBroadcast
from jlim_host.data.sources import SiteCaptures
from jlim_host.sim import SCENARIOS, Simulation, write_site
from support.sites import ANTENNAS_M, real_site, site_text
from support.zeromq import PATIENCE_S

# One approach, flown across the end of a week, where the Z-count starts again too.
APPROACH = SCENARIOS["approach"]
APPROACH = replace(
    APPROACH, start=GpsTime(2295, 604_600.0), duration_s=290, aircraft=replace(APPROACH.aircraft, first_final_s=115)
)


def broadcast(site):
    station = Station(site)
    return [(outcome.time, outcome.blocks) for outcome in map(station.step, SiteCaptures(site).epochs())]


def as_json(epochs):
    records = ({"week": t.week, "tow_s": t.tow_s, "vdb": [block.hex() for block in blocks]} for t, blocks in epochs)
    return "".join(f"{json.dumps(record)}\n" for record in records).encode()


def flat(epochs):
    return [block for _, blocks in epochs for block in blocks]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_site(APPROACH, tmp_path_factory.mktemp("approach")).parent


@pytest.fixture(scope="module")
def epochs(folder):
    return broadcast(load_site(folder / "site.toml"))


@pytest.fixture
def verify(jlim, folder, epochs, tmp_path):
    def run(*words, data=None, truth=("--trajectory", folder / "trajectory.csv")):
        (tmp_path / "broadcast").write_bytes(as_json(epochs) if data is None else data)
        return jlim("verify", tmp_path / "broadcast", folder / "aircraft.rtcm3", "--date", "2024-01-06", *truth, *words)

    return run


@pytest.mark.parametrize(("mode", "most_m"), [("l1", 1), ("divergence_free", 1), ("ionosphere_free", 3)])
def test_the_simulated_approach_is_flown_in_each_mode_and_no_other(verify, folder, mode, most_m):
    data = as_json(broadcast(replace(load_site(folder / "site.toml"), smoothing=Smoothing(mode=mode))))
    status, out, _ = verify("--mode", mode, "--approach", 0, "--json", data=data)
    record = json.loads(out)
    assert (status, record["epochs"], record["compared"], record["misleading"]) == (0, 290, 190, 0)
    assert record["vertical_error_m"]["max"] < most_m
    assert 0 < record["available"] == round(record["availability"] * 190)
    status, _, err = verify("--mode", "divergence_free" if mode == "l1" else "l1", data=data)
    assert status == 2
    assert f"the corrections are for the mode {mode}" in err


def test_corrections_last_3_s_more_and_only_a_gap_is_counted_against_the_station(verify, epochs):
    ended, gap = (
        json.loads(verify("--json", data=as_json(each)).out) for each in (epochs[:200], epochs[:200] + epochs[250:])
    )
    assert (ended["epochs"], ended["compared"], ended["after_broadcast"]) == (203, 103, 87)
    assert ended["availability"] == round(ended["available"] / 103, 6)
    assert (gap["epochs"], gap["compared"], gap["after_broadcast"]) == (290, 143, 0)
    assert gap["availability"] <= 143 / 190 + 1e-6


def test_options_may_come_before_the_observations_which_a_broadcast_needs(jlim, folder, epochs, tmp_path):
    (tmp_path / "vdb").write_bytes(as_json(epochs[:110]))
    words = "verify", tmp_path / "vdb", "--date", "2024-01-06", "--trajectory", folder / "trajectory.csv"
    assert jlim(*words, folder / "aircraft.rtcm3").status == 0
    assert "name the aircraft's captures" in jlim(*words).err


def test_the_plot_never_replaces_an_input(verify, folder, tmp_path):
    truth = tmp_path / "truth.svg"
    truth.write_bytes((folder / "trajectory.csv").read_bytes())
    status, _, err = verify("--plot", truth, "--force", truth=("--trajectory", truth))
    assert status == 2
    assert "already uses that file" in err


def test_tampered_corrections_mislead(verify, epochs, tmp_path):
    tampered = list(epochs)
    for index in (*range(260, 262), *range(275, 282)):
        time, (block, *others) = epochs[index]
        fields = decode_block(block)
        fields["measurements"][0]["prc_m"] += 250
        tampered[index] = time, [encode_block(fields), *others]
    status, out, _ = verify("--json", data=as_json(tampered))
    record = json.loads(out)
    assert (status, record["misleading"], record["longest_misleading_s"]) == (1, 9, 7)
    assert record["hazardous"] > 0
    assert record["first_misleading"] == {"week": 2296, "tow_s": 60}
    status, out, _ = verify("--plot", tmp_path / "plot.svg", data=as_json(tampered))
    assert status == 1
    assert "MISLED in 9 epochs" in out
    assert "190 epochs compared, 9 misleading" in (tmp_path / "plot.svg").read_text()


FORMS = {
    "utf-16": lambda epochs: as_json(epochs).decode().replace("\n", "\r\n").encode("utf-16"),
    "hex": lambda epochs: "\n".join(block.hex(" ") for block in flat(epochs)).encode(),
    "hex by epoch": lambda epochs: "\r".join(b"".join(blocks).hex() for _, blocks in epochs).encode(),
    "transparent": lambda epochs: b"{\xff\xc0" + b"".join(flat(epochs)),
    "kiss": lambda epochs: b"".join(map(kiss_frame, flat(epochs))),
    "mavlink": lambda epochs: b"".join(
        frame for number, block in enumerate(flat(epochs)) for frame in tunnel_frames(block, 2 * number)
    ),
    "kiss after noise": lambda epochs: b"\x01" * (2**17 - 9) + b"".join(map(kiss_frame, flat(epochs))),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_blocks_at_the_same_times(epochs, form):
    heard = RecordedBroadcast(io.BytesIO(FORMS[form](epochs)), "test").blocks(APPROACH.start + 500)
    assert list(heard) == [(block, time) for time, blocks in epochs for block in blocks]


def test_a_modems_bytes_on_standard_input(verify, jlim, folder, epochs, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(FORMS["kiss"](epochs))))
    piped = jlim(
        "verify", "-", folder / "aircraft.rtcm3", "--trajectory", folder / "trajectory.csv", "--date", "2024-01-06"
    )
    assert piped[:2] == (0, verify().out)
    assert "has no time stamps" in piped.err


def test_what_a_listener_saves_verifies_as_the_stations_own_record_does(verify, jlim, epochs, tmp_path):
    def station():
        with server.accept()[0] as connection:
            connection.sendall(FORMS["mavlink"](epochs))

    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as threads:
        server.settimeout(PATIENCE_S)
        threads.submit(station)
        address, saved = f"tcp://127.0.0.1:{server.getsockname()[1]}", tmp_path / "heard.hex"
        listened = jlim("vdb", "listen", address, "--framing=mavlink", "--count", len(flat(epochs)), "--save", saved)
    assert listened.status == 0
    status, out, err = verify("--json", data=saved.read_bytes())
    assert (status, out) == (0, verify("--json").out)
    assert json.loads(out)["compared"] > 100
    assert "over a day from the observations" in err


def test_damage_and_a_cut_record_are_reported(verify, epochs):
    damaged = [(time, [block[:-1] for block in blocks[:1]]) for time, blocks in epochs[200:203]]
    status, out, err = verify("--json", data=as_json(epochs[:200] + damaged + epochs[203:])[:-20])
    assert (status, json.loads(out)["damaged_blocks"]) == (0, 3)
    assert "line 290: the last record is cut short" in err


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "it is empty"),
        (b"Site DEMO: north\n", "line 1: this is not whole bytes in hex"),
        (b'{"week": 2295}\n', "line 1: this is no epoch record"),
        (b'{"week": 2295, "tow_s": NaN, "vdb": []}\n', "line 1: this is no epoch record"),
        (b'{"week": 2295, "tow_s": 2, "vdb": []}\n{"week": 2295, "tow_s": 1, "vdb": []}', "line 2: time goes back"),
        (bytes(range(256)), "no undamaged corrections"),
    ],
)
def test_a_bad_broadcast_is_refused(verify, data, message):
    status, out, err = verify(data=data)
    assert (status, out) == (2, "")
    assert message in err


def test_nothing_compared_does_not_pass(verify, epochs, folder, tmp_path):
    early = tmp_path / "early.csv"
    early.write_text("".join((folder / "trajectory.csv").read_text().splitlines(keepends=True)[:50]))
    for outcome, reason in (
        (verify(data=as_json([(time + -1200, blocks) for time, blocks in epochs])), "no corrections from the last 3.5"),
        (verify("--approach", 7), "approach 7 not heard"),
        (verify(truth=("--trajectory", early)), "the trajectory has no position"),
    ):
        assert (outcome.status, outcome.out) == (2, "")
        assert reason in outcome.err


def test_bad_options_are_refused_and_no_file_is_lost(verify, tmp_path):
    (tmp_path / "mine.png").write_text("mine")
    for outcome, message in (
        (verify("--plot", tmp_path / "mine.png"), "exists and is left alone"),
        (verify("--plot", tmp_path / "plot.txt"), ".png"),
        (verify("--mask", "nan"), "the mask"),
        (verify("--date", "1/2/2024"), "2024-01-31"),
        (verify(truth=("--ecef", 37, -122, 30)), "--llh"),
        (verify(truth=("--llh", -122, 37, 30)), "in that order"),
        (verify(truth=("--llh", 37, -122, "inf")), "nowhere near"),
    ):
        assert outcome.status == 2
        assert message in outcome.err
    assert (tmp_path / "mine.png").read_text() == "mine"


def test_a_trajectory_is_followed_between_its_rows_but_not_across_gaps(folder, tmp_path):
    trajectory, flight = Trajectory(folder / "trajectory.csv"), Simulation(APPROACH).flight
    for seconds in (-0.01, 80.5, 100.3, 199.9):  # two are in the turn, where a straight line would be 0.4 m off
        assert trajectory.at(APPROACH.start + seconds) == pytest.approx(flight.ecef_m(np.array(seconds)), abs=0.01)
    lines = (folder / "trajectory.csv").read_text().splitlines()
    (tmp_path / "gap.csv").write_text("\n".join(lines[:10] + lines[20:]))
    assert Trajectory(tmp_path / "gap.csv").at(APPROACH.start + 12) is None
    assert trajectory.at(APPROACH.start + 290) is None


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_spreadsheets_trajectory(tmp_path, encoding):
    text = 'Vol d’essai\r\nNote;TOW_S;"Week";x_m;y_m;z_m\r\n;;;;;\r\né;10,5;2295;-2709681,5;"-4320922,25"; 3817784\r\n'
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert Trajectory(tmp_path / "a.csv").at(GpsTime(2295, 10.5)) == (-2709681.5, -4320922.25, 3817784)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "no rows"),
        ("2295,1,37,-122,30", "line 2: this position is nowhere near"),
        ("2295,1,6378137,0", "line 2: z_m is ''"),
        ("2295,1,6378137,5,0,0", "line 2: more cells"),
        ("2295,1,6.38E+06,0,0", "lost digits"),
        ("2295,nan,6378137,0,0", "tow_s is 'nan'"),
        ("2.295,1,6378137,0,0", "no GPS time"),
        ("2295,1,6378137,0,0\n2295,1,6378138,0,0", "line 3: a second position"),
    ],
)
def test_a_bad_trajectory_is_refused(verify, tmp_path, rows, message):
    (tmp_path / "a.csv").write_text(f"week,tow_s,x_m,y_m,z_m\n{rows}\n")
    status, _, err = verify(truth=("--trajectory", tmp_path / "a.csv"))
    assert status == 2
    assert message in err


def test_galways_rover_is_never_misled(jlim, shared, tmp_path):
    site = real_site(shared, tmp_path, "galway", only=("GLW1", "base"), extra="[exm]\nmask_deg = 15\n")
    (tmp_path / "vdb").write_text(jlim("replay", site, "--json").out)
    rover = shared / "data/sites/galway/rover-20181004-1237.ubx.gz"
    status, out, _ = jlim("verify", tmp_path / "vdb", rover, "--ecef", *ANTENNAS_M["rover"], "--mask", 15, "--json")
    record = json.loads(out)
    assert (status, record["misleading"]) == (0, 0)
    assert record["compared"] >= 30


def test_geonet_is_corrected_across_3_km(jlim, shared, tmp_path):
    data, site = shared / "data/sites/geonet", tmp_path / "site.toml"
    sources, positions = dict.fromkeys("ab", data / "30400920.05o"), dict.fromkeys("ab", ANTENNAS_M["3040"])
    site.write_text(site_text(sources, [data / "30400920.05n"], positions, "[test]\nallow_same_source = true\n"))
    (tmp_path / "vdb").write_text(jlim("replay", site, "--json").out)
    words = "verify", tmp_path / "vdb", data / "07590920.05o", "--ecef", *ANTENNAS_M["0759"], "--json"
    status, out, _ = jlim(*words, "--navigation", data / "07590920.05n")
    record = json.loads(out)
    assert (status, record["misleading"]) == (0, 0)
    assert record["compared"] >= 110
    assert record["vertical_error_m"]["p95"] < 0.8
    status, _, err = jlim(*words)
    assert status == 2
    assert "--navigation" in err
