import pytest

from jlim.clock import StationClock
from jlim.exclusions import Exclusion, moved
from support.rig import START


def test_time_counts_in_tenths_and_a_jump_counts_for_nothing_or_for_30_s():
    clock = StationClock()
    ticks = [clock.tick(START + at_s) for at_s in (0, 0.4, 1.0, 31.0, 100.0, 90.0, 90.5)]
    assert [each.elapsed_s for each in ticks] == [0, 0.4, 1, 31, 61, 61, 61.5]
    assert [each.jump_s for each in ticks] == pytest.approx([0, 0, 0, 0, 39, -10, 0])


def test_a_jump_moves_both_dates_of_an_exclusion():
    assert moved({3: Exclusion("why", START, START + 200)}, -50) == {3: ("why", START + -50, START + 150)}
