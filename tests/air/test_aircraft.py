"""The aircraft alone, on noise-free ranges and blocks made here."""

import math
import subprocess
import sys
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.broadcast.standing import standing_blocks
from jlim.formats.vdb.block import seal
from jlim.formats.vdb.corrections import Lead, Measurement, encode_type1
from jlim.formats.vdb.crc import ephemeris_crc
from jlim.formats.vdb.messages import decode_block, encode_block
from jlim.gnss import observation as obs
from jlim.gnss.constants import C_MPS
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.frames import ecef_from_llh, enu_rotation, llh_from_ecef
from jlim.gnss.orbit import line_of_sight, satellite_state
from jlim.gnss.signal_plan import plan_of
from jlim.gnss.systems import GPS, L2P, Band, Signal, System
from jlim.settings import Approach, Receiver, Site
from jlim_air import Aircraft
from jlim_air.bounds import front_errors_m, worst_pair_m
from jlim_air.hatch import CONVERGED_S, Hatch
from jlim_host.sim import SCENARIOS, Simulation

SCENARIO = replace(SCENARIOS["clean"], duration_s=1)
START, LLH = SCENARIO.start, SCENARIO.position_llh
NOW = START + 125
STATION_M = np.array(ecef_from_llh(*LLH))
EAST, NORTH, UP = enu_rotation(STATION_M)
SPEED_MPS, SIGMA_M = 70.0, 0.2
ORBITS = {each.prn: each for each in Simulation(SCENARIO).messages("north") if isinstance(each, Ephemeris)}
TYPES = {"l1": 0, "divergence_free": 5, "ionosphere_free": 6}


def true_m(time):
    """Due south on the extended centre line, 6 km out at NOW."""
    return STATION_M + NORTH * (6000 - SPEED_MPS * (time - NOW)) + 300 * UP


def sight(prn, time):
    """The unit vector to the satellite, its elevation, and the range less the satellite's clock."""
    antenna_m, range_m = true_m(time), 2e7
    for _ in range(3):
        satellite_m, clock_s = satellite_state(ORBITS[prn], np.array(time - ORBITS[prn].toe - range_m / C_MPS))
        sight_m = line_of_sight(satellite_m, antenna_m)
        range_m = np.linalg.norm(sight_m)
    return sight_m / range_m, math.asin(enu_rotation(antenna_m)[2] @ sight_m / range_m), range_m - C_MPS * clock_s


def troposphere_m(refractivity, el, time):
    height_m = llh_from_ecef(true_m(time))[2] - LLH[2]
    return refractivity * 7500e-6 * (1 - math.exp(-height_m / 7500)) / math.sqrt(0.002 + math.sin(el) ** 2)


PRNS = [prn for prn in sorted(ORBITS) if sight(prn, NOW)[1] > math.radians(7)]


def observe(time):
    values = obs.blank_values()
    for prn in PRNS:
        _, el, range_m = sight(prn, time)
        range_m -= troposphere_m(319, el, time) + 0.5 * prn  # the second is what the PRC puts right
        values[obs.PSEUDORANGE_M, :, prn - 1], values[obs.CARRIER_M, :, prn - 1] = range_m, range_m + 1000 * prn
    return obs.Observation(time, values)


OBSERVATIONS = [observe(START + 25 * step) for step in range(6)]
RUNWAY = Approach(airport="TEST", runway="18", threshold_llh=LLH, end_lat_lon_deg=(LLH[0] - 0.03, LLH[1]))
OTHER_RUNWAY = replace(RUNWAY, runway="09", end_lat_lon_deg=(LLH[0], LLH[1] + 0.03), val_m=7.0)
SITE = Site(id="TEST", receivers=(Receiver(name="a", position_ecef_m=tuple(STATION_M)),) * 3)
TYPE_2, TYPE_4 = standing_blocks(replace(SITE, approaches=(RUNWAY, OTHER_RUNWAY)))


