"""The bridge on a made-up clock, with a driver that can jam: a pty cannot show bytes stuck in a driver."""

import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v20 import common

from jlim.broadcast.standing import standing_blocks
from jlim.errors import InputError
from jlim.formats.vdb.framing import FRAMINGS, block_frames
from jlim.formats.vdb.messages import decode_block
from jlim.service.modem.rate import check_link, frame_bytes
from jlim.settings import Broadcast, Modem, Pad
from support.modem_bench import RUNWAY, SITE, TYPE2, TYPE4, Bench, epoch
from support.zeromq import corrections


@pytest.mark.parametrize("framing", FRAMINGS)
def test_a_link_that_passes_the_check_carries_everything(framing):
    check_link(replace(SITE, modem=Modem(framing=framing)))
    bench, sent = Bench(framing=framing), []
    for number in range(6):
        sent += (blocks := [*epoch(number), TYPE2])
        bench.offer(blocks, life_s=0.4)
        bench.run(0.5)
    assert bench.blocks() == sent
    assert (bench.health("state"), bench.health("sent"), sum(bench.health("dropped").values())) == ("ok", 18, 0)


def test_a_modem_that_drops_every_type_1_is_not_sending():
    bench = Bench()
    bench.offer(epoch(0), life_s=0.15)  # time for Type 1 alone
    bench.run(0.5)
    assert (bench.health("state"), bench.health("sending")) == ("dropping", True)
    for number in range(1, 8):
        bench.offer(epoch(number), life_s=-0.1)
        bench.run(0.5)
    assert (bench.health("state"), bench.health("sending")) == ("dropping", False)


@given(
    st.sampled_from([1200, 4800, 9600]),
    st.lists(st.tuples(st.integers(0, 24), st.floats(0, 0.4), st.floats(-0.1, 0.5)), max_size=8),
)
def test_no_last_bit_leaves_late_however_blocks_come(link_bps, epochs):
    bench, expiry_s = Bench(link_bps=link_bps), {}
    for number, (satellites, gap_s, life_s) in enumerate(epochs):
        blocks = epoch(number, satellites)
        expiry_s |= dict.fromkeys(blocks, bench.now_s + life_s)
        bench.offer(blocks, life_s)
        bench.run(gap_s)
    free_s = 0.0
    for written_s, block in bench.heard:
        free_s = max(free_s, written_s) + 8 * len(block) / link_bps
        assert free_s <= expiry_s.get(block, written_s + 0.5) + 1e-9
    counts_s = [decode_block(block)["modified_z_count_s"] for block in bench.blocks() if block in expiry_s]
    assert counts_s == sorted(counts_s)


def test_a_withdrawal_goes_first_and_no_older_correction_follows_it():
    bench = Bench()
    bench.offer([*epoch(0), TYPE2])
    bench.offer(corrections(0.5, 0))
    bench.run(6)
    assert bench.blocks() == [epoch(0)[0], *corrections(0.5, 0), TYPE2]


def test_a_full_sky_costs_type_11_before_the_approaches():
    bench = Bench()
    bench.offer([*epoch(0, 20), TYPE4])
    bench.run(0.5)
    assert bench.blocks()[:2] == corrections(0, 20)
    assert bench.blocks()[-1] == TYPE4
    assert bench.health("state") == "dropping"
    assert "type11 = false" in bench.health("detail")


def test_a_fast_bench_is_named_as_the_cause_of_drops():
    bench = Bench()
    for number in range(100):
        bench.offer(epoch(number))
        bench.run(0.01)
    assert 6 <= len(bench.heard) <= 9  # 149 bytes take 0.124 s
    assert "faster than real time" in bench.health("detail")


@pytest.mark.parametrize("life_s", [-0.01, 5000, float("nan")])
def test_old_blocks_and_another_machines_clock(life_s):
    bench = Bench()
    bench.offer(epoch(0), life_s)
    assert (bench.heard, bench.health("dropped")["stale"], bench.health("state")) == ([], 2, "dropping")


def test_malformed_messages_are_not_sent():
    bench = Bench()
    bench.offer([epoch(0)[0][:-1] + b"?", b""])
    for tail in [], [b"{}"], [b"[]"], [b"\xff"]:
        bench.bridge.offer([b"vdb", TYPE2, *tail])
    bench.run(0.5)
    assert (bench.heard, bench.health("dropped")["malformed"]) == ([], 6)


@pytest.mark.parametrize("framing", FRAMINGS)
@pytest.mark.parametrize("room", [0, 1, 9, 16, 100, -1])
def test_bytes_stuck_in_the_driver_are_taken_back(framing, room):
    bench = Bench(framing=framing)
    bench.room = room % len(b"".join(block_frames(framing, epoch(0)[0])))
    bench.offer(epoch(0))
    bench.run(0.5)
    assert (bench.health("state"), bench.held) == ("stalled", b"")
    bench.room = 10**9
    bench.offer(epoch(1))
    bench.run(0.5)
    assert bench.blocks() == epoch(1)


