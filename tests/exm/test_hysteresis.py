from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from jlim.exm.candidates import ProtectionLevels
from jlim.exm.error_model import ErrorModel
from jlim.exm.hysteresis import Hysteresis, steadiest
from jlim.exm.methods import METHODS, select
from jlim.gnss.frames import direction_enu
from jlim.gnss.observation import HALF_CYCLE
from jlim.gnss.systems import L1CA
from jlim.station import Station
from support.rig import Rig, corrected


def flickering(method, seed, steps=400):
    """Low channels that come and go from one epoch to the next, as in the paper's Figure 5."""
    rng, hysteresis = np.random.default_rng(seed), Hysteresis()
    el_deg = np.array([7.0, 9, 12, 25, 33, 41, 58, 77])
    levels = ProtectionLevels(direction_enu(rng.uniform(0, 360, 8), el_deg).T, ErrorModel().variances(el_deg))
    for now_s in range(steps):
        passed = rng.random((3, 8)) > np.where(el_deg < 15, 0.2, 0.002)
        best = select(levels, passed, 10.0, 4).choices[method]
        chosen = steadiest(hysteresis.incumbent(None, now_s), best, levels, passed, 10.0)
        hysteresis.settle(None, chosen, best, now_s)
        yield passed, best, chosen


@pytest.mark.parametrize("method", METHODS)
def test_it_never_holds_a_failed_channel_or_gives_up_availability_or_robustness(method):
    steps = [step for seed in range(3) for step in flickering(method, seed)]
    assert sum(chosen is not best for _, best, chosen in steps) > 50
    for passed, best, chosen in steps:
        assert (chosen is None) == (best is None)
        if best:
            assert not (chosen.channels(3) & ~passed).any()
            assert (chosen.vpl_m < 10) >= (best.vpl_m < 10)
            assert (chosen.vpl_1sv_m < 10) >= (best.vpl_1sv_m < 10)
            assert chosen.vpl_m <= 1.25 * best.vpl_m
    changes = [
        sum(not np.array_equal(one[i].channels(3), two[i].channels(3)) for one, two in pairwise(steps)) for i in (1, 2)
    ]
    assert changes[1] < changes[0]


def late_satellite():
    # G02 is left out, because its setting would force a change.
    return Rig(2, duration_s=450).edit(lambda values, at_s: values[HALF_CYCLE, L1CA].put([1, 21], [1, at_s < 20]))


def test_a_new_satellite_that_adds_little_waits_at_most_five_minutes_and_methods_stays_pure():
    steady, pure = late_satellite().run(), late_satellite().run(hysteresis=False)
    joins = [next(at for at, each in enumerate(outcomes) if "G22" in corrected(each)) for outcomes in (pure, steady)]
    assert joins == [120, 420]
    assert steady[200].record()["methods"] == pure[200].record()["methods"]


def test_an_order_ends_the_hold():
    rig = late_satellite()
    station, epochs = Station(rig.site()), list(rig.epochs())
    assert "G22" not in corrected([station.step(epoch) for epoch in epochs[:130]][-1])
    station.controls = replace(station.controls, method="max_rb")
    assert "G22" in corrected(station.step(epochs[130]))
