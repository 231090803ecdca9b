"""The NumPy EXM's answer to a cross-check request: the station's own parts, with no memory of earlier epochs."""

import math

import numpy as np

from jlim.broadcast.rows import rows_of
from jlim.exm.candidates import Candidate, ProtectionLevels
from jlim.exm.corrections import Corrections
from jlim.exm.error_model import ErrorModel
from jlim.exm.executive import Attempt, Offer, Rules, correct_and_check, run_executive
from jlim.formats.vdb.corrections import Measurement
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.signal_plan import ONE_CLOCK
from jlim.monitors.residuals import standardised_residuals
from jlim.ranging.terms import Terms
from jlim.reasons import Reason
from jlim.service.cross_check.request import BOARD_RECEIVERS, CommonSet, CrossCheckRequest
from jlim.service.cross_check.rounding import RANGE_M, RATE_MPS, VPL_SHARE, are_alike
from jlim.settings import Method

_ROUNDING = Terms.of_filters(np.full((2, 1), RANGE_M), np.full((2, 1), RATE_MPS))


class NumpyReference:
    """Says what a board should have chosen and computed, and where rounding could excuse something else."""

    def __init__(self, request: CrossCheckRequest) -> None:
        self._request = request
        self._rules = Rules.of(request.site, ONE_CLOCK)
        variances = ErrorModel.of(request.site).variances(request.el_deg)
        # The station checks a 30 s filter too. A board has none, so its 100 s values stand in for both.
        prc_m, rrc_mps = request.corrections_m, request.rates_mps
        raw = Terms.of(prc_m=prc_m, short_prc_m=prc_m, rrc_mps=rrc_mps, short_rrc_mps=rrc_mps)
        self._offer = Offer(
            request.passed, raw, request.direction_enu, variances, np.ones(prc_m.shape), request.sources
        )
        self._levels = ProtectionLevels(request.direction_enu, variances)
        self._sets: dict[bytes, list[Candidate]] = {}

    def sets(self, passed: Mask) -> list[Candidate]:
        if (key := passed.tobytes()) not in self._sets:
            self._sets[key] = self._levels.common_sets(passed, BOARD_RECEIVERS) if passed.any() else []
        return self._sets[key]

    def reselect(self) -> tuple[Mask, bool]:
        """Returns the channels that the checks leave, and whether rounding could have led to others."""
        if not self._offer.passed.any():
            return self._offer.passed, False
        decision = run_executive(self._offer, self._rules, self._request.method)
        return decision.passed, any(
            self._was_close(each.passed, each.attempt) for each in decision.rounds if each.attempt
        )

    def passes(self, choice: CommonSet) -> bool:
        """Whether this set is within every limit, give or take rounding."""
        corrections = self._corrections(choice)
        agreed = np.all(np.abs(corrections.b_m) <= corrections.b_limit_m + RANGE_M)
        return bool(agreed) and not self._oversize(corrections, -1)

    def measurements(self, choice: CommonSet) -> list[Measurement]:
        return rows_of(self._corrections(choice)).type1

    def _corrections(self, choice: CommonSet) -> Corrections:
        satellites = np.isin(np.arange(len(self._offer.sources)), choice.slots)
        chosen = Candidate(choice.receivers, satellites, len(choice.slots), choice.vpl_m, choice.vpl_1sv_m)
        return correct_and_check(self._offer, self._rules, chosen, self._offer.passed).corrections

    def _was_close(self, passed: Mask, attempt: Attempt) -> bool:
        corrections, method = attempt.corrections, self._request.method
        chosen = corrections.chosen
        if any(is_near_tie(method, chosen, other) for other in self.sets(passed) if _differ(chosen, other)):
            return True
        if abs(np.max(np.abs(corrections.b_m) - corrections.b_limit_m)) < RANGE_M:
            return True
        disagreed = any(finding.reason == Reason.B_VALUE for finding in attempt.culprits.values())
        return self._suspects_tie(passed) if disagreed else self._sizes_tie(corrections)

    def _suspects_tie(self, passed: Mask) -> bool:
        witnesses = passed.sum(axis=0)
        paired = passed & (witnesses >= 2)
        residuals = np.abs(standardised_residuals(self._offer.raw.prc_m, paired, self._offer.variances.receiver_m2))
        # A pair goes together, so its two channels are one suspect.
        suspects = np.concatenate([residuals[:, witnesses == 2].max(axis=0), residuals[:, witnesses > 2].ravel()])
        return _top_two_tie(suspects, VPL_SHARE * suspects.max())

    def _sizes_tie(self, corrections: Corrections) -> bool:
        surely, perhaps = self._oversize(corrections, -1), self._oversize(corrections, 1)
        if not surely or surely != perhaps:
            return surely != perhaps
        rows = zip(corrections.terms.stacked[:, corrections.chosen.satellites], _ROUNDING.stacked.ravel(), strict=True)
        return any(_top_two_tie(np.abs(row - np.median(row)), rounding) for row, rounding in rows)

    def _oversize(self, corrections: Corrections, roundings: int) -> list[int]:
        """Returns the reasons that the size check would give, were every value larger by this many roundings."""
        nudged = Terms(np.abs(corrections.terms.stacked) + roundings * _ROUNDING.stacked)
        return [
            finding.reason for finding in self._rules.checks.oversize(nudged, corrections.chosen.satellites).values()
        ]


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
