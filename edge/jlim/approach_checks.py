"""Finds what cannot be meant in a site's approaches and pads. docs/approaches.md gives the reasons for the limits.

No monitor can see such a mistake: the aircraft's position is right, and it is guided to the wrong place. What would
do that is refused, and what is only unlikely or useless gets a warning. Only `jlimd` refuses, so that the recording
of a mistaken site still replays.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from jlim.approach_geometry import (
    LATEST_TOUCHDOWN,
    Landing,
    east_north_m,
    fitting_crossing_height_m,
    landings,
    length_m,
    path_id,
    runway_number,
    touchdown_m,
)
from jlim.errors import InputError
from jlim.gnss.frames import llh_from_ecef
from jlim.settings import Approach, Oddity, Pad, Site

_FOOT_M = 0.3048
_MAST_M = 5.0  # Antennas may stand this far above the ground without comment.
_GEOID_M = 110.0  # The sea is nowhere farther from the ellipsoid (EGM96, from memory).

# The most that a compass is wrong by, against latitude: an envelope of the World Magnetic Model of 2025.
_VARIATION_DEG = {-64: 180, -50: 65, -25: 25, 55: 25, 75: 60, 85: 180}
_TRUE_NUMBERS_FROM_DEG = 60.0  # Nearer the poles, runways may be numbered from true north.
_NUMBER_SLACK_DEG = 20.0  # for rounding, for parallel runways that take the next number, and for drift
_NUMBER_REFUSED_DEG = 25.0  # beyond that slack

_HIGHEST_CROSSING_M = 25.0  # Airliners cross at 15 to 18 m, which is 50 to 60 ft (from memory).
_HOVER_M = 60.96  # A path that crosses above Category I's decision height may be meant to end there, in a hover.
# How steeply the ground may run from the antennas before a height is refused. Mountain strips need the first.
_STEEPEST_GROUND = {Approach: 0.1, Pad: 0.03}
_FLATTEST_DEG = {Approach: 2.0, Pad: 6.0}  # A pad's path has no crossing height to keep it off the ground.
_LONGEST_RUNWAY_M = 5600.0  # The longest paved ones have 5,500 m (from memory).
_STEEPEST_RUNWAY = 0.03  # ICAO Annex 14 allows 2 % (from memory).
_FAR_M = 10_000.0  # A wrong first decimal of a latitude is 11 km.
_SAME_PLACE_M = 1.0
_ROUGH_DECIMALS = 4
_LEAST_LIMITS_M = {"val_m": 2.5, "lal_m": 1.3}  # just under the median levels beside a station with a full sky


class Doubt(NamedTuple):
    """One thing that is odd about an approach or a pad."""

    landing: Landing
    oddity: Oddity
    text: str
    grave: bool = False

    @property
    def accepted(self) -> bool:
        return self.oddity in self.landing.keys.accept

    def __str__(self) -> str:
        names = ", ".join(f'"{each}"' for each in (*self.landing.keys.accept, self.oddity))
        return f"{self.landing.title}: {self.text}. If it is right as it is, set accept = [{names}] in that table"


def doubts(site: Site) -> list[Doubt]:
    """All of them, accepted or not, for a site that has passed `check_site`."""
    found: list[Doubt] = []
    listed = landings(site)
    for each in listed:
        if isinstance(each.keys, Approach):
            found += _bearing(each, each.keys, site.broadcast.magnetic_variation_deg)
            found += _runway(each, each.keys)
        found += [*_height(each, site), *_place(each, site), *_path(each)]
    paired: dict[tuple[str, str, bool], Doubt] = {}  # Many alike would otherwise each name all the others.
    for earlier, later in combinations(listed, 2):
        for doubt in _pair(earlier, later):
            paired.setdefault((later.table, doubt.oddity, doubt.grave), doubt)
    return [*found, *paired.values()]


def approach_warnings(site: Site) -> list[str]:
    return [str(each) for each in doubts(site) if not each.accepted]


def refuse_mistaken_approaches(site: Site) -> None:
    """Raises InputError, with a line for each, if any approach or pad would guide an aircraft to the wrong place."""
    if grave := [f"{each}." for each in doubts(site) if each.grave and not each.accepted]:
        raise InputError("\n".join(grave))


def _bearing(landing: Landing, approach: Approach, variation_deg: float | None) -> Iterator[Doubt]:
    lat_deg, named_deg = landing.llh[0], 10 * runway_number(approach)
    compass_deg = landing.bearing_deg - (variation_deg or 0.0)
    off_deg, allowed_deg = _apart_deg(compass_deg, named_deg), _NUMBER_SLACK_DEG
    if variation_deg is None:
        allowed_deg = 10 + float(np.interp(lat_deg, list(_VARIATION_DEG), list(_VARIATION_DEG.values())))
    elif abs(lat_deg) >= _TRUE_NUMBERS_FROM_DEG:
        off_deg = min(off_deg, _apart_deg(landing.bearing_deg, named_deg))
    # Even where a compass may point anywhere, swapped ends must not pass in silence.
    if off_deg <= min(allowed_deg, 90):
        return
    if off_deg > 135:
        remedy = "Are the ends swapped? threshold_llh is the end that a landing aircraft crosses first"
    elif variation_deg is None:
        remedy = "Check the number and both ends, or give magnetic_variation_deg under [broadcast]"
    else:
        remedy = "Check the number and both ends, and that magnetic_variation_deg is positive for east"
    magnetic = "" if variation_deg is None else f" and {compass_deg % 360:03.0f} magnetic"
    text = (
        f"it points {landing.bearing_deg:03.0f} degrees true{magnetic}, as runway "
        f"{round(compass_deg / 10) % 36 or 36:02d} would, not {approach.runway.upper()}. {remedy}"
    )
    yield Doubt(landing, "bearing", text, grave=off_deg > allowed_deg + _NUMBER_REFUSED_DEG)


def _runway(landing: Landing, approach: Approach) -> Iterator[Doubt]:
    runway_m, aim_m, crossing_m = length_m(approach), touchdown_m(approach), approach.crossing_height_m
    feet = " Is crossing_height_m in feet?" if crossing_m > _HIGHEST_CROSSING_M else ""
    if feet or aim_m > LATEST_TOUCHDOWN * runway_m:
        text = (
            f"from {crossing_m:g} m over the threshold at {approach.glide_path_deg:g} degrees, it touches down "
            f"{aim_m:,.0f} m along a runway of {runway_m:,.0f} m.{feet} Check end_lat_lon_deg, or set "
            f"crossing_height_m = {fitting_crossing_height_m(approach):g}"
        )
        yield Doubt(landing, "touchdown", text, grave=aim_m >= runway_m and crossing_m < _HOVER_M)
    if runway_m > _LONGEST_RUNWAY_M:
        yield Doubt(landing, "length", f"it is {runway_m:,.0f} m long, which few runways are. Check both ends")


def _height(landing: Landing, site: Site) -> Iterator[Doubt]:
    if landing.height_m is None or landing.distance_m is None:
        return
    typed_m, rise_m, distance_m = landing.llh[2], landing.height_m, landing.distance_m
    # This is capped below most of the geoid's heights, so that a sea-level height shows at any distance.
    likely_m = min(3 + 0.01 * distance_m, 15.0)
    possible_m = min(25 + _STEEPEST_GROUND[type(landing.keys)] * distance_m, 150.0)

    def unexplained_m(height_m: float) -> float:
        above_m = height_m - (typed_m - rise_m)
        return max(above_m, -above_m - _MAST_M)

    if unexplained_m(typed_m) <= likely_m:
        return
    causes = {
        "in feet": unexplained_m(typed_m * _FOOT_M) <= (likely_m if abs(rise_m) <= _GEOID_M else _GEOID_M),
        "of the wrong sign": unexplained_m(-typed_m) <= likely_m,
        "above sea level": abs(rise_m) <= _GEOID_M,
    }
    guess = " or ".join(cause for cause, fits in causes.items() if fits) or "mistyped"
    text = (
        f"it is {abs(rise_m):,.1f} m {'above' if rise_m > 0 else 'below'} the antennas, at {distance_m:,.0f} m from "
        f"them. Is its height of {typed_m:g} {guess}? It must be in metres above the ellipsoid, where the antennas "
        f"are at {typed_m - rise_m:.1f}"
    )
    # Until its survey a site broadcasts nothing, and it must run to record for that survey.
    surveyed = all(each.surveyed and each.position_ecef_m for each in site.receivers)
    yield Doubt(landing, "height", text, grave=surveyed and unexplained_m(typed_m) > possible_m)


def _place(landing: Landing, site: Site) -> Iterator[Doubt]:
    if landing.distance_m is not None:
        reach_km = site.model.max_distance_km // 2 * 2  # Type 2 rounds it down.
        start = f"it is {landing.distance_m / 1000:.1f} km from the antennas"
        if landing.distance_m > 1000 * reach_km:
            text = f"{start}, and the broadcast allows {reach_km:g} km. Raise max_distance_km, in steps of 2"
            yield Doubt(landing, "distance", text)
        elif landing.distance_m > _FAR_M:
            yield Doubt(landing, "distance", f"{start}, where protection levels are large. Check its coordinates")
    for each in site.receivers:
        antenna = each.position_ecef_m and llh_from_ecef(each.position_ecef_m)
        if antenna and math.hypot(*east_north_m(antenna, landing.llh)) < _SAME_PLACE_M:
            yield Doubt(landing, "position", f"it is on the antenna of {each.name!r}. Give the point on the ground")
    if not site.simulated and all(round(part, _ROUGH_DECIMALS) == part for part in landing.llh[:2]):
        text = f"its coordinates have at most {_ROUGH_DECIMALS} decimals, which is steps of 11 m. Give seven"
        yield Doubt(landing, "position", text)


def _path(landing: Landing) -> Iterator[Doubt]:
    keys = landing.keys
    key = "descent_deg" if isinstance(keys, Pad) else "glide_path_deg"
    if (angle_deg := getattr(keys, key)) < _FLATTEST_DEG[type(keys)]:
        yield Doubt(landing, "angle", f"{key} = {angle_deg:g} skims the ground. It is in degrees from the horizontal")
    limits_m = {"val_m": keys.val_m, "lal_m": keys.lal_m}
    if tight := [f"{name} = {limit_m:g}" for name, limit_m in limits_m.items() if limit_m < _LEAST_LIMITS_M[name]]:
        text = (
            f"an aircraft will seldom or never meet {' or '.join(tight)}. A limit is compared with a protection level, "
            "which is typically 3 m vertically and 1.5 m across, and not with the error"
        )
        yield Doubt(landing, "limits", text)


def _pair(earlier: Landing, later: Landing) -> Iterator[Doubt]:
    east_m, north_m = east_north_m(earlier.llh, later.llh)
    apart_m, step_m = math.hypot(east_m, north_m), abs(later.llh[2] - earlier.llh[2])
    turn_deg = _apart_deg(earlier.bearing_deg, later.bearing_deg)
    first, second = earlier.keys, later.keys
    if apart_m < _SAME_PLACE_M and turn_deg < 1 and _shape(first) == _shape(second):
        yield Doubt(later, "duplicate", f"it has the place and the path of {earlier.title}. Remove or correct one")
    if _identifier(first) == _identifier(second):
        text = f"aircraft will show it as {_identifier(second)}, like {earlier.title}. Give each its own path_id"
        yield Doubt(later, "duplicate", text)
    if isinstance(first, Pad) or isinstance(second, Pad) or first.airport.upper() != second.airport.upper():
        return
    axis = math.radians(earlier.bearing_deg)
    right_m = east_m * math.cos(axis) - north_m * math.sin(axis)
    on_one_line = abs(right_m) < 10 and min(turn_deg, 180 - turn_deg) < 5
    if on_one_line and step_m > 0.5 + _STEEPEST_RUNWAY * apart_m:
        text = f"its height differs by {step_m:.1f} m from that of {earlier.title}, {apart_m:,.0f} m along the runway"
        yield Doubt(later, "height", f"{text}. Check both")
    sides = ["LCR".find(each.runway[-1].upper()) for each in (first, second)]
    if runway_number(first) != runway_number(second) or turn_deg > 15:
        return
    if sides[0] == sides[1] and abs(right_m) >= 10:
        text = f"{earlier.table} has the same name, but lies {abs(right_m):,.0f} m to one side. Add L or R to each"
        yield Doubt(later, "side", text)
    if min(sides) >= 0 and (sides[1] - sides[0]) * right_m < -_SAME_PLACE_M:
        side = "right" if right_m > 0 else "left"
        text = f"to a landing aircraft it is {abs(right_m):,.0f} m to the {side} of {earlier.title}. Swap their letters"
        yield Doubt(later, "side", text, grave=True)


def _shape(keys: Approach | Pad) -> tuple[float, ...]:
    path = (keys.descent_deg,) if isinstance(keys, Pad) else (keys.glide_path_deg, keys.crossing_height_m)
    return (*path, keys.val_m, keys.lal_m)


def _identifier(keys: Approach | Pad) -> str:
    return keys.name.upper() if isinstance(keys, Pad) else path_id(keys)


def _apart_deg(first_deg: float, second_deg: float) -> float:
    return abs((first_deg - second_deg + 180) % 360 - 180)
