"""Hands what one station knew to the next, across a restart of jlimd or of the receivers' time."""

from dataclasses import dataclass, replace

from jlim.gnss.time import GpsTime
from jlim.gnss.timetable import FiledOrbits, Timetable
from jlim.memory import KeptExclusion, Memory, kept_exclusions
from jlim.settings import Site
from jlim.station import Station
from jlim.sync.epoch import Epoch


@dataclass
class ContinuityState:
    """What waits for a station, and what must not rest on a time that may be wrong."""

    waiting: Memory | None  # for a new station's first epoch, which dates its exclusions
    # A time that leaps ahead ends every exclusion. So those of the last epoch whose corrections passed the checks,
    # which a wrong time cannot, are kept under their own dates until another has.
    anchored: tuple[KeptExclusion, ...] = ()
    time: GpsTime | None = None  # of the station's last epoch
    filed_until: GpsTime | None = None  # the station has had the files' orbits up to this time


class Continuity:
    """Call `prepare` before each step of the station, and `settle` after it."""

    def __init__(self, site: Site, memory: Memory, filed: FiledOrbits) -> None:
        self._site, self._filed = site, filed
        self._timetable: Timetable | None = None
        self.state = ContinuityState(memory)

    def memory(self, station: Station) -> Memory:
        state = self.state
        if state.waiting or state.time is None:
            return state.waiting or Memory.blank(self._site)
        memory = Memory.of(self._site, state.time, station.findings())
        if not state.anchored:
            return memory
        dated = {(each.subject, each.until) for each in memory.exclusions}
        earlier = (each for each in state.anchored if (each.subject, each.until) not in dated)
        return replace(memory, exclusions=(*memory.exclusions, *earlier))

    def hand_over(self, station: Station) -> None:
        """The next epoch goes to a new station, in place of this one."""
        self.state, self._timetable = ContinuityState(self.memory(station)), None

    def prepare(self, station: Station, epoch: Epoch) -> Epoch:
        """Gives a new station its memory. Returns the epoch with whatever the site's files add to it."""
        state = self.state
        if state.waiting:
            station.recall(state.waiting.findings(self._site, epoch.time))
            state.anchored, state.waiting = _worth_anchoring(state.waiting), None
        return self._with_filed_orbits(epoch) if any(self._filed) else epoch

    def settle(self, station: Station, time: GpsTime, *, passed: bool) -> None:
        """`passed` says that a set of corrections passed every check at this epoch."""
        state = self.state
        state.time = time
        if passed:
            state.anchored = tuple(each for each in kept_exclusions(self._site, time, station.findings()) if each.until)

    def _with_filed_orbits(self, epoch: Epoch) -> Epoch:
        """A file's history goes first, so that what the receivers hold is checked against it."""
        state = self.state
        if self._timetable is None:
            self._timetable = Timetable(self._filed.ephemerides)
            if state.filed_until:
                list(self._timetable.due(state.filed_until))
        ephemerides = [(None, each) for each in self._timetable.due(epoch.time)]
        almanacs = [] if state.filed_until else [(None, each) for each in self._filed.almanacs]
        state.filed_until = max(epoch.time, state.filed_until or epoch.time)
        return replace(epoch, ephemerides=[*ephemerides, *epoch.ephemerides], almanacs=[*almanacs, *epoch.almanacs])


def _worth_anchoring(memory: Memory) -> tuple[KeptExclusion, ...]:
    """The newest of each subject, and the two oldest, so that restarts without end cannot make the list grow.

    One with no date needs no anchor, since it is only ever served, and no leap of time can end it.
    """
    by_subject: dict[object, list[KeptExclusion]] = {}
    for each in memory.exclusions:
        if each.until:
            by_subject.setdefault(each.subject, []).append(each)
    return tuple(each for newest, *older in by_subject.values() for each in (newest, *older[-2:]))
