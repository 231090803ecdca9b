"""Cross-check requests and their answers as bytes on the serial line. docs/firmware.md has the layout."""

import enum
import math
import struct
import zlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jlim.broadcast.standing import measurement_type
from jlim.exm.methods import PAPER_METHODS
from jlim.formats.vdb.block import z_count_s
from jlim.formats.vdb.corrections import MAX_DECORRELATION
from jlim.gnss.arrays import Floats, Mask
from jlim.service.cross_check.request import BOARD_RECEIVERS, BOARD_SATELLITES, CommonSet, CrossCheckRequest
from jlim.settings import Method

LINK_VERSION = 2
FIRST_LINK_VERSION = 1  # its requests name no broadcast set
SEQUENCES = 1 << 16

_REQUEST, _ANSWER = b"JQ", b"JA"
_FRAME_HEAD = struct.Struct("<2sBH")
_CRC = struct.Struct("<I")
_REQUEST_HEAD = struct.Struct("<HH4sBBBBBB4f")
_REQUEST_ROW = struct.Struct("<BBBBH12f")
_ANSWER_HEAD = struct.Struct("<BHHI")
_SET = struct.Struct("<BHff")
_KEPT = struct.Struct("<4H")
_BROADCAST_HEAD = struct.Struct("<BBBB")
_BROADCAST_ROW = struct.Struct("<Bfff4h")
_KEPT_AT = _ANSWER_HEAD.size + (len(PAPER_METHODS) + 1) * _SET.size
_BROADCAST_AT = _KEPT_AT + _KEPT.size
_LONGEST_ANSWER = 640  # the firmware's buffer
_OWN_CURVE = 3  # in place of a ground designator
_B_NOT_USED = -32_768


class AnswerKind(enum.IntEnum):
    """Why the board has sent this frame."""

    ANSWERED = 0
    WITHDRAWN = 1  # unasked, because the requests stopped
    OWN_VERSION = 2  # the request was not in the board's newest version, which this frame states


class SetFinding(enum.IntEnum):
    """What a board found of the broadcast set."""

    NO_SET = 0
    FIT = 1
    MALFORMED = 2
    NOT_PASSED = 3
    B_VALUE = 4
    PRC_SIZE = 5
    RRC_SIZE = 6


class BoardCorrection(NamedTuple):
    """One satellite of the broadcast set as a board works it out, without a Type 1's rounding."""

    slot: int
    prc_m: float
    rrc_mps: float
    sigma_m: float
    b_m: Sequence[float | None]  # by the request's receivers; None where the set has no channel


class BroadcastAnswer(NamedTuple):
    """The part of an answer that is about the broadcast set."""

    finding: int  # a SetFinding, unless the board is faulty
    receiver: int  # these two say where, if the finding has a place
    slot: int
    corrections: Sequence[BoardCorrection]


class BoardAnswer(NamedTuple):
    """What a board made of one request."""

    kind: AnswerKind
    sequence: int
    bad_frames: int  # that the board has skipped since it started
    work_s: float
    choices: Mapping[Method, CommonSet | None]  # before any check
    chosen: CommonSet | None  # after them
    kept: Mask  # [receiver, slot], at the board's full size: the channels that the checks left
    broadcast: BroadcastAnswer | None  # None in version 1
    block: bytes  # the Type 1 of `chosen`


def seal(payload: bytes, sync: bytes = _REQUEST, version: int = LINK_VERSION) -> bytes:
    frame = _FRAME_HEAD.pack(sync, version, len(payload)) + payload
    return frame + _CRC.pack(zlib.crc32(frame))


def encode_request(request: CrossCheckRequest, sequence: int, version: int = LINK_VERSION) -> bytes:
    el_deg = request.el_deg.astype(np.float32)
    # Curve C steps just above 35°, so an elevation is never rounded down.
    np.nextafter(el_deg, np.float32(90), out=el_deg, where=el_deg < request.el_deg)
    numbers = np.vstack([request.direction_enu, el_deg, _padded(request.corrections_m), _padded(request.rates_mps)])
    rows = [
        _REQUEST_ROW.pack(
            satellite.prn, iod, bits, math.ceil(decorrelation / MAX_DECORRELATION * 255 - 1e-6), crc, *row
        )
        for (satellite, iod, decorrelation, crc), bits, row in zip(
            request.sources, _receiver_bits(request.passed), numbers.T.tolist(), strict=True
        )
    ]
    all_channel = False
    if version > FIRST_LINK_VERSION:
        none = np.zeros_like(request.passed)
        channels, all_channel, excluded = request.broadcast or (none, False, none)
        parts = zip(rows, _receiver_bits(channels), _receiver_bits(excluded), strict=True)
        rows = [row + bytes([used | out << BOARD_RECEIVERS]) for row, used, out in parts]
    return seal(_head(request, sequence, all_channel) + b"".join(rows), version=version)


def _padded(values: Floats) -> Floats:
    """A request always has room for as many receivers as a board holds."""
    return np.vstack([values, np.zeros((BOARD_RECEIVERS - len(values), values.shape[1]))])


