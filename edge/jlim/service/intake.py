"""A receiver's port, and the bytes read from it that the engine has not yet been given."""

from jlim.io.links import PortSource
from jlim.io.ports import Port
from jlim.settings import Receiver

_SLICE_BYTES = 2048  # a few epochs, so that a feed faster than real time is decoded only as it is needed
_MAX_BACKLOG_BYTES = 1 << 20


def port_source(receiver: Receiver) -> PortSource:
    return PortSource(receiver.files[0] if receiver.files else receiver.source, receiver.baud, receiver.configure)


class Intake:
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
        """After a pause, nobody knows when the bytes in the kernel's buffers came."""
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
