"""Which block goes to the modem next, and which never will. It reads no clock, and touches no port."""

import json
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from jlim.formats.vdb.corrections import SECOND_OF_PAIR, Lead, encode_type1
from jlim.formats.vdb.framing import block_frames
from jlim.formats.vdb.layout import Fields
from jlim.formats.vdb.messages import decode_block
from jlim.gnss.time import FRAME_S
from jlim.service.modem.rate import sending_s
from jlim.service.sockets.publisher import CORRECTIONS, MAX_LATENCY_S, PERIODIC_LIFE_S
from jlim.settings import Modem

QUIET_S = 1.5  # This is longer than the gap between the epochs of a 1 Hz receiver.
WITHDRAW_FOR_S = 5.0  # This outlasts the 3.5 s for which an aircraft keeps corrections (from memory).
MOST_WAITING = 32  # This is several frames of blocks, and only bounds the memory.

_WRITE_AHEAD_S = 0.02  # Blocks are written this far ahead, so that the link never idles between them.
_GRACE_S = 0.1  # The driver gets this long to pass on a periodic block, since a stuck one delays the next Type 1.


class QueuedBlock(NamedTuple):
    """A block on its way to the modem, with the time by which it must have left."""

    data: bytes
    framed_bytes: int
    fields: Fields
    expires_s: float
    tow_s: float
    own: bool = False  # made here, not by the station

    @property
    def type(self) -> int:
        return int(self.fields["message_type"])


class Outbox:
    """Queues blocks by urgency, and drops those that cannot leave in time. `dropped` counts them by cause."""

    def __init__(self, modem: Modem, ack_s: float = 0.0) -> None:
        """A block is written only while it has `ack_s` to live, however fast the link."""
        self.dropped: Counter[str] = Counter()
        self.free_s = -math.inf  # when the link will have sent all that it was given
        self._modem = modem
        self._ack_s = ack_s
        self._waiting: list[QueuedBlock] = []
        self._on_air: tuple[QueuedBlock, float] | None = None  # the last corrections sent, and when
        self._withdrawn_s = -math.inf
        self._next_epoch_s = math.inf  # when another Type 1 may want the link

    def offer(self, frames: Sequence[bytes], now_s: float) -> None:
        """Takes one `vdb` message."""
        try:
            _topic, data, about_json, *_ = frames
            about = json.loads(about_json)
            expires_s, tow_s = float(about["expires_monotonic_s"]), float(about["tow_s"])
            if not math.isfinite(tow_s):
                raise ValueError(tow_s)
            block = self._block(data, expires_s, tow_s)
            life_s = MAX_LATENCY_S if block.type in CORRECTIONS else PERIODIC_LIFE_S
            # An expiry further ahead than the block lives is from another machine's clock.
            if not now_s < expires_s < now_s + life_s + MAX_LATENCY_S:
                self.dropped["stale"] += 1
                return
            self._add(block._replace(expires_s=min(expires_s, now_s + life_s)), now_s)
        except (IndexError, KeyError, TypeError, ValueError, OverflowError):
            self.dropped["malformed"] += 1

    def take(self, now_s: float, lead_bytes: int = 0) -> QueuedBlock | None:
        """The block to write now, if the link has room for one behind `lead_bytes` of something else."""
        while self._waiting and now_s >= self.free_s - _WRITE_AHEAD_S:
            block = self._waiting.pop(0)
            done_s = max(now_s, self.free_s) + sending_s(self._modem, lead_bytes + block.framed_bytes)
            if max(done_s, now_s + self._ack_s) > block.expires_s or (block.type == 11 and self._crowds_out(done_s)):
                self.dropped["no_time"] += 1
                continue
            self.free_s = done_s
            if block.type == 1 and block.fields["measurements"]:
                self._on_air = block, now_s
            if block.type not in CORRECTIONS:
                return block._replace(expires_s=min(block.expires_s, done_s + _GRACE_S))
            return block
        return None

    def left(self, block: QueuedBlock) -> None:
        """Notes that the modem has taken all of `block`."""
        if block.type == 1 and not block.own and not block.fields["measurements"]:
            self._on_air = None  # the station has withdrawn them itself

    def discard(self, cause: str) -> None:
        self.dropped[cause] += len(self._waiting)
        self._waiting.clear()

    def due_s(self) -> float:
        """When `take` will next have something to decide."""
        return self.free_s - _WRITE_AHEAD_S if self._waiting else math.inf

    def withdraw(self, now_s: float, *, at_once: bool = False) -> None:
        """Queues an empty Type 1 if an aircraft may hold corrections that nothing has followed."""
        if self._on_air is None:
            return
        last, sent_s = self._on_air
        waiting = any(block.type == 1 for block in self._waiting)
        due = now_s - sent_s >= QUIET_S and now_s - self._withdrawn_s >= FRAME_S and not waiting
        if now_s - sent_s > WITHDRAW_FOR_S or not (due or at_once):
            return
        self._withdrawn_s = now_s
        # Rounded down, so that it is never dated after the next real epoch.
        tow_s = last.tow_s + max((now_s - sent_s) // FRAME_S * FRAME_S, 0.1)
        (empty,) = encode_type1(
            gbas_id=last.fields["gbas_id"],
            test=last.fields["block_identifier"] == "test",
            tow_s=tow_s,
            measurements=[],
            describe=lambda _: Lead(0.0, 0, None),
            measurement_type=last.fields["measurement_type"],
        )
        self._add(self._block(empty, max(now_s, self.free_s) + MAX_LATENCY_S, tow_s)._replace(own=True), now_s)

    def _block(self, block: bytes, expires_s: float, tow_s: float) -> QueuedBlock:
        fields, frames = decode_block(block), block_frames(self._modem.framing, block)
        return QueuedBlock(block, sum(map(len, frames)), fields, expires_s, tow_s)

    def _add(self, block: QueuedBlock, now_s: float) -> None:
        if block.type == 1 and block.fields["additional_message_flag"] != SECOND_OF_PAIR:
            # Older corrections must not follow newer ones, and least of all a withdrawal.
            kept = [each for each in self._waiting if each.type not in CORRECTIONS]
            self.dropped["overtaken"] += sum(not each.own for each in self._waiting if each.type in CORRECTIONS)
            self._waiting, self._next_epoch_s = kept, now_s + FRAME_S
        self._waiting = [each for each in self._waiting if each.data != block.data]
        self._waiting.append(block)
        self._waiting.sort(key=lambda each: each.type != 1)
        if len(self._waiting) > MOST_WAITING:
            self._waiting.pop()
            self.dropped["overtaken"] += 1

    def _crowds_out(self, done_s: float) -> bool:
        """Whether sending a Type 11 until `done_s` would cost a periodic block its turn.

        Type 11 comes again in the next frame, while without Types 2 and 4 no correction is of use.
        """
        for block in self._waiting:
            if block.type not in CORRECTIONS:
                done_s += sending_s(self._modem, block.framed_bytes)
                if done_s > min(block.expires_s, self._next_epoch_s):
                    return True
        return False
