"""How long each exclusion lasts."""

import numpy as np
import pytest

from jlim.exclusions import Scope
from jlim.exm.isolation import Isolation
from jlim.reasons import Finding, Reason
from support.channels import now_at


@pytest.mark.parametrize(
    ("scope", "reason", "length_s"),
    [
        (Scope(0, 3), Reason.INNOVATION, 200),
        (Scope(0, 3), Reason.B_VALUE, 200),
        (Scope(0, None), Reason.POSITION, 200),
        (Scope(None, 3), Reason.PRC_SIZE, 600),
        (Scope(0, 3), Reason.SIGMA, 3600),
        (Scope(0, 3), Reason.MEAN, 3600),
    ],
)
def test_an_exclusion_lasts_as_long_as_the_manual_says(scope, reason, length_s):
    isolation, states = Isolation((2, 32)), []
    isolation.advance(now_at(1000))
    isolation.exclude(scope, Finding(reason))
    for since_s in (0, length_s - 0.5, length_s, length_s + 99.5, length_s + 100):
        isolation.advance(now_at(1000 + since_s))
        states.append(
            (
                bool(isolation.in_force.channels[0, 3]),
                isolation.in_force.tightening[0, 3],
                bool(isolation.in_force.alarms),
            )
        )
    assert states == [(True, 0.75, True)] * 2 + [(False, 0.75, False)] * 2 + [(False, 1, False)]


def test_a_later_alarm_never_shortens_an_exclusion_or_its_tighter_thresholds():
    isolation = Isolation((2, 32))
    isolation.advance(now_at(0))
    isolation.exclude(Scope(0, 3), Finding(Reason.MEAN))
    isolation.advance(now_at(10))
    isolation.exclude(Scope(0, 3), Finding(Reason.INNOVATION))
    isolation.exclude(Scope(0, None), Finding(Reason.INNOVATION))
    isolation.advance(now_at(3599))
    assert (
        np.argwhere(isolation.in_force.channels).tolist()
        == np.argwhere(isolation.in_force.tightening < 1).tolist()
        == [[0, 3]]
    )
