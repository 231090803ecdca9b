"""The state and its three renderings, on a clock of the test's own."""

import copy
import json
import math
import re
from dataclasses import replace
from itertools import islice
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from jlim.gnss.frames import llh_from_ecef
from jlim.gnss.time import GpsTime
from jlim.outcome import alarm_event
from jlim.settings import Pad
from jlim.station import Station
from jlim_host.dashboard.history import BIN_S, SPAN_S, History
from jlim_host.dashboard.metrics import GAUGES, metrics
from jlim_host.dashboard.state import MonitorState
from jlim_host.dashboard.status_text import status_text
from jlim_host.dashboard.text import lines
from jlim_host.dashboard.view import view
from jlim_host.data.sources import SiteCaptures
from jlim_host.sites import named_site

MODEM_OK = {"state": "ok", "detail": "sending", "sending": True}


@pytest.fixture(scope="module")
def epoch():
    """The demo's, soon after corrections begin."""
    with named_site([], allow_p1=False) as site:
        *_, outcome = map(Station(site).step, islice(SiteCaptures(site).epochs(), 110))
    return json.loads(json.dumps(outcome.record()))


def status(epoch, **changes):
    receiver = {"state": "ok", "detail": "", "format": "rtcm3", "satellites": 8, "bad_frames": 0}
    return {
        **{key: epoch[key] for key in ("week", "tow_s", "broadcasting", "why_not", "method", "val_m", "notices")},
        **{key: epoch["selected"][key] for key in ("vpl_m", "vpl_1sv_m")},
        "aircraft": epoch["aircraft"],
        "site": "TEST",
        "simulated": True,
        "uptime_s": 5.0,
        "receivers": dict.fromkeys(epoch["receivers"], receiver),
        "modem": MODEM_OK,
        "latency_s": 0.003,
        "disk_free_bytes": 12_345_678_901,
        "recording": True,
        "orders": {"method": None, "satellites": [], "receivers": [], "stopped": None},
        "alarms": [],
    } | changes


def box(epoch, **changes):
    state = MonitorState("tcp://127.0.0.1:5555")
    for topic, message in ("status", status(epoch)), ("epoch", epoch), ("status", status(epoch, **changes)):
        state.hear(topic, message, 0.0)
    return state


def top(state, now_s):
    headline = view(state, now_s)["headline"]
    return headline["state"], headline["title"]


def parsed(state, now_s=0.0):
    samples = (each for family in text_string_to_metric_families(metrics(state, now_s)) for each in family.samples)
    return {(each.name.removeprefix("jlim_"), *each.labels.values()): each.value for each in samples}


def event(tow_s, reason="receiver_silent", state="raised"):
    return alarm_event(GpsTime(2295, tow_s), state, reason, f"at {tow_s}", "east")


@pytest.mark.parametrize(
    ("changes", "expected", "why"),
    [
        ({}, ("ok", "BROADCASTING"), ""),
        ({"alarms": [event(1)]}, ("caution", "BROADCASTING, DEGRADED"), "east: receiver silent (at 1)"),
        ({"vpl_m": 10.0}, ("caution", "BROADCASTING, DEGRADED"), "VPL is over VAL"),
        ({"modem": None}, ("caution", "NO MODEM"), "no modem"),
        ({"modem": {"state": "stalled", "detail": "no power"}}, ("down", "NOT ON THE AIR"), "no power"),
        ({"modem": MODEM_OK | {"state": "dropping"}}, ("caution", "BROADCASTING, DEGRADED"), ""),
        ({"modem": {"state": "dropping", "detail": "old", "sending": False}}, ("down", "NOT ON THE AIR"), "old"),
        ({"modem": MODEM_OK | {"missing": [4]}}, ("down", "NOT ON THE AIR"), "has not lately sent Type 4"),
        ({"modem": {"state": "opening", "detail": ""}}, ("down", "NOT ON THE AIR"), "opening"),
        ({"broadcasting": False, "why_not": "mowing"}, ("down", "NOT BROADCASTING"), "mowing"),
    ],
)
def test_the_headline(epoch, changes, expected, why):
    state = box(epoch, **changes)
    assert top(state, 0.1) == expected
    assert why in " ".join(view(state, 0.1)["headline"]["reasons"])


