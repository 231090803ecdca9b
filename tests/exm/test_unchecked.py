"""A satellite whose ephemeris nothing has checked is left out just when that lowers the aircraft's level."""

import math
from dataclasses import replace
from functools import cache
from itertools import combinations, pairwise

import numpy as np
import pytest

from jlim.exm.aircraft_levels import AircraftModel, OnAir
from jlim.exm.error_model import ErrorModel
from jlim.exm.executive import Offer, Rules, run_executive
from jlim.exm.hysteresis import HysteresisState
from jlim.exm.unchecked import HOLD_S, REVIEW_S, WORTH_LEAVING, UncheckedOrbits
from jlim.formats.vdb.messages import decode_block
from jlim.gnss.frames import direction_enu
from jlim.gnss.observation import HALF_CYCLE
from jlim.gnss.systems import L1CA
from jlim.monitors.orbit_check import UNCHECKED_P
from jlim.monitors.validated import RangingSource
from jlim.ranging.terms import Terms
from jlim.reasons import Reason
from jlim.service.cross_check.comparison import compare
from jlim.service.cross_check.request import request_for
from jlim.station import Station
from jlim_host.analysis.report.tallies import Tallies
from support.checked import IN_VIEW, all_checked_but, at_distance, uploaded
from support.eventful import published
from support.rig import Rig, corrected, excluded
from support.single_board import FIRST_RELEASE, SingleBoard

SITE = at_distance(Rig().site())
RULES, AIRCRAFT = Rules.of(SITE, SITE.plan.clocks), AircraftModel(SITE)


def offer_of(seed, count, unchecked, checked_p=3e-4, unchecked_p=UNCHECKED_P):
    """A random sky on three perfect receivers. Its first satellites are the unchecked ones."""
    random, (el_deg, az_deg) = np.random.default_rng(seed), np.full((2, 32), np.nan)
    el_deg[:count], az_deg[:count] = (
        np.degrees(np.arcsin(random.uniform(0.09, 1, count))),
        random.uniform(0, 360, count),
    )
    p = [unchecked_p if at < unchecked else checked_p for at in range(count)]
    sources = [RangingSource(SITE.plan.satellites[at], 0, p[at], 0) if at < count else None for at in range(32)]
    passed, variances = np.tile(np.arange(32) < count, (3, 1)), ErrorModel().variances(np.fmax(el_deg, 0))
    return Offer(
        passed, Terms(np.zeros((4, 3, 32))), direction_enu(az_deg, el_deg).T, variances, np.ones((3, 32)), sources
    )


def vpl_m(offer, decision):
    if decision.corrections is None:
        return math.inf
    return AIRCRAFT.levels(OnAir.of([(decision.corrections, offer.direction_enu)])).vpl_m.item()


class Executive:
    def __init__(self):
        self.orbits, self.state = UncheckedOrbits(RULES, AIRCRAFT), HysteresisState()

    def decide(self, offer, now_s=0.0):
        with np.errstate(all="ignore"):
            return self.orbits.decide(offer, "max_rx", None, self.state, now_s)


@pytest.mark.parametrize("unchecked_p", [UNCHECKED_P, 1.1e-3], ids=["no almanac", "an old one"])
def test_no_other_subset_gives_the_aircraft_a_lower_level(unchecked_p):
    sizes = []
    for seed in range(60):
        count, unchecked = 5 + seed % 6, 1 + seed % 4
        offer = offer_of(seed, count, unchecked, unchecked_p=unchecked_p)
        decision = Executive().decide(offer)
        subsets = [each for size in range(unchecked + 1) for each in combinations(range(unchecked), size)]
        with np.errstate(all="ignore"):
            whole_m, *others_m = (vpl_m(offer, run_executive(offer, RULES, "max_rx", None, each)) for each in subsets)
        best_m = min(others_m) if min(others_m) * WORTH_LEAVING < whole_m else whole_m
        assert vpl_m(offer, decision) == pytest.approx(best_m)
        assert decision.chosen.satellite_count == count - len(decision.left_out) >= 4
        for finding in decision.left_out.values():
            assert finding == (Reason.UNCHECKED_ORBIT, pytest.approx(whole_m), pytest.approx(best_m))
        sizes.append((len(decision.left_out), unchecked))
    assert {(0, 1), (1, 1), (1, 3), (2, 3), (3, 3)} <= set(sizes)


