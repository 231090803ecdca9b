"""What must hold across the keys of a site, however it was made."""

import math
import os
import re
from itertools import combinations

from jlim.errors import InputError
from jlim.gnss.frames import Position, ecef_from_llh, llh_from_ecef
from jlim.settings import MAX_RECEIVERS, Approach, Pad, Receiver, Site

MAX_APPROACHES = 49  # the selectors that the broadcast has
_MAX_NAME_CHARACTERS = 64
_MAX_BASELINE_M = 10_000.0  # far more than an airfield, so only a mistyped position is refused
_HEIGHTS_M = (-500.0, 6000.0)  # from the shore of the Dead Sea to above the highest runway


def check_site(site: Site) -> None:
    if not re.fullmatch(r"[A-Z0-9]{3,4}", site.id):
        raise InputError(f"[site]: id {site.id!r} cannot be broadcast. Use three or four of A-Z and 0-9.")
    if not 2 <= len(site.receivers) <= MAX_RECEIVERS:
        raise InputError(
            f"the site has {len(site.receivers)} receiver(s). It needs at least two, which check each other, and takes "
            f"up to {MAX_RECEIVERS}: give each one a [[receiver]] table."
        )
    for receiver in site.receivers:
        _check_receiver(receiver)
    for first, second in combinations(site.receivers, 2):
        _check_pair(first, second, site.test.allow_same_source)
    _check_approaches(site)
    if site.calibration and site.calibration.mode != site.smoothing.mode:
        raise InputError(
            f"[site]: the calibration is for {site.calibration.mode} smoothing, but the site uses "
            f"{site.smoothing.mode}. Run jlim calibrate again."
        )
    if site.calibration and (missing := set(site.names) - set(site.calibration.receivers)):
        raise InputError(f"[site]: the calibration has no receiver {min(missing)!r}. Run jlim calibrate again.")
    if not site.broadcast.test and (site.smoothing.mode != "l1" or site.test.allow_same_source):
        raise InputError(
            "[broadcast]: test = false would let standard avionics use these corrections, which they must not with "
            "two-frequency smoothing or allow_same_source. Remove it."
        )


def antenna_positions(site: Site) -> list[Position]:
    """Every receiver's position. Raises InputError if one has none."""
    for receiver in site.receivers:
        if receiver.position_ecef_m is None:
            raise InputError(
                f"receiver {receiver.name!r} has no position. Give it position_ecef_m or position_llh in the site file."
            )
    return [receiver.position_ecef_m for receiver in site.receivers if receiver.position_ecef_m is not None]


def table_places(site: Site) -> list[str]:
    """How messages name each approach's table, and then each pad's."""
    counts = {"approach": len(site.approaches), "pad": len(site.pads)}
    return [f"[[{name}]] {number}" for name, count in counts.items() for number in range(1, count + 1)]


def _check_receiver(receiver: Receiver) -> None:
    if not 0 < len(receiver.name) <= _MAX_NAME_CHARACTERS:
        raise InputError(f"a receiver's name must have 1 to {_MAX_NAME_CHARACTERS} characters.")
    if receiver.position_ecef_m is not None:
        height_m = llh_from_ecef(receiver.position_ecef_m)[2]
        if not _HEIGHTS_M[0] <= height_m <= _HEIGHTS_M[1]:
            raise InputError(
                f"receiver {receiver.name!r} would be {height_m:,.0f} m above the ellipsoid. position_ecef_m is "
                "X, Y, Z in metres; position_llh is latitude, longitude and ellipsoidal height in metres."
            )


def _check_pair(first: Receiver, second: Receiver, allow_same_source: bool) -> None:
    pair = f"receivers {first.name!r} and {second.name!r}"
    if first.name.casefold() == second.name.casefold():
        raise InputError(f"two receivers are named {first.name!r}. Give each its own name.")
    if not allow_same_source and _sources(first) & _sources(second):
        raise InputError(
            f"{pair} have the same source, so they cannot check each other. Give each its own, or for a test set "
            "allow_same_source = true under [test]."
        )
    if first.position_ecef_m is not None and second.position_ecef_m is not None:
        distance_m = math.dist(first.position_ecef_m, second.position_ecef_m)
        if distance_m > _MAX_BASELINE_M:
            raise InputError(
                f"{pair} are {distance_m / 1000:,.0f} km apart; the limit is {_MAX_BASELINE_M / 1000:.0f} km. "
                "Check their positions for a lost minus sign, or swapped latitude and longitude."
            )


