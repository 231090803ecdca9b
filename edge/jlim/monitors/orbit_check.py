"""Compares a new ephemeris with an earlier one, and says how large an orbit error that could have missed."""

import math
from typing import NamedTuple

import numpy as np

from jlim.gnss.ephemeris import EPHEMERIS_LIFE_S, Ephemeris
from jlim.gnss.orbit import satellite_state
from jlim.monitors.validated import HANDOVER_S

UNCHECKED_P = 1.275e-3  # the largest that a Type 1 holds
OLDEST_REFERENCE_S = 86_400.0  # the oldest for which the reference errors below were measured
# Since toe. With samples an hour apart, an error in several fields at once can be half as large again between them.
FIT_SAMPLES_S = tuple(EPHEMERIS_LIFE_S * each / 12 for each in range(-12, 13))

_SHORTEST_RANGE_M = 20e6  # to a GPS satellite at the zenith


class _Check(NamedTuple):
    """One way to compare two ephemerides: how far apart their toes may be, and at which times they are compared."""

    toe_gap_s: float
    threshold_m: float
    reference_error_m: float  # of a fault-free ephemeris this old; docs/integrity.md has the measurement
    since_toe_s: tuple[float, ...]


# The thresholds of 250 m and 7 km are the commonly published ones, from memory.
_WHILE_SENT = _Check(9000.0, 250.0, 50.0, (*(each for each in FIT_SAMPLES_S if each <= 0), HANDOVER_S))
# An ephemeris up to a day old still places the satellite as well as an almanac does.
_WHOLE_FIT = _Check(OLDEST_REFERENCE_S, 7000.0, 2000.0, FIT_SAMPLES_S)
# An error can be a little larger between two samples.
BETWEEN_SAMPLES = 1.07


class Comparison(NamedTuple):
    """The largest distance between two orbits, and the most that it may be."""

    apart_m: float
    threshold_m: float

    @property
    def passed(self) -> bool:
        return self.apart_m <= self.threshold_m


class Decorrelation(NamedTuple):
    """P: the orbit error that could have gone unseen, over the range."""

    while_sent: float = UNCHECKED_P  # up to toe, and for the few minutes that a handover takes
    whole_fit: float = UNCHECKED_P


def compare(new: Ephemeris, earlier: Ephemeris) -> Comparison | None:
    """Compares them by the tightest check that can be made. None if they are too far apart in time."""
    return _compare(new, earlier, _WHILE_SENT) or _compare(new, earlier, _WHOLE_FIT)


def decorrelation(new: Ephemeris, of_earlier_upload: Ephemeris | None) -> Decorrelation:
    """The issues of one upload follow one predicted orbit, so they agree however wrong that is, or becomes.

    Only another upload's is evidence. If `new` is wrong that one is right, and their distance bounds the error.
    """
    wide = of_earlier_upload and _compare(new, of_earlier_upload, _WHOLE_FIT)
    if not (of_earlier_upload and wide):
        return Decorrelation()
    error_m = whole_fit_m = BETWEEN_SAMPLES * wide.apart_m + _WHOLE_FIT.reference_error_m
    if (tight := _compare(new, of_earlier_upload, _WHILE_SENT)) and tight.passed:
        error_m = tight.threshold_m + _WHILE_SENT.reference_error_m
    return Decorrelation(decorrelation_of(error_m), decorrelation_of(whole_fit_m))


def decorrelation_of(error_m: float) -> float:
    """P for an orbit error of this size."""
    return min(UNCHECKED_P, error_m / _SHORTEST_RANGE_M)


def distance_m(new: Ephemeris, other: Ephemeris, since_toe_s: tuple[float, ...]) -> float:
    """The largest between the two orbits, at these times from the new one's toe. Infinite if it is unknown."""
    times_s = np.array(since_toe_s)
    apart_m = satellite_state(new, times_s)[0] - satellite_state(other, times_s + (new.toe - other.toe))[0]
    largest_m = float(np.linalg.norm(apart_m, axis=1).max())
    return math.inf if math.isnan(largest_m) else largest_m


def _compare(new: Ephemeris, earlier: Ephemeris, check: _Check) -> Comparison | None:
    if abs(new.toe - earlier.toe) > check.toe_gap_s:
        return None
    return Comparison(distance_m(new, earlier, check.since_toe_s), check.threshold_m)
