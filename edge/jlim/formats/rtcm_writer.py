"""Writes GPS messages as RTCM 3 frames: MSM7 (1077), ephemerides (1019) and antenna positions (1006).

The layouts are those of RTKLIB's encoder, and pyrtcm reads the result in the tests. The standard was not consulted.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import NamedTuple

import numpy as np

from jlim.formats.framing import rtcm_frame
from jlim.formats.rtcm import EPHEMERIS_WIDTHS
from jlim.formats.rtcm_observations import LIGHT_MS_M, MAX_CELLS
from jlim.gnss import lnav
from jlim.gnss import observation as obs
from jlim.gnss.constants import C_MPS
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import AntennaPosition, Message, Observation
from jlim.gnss.systems import GPS, L1CA, L2C, L2P
from jlim.gnss.time import WEEK_S

_WEEK_MS = WEEK_S * 1000
_SIGNAL_IDS = {L1CA: 2, L2P: 10, L2C: 16}  # 1C, 2W and 2L
_WAVELENGTHS_M = tuple(signal.band.wavelength_m for signal in GPS.signals)
_LONGEST_LOCK = 704  # Higher lock time indicators are reserved.
_UNLIMITED_SMOOTHING = 7  # An observation does not keep the smoothing interval, so the longest is the safe claim.
_USUAL_LEAD_S = 3600.0  # An issue is sent in the two hours before its toe, so this is the middle of that time.

_RANGE_BITS, _PHASE_BITS, _RATE_BITS, _ROUGH_RATE_BITS = 20, 24, 15, 14
_RANGE_UNIT_M, _PHASE_UNIT_M, _RATE_UNIT_MPS = LIGHT_MS_M * 2**-29, LIGHT_MS_M * 2**-31, 1e-4
_PHASE_REACH_M = _PHASE_UNIT_M * (2 ** (_PHASE_BITS - 1) - 1)
_LONGEST_RANGE_M = 254 * LIGHT_MS_M  # Rounding must not reach 255 ms, which means invalid.
# A satellite's whole milliseconds, extended information, fraction of a millisecond and rough rate.
_SATELLITE_WIDTHS = (8, 4, 10, _ROUGH_RATE_BITS)
# A cell's fine pseudorange, fine phase, lock time indicator, half-cycle flag, C/N0 and fine rate.
_CELL_WIDTHS = (_RANGE_BITS, _PHASE_BITS, 10, 1, 10, _RATE_BITS)


class _MsmSatellite(NamedTuple):
    """One satellite's fields in an MSM7, as counts."""

    prn: int
    rough: tuple[int, ...]  # in the order of _SATELLITE_WIDTHS
    cells: dict[int, tuple[int, ...]]  # by signal, each in the order of _CELL_WIDTHS


@dataclass(slots=True)
class _Lock:
    """What has been sent of one unbroken carrier."""

    since_ms: int
    sent_ms: int
    shift_m: float  # whole cycles taken off the carrier
    indicator: int = 0


