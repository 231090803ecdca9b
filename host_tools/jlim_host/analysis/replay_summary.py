"""The paper's Table 5, the aircraft's level and the exclusions by reason, over a whole replay."""

from collections import Counter

import numpy as np

from jlim.exm.methods import METHODS, TITLES
from jlim.gnss.time import GpsTime
from jlim.outcome import Outcome
from jlim.reasons import EXPLANATIONS, Reason
from jlim.settings import Site
from jlim_host.analysis.aircraft_summary import AircraftTally, aircraft_rows
from jlim_host.terminal import table


class Summary:
    """Adds up a replay's outcomes, for the text that `jlim replay` prints.

    It counts only epochs at which two receivers or more reported, since at the others there was nothing to choose from.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        self._first: GpsTime | None = None
        self._last: GpsTime | None = None
        self._lone_epochs = self._epochs = self._broadcasts = 0
        self._available: Counter[str] = Counter()
        self._robust: Counter[str] = Counter()
        self._channel_epochs = np.zeros(len(Reason), dtype=np.int64)  # by Reason
        self._alarms: Counter[Reason] = Counter()
        self._aircraft: AircraftTally | None = None

    def add(self, outcome: Outcome) -> None:
        working, val_m = outcome.working, self._site.exm.val_m
        evidence, verdict = working.evidence, working.verdict
        self._first, self._last = self._first or outcome.time, outcome.time
        # A box that recorded before its survey has no positions, and its engine makes do with others.
        aircraft = self._aircraft = self._aircraft or AircraftTally(working.site)
        if working.alarms:
            self._alarms.update(key.reason for key in outcome.raised)
        if np.count_nonzero(evidence.channels.present) < 2:
            self._lone_epochs += 1
            return
        self._epochs += 1
        self._broadcasts += outcome.broadcasting
        aircraft.add(outcome)
        for method, choice in verdict.decision.choices.items():
            if choice:
                self._available[method] += choice.vpl_m < val_m
                self._robust[method] += choice.vpl_1sv_m < val_m
        reasons = verdict.matrix.reasons().compress(outcome.seen(), axis=1)
        self._channel_epochs += np.bincount(reasons.ravel(), minlength=len(Reason))

    def text(self) -> str:
        site = self._site
        lines = [
            f"Site {site.id}{' (SIMULATED data)' if site.simulated else ''}: {', '.join(site.names)}",
            f"{self._first} to {self._last} GPS time, {self._epochs + self._lone_epochs:,} epochs",
        ]
        if self._lone_epochs:
            lines.append(f"{self._lone_epochs:,} of them had fewer than two receivers, and are left out below")
        lines += [
            f"Corrections went out in {self._percent(self._broadcasts)} of epochs, start-up included, "
            f"chosen by {TITLES[site.exm.method]}",
            "",
            f"Availability and robustness (the paper's Table 5), VAL {site.exm.val_m:g} m",
            self._methods_table(),
            "",
            f"The VPL that an aircraft would compute from the broadcast, at {site.exm.aircraft_speed_mps:g} m/s",
            table(aircraft_rows(self._aircraft.series().records() if self._aircraft else []), right=(1, 2, 3, 4)),
            "",
            "Exclusions by reason",
            self._exclusions_table(),
        ]
        if self._alarms:
            lines += ["", "Alarms: " + ", ".join(f"{each.label} {count}" for each, count in self._alarms.most_common())]
        return "\n".join(lines)

    def _percent(self, count: int) -> str:
        return f"{100 * count / max(self._epochs, 1):.1f} %"

    def _methods_table(self) -> str:
        rows = [
            (TITLES[method], self._percent(self._available[method]), self._percent(self._robust[method]))
            for method in METHODS
        ]
        return table([("Method", "Available", "Robust"), *rows], right=(1, 2))

    def _exclusions_table(self) -> str:
        counts = Counter(dict(zip(Reason, self._channel_epochs.tolist(), strict=True)))
        total = counts.total()
        rows = [
            (reason.label, f"{count:,}", f"{100 * count / total:.1f} %", EXPLANATIONS[reason].text)
            for reason, count in counts.most_common()
            if count and reason != Reason.PASSED
        ]
        return table([("Reason", "Channel-epochs", "Share", "Meaning"), *rows], right=(1, 2)) if rows else "none"
