"""Each fault changes the messages as physics says, and nothing else."""

from dataclasses import replace

import numpy as np
import pytest

from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import CARRIER_M, CN0_DBHZ, LOST_LOCK, PSEUDORANGE_M, Observation
from jlim.gnss.orbit import satellite_state
from jlim.gnss.systems import GPS, L1, L1CA, L2P
from jlim_host.sim import AIRCRAFT, SCENARIOS, Simulation
from jlim_host.sim.faults import KINDS, Scene, inject, parse_fault

SCENARIO = replace(SCENARIOS["approach"], duration_s=320)
SIMULATION = Simulation(SCENARIO)
SCENE = Scene.of(SIMULATION)
G05 = 4


@pytest.fixture(scope="module")
def clean():
    return {name: list(SIMULATION.messages(name)) for name in SCENE.names}


def faulty(clean, name, *texts):
    return list(inject(clean[name], map(parse_fault, texts), SCENE, name))


def observations(messages):
    return [message for message in messages if isinstance(message, Observation)]


def values(messages):
    """[epoch, field, signal, satellite]"""
    return np.array([observation.values for observation in observations(messages)])


def change(clean, name, *texts):
    return np.nan_to_num(values(faulty(clean, name, *texts)) - values(clean[name]))


def orbits(messages):
    return [message for message in messages if isinstance(message, Ephemeris) and message.prn == G05 + 1]


@pytest.mark.parametrize("kind", KINDS)
def test_changes_nothing_before_the_onset_nor_in_place(clean, kind):
    examples = {"satellite": "G05", "receiver": "north", "size": "9"}
    text = f"{kind}:at=100," + ",".join(f"{key}={examples[key]}" for key in KINDS[kind].needs)
    before, sent = values(clean["north"]), faulty(clean, "north", text)
    np.testing.assert_array_equal(values(clean["north"]), before)
    np.testing.assert_array_equal(values(sent)[:100], before[:100])
    np.testing.assert_array_equal(values(faulty(clean, "north", text)), values(sent))
    assert sent != clean["north"]


def test_a_channel_fault_stays_on_its_channel_and_ends_on_time(clean):
    text = "code_step:satellite=G05,receiver=north,at=100,for=50,size=20"
    expected = np.zeros_like(change(clean, "north", text))
    expected[100:150, PSEUDORANGE_M, L1CA, G05] = 20
    np.testing.assert_allclose(change(clean, "north", text), expected, atol=1e-6)
    assert not change(clean, "east", text).any()
    assert not change(clean, AIRCRAFT, text).any()


@pytest.mark.parametrize(
    ("text", "code_m", "carrier_m", "aloft"),
    [
        ("code_ramp:size=0.1", 10, 0, True),
        ("clock_step:size=-3", -3, -3, True),
        ("clock_acceleration:size=0.01", 50, 50, True),
        ("deformation:size=4", 4, 0, False),
        ("cycle_slip:receiver=north,size=2", 0, 2 * L1.wavelength_m, False),
    ],
)
def test_sizes_after_100_s(clean, text, code_m, carrier_m, aloft):
    text += ",satellite=G05,at=100"
    assert change(clean, "north", text)[200, :2, L1CA, G05] == pytest.approx([code_m, carrier_m], abs=1e-6)
    assert not change(clean, "north", text)[:, LOST_LOCK].any()
    assert change(clean, AIRCRAFT, text).any() == aloft


def test_two_faults_add(clean):
    both = change(clean, "north", "clock_step:satellite=G05,size=3", "code_step:satellite=G05,size=4")
    assert both[-1, :2, L1CA, G05] == pytest.approx([7, 3])


def test_a_front_delays_the_code_advances_the_carrier_and_slopes_by_its_gradient(clean):
    overhead = int(np.nanargmax(SCENE.directions_enu(SCENE.start)[2]))  # where the shell lies level
    text = f"front:satellite={overhead + 1},size=400,azimuth=90,speed=0,width=400,distance=-200"
    ground, west, aloft = (change(clean, name, text)[240, :2, :, overhead] for name in ("east", "west", AIRCRAFT))
    assert ground[PSEUDORANGE_M, L1CA] > 10
    assert ground[CARRIER_M, L1CA] == pytest.approx(-ground[PSEUDORANGE_M, L1CA])
    assert ground[PSEUDORANGE_M, L2P] == pytest.approx(GPS.gamma(L2P) * ground[PSEUDORANGE_M, L1CA])
    # The front comes from the west, where one antenna lies 110 m off and the aircraft 12 km.
    assert west[PSEUDORANGE_M, L1CA] - ground[PSEUDORANGE_M, L1CA] == pytest.approx(0.4 * 0.11, rel=0.15)
    assert 2 < aloft[PSEUDORANGE_M, L1CA] - ground[PSEUDORANGE_M, L1CA] < 6


