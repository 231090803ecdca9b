"""The broadcast's two checksums: 32 bits over a block or an approach, and 16 bits over an ephemeris.

Both are from ICAO Annex 10, Appendix B 3.6. The first agrees with its examples. No example was found for the second.
"""

import numpy as np

from jlim.errors import InputError
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.lnav import to_subframes

CRC_BYTES = 4

# The masks cover words 3 to 10 of subframes 1 to 3. They keep the clock and orbit, and drop the week, health, URA and
# flags. These are the bits that the Ashtech-Logger project fills; that the Annex's table agrees is from memory.
_EPHEMERIS_MASKS = (
    0x000003_000000_000000_000000_0000FF_FFFFFF_FFFFFF_FFFFFC,
    0xFFFFFF_FFFFFF_FFFFFF_FFFFFF_FFFFFF_FFFFFF_FFFFFF_FFFF00,
    0xFFFFFF_FFFFFF_FFFFFF_FFFFFF_FFFFFF_FFFFFF_FFFFFF_FFFFFC,
)
_MASKED_BYTES = 24


class _Crc:
    """A reflected CRC that starts from zero. It is linear, so each byte's share can be looked up and XORed at once."""

    def __init__(self, reflected_polynomial: int, most_bytes: int) -> None:
        last = np.arange(256, dtype=np.int64)
        for _ in range(8):
            last = last >> 1 ^ (last & 1) * reflected_polynomial
        shares = [last]  # by the byte's distance from the end
        while len(shares) < most_bytes:
            shares.append(last[shares[-1] & 0xFF] ^ shares[-1] >> 8)
        self._shares = np.concatenate(shares)
        self._rows = 256 * np.arange(most_bytes)

    def __call__(self, data: bytes) -> int:
        places = self._rows[: len(data)] + np.frombuffer(data[::-1], np.uint8)
        return int(np.bitwise_xor.reduce(self._shares.take(places)))


_block_crc = _Crc(0xD5828281, 255)  # 0x814141AB, reflected, for as much as a length byte can state
_masked_crc = _Crc(0x8408, len(_EPHEMERIS_MASKS) * _MASKED_BYTES)  # 0x1021, reflected


def with_crc(data: bytes) -> bytes:
    """`data` followed by its 32-bit CRC, as a message block and a final approach segment both end."""
    return data + _block_crc(data).to_bytes(CRC_BYTES, "little")


def crc_is_good(data_and_crc: bytes) -> bool:
    return _block_crc(data_and_crc) == 0


def ephemeris_crc(ephemeris: Ephemeris) -> int:
    """The CRC by which an aircraft confirms that it has the very ephemeris that a correction was made with."""
    masked = (subframe & mask for subframe, mask in zip(to_subframes(ephemeris), _EPHEMERIS_MASKS, strict=True))
    return _masked_crc(b"".join(words.to_bytes(_MASKED_BYTES, "big") for words in masked))


def ephemeris_crc_bytes(crc: int) -> bytes:
    """The two bytes in sending order. Implementations disagree on it; high byte first is chosen here alone."""
    if not 0 <= crc <= 0xFFFF:
        raise InputError(f"ephemeris_crc is {crc}; it must be from 0 to 65535")
    return crc.to_bytes(2, "big")
