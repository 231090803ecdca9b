"""u-blox UBX: raw measurements, navigation subframes, stored orbits and the jamming monitor.

The layouts are those of pyubx2, gpsd's driver_ubx.c and RTKLIB's ublox.c. The tests compare real captures with pyubx2
and RTKLIB. What the fields of AID-EPH mean is from u-blox's description, as the ROS package ublox_msgs quotes it.
"""

import struct
from math import nan
from operator import itemgetter
from typing import TYPE_CHECKING

from jlim.formats.almanac_pages import PageReader, from_stored_page, stored_week
from jlim.formats.carrier_lock import RawEpoch, RawMeasurement
from jlim.formats.decoder import Decoded, Decoder, records
from jlim.formats.ephemerides import is_whole
from jlim.formats.malformed import MalformedError
from jlim.formats.signal_table import WireSignal, place_signals
from jlim.formats.subframe_watch import SubframeWatch
from jlim.formats.subframes import WORD_COUNT, SubframeCollector, subframe_number
from jlim.formats.week_resolution import WeekResolver, checked_time
from jlim.gnss import lnav
from jlim.gnss.observation import JammingStatus
from jlim.gnss.signal_plan import SignalPlan
from jlim.gnss.systems import GPS, L1, L1CA, L2C
from jlim.gnss.time import GpsTime

if TYPE_CHECKING:
    from jlim.plain_data import Stateful

_NAMES = {
    0x0102: "NAV-POSLLH",
    0x0103: "NAV-STATUS",
    0x0104: "NAV-DOP",
    0x0106: "NAV-SOL",
    0x0107: "NAV-PVT",
    0x0120: "NAV-TIMEGPS",
    0x0122: "NAV-CLOCK",
    0x0130: "NAV-SVINFO",
    0x0135: "NAV-SAT",
    0x0143: "NAV-SIG",
    0x0210: "RXM-RAW",
    0x0211: "RXM-SFRB",
    0x0213: "RXM-SFRBX",
    0x0214: "RXM-MEASX",
    0x0215: "RXM-RAWX",
    0x0230: "RXM-ALM",
    0x0231: "RXM-EPH",
    0x0500: "ACK-NAK",
    0x0501: "ACK-ACK",
    0x0A04: "MON-VER",
    0x0A09: "MON-HW",
    0x0A38: "MON-RF",
    0x0B30: "AID-ALM",
    0x0B31: "AID-EPH",
}
_READ_CLASSES = frozenset({0x02, 0x0A, 0x0B})  # RXM, MON and AID. Most of a stream may be of other classes.
_GPS_ID = 0
_SIGNALS = {  # by gnssId and sigId
    (_GPS_ID, 0): WireSignal(GPS, L1CA),
    (_GPS_ID, 3): WireSignal(GPS, L2C),
    (_GPS_ID, 4): WireSignal(GPS, L2C),
}
_RAWX_BLOCK = struct.Struct("<ddfBBBxHBxBxBx")
_RAW_BLOCK = struct.Struct("<ddfBbbB")
_RF_BLOCK = struct.Struct("<xB14xB7x")
# RXM-SFRB has each word's 24 data bits in the low three bytes of a little-endian integer.
_SFRB_DATA = itemgetter(*(4 * word + byte for word in range(WORD_COUNT) for byte in (2, 1, 0)))
# A stored subframe has words 3 to 10 in the same way.
_STORED_BYTES = 32
_STORED_DATA = itemgetter(*(word + byte for word in range(0, _STORED_BYTES, 4) for byte in (2, 1, 0)))
_SHORT_WEEKS_BELOW = 1024  # No u-blox is older than this week, so a lower one has lost its high bits.
_PSEUDORANGE_VALID, _CARRIER_VALID, _HALF_RESOLVED, _HALF_SUBTRACTED = 1, 2, 4, 8  # bits of trkStat
_NO_CARRIER_SIGMA = 15  # From memory, this index of the carrier's sigma means that it is invalid.
_CNAV_PREAMBLE = 0x8B  # It is in a word's top byte, while that of L1 C/A lies two bits lower.
_HW_INDICATOR_AT = {60: 45, 68: 53}  # where MON-HW has the jamming indicator, by its payload's length