def _sources(receiver: Receiver) -> set[str]:
    return {os.path.realpath(path) for path in receiver.files} or {receiver.source.lower()} - {""}


def _check_approaches(site: Site) -> None:
    selectors = site.approach_selectors + site.pad_selectors
    if len(selectors) > MAX_APPROACHES:
        kinds = "approaches and pads" if site.pads else "approaches"
        raise InputError(f"the site has {len(selectors)} {kinds}. The broadcast has room for {MAX_APPROACHES}.")
    for place, selector in zip(table_places(site), selectors, strict=True):
        if selectors.count(selector) > 1:
            raise InputError(f"{place}: another has selector {selector}. Give each its own.")
        if selector >= MAX_APPROACHES:
            raise InputError(
                f"{place}: no selector is left after the approaches' highest. "
                f"Give it a free one from 0 to {MAX_APPROACHES - 1}."
            )
    for number, approach in enumerate(site.approaches, 1):
        _check_approach(approach, site, f"[[approach]] {number}")
    for number, pad in enumerate(site.pads, 1):
        _check_pad(pad, site, f"[[pad]] {number}")


def _check_approach(approach: Approach, site: Site, place: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9]{3,4}", approach.airport):
        raise InputError(f"{place}: airport must be three or four of A-Z and 0-9.")
    if not re.fullmatch(r"([A-Za-z0-9]{3,4})?", approach.path_id):
        raise InputError(f"{place}: path_id must be three or four of A-Z and 0-9.")
    if not re.fullmatch(r"(0?[1-9]|[12][0-9]|3[0-6])[LCRlcr]?", approach.runway):
        raise InputError(f'{place}: runway must be 1 to 36, with L, C or R if need be, such as "27L".')
    _check_llh(approach.threshold_llh, f"{place}: threshold_llh")
    end_m = ecef_from_llh(*approach.end_lat_lon_deg, approach.threshold_llh[2])
    length_m = math.dist(ecef_from_llh(*approach.threshold_llh), end_m)
    if not 30 <= length_m <= 10_000:
        raise InputError(f"{place}: end_lat_lon_deg is {length_m:,.0f} m from the threshold. It must be 30 m to 10 km.")
    _check_in_range(approach.threshold_llh, site, f"{place}: the threshold")


def _check_pad(pad: Pad, site: Site, place: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9]{3,4}", pad.name):
        raise InputError(f'{place}: name must be three or four of A-Z and 0-9, such as "PAD1".')
    if sum(each.name.upper() == pad.name.upper() for each in site.pads) > 1:
        raise InputError(f"{place}: another pad is named {pad.name.upper()}. Give each its own name.")
    _check_llh(pad.position_llh, f"{place}: position_llh")
    _check_in_range(pad.position_llh, site, f"{place}: the pad")


def _check_llh(llh: Position, place: str) -> None:
    if abs(llh[0]) > 90 or not _HEIGHTS_M[0] <= llh[2] <= _HEIGHTS_M[1]:
        raise InputError(f"{place} must be latitude, longitude and ellipsoidal height, in that order.")


def _check_in_range(llh: Position, site: Site, subject: str) -> None:
    for antenna_m in (receiver.position_ecef_m for receiver in site.receivers):
        if antenna_m and (away_km := math.dist(antenna_m, ecef_from_llh(*llh)) / 1000) > site.model.max_distance_km:
            raise InputError(
                f"{subject} is beyond max_distance_km from the antennas, at {away_km:,.1f} km. "
                "Are latitude and longitude swapped, or is a minus sign lost?"
            )
