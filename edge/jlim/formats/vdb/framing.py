"""The ways in which blocks are wrapped for a link, by the names that settings give them."""

from collections.abc import Callable
from typing import Protocol

from jlim.errors import InputError
from jlim.formats.vdb.kiss import KissReader
from jlim.formats.vdb.mavlink import TunnelReader
from jlim.formats.vdb.stream import BlockFinder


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