def test_too_many_for_every_subset_to_be_tried_can_still_all_go():
    offer = offer_of(1, 20, 12, checked_p=1e-5)
    decision = Executive().decide(offer)
    assert len(decision.left_out) >= 10 and vpl_m(offer, decision) < decision.left_out.popitem()[1].value


@pytest.mark.parametrize("unchecked", [0, 8])
def test_with_all_or_none_unchecked_no_level_is_worked_out(unchecked, monkeypatch):
    monkeypatch.delattr(AircraftModel, "levels")
    offer = offer_of(0, 9, unchecked or 1)
    offer.passed[:, 8 if unchecked else 0] = False  # the only one of the other kind
    decision = Executive().decide(offer)
    assert (decision.chosen.satellite_count, decision.left_out) == (8, {})


def test_levels_that_cross_at_every_review_change_the_set_at_most_once_a_minute():
    offers = [offer_of(seed, 7, 1) for seed in range(20)]
    leave, keep = (next(each for each in offers if bool(Executive().decide(each).left_out) == out) for out in (1, 0))
    executive = Executive()
    left = [bool(executive.decide((leave, keep)[int(at_s // REVIEW_S) % 2], at_s).left_out) for at_s in range(300)]
    changes_s = np.flatnonzero(np.diff(left, prepend=False))
    assert len(changes_s) >= 4 and np.diff(changes_s).min() >= HOLD_S


def test_one_that_rises_just_after_a_change_is_judged_at_once():
    offer, executive = offer_of(0, 10, 2, 1e-5), Executive()
    assert list(executive.decide(offer._replace(passed=offer.passed & (np.arange(32) != 1))).left_out) == [0]
    assert list(executive.decide(offer, 0.5).left_out) == [0, 1]


def test_it_comes_back_in_the_very_epoch_in_which_the_set_needs_it():
    offer = next(each for seed in range(40) if Executive().decide(each := offer_of(seed, 5, 1, 1e-5)).left_out)
    executive = Executive()
    assert executive.decide(offer).chosen.satellite_count == 4
    decision = executive.decide(offer._replace(passed=offer.passed & (np.arange(32) != 4)), 0.5)
    assert decision.chosen.satellites.nonzero()[0].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("receivers", "error_m", "reason"), [(1, 8, Reason.B_VALUE), (slice(None), 200, Reason.PRC_SIZE)]
)
def test_the_checks_on_corrections_blame_a_satellite_that_is_left_out(receivers, error_m, reason):
    offer = next(each for seed in range(40) if Executive().decide(each := offer_of(seed, 9, 1)).left_out)
    executive = Executive()
    executive.decide(offer)
    offer.raw.prcs_m[:, receivers, 0] = error_m
    decision = executive.decide(offer, REVIEW_S)
    assert [(scope.satellite, each.reason) for scope, each in decision.culprits.items()] == [(0, reason)]
    assert not decision.chosen.satellites[0] and decision.chosen.satellite_count == 8


def rising(prn, duration_s=290):
    """The satellite's filters are full at 180 s, when the others have been checked."""
    rig = all_checked_but(Rig(duration_s=duration_s), prn)
    return rig.edit(lambda values, at_s: values[HALF_CYCLE, L1CA].put(prn - 1, at_s < 80))


def run(rig, **settings):
    return list(map(Station(at_distance(rig.site(**settings))).step, rig.epochs()))


@cache
def left_out_then_checked():
    """G09 rises unchecked, and the upload that checks it is due at 260 s."""
    return run(uploaded(rising(9), [9], at_s=140))


def test_a_risen_satellite_never_spoils_the_level_and_says_why():
    outcomes = left_out_then_checked()
    assert not any("G09" in corrected(each) for each in outcomes[:260])
    assert max(each.aircraft_record()[0]["vpl_m"] for each in outcomes[170:]) < 4
    record, tallies = outcomes[200].record(), Tallies(SITE)
    findings = [each for each in record["excluded"] if each["reason"] == "unchecked_orbit"]
    assert [(each["receiver"], each["satellite"]) for each in findings] == [(name, "G09") for name in SITE.names]
    assert findings[0]["value"] > 10
    assert findings[0]["threshold"] == pytest.approx(record["aircraft"][0]["vpl_m"], rel=0.01)
    assert record["selected"]["satellites"] == list(record["corrections"]) and not record["alarms"]
    tallies.add(outcomes[200])
    assert tallies.channel_epochs[Reason.UNCHECKED_ORBIT] == 3


def test_one_that_hysteresis_would_hold_back_anyway_gives_its_reason():
    assert excluded(run(rising(22, 200))[180], "unchecked_orbit") == {(name, "G22") for name in SITE.names}


def test_one_that_helps_is_taken_in_at_once():
    outcomes = run(rising(15, 200))
    assert next(at for at, each in enumerate(outcomes) if "G15" in corrected(each)) == 180
    before_m, after_m = (outcomes[at].aircraft_record()[0]["vpl_m"] for at in (179, 180))
    assert after_m < before_m


def test_a_satellite_that_was_on_the_air_takes_its_checked_ephemeris_while_left_out():
    outcomes = run(uploaded(all_checked_but(Rig(duration_s=290), 9), [9], at_s=100))
    sent = ["G09" in corrected(each) for each in outcomes]
    assert [at for at in range(101, 290) if sent[at] != sent[at - 1]] == [167, 220]
    assert decode_block(outcomes[220].blocks[0])["measurements"][0]["ranging_source_id"] == 9  # with its new CRC and P


def test_while_the_others_are_checked_one_after_another_none_is_left_out():
    outcomes = run(uploaded(Rig(duration_s=200), IN_VIEW))
    assert all(corrected(one) == corrected(two) for one, two in pairwise(outcomes[100:]))


def test_the_channel_monitors_still_watch_it():
    last = run(rising(9, 200).fault("code_step:satellite=G09,at=190,size=9"))[-1]
    assert {satellite for _, satellite in excluded(last, "innovation")} == {"G09"}


def test_a_restored_station_makes_the_same_choices():
    rig = all_checked_but(Rig(duration_s=200), 9)
    site, said = at_distance(rig.site()), []
    station = Station(site)
    for at_s, epoch in enumerate(rig.epochs()):
        station = Station.restored(site, station.snapshot()) if 155 <= at_s <= 175 else station
        said.append(published(station.step(epoch)))
    assert said == list(map(published, run(rig))) and "unchecked_orbit" in said[170]


@pytest.mark.parametrize("firmware", [(), (FIRST_RELEASE,)])
def test_a_board_agrees_and_still_vouches_for_the_broadcast(firmware):
    board = SingleBoard(*firmware)
    for outcome in left_out_then_checked()[178:200:3]:
        asked = request_for(outcome)
        assert not compare(asked, board.ask(asked)).problem
    assert outcome.working.verdict.decision.left_out and asked.station.choices
    wrong = replace(asked, corrections_m=asked.corrections_m + 0.1 * (np.arange(len(asked.sources)) == 0))
    assert "broadcast" in compare(wrong, board.ask(wrong)).problem


def test_type_5_promises_no_satellite_that_may_be_left_out():
    def promised(rig):
        site = replace(rig.site(), exm=replace(SITE.exm, mask_deg=9.0))
        blocks = [
            decode_block(block) for each in [*map(Station(site).step, rig.epochs())][-10:] for block in each.blocks
        ]
        sources = [source for each in blocks for source in each.get("impacted_sources", ())]
        return {each["ranging_source_id"] for each in sources if each["sense"] == "will_start"}

    assert 5 in promised(Rig(duration_s=140))
    assert 5 not in promised(uploaded(Rig(duration_s=140), [9]))
    assert 5 in promised(uploaded(Rig(duration_s=140), [9, 5]))
