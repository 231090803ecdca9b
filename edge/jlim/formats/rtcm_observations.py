"""The observation messages of RTCM 3: MSM4 to MSM7, and the older 1002 and 1004.

The layouts are those of RTKLIB's rtcm3.c and pyrtcm. The lock time tables and the codes for invalid are RTKLIB's.
"""

from functools import lru_cache
from math import nan
from typing import NamedTuple

from jlim.formats.carrier_lock import RawMeasurement, Tracking
from jlim.formats.malformed import MalformedError
from jlim.formats.signal_table import WireSignal, place_signals
from jlim.gnss.constants import C_MPS
from jlim.gnss.signal_plan import SignalPlan
from jlim.gnss.systems import GPS, L1, L1CA, L2, L2C, L2P

LIGHT_MS_M = C_MPS / 1000  # RTCM states ranges in light-milliseconds.
_GPS_MSM = 1070  # Each system's MSM1 to MSM7 take the seven numbers after a multiple of ten, here called its family.
_MSM_SIGNALS = {  # by family and signal ID
    _GPS_MSM: {
        2: WireSignal(GPS, L1CA),
        **dict.fromkeys((9, 10, 11), WireSignal(GPS, L2P)),
        **dict.fromkeys((15, 16, 17), WireSignal(GPS, L2C)),
    },
}
_MSM_LEVELS = range(4, 8)  # The lower levels lack the whole milliseconds of a range.
MAX_CELLS = 64  # in one MSM: its satellites times its signals
LEGACY_NUMBERS = (1002, 1004)
# The older messages wrap a carrier's offset from its pseudorange by 1500 cycles.
_L1_WRAP_M, _L2_WRAP_M = 1500 * L1.wavelength_m, 1500 * L2.wavelength_m
_LEGACY_NO_RANGE = 0x80000
_SMOOTHING_INTERVAL = 0b111  # Zero means no smoothing. The bit before these only says which kind of filter.

# A plain tuple unpacks more quickly than a named one.
_Cell = tuple[
    int,  # later: how many cells follow it
    int,  # satellite: its place among the message's satellites
    int | None,  # column
    int,  # signal
    float,  # wavelength_m
    Tracking,
]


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
    """The widths and units of an MSM's cell fields, which are finer in MSM6 and MSM7."""

    range_bits: int
    range_ms: float
    carrier_bits: int
    carrier_ms: float
    lock_bits: int
    lock_s: tuple[float, ...]  # the least that each index stands for
    cn0_bits: int
    cn0_dbhz: float


