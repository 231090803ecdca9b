"""Where the broadcast is heard: a serial modem, UDP datagrams or a TCP server. It is opened again whenever it fails."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING

from jlim.errors import InputError
from jlim.io.network import LinkError, is_address, network_address
from jlim.io.network_links import TcpLink, UdpLink

if TYPE_CHECKING:
    from jlim.io.links import SerialLink

# A station sends twice a second. A server that has lost power or its route never says so, and only silence shows it.
QUIET_S = 4.0
_RETRY_S = 0.5  # There can be new corrections this often, and an aircraft on final cannot wait for a back-off.


def check_block_source(where: str) -> None:
    """Raises InputError for a source that can never work. A device that is merely absent passes."""
    if is_address(where):
        network_address(where, "udp", "tcp")
    elif not where.strip() or "\0" in where or (os.path.exists(where) and not Path(where).is_char_device()):
        raise InputError(f"{where!r} is not a serial device. Name one, or udp://host:port or tcp://host:port.")


class BlockSource:
    """Keeps a link open, and says what is wrong with it. It never blocks, and never raises for I/O.

    Call `tend` at least every 0.1 s, and `read` whenever `fileno` is readable. Times are monotonic. What has waited
    through a longer pause than `QUIET_S` is dropped, since a Z-count cannot tell that it is 20 minutes old.
    """

    def __init__(self, where: str, baud: int) -> None:
        self.openings = 0
        self.detail = f"opening {where}"  # the cause of any trouble and its remedy; empty while the port is open
        self._link = _link(where, baud)
        self._retry_at_s = self._heard_s = self._called_s = -math.inf

    def fileno(self) -> int | None:
        """A reopened port may get its old number back: `openings` tells them apart."""
        return self._link.fileno()

    def tend(self, now_s: float) -> None:
        """Opens or reopens the port, if that is due."""
        self._drop_backlog(now_s)
        if isinstance(self._link, TcpLink) and self.fileno() is not None and now_s - self._heard_s > QUIET_S:
            self._link.close()
            self.detail = f"no bytes from {self._link.name}, so connecting again: check the station and the network"
        try:
            if self.fileno() is None and now_s >= self._retry_at_s and self._link.open():
                self.openings += 1
                self.detail, self._heard_s = "", now_s
        except LinkError as error:
            self._fail(error, now_s)

    def read(self, now_s: float) -> bytes:
        self._drop_backlog(now_s)
        try:
            data = self._link.read()
        except LinkError as error:
            self._fail(error, now_s)
            return b""
        if data:
            self._heard_s = now_s
        return data

    def close(self) -> None:
        """Closes the port, and keeps `tend` from opening it again."""
        self._link.close()
        self.detail, self._retry_at_s = f"{self._link.name} is closed", math.inf

    def _drop_backlog(self, now_s: float) -> None:
        """Closing is the one way to empty every buffer, since a full one has more waiting behind it."""
        if now_s - self._called_s > QUIET_S:
            self._link.close()
            self.detail = self.detail or f"opening {self._link.name} again after a pause"
        self._called_s = now_s

    def _fail(self, error: LinkError, now_s: float) -> None:
        self._link.close()
        self.detail, self._retry_at_s = str(error), now_s + _RETRY_S


class _StationLink(TcpLink):
    dropped_advice = "check that the station is running, and the network"


def _link(where: str, baud: int) -> "SerialLink | TcpLink | UdpLink":
    if is_address(where):
        return UdpLink(where) if where.lower().startswith("udp") else _StationLink(where)
    from jlim.io.links import SerialLink  # It needs termios, which a laptop that hears only a network may lack.

    return SerialLink(Path(where), baud)
