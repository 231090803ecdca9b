"""The live engine on a clock of the test's own, so that every time is exact."""

import random
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jlim.controls import Controls
from jlim.formats.rinex.text import ReadLog
from jlim.formats.stream import StreamDecoder
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import Observation
from jlim.gnss.time import WEEK_S, GpsTime
from jlim.service.engine import LATE, Engine
from jlim.service.files.site_file import load_site
from jlim.service.health import ReceiverHealth
from jlim.station import Station
from jlim.sync.align import align
from jlim.sync.frame_number import frame_of
from jlim_host.data.sources import SiteCaptures
from jlim_host.data.unpack import Unpacked
from support.live_data import NAMES, START, WARM, encode, messages, pieces, simulation, type1
from support.live_engine import LATENCY_S, SKY, after, all_sent, make_site, play, sent, shifted, waited_s
from support.sites import real_site
from support.wire import rtcm_frame

WIRE_S = len(pieces(SKY, "north")[105]) * 10 / 115_200


def assert_one_a_second(steps, last):
    assert [step.second for step in steps] == list(range(last + 1))


def test_real_time_gives_the_bytes_of_a_replay_and_waits_for_nothing():
    steps = play(all_sent(range(110)), 109.5)
    streams = [StreamDecoder().feed(b"".join(pieces(SKY, name)[:110])) for name in NAMES]
    assert [step.outcome.blocks for step in steps] == [
        each.blocks for each in map(Station(make_site()).step, align(streams))
    ]
    assert steps[-1].corrections >= 5
    assert max(map(waited_s, steps)) < 0.003
    assert steps[-1].expires_s == pytest.approx(109 + LATENCY_S - WIRE_S + 0.5, abs=0.002)


@pytest.mark.parametrize("name", ["stromlo", "gavlab1"])
def test_real_captures_poured_in_at_once_give_the_bytes_of_a_replay(shared, tmp_path, name):
    site = load_site(real_site(shared, tmp_path, name))
    # Live, there is no looking ahead to the first ephemeris for the week.
    site = replace(site, date=next(SiteCaptures(site).epochs()).time.calendar().date())
    expected = [
        outcome.blocks
        for outcome, _ in zip(map(Station(site).step, SiteCaptures(site).epochs()), range(200), strict=False)
    ]
    deliveries = []
    for receiver, each in enumerate(site.receivers):
        with Unpacked(each.files[0], ReadLog("capture")) as unpacked:
            data = b"".join(unpacked.content()[1])
        deliveries += [(0.0, receiver, data[at : at + 2048]) for at in range(0, len(data), 2048)]
    steps = play(deliveries, 0.025, site=site)
    assert len(steps) >= len(expected) and any(step.corrections for step in steps[:200])
    assert [step.outcome.blocks for step in steps[: len(expected)]] == expected


def test_a_port_that_runs_far_ahead_on_a_bench_loses_no_epoch():
    deliveries = [(0.0, 0, data) for data in pieces(SKY, "north")[:110]]
    deliveries += [(k * 0.02 + r * 0.1, r, pieces(SKY, NAMES[r])[k]) for r in (1, 2) for k in range(110)]
    steps = play(deliveries, 2.5)
    assert_one_a_second(steps, 109)
    assert {step.present for step in steps} == {"new"} and all(step.corrections for step in after(steps, WARM))


def test_a_dead_receiver_costs_one_short_wait_and_rejoins():
    steps = play(all_sent(range(120), receivers=(0, 1)) + sent(2, [*range(105), *range(112, 120)]), 119.5)
    assert_one_a_second(steps, 119)
    assert [step.second for step in steps if waited_s(step) > 0.003] == [105]
    assert waited_s(steps[105]) == pytest.approx(0.25, abs=0.003)
    assert [step.present for step in steps[104:114]] == ["new", *["ne"] * 8, "new"]
    assert all(step.corrections for step in after(steps, WARM))


