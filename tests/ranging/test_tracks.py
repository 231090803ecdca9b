"""What ends a track, and with it every filter and monitor on the channel."""

import numpy as np
import pytest

from jlim.gnss.arrays import median_over_satellites
from jlim.gnss.constants import C_MPS
from jlim.gnss.observation import CARRIER_M, HALF_CYCLE, LOST_LOCK, PSEUDORANGE_M, Observation
from jlim.gnss.signal_plan import FIRST_BAND, SECOND_BAND
from jlim.gnss.systems import L1CA, L2C, L2P
from jlim.sync.epoch import Epoch
from support.channels import SATELLITES, new_tracks, quiet_values, tracked
from support.rig import START


def ages_s(times_s, change=None, band=FIRST_BAND, **settings):
    return [channels.age_s[band, 1, 2] for _, channels in tracked(times_s, change, **settings)]


@pytest.mark.parametrize(
    ("field", "value", "expected"),
    [(PSEUDORANGE_M, np.nan, [0, 0]), (CARRIER_M, np.nan, [0, 0]), (HALF_CYCLE, 1, [0, 0]), (LOST_LOCK, 1, [0, 1])],
)
def test_each_kind_of_break_starts_the_track_anew(field, value, expected):
    def change(values, at_s):
        if at_s == 2:
            values[field, L1CA, 2] = value

    assert ages_s(range(4), change) == [0, 1, *expected]
    assert ages_s(range(4), change, band=SECOND_BAND) == [0, 1, 2, 3]
    assert ages_s(range(4), change, watch_lock=False) == [0, 1, *([2, 3] if field == LOST_LOCK else expected)]
    broken = list(tracked(range(3), change))[-1][1]
    assert (broken.tracked[FIRST_BAND, 1, 2], broken.slipped[FIRST_BAND, 1, 2]) == (
        field == LOST_LOCK,
        field == LOST_LOCK,
    )


@pytest.mark.parametrize(
    ("interval_s", "bridged_s", "too_long_s"), [(1, 15, 15.5), (10, 25, 25.5), (30, 74.5, 75), (1, 0.1, 0), (1, 1, -1)]
)
def test_a_gap_is_bridged_up_to_15_s_or_two_and_a_half_intervals_and_time_must_advance(
    interval_s, bridged_s, too_long_s
):
    steady_s = [interval_s * n for n in range(5)]
    assert ages_s([*steady_s, steady_s[-1] + bridged_s])[-1] == pytest.approx(steady_s[-1] + bridged_s)
    assert ages_s([*steady_s, steady_s[-1] + too_long_s])[-1] == 0


def test_the_usual_interval_ignores_lost_epochs_and_follows_a_new_rate():
    times_s = [0, 0.4, 1.0, 1.4, 3.0, 3.4, *range(5, 40, 2)]
    usual_s = [channels.usual_interval_s[1] for _, channels in tracked(times_s)]
    assert (usual_s[1:7], usual_s[-1]) == ([0.5] * 6, 2)


def test_an_absent_receiver_keeps_its_tracks_and_each_tag_keeps_its_offset():
    found = [channels for _, channels in tracked(range(4), absent_s=[2])]
    assert [each.present.ravel().tolist() for each in found[2:]] == [[True, False], [True, True]]
    assert (found[2].tracked[:, 1].any(), found[3].age_s[:, 1, 2].tolist()) == (False, [3, 3])
    late = Observation(START + 0.004, quiet_values())
    channels = new_tracks().update(Epoch(START, [None, late]))
    assert channels.tag_offset_s[1, 0] == pytest.approx(0.004)


def test_a_change_of_l2_signal_ends_the_l2_track_unless_the_site_names_one():
    def change(values, at_s):
        if at_s >= 2:
            values[:, L2C] = values[:, L2P] + 0.25

    assert ages_s(range(4), change, SECOND_BAND) == [0, 1, 0, 1]
    assert ages_s(range(4), change, SECOND_BAND, second_signal=L2P) == [0, 1, 2, 3]
    assert ages_s(range(4), change, SECOND_BAND, second_signal=L2C) == [0, 0, 0, 1]
    assert ages_s(range(4), change) == [0, 1, 2, 3]


