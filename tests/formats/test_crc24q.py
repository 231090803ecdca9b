import random

import pytest
from pyrtcm import calc_crc24q

from jlim.formats.crc24q import MAX_BYTES, crc24q, ends_in_crc24q
from jlim.formats.framing import rtcm_frame, rtcm_payload
from support import wire


def test_the_published_check_value():
    assert crc24q(b"123456789") == 0xCDE703


def test_it_agrees_with_pyrtcm_up_to_the_longest_frame():
    chance = random.Random(1)
    for size in [*range(40), *range(40, MAX_BYTES, 37), MAX_BYTES]:
        data = chance.randbytes(size)
        assert crc24q(data) == calc_crc24q(data)


@pytest.mark.parametrize("size", [0, 19, 1023])
def test_a_frame_passes_until_any_one_bit_is_flipped(size):
    payload = random.Random(size).randbytes(size)
    frame = rtcm_frame(payload)
    assert frame == wire.rtcm_frame(payload) and rtcm_payload(frame) == payload and ends_in_crc24q(frame)
    flipped = ((int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame)) for bit in range(8 * len(frame)))
    assert not any(map(ends_in_crc24q, flipped))


def test_data_beyond_the_tables_is_refused():
    with pytest.raises(ValueError, match="1030"):
        crc24q(bytes(MAX_BYTES + 1))
