"""Blocks from the link, held until the receiver's time has reached them. It reads no clock.

The link and the receiver are two streams, and either may lead. On a bench, faster than real time, the lead can be long.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from jlim.formats.vdb.framing import block_reader
from jlim.gnss.time import GpsTime
from jlim_air.heard import has_z_count, stated_z_count_s, z_count_time

SAME_EPOCH_S = 0.05  # Two receivers' tags for one epoch differ by milliseconds, and the next epoch is further off.

_LONGEST_WAIT_S = 5.0  # By then, corrections are too old for any epoch that could still come.
_ENOUGH_BLOCKS = 256  # A link in real time never brings this many within that wait.


class Arrival(NamedTuple):
    """A block, and when it came."""

    block: bytes
    z_count_s: float | None  # its own, or that of the last block before it that had one
    at_s: float
    old: bool  # it lay unread for an unknown time


class Inbox:
    """`is_wanted` tells the station's blocks from those of others, which never wait."""

    def __init__(self, framing: str, is_wanted: Callable[[bytes], bool]) -> None:
        self.waiting: list[Arrival] = []
        self.bytes_at_s = self.block_at_s = -math.inf
        self._framing, self._is_wanted = framing, is_wanted
        self._reader = block_reader(framing)
        self._z_count_s: float | None = None

    @property
    def hungry(self) -> bool:
        """Whether the link should be read. Leaving it unread holds back one that runs ahead."""
        return len(self.waiting) < _ENOUGH_BLOCKS

    def feed(self, data: bytes, now_s: float, old: bool) -> None:
        self.bytes_at_s = now_s
        for block in self._reader.feed(data):
            self.block_at_s, is_wanted = now_s, self._is_wanted(block)
            if is_wanted and has_z_count(block):
                self._z_count_s = stated_z_count_s(block)
            self.waiting.append(Arrival(block, self._z_count_s if is_wanted else None, now_s, old))

    def reopen(self) -> None:
        self._reader = block_reader(self._framing)

    def forget(self, now_s: float) -> None:
        """Drops the blocks that have waited too long."""
        if self.waiting and now_s - self.waiting[0].at_s > _LONGEST_WAIT_S:
            self.waiting = [each for each in self.waiting if now_s - each.at_s <= _LONGEST_WAIT_S]

    def take(self, measured: GpsTime, since_s: float = 0.0) -> list[tuple[Arrival, GpsTime]]:
        """The blocks that are due this long after an observation, each with the time at which it counts as heard."""
        present, due, waiting = measured + since_s, [], []
        for each in self.waiting:
            time = measured if each.z_count_s is None else z_count_time(each.z_count_s, present)
            if time - present <= SAME_EPOCH_S:
                due.append((each, max(time, measured)))
            else:
                waiting.append(each)
        self.waiting = waiting
        return due
