"""EXM-I and EXM-II: what a fault costs, and when that comes back."""

import numpy as np
import pytest

from jlim.exclusions import Scope
from jlim.exm.isolation import Isolation
from jlim.formats.vdb.messages import decode_block
from jlim.gnss.observation import CN0_DBHZ, PSEUDORANGE_M
from jlim.gnss.systems import L1CA
from jlim.reasons import Finding, Reason
from jlim.station import Station
from jlim.sync.epoch import Epoch
from support.channels import now_at
from support.rig import Rig, alarms, corrected, excluded

SKY = {"G02", "G05", "G06", "G08", "G09", "G13", "G15", "G19", "G20", "G22"}


def test_an_alarm_on_one_channel_costs_that_channel():
    outcome = Rig().fault("cycle_slip:satellite=G06,receiver=east,at=110,size=3").run()[110]
    assert alarms(outcome) == {("east", "G06", "carrier_step")}
    assert len(outcome.record()["excluded"]) == 1


def test_the_very_next_message_withdraws_an_alarmed_satellite():
    outcomes = Rig(2).fault("clock_step:satellite=G06,at=110,size=1").run()
    assert alarms(outcomes[110]) == {(None, "G06", "carrier_step")}
    for block in outcomes[110].blocks[:2]:
        assert {f"G{row['ranging_source_id']:02d}" for row in decode_block(block)["measurements"]} == SKY - {"G06"}


@pytest.mark.parametrize("fault", ["freeze:receiver=west,at=110", "antenna_move:receiver=west,at=110,size=2"])
def test_alarms_on_most_of_a_receivers_channels_cost_the_receiver(fault):
    outcomes = Rig().fault(fault).run()
    assert alarms(outcomes[110]) == {("west", None, "carrier_step")}
    assert all(corrected(outcome) == SKY for outcome in outcomes[100:])


def test_a_large_fault_on_a_low_satellite_is_pinned_on_its_channel_though_it_spreads_over_all_b_values():
    outcome = Rig().fault("code_step:satellite=G02,receiver=north,at=0,size=20").run()[100]
    assert alarms(outcome) == {("north", "G02", "b_value")}


def test_two_channels_at_once():
    specs = "code_step:satellite=G02,receiver=north,at=0,size=20", "code_step:satellite=G09,receiver=east,at=0,size=-4"
    assert alarms(Rig().fault(*specs).run()[100]) == {("north", "G02", "b_value"), ("east", "G09", "b_value")}


def test_a_huge_correction_costs_its_own_satellite_alone():
    assert corrected(Rig(2).fault("clock_step:satellite=G08,at=0,size=900000").run()[100]) == SKY - {"G08"}


def test_a_correction_that_changes_too_fast():
    rig = Rig(2).fault("clock_acceleration:satellite=G08,at=100,size=0.1")
    last = rig.run(off=["carrier_step", "carrier_ramp", "carrier_acceleration"])[-1]
    assert alarms(last) == {(None, "G08", "rrc_size")}


def test_a_channel_returns_after_its_hold_but_a_lasting_fault_never_does():
    specs = (
        "code_step:satellite=G06,receiver=north,at=110,for=5,size=30",
        "code_step:satellite=G09,receiver=north,at=110,size=30",
    )
    outcomes = Rig(2, duration_s=560).fault(*specs).run(hysteresis=False)
    assert not any("G09" in corrected(outcome) for outcome in outcomes[111:])
    back = [at for at, outcome in enumerate(outcomes) if at > 110 and "G06" in corrected(outcome)]
    assert back == list(range(316, 560))


def test_thresholds_stay_tighter_for_a_while_after_readmission():
    isolation, states = Isolation((2, 32)), []
    isolation.advance(now_at(0))
    isolation.exclude(Scope(0, 3), Finding(Reason.INNOVATION))
    isolation.exclude(Scope(None, 4), Finding(Reason.INNOVATION))
    for now_s in (199, 201, 301, 601, 701):
        isolation.advance(now_at(now_s))
        states.append((*isolation.in_force.channels[0, 3:5].tolist(), *isolation.in_force.tightening[0, 3:5].tolist()))
    assert states == [
        (True, True, 0.75, 0.75),
        (False, True, 0.75, 0.75),
        (False, True, 1, 0.75),
        (False, False, 1, 0.75),
        (False, False, 1, 1),
    ]


def test_one_outlier_is_kept_out_of_the_filter_and_costs_nothing():
    clean, spiked = (rig.run()[110] for rig in (Rig(), Rig().fault("code_step:satellite=G06,at=110,for=1,size=500")))
    assert not spiked.record()["excluded"]
    prcs_m = [[each.prc_m for each in outcome.working.rows.type1] for outcome in (clean, spiked)]
    assert prcs_m[0] == pytest.approx(prcs_m[1], abs=0.02)


@pytest.mark.parametrize("junk", [np.nan, np.inf, -1.0, 1e300])
def test_junk_in_a_range_never_reaches_the_air(junk):
    def change(values, at_s):
        if at_s >= 110:
            values[PSEUDORANGE_M, L1CA, 5] = junk

    outcomes = Rig(2).edit(change, "north").run()
    assert all(corrected(outcome) == SKY - {"G06"} for outcome in outcomes[110:])


def test_a_dead_receiver_of_two_withdraws_everything_at_once_and_at_every_epoch():
    outcomes = Rig(2).fault("death:receiver=east,at=110").run()
    assert [len(decode_block(outcome.blocks[0])["measurements"]) for outcome in outcomes[109:]] == [10] + [0] * 30
    assert outcomes[110].why_not() == "fewer than two receivers are reporting"
    assert len(excluded(outcomes[110], "no_data")) == 10


def test_a_receiver_whose_tags_slip_into_the_other_half_second_does_not_stop_the_station():
    outcomes = Rig().fault("wrong_time:receiver=east,at=110,size=0.6").run()
    assert all(corrected(outcome) == SKY for outcome in outcomes[100:])


@pytest.mark.parametrize(
    ("field", "value", "who"), [(PSEUDORANGE_M, np.nan, ["north"]), (CN0_DBHZ, 25, ["north", "east"])]
)
def test_a_satellite_fault_that_comes_during_a_dropout_or_a_fade_is_still_the_satellites(field, value, who):
    def spoil(values, at_s):
        if 108 <= at_s < 122:
            values[field, :, 8] = value

    last = Rig(2).fault("code_step:satellite=G09,at=110,size=9").edit(spoil, *who).run()[-1]
    assert alarms(last) == {(None, "G09", "innovation")}


def test_a_jump_in_time_ends_no_hold():
    rig = Rig().fault("code_step:satellite=G09,at=110,size=50")
    station, epochs = Station(rig.site()), list(rig.epochs())
    epochs.insert(120, Epoch(epochs[120].time + 5000, [None] * 3))
    assert alarms([station.step(epoch) for epoch in epochs][-1]) == {(None, "G09", "innovation")}
