import numpy as np
import pytest

from jlim.gnss.observation import LOST_LOCK, Observation, blank_values
from jlim.gnss.time import GpsTime
from jlim.sync.align import align


def stream(*tags_s, slip_at=None):
    for tag_s in tags_s:
        values = blank_values()
        values[LOST_LOCK, 0, 4] = tag_s == slip_at
        yield Observation(GpsTime(2000, 0.0) + tag_s, values)


def shape(*streams):
    return [(each.time.tow_s, [seen is not None for seen in each.observations]) for each in align(streams)]


def test_tags_either_side_of_the_second_match_and_keep_their_true_value():
    epochs = list(align([stream(9.999, 11.0), stream(10.005, 10.99)]))
    assert [epoch.time.tow_s for epoch in epochs] == [10.0, 11.0]
    assert [each.time.tow_s for each in epochs[0].observations] == [9.999, 10.005]


def test_an_early_tag_belongs_to_the_next_week():
    (epoch,) = align([stream(604_799.992), stream(604_800.0)])
    assert epoch.time == GpsTime(2001, 0.0)


def test_mixed_rates_give_every_epoch():
    assert shape(stream(0, 1, 2), stream(0, 2)) == [(0, [True, True]), (1, [True, False]), (2, [True, True])]


def test_five_hertz_gives_one_epoch_in_each_half_second():
    tags_s = np.arange(10) / 5
    assert [tow_s for tow_s, _ in shape(stream(*tags_s), stream(*tags_s))] == pytest.approx([0, 0.6, 1, 1.6])


def test_a_slip_in_a_dropped_epoch_reaches_the_next_one():
    epochs = align([stream(0, 0.2, 0.4, 0.6, 0.8, 1.0, slip_at=0.2), stream(0)])
    assert [epoch.observations[0].values[LOST_LOCK, 0, 4] for epoch in epochs] == [0, 1, 0]


def test_a_tag_that_repeats_or_goes_back_is_no_epoch():
    assert shape(stream(1, 1, 0, 2), stream(1, 2)) == [(1, [True, True]), (2, [True, True])]


def test_a_lone_receiver_between_the_epochs_of_the_others_makes_no_epoch_but_a_dead_one_is_seen_at_once():
    fast = stream(0, 1, 1.5, 2, 2.5, 3, 3.5, slip_at=1.5)
    epochs = list(align([stream(0, 1, 2), fast]))
    assert [epoch.time.tow_s for epoch in epochs] == [0, 1, 2, 3, 3.5]
    assert epochs[2].observations[1].values[LOST_LOCK, 0, 4] == 1


def test_one_tag_far_ahead_costs_one_epoch_and_a_real_gap_costs_none():
    assert [tow_s for tow_s, seen in shape(stream(0, 3601, 2, 3), stream(0, 1, 2, 3)) if all(seen)] == [0, 2, 3]
    assert [tow_s for tow_s, _ in shape(stream(0, 100, 200, 201, 900))] == [0, 100, 200, 201, 900]
