"""The few numbers that a report keeps of every epoch: about 130 bytes, or 22 MB for a day at 2 Hz."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from jlim.exm.candidates import Candidate, ProtectionLevels
from jlim.exm.error_model import ErrorModel
from jlim.exm.methods import METHODS, TITLES
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.time import WEEK_S, GpsTime
from jlim.outcome import Outcome, Working
from jlim.settings import Site

BROADCAST = "broadcast"
SETS: tuple[str, ...] = (*METHODS, BROADCAST)  # each method's pure choice, then what went out
SET_TITLES: dict[str, str] = {**{str(method): title for method, title in TITLES.items()}, BROADCAST: "Broadcast"}

_AIRCRAFT_COASTS_S = 3.5

EPOCH = np.dtype(
    [
        ("week", np.int32),
        ("tow_s", np.float64),
        ("receivers", np.uint8),  # how many reported
        ("reasons", np.uint64),  # one bit for each Reason that some channel had
        ("satellites", np.uint8, len(SETS)),  # zero for no set
        ("vpl_m", np.float64, len(SETS)),  # infinite for no set
        ("vpl_1sv_m", np.float64, len(SETS)),
        ("change", np.uint8, len(SETS)),
    ]
)


class Change(IntEnum):
    """Only the broadcast's changes are told apart; a pure method's are all FREE."""

    NONE = 0
    FREE = 1
    FAILED = 2  # a channel of the earlier set failed
    NEEDED = 3  # the earlier set would have lost the availability or robustness that the new one has


@dataclass(frozen=True)
class Series:
    """Epochs in time order. All but `paired` needs at least one paired epoch."""

    epochs: NDArray[np.void]
    val_m: float

    @classmethod
    def of(cls, site: Site, outcomes: Iterable[tuple[Outcome, int]]) -> "Series":
        """Takes each outcome with its bits for `reasons`."""
        changes = SetChanges(site)
        rows = (_row(outcome, reasons, changes.at(outcome.working)) for outcome, reasons in outcomes)
        return cls(np.fromiter(rows, EPOCH), site.exm.val_m)

    def __getitem__(self, field: str) -> Floats:
        return np.asarray(self.epochs[field])

    def time(self, index: int) -> GpsTime:
        return GpsTime(int(self["week"][index]), float(self["tow_s"][index]))

    @property
    def start(self) -> GpsTime:
        return self.time(int(self.paired.argmax()))

    @cached_property
    def elapsed_s(self) -> Floats:
        """From the first paired epoch. To 0.1 s, because time tags jitter."""
        weeks, tows_s = self["week"].astype(np.float64), self["tow_s"]
        return np.asarray(np.round((weeks - self.start.week) * WEEK_S + (tows_s - self.start.tow_s), 1))

    @cached_property
    def paired(self) -> Mask:
        """The epochs that count: with fewer than two receivers there was nothing to choose from."""
        return self["receivers"] >= 2

    @cached_property
    def interval_s(self) -> float:
        """The time between paired epochs that nine in ten keep to. Receivers of mixed rates make it uneven."""
        steps_s = np.diff(self.elapsed_s[self.paired])
        return float(np.quantile(steps_s, 0.9, method="lower")) if len(steps_s) else 1.0

    @property
    def hole_s(self) -> float:
        """A longer time between epochs is a hole in the data."""
        return max(1.5 * self.interval_s, _AIRCRAFT_COASTS_S)

    @property
    def available(self) -> Mask:
        """[epoch, set]"""
        return self["vpl_m"] < self.val_m

    @property
    def robust(self) -> Mask:
        return self["vpl_1sv_m"] < self.val_m


class SetChanges:
    """A set is its channels. Each is compared with the last one before it, across epochs that had none."""

    def __init__(self, site: Site) -> None:
        self._count, self._val_m = len(site.receivers), site.exm.val_m
        self._errors = ErrorModel.of(site)
        self._last: list[bytes | None] = [None] * len(SETS)
        self._held: Candidate | None = None
        self._held_failed = False

    def at(self, work: Working) -> list[Change]:
        changes = [Change.NONE] * len(SETS)
        for index, choice in enumerate(_sets(work)):
            if choice:
                last, self._last[index] = self._last[index], choice.channels(self._count).tobytes()
                if last not in (None, self._last[index]):
                    changes[index] = Change.FREE
        if self._held and (changes[-1] or not work.verdict.decision.chosen):
            self._held_failed |= bool((self._held.channels(self._count) & ~work.verdict.matrix.passed).any())
        if work.verdict.decision.chosen:
            if self._held and changes[-1]:
                changes[-1] = (
                    Change.FAILED if self._held_failed else self._cause(self._held, work.verdict.decision.chosen, work)
                )
            self._held, self._held_failed = work.verdict.decision.chosen, False
        return changes

    def _cause(self, earlier: Candidate, chosen: Candidate, work: Working) -> Change:
        with np.errstate(all="ignore"):
            variances = self._errors.variances(np.fmax(work.evidence.sky.el_deg, 0.0))
            held = ProtectionLevels(work.evidence.sky.direction_enu, variances, work.site.plan.clocks).again(earlier)
        if held is None or chosen.vpl_m < self._val_m <= held.vpl_m or chosen.vpl_1sv_m < self._val_m <= held.vpl_1sv_m:
            return Change.NEEDED
        return Change.FREE


def _sets(work: Working) -> list[Candidate | None]:
    return [*(work.verdict.decision.choices[method] for method in METHODS), work.verdict.decision.chosen]


def _row(outcome: Outcome, reasons: int, changes: list[Change]) -> tuple[object, ...]:
    sets = _sets(outcome.working)
    return (
        outcome.time.week,
        outcome.time.tow_s,
        np.count_nonzero(outcome.working.evidence.channels.present),
        reasons,
        [each.satellite_count if each else 0 for each in sets],
        [each.vpl_m if each else np.inf for each in sets],
        [each.vpl_1sv_m if each else np.inf for each in sets],
        changes,
    )
