import gzip
import json
import re
import shutil
import socket
import subprocess
import sys
import time
from dataclasses import replace

import pytest
import zmq

from jlim.formats.vdb.messages import decode_block
from jlim.gnss.frames import ecef_from_llh, llh_from_ecef
from jlim_host.sim import SCENARIOS, write_site
from support.sites import ANTENNAS_M, real_site, site_text


@pytest.fixture(scope="module")
def short_site(tmp_path_factory):
    return write_site(replace(SCENARIOS["clean"], duration_s=130), tmp_path_factory.mktemp("short"))


def refusal(outcome):
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    return outcome.err


def test_the_demo_says_that_it_is_simulated_and_the_methods_differ(jlim):
    status, out, err = jlim("replay")
    rows = {name: (float(a), float(b)) for name, a, b in re.findall(r"(Max_\w+) +([\d.]+) % +([\d.]+) %", out)}
    assert status == 0
    assert "SIMULATED" in out
    assert "####" in err
    assert re.search(r"Exclusions by reason\n.*\nnot_tracked|\nfilling", out)
    assert rows["Max_Rx"][0] + 5 < rows["Max_SV"][0] <= rows["Max_AV"][0]
    assert rows["Max_Rx"][1] < rows["Max_SV"][1] < rows["Max_AV"][1] < rows["Max_RB"][1]


def test_the_summary_gives_the_aircrafts_level_of_the_records(jlim, tmp_path):
    site = write_site(replace(SCENARIOS["approach"], duration_s=125), tmp_path)
    points = [json.loads(line)["aircraft"][0] for line in jlim("replay", site, "--json").out.splitlines()]
    (row,) = (line for line in jlim("replay", site).out.splitlines() if line.startswith("DEMO 09, 1.3 km out"))
    assert " 20.0 % " in row and f" {max(each['vpl_m'] or 0 for each in points):.2f} " in row


def test_the_command_line_overrides_the_sites_date_and_method(jlim, short_site):
    out = jlim("replay", short_site, "--date", "2004-05-17", "--method", "Max-AV", "--json").out
    first = json.loads(out.splitlines()[0])
    assert (first["week"], first["method"]) == (2295 - 1024, "max_av")


def test_the_record_holds_exactly_what_was_broadcast(jlim, short_site):
    records = [json.loads(line) for line in jlim("replay", short_site, "--json").out.splitlines()]
    assert [record["broadcasting"] for record in records] == [False] * 100 + [True] * 30
    for record in records:
        message = decode_block(bytes.fromhex(record["vdb"][0]))
        assert (message["message_type"], message["block_identifier"]) == (1, "test")
        sent = {
            f"G{row['ranging_source_id']:02d}": [
                *(row[key] for key in ("prc_m", "rrc_m_per_s", "sigma_pr_gnd_m", "iod")),
                {name: b_m for name, b_m in zip(record["receivers"], row["b_m"], strict=False) if b_m is not None},
            ]
            for row in message["measurements"]
        }
        keys = ("prc_m", "rrc_mps", "sigma_m", "iode", "b_m")
        assert sent == {name: [each[key] for key in keys] for name, each in record["corrections"].items()}
        assert (record["why_not"] is None) == record["broadcasting"]


def test_publishing_sends_both_topics_at_the_speed_asked(short_site):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.subscribe(b"")
        subscriber.rcvtimeo = 60_000
        subscriber.connect(address)
        command = [sys.executable, "-m", "jlim_host", "replay", short_site, "--publish", address, "--speed", "50"]
        started_s, blocks, records = time.monotonic(), [], []
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            while not records or sum(record["broadcasting"] for record in records) < 30:
                topic, body, *_ = subscriber.recv_multipart()
                blocks += [body.hex()] * (topic == b"vdb")
                records += [json.loads(body)] if topic == b"epoch" else []
    assert process.returncode == 0
    assert time.monotonic() - started_s > 129 / 50  # a floor, so a slow machine cannot fail it
    expected = [block for record in records[1:] for block in record["vdb"]]
    assert blocks[-len(expected) :] == expected


def test_a_missing_site_file(jlim, tmp_path):
    assert "nowhere.toml: cannot read" in refusal(jlim("replay", tmp_path / "nowhere.toml"))


