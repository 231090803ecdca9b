"""Calibrates on one set of data, and runs the station on another."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from jlim.exm.error_model import ErrorModel
from jlim.gnss.observation import CARRIER_M, CN0_DBHZ, PSEUDORANGE_M, Observation
from jlim.gnss.signal_plan import FIRST_BAND, GPS_ONLY
from jlim.gnss.systems import L1CA
from jlim.monitors.thresholds import CALIBRATED_NAMES
from jlim.service.files.calibration_file import calibration_text, parse_calibration
from jlim.service.files.site_file import load_site
from jlim.settings import Receiver, Site, Smoothing
from jlim.station import Station
from jlim.sync.align import align
from jlim_host.analysis.calibration.ground import receiver_sigma_m
from jlim_host.analysis.calibration.measuring import CalibrationRefusal, calibrate
from jlim_host.analysis.calibration.report import evidence
from jlim_host.data.sources import SiteCaptures
from jlim_host.sim import SCENARIOS, Simulation, open_sky_receivers
from support.sites import real_site

START = SCENARIOS["clean"].start


def simulated(change=None, **options):
    """A site and its epochs. `change(values, elapsed_s)` edits the first receiver's observations."""
    simulation = Simulation(replace(SCENARIOS["clean"], **{"rate_hz": 0.2, "duration_s": 3600, **options}))
    antennas = simulation.antennas_ecef_m

    def changed(messages):
        for message in messages:
            if change and isinstance(message, Observation):
                message = replace(message, values=message.values.copy())
                change(message.values, message.time - START)
            yield message

    first, *others = map(simulation.messages, antennas)
    receivers = tuple(Receiver(name=name, position_ecef_m=at) for name, at in antennas.items())
    site = Site(receivers=receivers, systems=simulation.scenario.plan.systems)
    return site, align([changed(first), *others], [])


def replay(result, epochs):
    calibration = parse_calibration(calibration_text(result.calibration), "file")
    return list(map(Station(replace(result.site, calibration=calibration)).step, epochs))


def alarms(outcomes):
    """On L1, and on L2 above the mask: the station watches L2 below it too, where nothing is calibrated or used."""
    found = {key for outcome in outcomes for key in outcome.working.alarms}
    for seen in (outcome.working.evidence for outcome in outcomes):
        found |= {scope for scope in seen.report.second_band_alarms if seen.sky.el_deg[scope.satellite] >= 5}
    return found


def share_broadcast(outcomes, after_s):
    return np.mean([each.broadcasting for each in outcomes if each.time - outcomes[0].time >= after_s])


def sigma_m(result, el_deg):
    return receiver_sigma_m(ErrorModel(result.calibration.ground), np.array([el_deg]))[0]


@cache
def clean():
    return calibrate(*simulated())


@cache
def high_satellite():
    """The column of the one whose lowest elevation in the hour is highest."""
    site, epochs = simulated(rate_hz=0.033)
    el_deg = [outcome.working.evidence.sky.el_deg for outcome in map(Station(site).step, epochs)]
    return int(np.nanargmax(np.min(el_deg, axis=0)))


def test_a_clean_site_gets_every_threshold_and_no_warning():
    result = clean()
    assert all(tuple(each.thresholds) == CALIBRATED_NAMES for each in result.calibration.receivers.values())
    assert result.remarks.warnings == []
    assert result.calibration.ground.a2_m == 0.08
    assert evidence(result)["designator"]["best_met"] in ("A", "B")
    for el_deg in (5, 15, 30, 60, 90):
        assert sigma_m(result, el_deg) > 0.025 + 0.75 * np.exp(-el_deg / 12)  # the simulator's multipath
    assert sigma_m(result, 60) < receiver_sigma_m(ErrorModel(), np.array([60.0]))[0]


def test_another_seed_under_another_sky_gives_no_false_alarm():
    outcomes = replay(clean(), simulated(seed=11, start=START + 7 * 3600)[1])
    assert alarms(outcomes) == set()
    for seen in (outcome.working.evidence for outcome in outcomes):
        assert not (seen.report.weak[FIRST_BAND] & (seen.sky.el_deg > 5)).any()
    assert share_broadcast(outcomes, 100) == 1


def test_a_pseudorange_step_that_the_defaults_miss_is_caught():
    column = high_satellite()

    def step(values, elapsed_s):
        values[PSEUDORANGE_M, L1CA, column] += 2.2 * (elapsed_s >= 400)

    def withdrawn_s(outcomes):
        return next(each.time - START for each in outcomes if each.working.alarms)

    site, epochs = simulated(step, seed=12, duration_s=600)
    epochs = list(epochs)
    outcomes = replay(clean(), epochs)
    assert 400 <= withdrawn_s(outcomes) <= 405
    assert {(scope, reason.label) for scope, reason in alarms(outcomes)} == {((0, column), "innovation")}
    assert not any(each.working.alarms for each in map(Station(site).step, epochs) if each.time - START <= 405)


def test_a_static_bias_on_one_antenna_of_three_is_bounded_and_reported():
    def bias(values, _):
        values[PSEUDORANGE_M, L1CA, high_satellite()] += 2.0

    result = calibrate(*simulated(bias, rate_hz=0.1))
    assert sigma_m(result, 60) > 0.5 > 2 * sigma_m(clean(), 60)
    assert {each.partition(" disagree")[0] for each in result.remarks.warnings} == {"north and east", "north and west"}
    assert evidence(result)["designator"]["overstated"]