def _fine_lock_ms(index: int) -> int:
    doublings = max(index // 32 - 1, 0)
    return (index - 32 * doublings) << doublings if index <= 704 else 0  # The rest are reserved.


def _legacy_lock_s(index: int) -> int:
    doublings = index // 24
    return (index - 24 * doublings + 24 << doublings) - 24 if index < 127 else 937


_COARSE = _Resolution(15, 2**-24, 22, 2**-29, 4, (0.0, *(2 ** (index + 4) / 1000 for index in range(1, 16))), 6, 1.0)
_FINE = _Resolution(20, 2**-29, 24, 2**-31, 10, tuple(_fine_lock_ms(index) / 1000 for index in range(1024)), 10, 2**-4)
_LEGACY_LOCK_S = tuple(float(_legacy_lock_s(index)) for index in range(128))


def readable_messages(plan: SignalPlan) -> dict[int, str]:
    """The numbers of the observation messages that can be read for this plan, each with its system's name."""
    systems = dict.fromkeys(LEGACY_NUMBERS, GPS)
    for family, signals in _MSM_SIGNALS.items():
        systems |= {family + level: wire.system for level in _MSM_LEVELS for wire in signals.values()}
    return {number: system.name for number, system in systems.items() if system in plan.systems}


def read_msm(bits: Bits, number: int, station: int, plan: SignalPlan) -> tuple[list[RawMeasurement], bool]:
    """Reads MSM4 to MSM7 from after the multiple message bit. The flag says whether the receiver has smoothed."""
    level = number % 10
    range_bits, range_ms, carrier_bits, carrier_ms, lock_bits, lock_s, cn0_bits, cn0_dbhz = (
        _FINE if level >= 6 else _COARSE
    )
    has_rates = level % 2 == 1
    smoothed = bool(bits.unsigned(18) & _SMOOTHING_INTERVAL)
    satellite_mask, signal_mask = bits.unsigned(64), bits.unsigned(32)
    satellites = satellite_mask.bit_count()
    if satellites * signal_mask.bit_count() > MAX_CELLS:
        raise MalformedError(f"more than {MAX_CELLS} cells")
    cell_mask = bits.unsigned(satellites * signal_mask.bit_count())

    whole_ms = bits.array(8, satellites)
    bits.unsigned(4 * satellites * has_rates)
    fractions = bits.array(10, satellites)
    rough_ms = [nan if whole == 255 else whole + part / 1024 for whole, part in zip(whole_ms, fractions, strict=True)]
    rough_mps = bits.scaled(14, satellites, 1.0) if has_rates else [nan] * satellites

    # Each field lists every cell in turn. Only the cells that we use are cut out of it.
    widths = range_bits, carrier_bits, lock_bits, 1, cn0_bits, 15 * has_rates
    ranges, carriers, locks, halves, cn0s, rates = [bits.unsigned(width * cell_mask.bit_count()) for width in widths]
    range_all, carrier_all, lock_all, _, cn0_all, _ = [(1 << width) - 1 for width in widths]
    range_top, carrier_top = 1 << (range_bits - 1), 1 << (carrier_bits - 1)
    measurements: list[RawMeasurement] = []
    cells = _cells(plan, number - level, satellite_mask, signal_mask, cell_mask, station)
    for later, satellite, column, signal, wavelength_m, tracking in cells:
        # Flipping a field's top bit makes "invalid" zero.
        fine = ranges >> later * range_bits & range_all ^ range_top
        carrier = carriers >> later * carrier_bits & carrier_all ^ carrier_top
        rate = rates >> later * 15 & 0x7FFF ^ 2**14
        measurements.append(
            (
                signal,
                column,
                (rough_ms[satellite] + (fine - range_top) * range_ms) * LIGHT_MS_M if fine else nan,
                (rough_ms[satellite] + (carrier - carrier_top) * carrier_ms) * LIGHT_MS_M if carrier else nan,
                -(rough_mps[satellite] + (rate - 2**14) * 1e-4) / wavelength_m if rate else nan,
                (cn0s >> later * cn0_bits & cn0_all) * cn0_dbhz,
                lock_s[locks >> later * lock_bits & lock_all],
                halves >> later & 1 == 1,
                tracking,
                0.0,
            )
        )
    return measurements, smoothed


@lru_cache(maxsize=16)  # The masks change only when a signal comes or goes.
def _cells(
    plan: SignalPlan, family: int, satellite_mask: int, signal_mask: int, cell_mask: int, station: int
) -> list[_Cell]:
    """Lists the cells of an MSM that hold a signal which is read."""
    prns, signal_ids = _members(satellite_mask, 64), _members(signal_mask, 32)
    places = [divmod(place - 1, len(signal_ids)) for place in _members(cell_mask, len(prns) * len(signal_ids))]
    signals = place_signals(_MSM_SIGNALS[family], plan)
    cells: list[_Cell] = []
    for index, (satellite, signal_place) in enumerate(places):
        if placed := signals.get(signal_id := signal_ids[signal_place]):
            later, column = len(places) - 1 - index, placed.columns.get(prns[satellite])
            cells.append((later, satellite, column, placed.signal, placed.wavelength_m, ("msm", station, signal_id)))
    return cells


def _members(mask: int, width: int) -> list[int]:
    """The places of the set bits, counted from 1 at the top."""
    return [place for place in range(1, width + 1) if mask >> (width - place) & 1]


def read_legacy(bits: Bits, number: int, station: int, plan: SignalPlan) -> tuple[list[RawMeasurement], bool]:
    """Reads message 1002 or 1004, from the same place and with the same result as `read_msm`."""
    count, smoothed = bits.unsigned(5), bool(bits.unsigned(4) & _SMOOTHING_INTERVAL)
    l2_bits, tracking = 51 if number == 1004 else 0, ("legacy", station, 0)
    measurements: list[RawMeasurement] = []
    columns = plan.columns(GPS)
    for record in bits.array(74 + l2_bits, count):
        l1 = record >> l2_bits
        prn, is_p_code, remainder, whole_ms = l1 >> 68, l1 >> 67 & 1, l1 >> 43 & 0xFFFFFF, l1 >> 8 & 255
        if prn > GPS.satellite_count or remainder == _LEGACY_NO_RANGE:  # The higher numbers are SBAS.
            continue
        column, l1_m = columns.get(prn), remainder * 0.02 + whole_ms * LIGHT_MS_M
        # Each has its carrier as an offset from the L1 pseudorange. Flipping a field's top bit makes "invalid" zero.
        if not is_p_code:
            offset = l1 >> 23 & 0xFFFFF ^ 2**19
            carrier_m = l1_m + (offset - 2**19) * 0.0005 if offset else nan
            cn0_dbhz, lock_s = (l1 & 255) / 4, _LEGACY_LOCK_S[l1 >> 16 & 127]
            measurements.append((L1CA, column, l1_m, carrier_m, nan, cn0_dbhz, lock_s, False, tracking, _L1_WRAP_M))
        if l2_bits:
            signal, offset = L2P if record >> 49 & 3 else L2C, record >> 35 & 0x3FFF ^ 2**13
            l2_m = l1_m + (offset - 2**13) * 0.02 if offset else nan
            offset = record >> 15 & 0xFFFFF ^ 2**19
            carrier_m = l1_m + (offset - 2**19) * 0.0005 if offset else nan
            cn0_dbhz, lock_s = (record & 255) / 4, _LEGACY_LOCK_S[record >> 8 & 127]
            measurements.append((signal, column, l2_m, carrier_m, nan, cn0_dbhz, lock_s, False, tracking, _L2_WRAP_M))
    return measurements, smoothed
