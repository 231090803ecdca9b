"""Blocks in MAVLink 2 TUNNEL messages, so that they can share a drone's telemetry radio with its other traffic.

A message holds a block's bytes and nothing else. A block that does not fit goes as two halves, which its CRC pairs.
The frame's layout and the message's constants are those of pymavlink's common dialect.
"""

import binascii
import re
import struct
from collections import deque

from jlim.formats.vdb.block import is_whole_block

SYSTEM_ID = 246  # Vehicles count up from 1, and ground stations down from 255.
COMPONENT_ID = 25  # MAV_COMP_ID_USER1, which is free for private use
PAYLOAD_TYPE = 0xCA4C  # Types above 32767 need no registration.
TUNNEL_BYTES = 128

_START = b"\xfd"
_TUNNEL_ID, _CRC_EXTRA = (385).to_bytes(3, "little"), bytes([147])
_HEADER_BYTES, _CRC_BYTES = 10, 2
_FIELDS = struct.Struct("<HBBB")  # the payload's type, the target's system and component, and the payload's length
_EVERYONE = 0  # Routers pass a broadcast on without being told who the aircraft is.
_OVERHEAD_BYTES = _HEADER_BYTES + _FIELDS.size + _CRC_BYTES
MAX_FRAME_BYTES = _OVERHEAD_BYTES + TUNNEL_BYTES  # without a signature, which follows the CRC and is not read

# This matches a header, signed or not, from any sender, and the payload's type after it.
_OURS = re.compile(
    rb"\xfd(?=[\x05-\x85][\x00\x01].{4}%b)" % re.escape(_TUNNEL_ID + PAYLOAD_TYPE.to_bytes(2, "little")), re.DOTALL
)
_HALF_LIFE_FRAMES = 8  # A half waits for its partner through this many of our frames, which is about an epoch's worth.
_REMEMBERED_FRAMES = 32  # This is far fewer than the 256 after which a sequence number comes round.
_MIRROR = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def tunnel_frames(block: bytes, sequence: int) -> list[bytes]:
    """The one or two frames for a block, numbered from `sequence`."""
    # Equal halves both hold enough of the block that neither can pass for part of another.
    middle = (len(block) + 1) // 2
    pieces = [block] if len(block) <= TUNNEL_BYTES else [block[:middle], block[middle:]]
    return [_frame(piece, sequence + place) for place, piece in enumerate(pieces)]


def tunnel_bytes(block_bytes: int) -> int:
    """The most that the frames for a block of this length come to."""
    return block_bytes + _OVERHEAD_BYTES * (1 if block_bytes <= TUNNEL_BYTES else 2)


class TunnelReader:
    """Gives each undamaged block as soon as its last frame is in, and passes over all other traffic.

    It follows no other message's length, so a cut or false frame cannot hold up or swallow those behind it.
    """

    def __init__(self) -> None:
        self._buffer = b""
        self._seen: deque[bytes] = deque(maxlen=_REMEMBERED_FRAMES)
        self._halves: deque[bytes] = deque(maxlen=_HALF_LIFE_FRAMES)  # one for each frame; empty if it left none

    def feed(self, data: bytes) -> list[bytes]:
        seen, buffer = len(self._buffer), self._buffer + data
        self._buffer = buffer[1 - MAX_FRAME_BYTES :]
        starts = (match.start() for match in _OURS.finditer(buffer))
        spans = sorted((start + _HEADER_BYTES + buffer[start + 1] + _CRC_BYTES, start) for start in starts)
        frames = (buffer[start:end] for end, start in spans if seen < end <= len(buffer))
        return [block for frame in frames if (block := self._take(frame))]

    def _take(self, frame: bytes) -> bytes:
        # A network of routers can deliver one frame by two ways.
        if frame[-_CRC_BYTES:] != _crc(frame[1:-_CRC_BYTES]) or frame in self._seen:
            return b""
        self._seen.append(frame)
        payload = frame[_HEADER_BYTES:-_CRC_BYTES].ljust(_FIELDS.size + TUNNEL_BYTES, b"\0")
        piece = payload[_FIELDS.size :][: _FIELDS.unpack_from(payload)[-1]]
        block = piece if is_whole_block(piece) else self._joined(piece)
        self._halves.append(b"" if block else piece)
        return block

    def _joined(self, piece: bytes) -> bytes:
        for place, other in enumerate(self._halves):
            for block in other + piece, piece + other:
                if is_whole_block(block):
                    self._halves[place] = b""
                    return block
        return b""


def _frame(piece: bytes, sequence: int) -> bytes:
    # MAVLink 2 leaves a payload's trailing zeros out.
    payload = (_FIELDS.pack(PAYLOAD_TYPE, _EVERYONE, _EVERYONE, len(piece)) + piece).rstrip(b"\0")
    summed = bytes([len(payload), 0, 0, sequence % 256, SYSTEM_ID, COMPONENT_ID]) + _TUNNEL_ID + payload
    return _START + summed + _crc(summed)


def _crc(summed: bytes) -> bytes:
    """CRC-16/MCRF4XX, which is the standard library's CRC-CCITT with every bit mirrored."""
    mirrored = binascii.crc_hqx((summed + _CRC_EXTRA).translate(_MIRROR), 0xFFFF)
    return mirrored.to_bytes(_CRC_BYTES, "big").translate(_MIRROR)
