"""NovAtel OEM4 to OEM7, binary and ASCII: RANGE, RANGECMP, RAWEPHEM, GPSEPHEM, RAWALM, ALMANAC and RAWGPSSUBFRAME.

The layouts are those of novatel_edie and RTKLIB's novatel.c. The tests compare real captures with both.
"""

import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import nan, sqrt
from typing import TYPE_CHECKING, Any

from jlim.formats.almanac_pages import PageReader, from_page, from_stored_values
from jlim.formats.carrier_lock import RawEpoch, RawMeasurement
from jlim.formats.decoder import Decoded, Decoder, records
from jlim.formats.ephemerides import from_values
from jlim.formats.malformed import MalformedError
from jlim.formats.signal_table import PlacedSignal, WireSignal, place_signals
from jlim.formats.subframe_watch import SubframeWatch
from jlim.formats.subframes import ephemeris_from
from jlim.formats.week_resolution import WeekResolver, checked_time
from jlim.gnss import lnav
from jlim.gnss.ephemeris import Ephemeris, ura_index
from jlim.gnss.signal_plan import SignalPlan
from jlim.gnss.systems import GPS, L1CA, L2C, L2P
from jlim.gnss.time import full_week

if TYPE_CHECKING:
    from jlim.plain_data import Stateful

_SIX_DIGITS_FALL_SHORT_S = 1e-4  # From here up, a printed af0 has coarser steps than a broadcast one.
_NAMES = {
    7: "GPSEPHEM",
    8: "IONUTC",
    25: "RAWGPSSUBFRAME",
    37: "VERSION",
    41: "RAWEPHEM",
    42: "BESTPOS",
    43: "RANGE",
    73: "ALMANAC",
    74: "RAWALM",
    83: "TRACKSTAT",
    101: "TIME",
    140: "RANGECMP",
    241: "BESTXYZ",
    1273: "RANGECMP2",
    2050: "RANGECMP4",
}
_TIME_UNKNOWN = 20  # the header's time status UNKNOWN
_RESPONSE_OR_NOT_BINARY = 0xE0  # bits of the header's message type
_SOURCE = 0x1F  # in the same byte
_SECOND_ANTENNA = 1

_SYSTEM_AT, _SIGNAL_TYPE_AT = 16, 21  # the lowest bits of these fields of the tracking status
_SYSTEM, _SIGNAL_TYPE = 7 << _SYSTEM_AT, 31 << _SIGNAL_TYPE_AT
_SYSTEM_AND_SIGNAL = _SYSTEM | _SIGNAL_TYPE
_GPS_ID = 0 << _SYSTEM_AT
_SIGNALS = {  # by those two fields
    _GPS_ID | 0 << _SIGNAL_TYPE_AT: WireSignal(GPS, L1CA),
    _GPS_ID | 5 << _SIGNAL_TYPE_AT: WireSignal(GPS, L2P),
    _GPS_ID | 9 << _SIGNAL_TYPE_AT: WireSignal(GPS, L2P),
    _GPS_ID | 17 << _SIGNAL_TYPE_AT: WireSignal(GPS, L2C),
}
_PHASE_LOCK, _PARITY_KNOWN, _CODE_LOCK, _HALF_ADDED = 1 << 10, 1 << 11, 1 << 12, 1 << 28
_TRACKING = _SIGNAL_TYPE | _HALF_ADDED  # The carrier is not continuous across a change in these.
_ROLL_CYCLES = 2**23  # RANGECMP's carrier wraps at this many cycles.

_RANGE = struct.Struct("<HHdfdffffI")
_RANGECMP = struct.Struct("24s")
_RAWEPHEM = struct.Struct("<III30s30s30s")
_RAWGPSSUBFRAME = struct.Struct("<4xI4x30s")
_GPSEPHEM = struct.Struct("<Id5I16dI5dI2d")
_GPSEPHEM_FIELDS = (
    *("prn", "sent_s", "health", "iode", "iode_again", "week", "sent_week", "toe", "a_m", "delta_n_radps", "m0_rad"),
    *("eccentricity", "perigee_rad", "cuc_rad", "cus_rad", "crc_m", "crs_m", "cic_rad", "cis_rad", "i0_rad"),
    *("i_dot_radps", "omega0_rad", "omega_dot_radps", "iodc", "toc", "tgd_s", "af0_s", "af1_sps", "af2_sps2"),
    *("anti_spoofing", "mean_motion_radps", "variance_m2"),
)
_RAWALM_PAGE = struct.Struct("<2x30s")
_ALMANAC = struct.Struct("<II11d4I")
_ALMANAC_FIELDS = (
    *("prn", "week", "toa", "eccentricity", "omega_dot_radps", "omega0_rad", "perigee_rad", "m0_rad", "af0_s"),
    *("af1_sps", "mean_motion_radps", "a_m", "delta_i_rad", "configuration", "summary_health", "health"),
    "anti_spoofing",
)
# RAWALM states one week for all its pages, which may be of the uploads of neighbouring days.
_RAWALM_SPREAD_S = 2 * 86_400


