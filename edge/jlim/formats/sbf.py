"""Septentrio SBF: MeasEpoch, GPSNav and GPSRawCA."""

import struct
from collections.abc import Iterator
from math import nan

from jlim.formats.carrier_lock import RawEpoch, RawMeasurement
from jlim.formats.decoder import Decoded, Decoder
from jlim.formats.ephemerides import from_values
from jlim.formats.malformed import MalformedError
from jlim.formats.subframe_watch import SubframeWatch
from jlim.formats.subframes import SubframeCollector
from jlim.formats.week_resolution import Calendar, checked_time
from jlim.gnss.constants import GPS_PI, L1_HZ, L2_HZ, SATELLITE_COUNT
from jlim.gnss.observation import WAVELENGTHS_M
from jlim.gnss.systems import L1CA, L2C, L2P
from jlim.gnss.time import GpsTime

_NAMES = {
    4000: "MeasExtra",
    4006: "PVTCartesian",
    4007: "PVTGeodetic",
    4017: "GPSRawCA",
    4027: "MeasEpoch",
    4109: "Meas3Ranges",
    5891: "GPSNav",
    5914: "ReceiverTime",
    5919: "DiffCorrIn",
    5922: "EndOfMeas",
}
_SIGNALS = {0: L1CA, 2: L2P, 3: L2C}  # by the whole type byte, so on the main antenna only
_FREQUENCIES_HZ = {0: L1_HZ, 1: L1_HZ, 2: L2_HZ, 3: L2_HZ, 4: 1176.45e6, 5: L1_HZ}
_SOME_SMOOTHED, _SCRAMBLED = 0x02, 0x80  # in a block's CommonFlags
_SMOOTHED, _HALF_CYCLE = 0x01, 0x04  # in a signal's ObsInfo
_MASTER = struct.Struct("<xBBBIiHbBHBB")  # a satellite's first signal
_SLAVE = struct.Struct("<BBBBbBHHH")  # each further signal, as offsets from the first

_NAV = struct.Struct("<BxHxBBxHBBxxfIfffffdfdfdIfdfdfdffxxH")
_NAV_FIELDS = (
    *("prn", "week", "ura_index", "health", "iodc", "iode", "iode_again", "tgd_s", "toc", "af2_sps2", "af1_sps"),
    *("af0_s", "crs_m", "delta_n_radps", "m0_rad", "cuc_rad", "eccentricity", "cus_rad", "sqrt_a", "toe", "cic_rad"),
    *("omega0_rad", "cis_rad", "i0_rad", "crc_m", "perigee_rad", "omega_dot_radps", "i_dot_radps", "toe_week"),
)
_IN_SEMICIRCLES = ("delta_n_radps", "m0_rad", "omega0_rad", "i0_rad", "perigee_rad", "omega_dot_radps", "i_dot_radps")


class SbfDecoder(Decoder):
    def __init__(self, calendar: Calendar, watch: SubframeWatch) -> None:
        super().__init__(calendar, watch)
        self._subframes = SubframeCollector(calendar)

    def name(self, frame: bytes) -> str:
        number = (frame[4] | frame[5] << 8) & 0x1FFF
        return _NAMES.get(number) or f"SBF-{number}"

    def decode(self, frame: bytes) -> list[Decoded]:
        tow_ms, week = struct.unpack_from("<IH", frame, 8)
        match self.name(frame):
            case "MeasEpoch":  # one block is the whole epoch: there is no need to wait for EndOfMeas
                signals = list(_signals(frame))
                smoothed = bool(frame[17] & _SOME_SMOOTHED) or any(info & _SMOOTHED for _, info in signals)
                return [RawEpoch(self._calendar.date(week, tow_ms / 1000), [each for each, _ in signals], smoothed)]
            case "GPSNav":
                return self._ephemeris(frame, checked_time(week, tow_ms / 1000))
            case "GPSRawCA":
                prn, parity_passed, *words = struct.unpack_from("<BB4x10I", frame, 14)
                self._calendar.note_era(checked_time(week, tow_ms / 1000))
                subframe = self._watch.checked(prn, words, failed=not parity_passed)
                return [*self._subframes.add(prn, subframe)] if subframe else []
        return []

    def _ephemeris(self, frame: bytes, stamp: GpsTime | None) -> list[Decoded]:
        values = dict(zip(_NAV_FIELDS, _NAV.unpack_from(frame, 14), strict=True))
        if values["iode"] != values["iode_again"]:
            return []
        for name in _IN_SEMICIRCLES:
            values[name] *= GPS_PI
        self._calendar.note_era(stamp)
        toe = GpsTime(self._calendar.full_week(values["toe_week"]), float(values["toe"]))
        return [*from_values(values["prn"], values, toe)]


