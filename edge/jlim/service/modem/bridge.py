"""Moves blocks from the outbox to the modem's port, and says how that is going. Nothing here waits."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from jlim.formats.vdb.block import MAX_BLOCK_BYTES
from jlim.formats.vdb.kiss import KissReader
from jlim.formats.vdb.stream import BlockFinder
from jlim.io.network import LinkError
from jlim.service.modem.delivery import Delivery
from jlim.service.modem.outbox import Outbox
from jlim.service.modem.port import BlockPort
from jlim.service.modem.rate import sending_s
from jlim.service.modem.writer import Writer
from jlim.settings import Modem

REOPEN_S = 0.5  # A missing modem is tried again as often as there can be corrections for it.
MEMORY_S = 3.0  # A trouble is reported for this long after it last showed, so that the state does not flap.

_DRAIN_POLL_S = 0.005  # The driver does not signal that it has drained, so it is asked this often.
_NOISE_BYTES = 4 * MAX_BLOCK_BYTES  # So many bytes without a frame are more than one damaged echo.
_DROPS = {
    "overtaken": "epochs come faster than the link can send them, as on a bench fed faster than real time",
    "no_time": "blocks could not leave within 0.5 s; if that lasts, raise link_bps, or set type11 = false",
    "stale": "blocks were over 0.5 s old when they came: the box is overloaded, or this process was paused",
    "malformed": "what is published on the vdb topic is not from this version of jlimd",
}


class Bridge:
    """Feeds the modem's driver one block at a time, takes back any that would leave late, and keeps count."""

    def __init__(self, modem: Modem, port: BlockPort, clock: Callable[[], float], approach_count: int) -> None:
        self._modem = modem
        self._port = port
        self._clock = clock
        self._outbox = Outbox(modem, port.ack_s)
        self._writer = Writer(modem.framing, port)
        self._delivery = Delivery(approach_count)
        self._failure: LinkError | None = None
        self._reopen_s = -math.inf
        self._opening_s = math.inf  # when an opening that is still under way began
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
            while self._can_write() and (block := self._outbox.take(self._clock(), len(self._writer.spoiler))):
                self._writer.start(block)
        except LinkError as error:
            self._failure, self._reopen_s, self._opening_s = error, self._clock() + REOPEN_S, math.inf
            if self._writer.leaving:
                self._abandon("no_port")
            self._port.close()
        if not self._has_hearer():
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
        if self._writer.leaving:
            return _DRAIN_POLL_S
        return max(min(self._outbox.due_s(), self._port.due_s()) - self._clock(), 0.0)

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
            return "stalled", f"{name} is not taking bytes: {self._port.stall_advice}"
        if self._port.fileno() is None:
            if self._clock() - self._opening_s < MEMORY_S:
                return "opening", f"opening {name}"
            return "absent", f"no answer yet from {name}, or from the look-up of its name: check the network"
        if absence := self._port.absence():
            return "absent", absence
        if self._lately("started") and not self._lately("heard"):
            return "opening", f"{name} is open; waiting for jlimd's first epoch"
        if not self._lately("heard"):
            return "idle", "nothing to send: the station awaits measurements or a survey, or jlimd is not running"
        for cause, explanation in _DROPS.items():
            if self._lately(cause):
                return "dropping", explanation
        if self._noise_bytes >= _NOISE_BYTES and self._lately("noise"):
            return "ok", f"sending, but {name} returns bytes that are no frames: is the modem set to {baud} baud?"
        return "ok", f"sending to {self._port.sending_to()}"

    def _lately(self, what: str) -> bool:
        return self._clock() - self._last_s.get(what, -math.inf) < MEMORY_S

    def _is_open(self) -> bool:
        if self._port.fileno() is None and self._clock() >= self._reopen_s:
            self._opening_s = min(self._opening_s, self._clock())
            if self._port.open():
                self._failure, self._opening_s = None, math.inf
        return self._port.fileno() is not None

    def _has_hearer(self) -> bool:
        """Datagrams go out regardless, since only sending them shows that their peer is back."""
        return self._port.fileno() is not None and (self._port.datagrams or not self._port.absence())

    def _can_write(self) -> bool:
        # Emptying the driver can close the port.
        return self._has_hearer() and self._driver_is_empty() and self._has_hearer()

    def _listen(self) -> None:
        """Reads what the modem returns, which notices an unplug even when there is nothing to send."""
        # A telemetry radio returns the vehicle's messages, which are no sign of a wrong baud rate.
        if (data := self._port.read()) and self._modem.framing != "mavlink":
            self._noise_bytes = 0 if self._echo.feed(data) else self._noise_bytes + len(data)
            self._last_s["noise"] = self._clock()
        if taken_back := self._port.tend():
            self._outbox.dropped["stalled"] += taken_back.block_count
            self._writer.spoil(taken_back.frame, taken_back.left_bytes)

    def _driver_is_empty(self) -> bool:
        """Helps the leaving block along, or takes it back once what remains of it can no longer leave in time."""
        if (block := self._writer.leaving) is None:
            return True
        if not self._too_late(block.expires_s):
            self._writer.write()
        if not self._writer.remaining_bytes():
            self._outbox.left(block)
            self._delivery.note(block.fields, self._clock())
            self._counts["withdrawals" if block.own else "sent"] += 1
            if block.type == 1 and not block.own:
                self._last_s["type1"] = self._clock()
            self._writer.finish()
        elif self._too_late(block.expires_s):
            self._port.discard()
            self._abandon("stalled")
        return self._writer.leaving is None

    def _abandon(self, cause: str) -> None:
        self._outbox.dropped[cause] += 1
        self._writer.abandon()

    def _too_late(self, expires_s: float) -> bool:
        return self._clock() + sending_s(self._modem, self._writer.remaining_bytes()) > expires_s
