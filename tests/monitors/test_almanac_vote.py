"""A wrong almanac costs the station its help and nothing more, but only where something shows that it is wrong."""

from dataclasses import replace

import pytest

from jlim.controls import Controls
from jlim.memory import Memory
from jlim.monitors.orbit_check import UNCHECKED_P
from jlim.station import Station
from jlim.sync.align import align
from support.checked import IN_VIEW
from support.restarts import p_of
from support.rig import Rig, alarms

WRONG = {
    "orbit": lambda almanac: replace(almanac, m0_rad=almanac.m0_rad + 0.01),
    "date": lambda almanac: replace(almanac, toa=almanac.toa + 4096),
}


def sends(rig, at_s, *names, change=lambda each: each, prns=IN_VIEW, apart_s=0):
    for count, almanac in enumerate(each for each in rig.simulation.almanacs() if each.prn in prns):
        rig.send(change(almanac), at_s + count * apart_s, *names)
    return rig


def about_almanacs(outcome):
    return [each for each in outcome.notices if "almanac" in each]


@pytest.mark.parametrize("wrong", WRONG.values(), ids=WRONG)
@pytest.mark.parametrize("at_s", [1, 110])
def test_one_receivers_wrong_almanac_is_set_aside_and_named(wrong, at_s):
    outcomes = sends(sends(Rig(), 1, "north", "east"), at_s, "west", change=wrong).run()
    assert all(len(p_of(each)) == 10 and max(p_of(each).values()) < 4e-4 for each in outcomes[100:])
    assert about_almanacs(outcomes[-1]) == [
        "the almanac from west disagrees with most checked ephemerides, so it is not used"
    ]


def test_wrong_pages_that_every_receiver_hears_one_by_one_cost_two_satellites_for_a_while():
    rig = sends(sends(sends(Rig(), 1), 105, change=WRONG["date"], apart_s=2), 130)
    outcomes = sends(rig, 135, change=WRONG["date"]).run()
    assert [len(p_of(each)) for each in outcomes[104:111]] == [10, 9, 9, 8, 8, 10, 10]
    assert not any(map(alarms, outcomes[109:])) and max(p_of(outcomes[-1]).values()) < 4e-4


def test_the_notice_ends_with_that_receivers_next_almanac():
    rig = sends(sends(Rig(duration_s=9), 1), 3, "west", change=WRONG["date"])
    rig.send(replace(rig.simulation.almanacs()[0], toa=rig.simulation.almanacs()[0].toa + 8192), 6, "west")
    assert [len(about_almanacs(each)) for each in map(Station(rig.site()).step, rig.epochs())][2:7] == [0, 1, 1, 1, 0]


@pytest.mark.parametrize("count", [2, 5])
def test_an_almanac_that_disagrees_with_no_more_than_half_stands(count):
    rig = sends(sends(Rig(duration_s=103), 1, "north"), 2, "west", change=WRONG["orbit"], prns=IN_VIEW[:count])
    if count == 5:
        sends(rig, 2, "west", prns=IN_VIEW[count:])
    last = rig.run()[-1]
    assert len(alarms(last)) == count and not about_almanacs(last)


def test_ephemerides_that_nothing_vouches_for_cannot_outvote_it_since_they_may_all_be_wrong():
    rig = Rig(duration_s=103).fault(*(f"first_ephemeris:satellite=G{prn:02d},at=1,size=10000" for prn in IN_VIEW))
    epochs = align(list(rig.streams.values()), almanacs=rig.simulation.almanacs())
    *_, last = outcomes = list(map(Station(rig.site()).step, epochs))
    assert not any(each.broadcasting for each in outcomes) and len(alarms(last)) >= 10
    assert about_almanacs(last) == [
        "the almanac file disagrees with most ephemerides, and nothing shows which is wrong: renew it"
    ]


@pytest.mark.parametrize("cure", ["order", "site file"])
def test_a_receiver_whose_almanac_is_the_only_one_and_wrong_takes_it_away_with_it(cure):
    rig = sends(Rig(duration_s=104), 1, "west", change=WRONG["orbit"])
    station, epochs = Station(site := rig.site()), rig.epochs()
    *_, before = (station.step(next(epochs)) for _ in range(3))
    assert "exclude that receiver" in about_almanacs(before)[0] and len(alarms(before)) == 10
    if cure == "order":
        station.controls = Controls(receivers=frozenset({"west"}))
    else:
        memory, site = Memory.of(site, before.time, station.findings()), replace(site, receivers=site.receivers[:2])
        station, epochs = Station(site), align([rig.streams[name] for name in site.names])
        station.recall(memory.for_site(site).findings(site, before.time))
    *_, last = map(station.step, epochs)
    assert list(p_of(last).values()) == [UNCHECKED_P] * 10 and not about_almanacs(last)
