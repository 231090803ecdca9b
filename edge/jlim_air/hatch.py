"""The aircraft's own carrier smoothing."""

import math
from statistics import median

from jlim.gnss.constants import C_MPS, GAMMA
from jlim.gnss.observation import CARRIER_M, HALF_CYCLE, LOST_LOCK, PSEUDORANGE_M, Observation
from jlim.gnss.systems import L1CA, L2C, L2P
from jlim.gnss.time import GpsTime

TAU_S = 100.0
IONOSPHERE_FREE_GAIN = math.hypot(GAMMA, 1) / (GAMMA - 1)  # 2.98, on noise that is equal and independent
L1, DIVERGENCE_FREE, IONOSPHERE_FREE_P, IONOSPHERE_FREE_C = 0, 5, 6, 7  # the broadcast's measurement types

_FILLED_S = TAU_S - 0.05  # time tags jitter
_LONGEST_GAP_S = 45.0  # passes data at 30 s, with no epoch missing
_STEP_M = 10.0  # of code against carrier: far beyond noise, so a slip or a fault
_MILLISECOND_M = C_MPS / 1000

_Measured = dict[int, tuple[float, float, int, bool]]  # PRN: code less carrier, carrier, L2 signal, slipped


class Hatch:
    """Smooths the ranges that one measurement type corrects."""

    def __init__(self, measurement_type: int) -> None:
        self._type = measurement_type
        self._step_m = _STEP_M * (IONOSPHERE_FREE_GAIN if measurement_type >= IONOSPHERE_FREE_P else 1)
        self._time: GpsTime | None = None
        self._tracks: dict[int, tuple[float, float, int]] = {}  # PRN: smoothed code less carrier, age, L2 signal

    def update(self, observation: Observation) -> dict[int, float]:
        """The smoothed range of each PRN whose filter is full."""
        interval_s = observation.time - self._time if self._time else math.inf
        earlier = self._tracks if 0 < interval_s <= _LONGEST_GAP_S else {}
        self._time, self._tracks = observation.time, {}
        measured = self._measure(observation)
        clock_step_m = _clock_step_m(measured, earlier)
        ranges_m = {}
        for prn, (difference_m, carrier_m, signal, slipped) in measured.items():
            smoothed_m, age_s = difference_m, 0.0
            if not slipped and prn in earlier:
                last_m, last_age_s, last_signal = earlier[prn]
                innovation_m = difference_m - last_m - clock_step_m
                if signal == last_signal and abs(innovation_m) <= self._step_m:
                    age_s = last_age_s + interval_s
                    smoothed_m -= innovation_m * (1 - interval_s / min(age_s + interval_s, TAU_S))
            self._tracks[prn] = smoothed_m, age_s, signal
            if age_s >= _FILLED_S:
                ranges_m[prn] = carrier_m + smoothed_m
        return ranges_m

    def _measure(self, observation: Observation) -> _Measured:
        values = observation.values[:, : 1 if self._type == L1 else None].tolist()
        codes_m, carriers_m, lost, halved = (
            values[PSEUDORANGE_M],
            values[CARRIER_M],
            values[LOST_LOCK],
            values[HALF_CYCLE],
        )
        measured = {}
        for column, code_m in enumerate(codes_m[L1CA]):
            if not code_m > 0 or halved[L1CA][column] == 1:
                continue
            carrier_m, slipped, signal = carriers_m[L1CA][column], lost[L1CA][column] == 1, L1CA
            if self._type != L1:
                either = self._type == DIVERGENCE_FREE and math.isfinite(carriers_m[L2C][column])
                signal = L2C if either or self._type == IONOSPHERE_FREE_C else L2P
                if halved[signal][column] == 1:
                    continue
                slipped = slipped or lost[signal][column] == 1
                delay_m = (carrier_m - carriers_m[signal][column]) / (GAMMA - 1)
                if self._type == DIVERGENCE_FREE:
                    carrier_m += 2 * delay_m
                else:
                    code_m, carrier_m = (GAMMA * code_m - codes_m[signal][column]) / (GAMMA - 1), carrier_m + delay_m
            if math.isfinite(code_m - carrier_m):
                measured[column + 1] = code_m - carrier_m, carrier_m, signal, slipped
        return measured


def _clock_step_m(measured: _Measured, earlier: dict[int, tuple[float, float, int]]) -> float:
    """Some receivers step every code by whole milliseconds and leave the carriers alone."""
    changes_m = [each[0] - earlier[prn][0] for prn, each in measured.items() if prn in earlier and not each[3]]
    return round(median(changes_m) / _MILLISECOND_M) * _MILLISECOND_M if changes_m else 0.0
