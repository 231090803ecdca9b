"""Pins each alarm on a channel, a satellite or a receiver, and decides when that may return."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jlim.clock import Now
from jlim.exclusions import CHANNEL_EXCLUSION_S, SATELLITE_EXCLUSION_S, Exclusion, Scope, channels_in, moved
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.time import GpsTime
from jlim.reasons import Finding, Reason

# What was excluded must pass tighter thresholds, during its exclusion and for one time constant after it.
TIGHTER = 0.75
_PROBATION_S = 100.0
_STATISTICAL_EXCLUSION_S = 3600.0  # the σ-μ monitor takes about as long to see such a fault again
# A receiver is to blame for alarms that come together, on this many of its channels and on over half of them.
_FEWEST_FOR_RECEIVER = 3
_TOGETHER_S = 3.0  # Category I's time to alert (ICAO Annex 10, from memory)
_FROM_B_VALUES = (Reason.B_VALUE, Reason.SIGMA, Reason.MEAN)


class InForce(NamedTuple):
    """The exclusions at one moment, in the forms that the other stages need."""

    alarms: Mapping[Scope, Finding]  # wider scopes last. A channel within a wider scope is not listed again
    channels: Mask  # [receiver, satellite]: those that the alarms cover
    satellites: list[int]  # those that are excluded at every receiver
    tightening: Floats  # [receiver, satellite]: the factor on each channel's thresholds


@dataclass
class IsolationState:
    """What is excluded, and what must still pass tighter thresholds."""

    exclusions: dict[Scope, Exclusion] = field(default_factory=dict)
    probation_until: dict[Scope, GpsTime] = field(default_factory=dict)


class Isolation:
    """Keeps the exclusions. Call `advance` first at each epoch."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape = shape
        self._now = Now(GpsTime(0, 0.0), 0.0)
        self._next_change: GpsTime | None = self._now.time  # when `in_force` must be made again; None for never
        self.in_force = InForce({}, np.zeros(shape, dtype=bool), [], np.ones(shape))
        self.state = IsolationState()

    def advance(self, now: Now) -> InForce:
        """Readmits whatever has served its time."""
        state, self._now = self.state, now
        if now.jump_s:
            state.exclusions = moved(state.exclusions, now.jump_s)
            state.probation_until = {scope: until + now.jump_s for scope, until in state.probation_until.items()}
        if now.jump_s or (self._next_change and not now.is_before(self._next_change)):
            self._refresh()
        return self.in_force

    def recall(self, exclusions: Mapping[Scope, Exclusion]) -> None:
        """Takes over an earlier station's exclusions, before the first epoch."""
        probation_until = {scope: each.until + _PROBATION_S for scope, each in exclusions.items()}
        self.state = IsolationState(dict(exclusions), probation_until)

    def exclude(self, scope: Scope, finding: Finding) -> None:
        """Starts or prolongs an exclusion. The first finding stays its reason, unless a later one says more."""
        state, time = self.state, self._now.time
        earlier, until = state.exclusions.get(scope), time + _length_s(scope, finding.reason)
        until = max(until, earlier.until) if earlier else until
        if earlier is None or _weight(finding.reason) > _weight(earlier.finding.reason):
            state.exclusions[scope] = Exclusion(finding, time, until)
        else:
            state.exclusions[scope] = earlier._replace(until=until)
        state.probation_until[scope] = max(until + _PROBATION_S, state.probation_until.get(scope, until))
        self._refresh()

    def isolate(self, tripped: Mapping[tuple[int, int], Finding], above_floor: Mask, followed: Mask) -> Mask:
        """Takes this epoch's trips by (receiver, satellite), and excludes what they point to. Returns its channels.

        A channel that is not above the C/N0 floor trips on noise, so it counts only if another trips with it. A
        `followed` channel would have seen a fault of its satellite.
        """
        together = Counter(satellite for _, satellite in tripped)
        findings = {
            (receiver, satellite): finding
            for (receiver, satellite), finding in tripped.items()
            if above_floor[receiver, satellite] or together[satellite] >= 2
        }
        excluded = np.zeros(self._shape, dtype=bool)
        for at, finding in findings.items():
            self.exclude(Scope(*at), finding)
            excluded[at] = True
        for receiver, finding in {receiver: finding for (receiver, _), finding in findings.items()}.items():
            if self._blame_receiver(receiver, int(np.count_nonzero(above_floor[receiver]))):
                self.exclude(Scope(receiver, None), finding)
                excluded[receiver] = True
        for (_, satellite), finding in findings.items():
            witnesses = [
                scope
                for scope in self._direct_alarms()
                if scope.satellite == satellite and Scope(scope.receiver, None) not in self.state.exclusions
            ]
            vouched = (followed[:, satellite] & ~excluded[:, satellite]).any()
            if len(witnesses) >= 2 or (witnesses and not vouched):
                self.exclude(Scope(None, satellite), finding)
                excluded[:, satellite] = True
        return excluded

    def _blame_receiver(self, receiver: int, channel_count: int) -> bool:
        """Whether the receiver is to blame for its new alarms. If so, they cease to count against its channels."""
        new = [
            scope
            for scope, exclusion in self._direct_alarms().items()
            if scope.receiver == receiver and not self._now.is_after(exclusion.since + _TOGETHER_S)
        ]
        if len(new) < _FEWEST_FOR_RECEIVER or 2 * len(new) <= channel_count:
            return False
        for scope in new:
            del self.state.exclusions[scope]
        return True

    def _direct_alarms(self) -> dict[Scope, Exclusion]:
        """The exclusions of single channels, but for those from B-values: one fault spreads over many of these."""
        return {
            scope: exclusion
            for scope, exclusion in self.state.exclusions.items()
            if None not in scope and exclusion.finding.reason not in _FROM_B_VALUES
        }

    def _refresh(self) -> None:
        state, now = self.state, self._now
        state.exclusions = {scope: each for scope, each in state.exclusions.items() if now.is_before(each.until)}
        state.probation_until = {scope: until for scope, until in state.probation_until.items() if now.is_before(until)}
        alarms = {
            scope: state.exclusions[scope].finding
            for scope in sorted(state.exclusions, key=lambda scope: (None in scope, scope.satellite is None))
            if None in scope or not self._is_covered(scope)
        }
        channels = channels_in(alarms, self._shape)
        tightening = np.where(channels_in(state.probation_until, self._shape), TIGHTER, 1.0)
        self.in_force = InForce(alarms, channels, np.flatnonzero(channels.all(axis=0)).tolist(), tightening)
        ends = [*(each.until for each in state.exclusions.values()), *state.probation_until.values()]
        self._next_change = min(ends, default=None)

    def _is_covered(self, channel: Scope) -> bool:
        """Whether its whole receiver or satellite is excluded."""
        exclusions = self.state.exclusions
        return Scope(channel.receiver, None) in exclusions or Scope(None, channel.satellite) in exclusions


def _length_s(scope: Scope, reason: Reason) -> float:
    if reason in (Reason.SIGMA, Reason.MEAN):
        return _STATISTICAL_EXCLUSION_S
    return SATELLITE_EXCLUSION_S if scope.receiver is None else CHANNEL_EXCLUSION_S


def _weight(reason: Reason) -> int:
    """A wrong position explains every other alarm on its receiver, and any direct alarm says more than a B-value."""
    if reason == Reason.STATE_LOST:
        return -1
    return 2 if reason == Reason.POSITION else 0 if reason in _FROM_B_VALUES else 1