@pytest.fixture
def geonet(shared, tmp_path):
    """Replays the GEONET pair with one change to its site file."""
    path = real_site(shared, tmp_path, "geonet")

    def edited(pattern, new):
        path.write_text(re.sub(pattern, new, path.read_text(), flags=re.DOTALL))
        return path

    return edited


@pytest.mark.parametrize(
    ("pattern", "new", "words"),
    [
        ("07590920.05o", "lost.05o", "lost.05o"),
        (r"navigation = \[.*?\]", "", "no ephemeris.*navigation ="),
        ("geonet/30400920.05n", "upc/brdc0770.11n", "brdc0770.11n: no ephemeris.*2005-04-02.*2010-03-17"),
        ("geonet/07590920.05o", "upc/UPC10770.11o.gz", "do not overlap.*2005-04-02 00:59:.*2010-03-18"),
        (r'\[\[receiver\]\]\nname = "0759".*', "", "1 receiver.*at least two"),
        ("navigation", "navigaton", "unknown key 'navigaton'. Did you mean 'navigation'"),
        ("07590920.05o", "30400920.05o", "same source"),
        ('"[^"]*07590920.05o"', '"tcp://127.0.0.1:9"', "live source"),
        ('"[^"]*07590920.05o"', '"/dev/jlim/uart2"', "jlim-data holds no recording"),
    ],
)
def test_each_mistake_gets_one_clear_message(jlim, geonet, pattern, new, words):
    assert re.search(words, refusal(jlim("replay", geonet(pattern, new), "--json")))


def test_one_capture_alone(shared, jlim):
    assert "at least two" in refusal(jlim("replay", shared / "data/sites/geonet/07590920.05o"))


def test_a_copied_capture_is_not_a_second_receiver(shared, jlim, tmp_path):
    original = shared / "data/sites/geonet/07590920.05o"
    (tmp_path / "site.toml").write_text(site_text({"0759": original, "3040": shutil.copy(original, tmp_path)}))
    assert "is a copy of" in refusal(jlim("replay", tmp_path / "site.toml"))


def test_a_packed_or_converted_capture_is_not_a_second_receiver(shared, jlim, tmp_path):
    binary, path = shared / "data/sites/gavlab/test1_rcvr1.dat", tmp_path / "site.toml"
    (tmp_path / "packed").write_bytes(gzip.compress(binary.read_bytes(), 1))
    for twin in (tmp_path / "packed", binary.with_suffix(".ASC")):
        path.write_text(site_text({"rcvr1": binary, "rcvr2": twin}))
        assert "holds the same measurements as" in refusal(jlim("replay", path))


@pytest.mark.parametrize("command", ["replay", "report", "survey"])
def test_a_navigation_file_alone(shared, jlim, command, tmp_path):
    flags = {"replay": (), "report": ("-o", tmp_path), "survey": ("--anchor", "a")}[command]
    assert "navigation data alone" in refusal(jlim(command, shared / "data/sites/geonet/30400920.05n", *flags))


def test_captures_taken_for_one_receivers_say_why(shared, jlim, tmp_path):
    original = shared / "data/sites/geonet/07590920.05o"
    assert "the same marker name" in refusal(jlim("replay", original, shutil.copy(original, tmp_path)))


def test_a_date_in_the_wrong_week_is_blamed_rather_than_the_receiver(jlim, short_site):
    assert "Is 2024-01-09 their day?" in refusal(jlim("replay", short_site, "--date", "2024-01-09"))
    summary = json.loads(jlim("inspect", short_site.with_name("north.rtcm3"), "--date", "2024-01-09", "--json").out)
    assert "--date" in summary["needs"]["ephemeris"]


@pytest.mark.parametrize(("order", "named"), [((1, 0, 2), 2), ((0, 1, 2), 0)])
def test_a_swap_that_gives_a_possible_place_is_named(shared, jlim, tmp_path, order, named):
    positions = {
        name: ecef_from_llh(*(llh_from_ecef(at_m)[part] for part in order)) for name, at_m in ANTENNAS_M.items()
    }
    err = jlim("replay", real_site(shared, tmp_path, "wettzell", positions=positions)).err
    assert err.count("are swapped: the satellites put it at latitude 49.14, longitude 12.88") == named
