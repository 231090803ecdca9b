"""Pins each alarm on a channel, a satellite or a receiver, and decides when that may return."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jlim.exclusions import HOLD_S, SATELLITE_HOLD_S, Scope
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.constants import SATELLITE_COUNT
from jlim.reasons import Finding, Reason

TIGHTER = 0.75  # on every threshold, during a hold and for a while after it
_STATISTICAL_HOLD_S = 3600.0  # it takes about as long to see such a fault again
_TIGHTER_AFTER_S = 100.0
_TOGETHER_S = 3.0
_FROM_B_VALUES = (Reason.B_VALUE, Reason.SIGMA, Reason.MEAN)


class _Hold(NamedTuple):
    finding: Finding
    since_s: float
    until_s: float


class Isolation:
    def __init__(self, receiver_count: int) -> None:
        self._shape = (receiver_count, SATELLITE_COUNT)
        self._holds: dict[Scope, _Hold] = {}
        self._watched_until_s = np.full(self._shape, -np.inf)
        self._next_change_s = math.inf
        self._now_s = 0.0
        self.alarms: dict[Scope, Finding] = {}  # in force, wider scopes last
        self.held = np.zeros(self._shape, dtype=bool)
        self.held_satellites: list[int] = []  # at every receiver
        self.tightening: Floats = np.ones(self._shape)

    def advance(self, now_s: float) -> None:
        """Readmits whatever has served its time."""
        self._now_s = now_s
        if now_s >= self._next_change_s:
            self._refresh()

    def exclude(self, scope: Scope, finding: Finding) -> None:
        """Starts or prolongs a hold. The first finding stays its reason, unless a later one says more."""
        hold_s = SATELLITE_HOLD_S if scope.receiver is None else HOLD_S
        until_s = self._now_s + (_STATISTICAL_HOLD_S if finding.reason in (Reason.SIGMA, Reason.MEAN) else hold_s)
        hold = self._holds.get(scope)
        until_s = max(until_s, hold.until_s) if hold else until_s
        if hold is None or _weight(finding.reason) > _weight(hold.finding.reason):
            hold = _Hold(finding, self._now_s, until_s)
        self._holds[scope] = hold._replace(until_s=until_s)
        self._watched_until_s[scope.where] = np.maximum(self._watched_until_s[scope.where], until_s + _TIGHTER_AFTER_S)
        self._refresh()

    def sort_out(self, tripped: Mapping[tuple[int, int], Finding], strong: Mask, followed: Mask) -> Mask:
        """EXM-I: takes this epoch's trips by (receiver, satellite). Returns the channels to restart.

        A channel that is not `strong` trips on noise, so it counts only if another trips with it. A `followed`
        channel would have seen a fault of its satellite.
        """
        together = Counter(satellite for _, satellite in tripped)
        findings = {at: finding for at, finding in tripped.items() if strong[at] or together[at[1]] >= 2}
        restart = np.zeros(self._shape, dtype=bool)
        for at, finding in findings.items():
            self.exclude(Scope(*at), finding)
            restart[at] = True
        for receiver, finding in {receiver: finding for (receiver, _), finding in findings.items()}.items():
            if self._blame_receiver(receiver, int(np.count_nonzero(strong[receiver]))):
                self.exclude(Scope(receiver, None), finding)
                restart[receiver] = True
        for (_, satellite), finding in findings.items():
            witnesses = [
                scope
                for scope, _ in self._channel_holds()
                if scope.satellite == satellite and Scope(scope.receiver, None) not in self._holds
            ]
            vouched = (followed[:, satellite] & ~restart[:, satellite]).any()
            if len(witnesses) >= 2 or (witnesses and not vouched):
                self.exclude(Scope(None, satellite), finding)
                restart[:, satellite] = True
        return restart

    def _blame_receiver(self, receiver: int, channel_count: int) -> bool:
        """Whether its new alarms are enough to. If so they are the receiver's, and no longer its channels'."""
        new = [
            scope
            for scope, hold in self._channel_holds()
            if scope.receiver == receiver and self._now_s - hold.since_s <= _TOGETHER_S
        ]
        if len(new) < 3 or 2 * len(new) <= channel_count:
            return False
        for scope in new:
            del self._holds[scope]
        return True

    def _channel_holds(self) -> list[tuple[Scope, _Hold]]:
        # One fault spreads over many B-values, so they never count against a satellite or a receiver.
        return [
            (scope, hold)
            for scope, hold in self._holds.items()
            if None not in scope and hold.finding.reason not in _FROM_B_VALUES
        ]

    def _refresh(self) -> None:
        self._holds = {scope: hold for scope, hold in self._holds.items() if hold.until_s > self._now_s}
        covered = {
            scope
            for scope in self._holds
            if None not in scope
            and (Scope(scope.receiver, None) in self._holds or Scope(None, scope.satellite) in self._holds)
        }
        ordered = sorted(self._holds.items(), key=lambda item: (None in item[0], item[0].satellite is None))
        self.alarms = {scope: hold.finding for scope, hold in ordered if scope not in covered}
        self.held = np.zeros(self._shape, dtype=bool)
        for scope in self._holds:
            self.held[scope.where] = True
        self.held_satellites = np.flatnonzero(self.held.all(axis=0)).tolist()
        watched = self._watched_until_s > self._now_s
        self.tightening = np.where(watched, TIGHTER, 1.0)
        ends_s = [hold.until_s for hold in self._holds.values()] + self._watched_until_s[watched].tolist()
        self._next_change_s = min(ends_s, default=math.inf)


def _weight(reason: Reason) -> int:
    """A wrong position explains every other alarm on its receiver, and any direct alarm says more than a B-value."""
    return 2 if reason == Reason.POSITION else 0 if reason in _FROM_B_VALUES else 1