def test_silence_is_followed_by_empty_type_1s_until_no_aircraft_holds_corrections():
    bench = Bench()
    assert bench.health("state") == "opening"
    for _ in range(3):  # 1 Hz is not silence
        bench.offer(corrections(bench.now_s))
        bench.run(1.0)
    bench.run(10)
    empties = [(at_s - 1002, decode_block(block)) for at_s, block in bench.heard[3:]]
    assert empties[0][0] == pytest.approx(1.5, abs=0.01)
    assert 3.5 < empties[-1][0] <= 5
    assert (bench.health("state"), bench.health("withdrawals")) == ("idle", len(empties))
    for after_s, fields in empties:
        assert (fields["message_type"], fields["measurements"], fields["block_identifier"]) == (1, [], "test")
        assert 0 <= 1002 + after_s - fields["modified_z_count_s"] + 1e-6 < 0.51


def test_a_withdrawal_lost_in_a_stall_is_made_good():
    bench = Bench()
    bench.offer(corrections(0))
    bench.run(0.5)
    bench.room = 0
    bench.offer(corrections(0.5, 0))
    bench.run(0.6)
    bench.room = 10**9
    bench.run(0.5)
    assert [len(decode_block(block)["measurements"]) for block in bench.blocks()] == [8, 0]


def test_bytes_but_no_frames_from_the_modem_point_at_the_baud_rate():
    bench = Bench()
    for incoming, suspect in (b"", False), (b"\x80\xf8" * 500, True), (TYPE2, False):
        bench.incoming = incoming
        bench.offer([TYPE2])
        assert ("is the modem set to 115200 baud?" in bench.health("detail")) == suspect


@pytest.mark.parametrize(("approaches", "pads"), [(0, 0), (1, 0), (5, 0), (7, 0), (0, 1), (2, 3), (3, 2), (1, 7)])
def test_the_planned_sizes_are_the_encoders(approaches, pads):
    site = replace(SITE, approaches=(RUNWAY,) * approaches, pads=(Pad(name="PAD", position_llh=(50, 8, 100)),) * pads)
    longest = max(map(len, standing_blocks(site)))
    assert frame_bytes(site) == len(b"".join(epoch(0))) + longest


@pytest.mark.parametrize("framing", FRAMINGS)
@pytest.mark.parametrize(("baud", "link_bps"), [(115_200, 1200), (115_200, 4800), (4800, 19_200), (1200, 1200)])
def test_a_slow_link_is_refused_with_remedies_that_work(framing, baud, link_bps):
    site = replace(SITE, modem=Modem(framing=framing, baud=baud, link_bps=link_bps))
    with pytest.raises(InputError, match="type11 = false") as refusal:
        check_link(site)
    needs = re.search(r"It needs at least (.*?),", str(refusal.value))[1]
    rates = {key: int(value) for key, value in re.findall(r"(\w+) = (\d+)", needs)}
    check_link(replace(site, modem=replace(site.modem, **rates)))
    if "makes it fit" in str(refusal.value):
        check_link(replace(site, broadcast=Broadcast(type11=False)))


def test_the_planned_size_in_mavlink_is_the_encoders():
    site = replace(SITE, approaches=(RUNWAY,) * 5, modem=Modem(framing="mavlink"))
    assert frame_bytes(site) == sum(
        len(frame) for each in (*epoch(0), TYPE4) for frame in block_frames("mavlink", each)
    )


def test_a_network_has_no_baud_rate_but_keeps_to_link_bps():
    check_link(replace(SITE, modem=Modem(port="udp://127.0.0.1:5600", baud=300)))
    with pytest.raises(InputError, match=r"at link_bps = 1200 they take.*at least link_bps = 5621,") as refusal:
        check_link(replace(SITE, modem=Modem(port="udp://127.0.0.1:5600", baud=300, link_bps=1200)))
    assert "baud" not in str(refusal.value)


@pytest.mark.parametrize("room", [2, 9, 16, 60, 91, 92, 100, 182])
def test_a_frame_cut_by_a_stall_costs_an_autopilots_parser_no_later_message(room):
    bench = Bench(framing="mavlink")
    bench.room = room
    bench.offer(epoch(0))
    bench.run(0.5)
    bench.room = 10**9
    bench.offer(epoch(1))
    bench.run(0.5)
    parser = common.MAVLink(None)
    parser.robust_parsing = True
    tunnels = [each for each in parser.parse_buffer(bench.wire) if each.get_type() == "TUNNEL"]
    assert b"".join(bytes(each.payload[: each.payload_length]) for each in tunnels[-3:]) == b"".join(epoch(1))


def test_a_vehicles_telemetry_is_no_sign_of_a_wrong_baud_rate():
    bench = Bench(framing="mavlink")
    bench.incoming = b"\xfd\x09" * 1000
    bench.offer([TYPE2])
    assert bench.health("detail") == "sending to radio"
