"""Types 1 and 11: the corrections for 100 s and 30 s smoothing. The station encodes these at every epoch.

Type 1 is ICAO Annex 10's. Both agree with the examples of asv-gnss, which is the only source for Type 11. That a GPS
satellite's ID is its PRN and its issue of data its IODE is from memory, as is Type 11's code for an invalid sigma.
"""

import struct
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from jlim.errors import InputError
from jlim.formats.vdb.block import SOURCE_ID, Z_COUNT, seal, z_count_s
from jlim.formats.vdb.crc import ephemeris_crc_bytes
from jlim.formats.vdb.layout import Choice, Fields, Hex, Integer, Layout, Reader, Scaled, required, required_list

B_VALUE_SLOTS = 4  # in a measurement, so at most four receivers can feed one broadcast
MAX_MEASUREMENTS = 18  # in one block
ALONE, FIRST_OF_PAIR, SECOND_OF_PAIR = 0, 1, 3  # the additional message flag


class Measurement(NamedTuple):
    """One satellite's row in a Type 1: its pseudorange correction (PRC), the rate of that (RRC) and its errors."""

    prn: int
    iode: int
    prc_m: float
    rrc_mps: float
    sigma_m: float
    b_m: Sequence[float | None]  # four slots; None where that receiver was not used


class Measurement30(NamedTuple):
    """One satellite's row in a Type 11."""

    prn: int
    prc_m: float
    rrc_mps: float
    sigma_d_m: float
    sigma_30_m: float


class Lead(NamedTuple):
    """What a block says about its first satellite alone."""

    decorrelation_m_per_m: float
    ephemeris_crc: int
    availability_s: float | None


def _sigma(name: str) -> Scaled:
    return Scaled(name, 8, "0.02", null=255, rounding="up")


_COUNT = Integer("the number of measurements", 5, high=MAX_MEASUREMENTS)
_DECORRELATION = Scaled("ephemeris_decorrelation_m_per_m", 8, "5e-6", rounding="up")
_IOD = Integer("iod", 8)
_PRC = Scaled("prc_m", 16, "0.01", signed=True, limit=32767)
_RRC = Scaled("rrc_m_per_s", 16, "0.001", signed=True, limit=32767)
_SIGMA, _SIGMA_D, _SIGMA_30 = _sigma("sigma_pr_gnd_m"), _sigma("sigma_pr_gnd_d_m"), _sigma("sigma_pr_gnd_30_m")
_B = Scaled("b_m", 8, "0.05", signed=True, null=-128)

_HEAD_11 = Layout(
    Z_COUNT,
    Choice("additional_message_flag", 2, {flag: flag for flag in (ALONE, FIRST_OF_PAIR, SECOND_OF_PAIR)}),
    _COUNT,
    Integer("measurement_type", 3),
    _DECORRELATION,
)
_HEAD_1 = Layout(
    *_HEAD_11.fields,
    Hex("ephemeris_crc_bytes", 16),
    Scaled("source_availability_s", 8, 10, null=255, rounding="down", saturates=True),
)
_ROW_1 = Layout(SOURCE_ID, _IOD, _PRC, _RRC, _SIGMA)  # then the four B-values
_ROW_11 = Layout(SOURCE_ID, _PRC, _RRC, _SIGMA_D, _SIGMA_30)
_B_SLOT = Layout(_B)
_STRUCT_CODES = {(8, False): "B", (8, True): "b", (16, True): "h"}
_STRUCT_1 = struct.Struct("<" + "".join(_STRUCT_CODES[f.bits, f.signed] for f in [*_ROW_1.fields, _B, _B, _B, _B]))
_STRUCT_11 = struct.Struct("<" + "".join(_STRUCT_CODES[f.bits, f.signed] for f in _ROW_11.fields))

PRC_STEP_M = _PRC.step
RRC_STEP_MPS = _RRC.step
SIGMA_STEP_M = _SIGMA.step
B_STEP_M = _B.step
MAX_B_M = _B.maximum
MAX_SIGMA_M = _SIGMA.maximum
MAX_DECORRELATION = _DECORRELATION.maximum


def encode_type1(
    *,
    gbas_id: str,
    test: bool,
    tow_s: float,
    measurements: Sequence[Measurement],
    describe: Callable[[int], Lead],
    measurement_type: int = 0,
) -> list[bytes]:
    """Returns one block, or a linked pair. `describe` is asked about the PRN that leads each block."""
    blocks = []
    for flag, part, lead in _parts(measurements, describe):
        about = lead.decorrelation_m_per_m, ephemeris_crc_bytes(lead.ephemeris_crc).hex(), lead.availability_s
        head = _HEAD_1.pack((z_count_s(tow_s), flag, len(part), measurement_type, *about))
        blocks.append(seal(gbas_id, test, 1, head + b"".join(_rows(_pack_1, part))))
    return blocks