@pytest.mark.parametrize("milliseconds", [1, -3])
def test_a_clock_step_is_taken_out_only_if_most_codes_share_it(milliseconds):
    def moved_m(count):
        def change(values, at_s):
            values[PSEUDORANGE_M, :, :count] += milliseconds * C_MPS / 1000 * (int(at_s >= 2) + (at_s >= 4))

        found = [channels.code_less_carrier_m[FIRST_BAND, 1, 0] for _, channels in tracked(range(6), change)]
        return found[-1] - found[0]

    assert (moved_m(SATELLITES), moved_m(1)) == pytest.approx((0, 2 * milliseconds * C_MPS / 1000), abs=1e-6)


def test_a_restart_ends_only_its_own_tracks_and_followed_needs_5_s_and_a_receiver_on_time():
    tracks, restarted = new_tracks(), np.zeros((2, 32), dtype=bool)
    restarted[1, 2], followed = True, []
    assert not tracks.update(Epoch(START, [None] * 2)).followed().any()
    for at_s in range(9):
        channels = tracks.update(Epoch(START + at_s, [Observation(START + at_s, quiet_values())] * 2))
        followed.append(channels.followed()[:, 2].tolist())
        if at_s == 1:
            tracks.restart(restarted)
    assert followed == [[False, False]] * 5 + [[True, False]] * 2 + [[True, True]] * 2
    assert [tracks.update(Epoch(START + at_s, [None] * 2)).followed().any() for at_s in (8.85, 8.95)] == [True, False]


def test_a_restart_acts_at_once_so_the_channel_vouches_for_nothing_while_its_receiver_is_between_epochs():
    tracks, restarted = new_tracks(), np.zeros((2, 32), dtype=bool)
    restarted[1, 2] = True
    for at_s in range(9):
        before = tracks.update(Epoch(START + at_s, [Observation(START + at_s, quiet_values())] * 2))
    tracks.restart(restarted)
    assert tracks.update(Epoch(START + 8.5, [None] * 2)).followed()[:, 2].tolist() == [True, False]
    assert before.followed()[:, 2].all()


def test_the_median_is_numpys():
    values = np.random.default_rng(0).normal(size=(3, 20, 6))
    values[values > 0.5], values[0, 0] = np.nan, np.nan
    with pytest.warns(RuntimeWarning):
        np.testing.assert_allclose(median_over_satellites(values), np.nanmedian(values, axis=-1, keepdims=True))


def test_a_receiver_that_reports_goes_on_while_another_is_absent_and_that_one_keeps_its_l2_signal():
    def change(values, at_s):
        values[:, L2C] = values[:, L2P]

    *_, last = (channels for _, channels in tracked(range(4), change, absent_s=[1, 2]))
    assert (last.age_s[:, :, 2].tolist(), last.second_signal[:, 2].tolist()) == ([[3, 3], [3, 3]], [L2P, L2C])
    assert (last.pseudorange_m[FIRST_BAND, 0, 2], last.cn0_dbhz[FIRST_BAND, 0, 2], last.smoothed) == (
        2e7,
        45,
        (False, False),
    )


def test_a_break_at_one_receiver_counts_while_the_other_is_absent():
    tracks = new_tracks()
    for at_s in range(4):
        values = quiet_values()
        values[CARRIER_M, L1CA, 2] = np.nan if at_s == 2 else 1e3
        other = None if at_s == 2 else Observation(START + at_s, quiet_values())
        channels = tracks.update(Epoch(START + at_s, [Observation(START + at_s, values), other]))
    assert channels.age_s[FIRST_BAND, :, 2].tolist() == [0, 3]
