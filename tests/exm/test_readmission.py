"""What a channel must show before it is broadcast again."""

import numpy as np
import pytest

from jlim.gnss.observation import CARRIER_M, PSEUDORANGE_M
from jlim.gnss.systems import L1CA
from support.rig import Rig, alarms, corrected, excluded

G06 = 5


def test_a_channel_with_a_passing_bias_stays_out_for_an_hour():
    def bias(values, at_s):
        values[PSEUDORANGE_M, L1CA, 8] += 0.6 * (at_s < 2400)

    outcomes = Rig(duration_s=6000, rate_hz=1 / 30).edit(bias, "north").run()
    out = [at for at, outcome in enumerate(outcomes) if ("north", "G09") in excluded(outcome, "mean")]
    assert out == list(range(out[0], out[0] + 3600 // 30))


def step_m(size_m, from_s, until_s=np.inf, field=PSEUDORANGE_M):
    def change(values, at_s):
        values[field, L1CA, G06] += size_m * (from_s <= at_s < until_s)

    return change


SLIP = "cycle_slip:satellite=G06,receiver=north,at=110,size=3"


def test_a_step_just_under_the_threshold_is_caught_on_a_channel_that_has_just_returned():
    def alarms_after_readmission(*earlier):
        rig = Rig(duration_s=420).fault(*earlier).edit(step_m(0.072, 330, field=CARRIER_M), "north")
        return set().union(*map(alarms, rig.run()[311:]))

    assert alarms_after_readmission() == set()
    assert alarms_after_readmission(SLIP) == {("north", "G06", "carrier_step")}


def test_the_b_value_limit_is_a_quarter_tighter_for_100_s_after_a_return():
    outcomes = Rig(duration_s=420).fault(SLIP).run(hysteresis=False)
    for at, share in [(109, 1), (310, 0.75), (409, 0.75), (410, 1)]:
        el_deg = outcomes[at].working.evidence.sky.el_deg[G06]
        limit_m = 5.6 * (0.16 + 1.07 * np.exp(-el_deg / 15.5)) / 6**0.5
        assert outcomes[at].working.verdict.decision.corrections.b_limit_m[:, G06] == pytest.approx(
            [share * limit_m, limit_m, limit_m]
        )


@pytest.mark.parametrize("size_m", [2, 200], ids=["b_value", "size"])
def test_what_the_second_stage_removes_has_its_filters_restarted(size_m):
    names = ["north"] if size_m == 2 else []
    outcomes = Rig().edit(step_m(size_m, 0), *names).run()
    assert alarms(outcomes[100]) in ({("north", "G06", "b_value")}, {(None, "G06", "prc_size")})
    assert outcomes[105].working.evidence.smoothed.age_s[:, G06].tolist() == ([4, 105, 105] if names else [4, 4, 4])


def test_what_the_first_stage_removes_has_its_filters_restarted():
    outcomes = Rig().fault(SLIP).run()
    assert outcomes[115].working.evidence.smoothed.age_s[:, G06].tolist() == [4, 115, 115]


def test_nothing_is_broadcast_until_the_carrier_monitors_have_a_statistic():
    def sent_at(*faults):
        # The filters fill with no ephemeris, but the carrier cannot be held against an orbit until there is one.
        rig = Rig().fault("first_ephemeris:satellite=G06,at=110,size=1", *faults)
        return [at for at, outcome in enumerate(rig.run(hysteresis=False)) if "G06" in corrected(outcome)]

    assert sent_at() == list(range(120, 140))
    assert sent_at("clock_acceleration:satellite=G06,at=105,size=0.02") == []