def encode_type11(
    *,
    gbas_id: str,
    test: bool,
    tow_s: float,
    measurements: Sequence[Measurement30],
    describe: Callable[[int], Lead],
    measurement_type: int = 0,
) -> list[bytes]:
    """Returns one block, or a linked pair, as `encode_type1` does."""
    blocks = []
    for flag, part, lead in _parts(measurements, describe):
        head = _HEAD_11.pack((z_count_s(tow_s), flag, len(part), measurement_type, lead.decorrelation_m_per_m))
        blocks.append(seal(gbas_id, test, 11, head + b"".join(_rows(_pack_11, part))))
    return blocks


def quantised(m: Measurement) -> Measurement:
    """Returns exactly the values that a decoder will read."""
    prn, iode, prc, rrc, sigma, *b = _counts(m)
    values: tuple[Any, ...] = (_PRC.decode(prc), _RRC.decode(rrc), _SIGMA.decode(sigma), tuple(map(_B.decode, b)))
    return Measurement(prn, iode, *values)


def read_type1(body: Reader) -> Fields:
    fields = body.read(_HEAD_1)
    fields["measurements"] = [
        body.read(_ROW_1) | {_B.name: [body.read(_B_SLOT)[_B.name] for _ in range(4)]}
        for _ in range(fields.pop(_COUNT.name))
    ]
    return fields


def write_type1(fields: Mapping[str, Any]) -> bytes:
    rows = [
        [*(required(row, field.name) for field in _ROW_1.fields), required_list(row, _B.name)]
        for row in required_list(fields, "measurements")
    ]
    return _HEAD_1.encode(fields, **{_COUNT.name: len(rows)}) + b"".join(_rows(_pack_1, rows))


def read_type11(body: Reader) -> Fields:
    fields = body.read(_HEAD_11)
    fields["measurements"] = [body.read(_ROW_11) for _ in range(fields.pop(_COUNT.name))]
    return fields


def write_type11(fields: Mapping[str, Any]) -> bytes:
    rows = required_list(fields, "measurements")
    return _HEAD_11.encode(fields, **{_COUNT.name: len(rows)}) + b"".join(map(_ROW_11.encode, rows))


def _counts(measurement: Sequence[Any]) -> tuple[int, ...]:
    prn, iode, prc_m, rrc_mps, sigma_m, b_m = measurement
    if len(b_m) != 4:
        raise _B.refuse(b_m, "four values, with None for a receiver not used")
    b1, b2, b3, b4 = b_m
    return (
        SOURCE_ID.encode(prn),
        _IOD.encode(iode),
        _PRC.encode(prc_m),
        _RRC.encode(rrc_mps),
        _SIGMA.encode(sigma_m),
        _B.encode(b1),
        _B.encode(b2),
        _B.encode(b3),
        _B.encode(b4),
    )


def _pack_1(measurement: Sequence[Any]) -> bytes:
    return _STRUCT_1.pack(*_counts(measurement))


def _pack_11(measurement: Sequence[Any]) -> bytes:
    prn, prc_m, rrc_mps, sigma_d_m, sigma_30_m = measurement
    sigma_d, sigma_30 = _SIGMA_D.encode(sigma_d_m), _SIGMA_30.encode(sigma_30_m)
    return _STRUCT_11.pack(SOURCE_ID.encode(prn), _PRC.encode(prc_m), _RRC.encode(rrc_mps), sigma_d, sigma_30)


def _rows(pack: Callable[[Sequence[Any]], bytes], measurements: Sequence[Sequence[Any]]) -> list[bytes]:
    rows = []
    for measurement in measurements:
        try:
            rows.append(pack(measurement))
        except InputError as error:
            raise InputError(f"ranging source {_prn(measurement)}: {error}") from None
    return rows


def _prn(measurement: Sequence[Any]) -> Any:
    prn, *_ = measurement
    return prn


def _parts(
    measurements: Sequence[Sequence[Any]], describe: Callable[[int], Lead]
) -> list[tuple[int, Sequence[Sequence[Any]], Lead]]:
    if len(measurements) <= MAX_MEASUREMENTS:
        parts = [(ALONE, measurements)]
    elif len(measurements) <= 2 * MAX_MEASUREMENTS:
        parts = [(FIRST_OF_PAIR, measurements[:MAX_MEASUREMENTS]), (SECOND_OF_PAIR, measurements[MAX_MEASUREMENTS:])]
    else:
        raise InputError(f"there are {len(measurements)} measurements; a linked pair holds {2 * MAX_MEASUREMENTS}")
    return [(flag, part, describe(_prn(part[0])) if part else Lead(0.0, 0, None)) for flag, part in parts]
