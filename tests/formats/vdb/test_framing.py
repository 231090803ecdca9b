import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.formats.vdb.block import seal
from jlim.formats.vdb.kiss import KissReader, kiss_frame
from jlim.formats.vdb.stream import BlockFinder

awkward = st.lists(st.sampled_from(b"\xaa\xff\xc0\xdb\xdc\xdd\x00\x0a\xde"), max_size=212).map(bytes)
blocks = st.builds(seal, st.just("TEST"), st.booleans(), st.just(3), awkward | st.binary(max_size=212))
BLOCK = seal("TEST", True, 3, b"\xc0\xdb")
LONGEST = seal("TEST", True, 3, b"\xc0" * 212)


def fed(reader, data, size):
    return [block for start in range(0, len(data), size) for block in reader.feed(data[start : start + size])]


@given(st.lists(st.tuples(awkward | st.binary(), blocks), max_size=5), st.integers(1, 500))
def test_blocks_are_found_amid_noise_however_the_bytes_arrive(pairs, size):
    data = b"".join(noise + block for noise, block in pairs)
    assert fed(BlockFinder(), data, size) == [block for _, block in pairs]


def test_a_cut_block_does_not_delay_the_next():
    assert BlockFinder().feed(LONGEST[:20] + BLOCK) == [BLOCK]


def test_the_longest_block_survives_arriving_byte_by_byte():
    assert fed(BlockFinder(), LONGEST * 2, 1) == fed(KissReader(), kiss_frame(LONGEST) * 2, 1) == [LONGEST] * 2


def test_a_damaged_block_costs_only_itself():
    for bit in range(8 * len(BLOCK)):
        damaged = (int.from_bytes(BLOCK) ^ 1 << bit).to_bytes(len(BLOCK))
        assert BlockFinder().feed(BLOCK + damaged + LONGEST) == [BLOCK, LONGEST]


def test_kiss_escapes():
    assert kiss_frame(b"\x01\xc0\xdb\xdc") == b"\xc0\x00\x01\xdb\xdc\xdb\xdd\xdc\xc0"


@given(st.lists(blocks, max_size=5), st.integers(1, 500))
def test_kiss_round_trips(sent, size):
    assert fed(KissReader(), b"".join(map(kiss_frame, sent)), size) == sent


@pytest.mark.parametrize("size", [1, 5000])
@pytest.mark.parametrize("frame", [b"", b"\x00", b"\x01\x32", b"\x00\xdb\x41", b"\x00a\xdb", bytes(1000)])
def test_kiss_drops_what_is_no_data_frame(frame, size):
    assert fed(KissReader(), b"\xc0" + frame + kiss_frame(BLOCK), size) == [BLOCK]


def test_kiss_takes_data_from_any_port():
    assert KissReader().feed(b"\xc0\x10ab\xc0\xdb\xdccd\xc0") == [b"ab", b"cd"]


@pytest.mark.parametrize("reader", [BlockFinder, KissReader])
def test_endless_noise_is_not_kept(reader):
    noise = b"\xff" + b"\x0a" * 999
    finder = reader()
    tracemalloc.start()
    found = [block for _ in range(300) for block in finder.feed(noise)]
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert not found
    assert held_bytes < 30_000
