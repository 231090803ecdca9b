from dataclasses import replace

import numpy as np
import pytest

from jlim.gnss import geometry
from jlim.gnss.constants import C_MPS
from jlim.gnss.frames import azimuth_elevation, enu_rotation
from jlim.gnss.geometry import GeometryCache
from jlim.gnss.orbit import line_of_sight, satellite_state
from jlim_host.data.capture import read_navigation
from support.rtklib_orbits import RtklibOrbits
from support.sites import ANTENNAS_M

ANTENNAS = np.array([ANTENNAS_M["3040"], ANTENNAS_M["0759"]])


@pytest.fixture(scope="module")
def ephemerides(shared):
    """A Saturday's, so that the last of them span the end of the week."""
    return read_navigation(shared / "data/sites/geonet/30400920.05n")


def direct(ephemeris, since_toe_s):
    """Range less clock, and the line of sight, for transmit times on the satellite's own clock."""
    position_m, clock_s = satellite_state(ephemeris, since_toe_s - satellite_state(ephemeris, since_toe_s)[1])
    sight_m = line_of_sight(position_m, ANTENNAS)
    return np.linalg.norm(sight_m, axis=-1) - C_MPS * clock_s, sight_m


@pytest.mark.parametrize("file", ["sites/upc/brdc0770.11n", "sites/geonet/30400920.05n"])
def test_positions_and_clocks_match_rtklib_to_a_centimetre(shared, file):
    oracle, ours = RtklibOrbits(shared / "data" / file), read_navigation(shared / "data" / file)
    assert len(ours) > 100
    for ephemeris in ours:
        record = oracle.records[ephemeris.prn, ephemeris.iode, ephemeris.toe.tow_s]
        for since_s in (-7200.0, 0.0, 5000.25):
            time = ephemeris.toe + since_s
            expected_m, expected_s = oracle.state(record, time.week, time.tow_s)
            position_m, clock_s = satellite_state(ephemeris, np.array(since_s))
            assert np.linalg.norm(position_m - expected_m) < 0.01
            assert abs(clock_s - expected_s) * C_MPS < 0.01


def test_cached_ranges_stay_within_a_millimetre(ephemerides):
    rng, cache = np.random.default_rng(1), GeometryCache(ANTENNAS, 5.0)
    for ephemeris in ephemerides:
        column = ephemeris.prn - 1
        cache.replace(column, ephemeris)
        for since_s in (-7380.0, 0.0, 7380.0, *rng.uniform(-7380, 7380, 4)):
            sent_s = rng.uniform(-0.5, 0.4, (2, 32))
            sky = cache.sky(ephemeris.toe + since_s, sent_s)
            expected_m, sight_m = direct(ephemeris, since_s + sent_s[:, column])
            assert np.abs(sky.computed_range_m[:, column] - expected_m).max() < 0.001
            _, el_deg = azimuth_elevation(enu_rotation(ANTENNAS.mean(axis=0)) @ sight_m.mean(axis=0))
            assert sky.el_deg[column] == pytest.approx(el_deg, abs=0.01)


def test_an_epoch_evaluates_no_orbit_and_a_new_ephemeris_replaces_the_old(ephemerides, monkeypatch):
    cache, old, now = GeometryCache(ANTENNAS, 5.0), ephemerides[0], np.zeros((2, 32))
    cache.replace(0, old)
    before_m = cache.sky(old.toe, now).computed_range_m[0, 0]
    cache.replace(0, replace(old, af0_s=old.af0_s + 1 / C_MPS))
    monkeypatch.delattr(geometry, "satellite_state")
    assert cache.sky(old.toe, now).computed_range_m[0, 0] == pytest.approx(before_m - 1, abs=1e-3)
    assert np.isfinite(cache.sky(old.toe + 7000.0, now).computed_range_m[0, 0])
    assert np.isnan(cache.sky(old.toe + 20_000.0, now).computed_range_m[0, 0])
    cache.replace(0, None)
    assert np.isnan(cache.sky(old.toe, now).computed_range_m[0, 0])


def test_predicted_crossings_of_the_mask_come_true(ephemerides):
    cache, now, checked = GeometryCache(ANTENNAS, 5.0), np.zeros((2, 32)), 0
    for ephemeris in ephemerides:
        cache.replace(0, ephemeris)
        until_s, rising = cache.next_crossings([0], ephemeris.toe).get(0, (np.inf, False))
        if until_s < 7000:
            before, after = (cache.sky(ephemeris.toe + (until_s + side), now).el_deg[0] for side in (-10, 10))
            assert (before < 5 < after) if rising else (before > 5 > after)
            checked += 1
    assert checked > 20
