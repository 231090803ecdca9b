"""The aircraft's receiver: its bytes decoded, and its week resolved. It reads no clock."""

import datetime
import math
from collections.abc import Iterable
from dataclasses import replace

from jlim.formats.stream import UNFINISHED_S, StreamDecoder
from jlim.formats.week_resolution import REVOTE_S, vote_on_week
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import Message, Observation
from jlim.gnss.time import GpsTime


class ReceiverStream:
    """Give it the port's bytes, and call `finish` once `finish_at_s` has come."""

    def __init__(self, date: datetime.date | None) -> None:
        self.decoder = StreamDecoder(GpsTime.noon_of(date) if date else None)
        self.finish_at_s = math.inf
        self._toes: dict[int, GpsTime] = {}  # the latest of each satellite
        self._voted: GpsTime | None = None

    def feed(self, data: bytes, now_s: float) -> list[Message]:
        messages = self.decoder.feed(data)
        may_be_open = self.decoder.format == "rtcm3" and not any(isinstance(each, Observation) for each in messages)
        self.finish_at_s = now_s + UNFINISHED_S if may_be_open else math.inf
        return self._dated(messages)

    def finish(self) -> list[Message]:
        """Stops waiting for the rest of an RTCM epoch."""
        self.finish_at_s = math.inf
        return self._dated(self.decoder.close_epoch())

    def reopen(self) -> None:
        """Starts a new stream, so that half a frame from before cannot join the new bytes."""
        self.decoder, self.finish_at_s = StreamDecoder(self.decoder.time), math.inf

    def _dated(self, messages: Iterable[Message]) -> list[Message]:
        """RTCM states no week, and the file's date may be months old. The ephemerides vote."""
        dated: list[Message] = []
        for message in messages:
            if isinstance(message, Ephemeris):
                self._toes[message.prn] = message.toe
            elif isinstance(message, Observation) and self.decoder.format == "rtcm3":
                is_settled = self._voted and abs(message.time - self._voted) < REVOTE_S
                if not is_settled and (voted := vote_on_week(message.time.tow_s, self._toes.values())):
                    self._voted, message = voted, replace(message, time=voted)
                    self.decoder.set_reference(voted)
            dated.append(message)
        return dated
