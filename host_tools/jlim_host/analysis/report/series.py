"""The few numbers that a report keeps of every epoch: about 130 bytes, or 22 MB for a day at 2 Hz."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from jlim.exm.candidates import Candidate, ProtectionLevels
from jlim.exm.error_model import ErrorModel
from jlim.exm.executive import Decision
from jlim.exm.matrix import without_satellites
from jlim.exm.methods import METHODS, TITLES
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.geometry import Sky
from jlim.gnss.time import WEEK_S, GpsTime
from jlim.outcome import Outcome, Working
from jlim.settings import Site
from jlim_air.radio import CORRECTION_TIMEOUT_S

BROADCAST = "broadcast"
# The sets that a report compares: each method's own choice, and the one that went out after any hysteresis.
SETS: tuple[str, ...] = (*METHODS, BROADCAST)
BROADCAST_SET = SETS.index(BROADCAST)
SET_TITLES: dict[str, str] = {**{str(method): title for method, title in TITLES.items()}, BROADCAST: "Broadcast"}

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
    """Why a set differs from the one before. Only the broadcast's causes are told apart: a method's are all FREE."""

    NONE = 0
    FREE = 1  # the earlier set would have done
    FAILED = 2  # a channel of the earlier set failed
    NEEDED = 3  # the earlier set would have lost the availability or robustness that the new one has
    UNCHECKED = 4  # a satellite of the earlier set was left out, to lower the aircraft's level


# The causes of a change, under the names that the JSON and the CSV files give them.
CAUSES = {
    Change.FAILED: "failed_channel",
    Change.NEEDED: "needed",
    Change.FREE: "free",
    Change.UNCHECKED: "unchecked_orbit",
}


@dataclass(frozen=True)
class Series:
    """A row of EPOCH for each epoch, in time order.

    An epoch is paired if two receivers or more reported. The properties about time need at least one such epoch.
    """

    epochs: NDArray[np.void]
    val_m: float

    @classmethod
    def of(cls, site: Site, outcomes: Iterable[tuple[Outcome, int]]) -> "Series":
        """Each outcome comes with its bits for the `reasons` field."""
        changes = SetChanges(site)
        rows = (_row(outcome, reasons, changes.at(outcome.working)) for outcome, reasons in outcomes)
        return cls(np.fromiter(rows, EPOCH), site.exm.val_m)

    def __getitem__(self, field: str) -> Floats:
        return np.asarray(self.epochs[field])

    def time(self, index: int) -> GpsTime:
        return GpsTime(int(self["week"][index]), float(self["tow_s"][index]))

    @property
    def start(self) -> GpsTime:
        """The time of the first paired epoch."""
        return self.time(int(self.paired.argmax()))

    @cached_property
    def elapsed_s(self) -> Floats:
        """The time since `start`. It is rounded to 0.1 s, because time tags jitter."""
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
        """A longer time between epochs is a hole: an epoch is missing, and an aircraft's corrections run out."""
        return max(1.5 * self.interval_s, CORRECTION_TIMEOUT_S)

    @property
    def available(self) -> Mask:
        """[epoch, set]: the VPL is below the alert limit."""
        return self["vpl_m"] < self.val_m

    @property
    def robust(self) -> Mask:
        """[epoch, set]: the VPL stays below the alert limit with any one satellite out."""
        return self["vpl_1sv_m"] < self.val_m


class SetChanges:
    """Finds when each of SETS changes, and why the broadcast did.

    A set is its channels. Each is compared with the last one before it, across any epochs that had none.
    """

    def __init__(self, site: Site) -> None:
        self._receiver_count, self._val_m, self._clocks = len(site.receivers), site.exm.val_m, site.plan.clocks
        self._errors = ErrorModel.of(site)
        self._last_channels: dict[str, bytes] = {}  # by set
        self._last_broadcast: Candidate | None = None
        self._channel_failed = False  # one of that set's channels has failed since it was last chosen

    def at(self, working: Working) -> dict[str, Change]:
        """This epoch's change of each set. Call it for every epoch in turn."""
        verdict, sets = working.verdict, _sets(working.verdict.decision)
        changes = dict.fromkeys(SETS, Change.NONE)
        for name, choice in sets.items():
            if choice:
                channels = choice.channels(self._receiver_count).tobytes()
                if self._last_channels.get(name, channels) != channels:
                    changes[name] = Change.FREE
                self._last_channels[name] = channels
        earlier, chosen, changed = self._last_broadcast, sets[BROADCAST], changes[BROADCAST] != Change.NONE
        if earlier and (changed or not chosen):
            held = without_satellites(earlier.channels(self._receiver_count), verdict.decision.left_out)
            self._channel_failed |= bool((held & ~verdict.matrix.passed).any())
        if chosen:
            if earlier and changed:
                changes[BROADCAST] = self._cause(earlier, chosen, working.evidence.sky, verdict.decision.left_out)
            self._last_broadcast, self._channel_failed = chosen, False
        return changes

    def _cause(self, earlier: Candidate, chosen: Candidate, sky: Sky, left_out: Iterable[int]) -> Change:
        if self._channel_failed:
            return Change.FAILED
        if earlier.satellites[list(left_out)].any():
            return Change.UNCHECKED
        with np.errstate(all="ignore"):
            variances = self._errors.variances(np.fmax(sky.el_deg, 0.0))
            kept = ProtectionLevels(sky.direction_enu, variances, self._clocks).again(earlier)
        if kept is None or chosen.vpl_m < self._val_m <= kept.vpl_m or chosen.vpl_1sv_m < self._val_m <= kept.vpl_1sv_m:
            return Change.NEEDED
        return Change.FREE


def _sets(decision: Decision) -> dict[str, Candidate | None]:
    """By name, in the order of SETS."""
    return {**{str(method): decision.choices[method] for method in METHODS}, BROADCAST: decision.chosen}


def _row(outcome: Outcome, reasons: int, changes: Mapping[str, Change]) -> tuple[object, ...]:
    """The fields of EPOCH."""
    working = outcome.working
    sets = _sets(working.verdict.decision).values()
    return (
        outcome.time.week,
        outcome.time.tow_s,
        np.count_nonzero(working.evidence.channels.present),
        reasons,
        [each.satellite_count if each else 0 for each in sets],
        [each.vpl_m if each else np.inf for each in sets],
        [each.vpl_1sv_m if each else np.inf for each in sets],
        [changes[name] for name in SETS],
    )