def test_nothing_says_that_all_is_well_while_the_aircrafts_level_is_over_its_limit(epoch):
    (near,) = epoch["aircraft"]
    far = near | {"name": "DEMO 09", "selector": 0, "distance_m": 5300.0, "vpl_m": 14.0, "available": False}
    said = f"at DEMO 09, 5.3 km out: VPL 14.0 m (OVER VAL), VAL 10.0 m, ephemeris ({far['ephemeris_satellite']}) rules"
    state = box(epoch, aircraft=[near, far], on_air=True, satellites=8, cross_check=None)
    assert top(state, 0.1) == ("caution", "BROADCASTING, DEGRADED")
    assert view(state, 0.1)["headline"]["reasons"] == [f"not available to an aircraft {said}"]
    assert f"Aircraft {said}" in lines(view(state, 0.1))
    first, *others = status_text(state.status).splitlines()
    assert "over its limit" in first and any(line.endswith(said) for line in others)
    figures = parsed(state)
    assert [figures["aircraft_available", name] for name in ("1 km", "DEMO 09")] == [1, 0]
    assert (figures["aircraft_vpl_meters", "DEMO 09"], figures["aircraft_term_meters", "1 km", "h1"]) == (
        14,
        near["h1_m"],
    )


def test_a_pad_over_its_limit_shows_on_the_page_and_in_the_metrics():
    with named_site([], allow_p1=False) as site:
        lat_deg, lon_deg, height_m = llh_from_ecef(site.receivers[0].position_ecef_m)
        site = replace(site, pads=(Pad(name="PAD1", position_llh=(lat_deg - 3e-4, lon_deg, height_m), val_m=1),))
        *_, outcome = map(Station(site).step, islice(SiteCaptures(site).epochs(), 110))
    state = box(json.loads(json.dumps(outcome.record())))
    (reason,) = view(state, 0.1)["headline"]["reasons"]
    assert re.match(r"not available to an aircraft at pad PAD1, \d\d? m out: VPL .* VAL 1.0 m", reason)
    assert parsed(state)["aircraft_available", "pad PAD1"] == 0


def test_a_box_that_gives_no_aircrafts_level_is_still_read(epoch):
    state = box(epoch, on_air=True, satellites=8, cross_check=None)
    del state.status["aircraft"]
    assert top(state, 0.1) == ("ok", "BROADCASTING") and parsed(state)["up",] == 1
    assert status_text(state.status).startswith("TEST (simulated): BROADCASTING\n")


@given(st.floats(0, 100))
def test_nothing_is_trusted_for_three_seconds(epoch, age_s):
    shown = view(box(epoch), age_s)
    assert not shown["live"] or age_s + shown["trusted_s"] < 3
    assert age_s < 3 or (shown["headline"]["title"] == "LINK LOST" and parsed(box(epoch), age_s) == {("up",): 0})


def test_a_status_alone_does_not_keep_old_corrections_green(epoch):
    state = box(epoch)
    for now_s in range(5):
        state.hear("status", status(epoch), now_s)
    assert top(state, 4) == ("down", "NOT BROADCASTING")


def test_after_a_gap_an_epoch_is_not_green_before_the_modem_is_known(epoch):
    state = box(epoch)
    state.hear("epoch", epoch, 10.0)
    assert top(state, 10.3) == ("waiting", "CONNECTING")
    state.hear("status", status(epoch), 10.4)
    assert top(state, 10.5) == ("ok", "BROADCASTING")


def test_a_replay_of_30_s_data(epoch):
    state = MonitorState("here")
    state.hear("epoch", epoch, 0.0)
    assert top(state, 2) == ("ok", "BROADCASTING")
    state.hear("epoch", epoch | {"tow_s": epoch["tow_s"] + 30}, 30.0)
    assert [top(state, now_s) for now_s in (30.1, 33, 61, 63)] == [
        ("ok", "BROADCASTING"),
        *[("waiting", "BETWEEN EPOCHS")] * 2,
        ("lost", "REPLAY SILENT"),
    ]
    assert ("on_air",) not in parsed(state, 30.1)


def test_a_dead_receiver_shows_in_a_replay_too(epoch):
    dead = {"receiver": "east", "satellite": "G01", "reason": "no_data", "value": None, "threshold": None}
    state = MonitorState("here")
    state.hear("epoch", epoch | {"excluded": [dead]}, 0.0)
    assert view(state, 2)["headline"] == {
        "state": "caution",
        "title": "BROADCASTING, DEGRADED",
        "reasons": ["east: no data at this epoch"],
    }


