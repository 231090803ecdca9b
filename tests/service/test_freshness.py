"""No correction outlives its measurements by more than 0.5 s, whatever the receivers' links do.

Second k of the data is measured at time k of the test's clock, unless a test says that it is older.
"""

import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jlim.controls import Controls
from jlim.service.engine import BACKLOG, DELAYED, LATE, Engine
from jlim.sync.wire import Wire
from support.live_data import NAMES, START, WARM, encode, messages, pieces, simulation, type1
from support.live_engine import LATENCY_S, SKY, after, all_sent, make_site, play, sent, shifted

MODEM = '[modem]\nport = "modem"\n'
BENCH = MODEM + "[test]\nbench = true\n"
LIFE_S = 0.5 + LATENCY_S + 0.002  # the receivers' least latency cannot be seen
SEEDED = settings(max_examples=12, derandomize=True, deadline=None)


def timed(when, seconds, receivers=(0, 1, 2)):
    """Second k comes at `when(k)`, but never before it has been measured."""
    return [(max(at_s, when(round(at_s))), *rest) for at_s, *rest in all_sent(seconds, receivers=receivers)]


def on_air(steps):
    return [step.second for step in steps if step.corrections]


def stale(steps, life_s=LIFE_S):
    return [step.second for step in steps if step.corrections and step.expires_s > step.second + life_s]


def with_modem(deliveries, until_s, extra=MODEM, **more):
    return play(deliveries, until_s, site=make_site(extra=extra), **more)


def test_a_backlog_warms_the_filters_and_only_empty_type_1s_go_out_until_it_has_cleared():
    steps = with_modem(timed(lambda k: 150 + k / 10, range(175)), 174.5)
    assert on_air(steps) == list(range(170, 175)) and not stale(steps)
    for step in steps[:170]:
        assert step.outcome.record()["why_not"] == BACKLOG
        assert [count for _, count in type1(step.outcome.blocks)] == [0] and step.expires_s > step.at_s + 0.4


@pytest.mark.parametrize("extra", ["", BENCH])
def test_a_backlog_is_published_on_a_bench_or_with_no_modem(extra):
    steps = with_modem(timed(lambda k: 150 + k / 10, range(120)), 162, extra)
    assert set(range(WARM, 120)) <= set(on_air(steps))


@pytest.mark.parametrize("speed", [1.003, 1.01, 1.05, 1.3])
def test_a_backlog_that_drains_barely_faster_than_real_time(speed):
    steps = with_modem(timed(lambda k: 60 + k / speed, range(160)), 60 + 159.4 / speed)
    assert steps[-1].present == "new" and not on_air(steps)


def test_a_backlog_that_gains_one_epoch_now_and_then():
    steps = with_modem(timed(lambda k: 60 + k - k // 25, range(160)), 213.4)
    assert steps[-1].present == "new" and not on_air(steps)


def test_a_backlog_that_slows_to_nearly_real_time():
    steps = with_modem(timed(lambda k: 200 + min(k, 110) / 10 + max(k - 110, 0) / 1.02, range(150)), 249.4)
    assert steps[-1].present == "new" and not on_air(steps)


def test_a_stall_in_a_backlog_is_no_proof_of_real_time():
    """Three epochs keep to real time. After a stall, a burst brings the 117th just when it is expected."""
    steps = with_modem(timed(lambda k: 200 + k / 10 if k < 110 else 101 + k if k < 113 else 218, range(125)), 218.4)
    assert (steps[-1].second, steps[-1].present) == (124, "new") and not on_air(steps)


@SEEDED
@given(st.integers(0, 10**6))
def test_no_backlog_reaches_a_modem_however_it_drains_and_stalls(seed):
    chance, deliveries = random.Random(seed), []
    times_s, at_s = [], chance.uniform(100, 130)
    while len(times_s) < 220:
        speed = chance.choice([1.05, 1.2, 2, 10, 1000])
        at_s += chance.choice([0, 0, 0.3, 0.8, 5])
        times_s += [at_s := at_s + 1 / speed for _ in range(chance.randint(5, 40))]
    prompt = chance.choice([None, 0])  # this receiver has no backlog
    for receiver in range(3):
        deliveries += timed(lambda k, r=receiver: 0 if r == prompt else times_s[k], range(220), [receiver])
    steps = with_modem([each for each in deliveries if each[0] >= times_s[0]], 219.5)
    assert steps and not stale(steps)


def test_one_receivers_backlog_does_not_keep_the_others_off_the_air():
    steps = with_modem(all_sent(range(125), receivers=(0, 1)) + timed(lambda k: 105 + k / 10, range(125), [2]), 124.5)
    assert set(range(WARM, 125)) <= set(on_air(steps)) and not stale(steps) and steps[-1].present == "new"


def test_a_leap_forward_is_withheld_from_its_first_epoch():
    """The data was 5 s old from the start. It now catches up in two leaps."""
    steps = with_modem(all_sent(range(105), 5) + all_sent(range(108, 110), 2) + all_sent(range(112, 125)), 124.5)
    assert not on_air(after(steps, 105)[:4]) and steps[-1].corrections


@SEEDED
@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.05, 0.15]))
def test_jitter_is_no_backlog(seed, jitter_s):
    chance = random.Random(seed)
    steps = with_modem([(at_s + chance.uniform(0, jitter_s), *rest) for at_s, *rest in all_sent(range(130))], 129.5)
    assert set(range(WARM, 130)) <= set(on_air(steps))