def type1(time=NOW, prns=PRNS, *, p=0.0, b_m=(0, 0, 0, None), kind=0, crc_flip=0, iod_step=0, rrc=0.0, name="TEST"):
    rows = [
        Measurement(prn, ORBITS[prn].iode, 0.5 * prn, 0.0, SIGMA_M, (0, 0, 0, None)) for prn in prns
    ]  # the options change the first
    if rows:
        first = rows[0]
        rows[0] = first._replace(b_m=b_m, iode=first.iode + iod_step, prc_m=first.prc_m - 3 * rrc, rrc_mps=rrc)
    (block,) = encode_type1(
        gbas_id=name,
        test=True,
        tow_s=time.tow_s,
        measurements=rows,
        describe=lambda prn: Lead(p, ephemeris_crc(ORBITS[prn]) ^ crc_flip, None),
        measurement_type=kind,
    )
    return block


def changed(block, **fields):
    return encode_block(decode_block(block) | fields)


def fix_after(*blocks, standing=(TYPE_2, TYPE_4), led=PRNS, heard=NOW, orbits=ORBITS, seen=OBSERVATIONS, **options):
    """The fix at NOW, of an aircraft that had one 25 s before."""
    aircraft, before = Aircraft(**options), OBSERVATIONS[-2].time
    for block in standing:
        aircraft.hear(block, before)
    for place in map(PRNS.index, led):
        aircraft.hear(type1(before, PRNS[place:] + PRNS[:place], kind=TYPES[options.get("mode", "l1")]), before)
    for message in (*orbits.values(), *seen[:-1]):
        aircraft.feed(message)
    for block in blocks:
        aircraft.hear(block, heard)
    return aircraft.feed(seen[-1])


def by_hand(mode, b_m, p):
    """[vertical, lateral][H0, H1, ephemeris], where only the first satellite has B-values or a P."""
    distance_m = np.linalg.norm(true_m(NOW) - STATION_M)
    rows, variances = [], []
    for prn in PRNS:
        toward, el, _ = sight(prn, NOW)
        deg = math.degrees(el)
        air_m = math.hypot(0.11 + 0.13 * math.exp(-deg / 4), 0.13 + 0.53 * math.exp(-deg / 10))
        reach_m = {"l1": distance_m + 200 * SPEED_MPS, "divergence_free": distance_m, "ionosphere_free": 0}[mode]
        iono_m = 4e-6 * reach_m / math.sqrt(1 - (6378.1363 * math.cos(el) / 6728.1363) ** 2)
        air_m *= 2.978 if mode == "ionosphere_free" else 1
        variances.append(SIGMA_M**2 + air_m**2 + iono_m**2 + troposphere_m(30, el, NOW) ** 2)
        rows.append([toward @ NORTH, -toward @ EAST, -toward @ UP, 1])  # ahead is south, and left is east
    geometry, weights, variances = np.array(rows), np.diag(1 / np.array(variances)), np.array(variances)
    ahead, left, up, _ = np.linalg.inv(geometry.T @ weights @ geometry) @ geometry.T @ weights
    levels = []
    for s in (up + ahead * math.tan(math.radians(3)), left):
        sigma_m, sigma_h1_m = math.sqrt(s**2 @ variances), math.sqrt(s**2 @ (variances + SIGMA_M**2 * (3 / 2 - 1)))
        orbit_m = abs(s[0]) * distance_m * p
        levels.append([5.810 * sigma_m, abs(s[0] * b_m) + 2.898 * sigma_h1_m, orbit_m + 5.1 * sigma_m])
    return np.array(levels)


def test_exact_ranges_give_the_true_position():
    fix = fix_after(type1())
    assert math.dist(fix.ecef_m, true_m(NOW)) < 0.005
    assert fix.satellites == tuple(PRNS)
    assert fix.distance_m == pytest.approx(math.hypot(6000, 300), abs=0.02)


