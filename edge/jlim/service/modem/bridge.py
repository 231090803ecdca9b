"""Moves blocks from the outbox to the modem's port, and says how that is going. Nothing here waits."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from jlim.formats.vdb.block import MAX_BLOCK_BYTES
from jlim.formats.vdb.kiss import KissReader
from jlim.formats.vdb.stream import BlockFinder
from jlim.io.links import LinkError
from jlim.service.modem.delivery import Delivery
from jlim.service.modem.outbox import Outbox, QueuedBlock
from jlim.service.modem.port import ModemPort
from jlim.service.modem.rate import sending_s
from jlim.settings import Modem

REOPEN_S = 0.5  # A missing modem is tried again as often as there can be corrections for it.
MEMORY_S = 3.0  # A trouble is reported for this long after it last showed, so that the state does not flap.

_DRAIN_POLL_S = 0.005  # The driver does not signal that it has drained, so it is asked this often.
_NOISE_BYTES = 4 * MAX_BLOCK_BYTES  # So many bytes without a frame are more than one damaged echo.
# A KISS modem keeps the start of a cut frame, and the next frame would release it. This spoils it first.
_SPOILER = b"\xdb\x0f\x0f"
_DROPS = {
    "overtaken": "epochs come faster than the link can send them, as on a bench fed faster than real time",
    "no_time": "blocks could not leave within 0.5 s; if that lasts, raise link_bps, or set type11 = false",
    "stale": "blocks were over 0.5 s old when they came: the box is overloaded, or this process was paused",
    "malformed": "what is published on the vdb topic is not from this version of jlimd",
}


class Bridge:
    """Feeds the modem's driver one block at a time, takes back any that would leave late, and keeps count."""

    def __init__(self, modem: Modem, port: ModemPort, clock: Callable[[], float], approach_count: int) -> None:
        self._modem = modem
        self._port = port
        self._clock = clock
        self._outbox = Outbox(modem)
        self._delivery = Delivery(approach_count)
        self._failure: LinkError | None = None
        self._reopen_s = -math.inf
        self._leaving: QueuedBlock | None = None  # only ever one in the driver, so that a flush costs only that one
        self._unwritten = b""
        self._spoiler = b""
        self._counts: Counter[str] = Counter()
        self._noted: Counter[str] = Counter()
        self._last_s = {"started": clock()}
        self._echo = KissReader() if modem.framing == "kiss" else BlockFinder()
        self._noise_bytes = 0

    def offer(self, frames: Sequence[bytes]) -> None:
        """Takes one `vdb` message from jlimd."""
        self._last_s["heard"] = self._clock()
        self._outbox.offer(frames, self._clock())

    def withdraw(self) -> None:
        """Sends nothing more but an empty Type 1, if corrections are on the air."""
        self._outbox.discard("overtaken")
        self._outbox.withdraw(self._clock(), at_once=True)

    def pump(self) -> None:
        """Opens the port if that is due, and writes whatever the link has room for."""
        try:
            if self._is_open():
                self._listen()
                while self._driver_is_empty() and (block := self._outbox.take(self._clock())):
                    self._leaving, data = block, self._spoiler + block.data
                    self._unwritten = data[self._port.send(data) :]
        except LinkError as error:
            self._failure, self._reopen_s = error, self._clock() + REOPEN_S
            if self._leaving:
                self._abandon("no_port")
            self._port.close()
        if self._failure:
            self._outbox.discard("no_port")
        for cause in self._outbox.dropped - self._noted:
            if not (cause == "no_time" and self._lately("overtaken")):  # then the link's rate is not to blame
                self._last_s[cause] = self._clock()
        self._noted = self._outbox.dropped.copy()

    def watch_silence(self) -> None:
        """Withdraws the corrections if jlimd has gone quiet. First offer every message that has come."""
        self._outbox.withdraw(self._clock())

    def wait_s(self) -> float:
        """How long `pump` can be left, if no message comes."""
        return _DRAIN_POLL_S if self._leaving else max(self._outbox.due_s() - self._clock(), 0.0)

    def is_finished(self) -> bool:
        return math.isinf(self.wait_s()) and self._clock() >= self._outbox.free_s

    def health(self) -> dict[str, Any]:
        state, detail = self._state()
        return {
            "state": state,
            "detail": detail,
            "sending": state == "ok" or (state == "dropping" and self._lately("type1")),
            "missing": self._delivery.missing(self._clock()),
            "sent": self._counts["sent"],
            "withdrawals": self._counts["withdrawals"],
            "dropped": {cause: self._outbox.dropped[cause] for cause in (*_DROPS, "stalled", "no_port")},
        }

    def _state(self) -> tuple[str, str]:
        name, baud = self._port.name, self._modem.baud
        if self._failure:
            return self._failure.state, str(self._failure)
        if self._lately("stalled"):
            return "stalled", f"{name} is not taking bytes: check the modem's power and flow control"
        if self._lately("started") and not self._lately("heard"):
            return "opening", f"{name} is open; waiting for jlimd's first epoch"
        if not self._lately("heard"):
            return "idle", "nothing to send: the station awaits measurements or a survey, or jlimd is not running"
        for cause, explanation in _DROPS.items():
            if self._lately(cause):
                return "dropping", explanation
        if self._noise_bytes >= _NOISE_BYTES and self._lately("noise"):
            return "ok", f"sending, but {name} returns bytes that are no frames: is the modem set to {baud} baud?"
        return "ok", f"sending to {name} at {baud} baud"

    def _lately(self, what: str) -> bool:
        return self._clock() - self._last_s.get(what, -math.inf) < MEMORY_S

    def _is_open(self) -> bool:
        if self._port.fileno() is None and self._clock() >= self._reopen_s:
            self._port.open()
            self._failure = None
        return self._failure is None

    def _listen(self) -> None:
        """Reads what the modem returns, which notices an unplug even when there is nothing to send."""
        if data := self._port.read():
            self._noise_bytes = 0 if self._echo.feed(data) else self._noise_bytes + len(data)
            self._last_s["noise"] = self._clock()

    def _driver_is_empty(self) -> bool:
        """Helps the leaving block along, or takes it back once what remains of it can no longer leave in time."""
        if self._leaving is None:
            return True
        if self._unwritten and not self._too_late(self._leaving):
            self._unwritten = self._unwritten[self._port.send(self._unwritten) :]
        if not self._unwritten and not self._port.unsent():
            self._outbox.left(self._leaving)
            self._delivery.note(self._leaving.fields, self._clock())
            self._counts["withdrawals" if self._leaving.own else "sent"] += 1
            if self._leaving.type == 1 and not self._leaving.own:
                self._last_s["type1"] = self._clock()
            self._leaving, self._spoiler = None, b""
        elif self._too_late(self._leaving):
            self._port.discard()
            self._abandon("stalled")
        return self._leaving is None

    def _abandon(self, cause: str) -> None:
        self._outbox.dropped[cause] += 1
        self._leaving, self._spoiler = None, _SPOILER if self._modem.framing == "kiss" else b""

    def _too_late(self, block: QueuedBlock) -> bool:
        remaining = len(self._unwritten) + self._port.unsent()
        return self._clock() + sending_s(self._modem, remaining) > block.expires_s