class NovatelDecoder(Decoder):
    """Reads NovAtel's binary logs."""

    def __init__(self, weeks: WeekResolver, watch: SubframeWatch, plan: SignalPlan) -> None:
        super().__init__(weeks, watch, plan)
        self._pages = PageReader()
        self._signals = place_signals(_SIGNALS, plan)

    def stages(self) -> "dict[str, Stateful]":
        return {"pages": self._pages}

    def name(self, frame: bytes) -> str:
        number = frame[4] | frame[5] << 8
        name = _NAMES.get(number) or f"NOVATEL-{number}"
        return f"{name}_1" if frame[6] & _SOURCE == _SECOND_ANTENNA else name

    def decode(self, frame: bytes, name: str) -> list[Decoded]:
        if frame[6] & _RESPONSE_OR_NOT_BINARY:
            return []
        body = frame[frame[3] : -4]
        match name:
            case "RANGE" | "RANGECMP":
                time_status, week, tow_ms = struct.unpack_from("<BHI", frame, 13)
                (count,) = struct.unpack_from("<I", body)
                if name == "RANGE":
                    measurements = _ranges(records(_RANGE, body[4:], count), self._signals)
                else:
                    packed = (record for (record,) in records(_RANGECMP, body[4:], count))
                    measurements = _compressed_ranges(packed, self._signals)
                return self._epoch(time_status != _TIME_UNKNOWN, week, tow_ms / 1000, list(measurements))
            case "RAWEPHEM":
                prn, week, _, *subframes = _RAWEPHEM.unpack_from(body)
                return self._raw_ephemeris(prn, week, subframes)
            case "GPSEPHEM":
                return [*_ephemeris(_GPSEPHEM.unpack_from(body))]
            case "RAWGPSSUBFRAME":
                prn, subframe = _RAWGPSSUBFRAME.unpack_from(body)
                return self._subframe(prn, subframe)
            case "RAWALM":
                week, toa_ms, count = struct.unpack_from("<III", body)
                return _raw_almanac(week, toa_ms / 1000, [page for (page,) in records(_RAWALM_PAGE, body[12:], count)])
            case "ALMANAC":
                return _almanac(records(_ALMANAC, body[4:], *struct.unpack_from("<I", body)))
        return []

    def _subframe(self, prn: int, raw: bytes) -> list[Decoded]:
        """The receiver sends only subframes that have passed parity."""
        subframe = int.from_bytes(raw)
        self._watch.note(prn, subframe)
        return [*self._pages.add(prn, subframe, self._weeks.time)]

    def _raw_ephemeris(self, prn: int, week: int, raw: Sequence[bytes]) -> list[Decoded]:
        if len(raw) != 3 or not checked_time(week, 0):
            return []
        subframes = [int.from_bytes(subframe) for subframe in raw]
        self._watch.note_stored(prn, subframes[-1])
        return [*ephemeris_from(prn, subframes, full_week(lnav.week_mod_1024(subframes), week))]

    def _epoch(self, time_known: bool, week: int, tow_s: float, measurements: list[RawMeasurement]) -> list[Decoded]:
        return [RawEpoch(self._weeks.resolve(week, tow_s) if time_known else None, measurements)]


class NovatelAsciiDecoder(NovatelDecoder):
    """Reads the same logs as text, which has the fields in the same order."""

    def name(self, frame: bytes) -> str:
        stem, mark, antenna = frame[1:41].partition(b",")[0].decode("ascii", "replace").partition("_")
        name = stem.removesuffix("A") + mark + antenna
        return name if name.isascii() and name.replace("_", "").isalnum() else "other"

    def decode(self, frame: bytes, name: str) -> list[Decoded]:
        header, _, body = frame[:-9].decode("ascii", "replace").partition(";")
        try:
            return self._decode_fields(name, header.split(","), body.split(","))
        except (ValueError, IndexError, OverflowError) as error:
            raise MalformedError(str(error)) from error

    def _decode_fields(self, name: str, header: list[str], body: list[str]) -> list[Decoded]:
        match name:
            case "RANGE" | "RANGECMP":
                if name == "RANGE":
                    rows = ((int(row[0]), *map(float, row[1:9]), int(row[9], 16)) for row in _rows(body, 10))
                    measurements = _ranges(rows, self._signals)
                else:
                    packed = (_from_hex(text, 24) for (text,) in _rows(body, 1))
                    measurements = _compressed_ranges(packed, self._signals)
                return self._epoch(header[4] != "UNKNOWN", int(header[5]), float(header[6]), list(measurements))
            case "RAWEPHEM":
                prn, week, _, *subframes = body
                return self._raw_ephemeris(int(prn), int(week), [_from_hex(text, 30) for text in subframes])
            case "RAWGPSSUBFRAME":
                return self._subframe(int(body[1]), _from_hex(body[3], 30))
            case "RAWALM":
                pages = [_from_hex(text, 30) for _, text in _rows(body[2:], 2)]
                return _raw_almanac(int(body[0]), float(body[1]), pages)
            case "ALMANAC":
                return _almanac(
                    (*map(int, row[:2]), *map(float, row[2:13]), *map(int, row[13:16]), row[16])
                    for row in _rows(body, len(_ALMANAC_FIELDS))
                )
            case "GPSEPHEM":
                whole = {"prn", "iode", "iode_again", "week", "sent_week"}
                fields = [
                    text if field == "anti_spoofing" else int(text) if field in whole else float(text)
                    for field, text in zip(_GPSEPHEM_FIELDS, body, strict=True)
                ]
                return [
                    replace(each, rounded=abs(each.af0_s) >= _SIX_DIGITS_FALL_SHORT_S) for each in _ephemeris(fields)
                ]
        return []


