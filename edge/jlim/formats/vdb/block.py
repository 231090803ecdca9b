"""What every message shares: a header before it and a CRC after it. The first bit sent is bit 0 of byte 0.

The header, the limits and the Z-count are from ICAO Annex 10, Appendix B 3.6, and agree with its examples.
"""

from functools import lru_cache

from jlim.errors import InputError
from jlim.formats.vdb.crc import CRC_BYTES, crc_is_good, with_crc
from jlim.formats.vdb.layout import Choice, Integer, Layout, Name, Scaled

IDENTIFIERS = {0xAA: "normal", 0xFF: "test"}
HEADER = Layout(
    Choice("block_identifier", 8, IDENTIFIERS),
    Name("gbas_id", 6),
    Integer("message_type", 8),
    Integer("length_bytes", 8),
)
_TYPE_AT, LENGTH_AT = HEADER.size - 2, HEADER.size - 1
MIN_BLOCK_BYTES = HEADER.size + CRC_BYTES
MAX_BLOCK_BYTES = 222  # all that a slot holds

Z_COUNT_PERIOD_S = 1200
Z_COUNT = Scaled("modified_z_count_s", 14, "0.1", limit=10 * Z_COUNT_PERIOD_S - 1)
SOURCE_ID = Integer("ranging_source_id", 8, low=1)
PATH_SELECTOR = Integer("reference_path_data_selector", 8, high=48)

_MIRROR = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def seal(gbas_id: str, test: bool, message_type: int, body: bytes) -> bytes:
    """The whole block for a message's body."""
    length = MIN_BLOCK_BYTES + len(body)
    if length > MAX_BLOCK_BYTES:
        raise InputError(f"length_bytes would be {length}, over the {MAX_BLOCK_BYTES} of a block; split the message")
    return with_crc(_header(gbas_id, test, message_type, length) + body)


def message_type(block: bytes) -> int:
    """Reads it from the header, without checking the block."""
    return block[_TYPE_AT]


def stated_length(data: bytes, start: int = 0) -> int | None:
    """The length that the header at `start` states, or None if the data ends before it does."""
    return data[start + LENGTH_AT] if start + LENGTH_AT < len(data) else None


def is_whole_block(data: bytes) -> bool:
    """Whether this is exactly one undamaged block."""
    return _fault(data) is None


def check(block: bytes) -> None:
    """Raises InputError unless this is exactly one undamaged block."""
    fault = _fault(block)
    if fault:
        raise InputError(fault)


def first_block(data: bytes) -> bytes:
    """The undamaged block that `data` begins with."""
    block = _cut(data)
    fault = _fault(block)
    if fault and not _fault(_cut(data[:MAX_BLOCK_BYTES].translate(_MIRROR))):
        fault = (
            "the bytes are bit-mirrored, as in ICAO's listings. jlim puts the first bit sent in bit 0; "
            f"reverse each byte's bits to get {data.translate(_MIRROR).hex().upper()}"
        )
    if fault:
        raise InputError(fault)
    return block


def z_count_s(tow_s: float) -> float:
    """GPS seconds of week as a message states them: to the nearest 0.1 s, restarting every 20 minutes."""
    try:
        return round(tow_s * 10) % (10 * Z_COUNT_PERIOD_S) / 10
    except (ValueError, OverflowError):
        raise InputError(f"tow_s is {tow_s}; it must be a finite number") from None


@lru_cache(maxsize=256)
def _header(gbas_id: str, test: bool, message_type: int, length: int) -> bytes:
    return HEADER.pack(("test" if test else "normal", gbas_id, message_type, length))


def _cut(data: bytes) -> bytes:
    return data[: max(stated_length(data) or 0, MIN_BLOCK_BYTES)]


def _fault(block: bytes) -> str | None:
    if len(block) < MIN_BLOCK_BYTES:
        return f"a block has at least {MIN_BLOCK_BYTES} bytes, and this has {len(block)}"
    if block[0] not in IDENTIFIERS:
        return f"a block begins with AA (normal) or FF (test), and this begins with {block[0]:02X}"
    length = stated_length(block) or 0
    if not MIN_BLOCK_BYTES <= length <= MAX_BLOCK_BYTES:
        return f"the header states a length of {length} bytes, outside {MIN_BLOCK_BYTES} to {MAX_BLOCK_BYTES}"
    if length != len(block):
        return f"the header states a length of {length} bytes, and there are {len(block)}"
    if not crc_is_good(block):
        return "the block's CRC is wrong, so it was damaged or miscopied"
    return None
