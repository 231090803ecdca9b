"""Decides when a live epoch closes, what is in it, and when it came. Every time is handed in.

The station's clock is the monotonic time at which each frame is expected. It follows the earliest that two receivers
have delivered, so that a backlog looks late however fast it is read, and no single receiver can move it.
"""

import enum
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from jlim.gnss.observation import Message
from jlim.gnss.signal_plan import SignalPlan
from jlim.gnss.time import FRAME_S, WEEK_S, GpsTime
from jlim.plain_data import Stateful
from jlim.settings import Receiver
from jlim.sync.epoch import Epoch
from jlim.sync.epoch_builder import EpochBuilder
from jlim.sync.epoch_rule import is_surplus
from jlim.sync.feed import QUEUE_EPOCHS, Arrival, Feed, Lag
from jlim.sync.frame_number import frames_in, time_of
from jlim.sync.wire import Wire

# These are design choices, tried against simulated links only. The deadlines share out the 0.5 s that corrections last.
DEADLINE_S = 0.25  # Once two receivers have reported, the rest get half of that time.
OVERDUE_S = 0.45  # This long after its expected time, a frame closes with what it has, and 50 ms are left to compute.

_FIRST_WAIT_S = 1.0  # Before there is a clock, nothing is on the air, so a second receiver gets a whole epoch at 1 Hz.
_FAST_S = 0.25  # Data that beats the clock by half a frame comes faster than real time.
_DEADLINE_DRIFT = 0.001  # Deadlines may give way faster than any crystal drifts. Ages use a stricter clock.
_TIME_AHEAD_S = 1.5  # In real time, no observation waits this long for the others unless its tag is ahead of theirs.
_STEADILY_LATE_S = 5.0  # A delay that has lasted this long is no passing stall.
_REWIND_FRAMES = frames_in(10.0)  # A longer step back is a new time, and not just a few epochs out of order.
_AGREE_FRAMES = frames_in(600.0)  # Captures that are played again together need not start at the same moment.
_LEAP_FRAMES = frames_in(3600.0)  # After a longer leap, the station may have let go of ephemerides that still apply.
_ASSUMED_STEP = frames_in(1.0)  # A receiver is taken to report at 1 Hz until it has shown its rate.

_Number = TypeVar("_Number", int, float)


class SetBack(enum.Enum):
    """What may set the clock back. A corrected week always may, and so may two receivers against one far ahead."""

    NOTHING = enum.auto()
    REWIND = enum.auto()  # the receivers' time jumps back, as when a capture is played again
    DELAY = enum.auto()  # that, or a steady delay


class ClosedEpoch(NamedTuple):
    """A live epoch, with what is needed to judge whether it is fresh."""

    epoch: Epoch
    born_s: float  # when its measurements arrived, or should have
    last_byte_s: float | None  # None if it holds none
    superseded: bool  # the epoch after it is overdue already
    restarted: bool  # time went back, so the filters start afresh
    arrivals: dict[int, Arrival]  # by receiver, the first to come first
    fast: bool  # it came well before it was expected
    missed: bool  # it lacks a second receiver, though one was due
    delayed: bool  # it would have two, if their measurements did not come after their epochs have closed


@dataclass
class SynchroniserState:
    """The station's clock, and the epoch under way."""

    builder: EpochBuilder
    hint: GpsTime | None = None  # a toe from before the run, which gives the week until a receiver does
    shared: bool = False  # two receivers have kept to this clock
    closed: int | None = None  # the last frame
    zero_s: float = math.inf  # when frame 0 was expected; infinite while there is no clock
    interval: int = _ASSUMED_STEP  # frames between the station's epochs
    fast: bool = True  # data comes faster than real time, or there is no clock to tell
    restarted: bool = False
    in_time_until_s: dict[int, float] = field(default_factory=dict)  # by closed frame


