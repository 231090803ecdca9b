"""The events of a recording, each under its own checksum, so that a torn file still opens up to the tear."""

import struct
import zlib
from collections.abc import Iterator
from typing import IO

_HEAD = struct.Struct("<BBId")  # kind, receiver, length, seconds since the run began
_CRC = struct.Struct("<I")
_MAX_PAYLOAD_BYTES = 1 << 23  # A greater length is taken for damage, and no memory is set aside for it.


def encode_event(kind: int, time_s: float, payload: bytes, receiver: int = 0) -> bytes:
    body = _HEAD.pack(kind, receiver, len(payload), time_s) + payload
    return body + _CRC.pack(zlib.crc32(body))


def decode_events(file: IO[bytes], last_kind: int) -> Iterator[tuple[int, float, bytes, int]]:
    """Gives the arguments of `encode_event`. It stops at the first torn or damaged one, and leaves the file there."""
    while head := file.read(_HEAD.size):
        kind, receiver, length, time_s = _HEAD.unpack(head.ljust(_HEAD.size, b"\xff"))
        rest = file.read(length + _CRC.size) if length <= _MAX_PAYLOAD_BYTES else b""
        payload = rest[:length]
        if kind > last_kind or rest[length:] != _CRC.pack(zlib.crc32(payload, zlib.crc32(head))):
            if file.seekable():
                file.seek(-len(head) - len(rest), 1)
            return
        yield kind, time_s, payload, receiver
