"""Turns one epoch's measurements into an observation's values, following each signal's carrier from epoch to epoch."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import isnan, nan
from struct import Struct
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.observation import FIELD_COUNT, blank_values
from jlim.gnss.signal_plan import SignalPlan
from jlim.gnss.time import WEEK_S, GpsTime

_TAG_JITTER_S = 0.01  # A receiver's clock steps move its tags by milliseconds, but not its lock times.
_ABSURD = 1e12  # No real range or Doppler is near this. It also keeps infinities out of the arithmetic.

# Packing each signal's fields as bytes is several times quicker than filling an array from Python.
_ROW = Struct(f"{FIELD_COUNT}d")
_pack_row, _ROW_BYTES = _ROW.pack_into, _ROW.size


# How a carrier was made: the kind of message, and two numbers whose meaning is that kind's own.
Tracking = tuple[str, int, int]

# One signal of one satellite; NaN means not reported. A plain tuple, which is much quicker to make than an object.
RawMeasurement = tuple[
    int,  # signal
    int | None,  # column: None for a satellite that the plan does not have
    float,  # pseudorange_m
    float,  # carrier_m
    float,  # doppler_hz
    float,  # cn0_dbhz
    float,  # lock_s: at least this long; NaN in a format that only flags slips
    bool,  # half_cycle
    Tracking,  # tracking: the carrier is not continuous across a change
    float,  # wrap_m: unless zero, the format drops whole multiples of this from the carrier
]


class RawEpoch(NamedTuple):
    """One epoch as a decoder read it, before its carriers are compared with the epoch before."""

    time: GpsTime | None  # None if the receiver or the stream does not know it
    measurements: list[RawMeasurement]
    smoothed: bool = False  # the receiver says that it has smoothed the pseudoranges


@dataclass(slots=True)
class _LastCarrier:
    """What is remembered of a signal's last carrier, to tell whether the next one continues it."""

    seen_s: float = nan
    lock_s: float = nan
    tracking: Tracking | None = None
    offset_m: float = nan  # the carrier less the pseudorange


@dataclass(slots=True)
class LockState:
    """Every signal's last carrier, and the time of the last epoch."""

    carriers: list[_LastCarrier]  # by signal, and then by column
    previous_s: float = nan


class CarrierLock:
    """Tells for each signal of one receiver whether its carrier may have slipped, and undoes the format's wraps."""

    def __init__(self, plan: SignalPlan) -> None:
        blank = blank_values(plan)
        self._width, self._shape, self._blank_rows = plan.width, blank.shape, blank.tobytes()
        self.state = LockState([_LastCarrier() for _ in range(plan.signal_count * plan.width)])

    def observe(self, time: GpsTime, measurements: Iterable[RawMeasurement]) -> Floats | None:
        """Returns an observation's values, or None if it has none. Of a signal given twice, the first counts."""
        now_s = time.week * WEEK_S + time.tow_s
        width, carriers, previous_s = self._width, self.state.carriers, self.state.previous_s
        rows, filled = bytearray(self._blank_rows), [False] * len(carriers)
        for measurement in measurements:
            signal, column, pseudorange_m, carrier_m, doppler_hz, cn0_dbhz, lock_s, half_cycle, tracking, wrap_m = (
                measurement
            )
            if column is None or filled[key := signal * width + column]:
                continue
            has_pseudorange = 0.0 < pseudorange_m < _ABSURD
            if 0.0 < abs(carrier_m) < _ABSURD and (has_pseudorange or not wrap_m):
                last = carriers[key]
                gap_s = now_s - last.seen_s
                if lock_s > 0.0:  # A lock time that has topped out neither grows nor falls.
                    locked = 0.0 < gap_s <= lock_s + _TAG_JITTER_S and not lock_s < last.lock_s
                else:  # Where the format only flags slips, the carrier must have been in the epoch before.
                    locked = isnan(lock_s) and gap_s > 0.0 and last.seen_s == previous_s
                locked = locked and tracking == last.tracking
                if locked and wrap_m:
                    carrier_m += wrap_m * round((last.offset_m - carrier_m + pseudorange_m) / wrap_m)
                last.seen_s, last.lock_s, last.tracking = now_s, lock_s, tracking
                last.offset_m = carrier_m - pseudorange_m
                lost_lock, unresolved = 0.0 if locked else 1.0, 1.0 if half_cycle else 0.0
            elif has_pseudorange:
                carrier_m = lost_lock = unresolved = nan
            else:
                continue
            pseudorange_m = pseudorange_m if has_pseudorange else nan
            cn0_dbhz = cn0_dbhz if 0.0 < cn0_dbhz < 100.0 else nan
            doppler_hz = doppler_hz if abs(doppler_hz) < _ABSURD else nan
            _pack_row(rows, key * _ROW_BYTES, pseudorange_m, carrier_m, doppler_hz, cn0_dbhz, lost_lock, unresolved)
            filled[key] = True
        self.state.previous_s = now_s
        if True not in filled:
            return None
        return np.frombuffer(rows).reshape(-1, FIELD_COUNT).T.copy().reshape(self._shape)