def test_the_matrix_outlines_just_the_channels_with_b_values(epoch):
    station = view(box(epoch), 0)["station"]
    kinds = {
        (receiver, each["name"]): channel["kind"]
        for each in station["satellites"]
        for receiver, channel in zip(station["receivers"], each["channels"], strict=True)
    }
    corrected = {(receiver, name) for name, each in epoch["corrections"].items() for receiver in each["b_m"]}
    assert {at for at, kind in kinds.items() if kind == "used"} == corrected
    assert sum(kind == "failed" for kind in kinds.values()) == len(epoch["excluded"])
    low = next(each for each in station["exclusions"] if "elevation mask" in each["text"])
    assert (low["receivers"], low["threshold"]) == ("all", "5°")


def test_only_a_sets_own_channels_are_outlined_under_max_all(epoch):
    chosen = epoch["methods"]["max_all"]
    satellites = view(box(epoch | {"selected": chosen}), 0)["station"]["satellites"]
    used = sum(channel["kind"] == "used" for each in satellites for channel in each["channels"])
    assert used == sum(map(len, chosen["channels"].values())) < len(chosen["receivers"]) * len(chosen["satellites"])


def test_catching_up_neither_repeats_nor_loses_an_alarm(epoch):
    state = box(epoch)
    for now_s in 1, 3, 6:
        state.hear("alarm", event(now_s), now_s)
    state.catch_up({"epoch": epoch, "alarms": [event(2), event(3), event(4)]}, asked_s=5)
    state.hear("alarm", event(4), 7)
    assert [each["text"] for each in view(state, 7)["log"]] == ["at 6", "at 4", "at 3", "at 2", "at 1"]
    for tow_s in range(10, 500):
        state.hear("alarm", event(tow_s), 8)
    assert len(state.log) == 200


def test_history_is_bounded_keeps_dips_and_starts_again_when_time_goes_back(epoch):
    history = History()
    for second in range(2 * SPAN_S):
        history.add(epoch | {"tow_s": second} | ({"methods": {}} if second == 5001 else {}))
    kept = history.to_json()
    gamma_av = kept["methods"]["max_av"][0]
    assert len(gamma_av) == len(kept["ages_s"]) == SPAN_S // BIN_S
    assert gamma_av.count(0) == 1
    assert gamma_av[0] == pytest.approx(10 / epoch["methods"]["max_av"]["vpl_m"], abs=1e-3)
    history.add(epoch | {"tow_s": 0})
    assert history.to_json()["ages_s"] == [0]


def test_the_metrics_are_the_boxs_figures_and_are_documented(epoch):
    figures = parsed(box(epoch))
    assert figures["vpl_meters",] == epoch["selected"]["vpl_m"]
    assert figures["disk_free_bytes",] == 12_345_678_901
    assert (figures["on_air",], figures["method", "max_all"], figures["gamma_rb", "max_rx"]) == (1, 1, 0)
    assert {name for name, *_ in figures} == set(GAUGES)
    assert parsed(box(epoch, broadcasting=False))["vpl_meters",] == math.inf
    assert parsed(box(epoch, modem={"state": "absent", "detail": ""}))["on_air",] == 0
    assert parsed(box(epoch, modem=MODEM_OK | {"missing": [2]}))["on_air",] == 0
    manual = (Path(__file__).parents[3] / "docs/monitor.md").read_text()
    assert all(f"`jlim_{name}`" in manual for name in GAUGES)


@given(st.lists(st.sampled_from([*'a\\"\n\r{},=# \x07\x9b\u202eé', "\\n", "\x1b[2J"]), min_size=1).map("".join))
def test_a_name_stays_text_in_the_metrics_and_the_terminal(epoch, name):
    state = box(json.loads(json.dumps(epoch).replace('"north"', json.dumps(name))), site=name)
    assert parsed(state)["receiver_ok", name] == 1
    said = lines(view(state, 0))
    assert said[0] == "BROADCASTING"
    assert all(line.isprintable() for line in said)


@given(st.data())
def test_a_message_of_another_shape_breaks_nothing_for_good(epoch, data):
    topic, message = data.draw(st.sampled_from([("epoch", epoch), ("status", status(epoch)), ("alarm", event(1))]))
    message = copy.deepcopy(message)
    key = data.draw(st.sampled_from(sorted(message)))
    if data.draw(st.booleans()):
        del message[key]
    else:
        message[key] = data.draw(st.sampled_from([None, [], {}, "x", 1e300]))
    state = box(epoch)
    state.hear(topic, message, 0.1)
    json.dumps(view(state, 0.2), allow_nan=False)
    assert ("up",) in parsed(state, 0.2)
    state.hear("epoch", epoch, 0.3)
    state.hear("status", status(epoch), 0.3)
    assert top(state, 0.4) == ("ok", "BROADCASTING")
