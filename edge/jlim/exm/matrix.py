"""The paper's pass/fail matrix. The same gates decide which channels pass, and say why the others do not."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jlim.exclusions import Scope
from jlim.exm.isolation import InForce
from jlim.gnss.arrays import Floats, Ints, Mask
from jlim.reasons import Finding, Reason


class Gate(NamedTuple):
    """One reason to leave channels out while it lasts. Its arrays broadcast to [receiver, satellite]."""

    reason: Reason
    failed: Mask
    value: Floats | float = math.nan
    threshold: Floats | float = math.nan


class Gates:
    """All that can make a channel unusable at one epoch, apart from an exclusion."""

    def __init__(self, shape: tuple[int, int], in_order: Sequence[Gate], navigation: Mapping[int, Finding]) -> None:
        """Where several gates fail, the first gives the reason. `navigation` is by satellite."""
        self.in_order, self.navigation = in_order, navigation
        self._shape = shape
        self.ready = self._passing(in_order)

    def passing(self, reasons: Collection[Reason]) -> Mask:
        """The channels that have good navigation data, and pass these of the gates."""
        return self._passing([gate for gate in self.in_order if gate.reason in reasons])

    def _passing(self, gates: Sequence[Gate]) -> Mask:
        failed = _columns(tuple(self.navigation), self._shape).copy()
        for gate in gates:
            failed |= gate.failed
        return ~failed


class Matrix(NamedTuple):
    """Where several reasons apply, a satellite's navigation data comes first, then exclusions, then the gates.

    A satellite that the executive has `left_out` gives that reason only to channels that have no other.
    """

    gates: Gates
    exclusions: InForce
    left_out: Mapping[int, Finding] = {}  # by satellite

    @property
    def passed(self) -> Mask:
        return without_satellites(self.gates.ready & ~self.exclusions.channels, self.left_out)

    def reasons(self) -> Ints:
        """Every channel's `Reason`."""
        reasons, navigation = np.zeros(self.gates.ready.shape, dtype=np.int64), self.gates.navigation
        for satellite, finding in self.left_out.items():
            reasons[:, satellite] = finding.reason
        for gate in reversed(self.gates.in_order):
            np.copyto(reasons, int(gate.reason), where=gate.failed)
        for scope, finding in self.exclusions.alarms.items():
            reasons[scope.where] = finding.reason
        by_satellite = bytearray(self.gates.ready.shape[-1])  # which is quicker to fill than an array
        for satellite, finding in navigation.items():
            by_satellite[satellite] = finding.reason
        np.copyto(reasons, np.frombuffer(by_satellite, np.uint8), where=_columns(tuple(navigation), reasons.shape))
        return reasons

    def finding(self, receiver: int, satellite: int) -> Finding:
        """One channel's reason, with its statistic and threshold."""
        if satellite in self.gates.navigation:
            return self.gates.navigation[satellite]
        if alarms := self.exclusions.alarms:
            for scope in (Scope(receiver, None), Scope(None, satellite), Scope(receiver, satellite)):
                if scope in alarms:
                    return alarms[scope]
        for gate in self.gates.in_order:
            if _element(gate.failed, receiver, satellite):
                value, threshold = (_element(part, receiver, satellite) for part in (gate.value, gate.threshold))
                return Finding(gate.reason, value, threshold)
        return self.left_out.get(satellite, Finding(Reason.PASSED))


def without_satellites(channels: Mask, satellites: Collection[int]) -> Mask:
    return channels & ~_columns(tuple(satellites), channels.shape) if satellites else channels


@lru_cache(maxsize=16)
def _columns(satellites: tuple[int, ...], shape: tuple[int, int]) -> Mask:
    """The same satellites lack good navigation data for minutes on end, so their mask is kept."""
    channels = np.zeros(shape, dtype=bool)
    channels[:, list(satellites)] = True
    return channels


def _element(values: Floats | Mask | float, receiver: int, satellite: int) -> float:
    if not isinstance(values, np.ndarray):
        return values
    return float(values[satellite] if values.ndim == 1 else values[receiver, min(satellite, values.shape[1] - 1)])