@pytest.mark.parametrize("delay_s, present, wait_s", [(0.2, "new", 0.2), (0.3, "ne", 0.0), (4.0, "ne", 0.0)])
def test_a_slow_receiver_is_waited_for_only_if_it_makes_the_deadline(delay_s, present, wait_s):
    steps = play(all_sent(range(20), receivers=(0, 1)) + sent(2, range(20), delay_s), 19.5)
    assert {step.present for step in steps[1:]} == {present}
    assert [waited_s(step) for step in steps[1:]] == pytest.approx([wait_s] * 19, abs=0.004)


def test_an_epoch_with_no_time_left_to_make_it_is_withdrawn():
    last = play(sent(0, range(106)) + sent(1, range(106), 0.485), 105.9)[-1]
    assert (last.present, last.outcome.why_not()) == ("ne", LATE)
    assert [count for _, count in type1(last.outcome.blocks)] == [0]


def test_two_slow_receivers_still_give_corrections():
    steps = play(sent(0, range(106)) + all_sent(range(106), 0.3, (1, 2)), 105.5)
    assert steps[-1].present == "new" and steps[-1].corrections
    assert steps[-1].expires_s == pytest.approx(105 + LATENCY_S - WIRE_S + 0.5, abs=0.002)  # the oldest counts


def test_a_faster_receiver_is_thinned_to_the_rate_of_the_others():
    sky = simulation(110, 2.0)
    deliveries = sent(0, range(220), data=pieces(sky, "north"), rate_hz=2)
    deliveries += sent(1, range(0, 220, 2), data=pieces(sky, "east"), rate_hz=2)
    steps = after(play(deliveries, 109.9, site=make_site(NAMES[:2])), 2)
    assert [step.second for step in steps] == list(range(2, 110))
    assert max(map(waited_s, steps)) < 0.003 and all(step.corrections for step in after(steps, WARM))


def test_a_slower_receiver_is_waited_for_only_when_it_is_due():
    steps = after(play(all_sent(range(31), receivers=(0, 1)) + sent(2, range(0, 31, 5), 0.1), 30.5), 11)
    assert [step.second for step in steps if step.present == "new"] == [15, 20, 25, 30]
    assert [step.second for step in steps if waited_s(step) > 0.003] == [15, 20, 25, 30]


@pytest.mark.parametrize("left", [(), (0,)])
def test_with_too_few_receivers_every_epoch_withdraws_until_they_return(left):
    steps = play(all_sent(range(105)) + all_sent(range(105, 112), receivers=left) + all_sent(range(112, 116)), 115.5)
    assert_one_a_second(steps, 115)
    assert steps[104].corrections and steps[-1].corrections
    assert waited_s(steps[105]) < 0.46
    for step in steps[105:112]:
        assert type1(step.outcome.blocks) == [((START.tow_s + step.second) % 1200, 0)]
        assert step.outcome.why_not() == "fewer than two receivers are reporting"


@pytest.mark.parametrize("shift_s", [0.5, 1.0, 18.0, -1.0, -18.0, 3600.0, -200_000.0])
def test_one_receiver_with_a_wrong_time_is_left_out_and_moves_nothing(shift_s):
    wrong = sent(0, range(125), data=shifted(0, shift_s, range(104, 116)))
    steps = play(wrong + all_sent(range(125), receivers=(1, 2)), 124.4)
    assert_one_a_second(steps, 124)
    assert all(step.corrections for step in after(steps, WARM)) and max(map(waited_s, steps)) < 0.26
    assert {step.present for step in steps[105:116]} == {"ew"} and steps[-1].present == "new"


@pytest.mark.parametrize("shift_s", [3600.0, -3600.0])
def test_a_wrong_time_from_the_first_receiver_to_speak_is_outvoted(shift_s):
    wrong = sent(0, range(20), data=shifted(0, shift_s, range(20)))
    steps = play(wrong + all_sent(range(3, 20), receivers=(1, 2)), 19.5)
    assert [(step.second, step.present) for step in steps[-8:]] == [(second, "ew") for second in range(12, 20)]


def test_the_last_receiver_cannot_make_the_clock_jump():
    steps = play(all_sent(range(5)) + sent(0, range(5, 20), data=shifted(0, 3600, range(10, 20))), 19.6)
    assert_one_a_second(steps, 19)


