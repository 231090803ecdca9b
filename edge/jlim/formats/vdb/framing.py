"""The ways in which blocks are wrapped for a link, by the names that settings give them."""

from collections.abc import Callable
from typing import Protocol

from jlim.errors import InputError
from jlim.formats.vdb.crc import CRC_BYTES
from jlim.formats.vdb.kiss import KissReader, kiss_frame
from jlim.formats.vdb.mavlink import TunnelReader, tunnel_frames
from jlim.formats.vdb.stream import BlockFinder

_KISS_SPOILER = b"\xdb\x0f\x0f"  # a bad escape
# None of these starts a block or a MAVLink frame, or marks a frame as signed. There is one more than a CRC has bytes.
_FILLERS = (0, 2, 4, 6, 8)


class BlockReader(Protocol):
    """Gives the undamaged blocks in a link's bytes. How the bytes are split between calls makes no difference."""

    def feed(self, data: bytes) -> list[bytes]: ...


class _KissBlocks:
    """The blocks in KISS frames, of which one may hold several."""

    def __init__(self) -> None:
        self._frames = KissReader()

    def feed(self, data: bytes) -> list[bytes]:
        return [block for payload in self._frames.feed(data) for block in BlockFinder().feed(payload)]


_READERS: dict[str, Callable[[], BlockReader]] = {
    "transparent": BlockFinder,
    "kiss": _KissBlocks,
    "mavlink": TunnelReader,
}
FRAMINGS = tuple(_READERS)


def block_reader(framing: str) -> BlockReader:
    if framing not in _READERS:
        raise InputError(f"{framing!r} is not a framing. Choose from {', '.join(FRAMINGS)}.")
    return _READERS[framing]()


def block_frames(framing: str, block: bytes, sequence: int = 0) -> list[bytes]:
    """The frames that carry a block. MAVLink numbers them, from `sequence`."""
    if framing == "mavlink":
        return tunnel_frames(block, sequence)
    return [kiss_frame(block) if framing == "kiss" else block]


def spoiler(framing: str, frame: bytes, left_bytes: int) -> bytes:
    """What to send after a frame of which only so many bytes left, so that the next frame cannot complete it.

    A MAVLink parser counts out a frame's length whatever comes, so it gets the bytes that it lacks, with a wrong CRC.
    Otherwise it would take them from the next message, which may be someone else's.
    """
    if framing == "kiss":
        return _KISS_SPOILER
    if not left_bytes:
        return b""
    filler = next(byte for byte in _FILLERS if byte not in frame[-CRC_BYTES:])
    return bytes([filler]) * (len(frame) - left_bytes if framing == "mavlink" else 1)
