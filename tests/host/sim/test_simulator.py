"""The simulated streams: their order, their repeatability and their physics."""

import tracemalloc
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from jlim.errors import InputError
from jlim.gnss import lnav
from jlim.gnss.constants import C_MPS
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.frames import azimuth_elevation, enu_rotation
from jlim.gnss.observation import CARRIER_M, CN0_DBHZ, DOPPLER_HZ, LOST_LOCK, PSEUDORANGE_M, Observation
from jlim.gnss.orbit import line_of_sight, satellite_state
from jlim.gnss.systems import GPS, L1, L1CA, L2P
from jlim.gnss.time import GpsTime
from jlim_host.sim import AIRCRAFT, SCENARIOS, Dropouts, FlightPlan, Obstruction, SimulatedReceiver, Simulation

CLEAN = replace(SCENARIOS["clean"], duration_s=700)
WEEK_END = GpsTime(2295, 604_500.0)
BANDS_DEG = ((5, 10), (10, 20), (20, 40), (40, 90))


class Stream:
    """A receiver's messages as arrays of [epoch, satellite], with the geometry worked out from its ephemerides."""

    def __init__(self, scenario, name="north"):
        simulation = Simulation(scenario)
        self.messages = list(simulation.messages(name))
        observations = [message for message in self.messages if isinstance(message, Observation)]
        self.times = [observation.time for observation in observations]
        self.values = np.array([observation.values for observation in observations])
        self.code_m, self.carrier_m = self.values[:, PSEUDORANGE_M, L1CA], self.values[:, CARRIER_M, L1CA]
        self.held = np.isfinite(self.code_m)
        self.ephemerides = {message.prn: message for message in self.messages if isinstance(message, Ephemeris)}

        path = [place for _, place in simulation.trajectory()] if name == AIRCRAFT else simulation.antennas_ecef_m[name]
        antenna_m = np.broadcast_to(path, (len(self.times), 3))
        self.az_deg, self.el_deg, self.modelled_m = np.full((3, *self.held.shape), np.nan)
        for prn, ephemeris in self.ephemerides.items():
            sent_s = np.array([time - ephemeris.toe for time in self.times]) - self.code_m[:, prn - 1] / C_MPS
            satellite_m, clock_s = satellite_state(ephemeris, sent_s - satellite_state(ephemeris, sent_s)[1])
            sight_m = line_of_sight(satellite_m, antenna_m)
            self.az_deg[:, prn - 1], self.el_deg[:, prn - 1] = azimuth_elevation(sight_m @ enu_rotation(antenna_m[0]).T)
            self.modelled_m[:, prn - 1] = np.linalg.norm(sight_m, axis=-1) - C_MPS * clock_s

    def smoothed_error_m(self):
        """100 s smoothing at 1 Hz, less the modelled range; NaN while the filter fills."""
        errors_m, count, offset_m = [], np.zeros(32), np.zeros(32)
        for held, gap_m in zip(self.held, self.code_m - self.carrier_m, strict=True):
            count = (count + 1) * held
            offset_m = np.nan_to_num(offset_m + (gap_m - offset_m) / np.clip(count, 1, 100))
            errors_m.append(np.where(count >= 100, offset_m, np.nan))
        return errors_m + self.carrier_m - self.modelled_m


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def without_clock(values_m, el_deg):
    values_m = np.where(el_deg >= 5, values_m, np.nan)
    return values_m - np.nanmean(values_m, axis=1, keepdims=True)


@pytest.fixture(scope="module")
def hours():
    scenario = replace(SCENARIOS["approach"], duration_s=7200)
    return {name: Stream(scenario, name) for name in ("north", "east", AIRCRAFT)}


def test_a_seed_decides_the_errors_but_not_the_sky():
    first, again, other = Stream(CLEAN), Stream(CLEAN), Stream(replace(CLEAN, seed=1))
    np.testing.assert_array_equal(first.values, again.values)
    np.testing.assert_array_equal(first.held, other.held)
    assert rms(np.diff(first.code_m - first.carrier_m - other.code_m + other.carrier_m, axis=0)) > 0.05