@pytest.mark.parametrize("extra", ["", MODEM, BENCH])
@pytest.mark.parametrize("delay_s", [0.6, 3.0, 30.0])
def test_a_steady_delay_keeps_the_station_off_the_air_until_it_goes(extra, delay_s):
    late = all_sent(range(5, round(140 - delay_s) - 1), delay_s)
    steps = with_modem(all_sent(range(5)) + late + all_sent(range(140, 250)), 249.5, extra)
    assert not stale(steps) and on_air(steps)[0] >= 140 and steps[-1].corrections
    for step in steps[40:138]:
        assert step.outcome.why_not() == DELAYED and type1(step.outcome.blocks)[0][1] == 0


def test_two_late_receivers_do_not_outvote_the_prompt_one_that_set_the_clock():
    steps = with_modem(sent(0, range(125)) + all_sent(range(125), 3.0, (1, 2)), 124.5)
    assert not on_air(steps) and steps[-1].outcome.why_not() == DELAYED


def test_old_data_played_again_in_real_time_never_reaches_a_modem():
    again = [(at_s + 30, *rest) for at_s, *rest in all_sent(range(115))]
    steps = with_modem(all_sent(range(30)) + again, 144.5)
    assert not on_air(steps) and steps[-1].outcome.why_not() == DELAYED
    assert with_modem(all_sent(range(30)) + again, 144.5, BENCH)[-1].corrections


@pytest.mark.parametrize("delay_s", [0.0, 0.3])
def test_a_corrected_week_starts_the_station_afresh_on_the_same_clock(delay_s):
    deliveries = []
    for receiver, name in enumerate(NAMES):
        stream = messages(SKY, name)
        bare = encode(each for each in stream if hasattr(each, "values"))
        known = encode(stream)
        deliveries += sent(receiver, range(5), data=bare)
        deliveries += [(5.0, receiver, known[0][: -len(bare[0])]), *sent(receiver, range(5, 125), delay_s)]
    steps = play(deliveries, 124.9, site=make_site(head="date = 2025-06-01", extra=MODEM))
    assert steps[0].second > 1e6 and steps[-1].corrections and not stale(steps)


def test_a_delay_that_creeps_in_is_not_taken_for_drift():
    creeping = [(at_s * 1.0009, *rest) for at_s, *rest in all_sent(range(390))]
    steps = with_modem(creeping, 390)
    assert on_air(steps) and not stale(steps, LIFE_S + 390e-4)


def test_the_prompt_receivers_clock_outlasts_it():
    steps = with_modem(sent(0, range(106)) + all_sent(range(115), 0.3, (1, 2)), 114.9)
    assert steps[-1].present == "ew" and steps[-1].corrections and not stale(steps)


def test_one_receivers_wrong_time_leaves_no_mark_on_the_clock():
    """For four epochs it seems to be 0.35 s earlier than the others."""
    wrong = sent(0, [*range(104), *range(109, 115)]) + sent(0, range(104, 108), 0.65, data=shifted(0, 1, range(115)))
    steps = with_modem(wrong + all_sent(range(115), receivers=(1, 2)), 114.5)
    assert steps[-1].corrections and steps[-1].expires_s > 114.5


@SEEDED
@given(st.integers(0, 10**6), st.sampled_from(["", MODEM]))
def test_once_the_data_has_come_on_time_no_delay_outage_or_pause_makes_old_data_fresh(seed, extra):
    chance, deliveries = random.Random(seed), all_sent(range(5))
    delays_s = [chance.choice([0, 0.2, 0.4]) for _ in range(5)]
    while len(delays_s) < 240:
        delays_s += [chance.choice([0, 0, 0.2, 0.4, 0.7, 3, 15, None])] * chance.choice([3, 8, 120])
    for receiver in range(3):
        last_s, spared = 0.0, receiver == 0 and chance.random() < 0.3
        for at_s, _, data in sent(receiver, range(5, 240)):
            if (delay_s := 0 if spared else delays_s[round(at_s)]) is not None:
                deliveries.append((last_s := max(last_s, at_s + delay_s), receiver, data))
    held_s = chance.uniform(5, 240)
    steps = with_modem(deliveries, 240, extra, pause=(held_s, held_s + 2))
    assert not stale(steps, LIFE_S + 240e-4)


