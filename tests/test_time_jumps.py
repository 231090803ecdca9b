"""Exclusions are dated in GPS time, and a jump of that time neither ends one nor prolongs it."""

import pytest

from jlim.exclusions import Scope
from jlim.station import Station
from jlim.sync.epoch import Epoch
from support.eventful import eventful, step
from support.rig import START, Rig, alarms


def test_an_exclusion_is_dated_from_the_epoch_of_its_alarm():
    rig = Rig().fault("code_step:satellite=G06,at=110,size=20")
    station = Station(rig.site())
    for epoch in rig.epochs():
        station.step(epoch)
    exclusion = station.stages()["isolation"].state.exclusions[Scope(None, 5)]
    assert (exclusion.since, exclusion.until) == (START + 111, START + 711)


@pytest.mark.parametrize("jump_s", [-604_800, -1000, -1, 31, 150, 7300, 604_800])
def test_each_kind_of_exclusion_serves_its_time_across_a_jump(jump_s):
    site, epochs = eventful()
    station = Station(site)
    for epoch in epochs[:133]:
        step(station, epoch)
    counted_s, ended_s = min(max(jump_s, 0), 30), {}
    for waited_s in range(0, 7500, 10):
        outcome = station.step(Epoch(START + (132 + jump_s + waited_s), [None] * 3))
        in_force = {reason for _, _, reason in alarms(outcome)} & {"carrier_step"}
        in_force |= {"second band"} if outcome.working.evidence.report.second_band_alarms else set()
        in_force |= {"probation"} if (outcome.working.verdict.matrix.exclusions.tightening < 1).any() else set()
        in_force |= {"alert"} if station.stages()["subframes"].findings else set()
        ended_s |= dict.fromkeys(in_force, 132 + counted_s + waited_s + 10)
    due_s = {"carrier_step": 110 + 200, "second band": 125 + 200, "probation": 110 + 300, "alert": 131 + 7380}
    assert ended_s == {name: pytest.approx(each_s + 5, abs=5) for name, each_s in due_s.items()}
