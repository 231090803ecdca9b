"""What the aircraft has heard, and whether that is still fit to use: station data, approach and corrections."""

import math
from typing import NamedTuple

from jlim.errors import InputError
from jlim.formats.vdb.block import check, message_type, seal
from jlim.formats.vdb.messages import decode_block
from jlim.gnss.time import GpsTime
from jlim_air import hatch, heard
from jlim_air.heard import Ground, HeardCorrection, HeardCorrections, HeardLead, ShortCorrections
from jlim_air.paths import FinalApproach
from jlim_air.reasons import NoFix

# The measurement types that each mode takes.
_TYPES = {
    "l1": (hatch.SINGLE_FREQUENCY,),
    "divergence_free": (hatch.DIVERGENCE_FREE,),
    "ionosphere_free": (hatch.IONOSPHERE_FREE_P, hatch.IONOSPHERE_FREE_C),
}
MODES = _TYPES | {"auto": tuple(kind for kinds in _TYPES.values() for kind in kinds)}

# An aircraft may use corrections for this long (RTCA DO-253, from memory).
CORRECTION_TIMEOUT_S = 3.5
# In flight they go a little sooner, so that the outputs have said so by then.
FLIGHT_TIMEOUT_S = CORRECTION_TIMEOUT_S - 0.05
# Corrections may seem this far ahead of the aircraft's time, because time tags differ between receivers.
MAX_EARLY_S = 0.5
# This is the most that Type 1's field for the ephemeris decorrelation parameter holds.
LARGEST_P = 255 * 5e-6

_ROUND_S = 10.5  # Types 2 and 4 come at least every 10 s.
_STANDING_LIFE_S = 65.0  # In flight, they and a satellite's P last for six such rounds, or two epochs at 30 s.
_SILENT_S = 2.4  # With no block for this long, it is the link that has failed and not the station.
_FRAME_CREDIT_S = 1.0  # No more of a gap than this counts as time spent listening.
_SAME_FRAME_S = 0.05
# This bounds the cache of decoded Types 2 and 4, which a station repeats unchanged.
_STANDING_KEPT = 32


class Broadcast(NamedTuple):
    """All that a fix needs of the station."""

    ground: Ground
    approach: FinalApproach | None
    corrections: HeardCorrections
    short: ShortCorrections | None

    def short_less_long_m(self, time: GpsTime) -> dict[int, float]:
        """By PRN, the correction of Type 11 less that of Type 1. Type 11 names no IOD, so both must be of one frame."""
        if not (self.short and _same_frame(self.short, self.corrections)):
            return {}
        age_s, short = time - self.corrections.time, self.short.rows
        return {
            row.prn: short[row.prn][0] - row.prc_m + (short[row.prn][1] - row.rrc_mps) * age_s
            for row in self.corrections.rows
            if row.prn in short
        }