@pytest.mark.parametrize("mode", TYPES)
@pytest.mark.parametrize(("b_m", "p", "largest"), [(0, 0, 0), (-6, 0, 1), (0, 1e-3, 2)])
def test_protection_levels_match_a_hand_calculation(mode, b_m, p, largest):
    fix = fix_after(type1(b_m=(-b_m / 2, b_m, -b_m / 2, None), p=p, kind=TYPES[mode]), mode=mode)
    expected_m = by_hand(mode, b_m, p)
    assert np.array([fix.vertical, fix.lateral]) == pytest.approx(expected_m, rel=1e-3)
    assert [fix.vpl_m, fix.lpl_m] == pytest.approx(expected_m.max(axis=1), rel=1e-3)
    if mode == "l1":
        assert np.argmax(fix.vertical) == largest


def test_errors_are_signed_and_hold_the_along_track_term():
    fix = fix_after(type1())
    assert fix.errors_m(fix.ecef_m - 2 * UP + 3 * EAST) == pytest.approx((2, -3), abs=1e-3)
    assert fix.errors_m(fix.ecef_m + 100 * NORTH) == pytest.approx((5.241, 0), abs=1e-3)


def test_a_satellite_that_has_not_led_a_block_has_the_largest_p():
    fix = fix_after(type1(prns=PRNS[::-1]), led=PRNS[1:])
    assert fix.vertical.ephemeris_m == pytest.approx(by_hand("l1", 0, 1.275e-3)[0, 2], rel=1e-3)


def test_the_approach_is_chosen_by_selector():
    assert fix_after(type1(), approach=1).val_m == pytest.approx(7)  # It is abeam that runway's threshold.
    assert fix_after(type1(), approach=2) is None


def test_no_runway_is_worse_than_the_default():
    default = fix_after(type1(), standing=[TYPE_2])
    for known in (fix_after(type1()), fix_after(type1(), approach=1)):
        assert known.vpl_m <= default.vpl_m < 1.1 * known.vpl_m
        assert known.lpl_m <= default.lpl_m


def test_an_approach_marked_do_not_use_is_unavailable():
    data_sets = [decode_block(TYPE_4)["data_sets"][0] | {"fasval_m": None}]
    assert fix_after(type1()).available
    assert not fix_after(type1(), changed(TYPE_4, data_sets=data_sets)).available


@pytest.mark.parametrize(("age_s", "used"), [(3.5, True), (3.6, False), (-1, False), (1200, False)])
def test_stale_corrections_are_dropped(age_s, used):
    then = NOW + -age_s
    assert bool(fix_after(type1(then), heard=then, led=[])) == used


def test_the_rate_carries_a_correction_forward():
    assert math.dist(fix_after(type1(NOW + -3, rrc=0.5)).ecef_m, true_m(NOW)) < 0.005


def test_only_the_latest_corrections_count():
    earlier = type1(NOW + -1)
    assert fix_after(earlier, type1(prns=[])) is None
    assert fix_after(earlier, type1(prns=PRNS[1:])).satellites == tuple(PRNS[1:])
    assert fix_after(type1(prns=[]), earlier) is None


def test_a_linked_pair_counts_only_whole():
    def half(prns, flag, time=NOW):
        return changed(type1(time, prns), additional_message_flag=flag)

    assert fix_after(half(PRNS[:5], 1), half(PRNS[5:], 3)).satellites == tuple(PRNS)
    assert fix_after(half(PRNS, 1)) is None
    assert fix_after(half(PRNS, 3)) is None
    assert fix_after(half(PRNS[:5], 1, NOW + -0.5), half(PRNS[5:], 3)) is None


def test_a_doubtful_satellite_is_left_out():
    rows = decode_block(type1())["measurements"]
    invalid = changed(type1(), measurements=[rows[0] | {"sigma_pr_gnd_m": None}, *rows[1:]])
    for block in (type1(crc_flip=1), type1(iod_step=1), type1(b_m=(0, None, None, None)), invalid):
        assert fix_after(block).satellites == tuple(PRNS[1:])
    for change in ({"health": 63}, {"crs_m": 500.0}):
        orbits = ORBITS | {PRNS[0]: replace(ORBITS[PRNS[0]], **change)}
        assert fix_after(type1(), orbits=orbits).satellites == tuple(PRNS[1:])
    assert len(fix_after(type1(), mask_deg=20).satellites) == sum(sight(prn, NOW)[1] > math.radians(20) for prn in PRNS)


