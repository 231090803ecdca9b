"""One receiver's port: opened, set up, watched and opened again. It never blocks, and never raises for I/O."""

import math
from typing import Literal

from jlim.formats.configurator import Configurator
from jlim.io.links import OTHER_READERS, LinkError, PortSource, link_to

State = Literal["ok", "opening", "absent", "busy", "silent", "garbled"]

# These times are design choices, tried on pseudo-terminals and loopback sockets only.
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.25, 2.0  # Retries back off, but a replugged receiver is soon found.
_PATIENCE_S = 3.0  # A port is silent once it has missed three epochs at 1 Hz.
_FIRST_REOPEN_S, _LONGEST_REOPEN_S = 10.0, 80.0  # Reopening interrupts the receiver, so it is done seldom.
_SLOWEST_EPOCH_S = 35.0  # Receivers seldom log more slowly than every 30 s, and this adds some slack.
_SLOW_MEMORY_S = 120.0  # A slow rate is remembered for four such epochs.
_STRAY_BYTES = 16  # Pulling a cable out makes a few bytes, which are no sign of a wrong baud rate.


class Port:
    """Keeps one receiver's link open and set up, and says what is wrong with it.

    Call `tend` at least every 0.1 s, and `read` whenever `fileno` is readable. Times are monotonic.
    """

    def __init__(self, source: PortSource) -> None:
        self.state: State = "opening"
        self.openings = 0
        self._source = source
        self._link = link_to(source)
        self._configurator: Configurator | None = None
        self._cause = f"opening {self._link.name}"
        self._retry_s, self._retry_at_s = _FIRST_RETRY_S, -math.inf
        self._reopen_s = _FIRST_REOPEN_S
        self._fruitless = False  # the port was open and gave no frame, so opening it again is no news
        self._quiet_since_s = 0.0  # the last frame, or else the opening or the end of the set-up
        self._left_alone_s = 0.0  # since the opening or the last command
        self._frames_at_s = self._bytes_at_s = -math.inf
        self._unframed_bytes = 0
        self._slow_gap_s, self._slow_until_s = 0.0, -math.inf

    @property
    def detail(self) -> str:
        """The cause of any trouble and its remedy. It is empty when all is well."""
        problem = self._configurator.problem if self._configurator else ""
        return f"set-up failed: {problem}" if problem else self._cause

    def fileno(self) -> int | None:
        """A reopened port may get its old number back: `openings` tells them apart."""
        return self._link.fileno()

    def read(self, now_s: float) -> bytes:
        try:
            data = self._link.read()
        except LinkError as error:
            self._fail(error, now_s)
            return b""
        if data and not (self._configurator and self._configurator.busy):  # replies to commands are no garbage
            self._bytes_at_s = now_s
            self._unframed_bytes += len(data)
        if self._configurator:
            self._configurator.feed(data)
        return data

    def saw_frames(self, now_s: float) -> None:
        """Notes that the bytes just read had frames with a good checksum."""
        if self.fileno() is None or (self._configurator and self._configurator.baud != self._source.baud):
            return
        gap_s = now_s - self._frames_at_s
        if _PATIENCE_S / 2 < gap_s <= _SLOWEST_EPOCH_S and gap_s > self._patience_s(now_s) / 4:
            self._slow_gap_s, self._slow_until_s = gap_s, now_s + _SLOW_MEMORY_S
        self._frames_at_s = self._quiet_since_s = now_s
        self._retry_s, self._reopen_s = _FIRST_RETRY_S, _FIRST_REOPEN_S
        self._unframed_bytes, self._fruitless = 0, False
        self.state, self._cause = "ok", ""

    def tend(self, now_s: float) -> None:
        """Opens, sets up or reopens the port, whichever is due."""
        try:
            if self.fileno() is not None:
                self._watch(now_s)
            if self.fileno() is None and now_s >= self._retry_at_s and self._link.open():
                self._opened(now_s)
            if self._configurator:
                self._set_up(self._configurator, now_s)
        except LinkError as error:
            self._fail(error, now_s)

    def close(self) -> None:
        """Closes the port, and keeps `tend` from opening it again."""
        self._link.close()
        self._configurator, self._retry_at_s = None, math.inf

    def _opened(self, now_s: float) -> None:
        source = self._source
        self.openings += 1
        self._quiet_since_s = self._left_alone_s = now_s
        if not self._fruitless:
            doing = "setting up the receiver on" if source.configure else "waiting for data from"
            self.state, self._cause = "opening", f"{doing} {self._link.name}"
        self._fruitless = True
        if source.configure:
            earlier = self._configurator.problem if self._configurator else ""
            self._configurator = Configurator(
                source.configure, source.baud, serial=source.is_serial, rate_hz=source.rate_hz
            )
            self._configurator.problem = earlier

    def _set_up(self, configurator: Configurator, now_s: float) -> None:
        configurator.streaming = self.state == "ok"
        self._link.write(configurator.step(now_s), configurator.baud)

    def _watch(self, now_s: float) -> None:
        if self._configurator and self._configurator.busy:
            self._left_alone_s = now_s
            if self.state == "opening" and not self._configurator.problem:
                self._quiet_since_s = now_s  # the search for the baud rate takes its own time
        patience_s = self._patience_s(now_s)
        if now_s - self._quiet_since_s > patience_s:
            self._complain(now_s)
        if now_s - max(self._frames_at_s, self._left_alone_s) > max(self._reopen_s, 2 * patience_s):
            self._link.close()
            self._reopen_s = min(2 * self._reopen_s, _LONGEST_REOPEN_S)
            self._fruitless = True

    def _patience_s(self, now_s: float) -> float:
        """How long a silence is normal: twice the gap that a slow receiver has lately left between its epochs."""
        return max(_PATIENCE_S, 2 * self._slow_gap_s if now_s < self._slow_until_s else 0.0)

    def _complain(self, now_s: float) -> None:
        name, serial = self._link.name, self._source.is_serial
        if now_s - self._bytes_at_s > _SLOWEST_EPOCH_S:
            self._unframed_bytes = 0
        if self._unframed_bytes <= _STRAY_BYTES:
            self.state = "silent"
            self._cause = f"no bytes from {name}: check the receiver's power and cable, and that its output is on"
            return
        baud = f"the baud rate (`baud` is {self._source.baud}), and " if serial else ""
        self.state = "garbled"
        self._cause = f"bytes but no frames from {name}: check {baud}that the receiver sends raw data, not only NMEA"
        if serial:
            self._cause += f"; if something else reads the port, {OTHER_READERS}"

    def _fail(self, error: LinkError, now_s: float) -> None:
        unplugged = self._source.is_serial and error.state == "absent"
        self._fruitless &= self.fileno() is not None and not unplugged
        self._link.close()
        self.state, self._cause, self._configurator = error.state, str(error), None
        self._frames_at_s, self._unframed_bytes, self._reopen_s = -math.inf, 0, _FIRST_REOPEN_S
        self._retry_at_s = now_s + self._retry_s
        self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
