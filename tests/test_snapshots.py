"""A station that is restored from a snapshot goes on exactly as the one that made it would have."""

import json
import zlib
from contextlib import suppress
from dataclasses import fields, replace
from functools import cache
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jlim
import jlim_host
from jlim.calibration import Calibration, GroundCurve, ReceiverCalibration
from jlim.exm.methods import METHODS
from jlim.settings import Exm, Monitors, Smoothing
from jlim.station import LiveStation, Station
from support.eventful import eventful, published, step
from support.rig import Rig, alarms, excluded
from support.sites import real_site

SITE, EPOCHS = eventful()


@cache
def straight():
    """What is published at each epoch of the eventful run, and the snapshot before every tenth."""
    station, said, snapshots = Station(SITE), [], {}
    for number, epoch in enumerate(EPOCHS):
        if number % 10 == 0:
            snapshots[number] = station.snapshot()
        said.append(published(step(station, epoch)))
    return said, snapshots


def with_restarts(site, epochs, cuts, step=Station.step):
    station = Station(site)
    for number, epoch in enumerate(epochs):
        if number in cuts:
            station = Station.restored(site, station.snapshot())
        yield published(step(station, epoch))
    yield station.snapshot()


def test_a_station_that_is_restored_before_every_epoch_publishes_the_same():
    assert list(with_restarts(SITE, EPOCHS, range(len(EPOCHS)), step))[:-1] == straight()[0]


FAULTS = st.sampled_from(
    [
        "code_step:satellite=G06,size=9",
        "code_step:satellite=G09,receiver=east,size=2",
        "code_ramp:satellite=G05,receiver=north,size=0.03",
        "clock_step:satellite=G08,size=200",
        "ephemeris:satellite=G06,size=40",
        "ephemeris:satellite=G09,size=4000",
        "ephemeris_bits:satellite=G05,receiver=east,size=50",
        "wrong_place:receiver=north,size=60",
        "wrong_place:size=300",
        "wrong_time:size=4000,for=20",
        "stale_time:receiver=east,for=30",
        "death:for=45",
        "jamming:size=12,for=30",
    ]
)


@settings(max_examples=20)
@given(
    receivers=st.sampled_from([2, 3, 5]),
    rate_hz=st.sampled_from([1, 0.2, 1 / 30]),
    faults=st.lists(st.tuples(FAULTS, st.integers(0, 130)), min_size=1, max_size=3),
    mode=st.sampled_from(["l1", "divergence_free", "ionosphere_free"]),
    method=st.sampled_from(METHODS),
    cuts=st.sets(st.integers(0, 159), min_size=3, max_size=6),
)
def test_whatever_has_happened_and_wherever_it_is_cut(receivers, rate_hz, faults, mode, method, cuts):
    rig = Rig(receivers, round(160 / rate_hz), rate_hz=rate_hz)
    rig.fault(*(f"{fault},at={round(epoch / rate_hz)}" for fault, epoch in faults))
    site, epochs = rig.site(mode=mode, method=method), list(rig.epochs())
    assert list(with_restarts(site, epochs, cuts)) == list(with_restarts(site, epochs, ()))


