"""The NumPy EXM's answer to a board's question: the station's own parts, with no memory of earlier epochs."""

import math

import numpy as np

from jlim.exm.candidates import Candidate, ProtectionLevels
from jlim.exm.error_model import ErrorModel
from jlim.exm.methods import paper_choices
from jlim.formats.vdb.corrections import MAX_SIGMA_M, Measurement
from jlim.gnss.arrays import Floats, Mask
from jlim.monitors.consistency import ConsistencyChecks
from jlim.monitors.residuals import standardised_residuals
from jlim.ranging.corrections import ClockAdjustment, fit
from jlim.service.cross_check.request import RECEIVERS, CommonSet, CrossCheckRequest
from jlim.settings import Method

# What counts as rounding.
VPL_SHARE = 1e-3
RANGE_M = 2e-3
RATE_MPS = 1e-4
USELESS_VPL_M = 1000.0  # beyond it single precision fails, and all values count as the same

# The station checks a 30 s filter too. A board has none, so its 100 s values stand in for both.
_ROUNDING = np.array([[RANGE_M], [RANGE_M], [RATE_MPS], [RATE_MPS]])


class Reference:
    def __init__(self, question: CrossCheckRequest) -> None:
        self._question = question
        self._variances = ErrorModel.of(question.site).variances(question.el_deg)
        self._assessor = ProtectionLevels(question.direction_enu, self._variances)
        self._checks = ConsistencyChecks(question.site.monitors.off)
        self._values = np.repeat([question.corrections_m, question.rates_mps], 2, axis=0)
        self._sets: dict[bytes, list[Candidate]] = {}

    def sets(self, passed: Mask) -> list[Candidate]:
        if (key := passed.tobytes()) not in self._sets:
            self._sets[key] = self._assessor.common_sets(passed, RECEIVERS) if passed.any() else []
        return self._sets[key]

    def reselect(self) -> tuple[Mask, bool]:
        """The channels that the checks leave, and whether rounding could have led to others."""
        passed, method, receiver_m2 = self._question.passed, self._question.method, self._variances.receiver_m2
        close = False
        while chosen := paper_choices(self.sets(passed))[method]:
            used = chosen.channels(len(passed))
            fitted, limit_m = fit(self._values, used), self._b_limit_m(used)
            close |= any(is_near_tie(method, chosen, other) for other in self.sets(passed) if _differ(chosen, other))
            close |= abs(np.max(np.abs(fitted.b_values[0]) - limit_m)) < RANGE_M
            if culprits := self._checks.disagreement(fitted, limit_m, self._values, passed, receiver_m2):
                close |= self._suspects_tie(passed)
            else:
                culprits = self._checks.oversize(fitted, chosen.satellites)
                close |= self._sizes_tie(fitted, chosen.satellites)
            if not culprits:
                break
            passed = passed.copy()
            for scope in culprits:
                passed[scope.where] = False
        return passed, bool(close)

    def passes(self, choice: CommonSet) -> bool:
        """Whether this set is within every limit, give or take rounding."""
        used = self._channels(choice)
        fitted = fit(self._values, used)
        agreed = np.all(np.abs(fitted.b_values[0]) <= self._b_limit_m(used) + RANGE_M)
        return bool(agreed) and not self._oversize(fitted, used.sum(axis=0) > 0, -1)

    def measurements(self, choice: CommonSet) -> list[Measurement]:
        fitted, variances = fit(self._values[::2], self._channels(choice)), self._variances
        sigmas_m = np.sqrt(variances.receiver_m2 / len(choice.receivers) + variances.shared_m2).tolist()
        (prc_m, rrc_mps), b_m = fitted.per_satellite.tolist(), fitted.b_values[0].tolist()
        return [
            Measurement(
                *self._question.sources[slot][:2],
                prc_m[slot],
                rrc_mps[slot],
                sigmas_m[slot],
                [b_m[receiver][slot] if receiver in choice.receivers else None for receiver in range(RECEIVERS)],
            )
            for slot in choice.slots
            if sigmas_m[slot] <= MAX_SIGMA_M
        ]

    def _channels(self, choice: CommonSet) -> Mask:
        used = np.zeros_like(self._question.passed)
        used[np.ix_(choice.receivers, choice.slots)] = True
        return used

    def _b_limit_m(self, used: Mask) -> Floats:
        return self._checks.b_limit_m(self._variances.receiver_m2, used, np.ones(used.shape))

    def _suspects_tie(self, passed: Mask) -> bool:
        witnesses = passed.sum(axis=0)
        paired = passed & (witnesses >= 2)
        residuals = np.abs(standardised_residuals(self._values[0], paired, self._variances.receiver_m2))
        # A pair goes together, so its two channels are one suspect.
        suspects = np.concatenate([residuals[:, witnesses == 2].max(axis=0), residuals[:, witnesses > 2].ravel()])
        return _top_two_tie(suspects, VPL_SHARE * suspects.max())

    def _sizes_tie(self, fitted: ClockAdjustment, satellites: Mask) -> bool:
        surely, perhaps = self._oversize(fitted, satellites, -1), self._oversize(fitted, satellites, 1)
        if not surely or surely != perhaps:
            return surely != perhaps
        rows = zip(fitted.per_satellite[:, satellites], _ROUNDING[:, 0], strict=True)
        return any(_top_two_tie(np.abs(row - np.median(row)), rounding) for row, rounding in rows)

    def _oversize(self, fitted: ClockAdjustment, satellites: Mask, roundings: int) -> list[int]:
        """The reasons that the size check would give, were every value larger by this many roundings."""
        nudged = fitted._replace(per_satellite=np.abs(fitted.per_satellite) + roundings * _ROUNDING)
        return [finding.reason for finding in self._checks.oversize(nudged, satellites).values()]


def are_alike(first_m: float, second_m: float) -> bool:
    """Whether two protection levels differ by no more than rounding. A NaN is like nothing."""
    return math.isclose(min(first_m, USELESS_VPL_M), min(second_m, USELESS_VPL_M), rel_tol=VPL_SHARE)


def is_near_tie(method: Method, best: Candidate | CommonSet, other: Candidate | CommonSet) -> bool:
    """Whether rounding could make this method prefer `other`. Counting is exact, so two of the four never tie."""
    if method == "max_av":
        return are_alike(best.vpl_m, other.vpl_m)
    if method == "max_rb" and math.isinf(best.vpl_1sv_m):
        return are_alike(best.vpl_m, other.vpl_m)
    return method == "max_rb" and are_alike(best.vpl_1sv_m, other.vpl_1sv_m)


def _differ(first: Candidate, second: Candidate) -> bool:
    """As many receivers with the same satellites give the same arithmetic, so that tie is exact on both sides."""
    return len(first.receivers) != len(second.receivers) or not np.array_equal(first.satellites, second.satellites)


def _top_two_tie(values: Floats, rounding: float) -> bool:
    second, first = np.sort(values)[-2:]
    return bool(first - second < rounding)
