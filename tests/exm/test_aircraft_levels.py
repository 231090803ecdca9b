"""The station's figure for the aircraft, against what the independent aircraft computes from the bytes."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from jlim.controls import Controls
from jlim.exm.aircraft_levels import TERMS, AircraftModel, OnAir
from jlim.exm.aircraft_points import aircraft_points
from jlim.exm.error_model import k_md
from jlim.gnss.frames import ecef_from_llh, enu_rotation, llh_from_ecef
from jlim.gnss.observation import HALF_CYCLE, Observation
from jlim.gnss.systems import L1CA
from jlim.service.files.site_file import load_site
from jlim.settings import Approach, Exm, Model, Pad, Receiver, Site
from jlim.station import Station
from jlim_air import Aircraft
from jlim_host.analysis.aircraft_summary import AircraftTally
from jlim_host.data.sources import SiteCaptures
from jlim_host.sim.captures import approach_of
from jlim_host.sim.constellation import as_new_upload
from jlim_host.sim.scenario import AIRCRAFT, FlightPlan
from support.checked import at_distance, uploaded
from support.rig import Rig
from support.sites import site_text

AT_S = 150  # when the simulated aircraft is 200 ft over the threshold
RUNWAY = FlightPlan(threshold_enu_m=(-3000.0, 2500.0, 150.0), heading_deg=130.0)
PAD = FlightPlan(threshold_enu_m=(900.0, -700.0, -40.0), heading_deg=200.0, glide_path_deg=30.0, speed_mps=8.0)
# None of these lies on a step of Type 2.
ROUGH = Model(sigma_vig_mm_per_km=12.31, refractivity_sigma=90.2, scale_height_m=640.0)
COLUMNS = np.arange(32)[None]
LLH = (37.0, -122.0, 30.0)
SITE = Site(receivers=(Receiver(name="a", position_ecef_m=ecef_from_llh(*LLH)),))
NORTHWARDS = Approach(airport="test", runway="36", threshold_llh=LLH, end_lat_lon_deg=(37.01, -122.0))


def flown(plan, mode, *, with_approach=True):
    """The station's outcome and the aircraft's fix, with a biased receiver, a missing channel and two sizes of P."""
    to_go_m = (60.96 - plan.crossing_height_m) / math.tan(math.radians(plan.glide_path_deg))
    final_m = to_go_m + AT_S * plan.speed_mps
    rig = Rig(duration_s=AT_S + 1, aircraft=replace(plan, final_m=final_m, first_final_s=0.0))
    rig.fault("code_step:satellite=G09,receiver=east,at=0,size=0.3")
    rig.edit(lambda values, _: values[HALF_CYCLE, L1CA].put(21, 1), "west")
    checked = (6, 9, 15)
    uploaded(rig, checked)
    site = rig.site(mode=mode, method="max_all", model=ROUGH)
    site = replace(site, exm=replace(site.exm, aircraft_speed_mps=plan.speed_mps))
    if with_approach:
        site = replace(site, approaches=(replace(approach_of(rig.simulation), val_m=12.38),))
    else:
        middle_m = np.mean(list(rig.antennas_m.values()), axis=0)
        site = at_distance(site, math.dist(rig.simulation.flight.ecef_m(np.array(AT_S)), middle_m) / 1000)
    aircraft, outcomes = Aircraft(mode=mode), map(Station(site).step, rig.epochs())
    for prn in checked:
        aircraft.feed(as_new_upload(rig.ephemeris(prn)))
    return last_fix(rig, outcomes, aircraft)


def last_fix(rig, outcomes, aircraft):
    for message in rig.simulation.messages(AIRCRAFT):
        if isinstance(message, Observation):
            for block in (outcome := next(outcomes)).blocks:
                aircraft.hear(block, outcome.time)
        fix = aircraft.feed(message)
    return outcome, fix


@pytest.mark.parametrize(
    ("plan", "mode", "with_approach"),
    [
        (RUNWAY, "l1", True),
        (RUNWAY, "divergence_free", True),
        (RUNWAY, "ionosphere_free", True),
        (PAD, "l1", True),
        (replace(RUNWAY, threshold_enu_m=(-3000.0, 2500.0, 0.0)), "l1", False),
    ],
)
def test_each_term_is_what_an_aircraft_at_the_point_computes(plan, mode, with_approach):
    outcome, fix = flown(plan, mode, with_approach=with_approach)
    record = outcome.record()
    (point,) = record["aircraft"]
    terms_m = [point[f"{term}_m"] for term in TERMS]
    print(mode, plan.glide_path_deg, np.divide(terms_m, fix.vertical) - 1)
    assert [f"G{prn:02d}" for prn in fix.satellites] == list(record["corrections"])
    assert terms_m == pytest.approx(fix.vertical, rel=0.001)
    assert point["distance_m"] == pytest.approx(fix.distance_m, abs=3)
    assert (point["vpl_m"], point["term"]) == (max(terms_m), TERMS[np.argmax(fix.vertical)])
    # The aircraft's limit goes by its own fix, which is some centimetres from the point.
    assert (point["val_m"], point["available"]) == (pytest.approx(fix.val_m, abs=0.005), fix.vpl_m < fix.val_m)
    assert point["vpl_m"] > record["selected"]["vpl_m"]


def test_the_level_at_a_pad_is_what_an_aircraft_on_it_computes():
    rig = Rig(duration_s=AT_S + 1, aircraft=replace(PAD, final_m=AT_S * PAD.speed_mps, first_final_s=0.0))
    pad = Pad(name="PAD1", position_llh=llh_from_ecef(rig.simulation.flight.ecef_m(np.array(AT_S))), descent_deg=30)
    site = replace(rig.site(model=ROUGH), pads=(pad,))
    outcomes = map(Station(replace(site, exm=replace(site.exm, aircraft_speed_mps=PAD.speed_mps))).step, rig.epochs())
    outcome, fix = last_fix(rig, outcomes, Aircraft())
    (point,) = outcome.record()["aircraft"]
    assert [point[f"{term}_m"] for term in TERMS] == pytest.approx(fix.vertical, rel=0.001)
    assert point["val_m"] == fix.val_m == Pad.val_m


def test_the_real_car_5_km_out_computes_the_level_that_the_station_shows(jlim, shared, tmp_path):
    data, path = shared / "data/users/kamakura-car", tmp_path / "site.toml"
    sources = dict.fromkeys("ab", data / "3034265G.21O")
    positions = dict.fromkeys("ab", (-3959400.631, 3385704.533, 3667523.111))
    extra = "[test]\nallow_same_source = true\n[exm]\naircraft_distance_km = 5.3\naircraft_speed_mps = 5\n"
    path.write_text(site_text(sources, [data / "SEPT2650.21P"], positions, extra))
    station = Station(site := load_site(path))
    station.controls = Controls(satellites=frozenset({"G14", "G20"}))  # The car seldom holds these for 100 s.
    outcomes, tally = list(map(station.step, SiteCaptures(site).epochs())), AircraftTally(site)
    records = [outcome.record() for outcome in outcomes]
    (tmp_path / "vdb").write_text("".join(f"{json.dumps(each)}\n" for each in records))
    user = data / "SEPT265G.21O", "--trajectory", data / "truth.csv", "--navigation", data / "SEPT2650.21P"
    car = json.loads(jlim("verify", tmp_path / "vdb", *user, "--json").out)
    vpl_m = [each["aircraft"][0]["vpl_m"] or math.inf for each in records]
    median_m = np.median([each for each in vpl_m if each < math.inf])
    print(median_m, car["vpl_m"], np.median([each["selected"]["vpl_m"] for each in records if each["selected"]]))
    assert median_m == pytest.approx(car["vpl_m"]["median"], rel=0.01)
    for outcome in outcomes:
        tally.add(outcome)
    assert tally.series().vpl_m[:, 0] == pytest.approx(vpl_m, abs=1e-6)


def five_satellites(**changes):
    el, az = np.resize(np.radians([85, 40, 30, 20, 15]), 32), np.resize(np.radians([0, 70, 160, 250, 340]), 32)
    direction_enu = np.array([[np.cos(el) * np.sin(az), np.cos(el) * np.cos(az), np.sin(el)]])
    ones, channels = np.ones((1, 32)), np.ones((1, 3, 32), dtype=bool)
    return OnAir(COLUMNS < 5, direction_enu, 0.2 * ones, 1e-5 * ones, channels, 0.0 * channels)._replace(**changes)


def test_the_ruling_term_names_its_receiver_or_satellite():
    model, b_m = AircraftModel(at_distance(SITE)), np.zeros((1, 3, 32))
    b_m[0, 2, 0] = -3.0
    assert TERMS[model.levels(five_satellites()).ruling.item()] == "h0"
    faulty = model.levels(five_satellites(b_m=b_m))
    assert (TERMS[faulty.ruling.item()], faulty.receiver.item()) == ("h1", 2)
    doubtful = model.levels(five_satellites(decorrelation_m_per_m=1e-3 * (COLUMNS == 3)))
    assert (TERMS[doubtful.ruling.item()], doubtful.satellite.item()) == ("ephemeris", 3)
    assert [k_md(count) for count in (2, 3, 4)] == pytest.approx([2.935, 2.898, 2.878], abs=1e-3)


def test_there_is_no_level_with_three_satellites_a_flat_sky_or_beyond_the_maximum_distance():
    model, flat = AircraftModel(SITE), five_satellites().direction_enu
    flat[0, 2] = 0.5
    assert model.levels(five_satellites(satellites=COLUMNS < 3)).vpl_m == math.inf
    assert model.levels(five_satellites(direction_enu=flat)).vpl_m == math.inf
    # Type 2 rounds 5 km down to 4.
    near, far = (AircraftModel(at_distance(replace(SITE, model=Model(max_distance_km=5)), km)) for km in (4, 4.5))
    assert near.levels(five_satellites()).vpl_m < far.levels(five_satellites()).vpl_m == math.inf


@pytest.mark.parametrize(
    ("glide_path_deg", "crossing_m", "before_m", "height_m"),
    [(3, 15, 877, 60.96), (45, 0, 60.96, 60.96), (9, 100, 0, 100)],
)
def test_the_decision_point_is_on_the_path_and_never_past_the_threshold(glide_path_deg, crossing_m, before_m, height_m):
    approach = replace(NORTHWARDS, glide_path_deg=glide_path_deg, crossing_height_m=crossing_m)
    threshold_m = np.array(ecef_from_llh(*LLH))
    station_m = threshold_m + 500 * enu_rotation(threshold_m)[1]
    site = Site(receivers=(Receiver(name="a", position_ecef_m=tuple(station_m)),), approaches=(approach,))
    (point,) = aircraft_points(site)
    assert (point.distance_m, point.height_m) == pytest.approx(
        (math.hypot(500 + before_m, height_m), height_m), abs=0.1
    )


def test_a_stated_distance_joins_the_approaches_and_every_point_has_its_own_name():
    def names(**changes):
        return [each.name for each in aircraft_points(replace(SITE, **changes))]

    assert (names(), names(approaches=(NORTHWARDS,))) == (["1 km"], ["TEST 36"])
    both = names(approaches=(NORTHWARDS, replace(NORTHWARDS, selector=7)), exm=Exm(aircraft_distance_km=0))
    assert both == ["TEST 36 (0)", "TEST 36 (7)", "0 km"]


def test_a_pad_is_judged_at_its_point_on_the_pure_vertical():
    pad = Pad(name="pad1", position_llh=(37.001, -122.0, 30.0), descent_deg=45, val_m=6.55)
    site = replace(SITE, approaches=(NORTHWARDS,), pads=(pad,))
    _, point = aircraft_points(site)
    assert (point.name, point.selector, point.val_m, round(point.distance_m)) == ("pad PAD1", 1, 6.5, 111)

    # With so large a ground sigma, all weights are alike, and the level follows from the vertical dilution alone.
    on_air = five_satellites(sigma_m=np.full((1, 32), 100.0))
    rows = np.column_stack([on_air.direction_enu[0, :, :5].T, np.ones(5)])
    vdop = math.sqrt(np.linalg.inv(rows.T @ rows)[2, 2])
    (h0_m,) = AircraftModel(replace(site, approaches=())).levels(on_air).terms_m[0, 0]
    assert h0_m == pytest.approx(5.810 * 100 * vdop, rel=2e-4)


def test_an_epoch_that_did_not_go_out_has_no_level():
    outcome = Rig().run()[-1]
    assert outcome.aircraft_record()[0]["available"]
    (point,) = outcome.unsent().aircraft_record()
    assert (point["vpl_m"], point["available"], point["term"], point["name"]) == (None, False, None, "1 km")
