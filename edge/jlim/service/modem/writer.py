"""Frames blocks and feeds them to a port one at a time, so that a flush costs only one. It reads no clock."""

from jlim.formats.vdb.framing import block_frames, spoiler
from jlim.service.modem.outbox import QueuedBlock
from jlim.service.modem.port import BlockPort


class Writer:
    """Knows how far the leaving block has got, and spoils a frame that was cut short before the next begins."""

    def __init__(self, framing: str, port: BlockPort) -> None:
        self.leaving: QueuedBlock | None = None
        self.spoiler = b""  # what must go before the next frame
        self._framing = framing
        self._port = port
        self._sequence = 0
        self._frames: list[bytes] = []
        self._unwritten: list[bytes] = []
        self._remaining_bytes = 0  # when the port was last asked

    def start(self, block: QueuedBlock) -> None:
        self.leaving, self._frames = block, block_frames(self._framing, block.data, self._sequence)
        self._sequence += len(self._frames)
        self._unwritten = [self.spoiler + self._frames[0], *self._frames[1:]]
        self._remaining_bytes = sum(map(len, self._unwritten))
        self.write()

    def write(self) -> None:
        while self.leaving and self._unwritten:
            self._unwritten[0] = self._unwritten[0][self._port.send(self._unwritten[0], self.leaving) :]
            if self._unwritten[0]:
                return
            del self._unwritten[0]

    def remaining_bytes(self) -> int:
        self._remaining_bytes = sum(map(len, self._unwritten)) + self._port.unsent()
        return self._remaining_bytes

    def finish(self) -> None:
        self.leaving, self.spoiler = None, b""

    def abandon(self) -> None:
        """Gives the leaving block up, once the port has dropped what it held of it."""
        self.leaving = None
        left_bytes = sum(map(len, self._frames)) - self._remaining_bytes
        if left_bytes < 0:  # Not even the last spoiler got out, so it is still owed.
            return
        for frame in self._frames:
            if left_bytes < len(frame):
                self.spoil(frame, left_bytes)
                return
            left_bytes -= len(frame)

    def spoil(self, frame: bytes, left_bytes: int) -> None:
        # A datagram is never cut, and a spoiler could only harm the one that it would share.
        self.spoiler = b"" if self._port.datagrams else spoiler(self._framing, frame, left_bytes)
