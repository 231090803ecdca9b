"""The live station: bytes, orders and times in, outcomes out. Pure, so a recording replays to the same bytes."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from jlim import snapshots
from jlim.controls import Controls
from jlim.formats.vdb.block import message_type
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.frames import ecef_from_llh
from jlim.gnss.time import FRAME_S, WEEK_S, GpsTime, full_week
from jlim.gnss.timetable import NO_FILED_ORBITS, FiledOrbits
from jlim.memory import Memory
from jlim.outcome import LATE, Outcome, Situation
from jlim.plain_data import Stateful
from jlim.service.continuity import Continuity
from jlim.service.sockets.publisher import MAX_LATENCY_S
from jlim.settings import Site
from jlim.station import LiveStation, Station
from jlim.sync.epoch import Epoch
from jlim.sync.frame_number import frame_of, time_of
from jlim.sync.freshness import MeasurementClock, Pace
from jlim.sync.synchroniser import ClosedEpoch, EpochSynchroniser, SetBack

STOPPING = "jlimd is stopping"
FAILED = "jlimd has failed"
BACKLOG = "the measurements may be a backlog: they have not yet kept to real time for long enough"
DELAYED = (
    "the measurements come too late to broadcast: clear the delay on the receivers' links. "
    "If there is none, restart jlimd"
)

_STANDING = (2, 4)  # the message types that say the same at every epoch
_STEP_S = 0.03  # room for a slow processor to make the epoch, so that a late one is withdrawn, not just unsent


class EngineStep(NamedTuple):
    """An epoch's outcome, with its times."""

    outcome: Outcome
    expires_s: float  # its corrections must not leave after this
    last_byte_s: float | None  # when the epoch's last measurement came


class LastEpoch(NamedTuple):
    """What the next epoch needs to know of the one before it."""

    time: GpsTime
    sent: bool  # it had blocks, and they left in time
    situation: Situation


@dataclass
class EngineState:
    """What the engine remembers itself. The rest is in its parts."""

    clock: MeasurementClock = field(default_factory=MeasurementClock)
    pace: Pace = field(default_factory=Pace)
    paced: set[int] = field(default_factory=set)  # the receivers that have been in an epoch with another
    standing: list[bytes] = field(default_factory=list)  # such blocks of the last epoch
    last: LastEpoch | None = None


