"""KISS framing, as packet-radio modems expect it. It has no checksum, so the block's own CRC serves.

The bytes are those of Chepponis and Karn, "The KISS TNC".
"""

from jlim.formats.vdb.block import MAX_BLOCK_BYTES

_END, _ESCAPE = b"\xc0", b"\xdb"
_ESCAPED_END, _ESCAPED_ESCAPE = b"\xdb\xdc", b"\xdb\xdd"
_DATA = b"\x00"  # the high nibble is the modem's port, the low one the command
_MAX_FRAME_BYTES = 2 * (1 + MAX_BLOCK_BYTES)  # with every byte escaped


def kiss_frame(block: bytes) -> bytes:
    """A data frame for the modem's first port."""
    return _END + _DATA + block.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(_END, _ESCAPED_END) + _END


class KissReader:
    """Gives the payloads of data frames from any port. Drops commands and overlong or ill-escaped frames."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[bytes]:
        *frames, partial = (self._partial + data).split(_END)
        self._partial = partial[: _MAX_FRAME_BYTES + 1]  # enough to know later that it is overlong
        return [payload for frame in frames if (payload := _payload(frame))]


def _payload(frame: bytes) -> bytes:
    well_escaped = frame.count(_ESCAPE) == frame.count(_ESCAPED_END) + frame.count(_ESCAPED_ESCAPE)
    if not (0 < len(frame) <= _MAX_FRAME_BYTES and well_escaped):
        return b""
    plain = frame.replace(_ESCAPED_END, _END).replace(_ESCAPED_ESCAPE, _ESCAPE)
    return b"" if plain[0] & 0x0F else plain[1:]