@pytest.mark.parametrize("rate_hz", [0.2, 0.033])
def test_a_slip_in_the_capture_is_named(rate_hz):
    def slip(values, elapsed_s):
        values[CARRIER_M, L1CA, high_satellite()] += 1.9 * (elapsed_s >= 900)

    warnings = calibrate(*simulated(slip, rate_hz=rate_hz, duration_s=2400)).remarks.warnings
    place = f"{GPS_ONLY.names[high_satellite()]} at 2024-01-01 00:15"
    assert any("north: the carrier_step threshold" in each and place in each for each in warnings)
    assert not any(each.startswith(("east:", "west:")) for each in warnings)


def test_a_weak_antenna_lowers_its_floor_with_a_warning():
    def attenuate(values, _):
        values[CN0_DBHZ] -= 20

    result = calibrate(*simulated(attenuate, rate_hz=0.033))
    assert any(each.startswith("north: the signal_power floor") for each in result.remarks.warnings)
    north, east = (result.calibration.receivers[name].thresholds["signal_power"][-1] for name in ("north", "east"))
    assert north < 30 < 35 < east


def test_elevations_without_data_never_beat_the_default():
    site, epochs = simulated(rate_hz=0.033, duration_s=7200)
    result = calibrate(replace(site, exm=replace(site.exm, mask_deg=30)), epochs)
    el_deg = np.array([5.0, 15.0, 25.0])
    assert all(sigma_m(result, el) >= m for el, m in zip(el_deg, receiver_sigma_m(ErrorModel(), el_deg), strict=True))
    assert result.calibration.receivers["north"].thresholds["innovation"][0] >= 12.5


def test_close_antennas_never_beat_the_default():
    north, east = open_sky_receivers(2)
    result = calibrate(*simulated(rate_hz=0.1, receivers=(north, replace(east, offset_enu_m=(2.0, 60.0, 0.4)))))
    assert sigma_m(result, 60) >= receiver_sigma_m(ErrorModel(), np.array([60.0]))[0]
    assert any("2.0 m apart" in each for each in result.remarks.notes)


def test_ionosphere_free_smoothing_is_measured_as_such():
    site, epochs = simulated()
    result = calibrate(replace(site, smoothing=Smoothing(mode="ionosphere_free")), epochs)
    assert result.calibration.mode == "ionosphere_free"
    assert 2 < sigma_m(result, 30) / sigma_m(clean(), 30) < 4.5
    assert result.calibration.ground.a2_m == pytest.approx(0.238, abs=0.001)


def test_recording_as_much_more_as_asked_is_enough():
    with pytest.raises(CalibrationRefusal, match="too little data") as caught:
        calibrate(*simulated(duration_s=300))
    assert 600 < caught.value.more_s < 1800
    assert calibrate(*simulated(duration_s=300 + caught.value.more_s)).ground.independent.sum() >= 50


def test_a_whole_day_may_tighten_further_and_raises_no_alarm_on_another():
    result = calibrate(*simulated(rate_hz=0.033, duration_s=86_400, receivers=open_sky_receivers(2)))
    assert not any("less than a day" in each for each in result.remarks.notes)
    assert result.calibration.receivers["north"].thresholds["ionosphere"][-1] < 0.005
    other = simulated(rate_hz=0.033, duration_s=3 * 3600, receivers=open_sky_receivers(2), seed=5)[1]
    assert alarms(replay(result, other)) == set()


def real(shared, folder, name):
    site = load_site(real_site(shared, folder, name))
    return site, list(SiteCaptures(site).epochs())


def test_upc_raises_no_alarm_on_the_half_hour_that_it_was_not_calibrated_on(shared, tmp_path):
    site, epochs = real(shared, tmp_path, "upc")
    result = calibrate(site, epochs[:1800])
    outcomes = replay(result, epochs)[1800:]  # from the start, for the ephemerides and full filters
    assert alarms(outcomes) == set()
    assert share_broadcast(outcomes, 0) == 1
    corrections = [outcome.working.verdict.decision.corrections for outcome in outcomes]
    sigmas = np.concatenate([np.abs(each.b_m / each.b_limit_m).ravel() * 5.6 for each in corrections])
    print(f"largest held-out B-value: {sigmas.max():.2f} sigma")
    assert 1 < sigmas.max() < 3.3  # what a Gaussian reaches once in a thousand


def test_wettzell_gets_its_slow_monitors_back(shared, tmp_path):
    site, epochs = real(shared, tmp_path, "wettzell")
    result = calibrate(site, epochs)
    outcomes = replay(result, epochs)
    assert not any("too slow" in notice for notice in outcomes[-1].notices)
    assert alarms(outcomes) == set()
    assert share_broadcast(outcomes, 300) >= 0.99  # the carrier fit needs ten intervals

    column = int(np.nanargmax(outcomes[60].working.evidence.sky.el_deg))
    for epoch in epochs[60:]:
        epoch.observations[0].values[CARRIER_M, L1CA, column] += 0.57
    assert [each.reason.label for each in replay(result, epochs)[60].working.alarms.values()] == ["carrier_step"]


def test_galway_is_called_a_bad_site(shared, tmp_path):
    result = calibrate(*real(shared, tmp_path, "galway"))
    assert evidence(result)["designator"] == {"broadcast": "B", "overstated": True, "best_met": None}
    named = {each.partition(":")[0] for each in result.remarks.warnings if "innovation threshold" in each}
    assert named == {"base", "rover"}
    assert any("base: its data rate is uneven" in each for each in result.remarks.warnings)
