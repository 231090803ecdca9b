"""What wraps a message in each wire format: sync bytes, length and checksum.

The sources are those that each decoder names. The tests build frames with other projects' checksum code.
"""

import binascii
import re
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jlim.formats.crc24q import CRC24Q_BYTES, crc24q, ends_in_crc24q

# What a length function returns when it has no length to give.
NOT_A_FRAME = 0
NEED_MORE = -1

# These are longer than anything that is decoded. They cap the work that one false sync can cause.
_MAX_UBX_BYTES = 8_200
_MAX_SBF_BYTES = 16_384
_MAX_NOVATEL_BYTES = 32_768
MAX_FRAME_BYTES = 65_536  # a NovAtel ASCII line

# Messages that pass on what another device sent, which may be another antenna's data.
_SBF_WRAPPERS = frozenset({4097, 5919})  # EncapsulatedOutput, DiffCorrIn
_NOVATEL_WRAPPERS = frozenset(  # PASSCOM1, PASSUSB1, PASSTHROUGH and their kin
    {233, 234, 235, 405, 406, 607, 608, 609, 690, 795, 1209, 1342, 1384, 1385, 1576, 1577}
    | {*range(1250, 1256), *range(1701, 1705), *range(2119, 2122)}
)


class Framing(NamedTuple):
    """How to find the end of one format's frame, and to check it.

    `length` and `wraps` take the buffer and the index of the sync, and read nothing past the frame's end.
    """

    format: str
    header_bytes: int  # enough to call `length` and `wraps`
    length: Callable[[bytearray, int], int]
    is_intact: Callable[[bytes], bool]
    wraps: Callable[[bytearray, int], bool] = lambda buffer, at: False  # it passes on another device's data


def _u16(buffer: bytearray, at: int) -> int:
    return buffer[at] | buffer[at + 1] << 8


_RTCM_PREAMBLE = 0xD3
_RTCM_HEADER_BYTES = 3  # the preamble, six zero bits and the payload's length


def rtcm_frame(payload: bytes) -> bytes:
    """Wraps a payload of at most 1023 bytes."""
    checked = (_RTCM_PREAMBLE << 16 | len(payload)).to_bytes(_RTCM_HEADER_BYTES) + payload
    return checked + crc24q(checked).to_bytes(CRC24Q_BYTES)


def rtcm_payload(frame: bytes) -> bytes:
    return frame[_RTCM_HEADER_BYTES:-CRC24Q_BYTES]


def rtcm_message_number(frame: bytes) -> int | None:
    """The payload's first 12 bits. None is for the empty frames that casters send to keep a link alive."""
    at = _RTCM_HEADER_BYTES
    return frame[at] << 4 | frame[at + 1] >> 4 if len(frame) >= at + 2 + CRC24Q_BYTES else None


def _rtcm_length(buffer: bytearray, at: int) -> int:
    return _RTCM_HEADER_BYTES + (buffer[at + 1] << 8 | buffer[at + 2]) + CRC24Q_BYTES


def _ubx_length(buffer: bytearray, at: int) -> int:
    # There is no class 0, and the checksum would pass a chance sync followed by zeros.
    length = _u16(buffer, at + 4) + 8
    return length if buffer[at + 2] and length <= _MAX_UBX_BYTES else NOT_A_FRAME


_SHORT_UBX_BYTES = 200  # Up to about here, NumPy's cost for a call outweighs its speed.
_ADLER_BYTES = 21  # In so few bytes, neither sum can reach the modulus of Adler-32.
_UBX_WEIGHTS = np.array([np.ones(_MAX_UBX_BYTES, int), np.arange(_MAX_UBX_BYTES, 0, -1)]).astype(np.uint8)


def _ubx_is_intact(frame: bytes) -> bool:
    count = len(frame) - 4
    if count <= _SHORT_UBX_BYTES:
        # Adler-32 keeps the same two sums modulo 65521, which they cannot reach in so few bytes.
        body, both = frame[2:-2], 0
        for at in range(0, count, _ADLER_BYTES):
            both = zlib.adler32(body[at : at + _ADLER_BYTES], both) & 0xFF00FF
        return both == frame[-1] << 16 | frame[-2]
    # Both Fletcher sums are weighted sums of the bytes, and uint8 arithmetic takes them modulo 256.
    sums: bytes = _UBX_WEIGHTS[:, -count:].dot(np.frombuffer(frame, np.uint8, count, 2)).tobytes()
    return sums == frame[-2:]


def _sbf_length(buffer: bytearray, at: int) -> int:
    length = _u16(buffer, at + 6)
    return length if length % 4 == 0 and 16 <= length <= _MAX_SBF_BYTES else NOT_A_FRAME


def _sbf_is_intact(frame: bytes) -> bool:
    return binascii.crc_hqx(frame[4:], 0) == int.from_bytes(frame[2:4], "little")


def _sbf_wraps(buffer: bytearray, at: int) -> bool:
    return _u16(buffer, at + 4) & 0x1FFF in _SBF_WRAPPERS


def _novatel_crc(data: bytes) -> int:
    return zlib.crc32(data, 0xFFFFFFFF) ^ 0xFFFFFFFF


def _novatel_length(buffer: bytearray, at: int) -> int:
    length = buffer[at + 3] + _u16(buffer, at + 8) + 4
    return length if buffer[at + 2] == 0x12 and buffer[at + 3] >= 28 and length <= _MAX_NOVATEL_BYTES else NOT_A_FRAME


def _novatel_is_intact(frame: bytes) -> bool:
    return _novatel_crc(frame[:-4]) == int.from_bytes(frame[-4:], "little")


def _novatel_wraps(buffer: bytearray, at: int) -> bool:
    return _u16(buffer, at + 4) in _NOVATEL_WRAPPERS


_ASCII_START = re.compile(rb"#[A-Z][A-Z0-9]{2}[A-Z0-9_,]{4}")


def _ascii_length(buffer: bytearray, at: int) -> int:
    """Measures to the end of the CRC, or to the first sign that the line was cut short."""
    if not _ASCII_START.match(buffer, at):
        return NOT_A_FRAME
    limit = at + MAX_FRAME_BYTES - 8
    length = limit - at if len(buffer) >= limit else NEED_MORE
    for mark, tail in ((b"#", 1), (b"\n", 1), (b"*", 9)):
        if (found := buffer.find(mark, at + 1, limit)) >= 0:
            limit, length = found, found + tail - at
    return length


def _ascii_is_intact(frame: bytes) -> bool:
    return frame[-9:].lower() == b"*%08x" % _novatel_crc(frame[1:-9])


SYNC = re.compile(rb"\xd3[\x00-\x03]|\xb5\x62|\xaa\x44|\$@|#[A-Z]")  # Every sync is two bytes long.
FRAMINGS = {  # by the sync's first byte
    _RTCM_PREAMBLE: Framing("rtcm3", _RTCM_HEADER_BYTES, _rtcm_length, ends_in_crc24q),
    0xB5: Framing("ubx", 6, _ubx_length, _ubx_is_intact),
    0xAA: Framing("novatel", 10, _novatel_length, _novatel_is_intact, _novatel_wraps),
    ord("$"): Framing("sbf", 8, _sbf_length, _sbf_is_intact, _sbf_wraps),
    ord("#"): Framing("novatel_ascii", 8, _ascii_length, _ascii_is_intact),
}
