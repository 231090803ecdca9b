"""Compares a new ephemeris with an earlier one, and says how large an orbit error that could have missed."""

from typing import NamedTuple

import numpy as np

from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.orbit import satellite_state

UNCHECKED_P = 1.275e-3  # the largest that a message holds
OLDEST_REFERENCE_S = 86_400.0

_SHORTEST_RANGE_M = 20e6


class _Check(NamedTuple):
    toe_gap_s: float
    threshold_m: float
    reference_error_m: float  # of a sound ephemeris this old; docs/integrity.md has the measurement
    since_toe_s: tuple[float, ...]


# An ephemeris up to a day old still places the satellite as well as an almanac does.
_CHECKS = (
    _Check(9000.0, 250.0, 50.0, (-7200.0, -3600.0, 0.0)),
    _Check(OLDEST_REFERENCE_S, 7000.0, 2000.0, (-7200.0, 0.0, 7200.0)),
)


class Comparison(NamedTuple):
    apart_m: float
    threshold_m: float
    unseen_m: float  # the error that could pass, if the earlier ephemeris is sound

    @property
    def passed(self) -> bool:
        return self.apart_m <= self.threshold_m


def compare(new: Ephemeris, earlier: Ephemeris) -> Comparison | None:
    """None if they are too far apart in time."""
    gap_s = new.toe - earlier.toe
    check = next((check for check in _CHECKS if abs(gap_s) <= check.toe_gap_s), None)
    if check is None:
        return None
    since_toe_s = np.array(check.since_toe_s)
    apart_m = satellite_state(new, since_toe_s)[0] - satellite_state(earlier, since_toe_s + gap_s)[0]
    largest_m = float(np.linalg.norm(apart_m, axis=1).max())
    return Comparison(largest_m, check.threshold_m, check.threshold_m + check.reference_error_m)


def decorrelation(new: Ephemeris, earlier: Ephemeris, earlier_p: float) -> float:
    """P for `new`: the orbit error that could have gone unseen, over the range.

    The issues of one upload are fitted to one predicted orbit, so they agree however wrong that is. The earlier one's
    P therefore carries over, unless it is from another upload.
    """
    found = compare(new, earlier)
    if found is None or not found.passed:
        return UNCHECKED_P
    inherited = 0.0 if new.is_of_a_later_upload_than(earlier) else earlier_p
    return min(inherited + found.unseen_m / _SHORTEST_RANGE_M, UNCHECKED_P)