def test_a_bench_played_again_starts_afresh():
    again = [(at_s + 110, receiver, data) for at_s, receiver, data in all_sent(range(106))]
    engine = Engine(make_site(), Controls(satellites=frozenset({"G01"})))
    steps = play(all_sent(range(110)) + again, 215.5, engine=engine)
    assert steps[109].corrections and not steps[110].corrections and steps[-1].corrections
    assert [step.second for step in steps[-100:]] == list(range(6, 106))
    assert [(each["reason"], each["state"]) for each in steps[110].outcome.events()] == [("not_broadcasting", "raised")]
    assert "G01" not in steps[-1].outcome.record()["corrections"]


def test_a_common_jump_forward_is_followed():
    later = [(at_s - 200, receiver, data) for at_s, receiver, data in all_sent(range(210, 215))]
    assert [step.second for step in play(all_sent(range(10)) + later, 14.5)] == [*range(10), *range(210, 215)]


def test_a_link_that_clears_its_backlog_slowly_sends_nothing_stale():
    backlog = [(max(at_s, 110 + (at_s - 105) / 2), *rest) for at_s, *rest in all_sent(range(105, 120))]
    steps = play(all_sent(range(105)) + backlog, 119.5)
    assert_one_a_second(steps, 119)
    assert all(waited_s(step) < 0.5 for step in steps)
    assert [step.second for step in after(steps, 105) if step.corrections] == [115, 116, 117, 118, 119]


def test_after_a_long_pause_the_backlog_warms_the_filters_and_stays_off_the_air():
    steps = play(all_sent(range(140)), 139.5, pause=(104.5, 135.2))
    assert_one_a_second(steps, 139)
    assert {step.outcome.why_not() for step in steps[105:136]} == {LATE}
    assert not any(step.outcome.blocks for step in steps[105:134])
    assert [count for step in steps[134:136] for _, count in type1(step.outcome.blocks)] == [0, 0]
    assert all(step.corrections for step in steps[136:])


def test_a_clock_that_drifts_never_makes_good_data_late():
    slow = [(at_s * 1.0001, *rest) for at_s, *rest in all_sent(range(200))]
    steps = play(slow, 199.5)
    assert steps[-1].expires_s - steps[-1].at_s > 0.49 - WIRE_S


def test_an_epoch_that_promises_more_messages_closes_anyway():
    def unfinished(piece):
        frames = []
        while piece:
            size = int.from_bytes(piece[1:3])
            frames.append(bytearray(piece[3 : 3 + size]))
            piece = piece[size + 6 :]
        frames[-1][6] |= 2
        return b"".join(rtcm_frame(bytes(frame)) for frame in frames)

    steps = play([(at_s, receiver, unfinished(data)) for at_s, receiver, data in all_sent(range(8))], 7.5)
    assert_one_a_second(steps, 7)
    assert {step.present for step in steps} == {"new"}
    assert all(0.09 < waited_s(step) < 0.11 for step in steps)


@pytest.mark.parametrize("date", ["", "date = 2023-03-01", "date = 2025-06-01"])
def test_the_week_comes_from_any_receivers_ephemeris_and_not_from_an_old_date(date):
    bare = [encode(each for each in messages(SKY, name) if not isinstance(each, Ephemeris)) for name in NAMES]
    deliveries = sent(0, range(5), data=bare[0]) + sent(1, range(5)) + sent(2, range(5), data=bare[2])
    last = play(deliveries, 4.5, site=make_site(head=date))[-1]
    assert (last.outcome.time, last.present) == (START + 4, "new")


def test_ephemerides_left_from_last_week_are_outvoted():
    stream = messages(SKY, "north")
    old = [each for each in stream[:20] if isinstance(each, Ephemeris)]
    old = [replace(each, toe=each.toe + -WEEK_S, toc=each.toc + -WEEK_S) for each in old]
    deliveries = sent(0, range(25), data=encode([*old, *(each for each in stream if isinstance(each, Observation))]))
    deliveries += [(max(at_s, 3.0), *rest) for at_s, *rest in all_sent(range(25), receivers=(1, 2))]
    steps = play(deliveries, 24.5)
    assert steps[0].outcome.time.week == START.week - 1
    assert (steps[-1].outcome.time, steps[-1].present) == (START + 24, "new")


