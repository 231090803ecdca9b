"""One live receiver: its bytes decoded and dated, and its observations queued by frame. Pure."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from jlim.formats.stream import StreamDecoder
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import Message, Observation
from jlim.gnss.time import GpsTime
from jlim.sync.align import frame_of
from jlim.sync.wire import Wire

SLOWEST_FRAMES = 60  # 30 s between epochs
QUEUE_EPOCHS = 4

_UNFINISHED_S = 0.1  # of silence, after which an epoch that promised more messages is taken as it is
_SAME_WEEK_S = 4 * 3600.0  # a current ephemeris has its toe nearer than this
_REVOTE_S = 10.0
_MAX_LEAD = 1024


class Arrival(NamedTuple):
    """A frame's first observation, led by whatever came since the one before."""

    frame: int
    observation: Observation
    lead: list[Message]
    at_s: float
    old: bool  # its bytes lay unread for an unknown time
    wire_s: float  # how long they took on a serial line


class Feed:
    """`witnesses` gives recent times that state their week, for dating RTCM."""

    def __init__(self, wire: Wire, reference: GpsTime | None, witnesses: Callable[[], Iterable[GpsTime]]) -> None:
        self.decoder = StreamDecoder(reference)
        self.queue: deque[Arrival] = deque()
        self.latest: Arrival | None = None
        self.ephemerides: dict[int, Ephemeris] = {}  # the last of each satellite
        self.step: int | None = None  # frames from one epoch to the next
        self.live = True  # worth waiting for
        self.astray = False  # its time is ahead of the station's
        self.rewound = False  # its time jumped far back, and has not met the station's since
        self.behind: tuple[float, float] | None = None  # since when it has been this late, or later
        self.finish_at_s = math.inf
        self._wire = wire
        self._witnesses = witnesses
        self._voted: GpsTime | None = None
        self._steps: deque[int] = deque(maxlen=4)
        self._lead: list[Message] = []
        self._bytes_at = (0.0, False)
        self._earlier_bad_frames = 0

    @property
    def hungry(self) -> bool:
        """Bytes left unread hold back a feed that runs ahead of the others."""
        return self.astray or len(self.queue) < QUEUE_EPOCHS

    @property
    def bad_frames(self) -> int:
        return self._earlier_bad_frames + self.decoder.bad_frames

    def reopen(self) -> None:
        self._earlier_bad_frames = self.bad_frames
        self.decoder, self.finish_at_s = StreamDecoder(self.decoder.time), math.inf

    def decode(self, data: bytes, now_s: float, old: bool) -> Iterable[Message]:
        if self.decoder.time is None and (witness := next(iter(self._witnesses()), None)):
            self.decoder.set_reference(witness)
        self._wire.carried(len(data), now_s)
        messages, self._bytes_at = self.decoder.feed(data), (now_s, old)
        may_be_open = self.decoder.format == "rtcm3" and not any(isinstance(each, Observation) for each in messages)
        self.finish_at_s = now_s + _UNFINISHED_S if may_be_open else math.inf
        return messages

    def finish(self) -> Iterable[Message]:
        self.finish_at_s = math.inf
        return self.decoder.close_epoch()

    def take(self, message: Message) -> Arrival | None:
        """The arrival that this message completes. The caller queues it or drops it."""
        if isinstance(message, Ephemeris):
            self.ephemerides[message.prn] = message
        elif isinstance(message, Observation):
            message = self._dated(message)
            frame, wire_s = frame_of(message.time), self._wire.end_epoch()
            if self.latest is None or frame != self.latest.frame:
                self._note_step(frame)
                self.latest, self._lead = Arrival(frame, message, self._lead, *self._bytes_at, wire_s), []
                return self.latest
        self._lead.append(message)
        del self._lead[:-_MAX_LEAD]
        return None

    def owes(self, frame: int) -> bool:
        """Whether it should yet report this frame or an earlier one."""
        if not self.live or self.queue:
            return False
        return self.latest is None or self.latest.frame + (self.step or 1) <= frame

    def rests_at(self, frame: int) -> bool:
        """Whether this frame lies between two of its epochs."""
        return bool(self.latest and self.step and (frame - self.latest.frame) % self.step)

    def _note_step(self, frame: int) -> None:
        if self.latest and 0 < frame - self.latest.frame <= SLOWEST_FRAMES:
            self._steps.append(frame - self.latest.frame)
            self.step = min(self._steps)  # a lost epoch is no change of rate

    def _dated(self, observation: Observation) -> Observation:
        """RTCM states no week, and a site's date may be months old. The witnesses near this time of week vote."""
        time = observation.time
        if self.decoder.format != "rtcm3" or (self._voted and abs(time - self._voted) < _REVOTE_S):
            return observation
        nearest = ((witness.nearest(time.tow_s), witness) for witness in self._witnesses())
        votes = Counter(near for near, witness in nearest if abs(near - witness) <= _SAME_WEEK_S)
        if not votes:
            return observation
        self._voted = max(votes, key=lambda near: (votes[near], near))
        self.decoder.set_reference(self._voted)
        return replace(observation, time=self._voted)
