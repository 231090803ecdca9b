"""The aircraft's own carrier smoothing. It shares no code with the station's, so that one mistake cannot be in both."""

import math
from statistics import median

from jlim.gnss.constants import C_MPS
from jlim.gnss.observation import CARRIER_M, HALF_CYCLE, LOST_LOCK, PSEUDORANGE_M, Observation
from jlim.gnss.systems import GPS, L1CA, L2C, L2P
from jlim.gnss.time import GpsTime

AIRBORNE_TAU_S = 100.0  # This is the smoothing time that goes with Type 1 (ICAO Annex 10, checked against excerpts).
_GAMMA = GPS.gamma(L2P)  # L2C is on the same carrier.
AIRBORNE_IONOSPHERE_FREE_GAIN = math.hypot(_GAMMA, 1) / (_GAMMA - 1)  # 2.98, on noise that is equal and independent
# These are the measurement types of Type 1. The first is the standard's, and the others are jlim's own.
SINGLE_FREQUENCY, DIVERGENCE_FREE, IONOSPHERE_FREE_P, IONOSPHERE_FREE_C = 0, 5, 6, 7
_CONVERGED_S = AIRBORNE_TAU_S - 0.05  # Time tags jitter, and that must not cost an epoch.
_LONGEST_GAP_S = 45.0  # This passes data at 30 s, as long as no epoch is missing.
_STEP_M = 10.0  # A step of the pseudorange against the carrier this far beyond noise is a slip or a fault.
_MILLISECOND_M = C_MPS / 1000

# Both are by PRN. They are plain tuples, always unpacked by name, because they are made for each satellite and epoch.
_Measured = dict[int, tuple[float, float, int, bool]]  # pseudorange less carrier, carrier, L2 signal, slipped
_Filters = dict[int, tuple[float, float, int]]  # smoothed pseudorange less carrier, age, L2 signal


class Hatch:
    """Smooths the GPS pseudoranges that one measurement type corrects, with a Hatch filter for each satellite."""

    def __init__(self, measurement_type: int) -> None:
        self._type = measurement_type
        self._step_m = _STEP_M * (AIRBORNE_IONOSPHERE_FREE_GAIN if measurement_type >= IONOSPHERE_FREE_P else 1)
        self._time: GpsTime | None = None
        self._filters: _Filters = {}

    def update(self, observation: Observation) -> dict[int, float]:
        """The smoothed pseudorange of each PRN whose filter has converged."""
        interval_s = observation.time - self._time if self._time else math.inf
        earlier = self._filters if 0 < interval_s <= _LONGEST_GAP_S else {}
        self._time, self._filters = observation.time, {}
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
                    smoothed_m -= innovation_m * (1 - interval_s / min(age_s + interval_s, AIRBORNE_TAU_S))
            self._filters[prn] = smoothed_m, age_s, signal
            if age_s >= _CONVERGED_S:
                ranges_m[prn] = carrier_m + smoothed_m
        return ranges_m

    def _measure(self, observation: Observation) -> _Measured:
        values = observation.values[:, : L1CA + 1 if self._type == SINGLE_FREQUENCY else None].tolist()
        pseudoranges_m, carriers_m = values[PSEUDORANGE_M], values[CARRIER_M]
        lost, halved = values[LOST_LOCK], values[HALF_CYCLE]
        first_m = pseudoranges_m[L1CA]
        measured = {}
        for prn, column in observation.plan.columns(GPS).items():
            if not (pseudorange_m := first_m[column]) > 0 or halved[L1CA][column] == 1:
                continue
            carrier_m, slipped, signal = carriers_m[L1CA][column], lost[L1CA][column] == 1, L1CA
            if self._type != SINGLE_FREQUENCY:
                either = self._type == DIVERGENCE_FREE and math.isfinite(carriers_m[L2C][column])
                signal = L2C if either or self._type == IONOSPHERE_FREE_C else L2P
                if halved[signal][column] == 1:
                    continue
                slipped = slipped or lost[signal][column] == 1
                delay_m = (carrier_m - carriers_m[signal][column]) / (_GAMMA - 1)
                if self._type == DIVERGENCE_FREE:
                    carrier_m += 2 * delay_m
                else:
                    pseudorange_m = (_GAMMA * pseudorange_m - pseudoranges_m[signal][column]) / (_GAMMA - 1)
                    carrier_m += delay_m
            if math.isfinite(pseudorange_m - carrier_m):
                measured[prn] = pseudorange_m - carrier_m, carrier_m, signal, slipped
        return measured


def _clock_step_m(measured: _Measured, earlier: _Filters) -> float:
    """Some receivers step every pseudorange by whole milliseconds and leave the carriers alone."""
    changes_m = []
    for prn, (difference_m, _, _, slipped) in measured.items():
        if prn in earlier and not slipped:
            last_m, _, _ = earlier[prn]
            changes_m.append(difference_m - last_m)
    return round(median(changes_m) / _MILLISECOND_M) * _MILLISECOND_M if changes_m else 0.0