@pytest.mark.parametrize("baud", [9600, 19_200, 115_200])
@pytest.mark.parametrize("read_bytes", [16, 10_000])
def test_age_counts_from_before_the_time_on_the_wire(baud, read_bytes):
    deliveries, byte_s = [], 10 / baud
    for receiver, name in enumerate(NAMES):
        for second, data in enumerate(pieces(SKY, name)[:106]):
            for start in range(0, len(data), read_bytes):
                part = data[start : start + read_bytes]
                deliveries.append((second + (start + len(part)) * byte_s, receiver, part))
    site = make_site(extra=MODEM)
    site = replace(site, receivers=tuple(replace(each, baud=baud) for each in site.receivers))
    last = play(deliveries, 105.9, site=site)[-1]
    assert last.corrections and last.expires_s == pytest.approx(105.5, abs=0.002)


def test_messages_that_spend_their_life_on_the_wire_give_no_corrections():
    site = make_site()
    site = replace(site, receivers=tuple(replace(each, baud=4800) for each in site.receivers))
    steps = play(all_sent(range(106), 0.55), 105.9, site=site)
    assert not on_air(steps) and steps[-1].outcome.why_not() == LATE


def test_neither_tcp_nor_what_was_sent_before_the_measurement_counts_as_time_on_the_wire():
    over_tcp = make_site(sources={name: f"tcp://127.0.0.1:{2101 + i}" for i, name in enumerate(NAMES)})
    assert play(all_sent(range(106)), 105.5, site=over_tcp)[-1].expires_s == pytest.approx(105.5 + LATENCY_S)
    chatter = [(second + 0.5, receiver, b"$GPTXT\r\n" * 250) for second in range(106) for receiver in range(3)]
    quiet, chatty = (play(all_sent(range(106)) + more, 105.4)[-1] for more in ([], chatter))
    assert quiet.corrections and chatty.expires_s == quiet.expires_s


def test_an_operators_stop_is_named_before_a_backlog():
    engine = Engine(make_site(extra=MODEM), Controls(stopped="mowing"))
    assert play(timed(lambda k: 50 + k / 10, range(5)), 50.5, engine=engine)[-1].outcome.why_not() == "mowing"


def test_a_run_that_went_by_arrival_is_replayed_with_the_delay_that_it_adopted():
    engine = Engine(make_site(extra=MODEM), Controls(), by_arrival=True)
    last = play(all_sent(range(5)) + all_sent(range(5, 20), 3.0), 22.5, engine=engine)[-1]
    assert (last.second, last.present) == (19, "new")


@pytest.mark.parametrize("days", [1, 4, 6.9, 11])
def test_a_capture_from_another_day_is_no_corrected_week(days):
    old = simulation(110, start=START + -days * 86_400.0)
    deliveries = all_sent(range(30))
    for receiver, name in enumerate(NAMES):
        deliveries += sent(receiver, range(110), 30, data=pieces(old, name))
    assert on_air(with_modem(deliveries, 139.6)) == []


def test_a_few_long_bursts_do_not_set_the_clock_early():
    wire, found_s = Wire.of(replace(make_site().receivers[0], files=("port",), baud=10_000)), []
    for second, byte_count in enumerate([100] * 3 + [900] * 3 + [100] * 2):
        wire.carried(byte_count, 2.0 * second)
        found_s.append(wire.end_epoch())
    assert found_s[-2:] == pytest.approx([0.1, 0.1])


def test_an_epoch_lost_now_and_then_does_not_restart_a_long_wait():
    deliveries = [
        (at_s + 0.12 * (at_s < 40), receiver, data)
        for at_s, receiver, data in all_sent(range(130), receivers=(0, 1))
        if receiver == 0 or round(at_s) % 30 != 29
    ]
    assert on_air(with_modem(deliveries, 129.5))[0] < 125  # the gain at 40 s calls for a wait of 80 s


@pytest.mark.parametrize("joins_s", [55, 110])
def test_a_prompter_receiver_that_joins_is_no_backlog(joins_s):
    deliveries = sent(0, range(120)) + sent(1, range(120), 0.18) + sent(2, range(joins_s, 120), 0.01)
    assert on_air(with_modem(deliveries, 119.5)) == list(range(100, 120))
