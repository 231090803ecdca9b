"""The position monitor on ranges with no noise, so that each rule shows."""

from types import SimpleNamespace

import numpy as np
import pytest

from jlim.exclusions import Scope
from jlim.gnss.constants import C_MPS
from jlim.gnss.frames import direction_enu
from jlim.gnss.geometry import Sky
from jlim.monitors.position import PositionMonitor
from jlim.ranging.smoothing import Smoothed
from support.channels import GAMMA

EL_DEG = np.array([6.0, 9, 14, 22, 31, 44, 58, 80, 12, 3])
DIRECTIONS = direction_enu(np.arange(10) * 137.0, EL_DEG).T
OBLIQUITY = 1 / np.sqrt(1 - 0.9 * np.cos(np.radians(EL_DEG)) ** 2)
TROPOSPHERE_M = 2.3 / np.sqrt(0.002 + DIRECTIONS[2] ** 2)
GROUP_DELAY_M = np.linspace(-5, 3, 10)
ISSUES = [SimpleNamespace(ephemeris=SimpleNamespace(tgd_s=each / C_MPS)) for each in GROUP_DELAY_M]
STILL, UP = np.zeros(3), np.array([0, 0, 1.0])


def check(*shifts_m, monitor=None, l2=10, zenith_m=5.0, age_s=100.0, satellites=10, junk_m=0.0, errors_m=0.0):
    """One receiver for each shift. The last two satellites hold `junk_m`: one is unusable, the other too low."""
    monitor, count = monitor or PositionMonitor((len(shifts_m), 10), 5.0), len(shifts_m)
    correction_m = (
        np.array(shifts_m) @ DIRECTIONS - TROPOSPHERE_M - zenith_m * OBLIQUITY + 1e5 * np.arange(count)[:, None]
    )
    correction_m[0, -2:] += junk_m
    correction_m[0] += errors_m
    l2_less_l1_m = np.where(np.arange(10) < l2, (GAMMA - 1) * (zenith_m * OBLIQUITY + GROUP_DELAY_M), np.nan)
    channels = SimpleNamespace(
        present=np.ones((count, 1), bool),
        gamma=np.full((count, 10), GAMMA),
        pseudorange_m=np.array([-correction_m, l2_less_l1_m - correction_m]),
    )
    usable = np.tile(np.arange(10) < satellites, (count, 1))
    usable[0, -2] = False
    smoothed = Smoothed(np.full((count, 10), age_s), SimpleNamespace(prc_m=correction_m))
    sky = Sky(DIRECTIONS, EL_DEG, np.zeros((count, 10)))
    found = monitor.check(channels, smoothed, sky, np.full(10, 0.09), usable, ISSUES)
    return {scope.receiver: finding for scope, finding in found.items() if scope == Scope(scope.receiver, None)}


@pytest.mark.parametrize(("l2", "zenith_m"), [(10, 30.0), (6, 30.0), (0, 5.0)])
def test_a_shared_shift_is_measured_through_the_atmosphere_and_past_unusable_channels(l2, zenith_m):
    found = check(200 * UP, 200 * UP, l2=l2, zenith_m=zenith_m, junk_m=5000)
    assert [each.value for each in found.values()] == pytest.approx([200, 200], abs=1e-3)
    assert check(STILL, STILL, l2=l2, zenith_m=zenith_m, junk_m=5000) == {}


@pytest.mark.parametrize(
    ("shifts", "l2", "least_m", "most_m"), [((1, 1), 10, 15, 35), ((1, 1), 0, 35, 60), ((1, 0), 10, 2.5, 4)]
)
def test_the_threshold_in_a_finding_is_the_least_height_error_that_is_seen(shifts, l2, least_m, most_m):
    def found(size_m):
        return check(*(size_m * each * UP for each in shifts), l2=l2)

    threshold_m = found(10 if 0 in shifts else 200)[1].threshold
    assert least_m < threshold_m < most_m
    assert (found(0.99 * threshold_m), list(found(1.25 * threshold_m))) == ({}, [0, 1])


def test_only_receivers_that_agree_with_no_other_are_blamed():
    east_m = np.array([4.0, 0, 0])
    assert list(check(STILL, east_m, STILL, junk_m=5000)) == [1]
    assert sorted(check(STILL, east_m, -east_m)) == [0, 1, 2]


def test_it_takes_five_satellites_and_filling_filters_need_a_larger_shift():
    assert [bool(check(STILL, 15 * UP, satellites=each)) for each in (4, 5)] == [False, True]
    assert [bool(check(900 * UP, 900 * UP, satellites=each)) for each in (4, 5)] == [False, True]
    assert [bool(check(STILL, 6 * UP, age_s=each)) for each in (99, 100)] == [False, True]


def test_a_finding_stands_until_a_fix_rules_it_out():
    monitor = PositionMonitor((2, 10), 5.0)
    assert check(40 * UP, 40 * UP, monitor=monitor)
    assert check(STILL, STILL, monitor=monitor, l2=0, satellites=6)
    assert check(30 * UP, 30 * UP, monitor=monitor)
    assert not check(STILL, STILL, monitor=monitor)
    assert check(30 * UP, 30 * UP, monitor=(monitor := PositionMonitor((2, 10), 5.0)))
    assert sorted(check(15 * UP, 15 * UP, monitor=monitor)) == [0, 1]


def test_a_small_shift_is_seen_through_ordinary_noise_and_one_bad_range_is_no_shift():
    noises_m = np.random.default_rng(0).normal(0, 0.3 * 2**0.5, (40, 10))
    assert sum(bool(check(STILL, 6 * UP, errors_m=each)) for each in noises_m) == 40
    assert not any(check(STILL, STILL, errors_m=size_m * each) for each in np.eye(10) for size_m in (5, 12))


def test_a_confirmed_antenna_is_checked_again_only_once_it_has_locked_anew():
    monitor, moved = PositionMonitor((2, 10), 5.0), (200 * UP, 200 * UP)
    assert not check(STILL, STILL, monitor=monitor)
    assert not check(*moved, monitor=monitor)
    assert not check(STILL, STILL, monitor=monitor, age_s=5)
    assert list(check(*moved, monitor=monitor)) == [0, 1]


def test_a_receiver_that_is_confirmed_does_not_spare_the_next():
    monitor = PositionMonitor((2, 10), 5.0)
    assert not check(STILL, monitor=monitor)
    assert check(STILL, 200 * UP, monitor=monitor, satellites=10)[1].value == pytest.approx(200)
    assert list(check(200 * UP, 200 * UP, monitor=monitor)) == [1]


def test_it_is_due_every_30_s_and_for_each_new_channel():
    monitor, few, more = PositionMonitor((1, 2), 5.0), np.array([[True, False]]), np.array([[True, True]])
    steps = [(0, few), (29, few), (30, few), (31, more), (32, few)]
    assert [monitor.due(*each) for each in steps] == [True, False, True, True, False]
