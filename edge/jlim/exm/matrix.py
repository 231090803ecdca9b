"""The paper's pass/fail matrix, with one reason for every channel that fails."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jlim.exclusions import Scope
from jlim.gnss.arrays import Floats, Ints, Mask
from jlim.reasons import Finding, Reason


class Gate(NamedTuple):
    """One reason to leave channels out. Its arrays broadcast to [receiver, satellite]."""

    reason: Reason
    failed: Mask
    value: Floats | float = math.nan
    threshold: Floats | float = math.nan


class Matrix(NamedTuple):
    """Where several reasons apply, a satellite's navigation data comes first, then alarms, then the first gate."""

    passed: Mask
    gates: list[Gate]
    alarms: Mapping[Scope, Finding]
    navigation: Mapping[int, Finding]

    def reasons(self) -> Ints:
        reasons = np.zeros(self.passed.shape, dtype=np.int64)
        for gate in reversed(self.gates):
            np.copyto(reasons, int(gate.reason), where=gate.failed)
        for scope, finding in self.alarms.items():
            reasons[scope.where] = finding.reason
        reasons[:, list(self.navigation)] = [finding.reason for finding in self.navigation.values()]
        return reasons

    def finding(self, receiver: int, satellite: int) -> Finding:
        """Why this channel failed."""
        if satellite in self.navigation:
            return self.navigation[satellite]
        for scope in (Scope(receiver, None), Scope(None, satellite), Scope(receiver, satellite)):
            if scope in self.alarms:
                return self.alarms[scope]
        for gate in self.gates:
            if _element(gate.failed, receiver, satellite):
                value, threshold = (_element(part, receiver, satellite) for part in (gate.value, gate.threshold))
                return Finding(gate.reason, value, threshold)
        return Finding(Reason.PASSED)


def _element(values: Floats | Mask | float, receiver: int, satellite: int) -> float:
    if not isinstance(values, np.ndarray):
        return values
    return float(values[satellite] if values.ndim == 1 else values[receiver, min(satellite, values.shape[1] - 1)])
