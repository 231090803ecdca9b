"""CRC-24Q, the checksum that ends an RTCM 3 frame.

A CRC is linear, so each of its bits is the parity of certain bits of the data. Taking 24 parities of one long integer
is much quicker than a Python loop over the bytes.
"""

CRC24Q_BYTES = 3
MAX_BYTES = 1029  # the longest RTCM 3 frame

_GENERATOR = 0x1864CFB  # As in RTKLIB and pyrtcm: unreflected, and starting from zero.
_BITS = 8 * CRC24Q_BYTES


def _parity_masks() -> tuple[int, ...]:
    """For each bit of the CRC, from the top: the data bits that it sums, counted from the end of the data."""
    remainder, top_bits = 1, []
    for _ in range(8 * MAX_BYTES + 2 * _BITS):
        top_bit = remainder >> _BITS - 1
        top_bits.append("1" if top_bit else "0")
        remainder = remainder << 1 ^ top_bit * _GENERATOR
    # Bit i of this is the top coefficient of x^i modulo the generator. Undoing one shift gives the coefficient below.
    top = int("".join(reversed(top_bits)), 2)
    masks = [top]
    for place in range(_BITS - 1, 0, -1):
        masks.append(masks[-1] >> 1 ^ (_GENERATOR >> place & 1) * top)
    return tuple(mask >> _BITS for mask in masks)


_MASKS = _parity_masks()


def crc24q(data: bytes) -> int:
    if len(data) > MAX_BYTES:
        raise ValueError(f"CRC-24Q is tabulated for {MAX_BYTES} bytes, not {len(data)}")
    bits, crc = int.from_bytes(data), 0
    for mask in _MASKS:
        crc = crc << 1 | (bits & mask).bit_count() & 1
    return crc


def ends_in_crc24q(frame: bytes) -> bool:
    """Whether a frame of at most MAX_BYTES ends in its own CRC. It stops at the first wrong bit, as noise soon has."""
    bits = int.from_bytes(frame)
    for mask in _MASKS:  # noqa: SIM110 (faster than all())
        if (bits & mask).bit_count() & 1:
            return False
    return True
