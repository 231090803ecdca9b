"""Turns one epoch's measurements into an observation's values, following each signal's carrier from epoch to epoch."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from math import isnan, nan
from struct import Struct
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.observation import FIELD_COUNT, blank_values
from jlim.gnss.signal_plan import SignalPlan
from jlim.gnss.time import WEEK_S, GpsTime

_TAG_JITTER_S = 0.01  # a receiver's clock steps move its tags, but not its lock times
_ABSURD = 1e12

# Packing each signal's fields as bytes is several times quicker than filling an array from Python.
_ROW = Struct(f"{FIELD_COUNT}d")
_pack_row, _ROW_BYTES = _ROW.pack_into, _ROW.size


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
    Hashable,  # tracking: how the carrier was made. It is not continuous across a change
    float,  # wrap_m: unless zero, the format drops whole multiples of this from the carrier
]


class RawEpoch(NamedTuple):
    time: GpsTime | None  # None if the receiver or the stream does not know it
    measurements: list[RawMeasurement]
    smoothed: bool = False  # the receiver says that it has smoothed the pseudoranges


@dataclass(slots=True)
class _Track:
    """A signal's last carrier."""

    seen_s: float = nan
    lock_s: float = nan
    tracking: Hashable = None
    carrier_minus_pseudorange_m: float = nan


class CarrierLock:
    """Follows every satellite and signal."""

    def __init__(self, plan: SignalPlan) -> None:
        blank = blank_values(plan)
        self._width, self._shape, self._blank_rows = plan.width, blank.shape, blank.tobytes()
        self._tracks = [_Track() for _ in range(plan.signal_count * plan.width)]
        self._previous_s = nan

    def observe(self, time: GpsTime, measurements: Iterable[RawMeasurement]) -> Floats | None:
        """An observation's values, or None if there are none. Of two measurements of one signal, the first counts."""
        now_s = time.week * WEEK_S + time.tow_s
        rows, filled, width, tracks = bytearray(self._blank_rows), set(), self._width, self._tracks
        for measurement in measurements:
            signal, column, pseudorange_m, carrier_m, doppler_hz, cn0_dbhz, lock_s, half_cycle, tracking, wrap_m = (
                measurement
            )
            if column is None or (key := signal * width + column) in filled:
                continue
            has_pseudorange = 0.0 < pseudorange_m < _ABSURD
            if 0.0 < abs(carrier_m) < _ABSURD and (has_pseudorange or not wrap_m):
                track = tracks[key]
                gap_s = now_s - track.seen_s
                if lock_s > 0.0:  # A lock time that has topped out neither grows nor falls.
                    held = 0.0 < gap_s <= lock_s + _TAG_JITTER_S and not lock_s < track.lock_s
                else:  # Where the format only flags slips, the carrier must have been in the epoch before.
                    held = isnan(lock_s) and gap_s > 0.0 and track.seen_s == self._previous_s
                held = held and tracking == track.tracking
                if held and wrap_m:
                    carrier_m += wrap_m * round(
                        (track.carrier_minus_pseudorange_m - carrier_m + pseudorange_m) / wrap_m
                    )
                track.seen_s, track.lock_s, track.tracking = now_s, lock_s, tracking
                track.carrier_minus_pseudorange_m = carrier_m - pseudorange_m
                lost_lock, unresolved = 0.0 if held else 1.0, 1.0 if half_cycle else 0.0
            elif has_pseudorange:
                carrier_m = lost_lock = unresolved = nan
            else:
                continue
            pseudorange_m = pseudorange_m if has_pseudorange else nan
            cn0_dbhz = cn0_dbhz if 0.0 < cn0_dbhz < 100.0 else nan
            doppler_hz = doppler_hz if abs(doppler_hz) < _ABSURD else nan
            _pack_row(rows, key * _ROW_BYTES, pseudorange_m, carrier_m, doppler_hz, cn0_dbhz, lost_lock, unresolved)
            filled.add(key)
        self._previous_s = now_s
        if not filled:
            return None
        return np.frombuffer(rows).reshape(-1, FIELD_COUNT).T.copy().reshape(self._shape)