def test_a_moved_antenna_measures_what_one_simulated_there_does(clean):
    north, *others = SCENARIO.receivers
    east_m, north_m, up_m = north.offset_enu_m
    there = replace(SCENARIO, receivers=(replace(north, offset_enu_m=(east_m + 30, north_m, up_m)), *others))
    moved = values(faulty(clean, "north", "antenna_move:receiver=north,size=30,azimuth=90,elevation=0"))
    assert np.nanmax(np.abs(moved - values(Simulation(there).messages("north")))[:, :2]) < 0.01


def test_a_creeping_antenna_gets_there_gradually(clean):
    crept, moved = change(clean, "north", "antenna_creep:size=0.1"), change(clean, "north", "antenna_move:size=30")
    assert not crept[0].any()
    np.testing.assert_allclose(crept[300], moved[300], atol=1e-6)


def test_a_wrong_place_comes_with_a_new_lock(clean):
    lost = change(clean, "north", "wrong_place:size=30,at=100,for=20")[:, LOST_LOCK, L1CA, G05]
    assert np.flatnonzero(lost).tolist() == [100, 120]


@pytest.mark.parametrize("axis", ["along", "across", "radial"])
def test_everyone_decodes_the_same_wrong_orbit_as_a_new_issue(clean, axis):
    text = f"ephemeris:satellite=G05,size=500,at=100,axis={axis}"
    true, wrong, repeated = orbits(faulty(clean, "north", text))
    assert orbits(faulty(clean, AIRCRAFT, text)) == [true, wrong, repeated] and repeated == wrong
    assert wrong.iode == wrong.iodc % 256 != true.iode
    times_s = np.array([0.0]) if axis == "radial" else np.arange(0.0, 43_200, 600)
    apart_m = np.linalg.norm(satellite_state(wrong, times_s)[0] - satellite_state(true, times_s)[0], axis=1)
    assert apart_m.max() == pytest.approx(500, rel=0.03)


def test_a_wrong_first_ephemeris_has_no_true_one_before_it(clean):
    sent = orbits(faulty(clean, "north", "first_ephemeris:satellite=G05,size=500,at=100"))
    assert sent and orbits(clean["north"])[0] not in sent


def test_other_bits_keep_the_issue_number(clean):
    text = "ephemeris_bits:satellite=G05,receiver=north,size=5,at=100"
    true, wrong, _ = orbits(faulty(clean, "north", text))
    assert wrong != true and wrong.iode == true.iode
    assert faulty(clean, "east", text) == clean["east"]


def test_receivers_that_freeze_lie_about_the_time_or_die(clean):
    def seconds(text):
        return [each.time - SCENE.start for each in observations(faulty(clean, "north", text))]

    frozen = values(faulty(clean, "north", "freeze:at=100"))
    np.testing.assert_array_equal(frozen[-1], values(clean["north"])[99])
    assert seconds("freeze:at=100") == list(range(320))
    assert seconds("stale_time:at=100,for=3")[98:104] == [98, 99, 99, 99, 99, 103]
    assert seconds("wrong_time:at=100,size=0.25")[99:101] == [99, 100.25]
    assert seconds("death:at=100,for=10")[99:101] == [99, 110]
    assert values(faulty(clean, "north", "death:at=100,for=10"))[100, LOST_LOCK, L1CA, G05] == 1


def test_jamming_weakens_adds_noise_and_drops_the_weakest(clean):
    before, jammed = values(clean["north"]), values(faulty(clean, "north", "jamming:size=20,at=100,for=100"))
    during = (jammed - before)[100:200, :, L1CA]
    assert np.nanmean(during[:, CN0_DBHZ]) == pytest.approx(-20)
    assert 0.8 < np.nanstd(during[:, PSEUDORANGE_M]) < 2
    dropped = np.isnan(jammed[199, PSEUDORANGE_M, L1CA]) & np.isfinite(before[199, PSEUDORANGE_M, L1CA])
    assert 0 < dropped.sum() < np.isfinite(before[199, PSEUDORANGE_M, L1CA]).sum()
    np.testing.assert_array_equal(jammed[200, LOST_LOCK, L1CA] == 1, dropped)


def test_multipath_swings_the_code_by_its_size_and_the_carrier_by_under_a_quarter_cycle(clean):
    swing = change(clean, "north", "multipath:satellite=G05,size=10,period=40")[:, :, L1CA, G05]
    assert swing[[10, 20, 30], PSEUDORANGE_M] == pytest.approx([10, 0, -10], abs=1e-6)
    assert 0.001 < np.abs(swing[:, CARRIER_M]).max() < L1.wavelength_m / 4
    assert np.ptp(swing[:, CN0_DBHZ]) > 3
