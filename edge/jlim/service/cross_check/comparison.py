"""Whether a board's answer agrees with the NumPy EXM, and with what went on the air."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jlim.broadcast.standing import measurement_type
from jlim.errors import InputError
from jlim.exm.candidates import Candidate
from jlim.exm.methods import PAPER_METHODS, TITLES, paper_choices
from jlim.formats.vdb.corrections import Lead, Measurement, encode_type1
from jlim.formats.vdb.messages import decode_block
from jlim.gnss.systems import GPS, Satellite
from jlim.service.cross_check.frames import BoardAnswer
from jlim.service.cross_check.on_air import boards_measurements, check_broadcast
from jlim.service.cross_check.reference import NumpyReference, is_near_tie
from jlim.service.cross_check.request import CommonSet, CrossCheckRequest
from jlim.service.cross_check.rounding import (
    USELESS_VPL_M,
    DisagreementError,
    are_alike,
    first_difference,
    measurements_in,
)
from jlim.settings import Method


@dataclass
class CrossCheckResult:
    """How one answer compared."""

    problem: str = ""  # the first difference beyond rounding; empty if the two agree
    broadcast_checked: bool = False  # corrections went on the air, and the board answered for their set
    near_tie: bool = False  # they chose differently, where rounding could decide
    vpl_difference: float = 0.0  # the largest, as a share
    prc_difference_m: float = 0.0  # the largest; half a step of it is the message's own rounding


def compare(request: CrossCheckRequest, answer: BoardAnswer) -> CrossCheckResult:
    """Compares the four methods on the channels offered, then the checks, the board's Type 1 and the broadcast."""
    comparison = _AnswerComparison(request)
    result = comparison.result
    result.broadcast_checked = request.station.on_air and not request.too_large and answer.broadcast is not None
    try:
        with np.errstate(all="ignore"):
            comparison.methods(answer)
            comparison.checks(answer)
            fields = _read_type1(answer.block)
            confirmed = comparison.message(answer, fields)
            comparison.broadcast(answer, fields, confirmed)
    except DisagreementError as error:
        result.problem = str(error)
    return result


class _AnswerComparison:
    """The steps of `compare`. Each raises DisagreementError at its first difference."""

    def __init__(self, request: CrossCheckRequest) -> None:
        self.result = CrossCheckResult()
        self._request = request
        self._reference = NumpyReference(request)

    def methods(self, answer: BoardAnswer) -> None:
        sets = self._reference.sets(self._request.passed)
        ours = self._request.station.choices
        ours = ours or {method: CommonSet.of(each) for method, each in paper_choices(sets).items()}
        for method in PAPER_METHODS:
            self._choice(TITLES[method], method, ours[method], answer.choices[method], sets)

    def checks(self, answer: BoardAnswer) -> None:
        offered, method = self._request.passed, self._request.method
        kept = answer.kept[: offered.shape[0], : offered.shape[1]]
        if np.count_nonzero(kept & offered) != np.count_nonzero(answer.kept):
            raise DisagreementError("the board kept a channel that had not passed")
        ours, close = self._reference.reselect()
        for receiver, slot in np.argwhere(kept != ours)[:1].tolist():
            if not close:
                channel = self._request.describe_channels([receiver], [slot])
                did, not_did = ("kept", "removes") if kept[receiver, slot] else ("removed", "keeps")
                raise DisagreementError(f"the board's checks {did} {channel}, which NumPy {not_did}")
            self.result.near_tie = True
        sets = self._reference.sets(kept)
        self._choice("after the checks", method, CommonSet.of(paper_choices(sets)[method]), answer.chosen, sets)
        if (close or self.result.near_tie) and answer.chosen and not self._reference.passes(answer.chosen):
            raise DisagreementError(f"the board chose {self._request.describe(answer.chosen)}, which fails a check")

    def message(self, answer: BoardAnswer, fields: dict[str, Any]) -> list[Measurement]:
        """Returns NumPy's unrounded rows for the board's own set, which the board's Type 1 has then confirmed."""
        rows = measurements_in(fields)
        ours = self._reference.measurements(answer.chosen) if answer.chosen else []
        self._rows(sorted(rows, key=lambda row: row.prn), ours)
        if answer.block != self._block(rows):
            raise DisagreementError("the board's Type 1 states the wrong station, time, data type or ephemeris")
        return ours

    def broadcast(self, answer: BoardAnswer, fields: dict[str, Any], confirmed: Sequence[Measurement]) -> None:
        request = self._request
        if request.too_large:
            return
        if answer.broadcast:
            check_broadcast(request, boards_measurements(request, answer.broadcast), fields)
        elif self._chose_broadcast_set(answer.chosen):  # version 1 can vouch for no other
            check_broadcast(request, confirmed, fields)

    def _chose_broadcast_set(self, chosen: CommonSet | None) -> bool:
        broadcast = self._request.broadcast
        if chosen is None or broadcast is None or broadcast.all_channel:
            return False
        receivers, slots = (tuple(np.unique(each).tolist()) for each in broadcast.channels.nonzero())
        return (chosen.receivers, chosen.slots) == (receivers, slots)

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
                chose = self._request.describe(theirs) if known else "channels that are no common set"
                raise DisagreementError(f"{title}: the board chose {chose}, and NumPy {self._request.describe(ours)}")
            ours, self.result.near_tie = twin, True
        levels = ("VPL", ours.vpl_m, theirs.vpl_m), ("VPL with one satellite out", ours.vpl_1sv_m, theirs.vpl_1sv_m)
        for name, our_m, their_m in levels:
            if not are_alike(our_m, their_m):
                raise DisagreementError(f"{title}: the board's {name} is {their_m:.3f} m, and NumPy's {our_m:.3f} m")
            if max(our_m, their_m) < USELESS_VPL_M:
                self.result.vpl_difference = max(self.result.vpl_difference, abs(their_m / our_m - 1))

    def _rows(self, rows: Sequence[Measurement], expected: Sequence[Measurement]) -> None:
        if [(row.prn, row.iode) for row in rows] != [(each.prn, each.iode) for each in expected]:
            raise DisagreementError("the board's Type 1 and NumPy differ in satellites or issues of data")
        for row, ours in zip(rows, expected, strict=True):
            if found := first_difference(row, ours):
                raise DisagreementError(
                    f"{Satellite(GPS, row.prn).name}: the board's {found.name} is {found.encoded}, "
                    f"and that of NumPy {found.exact}"
                )
            self.result.prc_difference_m = max(self.result.prc_difference_m, abs(row.prc_m - ours.prc_m))

    def _block(self, rows: Sequence[Measurement]) -> bytes:
        """Returns what the station's encoder makes of the board's own rows."""
        request, site = self._request, self._request.site
        leads = {
            each.satellite.prn: Lead(each.decorrelation_m_per_m, each.ephemeris_crc, None) for each in request.sources
        }
        (block,) = encode_type1(
            gbas_id=site.id,
            test=site.broadcast.test,
            tow_s=request.tow_s,
            measurements=rows,
            describe=leads.__getitem__,
            measurement_type=measurement_type(site),
        )
        return block


def _read_type1(block: bytes) -> dict[str, Any]:
    try:
        fields = decode_block(block)
    except InputError as error:
        raise DisagreementError(f"the board's Type 1 cannot be read: {error}") from None
    if fields["message_type"] != 1:
        raise DisagreementError(f"the board sent a Type {fields['message_type']}, not a Type 1")
    return fields