def test_a_wrong_ephemeris_crc_is_remembered_while_others_lead():
    assert fix_after(type1(NOW + -1, crc_flip=1), type1(prns=PRNS[::-1])).satellites == tuple(PRNS[1:])


def test_the_station_data_can_forbid_a_fix():
    near = decode_block(TYPE_2)["additional_block_1"] | {"max_use_distance_m": 6000}
    assert fix_after(type1(), standing=[]) is None
    assert fix_after(type1(), changed(TYPE_2, gcid=7)) is None
    assert fix_after(type1(), changed(TYPE_2, additional_block_1=near)) is None


def test_another_station_is_ignored():
    assert fix_after(type1(name="ELSE")) is None
    assert fix_after(type1(), type1(prns=[], name="ELSE"))


@pytest.mark.parametrize(("mode", "own"), [("l1", {0}), ("divergence_free", {5}), ("ionosphere_free", {6, 7})])
def test_modes_are_never_mistaken_for_each_other(mode, own):
    assert {kind for kind in range(8) if fix_after(type1(kind=kind), mode=mode)} == own


@given(st.integers(0, 8 * len(type1()) - 1))
def test_a_damaged_block_is_counted_and_ignored(bit):
    block, aircraft = bytearray(type1()), Aircraft()
    block[bit // 8] ^= 1 << bit % 8
    aircraft.hear(bytes(block), NOW)
    assert aircraft.damaged_blocks == 1
    assert fix_after(bytes(block)) is None


@given(st.sampled_from([type1(), TYPE_2, TYPE_4]), st.lists(st.tuples(st.integers(0, 211), st.integers(0, 255))))
def test_any_content_under_a_good_crc_gives_finite_levels_or_no_fix(block, edits):
    body = bytearray(block[6:-4])
    for place, byte in edits:
        body[place % len(body)] = byte
    fix = fix_after(type1(NOW + -1), seal("TEST", True, block[4], bytes(body)))
    assert fix is None or 0 < fix.vpl_m + fix.lpl_m + sum(map(abs, fix.ecef_m)) < math.inf


def smooth(kind=0, *, seconds=range(301), edit=lambda second, values: None):
    """The smoothed range of PRN 1, less the true one, at each second when its filter is full."""
    hatch, errors_m = Hatch(kind), {}
    for second in seconds:
        values = obs.blank_values()
        values[[obs.PSEUDORANGE_M, obs.CARRIER_M], :2, :5] = 2e7 + 500 * second
        edit(second, values)
        smoothed = hatch.update(obs.Observation(START + second, values)).get(1)
        if smoothed and smoothed.age_s >= CONVERGED_S:
            errors_m[second] = smoothed.range_m - 2e7 - 500 * second
    return errors_m


def step(field, size, columns=0, until=math.inf):
    def edit(second, values):
        if 150 <= second < until:
            values[field, 0, columns] = np.nan_to_num(values[field, 0, columns]) + size

    return edit


def test_the_filter_fills_in_100_s_and_follows_a_step_in_100_s():
    errors_m = smooth(edit=step(obs.PSEUDORANGE_M, 1.0))
    assert min(errors_m) == 100
    assert errors_m[249] == pytest.approx(1 - 0.99**100, abs=1e-6)


@pytest.mark.parametrize(
    "edit", [step(obs.LOST_LOCK, 1, until=151), step(obs.CARRIER_M, 11.0), step(obs.HALF_CYCLE, 1, until=151)]
)
def test_a_slip_restarts_the_filter(edit):
    errors_m = smooth(edit=edit)
    assert set(range(100, 150)) | set(range(251, 301)) <= set(errors_m)
    assert not set(range(150, 250)) & set(errors_m)


@pytest.mark.parametrize(("slipped", "age_s"), [((), 0), (None, 1)])
def test_in_flight_one_unflagged_cycle_of_l2_restarts_a_two_frequency_filter(slipped, age_s):
    hatch = Hatch(5)
    for second in range(2):
        values = obs.blank_values()
        values[[obs.PSEUDORANGE_M, obs.CARRIER_M], :2, :5] = 2e7
        values[obs.CARRIER_M, 1, 0] += 0.244 * second
        smoothed = hatch.update(obs.Observation(START + second, values), slipped)
    assert (smoothed[1].age_s, smoothed[2].age_s) == (age_s, 1)


def test_an_aircraft_that_has_just_stopped_still_has_the_front_of_its_flight(monkeypatch):
    def front_m(flight, stop):
        monkeypatch.setitem(globals(), "true_m", lambda time: flight(stop if stop and time > stop else time))
        aircraft = Aircraft()
        for message in ORBITS.values():
            aircraft.feed(message)
        for time in (START + 5 * step for step in range(-20, 26)):
            for block in (TYPE_2, TYPE_4, type1(time)):
                aircraft.hear(block, time)
            fix = aircraft.feed(observe(time))
        return fix.vertical_front_m

    flight = true_m
    assert front_m(flight, NOW + -10) > 0.8 * front_m(flight, None)


def test_a_young_filter_s_share_of_the_front_s_bound_fades_without_a_step():
    ages_s = np.array([12, 99, 101, 200, 2000.0])
    errors_m = front_errors_m(0, 0.0, 0.0, np.full(5, 90.0), ages_s, 425)
    assert errors_m == pytest.approx(0.0116 * np.array([188, 101, 99, 36.8, 0]), abs=0.002)


@pytest.mark.parametrize("count", range(4, 13))
def test_the_front_s_bound_is_the_worst_of_every_pair_of_satellites_with_either_sign(count):
    rng = np.random.default_rng(count)
    projection, errors_m = rng.normal(size=(3, count)), rng.uniform(0.1, 10, count)
    worst_m = [
        max(abs(first + sign * second) for first, second in combinations(row * errors_m, 2) for sign in (1, -1))
        for row in projection
    ]
    assert worst_pair_m(projection, errors_m) == pytest.approx(worst_m)


def test_a_long_gap_restarts_the_filter():
    assert max(smooth(seconds=[*range(150), *range(200, 300)])) == 149


def test_a_clock_step_in_the_code_alone_costs_nothing():
    errors_m = smooth(edit=step(obs.PSEUDORANGE_M, C_MPS / 1000, slice(5)))
    assert errors_m[150] == pytest.approx(C_MPS / 1000, abs=1e-6)


@pytest.mark.parametrize(("kind", "error_m"), [(0, 10 - 2 * 0.99), (5, 10), (6, 0)])
def test_each_mode_meets_a_growing_ionosphere_in_its_own_way(kind, error_m):
    def edit(second, values):
        delay_m = 0.01 * second * np.array([[1], [GPS.gamma(L2P)]])
        values[obs.PSEUDORANGE_M, :2] += delay_m
        values[obs.CARRIER_M, :2] -= delay_m

    assert smooth(kind, seconds=range(1001), edit=edit)[1000] == pytest.approx(error_m, abs=1e-3)


def test_importing_the_aircraft_loads_nothing_of_the_station():
    program = "import sys, jlim_air; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert "jlim_host" not in loaded
    assert "jlim.gnss.geometry" not in loaded  # the station's cache of orbits
    folders = {name.split(".")[1] for name in loaded if name.startswith("jlim.")}
    assert {"gnss", "formats"} <= folders <= {"gnss", "formats", "io", "errors", "_version"}


@pytest.mark.parametrize("mode", TYPES)
def test_another_system_ahead_of_gps_changes_no_fix(mode):
    plan = plan_of((System("test", "X", 5, (Signal("X1", Band("B1", 1.1e9)),)), GPS))
    others = np.zeros((6, 3, 5))
    others[[obs.PSEUDORANGE_M, obs.CARRIER_M]] = 2e7
    wide = [replace(each, values=np.dstack([others, each.values]), plan=plan) for each in OBSERVATIONS]
    block = type1(kind=TYPES[mode])
    assert fix_after(block, mode=mode, seen=wide) == fix_after(block, mode=mode) is not None