def test_values_depend_neither_on_the_duration_nor_on_the_other_receivers():
    demo = replace(SCENARIOS["demo"], duration_s=1000)
    short = Stream(replace(demo, duration_s=333, receivers=demo.receivers[::-1], aircraft=FlightPlan()))
    assert len(short.times) == 333
    np.testing.assert_array_equal(short.values, Stream(demo).values[:333])


def test_memory_does_not_grow_with_the_duration():
    def peak_bytes(duration_s):
        tracemalloc.start()
        for _ in Simulation(replace(CLEAN, duration_s=duration_s)).messages("north"):
            pass
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(9000) < 1.5 * peak_bytes(900)


@pytest.mark.parametrize(("rate_hz", "interval_s"), [(5, 0.2), (2, 0.5), (0.033, 30)])
def test_tags_run_evenly_across_the_end_of_a_week(rate_hz, interval_s):
    times = Stream(replace(CLEAN, start=WEEK_END, duration_s=330, rate_hz=rate_hz)).times
    assert (times[0], times[-1].week, len(times)) == (WEEK_END, 2296, round(330 / interval_s))
    np.testing.assert_allclose([after - before for before, after in pairwise(times)], interval_s, atol=1e-9)


@pytest.mark.parametrize("start", [WEEK_END, GpsTime(3071, 590_000.0)])
def test_ephemerides_precede_their_satellites_and_follow_on_from_each_other(start):
    scenario = replace(CLEAN, start=start, duration_s=86_400, rate_hz=1 / 30, satellites=32)
    current, steps_m = {}, []
    for message in Simulation(scenario).messages("north"):
        if isinstance(message, Observation):
            for column in np.flatnonzero(np.isfinite(message.values[PSEUDORANGE_M, L1CA])):
                assert 0 < current[column + 1].toe - message.time <= 7200
            continue
        old = current.get(message.prn)
        current[message.prn] = message
        if old and old != message:
            assert old.iode != message.iode
            assert lnav.from_counts(message.prn, lnav.counts_in(lnav.to_subframes(message)), message.toe) == message
            before = satellite_state(old, np.array(message.toe - old.toe - 7200))
            after = satellite_state(message, np.array(-7200.0))
            steps_m.append(np.hypot(np.linalg.norm(after[0] - before[0]), C_MPS * (after[1] - before[1])))
    assert len(current) == 32
    assert 0.5 < rms(steps_m) < 1.5 and max(steps_m) < 3


def test_b_values_are_like_real_ones_and_inside_designator_b(hours):
    north, east = hours["north"], hours["east"]
    el_deg = north.el_deg[100:]
    b_m = without_clock((north.smoothed_error_m() - east.smoothed_error_m())[100:], el_deg) / 2
    spreads_m = [rms(b_m[(low <= el_deg) & (el_deg < high)]) for low, high in BANDS_DEG]
    print(f"B-values: {np.round(spreads_m, 2)} m rms")
    assert spreads_m == sorted(spreads_m, reverse=True)
    assert 0.2 < spreads_m[0] < 0.45 and 0.02 < spreads_m[-1] < 0.06
    for spread_m, (_, high) in zip(spreads_m, BANDS_DEG, strict=True):
        assert spread_m < (0.16 + 1.07 * np.exp(-high / 15.5)) / np.sqrt(2)


