"""Questions and answers as bytes on the serial line. docs/firmware.md has the layout."""

import enum
import math
import struct
import zlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jlim.broadcast.standing import measurement_type
from jlim.formats.vdb.block import z_count_s
from jlim.formats.vdb.corrections import MAX_DECORRELATION
from jlim.gnss.arrays import Mask
from jlim.service.cross_check.request import PURE_METHODS, RECEIVERS, SATELLITES, CommonSet, CrossCheckRequest
from jlim.settings import Method

LINK_VERSION = 1
SEQUENCES = 1 << 16

_ASK, _ANSWER = b"JQ", b"JA"
_ENVELOPE = struct.Struct("<2sBH")
_CRC = struct.Struct("<I")
_QUESTION_HEAD = struct.Struct("<HH4sBBBBBB4f")
_QUESTION_ROW = struct.Struct("<BBBBH12f")
_ANSWER_HEAD = struct.Struct("<BHHI")
_SET = struct.Struct("<BHff")
_KEPT = struct.Struct("<4H")
_KEPT_AT = _ANSWER_HEAD.size + 5 * _SET.size
_BLOCK_AT = _KEPT_AT + _KEPT.size
_LONGEST_ANSWER = 320
_OWN_CURVE = 3


class AnswerKind(enum.IntEnum):
    ANSWERED = 0
    WITHDRAWN = 1  # unasked, because the questions stopped


class Answer(NamedTuple):
    kind: AnswerKind
    sequence: int
    bad_frames: int  # that the board has skipped since it started
    work_s: float
    choices: Mapping[Method, CommonSet | None]  # before any check
    chosen: CommonSet | None  # after them
    kept: Mask  # [receiver, slot], at the board's full size: the channels that the checks left
    block: bytes  # Type 1


def seal(payload: bytes, sync: bytes = _ASK, version: int = LINK_VERSION) -> bytes:
    frame = _ENVELOPE.pack(sync, version, len(payload)) + payload
    return frame + _CRC.pack(zlib.crc32(frame))


def encode_question(question: CrossCheckRequest, sequence: int) -> bytes:
    numbers = np.zeros((4 + 2 * RECEIVERS, len(question.sources)), dtype=np.float32)
    count = len(question.passed)
    numbers[:3], numbers[3] = question.direction_enu, question.el_deg
    numbers[4 : 4 + count], numbers[8 : 8 + count] = question.corrections_m, question.rates_mps
    # Curve C steps just above 35°, so an elevation is never rounded down.
    np.nextafter(numbers[3], np.float32(90), out=numbers[3], where=numbers[3] < question.el_deg)
    receivers = (1 << np.arange(count)) @ question.passed
    rows = (
        _QUESTION_ROW.pack(
            satellite.prn, iode, bits, math.ceil(decorrelation / MAX_DECORRELATION * 255 - 1e-6), crc, *row
        )
        for (satellite, iode, decorrelation, crc), bits, row in zip(
            question.sources, receivers.tolist(), numbers.T.tolist(), strict=True
        )
    )
    return seal(_head(question, sequence) + b"".join(rows))


def _head(question: CrossCheckRequest, sequence: int) -> bytes:
    site, off = question.site, question.site.monitors.off
    flags = (site.broadcast.test, site.smoothing.mode == "ionosphere_free", "b_value" in off, "size" in off)
    curve = site.calibration.ground if site.calibration else None
    return _QUESTION_HEAD.pack(
        sequence,
        round(z_count_s(question.tow_s) * 10),
        site.id.ljust(4).encode(),
        len(question.sources),
        PURE_METHODS.index(question.method),
        sum(flag << bit for bit, flag in enumerate(flags)),
        measurement_type(site),
        _OWN_CURVE if curve else "ABC".index(site.model.ground_accuracy),
        "AB".index(site.model.airborne_accuracy),
        *((curve.a0_m, curve.a1_m, curve.theta0_deg, curve.a2_m) if curve else (0.0,) * 4),
    )


class AnswerFinder:
    """Finds answers in a stream that may be cut anywhere, and may hold noise."""

    def __init__(self) -> None:
        self.other_version: int | None = None  # the board's, if its last frame was not in ours
        self._buffer = b""

    def feed(self, data: bytes) -> list[Answer]:
        buffer, answers = self._buffer + data, []
        start = done = 0
        # Every possible start is tried, so a damaged length never holds up the frames behind it.
        while (start := buffer.find(_ANSWER, start)) >= 0 and start + _ENVELOPE.size <= len(buffer):
            _, version, length = _ENVELOPE.unpack_from(buffer, start)
            end = start + _ENVELOPE.size + length
            crc = buffer[end : end + _CRC.size]
            if length > _LONGEST_ANSWER or not crc or crc != _CRC.pack(zlib.crc32(buffer[start:end])):
                start += 1
                continue
            self.other_version = None if version == LINK_VERSION else version
            payload = buffer[start + _ENVELOPE.size : end]
            if version == LINK_VERSION and length >= _BLOCK_AT and payload[0] <= AnswerKind.WITHDRAWN:
                answers.append(_answer(payload))
            start = done = end + _CRC.size
        self._buffer = buffer[done:][-(_ENVELOPE.size + _LONGEST_ANSWER + _CRC.size) :]
        return answers

    def why_silent(self) -> str:
        if self.other_version is not None:
            return f"it speaks version {self.other_version}, and this jlim version {LINK_VERSION}: run make flash again"
        return "check its power, that TX and RX cross, and that the baud rate is the one in board.py"


def _answer(payload: bytes) -> Answer:
    kind, sequence, bad_frames, work_us = _ANSWER_HEAD.unpack_from(payload)
    *choices, chosen = (
        CommonSet(_places(receivers), _places(slots), *levels_m) if receivers else None
        for receivers, slots, *levels_m in _SET.iter_unpack(payload[_ANSWER_HEAD.size : _KEPT_AT])
    )
    kept = np.array(_KEPT.unpack_from(payload, _KEPT_AT))[:, None] >> np.arange(SATELLITES) & 1 == 1
    by_method = dict(zip(PURE_METHODS, choices, strict=True))
    return Answer(AnswerKind(kind), sequence, bad_frames, work_us / 1e6, by_method, chosen, kept, payload[_BLOCK_AT:])


def _places(bits: int) -> tuple[int, ...]:
    return tuple(place for place in range(SATELLITES) if bits >> place & 1)
