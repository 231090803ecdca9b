import numpy as np
import pytest

from jlim.gnss.observation import CN0_DBHZ, JammingStatus
from jlim.monitors.interference import InterferenceMonitor
from jlim.reasons import Reason
from support.channels import SHAPE, tracked


def alarms(falls_db, interval_s=1, satellites=slice(None), tracked_count=32):
    """The second receiver's C/N0 is this much under its usual at each epoch. Returns its alarm's statistic, or None."""

    def change(values, at_s):
        values[CN0_DBHZ, :, satellites] -= falls_db[at_s // interval_s]
        values[:, :, tracked_count:] = np.nan

    monitor, times_s = InterferenceMonitor(SHAPE), range(0, len(falls_db) * interval_s, interval_s)
    found = [monitor.update(at_s, channels, ()) for at_s, channels in tracked(times_s, change)]
    assert not any(0 in each for each in found)
    return [round(each[1].value, 1) if each else None for each in found]


def test_a_fall_of_over_6_db_alarms_until_under_3_are_left():
    assert alarms([0, 6, 0, 0, 7, 4, 2.5, 5]) == [None, None, None, None, 7, 7, None, None]


def test_it_takes_most_of_three_satellites_or_more():
    assert [alarms([0, 9], satellites=slice(each))[1] for each in (3, 4)] == [None, 9]
    assert [alarms([0, 9], satellites=slice(2), tracked_count=each)[1] for each in (2, 3)] == [None, 9]


def test_signals_that_vanish_together_have_fallen():
    assert alarms([0, 0, np.nan, np.nan, 0]) == [None, None, 21, 21, None]


def test_a_slow_fade_is_no_alarm_and_a_lasting_fall_takes_an_hour_or_so_to_become_the_norm():
    assert set(alarms([0.3 * n for n in range(60)], 30)) == {None}
    assert alarms([0] + [9] * 150, 30).index(None, 1) * 30 == pytest.approx(3600 * np.log(9 * 0.9 / 3), abs=100)


def test_a_receivers_own_warning_lasts_30_s_or_until_it_is_withdrawn():
    monitor, states = InterferenceMonitor(SHAPE), {1: 1, 2: 2, 40: 3, 42: 1}
    found = {
        at_s: monitor.update(at_s, channels, [(1, JammingStatus(states[at_s], 0))] if at_s in states else [])
        for at_s, channels in tracked(range(45))
    }
    assert [at_s for at_s, each in found.items() if each] == [*range(2, 32), 40, 41]
    assert found[2][1].reason == Reason.INTERFERENCE