def test_the_aircrafts_own_code_error_is_inside_the_airborne_model(hours):
    aircraft = hours[AIRCRAFT]
    divergence_m = 2 * (aircraft.carrier_m - aircraft.values[:, CARRIER_M, L2P]) / (GPS.gamma(L2P) - 1)
    error_m = aircraft.smoothed_error_m() + aircraft.modelled_m - aircraft.carrier_m - divergence_m
    seen = np.isfinite(error_m).any(axis=0)
    error_m, el_deg = error_m[:, seen] - np.nanmean(error_m[:, seen], axis=0), aircraft.el_deg[:, seen]
    for low, high in BANDS_DEG:
        sigma_m = np.hypot(0.11 + 0.13 * np.exp(-high / 4), 0.13 + 0.53 * np.exp(-high / 10))
        assert 0.03 < rms(error_m[(low <= el_deg) & (el_deg < high)]) < sigma_m


def test_the_ionosphere_delays_the_code_and_advances_the_carrier(hours):
    north = hours["north"]
    columns = np.flatnonzero(north.held.all(axis=0))
    group_delay_m = C_MPS * np.array([north.ephemerides[column + 1].tgd_s for column in columns])
    code_m, carrier_m = (north.values[:, field][..., columns] for field in (PSEUDORANGE_M, CARRIER_M))
    from_code_m = (code_m[:, L2P] - code_m[:, L1CA]) / (GPS.gamma(L2P) - 1) - group_delay_m
    from_carrier_m = (carrier_m[:, L1CA] - carrier_m[:, L2P]) / (GPS.gamma(L2P) - 1)
    assert (from_code_m.mean(axis=0) > 2).all() and (from_code_m.mean(axis=0) < 12).all()
    slope = np.polyfit((from_carrier_m - from_carrier_m.mean(axis=0)).ravel(), from_code_m.ravel(), 1)[0]
    assert slope == pytest.approx(1, abs=0.2)


def test_carriers_are_smooth_to_millimetres_and_agree_with_the_doppler(hours):
    for stream in hours.values():
        doppler_mps = -stream.values[:, DOPPLER_HZ, L1CA] * L1.wavelength_m
        assert rms(np.diff(stream.carrier_m, axis=0) - (doppler_mps[1:] + doppler_mps[:-1]) / 2) < 0.03
        residual_m = np.diff(stream.carrier_m - stream.modelled_m, 3, axis=0) / np.sqrt(20)
        assert 0.0005 < rms(residual_m) < 0.002 and np.nanmax(abs(residual_m)) < 0.012


def test_signal_power_rises_with_elevation(hours):
    cn0_dbhz, el_deg = hours["north"].values[:, CN0_DBHZ, L1CA], hours["north"].el_deg
    assert cn0_dbhz[abs(el_deg - 5) < 1].mean() == pytest.approx(38, abs=1)
    assert cn0_dbhz[el_deg > 70].mean() == pytest.approx(50, abs=1)


def test_a_stepping_clock_moves_every_code_and_carrier_by_a_millisecond():
    stream = Stream(replace(CLEAN, duration_s=2000, receivers=(SimulatedReceiver("north", clock_steps=True),)))
    for ranges_m in stream.code_m, stream.carrier_m:
        steps_ms = np.diff(ranges_m, axis=0) / C_MPS * 1000
        (row, *_) = np.flatnonzero(np.nanmax(abs(steps_ms), axis=1) > 0.5)
        np.testing.assert_allclose(abs(steps_ms[row][stream.held[row]]), 1, atol=0.01)
    assert not (stream.values[row + 1, LOST_LOCK] == 1).any()


def test_dropouts_favour_low_satellites_and_bring_a_new_ambiguity():
    stream = Stream(replace(CLEAN, duration_s=3600, dropouts=Dropouts(per_hour=30)))
    returned = stream.held & ~np.vstack([np.zeros(32, bool), stream.held[:-1]])
    np.testing.assert_array_equal(stream.values[:, LOST_LOCK, L1CA] == 1, returned)
    expected = 30 / 3600 * np.nansum(np.exp(-stream.el_deg / 15))
    assert abs(returned[1:].sum() - expected) < 3 * np.sqrt(expected)
    assert np.median(stream.el_deg[returned]) < np.nanmedian(stream.el_deg) - 10
    offsets_m = (stream.carrier_m - stream.code_m).T[returned.T]
    assert np.median(abs(np.diff(offsets_m))) > 10


