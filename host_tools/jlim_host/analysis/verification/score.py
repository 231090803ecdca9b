"""Flies the aircraft through a recording, and compares its fixes with the truth."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jlim.gnss.frames import Position, enu_rotation
from jlim.gnss.observation import Message, Observation
from jlim.gnss.time import GpsTime
from jlim_air.avionics import Aircraft
from jlim_air.fix import Fix
from jlim_air.inbox import SAME_EPOCH_S
from jlim_air.radio import CORRECTION_TIMEOUT_S
from jlim_host.data.recorded_broadcast import HeardBlock


class Compared(NamedTuple):
    """One epoch's errors, as sizes without sign, beside its protection levels and alert limits."""

    vertical_m: float
    lateral_m: float
    horizontal_m: float
    vpl_m: float
    lpl_m: float
    val_m: float
    lal_m: float

    @property
    def misleading(self) -> bool:
        return not (self.vertical_m <= self.vpl_m and self.lateral_m <= self.lpl_m)

    @property
    def hazardous(self) -> bool:
        """Whether the aircraft was told that it may land, with an error beyond an alert limit."""
        available = self.vpl_m < self.val_m and self.lpl_m < self.lal_m
        return available and (self.vertical_m > self.val_m or self.lateral_m > self.lal_m)


def interleave(heard: Iterator[HeardBlock], messages: Iterable[Message]) -> Iterator[HeardBlock | Message | None]:
    """Each observation after every block that was heard by then. A None marks the broadcast's end."""
    waiting = next(heard, None)
    for message in messages:
        while isinstance(message, Observation) and waiting and waiting.time - message.time <= SAME_EPOCH_S:
            yield waiting
            if not (waiting := next(heard, None)):
                yield None
        yield message


def fly(aircraft: Aircraft, inputs: Iterable[HeardBlock | Message | None], score: "Score") -> Iterator[None]:
    """Scores each observation until the last corrections have run out. It yields after each, to show progress."""
    has_ended = False
    for each in inputs:
        if each is None:
            has_ended = True
        elif isinstance(each, HeardBlock):
            aircraft.hear(*each)
        elif not isinstance(each, Observation):
            aircraft.feed(each)
        else:
            last = aircraft.radio.corrections
            if has_ended and score.compared and last and each.time - last.time > CORRECTION_TIMEOUT_S + 1e-6:
                score.after_broadcast += 1
            else:
                score.add(each.time, aircraft.feed(each))
            yield


class Score:
    """Compares each fix with the true position, and counts the epochs that were available or misleading."""

    def __init__(self, truth: Callable[[GpsTime], Position | None]) -> None:
        self.compared: list[Compared] = []
        self.not_compared = Counter[str]()
        self.after_broadcast = 0  # observations that are in no other count
        self._truth = truth
        self._epochs = self._since_first_fix = self._available = 0
        self._last: GpsTime | None = None
        self._interval_s = math.inf  # the shortest seen
        self._first_misled: GpsTime | None = None
        self._spell_start: GpsTime | None = None
        self._longest_s = 0.0  # from a spell's first epoch to its last

    def add(self, time: GpsTime, fix: Fix | None) -> None:
        if self._last and time > self._last:
            self._interval_s = min(self._interval_s, time - self._last)
        self._last = time
        self._epochs += 1
        self._since_first_fix += bool(fix or self._since_first_fix)
        self._available += bool(fix and fix.available)
        compared = self._compare(fix) if fix else None
        if compared and compared.misleading:
            self._first_misled, self._spell_start = self._first_misled or time, self._spell_start or time
            self._longest_s = max(self._longest_s, time - self._spell_start)
        else:
            self._spell_start = None

    def record(self) -> dict[str, Any]:
        """The figures that `jlim verify --json` prints. At least one epoch must have been compared."""
        vertical_m, lateral_m, horizontal_m, vpl_m, lpl_m, _, _ = np.array(self.compared).T
        first = self._first_misled
        return {
            "epochs": self._epochs,
            "after_broadcast": self.after_broadcast,
            "compared": len(self.compared),
            "available": self._available,
            "availability": round(self._available / self._since_first_fix, 6),
            "misleading": sum(each.misleading for each in self.compared),
            "hazardous": sum(each.hazardous for each in self.compared),
            "longest_misleading_s": round(self._longest_s + self._interval_s, 1) if first else 0.0,
            "first_misleading": {"week": first.week, "tow_s": first.tow_s} if first else None,
            "worst_error_over_level": round(float(max((vertical_m / vpl_m).max(), (lateral_m / lpl_m).max())), 3),
            "vertical_error_m": _spread(vertical_m),
            "lateral_error_m": _spread(lateral_m),
            "horizontal_error_m": _spread(horizontal_m),
            "vpl_m": _spread(vpl_m),
            "lpl_m": _spread(lpl_m),
        }

    def _compare(self, fix: Fix) -> Compared | None:
        true_m = self._truth(fix.time + -fix.clock_s)  # At 70 m/s, a tag that is 10 ms off would cost 0.7 m.
        if true_m is None:
            self.not_compared["the trajectory has no position for the time"] += 1
            return None
        vertical_m, lateral_m = fix.errors_m(true_m)
        horizontal_m = math.hypot(*enu_rotation(true_m)[:2] @ np.subtract(fix.ecef_m, true_m))
        sizes_m = abs(vertical_m), abs(lateral_m), horizontal_m
        self.compared.append(Compared(*sizes_m, fix.vpl_m, fix.lpl_m, fix.val_m, fix.lal_m))
        return self.compared[-1]


def _spread(sizes_m: Iterable[float]) -> dict[str, float]:
    values_m = np.percentile(list(sizes_m), [50, 95, 100]).round(3).tolist()
    return dict(zip(("median", "p95", "max"), values_m, strict=True))
