"""Carries the station's memory from one run of `jlimd` to the next."""

import logging
import threading
from pathlib import Path

from jlim.exclusions import SATELLITE_EXCLUSION_S
from jlim.memory import Memory
from jlim.outcome import Outcome
from jlim.reasons import Reason
from jlim.service.disk.keeper import STUCK_S, Keeper
from jlim.service.disk.state_file import Stored, read_state, why_unwritable, write_state
from jlim.service.disk.state_policy import StatePolicy
from jlim.settings import Site

LOST_STATE = f"An exclusion may be lost, so no satellite is used for {SATELLITE_EXCLUSION_S:.0f} s"
_log = logging.getLogger(__name__)


class StateStore:
    """`recalled` is what the last run knew, as far as it holds for this site. Call `keep` after each epoch."""

    def __init__(self, site: Site) -> None:
        self._folder = folder = site.service.folder
        stored, self._doubt = _read_in_time(folder)
        known = stored.for_site(site) if stored else Memory.blank(site)
        self.recalled = self._latest = known.with_exclusions_lost(site) if self._doubt else known
        self._unreadable = stored is None and bool(self._doubt)
        self._policy = StatePolicy(known)
        self._keeper = Keeper(folder, self._write)
        if stored:
            _log.info("from the last run, if still current: %s", _summary(known))

    def keep(self, memory: Memory, outcome: Outcome) -> None:
        self._latest = memory
        if wanted := self._policy.to_save(outcome.time, memory, outcome.working.evidence.navigation):
            self._keeper.save(wanted)

    def tend(self) -> None:
        self._keeper.tend()

    def troubles(self) -> dict[str, str]:
        """The service's alarms, by reason."""
        troubles = {}
        if any(each.finding.reason == Reason.STATE_LOST for each in self._latest.exclusions):
            troubles["state_lost"] = f"{self._doubt or 'the state file was in doubt at an earlier start'}. {LOST_STATE}"
        if problem := self._keeper.problem:
            troubles["state_not_saved"] = f"a restart would lose the latest exclusions and ephemerides ({problem})"
        return troubles

    def close(self) -> None:
        self._keeper.close()

    def _write(self, memory: Memory) -> None:
        write_state(self._folder, memory, set_aside=self._unreadable)
        self._unreadable = False


def _read_in_time(folder: Path) -> Stored:
    hung = f"{folder}: the disk does not answer"
    found = [Stored(None, hung)]

    def read() -> None:
        stored = read_state(folder)
        if stored.memory and not stored.doubt:
            found.append(Stored(stored.memory, hung))
            stored = Stored(stored.memory, why_unwritable(folder))
        found.append(stored)

    thread = threading.Thread(target=read, name="state", daemon=True)
    thread.start()
    thread.join(STUCK_S)
    return found[-1]


def _summary(memory: Memory) -> str:
    histories = memory.histories.values()
    counts = {
        "exclusions": len({each.subject for each in memory.exclusions}),
        "ephemerides": sum(each.accepted is not None for each in histories),
        "almanacs": sum(bool(each.almanacs) for each in histories),
        "misplaced antennas": len(memory.misplaced),
    }
    return ", ".join(f"{name} {count}" for name, count in counts.items())
