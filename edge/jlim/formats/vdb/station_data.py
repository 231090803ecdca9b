"""Type 2: the station's position, accuracy and atmosphere, with its optional additional blocks.

The fields are ICAO Annex 10's and agree with the examples of asv-gnss, which is the only source for additional blocks 2
to 4. The special codes of the magnetic variation and of the data selector, and the unit of M_EIG, are from memory.
"""

from collections.abc import Mapping
from typing import Any

from jlim.errors import InputError
from jlim.formats.vdb.layout import (
    Choice,
    Field,
    Fields,
    Integer,
    Layout,
    Reader,
    Scaled,
    angle,
    from_hex,
    required,
    required_list,
    to_hex,
    with_length,
)

SLOTS = "ABCDEFGH"


class _SlotGroup(Field):
    """A set of slots as letters, with slot A in bit 0."""

    def encode(self, value: Any) -> int:
        if not (isinstance(value, str) and set(value) <= set(SLOTS)):
            raise self.refuse(value, "letters from A to H")
        return sum(1 << bit for bit, slot in enumerate(SLOTS) if slot in value)

    def decode(self, count: int) -> str:
        return "".join(slot for bit, slot in enumerate(SLOTS) if count >> bit & 1)


def _multiplier(name: str) -> Scaled:
    return Scaled(name, 8, "0.05", rounding="up")


_STATION = Layout(
    Choice("reference_receivers", 2, {0: 2, 1: 3, 2: 4, 3: None}),
    Choice("accuracy_designator", 2, {0: "A", 1: "B", 2: "C", 3: None}),
    1,
    Integer("gcid", 3),
    Scaled("magnetic_variation_deg", 11, "0.25", signed=True, limit=720, null=-1024),
    5,
    Scaled("sigma_vert_iono_gradient_m_per_m", 8, "1e-7", rounding="up"),
    Scaled("refractivity_index", 8, 3, signed=True, offset=400, whole=True),
    Scaled("scale_height_m", 8, 100),
    Scaled("refractivity_uncertainty", 8, 1, rounding="up", whole=True),
    angle("latitude_deg", 32, 90),
    angle("longitude_deg", 32, 180),
    Scaled("ellipsoid_height_m", 24, "0.01", signed=True, limit=2**23 - 1),
)
_BLOCK_1 = Layout(
    Integer("reference_station_data_selector", 8, high=48, null=255),
    Scaled("max_use_distance_m", 8, 2000, null=0, rounding="down"),
    *map(_multiplier, ("kmd_e_pos_gps", "kmd_e_gps", "kmd_e_pos_glonass", "kmd_e_glonass")),
)
_NEIGHBOURS = 2  # the one block that is a list
_NUMBERED = {
    _NEIGHBOURS: Layout(
        Integer("channel_number", 16),
        Scaled("delta_latitude_deg", 8, "0.2", signed=True),
        Scaled("delta_longitude_deg", 8, "0.2", signed=True),
    ),
    3: Layout(
        _multiplier("kmd_e_d_gps"),
        _multiplier("kmd_e_d_glonass"),
        Scaled("sigma_vert_iono_gradient_d_m_per_m", 8, "1e-7", rounding="up"),
        Scaled("y_eig_m", 5, "0.1", rounding="up"),
        Scaled("m_eig_m_per_m", 3, "1e-4", rounding="up"),
    ),
    4: Layout(_SlotGroup("slot_group", 8)),
}
_FIRST = "additional_block_1"
_UNKNOWN = "unknown_additional_blocks"
_NUMBER = Layout(Integer("number", 8))


def read_type2(body: Reader) -> Fields:
    fields = body.read(_STATION)
    if body:
        fields[_FIRST] = body.read(_BLOCK_1)
    while body:
        _read_numbered(body.part(), fields)
    return fields


def write_type2(fields: Mapping[str, Any]) -> bytes:
    body = _STATION.encode(fields)
    numbered = b""
    for number, layout in _NUMBERED.items():
        name = f"additional_block_{number}"
        if name in fields:
            items = required_list(fields, name) if number == _NEIGHBOURS else [fields[name]]
            numbered += with_length(name, bytes([number]) + b"".join(map(layout.encode, items)))
    for block in required_list(fields, _UNKNOWN) if _UNKNOWN in fields else ():
        numbered += with_length(_UNKNOWN, _NUMBER.encode(block) + from_hex("data_bytes", required(block, "data_bytes")))
    if numbered or _FIRST in fields:  # block 1 has no number, so the others cannot go without it
        body += _BLOCK_1.encode(required(fields, _FIRST))
    return body + numbered


def _read_numbered(part: Reader, fields: Fields) -> None:
    number = part.take(1)[0]
    name = f"additional_block_{number}"
    if number not in _NUMBERED:
        fields.setdefault(_UNKNOWN, []).append({"number": number, "data_bytes": to_hex(part.rest())})
    elif number == _NEIGHBOURS:
        neighbours = fields.setdefault(name, [])
        while part:
            neighbours.append(part.read(_NUMBERED[number]))
    elif name in fields:
        raise InputError(f"{name} occurs twice")
    else:
        fields[name] = part.read(_NUMBERED[number])
        part.finish()
