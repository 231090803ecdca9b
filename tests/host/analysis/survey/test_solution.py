"""The solver on real captures, as they are and spoiled, and on the simulator."""

import math
import subprocess
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from jlim.gnss.observation import CARRIER_M, HALF_CYCLE, LOST_LOCK, PSEUDORANGE_M, Observation
from jlim.gnss.orbit import satellite_state
from jlim.gnss.systems import GPS, L1, L2, L2C, L2P
from jlim.service.files.site_file import load_site
from jlim.settings import Receiver, Site
from jlim.sync.align import align
from jlim_host.analysis.survey.network import survey
from jlim_host.analysis.survey.sampling import MAX_SAMPLES, collect
from jlim_host.data.sources import SiteCaptures
from jlim_host.sim import SCENARIOS, Simulation
from support.sites import ANTENNAS_M, real_site

CYCLE_M = np.array([signal.band.wavelength_m for signal in GPS.signals])[:, None]


@pytest.fixture(scope="module")
def stromlo(shared, tmp_path_factory):
    """The site, and five minutes of its epochs."""
    site = load_site(real_site(shared, tmp_path_factory.mktemp("stromlo"), "stromlo"))
    return site, list(islice(SiteCaptures(site).epochs(), 310))


def spoiled(stromlo, change):
    """`change(values, second)` alters STR2's measurements in place."""
    site, epochs = stromlo
    changed = []
    for second, epoch in enumerate(epochs):
        first, other = epoch.observations
        if other:
            change(values := other.values.copy(), second)
            epoch = replace(epoch, observations=[first, Observation(other.time, values)])
        changed.append(epoch)
    return survey(site, changed, "STR1")


def error_m(result, name="STR2"):
    assert not result.refusals
    return math.dist(result.baselines[name].position_m, ANTENNAS_M[name])


def highest(stromlo, count):
    carrier_m = stromlo[1][100].observations[1].values[CARRIER_M, 0]
    return np.argsort(carrier_m)[:count]


@pytest.mark.parametrize("flagged", [False, True])
@pytest.mark.parametrize("cycles", [1, -1, 0.5, 12345])
def test_slips(stromlo, cycles, flagged):
    def slip(values, second):
        for satellite, when in zip(highest(stromlo, 2), (90, 200), strict=True):
            values[CARRIER_M, 0, satellite] += cycles * L1.wavelength_m * (second >= when)
            values[LOST_LOCK, 0, satellite] = flagged and second == when

    assert error_m(spoiled(stromlo, slip)) < 0.02


def test_a_receiver_that_restarts(stromlo):
    jumps_m = np.random.default_rng(0).integers(-1000, 1000, (3, 32)) * CYCLE_M

    def restart(values, second):
        values[CARRIER_M] += jumps_m * (second >= 150)

    assert error_m(spoiled(stromlo, restart)) < 0.02


@pytest.mark.parametrize(("count", "flagged"), [(1, False), (4, True)])
def test_half_cycles(stromlo, count, flagged):
    def invert(values, second):
        if not flagged or second < 200:
            values[CARRIER_M, 0, highest(stromlo, count)] += L1.wavelength_m / 2
            values[HALF_CYCLE, 0, highest(stromlo, count)] = flagged

    assert error_m(spoiled(stromlo, invert)) < 0.02


def test_more_unflagged_half_cycles_than_can_be_singled_out_are_refused(stromlo):
    def invert(values, _):
        values[CARRIER_M, 0, highest(stromlo, 2)] += L1.wavelength_m / 2

    assert spoiled(stromlo, invert).refusals["STR2"].reason == "not_fixed"


def test_wild_code_on_one_satellite(stromlo):
    def wild(values, second):
        values[PSEUDORANGE_M, :, highest(stromlo, 1)] += 299_792.458 if second % 2 else 60

    assert error_m(spoiled(stromlo, wild)) < 0.02


def test_a_healthy_looking_ephemeris_of_another_satellite(stromlo):
    site, epochs = stromlo
    one, other = (int(column) + 1 for column in highest(stromlo, 2))
    found = [each for epoch in epochs for _, each in epoch.ephemerides]
    wrong = [each for each in found if each.prn != one] + [replace(e, prn=one) for e in found if e.prn == other]
    epochs = [replace(epoch, ephemerides=[(0, each) for each in wrong]) for epoch in epochs]
    assert error_m(survey(site, epochs, "STR1")) < 0.02


def test_l2c_at_one_end_and_l2p_at_the_other(stromlo):
    def relabel(values, _):
        values[:, L2C] = values[:, L2P]
        values[CARRIER_M, L2C] += L2.wavelength_m / 4
        values[:, L2P] = np.nan

    result = spoiled(stromlo, relabel)
    assert error_m(result) < 0.02
    assert result.baselines["STR2"].dual


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["offsets", "noise", "drift"])
def test_corrupted_phase_is_refused(stromlo, kind, seed):
    rng = np.random.default_rng(seed)
    each_m = rng.uniform(-0.5, 0.5, (3, 32)) * CYCLE_M

    def corrupt(values, second):
        added = {"offsets": each_m, "noise": rng.normal(0, 0.05, (3, 32)), "drift": each_m * second / 30}
        values[CARRIER_M] += added[kind]

    result = spoiled(stromlo, corrupt)
    assert "STR2" in result.refusals
    assert not result.baselines


