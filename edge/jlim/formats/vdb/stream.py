"""Finds message blocks in a transparent modem's byte stream, which may split, join, lose or invent bytes."""

import re

from jlim.formats.vdb.block import IDENTIFIERS, MAX_BLOCK_BYTES, is_whole_block, stated_length

_START = re.compile(b"[%s]" % bytes(IDENTIFIERS))


class BlockFinder:
    """Gives each undamaged block as soon as its last byte is in, and holds less than one block's worth of bytes."""

    def __init__(self) -> None:
        self._buffer = b""

    def feed(self, data: bytes) -> list[bytes]:
        seen = len(self._buffer)
        buffer = self._buffer + data
        blocks = []
        position = 0
        while found := _next_block(buffer, position, seen):
            start, position = found
            blocks.append(buffer[start:position])
        keep = max(position, len(buffer) - MAX_BLOCK_BYTES + 1)
        self._buffer = buffer[keep:]
        return blocks


def _next_block(buffer: bytes, position: int, seen: int) -> tuple[int, int] | None:
    """Looks past an unfinished block, since waiting on a false start would make the corrections behind it stale.

    It takes the block that ends first, as it would if the bytes came one at a time.
    """
    found, latest_end = None, len(buffer)
    for match in _START.finditer(buffer, position):
        start = match.start()
        if start >= latest_end:
            break
        end = start + (stated_length(buffer, start) or 0)
        if seen < end <= latest_end and is_whole_block(buffer[start:end]):
            found, latest_end = (start, end), end - 1
    return found
