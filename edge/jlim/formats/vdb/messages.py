"""Converts message blocks to named fields and back."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jlim.errors import InputError
from jlim.formats.vdb import approaches, availability, corrections, station_data
from jlim.formats.vdb.block import HEADER, check, first_block, seal
from jlim.formats.vdb.crc import CRC_BYTES
from jlim.formats.vdb.layout import Fields, Reader, from_hex, required, to_hex


class _Kind(NamedTuple):
    """How one message type's body is read and written."""

    title: str
    read: Callable[[Reader], Fields]
    write: Callable[[Mapping[str, Any]], bytes]


def _opaque(title: str, name: str) -> _Kind:
    return _Kind(title, lambda body: {name: to_hex(body.rest())}, lambda fields: from_hex(name, required(fields, name)))


_KINDS = {
    1: _Kind("corrections", corrections.read_type1, corrections.write_type1),
    2: _Kind("station data", station_data.read_type2, station_data.write_type2),
    3: _opaque("null message", "filler_bytes"),
    4: _Kind("approaches", approaches.read_type4, approaches.write_type4),
    5: _Kind("predicted availability", availability.read_type5, availability.write_type5),
    11: _Kind("corrections, 30 s smoothing", corrections.read_type11, corrections.write_type11),
}
_UNKNOWN = _opaque("not known to jlim", "body_bytes")


def decode_block(block: bytes) -> dict[str, Any]:
    """The fields of exactly one block. None stands for a special code, such as "not provided"."""
    check(block)
    body = Reader(block[:-CRC_BYTES])
    fields = body.read(HEADER)
    try:
        fields |= _KINDS.get(fields["message_type"], _UNKNOWN).read(body)
        body.finish()
    except InputError as error:
        raise InputError(f"the Type {fields['message_type']} message is malformed: {error}") from None
    fields["block_crc_bytes"] = to_hex(block[-CRC_BYTES:])
    return fields


def encode_block(fields: Mapping[str, Any]) -> bytes:
    """The inverse of `decode_block`. The length and CRCs are computed, whatever `fields` says of them."""
    header = HEADER.decode(HEADER.encode(fields, length_bytes=0))
    body = _KINDS.get(header["message_type"], _UNKNOWN).write(fields)
    return seal(header["gbas_id"], header["block_identifier"] == "test", header["message_type"], body)


def split_blocks(data: bytes) -> list[bytes]:
    """Blocks that follow each other without gaps. Anything but whole, undamaged blocks raises InputError."""
    blocks: list[bytes] = []
    start = 0
    while start < len(data):
        try:
            blocks.append(first_block(data[start:]))
        except InputError as error:
            raise InputError(f"block {len(blocks) + 1}, at byte {start}: {error}") from None
        start += len(blocks[-1])
    return blocks


def title(message_type: int) -> str:
    return _KINDS.get(message_type, _UNKNOWN).title
