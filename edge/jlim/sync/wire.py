"""How long a receiver's measurements spent on its serial line."""

import math
from collections import deque
from dataclasses import dataclass, field

from jlim.settings import Receiver

_BITS_IN_BYTE = 10  # 8N1
_IDLE_S = 0.03  # A shorter gap may be a USB adapter's: FTDI's keep bytes back for 16 ms (from memory).
_EPOCHS = 5  # The median of five ignores two bursts of ephemerides.


@dataclass
class Wire:
    """Times each epoch's bytes, which are those since the line was last idle or since the epoch before."""

    byte_s: float
    busy_s: float = 0.0
    read_s: float = -math.inf
    recent_s: deque[float] = field(default_factory=lambda: deque([0.0] * _EPOCHS, maxlen=_EPOCHS))

    @classmethod
    def of(cls, receiver: Receiver) -> "Wire":
        return cls(_BITS_IN_BYTE / receiver.baud if receiver.files else 0.0)  # TCP does not tell its rate

    def carried(self, byte_count: int, now_s: float) -> None:
        took_s = byte_count * self.byte_s
        was_idle = now_s - took_s - self.read_s > _IDLE_S
        self.busy_s, self.read_s = took_s + (0.0 if was_idle else self.busy_s), now_s

    def end_epoch(self) -> float:
        """Returns how long this epoch's bytes took.

        That is capped at the median of the last few, since ephemerides sent just before an epoch do not make it older.
        """
        self.recent_s.append(self.busy_s)
        self.busy_s = 0.0
        return min(self.recent_s[-1], sorted(self.recent_s)[_EPOCHS // 2])
