"""Septentrio SBF: MeasEpoch, GPSNav, GPSAlm and GPSRawCA.

The layouts are those of RTKLIB's septentrio.c and pysbf2. The scales and the codes for invalid are RTKLIB's alone.
GPSAlm's units are those of Septentrio's reference guide, as other projects quote it.
"""

import struct
from collections.abc import Iterator
from math import nan
from typing import TYPE_CHECKING

from jlim.formats.almanac_pages import PageReader, from_stored_values, stored_week
from jlim.formats.carrier_lock import RawEpoch, RawMeasurement
from jlim.formats.decoder import Decoded, Decoder
from jlim.formats.ephemerides import from_values
from jlim.formats.malformed import MalformedError
from jlim.formats.signal_table import WireSignal, place_signals
from jlim.formats.subframe_watch import SubframeWatch
from jlim.formats.subframes import SubframeCollector
from jlim.formats.week_resolution import WeekResolver, checked_time
from jlim.gnss.constants import GPS_PI
from jlim.gnss.signal_plan import SignalPlan
from jlim.gnss.systems import GPS, L1, L1CA, L2, L2C, L2P
from jlim.gnss.time import GpsTime

if TYPE_CHECKING:
    from jlim.plain_data import Stateful

_NAMES = {
    4000: "MeasExtra",
    4006: "PVTCartesian",
    4007: "PVTGeodetic",
    4017: "GPSRawCA",
    4027: "MeasEpoch",
    4109: "Meas3Ranges",
    5891: "GPSNav",
    5892: "GPSAlm",
    5914: "ReceiverTime",
    5919: "DiffCorrIn",
    5922: "EndOfMeas",
}
# The key is the whole type byte, so that only the main antenna's signals match.
_SIGNALS = {0: WireSignal(GPS, L1CA), 2: WireSignal(GPS, L2P), 3: WireSignal(GPS, L2C)}
# Any signal type can be a satellite's first, and the Doppler of the others is stated against it.
_L1_HZ, _L2_HZ, _L5_HZ = L1.frequency_hz, L2.frequency_hz, 1176.45e6
_FREQUENCIES_HZ = {0: _L1_HZ, 1: _L1_HZ, 2: _L2_HZ, 3: _L2_HZ, 4: _L5_HZ, 5: _L1_HZ}
_P_CODE_TYPES = (1, 2)  # Their C/N0 is sent without the 10 dB offset that the others have.
_SOME_SMOOTHED, _SCRAMBLED = 0x02, 0x80  # in a block's CommonFlags
_SMOOTHED, _HALF_CYCLE = 0x01, 0x04  # in a signal's ObsInfo
_TRACKING = ("sbf", 0, 0)
_MASTER = struct.Struct("<xBBBIiHbBHBB")  # a satellite's first signal
_SLAVE = struct.Struct("<BBBBbBHHH")  # each further signal, as offsets from the first

_NAV = struct.Struct("<BxHxBBxHBBxxfIfffffdfdfdIfdfdfdffxxH")
_NAV_FIELDS = (
    *("prn", "week", "ura_index", "health", "iodc", "iode", "iode_again", "tgd_s", "toc", "af2_sps2", "af1_sps"),
    *("af0_s", "crs_m", "delta_n_radps", "m0_rad", "cuc_rad", "eccentricity", "cus_rad", "sqrt_a", "toe", "cic_rad"),
    *("omega0_rad", "cis_rad", "i0_rad", "crc_m", "perigee_rad", "omega_dot_radps", "i_dot_radps", "toe_week"),
)
_IN_SEMICIRCLES = ("delta_n_radps", "m0_rad", "omega0_rad", "i0_rad", "perigee_rad", "omega_dot_radps", "i_dot_radps")

_ALM = struct.Struct("<BxfI8fBxBB")
_ALM_FIELDS = (
    *("prn", "eccentricity", "toa", "delta_i_rad", "omega_dot_radps", "sqrt_a", "omega0_rad", "perigee_rad", "m0_rad"),
    *("af1_sps", "af0_s", "short_week", "health", "summary_health"),
)
_ALM_IN_SEMICIRCLES = ("delta_i_rad", "omega_dot_radps", "omega0_rad", "perigee_rad", "m0_rad")


