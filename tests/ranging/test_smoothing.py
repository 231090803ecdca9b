"""Tracks and filters against the textbook Hatch filter, one channel at a time."""

import numpy as np
import pytest

from jlim.gnss.observation import CARRIER_M, LOST_LOCK, PSEUDORANGE_M, Observation, blank_values
from jlim.gnss.systems import L1CA, L2P
from jlim.ranging.smoothing import Smoother, smoothing_gain
from jlim.sync.epoch import Epoch
from support.channels import GAMMA, SHAPE, geometry, new_tracks, tracked
from support.rig import START


def terms_of(smoothed, *channel):
    raw = smoothed.raw
    return [each[channel] for each in (raw.prc_m, raw.short_prc_m, raw.rrc_mps, raw.short_rrc_mps)]


def hatch(rows, tau_s, mode):
    """Rows are (seconds, both codes, both carriers, restart). Yields the smoothed pseudorange."""
    last_s = last_m = None
    for at_s, (code1, code2), (carrier1, carrier2), restart in rows:
        code_m, carrier_m = {
            "l1": (code1, carrier1),
            "divergence_free": (code1, carrier1 + 2 * (carrier1 - carrier2) / (GAMMA - 1)),
            "ionosphere_free": ((GAMMA * code1 - code2) / (GAMMA - 1), (GAMMA * carrier1 - carrier2) / (GAMMA - 1)),
        }[mode]
        if restart:
            began_s, smoothed_m = at_s, code_m
        else:
            gain = (at_s - last_s) / min(at_s - began_s + at_s - last_s, tau_s)
            smoothed_m = gain * code_m + (1 - gain) * (smoothed_m + carrier_m - last_m)
        last_s, last_m = at_s, carrier_m
        yield smoothed_m


@pytest.mark.parametrize("mode", ["l1", "divergence_free", "ionosphere_free"])
def test_corrections_and_rates_follow_the_hatch_filter_through_gaps_and_slips(mode):
    rng = np.random.default_rng(0)
    tracks, smoother = new_tracks(), Smoother(SHAPE, mode)
    rows, found = [], []
    for at_s in np.arange(0, 300, 0.5).tolist():
        values = blank_values()
        values[PSEUDORANGE_M, [L1CA, L2P], 5] = code_m = 2e7 + 100 * at_s + rng.normal(size=2)
        values[CARRIER_M, [L1CA, L2P], 5] = carrier_m = 100 * at_s + rng.normal(0, 0.01, 2)
        values[LOST_LOCK, L1CA, 5], values[LOST_LOCK, L2P, 5] = at_s == 20, at_s == 40
        observation = Observation(START + at_s, values)
        missing = at_s % 7 == 3 or 50 < at_s < 65 or 70 < at_s < 85.5  # gaps of 1, 15 and 15.5 s
        channels = tracks.update(Epoch(START + at_s, [observation, None if missing else observation]))
        range_m = np.full((2, 32), 2e7 + 100 * at_s)
        smoothed = smoother.update(channels, np.zeros((2, 2, 32), bool), geometry(range_m))
        if not missing:
            rows.append((at_s, code_m, carrier_m, at_s in (0, 20, 85.5) or (at_s == 40 and mode != "l1")))
            found.append(terms_of(smoothed, 1, 5))
    times_s, found = np.array([row[0] for row in rows]), np.array(found)
    for column, tau_s in enumerate([100, 30]):
        expected_m = 2e7 + 100 * times_s - list(hatch(rows, tau_s, mode))
        assert found[:, column] == pytest.approx(expected_m, abs=1e-5)
        assert found[-300:, column + 2] == pytest.approx((np.diff(expected_m) / np.diff(times_s))[-300:], abs=1e-5)


@pytest.mark.parametrize(
    ("mode", "band", "enters"),
    [("l1", 0, False), ("l1", 1, True), ("divergence_free", 0, False), ("divergence_free", 1, True)]
    + [("ionosphere_free", band, False) for band in (0, 1)],
)
def test_an_outlier_on_a_code_that_is_used_stays_out_of_the_filter(mode, band, enters):
    def change(values, at_s):
        values[PSEUDORANGE_M, :2] += 10 * at_s

    smoother, outlier, found = Smoother(SHAPE, mode), np.zeros((2, 2, 32), bool), []
    outlier[band] = True
    for _, channels in tracked(range(2), change):
        found.append(smoother.update(channels, outlier, geometry()).raw.prc_m[1, 0])
    assert found[0] - found[1] == pytest.approx(5 * enters, abs=1e-6)


def test_the_step_of_a_new_ephemeris_is_in_the_correction_but_not_in_its_rate():
    smoother = Smoother(SHAPE, "l1")
    for at_s, channels in tracked(range(2)):
        found = smoother.update(channels, np.zeros((2, 2, 32), bool), geometry(2e7 + at_s, handover_steps_m=at_s))
    assert (terms_of(found, 1, 0), found.age_s[1, 0]) == ([1, 1, 0, 0], 1)


def test_data_slower_than_a_filters_time_constant_is_taken_as_it_is():
    assert smoothing_gain(np.array(600.0), np.array(60.0), 30.0) == 1


def test_an_outlier_on_one_channel_leaves_the_others_filters_as_they_were():
    def change(values, at_s):
        values[PSEUDORANGE_M, L1CA] += 10 * at_s

    smoother, outlier = Smoother(SHAPE, "l1"), np.zeros((2, 2, 32), bool)
    outlier[0, 1, 0] = True
    first_m, second_m = (
        smoother.update(each, outlier, geometry()).raw.prc_m[1, :2] for _, each in tracked([0, 1], change)
    )
    assert first_m - second_m == pytest.approx([0, 5], abs=1e-6)


def test_a_slip_on_the_second_band_keeps_nothing_of_a_filter_that_uses_it_even_at_an_outlier():
    def change(values, at_s):
        values[CARRIER_M, L2P] += 100 * at_s
        values[LOST_LOCK, L2P] = at_s

    smoother, outlier = Smoother(SHAPE, "divergence_free"), np.ones((2, 2, 32), bool)
    first_m, second_m = (
        smoother.update(each, outlier, geometry()).raw.prc_m[1, 0] for _, each in tracked([0, 1], change)
    )
    assert second_m == pytest.approx(first_m, abs=1e-6)