def _rows(body: list[str], width: int) -> list[list[str]]:
    if len(body) != 1 + width * int(body[0]):
        raise MalformedError("the record count and the length disagree")
    return [body[at : at + width] for at in range(1, len(body), width)]


def _from_hex(text: str, size: int) -> bytes:
    data = bytes.fromhex(text)
    if len(data) != size:
        raise MalformedError(f"{len(data)} bytes in a field of {size}")
    return data


def _ranges(rows: Iterable[Sequence[Any]], signals: Mapping[int, PlacedSignal]) -> Iterator[RawMeasurement]:
    for prn, _, pseudorange_m, _, adr_cycles, _, doppler_hz, cn0_dbhz, lock_s, status in rows:
        if (placed := signals.get(status & _SYSTEM_AND_SIGNAL)) is not None:
            yield _measurement(placed, prn, status, pseudorange_m, adr_cycles, doppler_hz, cn0_dbhz, lock_s, 0)


def _compressed_ranges(records: Iterable[bytes], signals: Mapping[int, PlacedSignal]) -> Iterator[RawMeasurement]:
    for record in records:
        bits = int.from_bytes(record, "little")
        status = bits & 0xFFFFFFFF
        if (placed := signals.get(status & _SYSTEM_AND_SIGNAL)) is None:
            continue
        doppler_hz = ((bits >> 32 & 0xFFFFFFF ^ 2**27) - 2**27) / 256
        pseudorange_m = (bits >> 60 & 0xFFFFFFFFF) / 128
        adr_cycles = ((bits >> 96 & 0xFFFFFFFF ^ 2**31) - 2**31) / 256
        adr_cycles -= _ROLL_CYCLES * round((pseudorange_m / placed.wavelength_m + adr_cycles) / _ROLL_CYCLES)
        prn, lock_s, cn0_dbhz = record[17], (bits >> 144 & 0x1FFFFF) / 32, (bits >> 165 & 31) + 20
        yield _measurement(placed, prn, status, pseudorange_m, adr_cycles, doppler_hz, cn0_dbhz, lock_s, _ROLL_CYCLES)


def _measurement(
    placed: PlacedSignal,
    prn: int,
    status: int,
    pseudorange_m: float,
    adr_cycles: float,
    doppler_hz: float,
    cn0_dbhz: float,
    lock_s: float,
    roll_cycles: int,
) -> RawMeasurement:
    carrier_m = -adr_cycles * placed.wavelength_m  # Accumulated Doppler falls as the range grows.
    return (
        placed.signal,
        placed.columns.get(prn),
        pseudorange_m if status & _CODE_LOCK else nan,
        carrier_m if status & _PHASE_LOCK else nan,
        doppler_hz,
        cn0_dbhz,
        lock_s if lock_s >= 0 else 0.0,
        not status & _PARITY_KNOWN,
        ("novatel", status & _TRACKING, roll_cycles),
        roll_cycles * placed.wavelength_m,
    )


def _ephemeris(fields: Sequence[Any]) -> list[Ephemeris]:
    values = dict(zip(_GPSEPHEM_FIELDS, fields, strict=True))
    toe = checked_time(values["week"], values["toe"])
    if toe is None or values["iode"] != values["iode_again"]:
        return []
    if not (values["a_m"] >= 0 and values["variance_m2"] >= 0):
        raise MalformedError("a negative square")
    values["sqrt_a"], values["ura_index"] = sqrt(values["a_m"]), ura_index(sqrt(values["variance_m2"]))
    return [*from_values(values["prn"], values, toe, checked_time(values["sent_week"], values["sent_s"]))]


def _raw_almanac(week: int, toa_s: float, pages: Iterable[bytes]) -> list[Decoded]:
    toa = checked_time(week, toa_s)
    if toa is None:
        return []
    almanacs = (each for page in pages for each in from_page(int.from_bytes(page), toa))
    return [each for each in almanacs if abs(each.toa - toa) <= _RAWALM_SPREAD_S]


def _almanac(rows: Iterable[Sequence[Any]]) -> list[Decoded]:
    almanacs: list[Decoded] = []
    for row in rows:
        values = dict(zip(_ALMANAC_FIELDS, row, strict=True))
        if checked_time(values["week"], values["toa"]) and values["a_m"] > 0:
            values["sqrt_a"], values["health"] = sqrt(values["a_m"]), values["health"] or values["summary_health"]
            almanacs += from_stored_values(values["prn"], values["week"], values)
    return almanacs
