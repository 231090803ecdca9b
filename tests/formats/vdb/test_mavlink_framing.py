"""Blocks in TUNNEL messages, against pymavlink in both directions."""

import itertools
import random
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v10 import common as version1
from pymavlink.dialects.v20 import common

from jlim.errors import InputError
from jlim.formats.vdb.block import seal
from jlim.formats.vdb.framing import FRAMINGS, block_frames, block_reader
from jlim.formats.vdb.kiss import kiss_frame
from jlim.formats.vdb.mavlink import COMPONENT_ID, PAYLOAD_TYPE, SYSTEM_ID, tunnel_frames


def block_of(length, seed=0):
    return seal("TEST", True, 3, random.Random(seed).randbytes(length - 10))


SHORT, LONG, OTHER = block_of(40), block_of(149), block_of(149, 1)


def their_frame(piece, sequence, payload_type=PAYLOAD_TYPE, sender=(SYSTEM_ID, COMPONENT_ID), key=None):
    link = common.MAVLink(None, *sender)
    link.seq, link.signing.secret_key, link.signing.sign_outgoing = sequence, key, bool(key)
    return link.tunnel_encode(0, 0, payload_type, len(piece), piece.ljust(128, b"\0")).pack(link)


def traffic():
    """A vehicle's messages, a cut one, and another's tunnel that happens to hold a block."""
    new, old = common.MAVLink(None, 1, 1), version1.MAVLink(None, 1, 1)
    attitude = new.attitude_encode(1, 0.1, 0.2, 0.3, 0, 0, 0).pack(new)
    heartbeat = old.heartbeat_encode(2, 3, 0, 0, 4).pack(old)
    return [attitude, heartbeat, attitude[:7], their_frame(SHORT, 0, 200), their_frame(LONG[:75], 9)[:30], b"\xfd\xff"]


def heard(frames, size=10**6, framing="mavlink"):
    data, reader = b"".join(frames), block_reader(framing)
    return [block for start in range(0, len(data), size) for block in reader.feed(data[start : start + size])]


def test_pymavlink_reads_every_length_and_would_write_the_same_bytes():
    for length in range(10, 223):
        block = block_of(length, length)
        frames = tunnel_frames(block, length + 100)
        messages = common.MAVLink(None).parse_buffer(b"".join(frames))
        pieces = [bytes(each.payload[: each.payload_length]) for each in messages]
        assert (b"".join(pieces), len(pieces)) == (block, 1 + (length > 128))
        assert frames == [their_frame(piece, (length + 100 + place) % 256) for place, piece in enumerate(pieces)]


def test_trailing_zeros_are_left_out_and_put_back():
    block = seal("TEST", True, 3, bytes(200))
    frames = [their_frame(block[:105], 0), their_frame(block[105:], 1)]
    assert len(frames[0]) < 30
    assert (tunnel_frames(block, 0), heard(frames)) == (frames, [block])


@given(
    st.lists(st.integers(10, 222), max_size=5), st.randoms(), st.integers(1, 400), st.sampled_from([None, bytes(32)])
)
def test_pymavlinks_frames_are_heard_amid_traffic_however_the_bytes_arrive(lengths, chance, size, key):
    blocks, frames = [block_of(length, seed) for seed, length in enumerate(lengths)], []
    for piece in filter(None, (piece for block in blocks for piece in (block[:128], block[128:]))):
        frames += [*chance.sample(traffic(), 3), their_frame(piece, len(frames), sender=(7, 7), key=key)]
    assert heard(frames, size) == blocks


def test_halves_pair_in_any_order_and_never_wrongly():
    frames = {(block, place): each for block in (LONG, OTHER) for place, each in enumerate(tunnel_frames(block, 0))}
    for count in range(5):
        for arrived in itertools.permutations(frames, count):
            whole = [block for block in (LONG, OTHER) if {(block, 0), (block, 1)} <= set(arrived)]
            assert sorted(heard(frames[each] for each in arrived)) == sorted(whole)


def test_a_half_does_not_wait_for_ever():
    first, second = tunnel_frames(LONG, 0)
    between = [tunnel_frames(SHORT, 2 + number)[0] for number in range(8)]
    assert LONG in heard([first, *between[:7], second])
    assert LONG not in heard([first, *between, second])


def test_a_frame_that_a_router_repeats_is_heard_once_but_a_block_that_is_sent_again_twice():
    assert heard(tunnel_frames(LONG, 0) * 2) == [LONG]
    assert heard(tunnel_frames(LONG, 0) + tunnel_frames(LONG, 2)) == [LONG] * 2


def test_a_damaged_frame_costs_only_itself():
    (frame,) = tunnel_frames(SHORT, 0)
    for bit in range(8 * len(frame)):
        damaged = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
        assert heard([damaged, *tunnel_frames(LONG, 1)]) == [LONG]


def test_endless_traffic_is_not_kept():
    reader, halves = block_reader("mavlink"), [tunnel_frames(block_of(200, seed), seed)[0] for seed in range(500)]
    tracemalloc.start()
    found = [reader.feed(bytes(500) + half) for half in halves].count([])
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert (found, held_bytes < 30_000) == (500, True)


@pytest.mark.parametrize("size", [1, 7, 10_000])
@pytest.mark.parametrize("framing", FRAMINGS)
def test_every_framing_gives_whole_blocks_only(framing, size):
    sent = enumerate([SHORT, OTHER[:-1] + b"?", LONG])
    frames = [frame for number, block in sent for frame in block_frames(framing, block, 2 * number)]
    assert heard(frames, size, framing) == [SHORT, LONG]


def test_a_kiss_frame_may_hold_several_blocks():
    assert heard([kiss_frame(SHORT + LONG)], framing="kiss") == [SHORT, LONG]


def test_an_unknown_framing_is_refused():
    with pytest.raises(InputError, match="Choose from transparent, kiss, mavlink"):
        block_reader("slip")