class Radio:
    """Keeps the latest of each message from one station: the one that is named, or else the first that it hears.

    A `strict` one, for flight, also forgets what the station has stopped repeating.
    """

    def __init__(self, mode: str, selector: int | None, station: str | None, *, strict: bool) -> None:
        self.damaged_blocks = 0
        self.corrections: HeardCorrections | None = None
        self.approach: FinalApproach | None = None
        self._mode, self._selector, self._strict = mode, selector, strict
        self._station_id = station_id_bytes(station) if station else b""
        self._ground: Ground | None = None
        self._short: ShortCorrections | None = None
        self._leads: dict[int, HeardLead] = {}
        self._other_types: set[int] = set()  # measurement types heard and ignored
        self._first_half: tuple[HeardCorrections, dict[int, HeardLead]] | None = None
        self._standing: dict[bytes, Ground | dict[int, FinalApproach]] = {}
        self._heard_at: dict[str, GpsTime] = {}  # when each of several things was last heard
        self._listened_s = 0.0
        self._other_station = b""  # its last block

    @property
    def measurement_type(self) -> int:
        """That of the latest corrections, or else the likeliest."""
        return self.corrections.measurement_type if self.corrections else MODES[self._mode][0]

    @property
    def kinds_to_smooth(self) -> tuple[int, ...]:
        return (self.measurement_type,) if self._mode == "auto" else MODES[self._mode]

    def is_wanted(self, block: bytes) -> bool:
        """Whether it has the station's identifier, as far as that is known yet."""
        return self._station_id in (b"", station_id_of(block))

    def hear(self, block: bytes, time: GpsTime) -> None:
        try:
            check(block)
            self._station_id = self._station_id or station_id_of(block)
            if station_id_of(block) != self._station_id:
                self._heard_at["another"], self._other_station = time, block
                return
            gap_s = abs(time - self._heard_at["anything"]) if "anything" in self._heard_at else math.inf
            self._listened_s = self._listened_s + min(gap_s, _FRAME_CREDIT_S) if gap_s <= _STANDING_LIFE_S else 0.0
            self._heard_at["anything"], kind = time, message_type(block)
            if kind == 1:
                self._hear_corrections(block, time)
            elif kind == 11:
                short = heard.read_type11(block, time)
                other_half = self._short.rows if self._short and _same_frame(self._short, short) else {}
                self._short = short._replace(rows=other_half | short.rows)
            elif kind in (2, 4):
                self._hear_standing(block, time)
        except InputError:
            self.damaged_blocks += 1

    def broadcast(self, time: GpsTime) -> Broadcast:
        """Raises NoFix unless all is there, and current at this time."""
        corrections = self.corrections
        timeout_s = FLIGHT_TIMEOUT_S if self._strict else CORRECTION_TIMEOUT_S + 1e-6
        if not (corrections and -MAX_EARLY_S <= time - corrections.time <= timeout_s):
            raise self._why_no_corrections(time)
        if len(corrections.rows) < 4:
            raise NoFix("withdrawn", "the station corrects fewer than four satellites")
        if self._ground is None or not self._stands("ground", time):
            raise NoFix("no_station_data", f"no station data (Type 2) heard {'lately' if self._ground else 'yet'}")
        if not self._ground.healthy:
            raise NoFix("station_unhealthy", "the station says that it is unhealthy")
        if self._selector is not None and not (self.approach and self._stands("approach", time)):
            raise NoFix("no_approach", f"approach {self._selector} not heard")
        if self._selector is None and self._strict and self._listened_s <= _ROUND_S:
            raise NoFix("no_approach", "no approach heard yet, so its limits are not known")
        return Broadcast(self._ground, self.approach, corrections, self._short)

    def lead_of(self, row: HeardCorrection, time: GpsTime) -> tuple[bytes | None, float]:
        """The ephemeris CRC that goes with this row, if it is known, and its P. A station may raise P at any time."""
        lead = self._leads.get(row.prn)
        if not lead or lead.iod != row.iod:
            return None, LARGEST_P
        is_stale = self._strict and abs(time - lead.time) > _STANDING_LIFE_S
        return lead.crc_bytes, LARGEST_P if is_stale else lead.decorrelation

    def _why_no_corrections(self, time: GpsTime) -> NoFix:
        if self._strict and not self._is_recent("anything", time, _SILENT_S):
            if self._is_recent("another", time, _ROUND_S):
                return NoFix("other_station", f"only another station is heard: {_station_of(self._other_station)}")
            return timed_out(link_is_silent=True)
        if self.corrections and not self._is_recent("other mode", time, _SILENT_S):
            return timed_out(link_is_silent=False)
        if others := [mode for mode, kinds in _TYPES.items() if self._other_types.intersection(kinds)]:
            return NoFix("other_mode", f"the corrections are for the mode {others[0]}")
        return NoFix("no_corrections", "no corrections heard yet")

    def _is_recent(self, what: str, time: GpsTime, within_s: float) -> bool:
        return what in self._heard_at and abs(time - self._heard_at[what]) <= within_s

    def _stands(self, what: str, time: GpsTime) -> bool:
        return not self._strict or self._is_recent(what, time, _STANDING_LIFE_S)

    def _hear_standing(self, block: bytes, time: GpsTime) -> None:
        if block not in self._standing:
            if len(self._standing) >= _STANDING_KEPT:
                self._standing.clear()
            read = heard.read_ground if message_type(block) == 2 else heard.read_approaches
            self._standing[block] = read(decode_block(block))
        content = self._standing[block]
        if isinstance(content, Ground):
            self._ground, self._heard_at["ground"] = content, time
            return
        if self._selector is None:
            self._selector = next(iter(content), None)
        if self._selector in content:
            self.approach, self._heard_at["approach"] = content[self._selector], time

    def _hear_corrections(self, block: bytes, time: GpsTime) -> None:
        flag, new, leads = heard.read_type1(block, time)
        if new.measurement_type not in MODES[self._mode]:
            self._other_types.add(new.measurement_type)
            self._heard_at["other mode"] = time
            return
        first_half, self._first_half = self._first_half, (new, leads) if flag == heard.FIRST else None
        if flag == heard.SECOND and first_half and _same_frame(first_half[0], new):
            new, leads = new._replace(rows=first_half[0].rows + new.rows), first_half[1] | leads
        elif flag != heard.ALONE:
            return
        current = self.corrections
        if current and current.time - new.time > _SAME_FRAME_S and current.time - time <= MAX_EARLY_S:
            return  # A late copy must not bring back a satellite that has since been withdrawn.
        if len({row.prn for row in new.rows}) < len(new.rows):
            new = new._replace(rows=[])  # A satellite counted twice would shrink the protection levels.
        if current and not new.rows:
            new = new._replace(measurement_type=current.measurement_type)  # A withdrawal must not restart the filters.
        self.corrections = new
        self._leads.update(leads)


def station_id_of(block: bytes) -> bytes:
    return block[1:4]


def station_id_bytes(station: str) -> bytes:
    return station_id_of(seal(station, True, 3, b""))


def timed_out(*, link_is_silent: bool) -> NoFix:
    if link_is_silent:
        return NoFix("link_silent", "the link is silent, so there are no current corrections")
    return NoFix("old_corrections", f"no corrections from the last {CORRECTION_TIMEOUT_S} s")


def _same_frame(first: HeardCorrections | ShortCorrections, second: HeardCorrections | ShortCorrections) -> bool:
    return abs(first.time - second.time) < _SAME_FRAME_S and first.measurement_type == second.measurement_type


def _station_of(block: bytes) -> str:
    try:
        return str(decode_block(block)["gbas_id"])
    except InputError:
        return "its blocks are malformed"