@pytest.mark.parametrize("name", ["gavlab1_ascii", "wettzell", "stromlo"])
def test_on_real_captures(shared, tmp_path, name):
    site = jlim.load_site(real_site(shared, tmp_path, name))
    epochs = list(jlim_host.read_epochs(site))
    cuts = range(0, len(epochs), len(epochs) // 30)
    assert list(with_restarts(site, epochs, cuts)) == list(with_restarts(site, epochs, ()))


def goes_on_alike(station, number):
    said, _ = straight()
    later = zip(EPOCHS[number:], said[number:], strict=True)
    return all(published(step(station, epoch)) == expected for epoch, expected in later)


# The position and σ-μ monitors remember things that this run does not come to publish: see the next test.
@pytest.mark.parametrize("name", sorted(set(Station(SITE).stages()) - {"position", "sigma_mean"}))
def test_the_run_would_show_the_loss_of_any_stages_state(name):
    def without_it(number):
        station = Station.restored(SITE, straight()[1][number])
        station.stages()[name].state = Station(SITE).stages()[name].state
        return goes_on_alike(station, number)

    assert not all(map(without_it, (140, 180, 370)))


def test_a_lasting_bias_and_a_misplaced_antenna_are_remembered():
    biased = Rig(duration_s=3000, rate_hz=1 / 30).fault("code_step:satellite=G09,receiver=north,size=0.6")
    site, epochs = biased.site(), list(biased.epochs())
    said = list(with_restarts(site, epochs, range(len(epochs))))
    assert "'reason': 'mean'" in said[-2]
    assert said == list(with_restarts(site, epochs, ()))

    moved = Rig(duration_s=5).fault("wrong_place:size=300")
    station = Station(moved.site())
    assert ("north", None, "position") in alarms([station.step(epoch) for epoch in moved.epochs()][-1])
    assert list(Station.restored(moved.site(), station.snapshot()).stages()["position"].state.misplaced) == [0, 1, 2]


def test_every_state_in_the_station_is_in_its_list_of_stages():
    station, found = Station(SITE), set()

    def search(part):
        if hasattr(part, "state"):
            found.add(id(part))
        for name, inner in getattr(part, "__dict__", {}).items():
            if name != "state" and type(inner).__module__.startswith("jlim."):
                search(inner)

    search(station)
    assert found == set(map(id, station.stages().values()))


def test_settings_that_the_state_does_not_rest_on_may_change():
    site = replace(SITE, id="NEW", exm=Exm(method="max_rx", val_m=5))
    record = Station.restored(site, straight()[1][120]).step(EPOCHS[120]).record()
    assert (record["site"], record["method"], record["broadcasting"]) == ("NEW", "max_rx", True)


NORTH, *OTHERS = SITE.receivers
CURVE = GroundCurve(a0_m=1, a1_m=1, theta0_deg=10, a2_m=0.1)
LOOSE = ReceiverCalibration(interval_s=1, elevations_deg=(0, 90), thresholds={"innovation": (99, 99)})


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"receivers": SITE.receivers[::-1]}, "receivers"),
        ({"receivers": SITE.receivers[:2]}, "receivers"),
        ({"receivers": (replace(NORTH, position_ecef_m=OTHERS[0].position_ecef_m), *OTHERS)}, "antenna positions"),
        ({"smoothing": Smoothing(mode="divergence_free")}, "smoothing"),
        ({"monitors": Monitors(off=("new_ephemeris",))}, "monitors"),
        (
            {"calibration": Calibration(mode="l1", ground=CURVE, receivers=dict.fromkeys(SITE.names, LOOSE))},
            "calibration",
        ),
    ],
)
def test_another_sites_snapshot_is_refused(change, named):
    with pytest.raises(jlim.InputError, match=f"made with other {named}"):
        Station.restored(replace(SITE, **change), straight()[1][120])


def test_the_live_station_does_not_take_filters_that_smoothed_pseudoranges_may_have_filled():
    with pytest.raises(jlim.InputError, match="smoothed pseudoranges"):
        LiveStation.restored(SITE, straight()[1][120])


def test_a_newer_version_and_another_kind_of_file_are_refused_by_name():
    with pytest.raises(jlim.InputError, match=r"version 3.*Upgrade"):
        Station.restored(SITE, straight()[1][120].replace(b"snapshot 2", b"snapshot 3", 1))
    with pytest.raises(jlim.InputError, match="no snapshot"):
        Station.restored(SITE, b"[site]\n")


@given(st.data())
def test_damage_is_refused_or_changes_nothing(data):
    snapshot = straight()[1][120]
    at = data.draw(st.integers(0, len(snapshot) - 1))
    flipped = snapshot[:at] + bytes([snapshot[at] ^ 1 << data.draw(st.integers(0, 7))]) + snapshot[at + 1 :]
    with suppress(jlim.InputError):
        assert Station.restored(SITE, flipped).snapshot() == snapshot
    for damaged in (snapshot[:at], snapshot + snapshot[at:]):
        with pytest.raises(jlim.InputError):
            Station.restored(SITE, damaged)


@pytest.mark.parametrize("value", [None, 7, "text", [], {}, {"time": None}, {"time": 0, "elapsed_s": 1.0}])
def test_a_whole_file_of_the_wrong_form_is_refused(value):
    line, _, packed = straight()[1][120].partition(b"\n")
    document = json.loads(zlib.decompress(packed))
    assert list(document["stages"]["clock"]) == [field.name for field in fields(Station(SITE).stages()["clock"].state)]
    document["stages"]["clock"] = value
    with pytest.raises(jlim.InputError, match="damaged"):
        Station.restored(SITE, line + b"\n" + zlib.compress(json.dumps(document).encode()))


def test_a_stored_version_1_snapshot_goes_on_with_its_exclusions_and_orders():
    """It was made before epoch 151 of the eventful run. Never make it again: add a migration, and another file."""
    stored = Path(__file__).parent / "stored/snapshot-1"
    station = Station.restored(jlim.load_site(stored / "site.toml"), (stored / "station.snapshot").read_bytes())
    outcome = station.step(EPOCHS[151])
    assert station.controls.satellites == {"G22"}
    assert alarms(outcome) == {
        ("east", "G06", "carrier_step"),
        (None, "G02", "ephemeris_jump"),
        ("north", None, "interference"),
    }
    assert excluded(outcome, "alert_flag") == {(name, "G08") for name in SITE.names}
    assert [each["satellite"] for each in outcome.record()["excluded_l2"]] == ["G05"]
    fresh = Station.restored(SITE, straight()[1][150])
    *_, expected = (step(fresh, epoch).record()["corrections"] for epoch in EPOCHS[150:152])
    found = outcome.record()["corrections"]
    assert len(found) == 7
    assert {name: each["prc_m"] for name, each in found.items()} == pytest.approx(
        {name: each["prc_m"] for name, each in expected.items()}, abs=0.011
    )