class UbxDecoder(Decoder):
    """Reads a u-blox receiver's binary messages."""

    def __init__(self, weeks: WeekResolver, watch: SubframeWatch, plan: SignalPlan) -> None:
        super().__init__(weeks, watch, plan)
        self._subframes = SubframeCollector(weeks)
        self._pages = PageReader()
        self._signals = place_signals(_SIGNALS, plan)

    def stages(self) -> "dict[str, Stateful]":
        return {"subframes": self._subframes, "pages": self._pages}

    def name(self, frame: bytes) -> str:
        return _NAMES.get(frame[2] << 8 | frame[3]) or f"UBX-{frame[2]:02X}-{frame[3]:02X}"

    def decode(self, frame: bytes, name: str) -> list[Decoded]:
        if frame[2] not in _READ_CLASSES:
            return []
        payload = frame[6:-2]
        if not payload:
            return []  # This is a poll that was echoed or logged.
        match name:
            case "RXM-RAWX":
                return [self._rawx(payload)]
            case "RXM-SFRBX":
                return self._sfrbx(payload)
            case "RXM-RAW":
                return [self._raw(payload)]
            case "RXM-SFRB":
                return self._sfrb(payload)
            case "AID-EPH" | "RXM-EPH":
                return self._stored_ephemeris(payload)
            case "AID-ALM" | "RXM-ALM":
                return self._stored_almanac(payload)
            case "MON-HW":
                return _hardware_status(payload)
            case "MON-RF":
                return _rf_status(payload)
        return []

    def _rawx(self, payload: bytes) -> RawEpoch:
        tow_s, week, count, version = struct.unpack_from("<dHxBxB", payload)
        measurements: list[RawMeasurement] = []
        signals = self._signals
        for block in records(_RAWX_BLOCK, payload[16:], count):
            pseudorange_m, cycles, doppler_hz, system, prn, signal_id, lock_ms, cn0_dbhz, carrier_sigma, status = block
            if not version:
                signal_id = 0  # The byte was still reserved, and these receivers track only a system's first signal.
            if (placed := signals.get((system, signal_id))) is None:
                continue
            has_carrier = status & _CARRIER_VALID and carrier_sigma & 15 != _NO_CARRIER_SIGMA
            measurements.append(
                (
                    placed.signal,
                    placed.columns.get(prn),
                    pseudorange_m if status & _PSEUDORANGE_VALID else nan,
                    cycles * placed.wavelength_m if has_carrier else nan,
                    doppler_hz,
                    cn0_dbhz,
                    lock_ms / 1000,
                    not status & _HALF_RESOLVED,
                    ("rawx", signal_id, status & _HALF_SUBTRACTED),
                    0.0,
                )
            )
        return RawEpoch(self._weeks.resolve(week, tow_s), measurements)

    def _raw(self, payload: bytes) -> RawEpoch:
        """Reads RXM-RAW, from receivers before the M8. Quality 4 means code lock, and 5 to 7 carrier lock too."""
        tow_ms, week, count = struct.unpack_from("<ihB", payload)
        columns, wavelength_m = self._plan.columns(GPS), L1.wavelength_m
        measurements: list[RawMeasurement] = [
            (
                L1CA,
                columns.get(prn),
                pseudorange_m,
                cycles * wavelength_m if quality >= 5 else nan,
                doppler_hz,
                cn0_dbhz,
                0.0 if loss_of_lock & 1 else nan,
                bool(loss_of_lock & 2),
                ("raw", 0, 0),
                0.0,
            )
            for cycles, pseudorange_m, doppler_hz, prn, quality, cn0_dbhz, loss_of_lock in records(
                _RAW_BLOCK, payload[8:], count
            )
            if quality >= 4
        ]
        return RawEpoch(self._weeks.resolve(week, tow_ms / 1000), measurements)

    def _sfrbx(self, payload: bytes) -> list[Decoded]:
        system, prn, signal_id, count = struct.unpack_from("<BBBxB", payload)
        if len(payload) != 8 + 4 * count:
            raise MalformedError("the word count and the length disagree")
        if system != _GPS_ID or signal_id != 0 or count != WORD_COUNT:
            return []
        words = struct.unpack_from("<10I", payload, 8)
        if words[0] >> 24 == _CNAV_PREAMBLE:
            return []  # Some firmware gives L2C messages signal 0 as well.
        subframe = self._watch.checked(prn, words)
        return self._navigation(prn, subframe) if subframe else []

    def _sfrb(self, payload: bytes) -> list[Decoded]:
        """Receivers before the M8 check the parity themselves and send only the data bits."""
        prn, words = struct.unpack("<xB40s", payload)
        if prn > GPS.satellite_count:
            return []  # The higher numbers are SBAS.
        subframe = int.from_bytes(_SFRB_DATA(words))
        self._watch.note(prn, subframe)
        return self._navigation(prn, subframe)

    def _navigation(self, prn: int, subframe: int) -> list[Decoded]:
        if subframe_number(subframe) <= 3:
            return [*self._subframes.add(prn, subframe)]
        return [*self._pages.add(prn, subframe, self._weeks.time)]

    def _stored_ephemeris(self, payload: bytes) -> list[Decoded]:
        """The receiver has changed the week to that of toe, and the time in the handover word is not valid."""
        prn, _, subframes = _stored(payload, 3)
        if not (subframes and (counts := lnav.counts_in(subframes)) and is_whole(prn, counts)):
            return []
        week = self._weeks.full_week(lnav.week_mod_1024(subframes))
        return [lnav.from_counts(prn, counts, GpsTime(week, counts["toe"] * lnav.FIELDS["toe"].scale))]

    def _stored_almanac(self, payload: bytes) -> list[Decoded]:
        prn, week, pages = _stored(payload, 1)
        if week < _SHORT_WEEKS_BELOW:
            week = stored_week(week, self._weeks.near_week)
        if not (pages and checked_time(week, 0)):
            return []
        return [each for each in from_stored_page(pages[0], week) if each.prn == prn]


def _stored(payload: bytes, count: int) -> tuple[int, int, list[int]]:
    """The PRN, the next field and the subframes of a poll's reply. Where that field is zero, nothing is stored."""
    if len(payload) == 1:
        return 0, 0, []  # This is the poll for one satellite, echoed or logged.
    prn, stamp = struct.unpack_from("<II", payload)
    if len(payload) not in (8, 8 + count * _STORED_BYTES):
        raise MalformedError("no whole number of subframes")
    starts = range(8, len(payload), _STORED_BYTES) if stamp else ()
    return prn, stamp, [int.from_bytes(_STORED_DATA(payload[at:])) for at in starts]


def _hardware_status(payload: bytes) -> list[Decoded]:
    at = _HW_INDICATOR_AT.get(len(payload))
    return [JammingStatus(payload[22] >> 2 & 3, payload[at])] if at else []


def _rf_status(payload: bytes) -> list[Decoded]:
    """The first block is the L1 band's. Firmware with another layout is passed over."""
    version, count = struct.unpack_from("<BB", payload)
    if version != 0 or count == 0 or len(payload) != 4 + count * _RF_BLOCK.size:
        return []
    flags, indicator = _RF_BLOCK.unpack_from(payload, 4)
    return [JammingStatus(flags & 3, indicator)]