def _signals(frame: bytes) -> Iterator[tuple[RawMeasurement, int]]:
    """Each with its ObsInfo."""
    count, master_bytes, slave_bytes, flags = struct.unpack_from("<4B", frame, 14)
    if flags & _SCRAMBLED:
        return
    at = 20
    for _ in range(count):
        kind, prn, code_high, code_low, doppler, low, high, cn0, lock_s, info, slaves = _MASTER.unpack_from(frame, at)
        first_slave, at = at + master_bytes, at + master_bytes + slaves * slave_bytes
        if master_bytes < _MASTER.size or (slaves and slave_bytes < _SLAVE.size) or at > len(frame):
            raise MalformedError("the sub-blocks do not fit")
        if prn > SATELLITE_COUNT:
            continue
        code_m = ((code_high & 15) << 32 | code_low) / 1000 or nan
        doppler_hz = nan if doppler == -(2**31) else doppler / 10_000
        if kind in _SIGNALS:
            lock_s = 0 if lock_s == 0xFFFF else lock_s
            yield _measurement(kind, prn, code_m, doppler_hz, high << 16 | low, cn0, lock_s, info), info
        l1_doppler_hz = doppler_hz * L1_HZ / _FREQUENCIES_HZ.get(kind & 31, nan)
        for slave in range(slaves):
            yield from _slave(frame, first_slave + slave * slave_bytes, prn, code_m, l1_doppler_hz)


def _slave(
    frame: bytes, at: int, prn: int, master_code_m: float, l1_doppler_hz: float
) -> Iterator[tuple[RawMeasurement, int]]:
    kind, lock_s, cn0, highs, high, info, code_low, low, doppler_low = _SLAVE.unpack_from(frame, at)
    if kind in _SIGNALS:
        code_mm = ((highs & 7 ^ 4) - 4) << 16 | code_low
        doppler = ((highs >> 3 ^ 16) - 16) << 16 | doppler_low
        code_m = nan if code_mm == -4 << 16 else master_code_m + code_mm / 1000
        doppler_hz = nan if doppler == -16 << 16 else l1_doppler_hz * _FREQUENCIES_HZ[kind] / L1_HZ + doppler / 10_000
        lock_s = 0 if lock_s == 0xFF else lock_s
        yield _measurement(kind, prn, code_m, doppler_hz, high << 16 | low, cn0, lock_s, info), info


def _measurement(
    kind: int, prn: int, code_m: float, doppler_hz: float, millicycles: int, cn0: int, lock_s: int, info: int
) -> RawMeasurement:
    signal = _SIGNALS[kind]
    carrier_m = nan if millicycles == -128 << 16 else code_m + millicycles / 1000 * WAVELENGTHS_M[signal]
    cn0_dbhz = nan if cn0 == 255 else cn0 / 4 + (0 if signal == L2P else 10)
    # A signal can move between the two kinds of sub-block, and the shorter lock field tops out at 254 s.
    return signal, prn, code_m, carrier_m, doppler_hz, cn0_dbhz, min(lock_s, 254), bool(info & _HALF_CYCLE), "sbf", 0.0
