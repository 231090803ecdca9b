"""The aircraft's own reading of the broadcast's blocks."""

import math
import struct
from typing import Any, NamedTuple

from jlim.errors import InputError
from jlim.formats.vdb.block import Z_COUNT_PERIOD_S, message_type
from jlim.gnss.arrays import Floats
from jlim.gnss.frames import Position, ecef_from_llh, enu_rotation
from jlim.gnss.time import GpsTime
from jlim_air.paths import PAD, STRAIGHT_IN, FinalApproach

ALONE, FIRST, SECOND = 0, 1, 3  # the additional message flag

# A station that states no ephemeris multiplier gets the top of the usual range, which is from memory.
_DEFAULT_KMD_E = 5.1
# These codes, and the layout and scales of Type 1 below, follow excerpts of ICAO Annex 10, Appendix B 3.6.
_UNHEALTHY = 7  # as Type 2's continuity and integrity designator
_INVALID_SIGMA, _UNUSED_B = 255, -128

# Types 1 and 11 come at every epoch, and are unpacked here: it is quicker, and a second reading of the format.
_HEAD, _HEAD_11 = struct.Struct("<6xHBB2sx"), struct.Struct("<6xHBx")
_ROW, _ROW_11 = struct.Struct("<BBhhB4b"), struct.Struct("<BhhxB")
_CRC_BYTES = 4


class Ground(NamedTuple):
    """What Type 2 says about the station and its atmosphere."""

    ecef_m: Position
    to_enu: Floats
    healthy: bool
    sigma_vig: float  # m/m
    refractivity: float
    refractivity_sigma: float
    scale_height_m: float
    max_distance_m: float
    kmd_e: float


class HeardCorrection(NamedTuple):
    """One satellite's row of a Type 1."""

    prn: int
    iod: int
    prc_m: float
    rrc_mps: float
    sigma_m: float
    b_m: tuple[float, ...]  # zero where the receiver was not used
    contributes: tuple[bool, ...]


class HeardCorrections(NamedTuple):
    """The corrections of one epoch, from one Type 1 or from a linked pair."""

    time: GpsTime
    measurement_type: int
    rows: list[HeardCorrection]


class HeardLead(NamedTuple):
    """What a block says about its first satellite's ephemeris."""

    iod: int
    crc_bytes: bytes
    decorrelation: float  # P, in m/m
    time: GpsTime


class ShortCorrections(NamedTuple):
    """The corrections for 30 s smoothing, from the Type 11 blocks of one epoch."""

    time: GpsTime
    measurement_type: int
    rows: dict[int, tuple[float, float]]  # PRC and RRC, by PRN


def z_count_time(z_count_s: float, near: GpsTime) -> GpsTime:
    """The time with this Z-count that lies within ten minutes of `near`."""
    half_s = Z_COUNT_PERIOD_S / 2
    return near + ((z_count_s - near.tow_s + half_s) % Z_COUNT_PERIOD_S - half_s)


def has_z_count(block: bytes) -> bool:
    return message_type(block) in (1, 11)


def stated_z_count_s(block: bytes) -> float:
    """The modified Z-count of a Type 1 or 11."""
    return (int.from_bytes(block[6:8], "little") & 0x3FFF) / 10


def read_type1(block: bytes, heard: GpsTime) -> tuple[int, HeardCorrections, dict[int, HeardLead]]:
    body, z_count_s = block[_HEAD.size : -_CRC_BYTES], stated_z_count_s(block)
    if len(block) != _HEAD.size + _ROW.size * (block[8] & 0x1F) + _CRC_BYTES or z_count_s >= Z_COUNT_PERIOD_S:
        raise InputError("the Type 1 message is malformed")
    timing, counts, decorrelation, crc_bytes = _HEAD.unpack_from(block)
    rows = []
    for prn, iod, prc, rrc, sigma, b1, b2, b3, b4 in _ROW.iter_unpack(body):
        used = u1, u2, u3, u4 = b1 != _UNUSED_B, b2 != _UNUSED_B, b3 != _UNUSED_B, b4 != _UNUSED_B
        if sigma != _INVALID_SIGMA and sum(used) >= 2:  # One receiver alone has no H1 bound.
            b_m = b1 * u1 * 0.05, b2 * u2 * 0.05, b3 * u3 * 0.05, b4 * u4 * 0.05
            rows.append(HeardCorrection(prn, iod, prc * 0.01, rrc * 0.001, sigma * 0.02, b_m, used))
    time = z_count_time(z_count_s, heard)
    leads = {body[0]: HeardLead(body[1], crc_bytes, decorrelation * 5e-6, time)} if body else {}
    return timing >> 14, HeardCorrections(time, counts >> 5, rows), leads


def read_type11(block: bytes, heard: GpsTime) -> ShortCorrections:
    if len(block) != _HEAD_11.size + _ROW_11.size * (block[8] & 0x1F) + _CRC_BYTES:
        raise InputError("the Type 11 message is malformed")
    body = _ROW_11.iter_unpack(block[_HEAD_11.size : -_CRC_BYTES])
    rows = {prn: (prc * 0.01, rrc * 0.001) for prn, prc, rrc, sigma in body if sigma != _INVALID_SIGMA}
    return ShortCorrections(z_count_time(stated_z_count_s(block), heard), block[8] >> 5, rows)


def read_ground(fields: dict[str, Any]) -> Ground:
    ecef_m = ecef_from_llh(fields["latitude_deg"], fields["longitude_deg"], fields["ellipsoid_height_m"])
    more = fields.get("additional_block_1", {})
    return Ground(
        ecef_m=ecef_m,
        to_enu=enu_rotation(ecef_m),
        healthy=fields["gcid"] != _UNHEALTHY,
        sigma_vig=fields["sigma_vert_iono_gradient_m_per_m"],
        refractivity=fields["refractivity_index"],
        refractivity_sigma=fields["refractivity_uncertainty"],
        scale_height_m=fields["scale_height_m"],
        max_distance_m=more.get("max_use_distance_m") or math.inf,
        kmd_e=more.get("kmd_e_gps") or _DEFAULT_KMD_E,
    )


def read_approaches(fields: dict[str, Any]) -> dict[int, FinalApproach]:
    """By selector. Outside a test block, the operation type that jlim gives to pads may mean anything."""
    kinds = (STRAIGHT_IN, PAD) if fields["block_identifier"] == "test" else (STRAIGHT_IN,)
    known = (each for each in fields["data_sets"] if each["operation_type"] in kinds and "fasval_m" in each)
    return {each["reference_path_data_selector"]: FinalApproach.of(each) for each in known}
