"""The GPS observation messages of RTCM 3: MSM4 to MSM7, and the older 1002 and 1004."""

from collections.abc import Hashable
from functools import lru_cache
from math import nan
from typing import NamedTuple

from jlim.formats.carrier_lock import RawMeasurement
from jlim.formats.malformed import MalformedError
from jlim.gnss.constants import C_MPS, SATELLITE_COUNT
from jlim.gnss.observation import WAVELENGTHS_M
from jlim.gnss.systems import L1CA, L2C, L2P

_LIGHT_MS_M = C_MPS / 1000
_SIGNALS = {2: L1CA, 9: L2P, 10: L2P, 11: L2P, 15: L2C, 16: L2C, 17: L2C}  # by MSM signal ID
_L1_WRAP_M, _L2_WRAP_M = 1500 * WAVELENGTHS_M[L1CA], 1500 * WAVELENGTHS_M[L2P]  # of the older messages' carriers
_LEGACY_NO_RANGE = 0x80000
_SMOOTHING_INTERVAL = 0b111  # zero for none. The bit before it only says which kind of filter

_Cell = tuple[int, int, int, int, Hashable]  # cells after it, its satellite's place, PRN, signal and tracking


class Bits:
    """Reads a payload from its first bit on, and never past its last."""

    def __init__(self, payload: bytes) -> None:
        self._value = int.from_bytes(payload)
        self._left = 8 * len(payload)

    def unsigned(self, width: int) -> int:
        self._left -= width
        if self._left < 0:
            raise MalformedError("the message is shorter than its fields")
        return self._value >> self._left & ((1 << width) - 1)

    def signed(self, width: int) -> int:
        half = 1 << (width - 1)
        return (self.unsigned(width) ^ half) - half

    def array(self, width: int, count: int) -> list[int]:
        block, mask = self.unsigned(width * count), (1 << width) - 1
        return [block >> shift & mask for shift in range(width * (count - 1), -1, -width)]

    def scaled(self, width: int, count: int, scale: float) -> list[float]:
        """Signed fields whose most negative value means invalid."""
        half = 1 << (width - 1)
        return [nan if raw == half else ((raw ^ half) - half) * scale for raw in self.array(width, count)]


class _Resolution(NamedTuple):
    code_bits: int
    code_ms: float
    carrier_bits: int
    carrier_ms: float
    lock_bits: int
    lock_s: tuple[float, ...]  # the least that each index stands for
    cn0_bits: int
    cn0_dbhz: float


