"""A receiver's port, and the bytes read from it that the engine has not yet been given."""

from jlim.io.links import PortSource
from jlim.io.ports import Port
from jlim.settings import Receiver

_SLICE_BYTES = 2048  # This is a few epochs, so that a feed faster than real time is decoded only as it is needed.
_MAX_BACKLOG_BYTES = 1 << 20  # This ends a drain even if the sender never pauses.


def port_source(receiver: Receiver) -> PortSource:
    return PortSource(receiver.files[0] if receiver.files else receiver.source, receiver.baud, receiver.configure)


class Intake:
    """Reads one receiver's port only as fast as the engine takes the bytes."""

    def __init__(self, receiver: Receiver) -> None:
        self.port = Port(port_source(receiver))
        self.waiting = bytearray()
        self._old = False
        self._openings = 0

    def read(self, now_s: float) -> None:
        if not self.waiting:
            self.waiting += self.port.read(now_s)
            self._old = False

    def drain(self, now_s: float) -> None:
        """Reads all that came while the service was paused, and marks it as old, since its age is unknown."""
        while len(self.waiting) < _MAX_BACKLOG_BYTES and (data := self.port.read(now_s)):
            self.waiting += data
        self._old = True

    def take(self) -> tuple[bytes, bool]:
        """The next bytes, and whether they are old."""
        data = bytes(self.waiting[:_SLICE_BYTES])
        del self.waiting[:_SLICE_BYTES]
        return data, self._old

    def reopened(self) -> bool:
        """True once for each opening of the port, after the bytes from before it have been taken."""
        if self.waiting or self._openings == self.port.openings:
            return False
        self._openings = self.port.openings
        return True