def _receiver_bits(channels: Mask) -> list[int]:
    bits: list[int] = ((1 << np.arange(len(channels))) @ channels).tolist()
    return bits


def _head(request: CrossCheckRequest, sequence: int, all_channel: bool) -> bytes:
    site, off = request.site, request.site.monitors.off
    flags = site.broadcast.test, site.smoothing.mode == "ionosphere_free", "b_value" in off, "size" in off, all_channel
    curve = site.calibration.ground if site.calibration else None
    return _REQUEST_HEAD.pack(
        sequence,
        round(z_count_s(request.tow_s) * 10),
        site.id.ljust(4).encode(),
        len(request.sources),
        PAPER_METHODS.index(request.method),
        sum(flag << bit for bit, flag in enumerate(flags)),
        measurement_type(site),
        _OWN_CURVE if curve else "ABC".index(site.model.ground_accuracy),
        "AB".index(site.model.airborne_accuracy),
        *((curve.a0_m, curve.a1_m, curve.theta0_deg, curve.a2_m) if curve else (0.0,) * 4),
    )


class AnswerFinder:
    """Finds answers in a stream that may be cut anywhere, and may hold noise."""

    def __init__(self) -> None:
        self.stated_version: int | None = None  # the board's newest, as it last stated it
        self.other_version: int | None = None  # the board's, if its last frame was in none that jlim speaks
        self._buffer = b""

    def feed(self, data: bytes) -> list[BoardAnswer]:
        buffer, answers = self._buffer + data, []
        start = done = 0
        # Every possible start is tried, so a damaged length never holds up the frames behind it.
        while (start := buffer.find(_ANSWER, start)) >= 0 and start + _FRAME_HEAD.size <= len(buffer):
            _, version, length = _FRAME_HEAD.unpack_from(buffer, start)
            end = start + _FRAME_HEAD.size + length
            crc = buffer[end : end + _CRC.size]
            if length > _LONGEST_ANSWER or not crc or crc != _CRC.pack(zlib.crc32(buffer[start:end])):
                start += 1
                continue
            self.other_version = None if FIRST_LINK_VERSION <= version <= LINK_VERSION else version
            payload = buffer[start + _FRAME_HEAD.size : end]
            if payload.startswith(bytes([AnswerKind.OWN_VERSION])):
                self.stated_version = version
            elif self.other_version is None and (answer := _answer(version, payload)):
                answers.append(answer)
            start = done = end + _CRC.size
        self._buffer = buffer[done:][-(_FRAME_HEAD.size + _LONGEST_ANSWER + _CRC.size) :]
        return answers

    def why_silent(self) -> str:
        if self.other_version is not None:
            return f"it speaks version {self.other_version}, and this jlim version {LINK_VERSION}: run make flash again"
        return "check its power, that TX and RX cross, and that the baud rate is the one in board.py"


def _answer(version: int, payload: bytes) -> BoardAnswer | None:
    """Returns None if the payload is too short for what it states, or is of an unknown kind."""
    try:
        number, sequence, bad_frames, work_us = _ANSWER_HEAD.unpack_from(payload)
        kind, kept_bits = AnswerKind(number), _KEPT.unpack_from(payload, _KEPT_AT)
        rest = payload[_BROADCAST_AT:]
        broadcast, block = _split_broadcast(rest) if version > FIRST_LINK_VERSION else (None, rest)
    except (struct.error, ValueError):
        return None
    *choices, chosen = (
        CommonSet(_places(receivers), _places(slots), *levels_m) if receivers else None
        for receivers, slots, *levels_m in _SET.iter_unpack(payload[_ANSWER_HEAD.size : _KEPT_AT])
    )
    kept = np.array(kept_bits)[:, None] >> np.arange(BOARD_SATELLITES) & 1 == 1
    by_method = dict(zip(PAPER_METHODS, choices, strict=True))
    return BoardAnswer(kind, sequence, bad_frames, work_us / 1e6, by_method, chosen, kept, broadcast, block)


def _split_broadcast(data: bytes) -> tuple[BroadcastAnswer, bytes]:
    """Returns the part about the broadcast set, and what follows it."""
    finding, receiver, at_slot, count = _BROADCAST_HEAD.unpack_from(data)
    end = _BROADCAST_HEAD.size + count * _BROADCAST_ROW.size
    rows = (_BROADCAST_ROW.unpack_from(data, at) for at in range(_BROADCAST_HEAD.size, end, _BROADCAST_ROW.size))
    corrections = [
        BoardCorrection(slot, prc_m, rrc_mps, sigma_m, [None if each == _B_NOT_USED else each / 1000 for each in b_mm])
        for slot, prc_m, rrc_mps, sigma_m, *b_mm in rows
    ]
    return BroadcastAnswer(finding, receiver, at_slot, corrections), data[end:]


def _places(bits: int) -> tuple[int, ...]:
    return tuple(place for place in range(BOARD_SATELLITES) if bits >> place & 1)