class Engine:
    """The station with its receivers' streams and deadlines. Call `step` whenever `due_s` has come.

    Times are those of any one monotonic clock. With `by_arrival`, data is taken to be as fresh as it arrives: that is
    only for replaying a run that was made that way. `memory` is what an earlier run knew, already fitted to this site.
    """

    def __init__(
        self,
        site: Site,
        controls: Controls,
        reference: GpsTime | None = None,
        *,
        by_arrival: bool = False,
        memory: Memory | None = None,
        filed: FiledOrbits = NO_FILED_ORBITS,
    ) -> None:
        memory = memory or Memory.blank(site)
        if reference is None and site.date:
            reference = GpsTime.noon_of(site.date)
        self.controls = controls
        self.veto = ""  # unless empty, why the cross-check withholds corrections
        self.latest: Outcome | None = None
        self.withheld = _why_unfit(site)
        self._blind = any(receiver.position_ecef_m is None for receiver in site.receivers)
        self._site = _anywhere(site) if self._blind else site
        self.by_arrival = by_arrival
        self._station = self._new_station()
        self._real_time_only = bool(site.modem.port) and not site.test.bench and not by_arrival
        set_back = SetBack.DELAY if by_arrival else SetBack.NOTHING if self._real_time_only else SetBack.REWIND
        self._synchroniser = EpochSynchroniser(site.receivers, reference, set_back, site.plan)
        self._synchroniser.state.hint = _week_hint(memory, filed, reference)
        self._continuity = Continuity(site, memory, filed)
        self.filed = filed
        self.state = EngineState()
        self.feeds = self._synchroniser.feeds

    def receive(self, receiver: int, data: bytes, now_s: float, old: bool = False) -> None:
        """`old` bytes lay unread for an unknown time: they warm the filters, and give no corrections."""
        self._synchroniser.receive(receiver, data, now_s, old)

    def memory(self) -> Memory:
        """What a later run should start from."""
        return self._continuity.memory(self._station)

    def snapshot(self) -> bytes:
        """All that it has taken in, down to half a frame, apart from the orders and the veto."""
        return snapshots.save(self._site, not self.by_arrival, self.stages())

    def restore(self, snapshot: bytes) -> None:
        """Makes a new engine go on byte for byte. After an InputError, it is of no further use."""
        snapshots.load(snapshot, self._site, not self.by_arrival, self.stages())

    def stages(self) -> dict[str, Stateful]:
        own: dict[str, Stateful] = {"engine": self, "continuity": self._continuity}
        return self._station.stages() | self._synchroniser.stages() | own

    def remember(self, ephemerides: Iterable[tuple[int, Ephemeris]]) -> None:
        """Takes what the receivers had sent before the first byte that this engine gets."""
        for receiver, ephemeris in ephemerides:
            self.feeds[receiver].ephemerides[ephemeris.satellite] = ephemeris
        self._synchroniser.recall_ephemerides()

    def skip_to(self, frame: int) -> bool:
        """Keeps a replay that began in mid-run in step with the live run. Returns whether it can close this frame."""
        return self._synchroniser.skip_to(frame)

    def due_s(self) -> float:
        return self._synchroniser.due_s()

    def present(self, now_s: float) -> GpsTime | None:
        return self._synchroniser.present(now_s)

    def step(self, now_s: float) -> EngineStep | None:
        if (closed := self._synchroniser.close(now_s)) is None:
            return None
        if closed.restarted:
            self._continuity.hand_over(self._station)
            self._station, self.state.pace = self._new_station(), Pace()
            self.state.clock = self.state.clock if self._real_time_only else MeasurementClock()
        offsets_s = self._offsets_s(closed)
        born_s = min(closed.born_s, self._measured_s(closed, list(offsets_s.values())))
        self._note_pace(closed)
        outcome = self._outcome(closed.epoch, self._why_stale(closed, now_s - born_s))
        # A receiver with a wrong time tag fails the station's checks, so one that passed may set the clock alone.
        chosen = outcome.working.verdict.decision.chosen
        for receiver in offsets_s.keys() & (chosen.receivers if chosen else ()):
            self.state.clock.bound(offsets_s[receiver])
        if closed.superseded:
            outcome = self._note(outcome.unsent())
        return EngineStep(outcome, (born_s if outcome.broadcasting else now_s) + MAX_LATENCY_S, closed.last_byte_s)

    def expire(self, step: EngineStep) -> EngineStep:
        """Takes the latest step back, because it was ready too late to be sent. Returns it with no blocks."""
        return step._replace(outcome=self._note(step.outcome.unsent()))

    def stop(self, now_s: float, *, failed: bool = False) -> EngineStep | None:
        """Returns the last, empty Type 1. There is none if no receiver ever gave the time."""
        if (last := self.state.last) is None:
            return None
        if failed:
            self._station = self._new_station()  # the old one may be half way through a step
        frame = max(frame_of(last.time) + 1, frame_of(self.present(now_s) or last.time))
        epoch = Epoch(time_of(frame), [None] * len(self.feeds))
        return EngineStep(self._outcome(epoch, FAILED if failed else STOPPING), now_s + MAX_LATENCY_S, None)

    def _new_station(self) -> Station:
        # A run that went by arrival also took smoothed pseudoranges, and its replay must do as it did.
        return (Station if self.by_arrival else LiveStation)(self._site)

    def _offsets_s(self, closed: ClosedEpoch) -> dict[int, float]:
        """By receiver: when it began to send this epoch, less the epoch's GPS time."""
        arrivals = {} if self.by_arrival else closed.arrivals
        offsets_s = {receiver: each.at_s - each.wire_s - each.frame * FRAME_S for receiver, each in arrivals.items()}
        if closed.fast and not self._real_time_only:  # on a bench, the slowest port sets the pace
            return dict.fromkeys(offsets_s, max(offsets_s.values(), default=0.0))
        return offsets_s

    def _measured_s(self, closed: ClosedEpoch, offsets_s: list[float]) -> float:
        """Returns the latest time at which the epoch can have been measured."""
        time = closed.epoch.time
        if offsets_s and self.state.last:
            self.state.clock.follow_drift(min(offsets_s), max(time - self.state.last.time, 0.0))
        if len(offsets_s) >= 2:
            self.state.clock.bound(sorted(offsets_s)[1])
        return frame_of(time) * FRAME_S + min([self.state.clock.offset_s, *offsets_s])

    def _note_pace(self, closed: ClosedEpoch) -> None:
        if len(closed.arrivals) >= 2:
            _, second, *_ = closed.arrivals.values()
            known_s = [each.at_s for receiver, each in closed.arrivals.items() if receiver in self.state.paced]
            # A prompter receiver that joins makes the second one earlier, and that is no backlog.
            if 2 <= len(known_s) < len(closed.arrivals):
                self.state.pace.shift(second.at_s - known_s[1])
            self.state.paced |= closed.arrivals.keys()
            self.state.pace.hear(second.at_s, second.at_s - second.frame * FRAME_S)
        elif closed.missed:
            self.state.pace.miss()

    def _why_stale(self, closed: ClosedEpoch, age_s: float) -> str:
        if len(closed.arrivals) < 2:
            return DELAYED if closed.delayed else ""
        if self._real_time_only and not self.state.pace.real_time:
            return BACKLOG
        return LATE if age_s + _STEP_S >= MAX_LATENCY_S else ""

    def _outcome(self, epoch: Epoch, withheld: str) -> Outcome:
        if self._blind:
            # It still learns the orbits, for the run that follows the survey.
            epoch = Epoch(epoch.time, [None] * len(self.feeds), epoch.ephemerides, almanacs=epoch.almanacs)
        stopped = self.withheld or self.controls.stopped or self.veto or withheld
        self._station.controls = replace(self.controls, stopped=stopped) if stopped else self.controls
        outcome = self._station.step(self._continuity.prepare(self._station, epoch))
        self._continuity.settle(self._station, epoch.time, passed=outcome.working.verdict.decision.chosen is not None)
        blocks, last = outcome.blocks, self.state.last
        if last and not last.sent and not self.by_arrival:
            # The last epoch's blocks were not sent. Its standing ones are still true, and are due.
            blocks = blocks + [block for block in self.state.standing if block not in blocks]
        if self.withheld:
            blocks = []  # even Type 2 would state a position that nobody has vouched for
        self.state.standing = [block for block in blocks if message_type(block) in _STANDING]
        # A station knows neither what expired unsent, nor the alarms of the station before it.
        return self._note(replace(outcome, blocks=blocks, before=last.situation if last else outcome.before))

    def _note(self, outcome: Outcome) -> Outcome:
        self.latest, self.state.last = outcome, LastEpoch(outcome.time, bool(outcome.blocks), outcome.situation)
        return outcome


def _week_hint(memory: Memory, filed: FiledOrbits, reference: GpsTime | None) -> GpsTime | None:
    """The newest toe from before the run, unless the site's date is later, or puts the run in another era."""
    toes = [toe for toe in (memory.newest_toe, *(each.toe for each in filed.ephemerides)) if toe]
    newest = max(toes, default=None)
    if (
        newest
        and reference
        and (reference - newest > WEEK_S / 2 or full_week(newest.week, reference.week) != newest.week)
    ):
        return None
    return newest


def _why_unfit(site: Site) -> str:
    names = [each.name for each in site.receivers if not each.surveyed or each.position_ecef_m is None]
    if not names:
        return ""
    return f"not surveyed: {', '.join(names)}. Run jlim survey on the recording, and put the positions in the site file"


def _anywhere(site: Site) -> Site:
    """A station needs positions even to say that it has nothing. It is shown no measurement, and sends nothing."""
    receivers = (replace(each, position_ecef_m=ecef_from_llh(0.0, 0.0, i)) for i, each in enumerate(site.receivers))
    return replace(site, receivers=tuple(receivers), approaches=(), pads=())