class SbfDecoder(Decoder):
    """Reads a Septentrio receiver's binary blocks."""

    def __init__(self, weeks: WeekResolver, watch: SubframeWatch, plan: SignalPlan) -> None:
        super().__init__(weeks, watch, plan)
        self._subframes = SubframeCollector(weeks)
        self._pages = PageReader()
        self._signals = place_signals(_SIGNALS, plan)
        self._last_svid = max((svid for placed in self._signals.values() for svid in placed.columns), default=0)

    def stages(self) -> "dict[str, Stateful]":
        return {"subframes": self._subframes, "pages": self._pages}

    def name(self, frame: bytes) -> str:
        number = (frame[4] | frame[5] << 8) & 0x1FFF
        return _NAMES.get(number) or f"SBF-{number}"

    def decode(self, frame: bytes, name: str) -> list[Decoded]:
        tow_ms, week = struct.unpack_from("<IH", frame, 8)
        match name:
            case "MeasEpoch":  # One block is the whole epoch, so there is no need to wait for EndOfMeas.
                signals = list(self._measurements(frame))
                smoothed = bool(frame[17] & _SOME_SMOOTHED) or any(info & _SMOOTHED for _, info in signals)
                return [RawEpoch(self._weeks.resolve(week, tow_ms / 1000), [each for each, _ in signals], smoothed)]
            case "GPSNav":
                return self._ephemeris(frame, checked_time(week, tow_ms / 1000))
            case "GPSAlm":
                return _almanac(frame, week if checked_time(week, tow_ms / 1000) else self._weeks.near_week)
            case "GPSRawCA":
                prn, parity_passed, *words = struct.unpack_from("<BB4x10I", frame, 14)
                self._weeks.note_era(stamp := checked_time(week, tow_ms / 1000))
                subframe = self._watch.checked(prn, words, failed=not parity_passed)
                if subframe:
                    return [*self._subframes.add(prn, subframe), *self._pages.add(prn, subframe, stamp)]
        return []

    def _ephemeris(self, frame: bytes, stamp: GpsTime | None) -> list[Decoded]:
        values = dict(zip(_NAV_FIELDS, _NAV.unpack_from(frame, 14), strict=True))
        if values["iode"] != values["iode_again"]:
            return []
        for name in _IN_SEMICIRCLES:
            values[name] *= GPS_PI
        self._weeks.note_era(stamp)
        toe = GpsTime(self._weeks.full_week(values["toe_week"]), float(values["toe"]))
        return [*from_values(values["prn"], values, toe)]

    def _measurements(self, frame: bytes) -> Iterator[tuple[RawMeasurement, int]]:
        """Yields each measurement of a MeasEpoch block, with its ObsInfo."""
        count, master_bytes, slave_bytes, flags = struct.unpack_from("<4B", frame, 14)
        if flags & _SCRAMBLED:
            return
        at = 20
        for _ in range(count):
            master = _MASTER.unpack_from(frame, at)
            kind, svid, range_high, range_low, doppler, low, high, cn0, lock_s, info, slaves = master
            first_slave, at = at + master_bytes, at + master_bytes + slaves * slave_bytes
            if master_bytes < _MASTER.size or (slaves and slave_bytes < _SLAVE.size) or at > len(frame):
                raise MalformedError("the sub-blocks do not fit")
            if svid > self._last_svid:
                continue
            pseudorange_m = ((range_high & 15) << 32 | range_low) / 1000 or nan
            doppler_hz = nan if doppler == -(2**31) else doppler / 10_000
            if kind in self._signals:
                lock_s = 0 if lock_s == 0xFFFF else lock_s
                yield (
                    self._measurement(kind, svid, pseudorange_m, doppler_hz, high << 16 | low, cn0, lock_s, info),
                    info,
                )
            l1_doppler_hz = doppler_hz * _L1_HZ / _FREQUENCIES_HZ.get(kind & 31, nan)
            for slave in range(slaves):
                yield from self._slave(frame, first_slave + slave * slave_bytes, svid, pseudorange_m, l1_doppler_hz)

    def _slave(
        self, frame: bytes, at: int, svid: int, master_pseudorange_m: float, l1_doppler_hz: float
    ) -> Iterator[tuple[RawMeasurement, int]]:
        kind, lock_s, cn0, highs, high, info, range_low, low, doppler_low = _SLAVE.unpack_from(frame, at)
        if kind in self._signals:
            offset_mm = ((highs & 7 ^ 4) - 4) << 16 | range_low
            doppler = ((highs >> 3 ^ 16) - 16) << 16 | doppler_low
            pseudorange_m = nan if offset_mm == -4 << 16 else master_pseudorange_m + offset_mm / 1000
            scaled_hz = l1_doppler_hz * _FREQUENCIES_HZ[kind] / _L1_HZ
            doppler_hz = nan if doppler == -16 << 16 else scaled_hz + doppler / 10_000
            lock_s = 0 if lock_s == 0xFF else lock_s
            yield self._measurement(kind, svid, pseudorange_m, doppler_hz, high << 16 | low, cn0, lock_s, info), info

    def _measurement(
        self,
        kind: int,
        svid: int,
        pseudorange_m: float,
        doppler_hz: float,
        millicycles: int,
        cn0: int,
        lock_s: int,
        info: int,
    ) -> RawMeasurement:
        placed = self._signals[kind]
        carrier_m = nan if millicycles == -128 << 16 else pseudorange_m + millicycles / 1000 * placed.wavelength_m
        cn0_dbhz = nan if cn0 == 255 else cn0 / 4 + (0 if kind in _P_CODE_TYPES else 10)
        # A signal can move between the two kinds of sub-block, and the shorter lock field tops out at 254 s
        # (from memory).
        lock_s, half_cycle, column = min(lock_s, 254), bool(info & _HALF_CYCLE), placed.columns.get(svid)
        return placed.signal, column, pseudorange_m, carrier_m, doppler_hz, cn0_dbhz, lock_s, half_cycle, _TRACKING, 0.0


def _almanac(frame: bytes, present_week: int | None) -> list[Decoded]:
    values = dict(zip(_ALM_FIELDS, _ALM.unpack_from(frame, 14), strict=True))
    for name in _ALM_IN_SEMICIRCLES:
        values[name] *= GPS_PI
    values["health"] = values["health"] or values["summary_health"]
    return [*from_stored_values(values["prn"], stored_week(values["short_week"], present_week), values)]
