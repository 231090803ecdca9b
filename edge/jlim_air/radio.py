"""What the aircraft has heard: the station's data, its approach and the latest corrections."""

import math
import struct
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from jlim.errors import InputError
from jlim.formats.vdb.block import Z_COUNT_PERIOD_S, check
from jlim.formats.vdb.messages import decode_block
from jlim.gnss.arrays import Floats
from jlim.gnss.frames import Position, ecef_from_llh, enu_rotation
from jlim.gnss.time import GpsTime

# An aircraft may use corrections for this long (RTCA DO-253, from memory).
CORRECTION_TIMEOUT_S = 3.5
# Corrections may seem this far ahead of the aircraft's time, because time tags differ between receivers.
MAX_EARLY_S = 0.5
# This is the most that Type 1's field for the ephemeris decorrelation parameter holds.
LARGEST_P = 255 * 5e-6

# A station that states no ephemeris multiplier gets the top of the usual range, which is from memory.
_DEFAULT_KMD_E = 5.1
# These codes, and the layout and scales of Type 1 below, follow excerpts of ICAO Annex 10, Appendix B 3.6.
_UNHEALTHY = 7  # as Type 2's continuity and integrity designator
_ALONE, _FIRST, _SECOND = 0, 1, 3  # the additional message flag
_INVALID_SIGMA, _UNUSED_B = 255, -128
# This bounds the cache of decoded Types 2 and 4, which a station repeats unchanged.
_STANDING_KEPT = 32

# Type 1 comes at every epoch, and is unpacked here: it is quicker, and a second reading of the format.
_HEAD = struct.Struct("<6xHBB2sx")
_ROW = struct.Struct("<BBhhB4b")
_CRC_BYTES = 4
_TYPE_AT = 4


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


class FinalApproach(NamedTuple):
    """What Type 4 says about one approach."""

    axes: Floats  # rows in ECEF: the vertical with its along-track term, and the lateral
    val_m: float
    lal_m: float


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


class Radio:
    """Keeps the latest of each message from the first station that it hears, and ignores any other station."""

    def __init__(self, measurement_types: Collection[int], selector: int | None) -> None:
        self.ground: Ground | None = None
        self.approach: FinalApproach | None = None
        self.corrections: HeardCorrections | None = None
        self.leads: dict[int, HeardLead] = {}
        self.damaged_blocks = 0
        self.other_types: set[int] = set()  # measurement types heard and ignored
        self._measurement_types = measurement_types
        self._selector = selector
        self._station_id = b""
        self._first_half: tuple[HeardCorrections, dict[int, HeardLead]] | None = None
        self._standing: dict[bytes, Ground | dict[int, FinalApproach]] = {}

    def hear(self, block: bytes, time: GpsTime) -> None:
        try:
            check(block)
            self._station_id = self._station_id or block[1:4]
            if block[1:4] != self._station_id:
                return
            if is_type1(block):
                self._hear_corrections(block, time)
            elif block[_TYPE_AT] in (2, 4):
                self._hear_standing(block)
        except InputError:
            self.damaged_blocks += 1

    def _hear_standing(self, block: bytes) -> None:
        if block not in self._standing:
            if len(self._standing) >= _STANDING_KEPT:
                self._standing.clear()
            self._standing[block] = (_ground if block[_TYPE_AT] == 2 else _approaches)(decode_block(block))
        content = self._standing[block]
        if isinstance(content, Ground):
            self.ground = content
            return
        if self._selector is None:
            self._selector = next(iter(content), None)
        if self._selector in content:
            self.approach = content[self._selector]

    def _hear_corrections(self, block: bytes, heard: GpsTime) -> None:
        flag, new, leads = _type1(block, heard)
        if new.measurement_type not in self._measurement_types:
            self.other_types.add(new.measurement_type)
            return
        first_half, self._first_half = self._first_half, (new, leads) if flag == _FIRST else None
        if flag == _SECOND and first_half and _same_frame(first_half[0], new):
            new, leads = new._replace(rows=first_half[0].rows + new.rows), first_half[1] | leads
        elif flag != _ALONE:
            return
        current = self.corrections
        if current and current.time - new.time > 0.05 and current.time - heard <= MAX_EARLY_S:
            return  # A late copy must not bring back a satellite that has since been withdrawn.
        if len({row.prn for row in new.rows}) < len(new.rows):
            new = new._replace(rows=[])  # A satellite counted twice would shrink the protection levels.
        self.corrections = new
        self.leads.update(leads)


def z_count_time(z_count_s: float, near: GpsTime) -> GpsTime:
    """The time with this Z-count that lies within ten minutes of `near`."""
    half_s = Z_COUNT_PERIOD_S / 2
    return near + ((z_count_s - near.tow_s + half_s) % Z_COUNT_PERIOD_S - half_s)


def is_type1(block: bytes) -> bool:
    return block[_TYPE_AT] == 1


def stated_z_count_s(block: bytes) -> float:
    """The modified Z-count of a Type 1 block."""
    return (int.from_bytes(block[6:8], "little") & 0x3FFF) / 10


def _same_frame(first: HeardCorrections, second: HeardCorrections) -> bool:
    return abs(first.time - second.time) < 0.05 and first.measurement_type == second.measurement_type


def _type1(block: bytes, heard: GpsTime) -> tuple[int, HeardCorrections, dict[int, HeardLead]]:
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
    leads = {body[0]: HeardLead(body[1], crc_bytes, decorrelation * 5e-6)} if body else {}
    return timing >> 14, HeardCorrections(z_count_time(z_count_s, heard), counts >> 5, rows), leads


def _ground(fields: dict[str, Any]) -> Ground:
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


def _approaches(fields: dict[str, Any]) -> dict[int, FinalApproach]:
    straight_in = (each for each in fields["data_sets"] if each["operation_type"] == 0)
    return {each["reference_path_data_selector"]: _approach(each) for each in straight_in}


def _approach(fields: dict[str, Any]) -> FinalApproach:
    lat_deg, lon_deg, height_m = fields["ltp_latitude_deg"], fields["ltp_longitude_deg"], fields["ltp_height_m"]
    end_deg = lat_deg + fields["delta_fpap_latitude_deg"], lon_deg + fields["delta_fpap_longitude_deg"]
    threshold_m = np.array(ecef_from_llh(lat_deg, lon_deg, height_m))
    to_enu = enu_rotation(threshold_m)
    east_m, north_m, _ = to_enu @ (ecef_from_llh(*end_deg, height_m) - threshold_m)
    heading = math.atan2(east_m, north_m)
    sin, cos, slope = math.sin(heading), math.cos(heading), math.tan(math.radians(fields["glide_path_angle_deg"]))
    axes = np.array([[sin * slope, cos * slope, 1.0], [-cos, sin, 0.0]]) @ to_enu
    return FinalApproach(axes, fields["fasval_m"] or 0.0, fields["faslal_m"] or 0.0)
