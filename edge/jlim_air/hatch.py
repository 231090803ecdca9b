"""The aircraft's own carrier smoothing. It shares no code with the station's, so that one mistake cannot be in both."""

import math
from collections.abc import Collection
from statistics import median
from typing import NamedTuple

from jlim.gnss.constants import C_MPS
from jlim.gnss.observation import CARRIER_M, HALF_CYCLE, LOST_LOCK, PSEUDORANGE_M, Observation
from jlim.gnss.systems import GPS, L1CA, L2C, L2P
from jlim.gnss.time import GpsTime

TAU_S, _SHORT_TAU_S = 100.0, 30.0  # These go with Types 1 and 11 (ICAO Annex 10, checked against excerpts).
# These are the measurement types of Type 1. The first is the standard's, and the others are jlim's own.
SINGLE_FREQUENCY, DIVERGENCE_FREE, IONOSPHERE_FREE_P, IONOSPHERE_FREE_C = 0, 5, 6, 7
# Time tags jitter, and that must not cost an epoch.
CONVERGED_S = TAU_S - 0.05
USABLE_S = 12 - 0.05  # With the seconds that a receiver needs to settle its half cycle, a satellite is back in 20.

_GAMMA = GPS.gamma(L2P)  # L2C is on the same carrier.
_LONGEST_GAP_S = 45.0  # This passes data at 30 s, as long as no epoch is missing.
_STEP_M = 10.0  # A step of the pseudorange against the carrier this far beyond noise is a slip or a fault.
# One cycle of L2 moves the delay that the two carriers give by 0.38 m.
_DELAY_STEP_M, _DELAY_RATE_MPS = 0.15, 0.05
_MILLISECOND_M = C_MPS / 1000

# Both are by PRN. They are plain tuples, always unpacked by name, because they are made for each satellite and epoch.
_Measured = dict[int, tuple[float, float, float, int, bool]]  # code less carrier, carrier, delay, L2 signal, lost lock
_Filters = dict[int, tuple[float, float, int, "Smoothed"]]  # smoothed code less carrier, delay, L2 signal, the result


class Smoothed(NamedTuple):
    """One satellite's filter, after an observation."""

    range_m: float
    age_s: float  # since it was last started
    short_less_long_m: float  # the same pseudorange smoothed for 30 s, less `range_m`
    divergence_mps: float  # the rate of code less carrier, through this filter and another like it
    slipped: bool  # it was last started for a slip that the receiver did not flag


def noise_gain(measurement_type: int) -> float:
    """2.98 for the ionosphere-free combination, on noise that is equal and independent."""
    return math.hypot(_GAMMA, 1) / (_GAMMA - 1) if measurement_type >= IONOSPHERE_FREE_P else 1.0


class Hatch:
    """Smooths the GPS pseudoranges that one measurement type corrects, with a Hatch filter for each satellite."""

    def __init__(self, measurement_type: int) -> None:
        self._type = measurement_type
        self._gain = noise_gain(measurement_type)
        self._time: GpsTime | None = None
        self._filters: _Filters = {}

    def update(self, observation: Observation, slipped: Collection[int] | None = None) -> dict[int, Smoothed]:
        """By PRN. `slipped` names the L1 slips that were found. Unless it is None, those of L2 are looked for here."""
        interval_s = observation.time - self._time if self._time else math.inf
        earlier = self._filters if 0 < interval_s <= _LONGEST_GAP_S else {}
        self._time, self._filters = observation.time, {}
        measured = self._measure(observation)
        clock_step_m, results = _clock_step_m(measured, earlier), {}
        most_delay_m = _DELAY_STEP_M + _DELAY_RATE_MPS * interval_s
        for prn, (difference_m, carrier_m, delay_m, signal, lost_lock) in measured.items():
            smoothed_m, age_s, short_m, divergence_mps, has_slipped = difference_m, 0.0, 0.0, 0.0, False
            if prn in earlier:
                # The divergence outlasts a restart, or a code that runs away fast would keep resetting it.
                last_m, last_delay_m, last_signal, (_, last_age_s, last_short_m, divergence_mps, was) = earlier[prn]
                innovation_m = difference_m - last_m - clock_step_m
                if not lost_lock and signal == last_signal:
                    has_slipped = not abs(innovation_m) <= _STEP_M * self._gain or (
                        slipped is not None and (prn in slipped or abs(delay_m - last_delay_m) > most_delay_m)
                    )
                    if not has_slipped:
                        age_s, has_slipped = last_age_s + interval_s, was
                        step_m = innovation_m * interval_s / min(age_s + interval_s, TAU_S)
                        short_gain = min(interval_s / min(age_s + interval_s, _SHORT_TAU_S), 1.0)
                        smoothed_m += step_m - innovation_m
                        short_m = last_short_m + (innovation_m - last_short_m) * short_gain - step_m
                        divergence_mps += (innovation_m / self._gain / TAU_S - divergence_mps) * interval_s / TAU_S
            results[prn] = result = Smoothed(carrier_m + smoothed_m, age_s, short_m, divergence_mps, has_slipped)
            self._filters[prn] = smoothed_m, delay_m, signal, result
        return results

    def _measure(self, observation: Observation) -> _Measured:
        values = observation.values[:, : L1CA + 1 if self._type == SINGLE_FREQUENCY else None].tolist()
        pseudoranges_m, carriers_m = values[PSEUDORANGE_M], values[CARRIER_M]
        lost, halved = values[LOST_LOCK], values[HALF_CYCLE]
        first_m = pseudoranges_m[L1CA]
        measured = {}
        for prn, column in observation.plan.columns(GPS).items():
            if not (pseudorange_m := first_m[column]) > 0 or halved[L1CA][column] == 1:
                continue
            carrier_m, slipped, signal, delay_m = carriers_m[L1CA][column], lost[L1CA][column] == 1, L1CA, 0.0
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
                measured[prn] = pseudorange_m - carrier_m, carrier_m, delay_m, signal, slipped
        return measured


def _clock_step_m(measured: _Measured, earlier: _Filters) -> float:
    """Some receivers step every pseudorange by whole milliseconds and leave the carriers alone."""
    changes_m = []
    for prn, (difference_m, _, _, _, slipped) in measured.items():
        if prn in earlier and not slipped:
            last_m, _, _, _ = earlier[prn]
            changes_m.append(difference_m - last_m)
    return round(median(changes_m) / _MILLISECOND_M) * _MILLISECOND_M if changes_m else 0.0