def test_the_end_of_the_week_is_no_jump():
    sky = simulation(115, start=GpsTime(START.week, WEEK_S - 108.0))
    seconds = [*range(107), *range(110, 115)]
    steps = play([each for r, name in enumerate(NAMES) for each in sent(r, seconds, data=pieces(sky, name))], 114.5)
    assert [step.outcome.time - sky.scenario.start for step in steps] == list(range(115))
    assert steps[-1].corrections and steps[-1].outcome.time.week == START.week + 1


@pytest.mark.parametrize(
    "third, state, said",
    [
        (lambda: sent(2, range(15)), "ok", ""),
        (lambda: sent(2, range(15), 0.4), "late", "raise the baud rate"),
        (lambda: sent(2, range(15), data=shifted(2, 18, range(5, 15))), "wrong_time", "18 s ahead"),
        (lambda: sent(2, range(15), data=shifted(2, -18, range(5, 15))), "wrong_time", "18 s behind"),
        (lambda: sent(2, range(5)), "no_measurements", "check its antenna"),
    ],
)
def test_a_working_port_whose_receiver_is_of_no_use_is_reported(third, state, said):
    engine = Engine(make_site(), Controls())
    play(all_sent(range(15), receivers=(0, 1)) + third(), 14.5, engine=engine)
    status = ReceiverHealth(SimpleNamespace(state="ok", detail=""), engine.feeds[2]).status(14.5, engine.present(14.5))
    assert status["state"] == state and said in status["detail"]


def test_the_date_picks_the_era():
    last = play(all_sent(range(3)), 2.5, site=make_site(head="date = 2042-01-01"))[-1]
    assert last.outcome.time == GpsTime(START.week + 1024, START.tow_s + 2)


@pytest.mark.parametrize("position_known", [True, False])
def test_an_unsurveyed_site_sends_nothing_and_says_why(position_known):
    site = make_site()
    east = replace(site.receivers[1], surveyed=False)
    east = east if position_known else replace(east, position_ecef_m=None)
    steps = play(
        all_sent(range(106)), 105.5, site=replace(site, receivers=(site.receivers[0], east, site.receivers[2]))
    )
    assert len(steps) == 106 and not any(step.outcome.blocks for step in steps)
    record = steps[-1].outcome.record()
    assert record["why_not"].startswith("not surveyed: east") and not record["corrections"] and not record["alarms"]


@pytest.mark.parametrize("failed", [False, True])
def test_stopping_withdraws_with_a_new_z_count(failed):
    engine = Engine(make_site(), Controls())
    assert engine.stop(0.0) is None
    assert play(all_sent(range(105)), 104.1, engine=engine)[-1].corrections
    assert type1(engine.stop(104.1, failed=failed).outcome.blocks) == [(104.5, 0)]


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_whatever_the_ports_do_time_only_moves_on_and_no_epoch_is_left_unanswered(seed):
    chance, deliveries = random.Random(seed), all_sent(range(3))
    for receiver in range(3):
        data = shifted(0, chance.choice([-50, 1, 50]), range(8, 14)) if receiver == 0 and seed % 2 else None
        last_s = 0.0
        for at_s, _, piece in sent(receiver, range(3, 25), data=data):
            if chance.random() < 0.8:
                last_s = max(last_s, at_s + chance.choice([0, 0, 0, 0.1, 0.3, 0.7, 2.0]))
                cut = chance.randrange(len(piece))
                deliveries += [(last_s, receiver, piece[:cut]), (last_s, receiver, piece[cut:])]
    steps = play(deliveries, 30)
    assert all(frame_of(a.outcome.time) < frame_of(b.outcome.time) for a, b in pairwise(steps))
    assert all(waited_s(step) < 0.5 for step in steps if step.present)
    assert steps[-1].second >= 27 and steps[-1].second < 32
