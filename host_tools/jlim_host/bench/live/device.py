"""A stand-in for a serial device."""

import os
import termios
import tty
from pathlib import Path

_BAUDS = {getattr(termios, name): int(name[1:]) for name in dir(termios) if name[0] == "B" and name[1:].isdigit()}


class FakeDevice:
    """The far end of a pty. `path` is a link that outlasts a replug, as in /dev/serial/by-id. Nothing blocks."""

    def __init__(self, path: Path, *, plugged: bool = True) -> None:
        self.path = path
        self._ends: tuple[int, int] | None = None
        if plugged:
            self.plug()

    def __enter__(self) -> "FakeDevice":
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def plug(self) -> None:
        if self._ends is None:
            # The near end stays open here too, or the far one would report an error whenever no program has it.
            far, near = self._ends = os.openpty()
            tty.setraw(near)
            os.set_blocking(far, False)
            self.path.symlink_to(os.ttyname(near))

    def unplug(self) -> None:
        ends, self._ends = self._ends, None
        if ends:
            self.path.unlink(missing_ok=True)
            for end in ends:
                os.close(end)

    def fileno(self) -> int:
        """A descriptor that is readable when `read` has something, or -1 while the device is unplugged."""
        return self._ends[0] if self._ends else -1

    def write(self, data: bytes) -> int:
        """How many bytes the port took. Those written before a program opens it are discarded when it does."""
        try:
            return os.write(self._ends[0], data) if self._ends else 0
        except BlockingIOError:
            return 0

    def read(self) -> bytes:
        """What the program has written since the last call."""
        try:
            return os.read(self._ends[0], 65_536) if self._ends else b""
        except BlockingIOError:
            return b""

    @property
    def baud(self) -> int | None:
        """The rate that the program has set, though a pty keeps to none."""
        return _BAUDS.get(termios.tcgetattr(self._ends[1])[4]) if self._ends else None

    @property
    def opened(self) -> bool:
        """Whether a program has opened the port through pyserial since it was plugged in."""
        # Raw mode waits for one byte; pyserial waits for none.
        return self._ends is not None and termios.tcgetattr(self._ends[1])[6][termios.VMIN] == 0
