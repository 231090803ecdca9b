"""Whether the Type 1 that went on the air holds what a board worked out for the broadcast set."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jlim.errors import InputError
from jlim.formats.vdb.corrections import B_VALUE_SLOTS, MAX_SIGMA_M, Measurement, quantised
from jlim.formats.vdb.messages import decode_block
from jlim.gnss.systems import GPS, Satellite
from jlim.service.cross_check.frames import BroadcastAnswer, SetFinding
from jlim.service.cross_check.request import CrossCheckRequest
from jlim.service.cross_check.rounding import SIGMA_M, DisagreementError, first_difference, measurements_in

_MARKS = ("block_identifier", "gbas_id", "modified_z_count_s", "measurement_type")


def boards_measurements(request: CrossCheckRequest, answer: BroadcastAnswer) -> list[Measurement]:
    """The board's rows for the broadcast set. Raises DisagreementError if it found that set unfit to go out."""
    if answer.finding != (SetFinding.FIT if request.broadcast else SetFinding.NO_SET):
        raise DisagreementError(_describe_finding(request, answer))
    slots = np.flatnonzero(request.broadcast.channels.any(axis=0)).tolist() if request.broadcast else []
    if [each.slot for each in answer.corrections] != slots:
        raise DisagreementError("the board answered for other satellites than those of the broadcast set")
    sources = (request.sources[slot] for slot in slots)
    return [
        Measurement(source.satellite.prn, source.iod, each.prc_m, each.rrc_mps, each.sigma_m, each.b_m)
        for source, each in zip(sources, answer.corrections, strict=True)
    ]


def check_broadcast(request: CrossCheckRequest, boards: Sequence[Measurement], boards_type1: dict[str, Any]) -> None:
    """Raises DisagreementError unless the station sent the board's rows, whose B-values are by the request's receivers.

    `boards_type1` is the board's own decoded block, which says how the station's must be marked.
    """
    sent = sorted(_sent(request, boards_type1), key=lambda row: row.prn)
    prns = {row.prn for row in sent}
    # A satellite is left out if a message cannot state its sigma. At the very limit, either is right.
    due = [row for row in boards if not row.sigma_m > MAX_SIGMA_M + (SIGMA_M if row.prn in prns else -SIGMA_M)]
    if [(row.prn, row.iode) for row in sent] != [(row.prn, row.iode) for row in due]:
        raise DisagreementError("the board and the broadcast differ in satellites or issues of data")
    receivers = request.b_value_receivers()
    spare = [None] * (B_VALUE_SLOTS - len(receivers))
    for row, exact in zip(sent, due, strict=True):
        if found := first_difference(row, exact._replace(b_m=[*(exact.b_m[each] for each in receivers), *spare])):
            raise DisagreementError(
                f"{Satellite(GPS, row.prn).name}: the board's {found.name} is {found.exact}, "
                f"and that of the broadcast {found.encoded}"
            )


def _sent(request: CrossCheckRequest, boards_type1: dict[str, Any]) -> list[Measurement]:
    """The rows that an aircraft would decode, or if they were withheld, those that it would have."""
    try:
        blocks = [decode_block(block) for block in request.station.type1_blocks]
        rows = [row for fields in blocks for row in measurements_in(fields)]
        rows = rows or [quantised(row) for row in request.station.withheld]
    except InputError as error:
        raise DisagreementError(f"the broadcast Type 1 cannot be read: {error}") from None
    if any(fields[mark] != boards_type1[mark] for fields in blocks for mark in _MARKS):
        raise DisagreementError("the broadcast Type 1 states the wrong station, time or data type")
    return rows


def _describe_finding(request: CrossCheckRequest, answer: BroadcastAnswer) -> str:
    if answer.receiver < len(request.receivers) and answer.slot < len(request.sources):
        channel = request.describe_channels([answer.receiver], [answer.slot])
        satellite = request.sources[answer.slot].satellite.name
        texts: dict[int, str] = {
            SetFinding.MALFORMED: "is neither a common set nor an all-channel fit",
            SetFinding.NOT_PASSED: f"uses {channel}, which had not passed",
            SetFinding.B_VALUE: f"has a B-value over its limit, for {channel}",
            SetFinding.PRC_SIZE: f"has a PRC over its limit, for {satellite}",
            SetFinding.RRC_SIZE: f"has an RRC over its limit, for {satellite}",
        }
        if answer.finding in texts:
            return f"the board finds that the broadcast set {texts[answer.finding]}"
    return "the board's finding on the broadcast set makes no sense"
