"""How long each exclusion lasts."""

import numpy as np
import pytest

from jlim.exclusions import Scope
from jlim.exm.isolation import Isolation
from jlim.reasons import Finding, Reason


@pytest.mark.parametrize(
    ("scope", "reason", "hold_s"),
    [
        (Scope(0, 3), Reason.INNOVATION, 200),
        (Scope(0, 3), Reason.B_VALUE, 200),
        (Scope(0, None), Reason.POSITION, 200),
        (Scope(None, 3), Reason.PRC_SIZE, 600),
        (Scope(0, 3), Reason.SIGMA, 3600),
        (Scope(0, 3), Reason.MEAN, 3600),
    ],
)
def test_an_exclusion_lasts_as_long_as_the_manual_says(scope, reason, hold_s):
    isolation, states = Isolation(2), []
    isolation.advance(1000)
    isolation.exclude(scope, Finding(reason))
    for since_s in (0, hold_s - 0.5, hold_s, hold_s + 99.5, hold_s + 100):
        isolation.advance(1000 + since_s)
        states.append((bool(isolation.held[0, 3]), isolation.tightening[0, 3], bool(isolation.alarms)))
    assert states == [(True, 0.75, True)] * 2 + [(False, 0.75, False)] * 2 + [(False, 1, False)]


def test_a_later_alarm_never_shortens_an_exclusion_or_its_tighter_thresholds():
    isolation = Isolation(2)
    isolation.exclude(Scope(0, 3), Finding(Reason.MEAN))
    isolation.advance(10)
    isolation.exclude(Scope(0, 3), Finding(Reason.INNOVATION))
    isolation.exclude(Scope(0, None), Finding(Reason.INNOVATION))
    isolation.advance(3599)
    assert np.argwhere(isolation.held).tolist() == np.argwhere(isolation.tightening < 1).tolist() == [[0, 3]]
