"""The aircraft's file, and `jlim-air --check`."""

import json
import os

import pytest

from jlim_air.air_file import parse_air_file
from jlim_air.program import main
from support.airborne import AIR_FILE


@pytest.fixture
def check(tmp_path, capsys):
    def run(text, *words):
        (tmp_path / "air.toml").write_text(text)
        return main([str(tmp_path / "air.toml"), "--check", *words]), *capsys.readouterr()

    return run


def test_two_sources_and_a_station_are_enough(check, tmp_path):
    status, out, _ = check(AIR_FILE.replace("DEMO", " demo"))
    assert status == 0 and "first approach heard of DEMO" in out and f"{tmp_path}/link is not there now" in out
    assert json.loads(check(AIR_FILE, "--json")[1])["station"] == "DEMO"


def test_paths_are_relative_to_the_file_and_addresses_are_left_alone(tmp_path):
    text = (
        AIR_FILE.replace('"link"', '"udp://127.0.0.1:5"') + '[output]\nrecord = "log"\nmavlink = "udpout:127.0.0.1:7"'
    )
    settings = parse_air_file(text, tmp_path / "air.toml")
    assert (settings.receiver.source, settings.output.record) == (f"{tmp_path}/receiver", tmp_path / "log")
    assert (settings.link.source, settings.output.mavlink) == ("udp://127.0.0.1:5", "udpout:127.0.0.1:7")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "[receiver]: 'source' is missing"),
        (AIR_FILE.replace('station = "DEMO"', ""), "[link]: 'station' is missing"),
        (AIR_FILE.replace("DEMO", "DEMO 09"), "3 or 4 letters"),
        (AIR_FILE.replace('"link"', '""'), "[link]: source is empty"),
        (AIR_FILE.replace('"link"', '"./receiver"'), "are one device"),
        (AIR_FILE.replace('"link"', '"http://127.0.0.1:5"'), "[link]: source"),
        (AIR_FILE.replace('"receiver"', '"air.toml"'), "run jlim verify"),
        (AIR_FILE.replace("[receiver]", "[[receiver]]"), "single brackets"),
        ('[site]\nid = "DEMO"', "site file"),
        ("version = 2\nnew = 1\n" + AIR_FILE, "Upgrade jlim"),
        (AIR_FILE + "approach = 0", "belongs under [guidance]"),
        (AIR_FILE + "[guidance]\nprotect_from_fronts = true", "Did you mean 'protect_from_front'"),
        (AIR_FILE + '[guidance]\napproach = "09"', "whole number"),
        (AIR_FILE + '[output]\nnmea = "tcp://127.0.0.1:10110"', "geoid_separation_m"),
        (AIR_FILE + "[field_monitor]", "position_llh"),
        (AIR_FILE + "[field_monitor]\nposition_ecef_m = [37, -122, 30]", "not on the Earth's surface"),
    ],
)
def test_a_wrong_file_gets_one_message_with_its_name(check, text, words):
    status, out, err = check(text)
    assert (status, out, err.count("\n")) == (2, "", 1) and "air.toml" in err and words in err


def test_a_link_to_the_same_device_is_seen_through(check, tmp_path):
    os.symlink("receiver", tmp_path / "link")
    assert "are one device" in check(AIR_FILE)[2]
