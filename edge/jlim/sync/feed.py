"""One live receiver: its bytes decoded, its week resolved, and its observations queued by frame. It reads no clock."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

from jlim.formats.stream import UNFINISHED_S, StreamDecoder
from jlim.formats.week_resolution import REVOTE_S, vote_on_week
from jlim.gnss.almanac import Almanac
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import Message, Observation
from jlim.gnss.signal_plan import SignalPlan
from jlim.gnss.systems import Satellite
from jlim.gnss.time import GpsTime
from jlim.sync.epoch_rule import Cadence, Contribution, FrameSplitter
from jlim.sync.frame_number import frames_in
from jlim.sync.wire import Wire

QUEUE_EPOCHS = 4  # A feed with this many waiting is not read, so one that runs ahead cannot fill the memory.

_SLOWEST_FRAMES = frames_in(30.0)  # Receivers seldom log more slowly, so a longer gap is an outage and not a rate.
_MAX_LEAD = 1024  # This only bounds the memory that is used while a receiver's time stands still.


@dataclass(slots=True)
class Arrival(Contribution):
    """A live contribution, with when and how its bytes came."""

    at_s: float
    old: bool  # its bytes lay unread for an unknown time
    wire_s: float  # how long they took on a serial line


class Lag(NamedTuple):
    """Since when a receiver's measurements have come at least this late."""

    since_s: float
    late_s: float


@dataclass(eq=False)
class FeedState:
    """What is known of one receiver, apart from what its decoder holds."""

    wire: Wire
    queue: deque[Arrival] = field(default_factory=deque)
    latest: Arrival | None = None
    ephemerides: dict[Satellite, Ephemeris] = field(default_factory=dict)  # the last of each satellite
    almanacs: dict[Satellite, Almanac] = field(default_factory=dict)  # likewise
    step: int | None = None  # frames from one epoch to the next
    live: bool = True  # worth waiting for
    time_ahead: bool = False  # its time is ahead of the station's
    rewound: bool = False  # its time jumped far back, and has not met the station's since
    behind: Lag | None = None
    finish_at_s: float = math.inf  # when `finish` is due
    voted: GpsTime | None = None
    steps: deque[int] = field(default_factory=lambda: deque(maxlen=4))
    # The synchroniser must hear of a tag that goes back, since the station's clock may be the one that is wrong.
    splitter: FrameSplitter = field(default_factory=lambda: FrameSplitter(_MAX_LEAD, may_go_back=True))
    bytes_at_s: float = 0.0
    bytes_old: bool = False
    earlier_bad_frames: int = 0


class Feed(FeedState):
    """Turns one receiver's bytes into arrivals, and keeps what the epoch synchroniser knows of that receiver.

    `witnesses` gives recent times that state their week, from which the week of RTCM is resolved.
    """

    def __init__(
        self, wire: Wire, reference: GpsTime | None, witnesses: Callable[[], Iterable[GpsTime]], plan: SignalPlan
    ) -> None:
        super().__init__(wire)
        self.decoder = StreamDecoder(reference, plan)
        self._witnesses = witnesses

    @property
    def state(self) -> FeedState:
        return FeedState(**{each.name: getattr(self, each.name) for each in fields(FeedState)})

    @state.setter
    def state(self, state: FeedState) -> None:
        vars(self).update(vars(state))

    @property
    def hungry(self) -> bool:
        """Whether it should be given bytes. Leaving them unread holds back a feed that runs ahead of the others."""
        return self.time_ahead or len(self.queue) < QUEUE_EPOCHS

    @property
    def bad_frames(self) -> int:
        return self.earlier_bad_frames + self.decoder.bad_frames

    @property
    def cadence(self) -> Cadence | None:
        """None until it has given two epochs."""
        return Cadence(self.latest.frame, self.step) if self.latest and self.step else None

    def reopen(self) -> None:
        """Starts a new stream, so that half a frame from before cannot join the new bytes."""
        self.earlier_bad_frames = self.bad_frames
        self.decoder, self.finish_at_s = StreamDecoder(self.decoder.time, self.decoder.plan), math.inf

    def decode(self, data: bytes, now_s: float, old: bool) -> Iterable[Message]:
        if self.decoder.time is None and (witness := next(iter(self._witnesses()), None)):
            self.decoder.set_reference(witness)
        self.wire.carried(len(data), now_s)
        messages, self.bytes_at_s, self.bytes_old = self.decoder.feed(data), now_s, old
        may_be_open = self.decoder.format == "rtcm3" and not any(isinstance(each, Observation) for each in messages)
        self.finish_at_s = now_s + UNFINISHED_S if may_be_open else math.inf
        return messages

    def finish(self) -> Iterable[Message]:
        """Stops waiting for the rest of an RTCM epoch."""
        self.finish_at_s = math.inf
        return self.decoder.close_epoch()

    def take(self, message: Message) -> Arrival | None:
        """The arrival that this message completes. The caller queues it or drops it."""
        wire_s = 0.0
        if isinstance(message, Ephemeris):
            self.ephemerides[message.satellite] = message
        elif isinstance(message, Almanac):
            self.almanacs[message.satellite] = message
        elif isinstance(message, Observation):
            message, wire_s = self._with_week_resolved(message), self.wire.end_epoch()
        if (new := self.splitter.take(message)) is None:
            return None
        self._note_step(new.frame)
        self.latest = Arrival(new.frame, new.observation, new.lead, self.bytes_at_s, self.bytes_old, wire_s)
        return self.latest

    def owes(self, frame: int) -> bool:
        """Whether it should yet report this frame or an earlier one."""
        if not self.live or self.queue:
            return False
        return self.latest is None or self.latest.frame + (self.step or 1) <= frame

    def _note_step(self, frame: int) -> None:
        if self.latest and 0 < frame - self.latest.frame <= _SLOWEST_FRAMES:
            self.steps.append(frame - self.latest.frame)
            self.step = min(self.steps)  # a lost epoch is no change of rate

    def _with_week_resolved(self, observation: Observation) -> Observation:
        """RTCM states no week, and a site's date may be months old. The witnesses near this time of week vote."""
        time = observation.time
        if self.decoder.format != "rtcm3" or (self.voted and abs(time - self.voted) < REVOTE_S):
            return observation
        if not (voted := vote_on_week(time.tow_s, self._witnesses())):
            return observation
        self.voted = voted
        self.decoder.set_reference(self.voted)
        return replace(observation, time=self.voted)
