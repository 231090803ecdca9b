"""How long a receiver's measurements spent on its serial line."""

import math
from collections import deque

from jlim.settings import Receiver

_BITS_IN_BYTE = 10  # 8N1
_IDLE_S = 0.03  # A shorter gap may be a USB adapter's: FTDI's keep bytes back for 16 ms (from memory).
_EPOCHS = 5  # The median of five ignores two bursts of ephemerides.


class Wire:
    """Times each epoch's bytes, which are those since the line was last idle or since the epoch before."""

    def __init__(self, receiver: Receiver) -> None:
        self._byte_s = _BITS_IN_BYTE / receiver.baud if receiver.files else 0.0  # TCP does not tell its rate
        self._busy_s = 0.0
        self._read_s = -math.inf
        self._recent_s = deque([0.0] * _EPOCHS, maxlen=_EPOCHS)

    def carried(self, byte_count: int, now_s: float) -> None:
        took_s = byte_count * self._byte_s
        was_idle = now_s - took_s - self._read_s > _IDLE_S
        self._busy_s, self._read_s = took_s + (0.0 if was_idle else self._busy_s), now_s

    def end_epoch(self) -> float:
        """Returns how long this epoch's bytes took.

        That is capped at the median of the last few, since ephemerides sent just before an epoch do not make it older.
        """
        self._recent_s.append(self._busy_s)
        self._busy_s = 0.0
        return min(self._recent_s[-1], sorted(self._recent_s)[_EPOCHS // 2])