def test_too_few_satellites_are_refused(stromlo):
    def hide(values, _):
        values[:, :, highest(stromlo, 32)[4:]] = np.nan

    assert spoiled(stromlo, hide).refusals["STR2"].reason == "too_little_data"


@pytest.mark.parametrize(
    ("name", "anchor", "others"),
    [("wettzell", "WTZR", ["WTZZ"]), ("geonet", "3040", ["0759"]), ("galway", "GLW1", ["base", "rover"])],
)
def test_slow_mixed_and_single_frequency_data(shared, tmp_path, name, anchor, others):
    site = load_site(real_site(shared, tmp_path, name))
    result = survey(site, SiteCaptures(site).epochs(), anchor)
    for other in others:
        assert error_m(result, other) < min(0.02, 2 * result.baselines[other].sigma_m)
        assert result.baselines[other].dual == (name != "galway")


def test_across_a_clock_step_in_the_code_alone(shared, tmp_path):
    site = load_site(real_site(shared, tmp_path, "upc"))
    step_s = 363_600 + 27 * 60 + 29

    def around_the_step():
        for epoch in SiteCaptures(site).epochs():
            if epoch.time.tow_s > step_s + 150:
                return
            yield epoch if epoch.time.tow_s >= step_s - 150 else replace(epoch, observations=[None, None])

    result = survey(site, around_the_step(), "UPC2")
    assert error_m(result, "UPC1") < 0.02


def test_rtklib_finds_the_same_long_baseline(shared, rtklib, tmp_path):
    site = load_site(real_site(shared, tmp_path, "geonet"))
    base, rover = (receiver.files[0] for receiver in site.receivers)
    command = ["rnx2rtkp", "-p", "3", "-e", "-r", *map(str, ANTENNAS_M["3040"]), rover, base, *site.navigation]
    last = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1].split()
    assert last[5] == "1"  # fixed
    ours = survey(site, SiteCaptures(site).epochs(), "3040").baselines["0759"]
    assert math.dist(ours.position_m, map(float, last[2:5])) < 0.015


def simulated(**changes):
    simulation = Simulation(replace(SCENARIOS["demo"], **changes))
    truth_m = simulation.antennas_ecef_m
    site = Site(receivers=tuple(Receiver(name=name, position_ecef_m=at) for name, at in truth_m.items()))
    return simulation, site


def surveyed(simulation, site):
    return survey(site, align([simulation.messages(name) for name in site.names]), site.names[0])


@pytest.mark.parametrize(("duration_s", "rate_hz"), [(300, 2.0), (6 * 3600, 1 / 30)])
def test_the_simulator_with_obstructions_dropouts_and_clock_steps(duration_s, rate_hz):
    simulation, site = simulated(duration_s=duration_s, rate_hz=rate_hz)
    result = surveyed(simulation, site)
    assert not result.refusals
    assert len(result.baselines) == 2
    for name, baseline in result.baselines.items():
        assert math.dist(baseline.position_m, simulation.antennas_ecef_m[name]) < min(baseline.sigma_m, 0.015)


@pytest.mark.parametrize("moved_at", [150, 290])
def test_an_antenna_that_is_moved_never_gets_its_old_position(stromlo, moved_at):
    toward = _directions(stromlo[1])

    def move(values, second):
        values[:2] -= toward @ [0.3, -0.2, 0.1] * (second >= moved_at)

    assert "STR2" in spoiled(stromlo, move).refusals


def _directions(epochs):
    toward = np.zeros((32, 3))
    for _, ephemeris in (each for epoch in epochs for each in epoch.ephemerides):
        sight_m = satellite_state(ephemeris, np.array(epochs[200].time - ephemeris.toe))[0] - ANTENNAS_M["STR2"]
        toward[ephemeris.prn - 1] = sight_m / np.linalg.norm(sight_m)
    return toward


def test_long_data_is_thinned_evenly_and_keeps_its_flags(stromlo):
    epoch = stromlo[1][100]
    flagged = epoch.observations[1].values.copy()
    flagged[LOST_LOCK] = 1

    def repeated():
        for second in range(6000):
            values = [epoch.observations[0].values, flagged if second == 1001 else epoch.observations[1].values]
            yield replace(epoch, observations=[Observation(epoch.time + second, each) for each in values])

    samples = collect(repeated(), 2, 0, math.inf)[0][1].samples
    seconds = [other.time - epoch.time for _, other in samples]
    assert MAX_SAMPLES / 2 <= len(samples) <= MAX_SAMPLES
    assert (seconds[0], seconds[-1], max(np.diff(seconds))) == (0, 5999, 8)
    assert 1001 not in seconds
    assert [other.breaks[0, 0] for _, other in samples] == [second > 1001 for second in seconds]
