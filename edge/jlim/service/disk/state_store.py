"""Carries the station's memory from one run of `jlimd` to the next."""

import logging
import threading
from pathlib import Path

from jlim.exclusions import SATELLITE_EXCLUSION_S
from jlim.memory import Memory
from jlim.outcome import Outcome
from jlim.reasons import Reason
from jlim.service.disk.keeper import Keeper
from jlim.service.disk.state_file import StateWriter, Stored, read_state, why_unwritable
from jlim.service.disk.state_policy import StatePolicy
from jlim.settings import Site

LOST_STATE = f"An exclusion may be lost, so no satellite is used for {SATELLITE_EXCLUSION_S:.0f} s"
_READ_PATIENCE_S = 10.0  # A card can be slow while the box boots, and giving up on it costs all that the file holds.
_log = logging.getLogger(__name__)


class StateStore:
    """`recalled` is what the last run knew, as far as it holds for this site. Call `keep` after each epoch."""

    def __init__(self, site: Site) -> None:
        folder = site.service.folder
        stored, self._doubt = _read_in_time(folder)
        known = stored.for_site(site) if stored else Memory.blank(site)
        self.recalled = self._latest = known.with_exclusions_lost(site) if self._doubt else known
        self._writer = StateWriter(folder, set_aside=stored is None and bool(self._doubt))
        self._marker: threading.Thread | None = None
        self._policy = StatePolicy(known)
        self._keeper = Keeper(folder, self._writer.write)
        if stored:
            _log.info("from the last run, if still current: %s", _summary(known))

    def keep(self, memory: Memory, outcome: Outcome) -> None:
        self._latest = memory
        if wanted := self._policy.to_save(outcome.time, memory, outcome.working.evidence.navigation):
            is_behind = self._keeper.is_busy()
            self._keeper.save(self._writer.number(wanted))
            if is_behind and not (self._marker and self._marker.is_alive()):
                self._marker = threading.Thread(target=self._writer.mark, name="marker", daemon=True)
                self._marker.start()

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
    thread.join(_READ_PATIENCE_S)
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
