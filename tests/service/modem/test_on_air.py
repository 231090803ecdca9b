"""On the air means that an aircraft has been sent all that it needs."""

import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jlim.broadcast.standing import standing_blocks
from jlim.controls import Controls
from jlim.formats.vdb.messages import decode_block
from jlim.service.engine import Engine, EngineStep
from jlim.service.modem.delivery import Delivery, why_not_on_air
from support.live_engine import all_sent, make_site, play
from support.modem_bench import RUNWAY, SITE, TYPE2, Bench, epoch
from support.zeromq import corrections


def blocks_for(approaches):
    return standing_blocks(replace(SITE, approaches=(RUNWAY,) * approaches))


def on_air(bench):
    return not why_not_on_air(bench.bridge.health())


def heard(bench, message_type, within_s):
    recent = (block for at_s, block in bench.heard if bench.now_s - at_s <= within_s)
    return [block for block in recent if decode_block(block)["message_type"] == message_type]


@pytest.mark.parametrize("framing", ["transparent", "kiss"])
@pytest.mark.parametrize("approaches", [2, 7])
def test_types_2_and_4_go_out_though_each_epoch_has_time_for_its_type_1_alone(framing, approaches):
    bench, standing = Bench(approaches, framing=framing), blocks_for(approaches)
    for frame in range(40):
        bench.offer([*epoch(frame / 2, 10), *standing[frame % 10 :][:1]], life_s=0.145)
        bench.run(0.5)
        assert on_air(bench) == (frame >= len(standing) - 1)
    assert len(heard(bench, 1, 21)) == 40 and all(bench.blocks().count(block) == 4 for block in standing)


def test_what_is_missing_is_named():
    bench, (_, first, second) = Bench(7), blocks_for(7)
    for blocks, missing in [(corrections(0, 0), [1, 2, 4]), ([TYPE2, first], [1, 4]), (corrections(1), [4])]:
        bench.offer(blocks)
        bench.run(0.5)
        assert bench.health("missing") == missing
    assert why_not_on_air(bench.bridge.health()) == "the modem has not lately sent Type 4"
    bench.offer([second])
    assert on_air(bench)


def test_half_of_a_pair_of_type_1s_is_not_enough():
    bench = Bench()
    bench.offer([TYPE2])
    bench.run(0.5)
    bench.offer(corrections(0, 20), life_s=0.1)  # time for the second, which is shorter
    bench.run(0.5)
    assert len(heard(bench, 1, 1)) == 1 and bench.health("missing") == [1]
    bench.offer(corrections(0.5, 20))
    bench.run(0.5)
    assert on_air(bench)


def test_a_type_4_that_jams_in_the_driver_does_not_hold_up_the_next_corrections():
    bench = Bench()
    bench.room = 0
    bench.offer(blocks_for(2)[1:])
    bench.run(0.5)
    assert (bench.health("state"), bench.held) == ("stalled", b"")


def test_a_slow_link_does_not_pile_up_copies():
    bench = Bench()
    bench.offer([*corrections(0), TYPE2, TYPE2, TYPE2])
    bench.run(1)
    assert bench.blocks() == [*corrections(0), TYPE2]


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_whatever_is_lost_on_air_is_said_only_while_an_aircraft_has_it_all(seed):
    chance = random.Random(seed)
    approaches = chance.choice([0, 2, 7])
    bench, standing = Bench(approaches, link_bps=chance.choice([4800, 9600])), blocks_for(approaches)
    loss, life_s, satellites = 0.0, 0.5, 10
    for frame in range(80):
        if chance.random() < 0.1:
            loss, life_s = chance.choice([0, 0, 0.9]), chance.choice([0.05, 0.14, 0.5, 0.5])
            satellites, bench.room = chance.choice([0, 10, 10, 10]), chance.choice([300, 10**9, 10**9])
        periodic = [block for block in standing[frame % 10 :][:1] if chance.random() >= loss]
        bench.offer([*epoch(frame / 2, satellites), *periodic], life_s)
        bench.run(0.5)
        if on_air(bench):
            assert decode_block(heard(bench, 1, 3.5)[-1])["measurements"]
            assert set(standing) <= {*heard(bench, 2, 10), *heard(bench, 4, 10)}


def test_a_type_2_whose_epoch_expired_unsent_goes_with_the_next():
    engine = Engine(make_site(), Controls())
    before = play(all_sent(range(6)), 5.5, engine=engine)
    station_data = before[5].outcome.blocks[-1]
    assert decode_block(station_data)["message_type"] == 2
    assert engine.expire(EngineStep(before[5].outcome, 0.0, None)).outcome.blocks == []  # as jlimd does
    steps = play(all_sent(range(6, 9)), 8.5, engine=engine)
    assert [step.outcome.blocks.count(station_data) for step in steps] == [1, 0, 0]


@pytest.mark.parametrize(("every", "missing"), [(1, []), (2, [1]), (3, [])])
def test_losses_that_always_strike_the_same_leads_leave_an_aircraft_without_their_p(every, missing):
    delivery = Delivery(0)
    for frame in range(0, 100, every):
        rows = [{"ranging_source_id": 1 + (frame + place) % 10} for place in range(10)]
        fields = {"message_type": 1, "additional_message_flag": 0, "modified_z_count_s": frame, "measurements": rows}
        delivery.note(fields, frame)
        delivery.note({"message_type": 2}, frame)
    assert delivery.missing(100) == missing
