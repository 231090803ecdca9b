"""Whether a board's answer agrees with the NumPy EXM."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jlim.broadcast.standing import measurement_type
from jlim.errors import InputError
from jlim.exm.candidates import Candidate
from jlim.exm.methods import TITLES, paper_choices
from jlim.formats.vdb.corrections import (
    B_STEP_M,
    PRC_STEP_M,
    RRC_STEP_MPS,
    SIGMA_STEP_M,
    Lead,
    Measurement,
    encode_type1,
)
from jlim.formats.vdb.messages import decode_block
from jlim.gnss.constants import SATELLITE_NAMES
from jlim.service.cross_check.frames import Answer
from jlim.service.cross_check.reference import RANGE_M, RATE_MPS, USELESS_VPL_M, Reference, are_alike, is_near_tie
from jlim.service.cross_check.request import PURE_METHODS, CommonSet, CrossCheckRequest
from jlim.settings import Method

_SIGMA_ROUNDING_M = 1e-5


@dataclass
class Verdict:
    problem: str = ""  # the first difference beyond rounding; empty if the two agree
    near_tie: bool = False  # they chose differently, where rounding could decide
    vpl_difference: float = 0.0  # the largest, as a share
    prc_difference_m: float = 0.0  # the largest; half a step of it is the message's own rounding


class _DisagreementError(Exception):
    pass


def compare(question: CrossCheckRequest, answer: Answer) -> Verdict:
    """The four methods on the channels offered, then the checks, then the Type 1."""
    comparison = _Comparison(question)
    try:
        with np.errstate(all="ignore"):
            comparison.methods(answer)
            comparison.checks(answer)
            comparison.message(answer)
    except _DisagreementError as error:
        comparison.verdict.problem = str(error)
    return comparison.verdict


class _Comparison:
    def __init__(self, question: CrossCheckRequest) -> None:
        self.verdict = Verdict()
        self._question = question
        self._reference = Reference(question)

    def methods(self, answer: Answer) -> None:
        sets = self._reference.sets(self._question.passed)
        ours = self._question.choices or {method: CommonSet.of(each) for method, each in paper_choices(sets).items()}
        for method in PURE_METHODS:
            self._choice(TITLES[method], method, ours[method], answer.choices[method], sets)

    def checks(self, answer: Answer) -> None:
        offered, method = self._question.passed, self._question.method
        kept = answer.kept[: offered.shape[0], : offered.shape[1]]
        if np.count_nonzero(kept & offered) != np.count_nonzero(answer.kept):
            raise _DisagreementError("the board kept a channel that had not passed")
        ours, close = self._reference.reselect()
        for receiver, slot in np.argwhere(kept != ours)[:1].tolist():
            if not close:
                channel = self._question.describe(CommonSet((receiver,), (slot,), math.nan, math.nan))
                did, not_did = ("kept", "removes") if kept[receiver, slot] else ("removed", "keeps")
                raise _DisagreementError(f"the board's checks {did} {channel}, which NumPy {not_did}")
            self.verdict.near_tie = True
        sets = self._reference.sets(kept)
        self._choice("after the checks", method, CommonSet.of(paper_choices(sets)[method]), answer.chosen, sets)
        if (close or self.verdict.near_tie) and answer.chosen and not self._reference.passes(answer.chosen):
            raise _DisagreementError(f"the board chose {self._question.describe(answer.chosen)}, which fails a check")

    def message(self, answer: Answer) -> None:
        try:
            fields = decode_block(answer.block)
        except InputError as error:
            raise _DisagreementError(f"the board's Type 1 cannot be read: {error}") from None
        if fields["message_type"] != 1:
            raise _DisagreementError(f"the board sent a Type {fields['message_type']}, not a Type 1")
        rows = fields["measurements"]
        self._rows(rows, self._reference.measurements(answer.chosen) if answer.chosen else [], "NumPy")
        if self._question.broadcast and answer.chosen and answer.chosen.is_same_set(self._question.broadcast[0]):
            self._rows(rows, self._question.broadcast[1], "the broadcast")
        if answer.block != self._block(rows):
            raise _DisagreementError("the board's Type 1 states the wrong station, time, data type or ephemeris")

    def _choice(
        self, title: str, method: Method, ours: CommonSet | None, theirs: CommonSet | None, sets: Sequence[Candidate]
    ) -> None:
        if ours is None and theirs is None:
            return
        if not (ours and theirs and ours.is_same_set(theirs)):
            twins = (each for each in map(CommonSet.of, sets) if each and theirs and each.is_same_set(theirs))
            twin = next(twins, None)
            if not (ours and theirs and twin and is_near_tie(method, ours, twin)):
                known = theirs is None or twin is not None
                chose = self._question.describe(theirs) if known else "channels that are no common set"
                raise _DisagreementError(f"{title}: the board chose {chose}, and NumPy {self._question.describe(ours)}")
            ours, self.verdict.near_tie = twin, True
        levels = ("VPL", ours.vpl_m, theirs.vpl_m), ("VPL with one satellite out", ours.vpl_1sv_m, theirs.vpl_1sv_m)
        for name, our_m, their_m in levels:
            if not are_alike(our_m, their_m):
                raise _DisagreementError(f"{title}: the board's {name} is {their_m:.3f} m, and NumPy's {our_m:.3f} m")
            if max(our_m, their_m) < USELESS_VPL_M:
                self.verdict.vpl_difference = max(self.verdict.vpl_difference, abs(their_m / our_m - 1))

    def _rows(self, rows: Sequence[dict[str, Any]], expected: Sequence[Measurement], whose: str) -> None:
        rows = sorted(rows, key=lambda row: row["ranging_source_id"])
        if [(row["ranging_source_id"], row["iod"]) for row in rows] != [(each.prn, each.iode) for each in expected]:
            raise _DisagreementError(f"the board's Type 1 and {whose} differ in satellites or issues of data")
        for row, ours in zip(rows, expected, strict=True):
            half_step_m = SIGMA_STEP_M / 2  # a sigma is rounded up
            b_values = enumerate(zip(row["b_m"], ours.b_m, strict=True), 1)
            for name, theirs, our, centre, within in [
                ("PRC", row["prc_m"], ours.prc_m, 0.0, PRC_STEP_M / 2 + RANGE_M),
                ("RRC", row["rrc_m_per_s"], ours.rrc_mps, 0.0, RRC_STEP_MPS / 2 + RATE_MPS),
                ("sigma", row["sigma_pr_gnd_m"], ours.sigma_m, half_step_m, half_step_m + _SIGMA_ROUNDING_M),
                *((f"B{number}", *pair, 0.0, B_STEP_M / 2 + RANGE_M) for number, pair in b_values),
            ]:
                if theirs != our and (theirs is None or our is None or not abs(theirs - our - centre) <= within):
                    raise _DisagreementError(
                        f"{SATELLITE_NAMES[ours.prn - 1]}: the board's {name} is {theirs}, "
                        f"and that of {whose} {our and round(our, 4)}"
                    )
            self.verdict.prc_difference_m = max(self.verdict.prc_difference_m, abs(row["prc_m"] - ours.prc_m))

    def _block(self, rows: Sequence[dict[str, Any]]) -> bytes:
        """What the station's encoder makes of the board's own rows."""
        question, site = self._question, self._question.site
        leads = {
            each.satellite.prn: Lead(each.decorrelation_m_per_m, each.ephemeris_crc, None) for each in question.sources
        }
        return encode_type1(
            gbas_id=site.id,
            test=site.broadcast.test,
            tow_s=question.tow_s,
            measurements=[Measurement(*row.values()) for row in rows],
            describe=leads.__getitem__,
            measurement_type=measurement_type(site),
        )[0]
