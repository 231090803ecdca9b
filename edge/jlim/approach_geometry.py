"""Where each approach and pad lies, and the defaults that follow from a runway's length."""

import math
from typing import NamedTuple

import numpy as np

from jlim.gnss.frames import Position, ecef_from_llh, enu_rotation, llh_from_ecef
from jlim.settings import Approach, Pad, Site
from jlim.site_checks import table_places

NARROWEST_COURSE_M = 80.0  # the least that Type 4 can state
LATEST_TOUCHDOWN = 1 / 2  # of the runway's length. Nobody aims beyond this
_SHORT_TOUCHDOWN = 1 / 3  # the end of the touchdown zone, by pilots' rule of thumb (from memory)


class Landing(NamedTuple):
    """An approach or a pad, with what follows from its keys."""

    keys: Approach | Pad
    table: str  # such as "[[approach]] 2"
    name: str
    selector: int
    llh: Position  # of the threshold or the pad
    bearing_deg: float  # the direction of flight, from true north
    # These are from the mean of the antennas that have a position, and None if none has.
    distance_m: float | None  # over the ground
    height_m: float | None

    @property
    def title(self) -> str:
        return f"{self.table} ({self.name})"


def landings(site: Site) -> list[Landing]:
    """The approaches, and then the pads."""
    known_m = [each.position_ecef_m for each in site.receivers if each.position_ecef_m is not None]
    antennas = llh_from_ecef(np.mean(known_m, axis=0)) if known_m else None
    listed: list[Approach | Pad] = [*site.approaches, *site.pads]
    found = []
    for keys, table, selector in zip(
        listed, table_places(site), site.approach_selectors + site.pad_selectors, strict=True
    ):
        if isinstance(keys, Pad):
            name, llh, bearing_deg = keys.name, keys.position_llh, keys.bearing_deg
        else:
            name, llh = f"{keys.airport} {keys.runway}", keys.threshold_llh
            bearing_deg = math.degrees(math.atan2(*_runway_m(keys)))
        distance_m = math.hypot(*east_north_m(antennas, llh)) if antennas else None
        height_m = llh[2] - antennas[2] if antennas else None
        found.append(Landing(keys, table, name.upper(), selector, llh, bearing_deg % 360, distance_m, height_m))
    return found


def east_north_m(origin_llh: Position, llh: Position) -> tuple[float, float]:
    origin_m = ecef_from_llh(*origin_llh)
    east_m, north_m, _ = (enu_rotation(origin_m) @ np.subtract(ecef_from_llh(*llh), origin_m)).tolist()
    return east_m, north_m


def length_m(approach: Approach) -> float:
    return math.hypot(*_runway_m(approach))


def touchdown_m(approach: Approach) -> float:
    """How far past the threshold the glide path meets a level runway."""
    return approach.crossing_height_m / _slope(approach)


def path_id(approach: Approach) -> str:
    return approach.path_id.upper() or f"G{runway_number(approach):02d}A"


def runway_number(approach: Approach) -> int:
    return int(approach.runway.upper().rstrip("LCR"))


def short_strip_defaults(approach: Approach) -> dict[str, float]:
    """Empty unless the usual crossing height would touch down in the runway's far half."""
    if Approach.crossing_height_m / _slope(approach) <= LATEST_TOUCHDOWN * length_m(approach):
        return {}
    return {"crossing_height_m": fitting_crossing_height_m(approach), "course_width_m": NARROWEST_COURSE_M}


def fitting_crossing_height_m(approach: Approach) -> float:
    """The usual one, or as much less as it takes to touch down in the runway's first third."""
    height_m = _SHORT_TOUCHDOWN * length_m(approach) * _slope(approach)
    return min(Approach.crossing_height_m, math.floor(10 * height_m) / 10)


def _slope(approach: Approach) -> float:
    return math.tan(math.radians(approach.glide_path_deg))


def _runway_m(approach: Approach) -> tuple[float, float]:
    return east_north_m(approach.threshold_llh, (*approach.end_lat_lon_deg, approach.threshold_llh[2]))
