"""EXM-I's rules, one at a time: whether an alarm is the channel's, the satellite's or the receiver's."""

import numpy as np
import pytest

from jlim.exclusions import Scope
from jlim.exm.isolation import Isolation
from jlim.exm.matrix import Gate, Gates, Matrix
from jlim.reasons import Finding, Reason
from support.channels import now_at

STEP = Finding(Reason.CARRIER_STEP, 1.0, 0.1)


def sky(count=5, without=()):
    mask = np.tile(np.arange(32) < count, (3, 1))
    for where in without:
        mask[where] = False
    return mask


def blamed(*epochs, above_floor=None, followed=None, isolation=None):
    """Each epoch is a time and the channels that trip. What is restarted must be just what is excluded."""
    isolation, restarted = isolation or Isolation((3, 32)), np.zeros((3, 32), dtype=bool)
    above_floor, before = sky() if above_floor is None else above_floor, isolation.in_force.channels.copy()
    for now_s, channels in epochs:
        isolation.advance(now_at(now_s))
        restarted |= isolation.isolate(
            dict.fromkeys(channels, STEP), above_floor, sky() if followed is None else followed
        )
    assert ((restarted | before) == isolation.in_force.channels).all()
    assert isolation.in_force.satellites == [
        satellite for receiver, satellite in isolation.in_force.alarms if receiver is None
    ]
    assert {finding for finding in isolation.in_force.alarms.values() if finding.reason != Reason.B_VALUE} <= {STEP}
    return set(isolation.in_force.alarms)


def test_a_second_receivers_alarm_within_the_exclusion_condemns_the_satellite():
    assert blamed((0, [(0, 1)]), (199, [(2, 1)])) == blamed((0, [(0, 1), (2, 1)])) == {(None, 1)}
    assert blamed((0, [(0, 1)]), (199, [(2, 2)])) == {(0, 1), (2, 2)}


def test_one_alarm_condemns_a_satellite_that_no_other_receiver_was_following():
    assert blamed((0, [(0, 1)]), followed=sky(without=[(1, 1)])) == {(0, 1)}
    assert blamed((0, [(0, 1)]), followed=sky(without=[(1, 1), (2, 1)])) == {(None, 1)}


def test_a_weak_channel_counts_only_with_another_on_its_satellite():
    above_floor = sky(without=[(0, 1), (1, 1)])
    assert blamed((0, [(0, 1)]), above_floor=above_floor) == set()
    assert blamed((0, [(0, 1), (1, 1)]), above_floor=above_floor) == {(None, 1)}


@pytest.mark.parametrize(
    ("count", "tripping", "last_s", "condemned"),
    [(5, 3, 3, True), (5, 3, 3.5, False), (6, 3, 0, False), (3, 2, 0, False)],
)
def test_three_alarms_within_3_s_on_over_half_of_its_channels_condemn_the_receiver(count, tripping, last_s, condemned):
    channels = [(1, satellite) for satellite in range(tripping)]
    found = blamed((50, channels[:-1]), (50 + last_s, channels[-1:]), above_floor=sky(count))
    assert found == ({(1, None)} if condemned else set(channels))


def test_a_condemned_receiver_is_no_witness_against_a_satellite():
    assert blamed((0, [(1, 0)]), (10, [(1, 1), (1, 2), (1, 3)]), (20, [(0, 0), (0, 1)])) == {(1, None), (0, 0), (0, 1)}


def test_b_values_count_against_no_satellite_or_receiver():
    isolation = Isolation((3, 32))
    isolation.advance(now_at(0))
    for where in [(0, 1), (1, 2), (1, 3)]:
        isolation.exclude(Scope(*where), Finding(Reason.B_VALUE))
    assert blamed((0, [(1, 1)]), isolation=isolation) == {(0, 1), (1, 1), (1, 2), (1, 3)}


def test_the_reason_shown_is_the_first_unless_a_later_one_says_more():
    isolation, shown = Isolation((2, 32)), []
    for reason in ["B_VALUE", "MEAN", "INNOVATION", "DIVERGENCE", "SIGMA", "POSITION", "INNOVATION"]:
        isolation.exclude(Scope(0, None), Finding(Reason[reason]))
        shown.append(isolation.in_force.alarms[Scope(0, None)].reason.name)
    assert shown == ["B_VALUE"] * 2 + ["INNOVATION"] * 3 + ["POSITION"] * 2


def test_the_matrix_gives_each_channel_one_reason_and_the_same_in_both_forms():
    isolation, values = Isolation((3, 32)), np.arange(96.0).reshape(3, 32)
    for where, reason in [((0, None), Reason.POSITION), ((None, 1), Reason.PRC_SIZE), ((1, 2), Reason.MEAN)]:
        isolation.exclude(Scope(*where), Finding(reason))
    gates = [
        Gate(Reason.NO_DATA, np.array([[False], [False], [True]])),
        Gate(Reason.BELOW_MASK, np.arange(32) == 4, values[0], 5.0),
        Gate(Reason.LOW_CN0, ~sky(4) & sky(6), values, values + 1),
    ]
    matrix = Matrix(Gates((3, 32), gates, {3: Finding(Reason.UNHEALTHY)}), isolation.in_force)
    assert [Reason(each).label for each in matrix.reasons()[1, :7]] == [
        *("passed", "prc_size", "mean", "unhealthy", "below_mask", "low_cn0", "passed")
    ]
    assert [[matrix.finding(j, i).reason for i in range(32)] for j in range(3)] == matrix.reasons().tolist()
    assert (matrix.passed == (matrix.reasons() == Reason.PASSED)).all()
    assert [matrix.finding(1, each)[1:] for each in (4, 5)] == [(4, 5), (37, 38)]
