"""Type 4: final approach segments (FAS), each under a CRC of its own, and their alert limits.

The fields agree with ICAO's example D-9, and the lists of codes with EUROCONTROL's FAS Data Block Tool. The special
codes of the length offset and of the alert limits, and the coarser step of FASVAL for an APV, are from memory.

A pad is jlim's own. It has a spare operation type, and the layout of a straight-in approach.
"""

from collections.abc import Mapping
from typing import Any

from jlim.errors import InputError
from jlim.formats.vdb.block import PATH_SELECTOR
from jlim.formats.vdb.crc import CRC_BYTES, crc_is_good, with_crc
from jlim.formats.vdb.layout import (
    Choice,
    Fields,
    Integer,
    Layout,
    Name,
    Reader,
    Scaled,
    angle,
    from_hex,
    required,
    required_list,
    to_hex,
    with_length,
)

STRAIGHT_IN, PAD = 0, 15  # operation types
_ROUTES = {ord(letter) & 0x1F: letter for letter in " ABCDEFGHJKLMNPQRSTUVWXYZ"}
_TCH_UNIT = Choice("tch_unit", 1, {0: "ft", 1: "m"})
_TCH = {"ft": Scaled("tch_m", 15, "0.03048"), "m": Scaled("tch_m", 15, "0.05")}

_PATH = Layout(
    Choice("operation_type", 4, {STRAIGHT_IN: STRAIGHT_IN, PAD: PAD}),
    Integer("sbas_provider", 4),
    Name("airport_id", 8),
    Integer("runway_number", 6, high=36),
    Choice("runway_letter", 2, {0: "", 1: "R", 2: "C", 3: "L"}),
    Integer("approach_performance_designator", 3),
    Choice("route_indicator", 5, _ROUTES),
    PATH_SELECTOR,
    Name("reference_path_id", 8),
    angle("ltp_latitude_deg", 32, 90),
    angle("ltp_longitude_deg", 32, 180),
    Scaled("ltp_height_m", 16, "0.1", offset=-512),
    angle("delta_fpap_latitude_deg", 24, 1),
    angle("delta_fpap_longitude_deg", 24, 1),
    Integer("tch_raw", 15),
    _TCH_UNIT,
)
_BEAM = Layout(
    Scaled("glide_path_angle_deg", 16, "0.01", limit=9000),
    Scaled("course_width_m", 8, "0.25", offset=80),
    Scaled("delta_length_offset_m", 8, 8, null=255),
)
_FASLAL = Scaled("faslal_m", 8, "0.2", null=255, rounding="down")
_LIMITS = Layout(Scaled("fasval_m", 8, "0.1", null=255, rounding="down"), _FASLAL)
_APV_LIMITS = Layout(Scaled("fasval_m", 8, "0.2", null=255, rounding="down"), _FASLAL)


def read_type4(body: Reader) -> Fields:
    data_sets = []
    while body:
        data_sets.append(_read_data_set(body.part().rest()))
    return {"data_sets": data_sets}


def write_type4(fields: Mapping[str, Any]) -> bytes:
    return b"".join(with_length("data_sets", _write_data_set(item)) for item in required_list(fields, "data_sets"))


def _read_data_set(data: bytes) -> Fields:
    operation_type = data[0] & 0x0F
    if operation_type not in (STRAIGHT_IN, PAD):
        return {"operation_type": operation_type, "data_bytes": to_hex(data)}
    if not crc_is_good(data[: _PATH.size + _BEAM.size + CRC_BYTES]):
        raise InputError("an approach's FAS CRC is wrong")
    reader = Reader(data)
    fields = reader.read(_PATH)
    fields["tch_m"] = _TCH[fields["tch_unit"]].decode(fields["tch_raw"])
    fields |= reader.read(_BEAM)
    fields["fas_crc_bytes"] = to_hex(reader.take(CRC_BYTES))
    fields |= reader.read(_limits(fields))
    reader.finish()
    return fields


def _write_data_set(fields: Mapping[str, Any]) -> bytes:
    if required(fields, "operation_type") != STRAIGHT_IN and "data_bytes" in fields:
        return from_hex("data_bytes", fields["data_bytes"])
    segment = _PATH.encode(fields, tch_raw=_tch_raw(fields)) + _BEAM.encode(fields)
    return with_crc(segment) + _limits(fields).encode(fields)


def _tch_raw(fields: Mapping[str, Any]) -> Any:
    if "tch_raw" in fields and "tch_m" not in fields:
        return fields["tch_raw"]
    unit = required(fields, "tch_unit")
    _TCH_UNIT.encode(unit)
    count = _TCH[unit].encode(required(fields, "tch_m"))
    if fields.get("tch_raw", count) != count:
        raise InputError(f"tch_raw is {fields['tch_raw']!r} but tch_m makes it {count}; give only one of them")
    return count


def _limits(fields: Mapping[str, Any]) -> Layout:
    return _APV_LIMITS if fields["approach_performance_designator"] == 0 else _LIMITS