class EpochSynchroniser:
    """Applies the alignment rule to live receivers, with deadlines. Call `close` whenever `due_s` has come."""

    def __init__(
        self, receivers: Sequence[Receiver], reference: GpsTime | None, set_back: SetBack, plan: SignalPlan
    ) -> None:
        self.feeds = [Feed(Wire.of(receiver), reference, self._witnesses, plan) for receiver in receivers]
        self.state = SynchroniserState(EpochBuilder([None] * len(receivers)))
        self._set_back = set_back

    def stages(self) -> dict[str, Stateful]:
        """Everything that has state, under its name in a snapshot."""
        stages: dict[str, Stateful] = {"synchroniser": self}
        for receiver, feed in enumerate(self.feeds):
            stages[f"feed {receiver}"] = feed
            stages |= {f"feed {receiver} {name}": stage for name, stage in feed.decoder.stages().items()}
        return stages

    def receive(self, receiver: int, data: bytes, now_s: float, old: bool) -> None:
        self._take(receiver, self.feeds[receiver].decode(data, now_s, old))

    def due_s(self) -> float:
        due_s = min(self._head_due_s(), self._silence_due_s())
        for feed in self.feeds:
            due_s = min(due_s, self._time_ahead_at_s(feed) if feed.queue else feed.finish_at_s)
        return due_s

    def close(self, now_s: float) -> ClosedEpoch | None:
        """Closes at most one epoch. It returns None if all that was due was to drop a contribution."""
        closing = min(self._head_due_s(), self._silence_due_s()) <= now_s
        frame = self._head() or self._next_frame()
        for receiver, feed in enumerate(self.feeds):
            if not feed.queue and (feed.finish_at_s <= now_s or (closing and feed.owes(frame))):
                self._take(receiver, feed.finish())
        if (head := self._head()) and self._head_due_s() <= now_s:
            if not self._is_surplus(head):
                return self._close(head, now_s)
            [receiver] = self._holders(head)
            self.state.builder.drop(receiver, self.feeds[receiver].queue.popleft())
            return None
        for receiver, feed in enumerate(self.feeds):
            while feed.queue and self._time_ahead_at_s(feed) <= now_s:
                self._drop_time_ahead(receiver)
        if self._silence_due_s() <= now_s:
            missed = (now_s - self._silence_due_s()) // (self.state.interval * FRAME_S)
            return self._close(self._next_frame() + int(missed) * self.state.interval, now_s)
        return None

    def present(self, now_s: float) -> GpsTime | None:
        """The GPS time by the station's clock, or None until an epoch has closed."""
        return None if self.state.closed is None else GpsTime(0, 0.0) + (now_s - self.state.zero_s)

    def recall_ephemerides(self) -> None:
        """Hands over again what each receiver last sent, since some send an ephemeris only when it changes."""
        for receiver, feed in enumerate(self.feeds):
            for ephemeris in feed.ephemerides.values():
                self.state.builder.add_ephemeris(receiver, ephemeris)

    def skip_to(self, frame: int) -> bool:
        """Drops the frames before this one. Returns whether there is now anything to close it with."""
        for receiver, feed in enumerate(self.feeds):
            while feed.queue and feed.queue[0].frame < frame:
                self.state.builder.drop(receiver, feed.queue.popleft())
        return self.state.closed is not None or self._head() == frame

    def _witnesses(self) -> Iterator[GpsTime]:
        """Yields the times that state their own week, the most trustworthy first."""
        for feed in self.feeds:
            if feed.latest and _states_week(feed):
                yield feed.latest.observation.time
        for feed in self.feeds:
            yield from (ephemeris.toe for ephemeris in feed.ephemerides.values())
        if self.state.hint and not any(feed.ephemerides or _states_week(feed) for feed in self.feeds):
            yield self.state.hint

    def _take(self, receiver: int, messages: Iterable[Message]) -> None:
        feed = self.feeds[receiver]
        for message in messages:
            before = feed.latest
            if (arrival := feed.take(message)) is None:
                continue
            if before and before.frame - arrival.frame > _REWIND_FRAMES:
                feed.rewound = True
            while feed.queue and feed.queue[-1].frame >= arrival.frame:
                self.state.builder.drop(receiver, feed.queue.pop())
            if self.state.closed is not None and arrival.frame <= self.state.closed:
                self._judge_late(feed, arrival)
            if self.state.closed is not None and arrival.frame <= self.state.closed:
                self.state.builder.drop(receiver, arrival)
                continue
            feed.queue.append(arrival)
            feed.behind, feed.rewound = None, False
            if feed.time_ahead and len(feed.queue) > QUEUE_EPOCHS:
                self.state.builder.drop(receiver, feed.queue.popleft())

    def _judge_late(self, feed: Feed, arrival: Arrival) -> None:
        """Judges an arrival whose frame has closed. It may have been in time, if nobody waited for this receiver."""
        feed.time_ahead = False
        feed.live = arrival.at_s <= self.state.in_time_until_s.get(arrival.frame, -math.inf)
        if feed.live:
            feed.behind, feed.rewound = None, False
            return
        late_s = arrival.at_s - self._expected_s(arrival.frame)
        if feed.behind is None or late_s < feed.behind.late_s - _FAST_S:  # a backlog that is clearing is no new time
            feed.behind = Lag(arrival.at_s, late_s)
        agreeing = [other for other in self.feeds if _sets_clock_back(other, arrival)]
        if len(agreeing) >= 2 > sum(other.live for other in self.feeds) and self._may_go_back(late_s, agreeing):
            self._restart()

    def _may_go_back(self, late_s: float, agreeing: list[Feed]) -> bool:
        """A clock that is given up for a later one would make old measurements look fresh."""
        corrected_week = late_s > WEEK_S / 2 and abs(math.remainder(late_s, WEEK_S)) < OVERDUE_S
        outvoted = not self.state.shared and late_s > _REWIND_FRAMES * FRAME_S
        rewound = self._set_back is SetBack.REWIND and any(feed.rewound for feed in agreeing)
        return corrected_week or outvoted or rewound or self._set_back is SetBack.DELAY

    def _restart(self) -> None:
        self.state.closed, self.state.zero_s, self.state.fast, self.state.restarted = None, math.inf, True, True
        self.state.shared = False
        self.state.in_time_until_s.clear()
        for receiver, feed in enumerate(self.feeds):
            feed.live, feed.time_ahead, feed.rewound, feed.behind = True, False, False, None
            while feed.queue:
                self.state.builder.drop(receiver, feed.queue.popleft())

    def _head(self) -> int | None:
        """The earliest frame that any receiver has queued."""
        return min((feed.queue[0].frame for feed in self.feeds if feed.queue), default=None)

    def _holders(self, frame: int) -> list[int]:
        """The receivers that have this frame, in the order of its arrival."""
        holders = [i for i, feed in enumerate(self.feeds) if feed.queue and feed.queue[0].frame == frame]
        return sorted(holders, key=lambda receiver: self.feeds[receiver].queue[0].at_s)

    def _expected_s(self, frame: int) -> float:
        return self.state.zero_s + frame * FRAME_S

    def _next_frame(self) -> int:
        return (self.state.closed or 0) + self.state.interval

    def _silence_due_s(self) -> float:
        """When the next epoch closes even if no receiver has reported."""
        return self._expected_s(self._next_frame()) + OVERDUE_S

    def _time_ahead_at_s(self, feed: Feed) -> float:
        return math.inf if self.state.fast else feed.queue[0].at_s + _TIME_AHEAD_S

    def _head_due_s(self) -> float:
        if (frame := self._head()) is None:
            return math.inf
        holders = [self.feeds[receiver] for receiver in self._holders(frame)]
        awaited = sum(feed.owes(frame) for feed in self.feeds)
        overdue_s = self._expected_s(frame) + OVERDUE_S
        if len(holders) >= 2:
            if not awaited:
                return -math.inf
            # Those who skip ahead of the others must outnumber them.
            if self.state.closed is None or frame <= self._next_frame() or len(holders) > awaited:
                return min(holders[1].queue[0].at_s + DEADLINE_S, overdue_s)
        elif self.state.closed is None:
            return holders[0].queue[0].at_s + _FIRST_WAIT_S if awaited else -math.inf
        elif not awaited and self._may_lead(holders[0], frame):
            return -math.inf
        return overdue_s

    def _may_lead(self, feed: Feed, frame: int) -> bool:
        """A receiver on its own may carry the clock on, but not make it jump. One just back waits for company."""
        follows = frame - (self.state.closed or frame) <= max(feed.step or 0, self.state.interval)
        return feed.live and (follows or any(other.queue for other in self.feeds if other is not feed))

    def _is_surplus(self, frame: int) -> bool:
        """Live, the receivers that are still expected are those that have kept their deadlines."""
        holders = self._holders(frame)
        others = [feed.cadence for receiver, feed in enumerate(self.feeds) if feed.live and receiver not in holders]
        return is_surplus(frame, len(holders), others)

    def _close(self, frame: int, now_s: float) -> ClosedEpoch:
        expected_s, holders = self._expected_s(frame), self._holders(frame)
        awaited = [feed for feed in self.feeds if feed.owes(frame)]
        times_s = [self.feeds[receiver].queue[0].at_s for receiver in holders]
        sets_clock = len(holders) >= 2 or (holders and now_s < expected_s + OVERDUE_S)
        self.state.fast = bool(sets_clock) and expected_s - _second(times_s) > _FAST_S
        if len(holders) > 2 and not self.state.fast and times_s[1] - times_s[0] > OVERDUE_S:
            self._drop_time_ahead(holders.pop(0))
            del times_s[0]
        if sets_clock:
            drifted_s = expected_s + _DEADLINE_DRIFT * FRAME_S * (frame - (self.state.closed or frame))
            self.state.zero_s = min(times_s[-1] if self.state.fast else _second(times_s), drifted_s) - frame * FRAME_S
            self._keep_open(frame, times_s[1] + DEADLINE_S if len(holders) >= 2 else times_s[0] + OVERDUE_S, now_s)
        born_s = min([expected_s, *(times_s[-1:] if self.state.fast else times_s[:1])])
        if self.state.restarted or frame - (self.state.closed or frame) > _LEAP_FRAMES:
            self.recall_ephemerides()

        arrivals = {receiver: self.feeds[receiver].queue.popleft() for receiver in holders}
        paired = len(holders) >= 2
        self.state.shared |= paired
        for receiver, arrival in arrivals.items():
            feed = self.feeds[receiver]
            self.state.builder.add(receiver, arrival)
            born_s = -math.inf if arrival.old else born_s
            feed.time_ahead &= not paired
            feed.live = not feed.time_ahead
        for feed in awaited:
            feed.live = False
        steps = sorted(feed.step for feed in self.feeds if feed.live and feed.step)
        self.state.interval = _second(steps) if steps else self.state.interval
        self.state.closed, restarted, self.state.restarted = frame, self.state.restarted, False
        epoch = self.state.builder.close(None if holders else time_of(frame))
        behind = sum(bool(feed.behind) and _is_reporting(feed, now_s) for feed in self.feeds)
        return ClosedEpoch(
            epoch,
            born_s,
            last_byte_s=max(times_s, default=None),
            superseded=self._silence_due_s() <= now_s,
            restarted=restarted,
            arrivals=arrivals,
            fast=self.state.fast,
            missed=not paired and bool(awaited or not holders),
            delayed=not paired and len(holders) + behind >= 2,
        )

    def _keep_open(self, frame: int, until_s: float, now_s: float) -> None:
        """Notes until when a receiver that was not waited for would have been in time."""
        windows = self.state.in_time_until_s
        while windows and windows[oldest := next(iter(windows))] < now_s:
            del windows[oldest]
        windows[frame] = until_s

    def _drop_time_ahead(self, receiver: int) -> None:
        """Drops a receiver's next arrival, whose tag is ahead of the station's time, and stops waiting for it."""
        feed = self.feeds[receiver]
        feed.time_ahead, feed.live = True, False
        self.state.builder.drop(receiver, feed.queue.popleft())


def _states_week(feed: Feed) -> bool:
    return feed.latest is not None and feed.decoder.format not in (None, "rtcm3")


def _second(ordered: Sequence[_Number]) -> _Number:
    """The second, or else the only one. Going by the second keeps any one receiver from deciding."""
    return ordered[:2][-1]


def _sets_clock_back(feed: Feed, arrival: Arrival) -> bool:
    """Whether this receiver testifies that the time is `arrival`'s, and that the station's clock is wrong."""
    if not feed.behind or not feed.latest or abs(feed.latest.frame - arrival.frame) > _AGREE_FRAMES:
        return False
    steady = feed.latest.at_s - feed.behind.since_s >= _STEADILY_LATE_S
    return _is_reporting(feed, arrival.at_s) and (feed.rewound or steady)


def _is_reporting(feed: Feed, now_s: float) -> bool:
    return feed.latest is not None and now_s - feed.latest.at_s <= (feed.step or _ASSUMED_STEP) * FRAME_S + OVERDUE_S