class RtcmWriter:
    """Encodes one receiver's stream, in time order.

    RTCM holds a carrier only within about 1.2 km of the pseudorange. One that lies further off is moved by whole
    cycles, and if it strays that far while locked, its lock time restarts. Systems other than GPS are left out.
    """

    def __init__(self, station_id: int = 0) -> None:
        self._station_id = station_id
        self._locks: dict[tuple[int, int], _Lock] = {}  # by PRN and signal

    def encode(self, message: Message) -> bytes:
        """Returns whole frames, and none for a jamming status or an almanac, which RTCM cannot carry."""
        if isinstance(message, Observation):
            return self._observation(message)
        if isinstance(message, Ephemeris):
            return _ephemeris(message)
        if isinstance(message, AntennaPosition):
            return _position(message, self._station_id)
        return b""

    def _observation(self, observation: Observation) -> bytes:
        tow_ms = round(observation.time.tow_s * 1000)
        time_ms = observation.time.week * _WEEK_MS + tow_ms
        # Rounding the tag amounts to moving the receiver's clock, so the ranges move with it. Less than a
        # nanosecond is only the tag's floating-point error.
        moved_m = round(tow_ms / 1000 - observation.time.tow_s, 9) * C_MPS
        values, plan = observation.values, observation.plan
        has_range = np.isfinite(values[obs.PSEUDORANGE_M]) | np.isfinite(values[obs.CARRIER_M])
        columns, signals = np.nonzero(has_range.T)
        reported: dict[int, dict[int, list[float]]] = {}
        rows = values.T[columns, signals].tolist()
        for column, signal, row in zip(columns.tolist(), signals.tolist(), rows, strict=True):
            system, prn = plan.satellites[column]
            if system.name != GPS.name:
                continue
            row[obs.PSEUDORANGE_M] += moved_m
            row[obs.CARRIER_M] += moved_m
            if row[obs.LOST_LOCK] == 1:
                self._locks.pop((prn, signal), None)
            reported.setdefault(prn, {})[signal] = row

        satellites = [found for item in reported.items() if (found := self._satellite(*item, time_ms))]
        used = sorted({signal for rows_by_signal in reported.values() for signal in rows_by_signal})
        smoothing = _UNLIMITED_SMOOTHING if observation.smoothed else 0
        most = MAX_CELLS // max(len(used), 1)
        return b"".join(
            self._msm7(satellites[first : first + most], used, time_ms, smoothing, more=first + most < len(satellites))
            for first in range(0, max(len(satellites), 1), most)
        )

    def _satellite(self, prn: int, rows: dict[int, list[float]], time_ms: int) -> _MsmSatellite | None:
        """Returns None if no pseudorange fits the message, since the carriers are stated against one."""
        pseudorange_m = next(
            (row[obs.PSEUDORANGE_M] for row in rows.values() if 0 < row[obs.PSEUDORANGE_M] < _LONGEST_RANGE_M), None
        )
        if pseudorange_m is None:
            return None
        rough = round(pseudorange_m / LIGHT_MS_M * 1024)
        rough_m = rough * LIGHT_MS_M / 1024
        rates_mps = {signal: -row[obs.DOPPLER_HZ] * _WAVELENGTHS_M[signal] for signal, row in rows.items()}
        rough_mps = _count(next(filter(isfinite, rates_mps.values()), np.nan), _ROUGH_RATE_BITS)
        cells: dict[int, tuple[int, ...]] = {}
        for signal, row in rows.items():
            phase_m, lock_indicator = self._carrier(prn, signal, row[obs.CARRIER_M] - rough_m, time_ms)
            cn0_dbhz = row[obs.CN0_DBHZ]
            cells[signal] = (
                _count((row[obs.PSEUDORANGE_M] - rough_m) / _RANGE_UNIT_M, _RANGE_BITS),
                _count(phase_m / _PHASE_UNIT_M, _PHASE_BITS),
                lock_indicator,
                row[obs.HALF_CYCLE] == 1,
                round(min(cn0_dbhz * 16, 1023)) if cn0_dbhz > 0 else 0,
                _count((rates_mps[signal] - rough_mps) / _RATE_UNIT_MPS, _RATE_BITS),
            )
        return _MsmSatellite(prn, (rough >> 10, 0, rough & 1023, rough_mps), cells)

    def _carrier(self, prn: int, signal: int, phase_m: float, time_ms: int) -> tuple[float, int]:
        """The carrier (less the rough range) as it is sent, and its lock time indicator."""
        lock = self._locks.get((prn, signal))
        if not isfinite(phase_m):
            return phase_m, lock.indicator if lock else 0
        if lock is None or abs(phase_m - lock.shift_m) > _PHASE_REACH_M:
            shift_m = phase_m - phase_m % _WAVELENGTHS_M[signal] if abs(phase_m) > _PHASE_REACH_M / 2 else 0.0
            lock = self._locks[prn, signal] = _Lock(time_ms, time_ms, shift_m)
        elif time_ms > lock.sent_ms:
            # A lock time rounded down to less than the gap since the last epoch would read as a slip.
            spans_gap = _lock_indicator(time_ms - lock.sent_ms - 1) + 1
            lock.indicator = max(lock.indicator, _lock_indicator(time_ms - lock.since_ms), spans_gap)
            lock.sent_ms = time_ms
        return phase_m - lock.shift_m, min(lock.indicator, _LONGEST_LOCK)

    def _msm7(
        self, satellites: Sequence[_MsmSatellite], signals: Sequence[int], time_ms: int, smoothing: int, *, more: bool
    ) -> bytes:
        fields = [(1077, 12), (self._station_id, 12), (time_ms % _WEEK_MS, 30), (more, 1), (smoothing, 18)]
        fields.append((sum(1 << 64 - satellite.prn for satellite in satellites), 64))
        fields.append((sum(1 << 32 - _SIGNAL_IDS[signal] for signal in signals), 32))
        fields.append(_array([signal in satellite.cells for satellite in satellites for signal in signals], 1))
        cells = [cell for satellite in satellites for cell in satellite.cells.values()]
        for rows, widths in ([satellite.rough for satellite in satellites], _SATELLITE_WIDTHS), (cells, _CELL_WIDTHS):
            fields += map(_array, zip(*rows, strict=True), widths)
        return _frame(fields)


def _position(position: AntennaPosition, station_id: int) -> bytes:
    x, y, z = (round(part_m * 1e4) for part_m in position.ecef_m)
    itrf_year, gps_only, antenna_height = 0, 0b1000, 0
    head = [(1006, 12), (station_id, 12), (itrf_year, 6), (gps_only, 4)]
    return _frame([*head, (x, 38), (0, 2), (y, 38), (0, 2), (z, 38), (antenna_height, 16)])


def _ephemeris(ephemeris: Ephemeris) -> bytes:
    counts = lnav.to_counts(ephemeris)
    p_code_on_l2 = 1
    sent = ephemeris.transmitted or ephemeris.toe + -_USUAL_LEAD_S  # The message states the week of the broadcast.
    fields = [(1019, 12), (ephemeris.prn, 6), (sent.week, 10), (ephemeris.ura_index, 4), (p_code_on_l2, 2)]
    fields += [(counts[name], width) for name, width in EPHEMERIS_WIDTHS.items()]
    return _frame([*fields, (0, 2)])


def _count(units: float, width: int) -> int:
    """Rounds. NaN and whatever does not fit become the most negative count, which means invalid."""
    limit = 1 << width - 1
    return round(units) if abs(units) <= limit - 1 else -limit


def _lock_indicator(locked_ms: int) -> int:
    """The indicator is a float of six significant bits. It is rounded down, since it states a minimum."""
    exponent = max(locked_ms.bit_length() - 6, 0)
    return 32 * exponent + (locked_ms >> exponent)


def _array(values: Sequence[int], width: int) -> tuple[int, int]:
    """Joins values of one width into a single field: its value and its width."""
    bits, mask = 0, (1 << width) - 1
    for value in values:
        bits = bits << width | value & mask
    return bits, width * len(values)


def _frame(fields: Iterable[tuple[int, int]]) -> bytes:
    """Makes a frame from values and their widths in bits."""
    bits = length = 0
    for value, width in fields:
        bits = bits << width | value & (1 << width) - 1
        length += width
    return rtcm_frame((bits << -length % 8).to_bytes((length + 7) // 8))
