"""The measurement clock and the pace on their own, over longer than a test can run a station."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jlim.sync.freshness import MeasurementClock, Pace

HOURS_S = range(3 * 3600)


def lag_s(clock, offset_s):
    """Takes one epoch of a second, and gives how old the clock says that it came."""
    clock.follow_drift(offset_s, 1.0)
    clock.bound(offset_s)
    return offset_s - clock.offset_s


@pytest.mark.parametrize("drift", [-80e-6, 0.0, 80e-6])
def test_a_crystals_drift_is_neither_a_delay_nor_a_backlog(drift):
    chance, clock, pace = random.Random(0), MeasurementClock(), Pace()
    for second in HOURS_S:
        offset_s = drift * second + chance.uniform(0, 0.05)
        pace.hear(second + offset_s, offset_s)
        assert lag_s(clock, offset_s) < 0.07
        assert pace.real_time or second < 20


@pytest.mark.parametrize("delay_s", [0.26, 0.45, 3.0])
def test_a_delay_of_over_a_quarter_of_a_second_is_never_adopted(delay_s):
    clock = MeasurementClock()
    clock.bound(0.0)
    assert {lag_s(clock, delay_s) for _ in HOURS_S} == {delay_s}


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_no_course_of_delays_hides_more_than_a_crystal_could_drift(seed):
    chance, clock, delay_s, slope = random.Random(seed), MeasurementClock(), 0.0, 0.0
    clock.bound(0.0)
    for second in range(1, 3600):
        if chance.random() < 0.005:
            delay_s, slope = delay_s + chance.uniform(-0.3, 0.3), chance.choice([0, 2e-4, 9e-4])
        delay_s = max(delay_s + slope, 0.0)
        assert delay_s - lag_s(clock, delay_s) <= 100e-6 * second + 1e-9


def test_a_burst_that_passes_through_the_usual_offset_after_a_stall_proves_nothing():
    pace = Pace()
    for at_s in (0.0, 0.5, 1.0):
        pace.hear(at_s, 60.0)
    pace.miss()
    pace.hear(9.0, 60.0)
    assert not pace.real_time


def test_one_gain_after_a_long_steady_run_costs_three_seconds():
    pace, withheld = Pace(), []
    for second in range(200):
        pace.hear(second, 0.3 if second < 100 else 0.0)
        withheld += [second] * (not pace.real_time)
    assert withheld == [0, 1, 2, 100, 101, 102]