def test_an_obstruction_hides_just_its_own_sector():
    walled = Stream(replace(CLEAN, receivers=(replace(CLEAN.receivers[0], obstructions=(Obstruction(270, 90, 40),)),)))
    sky = Stream(CLEAN)
    behind = ((sky.az_deg > 270) | (sky.az_deg < 90)) & (sky.el_deg < 40)
    assert behind.any()
    assert (walled.held != (sky.held & ~behind)).sum() <= 1  # the wall's edge, to rounding


def test_a_cold_start_finds_satellites_first_and_their_ephemerides_later():
    cold, warm = Stream(replace(CLEAN, cold_start=True)), Stream(CLEAN)
    assert cold.times[0] > CLEAN.start and cold.held[0].sum() < 3
    assert all(isinstance(message, Observation) for message in cold.messages[:30])
    np.testing.assert_array_equal(cold.held[-500:], warm.held[-500:])
    assert cold.ephemerides == warm.ephemerides


def test_l2_can_be_left_out():
    single = Stream(replace(CLEAN, l2=False))
    assert np.isnan(single.values[:, :, L2P]).all()
    np.testing.assert_array_equal(single.code_m, Stream(CLEAN).code_m)


@pytest.mark.parametrize("plan", [FlightPlan(), FlightPlan(heading_deg=213, glide_path_deg=3.5, speed_mps=60)])
def test_the_aircraft_flies_down_the_stated_glide_path_again_and_again(plan):
    flight = Simulation(replace(CLEAN, aircraft=plan)).flight
    threshold_m = np.array(flight.runway.threshold_ecef_m)
    for number in (0, 3):
        enu_m = (flight.ecef_m(np.linspace(*flight.final_s(number), 50)) - threshold_m) @ enu_rotation(threshold_m).T
        enu_m[:, 2] -= flight.runway.crossing_height_m
        assert np.linalg.norm(enu_m[0]) > 10_000 and np.linalg.norm(enu_m[-1]) < 1e-6
        az_deg, el_deg = azimuth_elevation(-enu_m[:-1])
        np.testing.assert_allclose([az_deg - plan.heading_deg, el_deg + plan.glide_path_deg], 0, atol=1e-6)

    path_m = flight.ecef_m(np.arange(0, 1200, 0.1))
    assert np.linalg.norm(np.diff(path_m, 2, axis=0), axis=1).max() / 0.1**2 < 5  # half a g
    assert ((path_m - threshold_m) @ enu_rotation(threshold_m)[2]).min() > 5


@pytest.mark.parametrize("names", [("a", "a"), ("a", "../b"), ("a", 'b"'), ("a", AIRCRAFT)])
def test_names_that_cannot_be_files_are_refused(names):
    with pytest.raises(InputError, match="cannot call a receiver"):
        replace(CLEAN, receivers=tuple(SimulatedReceiver(name) for name in names))


def test_a_steered_receiver_sends_what_a_planned_one_does_and_never_looks_ahead():
    simulation, asked_s = Simulation(replace(CLEAN, duration_s=320, aircraft=FlightPlan())), []

    def path(elapsed_s):
        asked_s.extend(elapsed_s)
        return simulation.flight.ecef_m(elapsed_s)

    for planned, steered in zip(simulation.messages(AIRCRAFT), simulation.steered_messages(path, 1), strict=True):
        if isinstance(planned, Ephemeris):
            assert steered == planned
        else:
            assert steered.time == planned.time
            assert max(asked_s) < planned.time - CLEAN.start + 0.02
            # The noise is drawn in another order.
            np.testing.assert_allclose(steered.values[PSEUDORANGE_M], planned.values[PSEUDORANGE_M], rtol=0, atol=10)
