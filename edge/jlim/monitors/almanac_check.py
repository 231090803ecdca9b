"""Compares an ephemeris with the almanac, which needs no earlier ephemeris and so can check a first one."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jlim.gnss.almanac import Almanac
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.time import GpsTime
from jlim.monitors.orbit_check import BETWEEN_SAMPLES, FIT_SAMPLES_S, UNCHECKED_P, decorrelation_of, distance_m

_DAY_S = 86_400.0
# The most that a sound almanac errs, by the days between its toa and the toe. docs/integrity.md has the measurement.
_AGES_DAYS = (0, 2.5, 3.5, 6, 10, 14)
_ERRORS_M = (3500, 5000, 7000, 15_000, 35_000, 50_000)
OLDEST_ALMANAC_DAYS = _AGES_DAYS[-1]  # by then it lowers no P, and two or three satellites have manoeuvred away
SHARP_ALMANAC_DAYS = _AGES_DAYS[2]  # after this its error grows fast
OLDEST_ALMANAC_S = OLDEST_ALMANAC_DAYS * _DAY_S
# A satellite sends an almanac at most this long before its toa (IS-GPS-200, from memory).
_LONGEST_LEAD_S = 3.5 * _DAY_S


class AlmanacComparison(NamedTuple):
    """The largest distance between an ephemeris and the almanac, and the most that the almanac's own error explains."""

    apart_m: float
    threshold_m: float
    flagged: bool = False  # the almanac calls the satellite unhealthy, as it does around a manoeuvre

    @property
    def passed(self) -> bool:
        return self.apart_m <= self.threshold_m

    @property
    def decorrelation(self) -> float:
        """If the ephemeris is wrong then the almanac is sound, and the two distances together bound the error."""
        return UNCHECKED_P if self.flagged else decorrelation_of(BETWEEN_SAMPLES * (self.apart_m + self.threshold_m))


def almanac_error_m(age_s: float) -> float:
    return float(np.interp(abs(age_s) / _DAY_S, _AGES_DAYS, _ERRORS_M))


def age_s(almanac: Almanac, time: GpsTime) -> float:
    """Negative before its toa, as when it is first sent."""
    return time - almanac.in_era_of(time).toa


def days_from_toa(almanacs: Iterable[Almanac], time: GpsTime) -> float:
    """Of the nearest of these."""
    return min(abs(age_s(each, time)) for each in almanacs) / _DAY_S


def _staleness_s(almanac: Almanac, time: GpsTime) -> float:
    """How far it is from the newest almanac that can be on the air. Of two, the fresher knows of more manoeuvres."""
    return abs(age_s(almanac, time) + _LONGEST_LEAD_S)


def supersedes(new: Almanac, held: Almanac, time: GpsTime) -> bool:
    """Satellites send almanacs of different dates side by side, and only some of one date may have a health flag."""
    gain_s = _staleness_s(held, time) - _staleness_s(new, time)
    return gain_s > 0 or (gain_s == 0 and bool(new.health) > bool(held.health))


def compare_with_almanac(ephemeris: Ephemeris, almanacs: Iterable[Almanac]) -> AlmanacComparison | None:
    """The freshest decides, and of copies that differ, the one that agrees least. None if all are too old."""
    toe = ephemeris.toe
    usable = [(_staleness_s(each, toe), each) for each in almanacs if abs(age_s(each, toe)) <= OLDEST_ALMANAC_S]
    if not usable:
        return None
    least_s = min(stale_s for stale_s, _ in usable)
    freshest = [each for stale_s, each in usable if stale_s == least_s]
    worst = max(_compare(ephemeris, each) for each in freshest)
    return worst._replace(flagged=any(each.health for each in freshest))


@lru_cache(maxsize=256)
def _compare(ephemeris: Ephemeris, almanac: Almanac) -> AlmanacComparison:
    orbit = almanac.in_era_of(ephemeris.toe).as_ephemeris()
    return AlmanacComparison(distance_m(ephemeris, orbit, FIT_SAMPLES_S), almanac_error_m(ephemeris.toe - orbit.toe))