def _fine_lock_ms(index: int) -> int:
    doublings = max(index // 32 - 1, 0)
    return (index - 32 * doublings) << doublings if index <= 704 else 0  # the rest are reserved


def _legacy_lock_s(index: int) -> int:
    doublings = index // 24
    return (index - 24 * doublings + 24 << doublings) - 24 if index < 127 else 937


_COARSE = _Resolution(15, 2**-24, 22, 2**-29, 4, (0.0, *(2 ** (index + 4) / 1000 for index in range(1, 16))), 6, 1.0)
_FINE = _Resolution(20, 2**-29, 24, 2**-31, 10, tuple(_fine_lock_ms(index) / 1000 for index in range(1024)), 10, 2**-4)
_LEGACY_LOCK_S = tuple(float(_legacy_lock_s(index)) for index in range(128))


def read_msm(bits: Bits, number: int, station: int) -> tuple[list[RawMeasurement], bool]:
    """Messages 1074 to 1077, from just after the flag that says whether more follow; and whether they are smoothed."""
    code_bits, code_ms, carrier_bits, carrier_ms, lock_bits, lock_s, cn0_bits, cn0_dbhz = (
        _FINE if number >= 1076 else _COARSE
    )
    has_rates = number % 2 == 1
    smoothed = bool(bits.unsigned(18) & _SMOOTHING_INTERVAL)
    satellite_mask, signal_mask = bits.unsigned(64), bits.unsigned(32)
    satellites = satellite_mask.bit_count()
    if satellites * signal_mask.bit_count() > 64:
        raise MalformedError("more than 64 cells")
    cell_mask = bits.unsigned(satellites * signal_mask.bit_count())

    whole_ms = bits.array(8, satellites)
    bits.unsigned(4 * satellites * has_rates)
    fractions = bits.array(10, satellites)
    rough_ms = [nan if whole == 255 else whole + part / 1024 for whole, part in zip(whole_ms, fractions, strict=True)]
    rough_mps = bits.scaled(14, satellites, 1.0) if has_rates else [nan] * satellites

    # Each field lists every cell in turn. Only the cells that we use are cut out of it.
    widths = code_bits, carrier_bits, lock_bits, 1, cn0_bits, 15 * has_rates
    codes, carriers, locks, halves, cn0s, rates = [bits.unsigned(width * cell_mask.bit_count()) for width in widths]
    code_all, carrier_all, lock_all, _, cn0_all, _ = [(1 << width) - 1 for width in widths]
    code_top, carrier_top = 1 << (code_bits - 1), 1 << (carrier_bits - 1)
    measurements: list[RawMeasurement] = []
    for later, satellite, prn, signal, tracking in _cells(satellite_mask, signal_mask, cell_mask, station):
        # Flipping a field's top bit makes "invalid" zero.
        code = codes >> later * code_bits & code_all ^ code_top
        carrier = carriers >> later * carrier_bits & carrier_all ^ carrier_top
        rate = rates >> later * 15 & 0x7FFF ^ 2**14
        measurements.append(
            (
                signal,
                prn,
                (rough_ms[satellite] + (code - code_top) * code_ms) * _LIGHT_MS_M if code else nan,
                (rough_ms[satellite] + (carrier - carrier_top) * carrier_ms) * _LIGHT_MS_M if carrier else nan,
                -(rough_mps[satellite] + (rate - 2**14) * 1e-4) / WAVELENGTHS_M[signal] if rate else nan,
                (cn0s >> later * cn0_bits & cn0_all) * cn0_dbhz,
                lock_s[locks >> later * lock_bits & lock_all],
                halves >> later & 1 == 1,
                tracking,
                0.0,
            )
        )
    return measurements, smoothed


@lru_cache(maxsize=16)  # the masks change only when a signal comes or goes
def _cells(satellite_mask: int, signal_mask: int, cell_mask: int, station: int) -> list[_Cell]:
    prns, signal_ids = _members(satellite_mask, 64), _members(signal_mask, 32)
    places = [divmod(place - 1, len(signal_ids)) for place in _members(cell_mask, len(prns) * len(signal_ids))]
    return [
        (len(places) - 1 - index, satellite, prns[satellite], signal, ("msm", station, signal_ids[column]))
        for index, (satellite, column) in enumerate(places)
        if (signal := _SIGNALS.get(signal_ids[column])) is not None
    ]


def _members(mask: int, width: int) -> list[int]:
    """The places of the set bits, counted from 1 at the top."""
    return [place for place in range(1, width + 1) if mask >> (width - place) & 1]


def read_legacy(bits: Bits, number: int, station: int) -> tuple[list[RawMeasurement], bool]:
    """Likewise for messages 1002 and 1004."""
    count, smoothed = bits.unsigned(5), bool(bits.unsigned(4) & _SMOOTHING_INTERVAL)
    l2_bits, tracking = 51 if number == 1004 else 0, ("legacy", station)
    measurements: list[RawMeasurement] = []
    for record in bits.array(74 + l2_bits, count):
        l1 = record >> l2_bits
        prn, is_p_code, remainder, whole_ms = l1 >> 68, l1 >> 67 & 1, l1 >> 43 & 0xFFFFFF, l1 >> 8 & 255
        if prn > SATELLITE_COUNT or remainder == _LEGACY_NO_RANGE:  # the higher numbers are SBAS
            continue
        l1_m = remainder * 0.02 + whole_ms * _LIGHT_MS_M
        # Each has its carrier as an offset from the L1 code. Flipping a field's top bit makes "invalid" zero.
        if not is_p_code:
            offset = l1 >> 23 & 0xFFFFF ^ 2**19
            carrier_m = l1_m + (offset - 2**19) * 0.0005 if offset else nan
            cn0_dbhz, lock_s = (l1 & 255) / 4, _LEGACY_LOCK_S[l1 >> 16 & 127]
            measurements.append((L1CA, prn, l1_m, carrier_m, nan, cn0_dbhz, lock_s, False, tracking, _L1_WRAP_M))
        if l2_bits:
            signal, offset = L2P if record >> 49 & 3 else L2C, record >> 35 & 0x3FFF ^ 2**13
            l2_m = l1_m + (offset - 2**13) * 0.02 if offset else nan
            offset = record >> 15 & 0xFFFFF ^ 2**19
            carrier_m = l1_m + (offset - 2**19) * 0.0005 if offset else nan
            cn0_dbhz, lock_s = (record & 255) / 4, _LEGACY_LOCK_S[record >> 8 & 127]
            measurements.append((signal, prn, l2_m, carrier_m, nan, cn0_dbhz, lock_s, False, tracking, _L2_WRAP_M))
    return measurements, smoothed
