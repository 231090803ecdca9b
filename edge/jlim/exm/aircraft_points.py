"""The places at which the station works out an aircraft's protection level."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.frames import ecef_from_llh, enu_rotation, llh_from_ecef
from jlim.settings import Approach, Pad, Site
from jlim.site_checks import antenna_positions

DECISION_HEIGHT_M = 60.96  # Category I's 200 ft (ICAO Annex 10, from memory)
# A 3° path to a threshold beside the station has its decision point 0.9 km out.
DEFAULT_DISTANCE_KM = 1.0

_VAL_STEPS_PER_M = 10  # Type 4 rounds the alert limit down to these


class AircraftPoint(NamedTuple):
    """An approach's decision point, a pad, or a stated distance."""

    name: str  # no other point of the site has it
    selector: int | None  # the approach's or the pad's; None for a stated distance
    distance_m: float  # from the station's reference point, as is the height
    height_m: float
    slope: float  # of the glide path; 0 at a pad, whose level is of the pure vertical
    ahead_enu: tuple[float, float, float] | None  # along the runway; None for the worst heading
    val_m: float


def aircraft_points(site: Site) -> tuple[AircraftPoint, ...]:
    """Each approach's decision point, each pad, then the stated distance. A site with none gets the default one."""
    reference_m = np.mean(antenna_positions(site), axis=0)
    points = [
        *(_decision_point(*each, reference_m) for each in zip(site.approaches, site.approach_selectors, strict=True)),
        *(_pad_point(*each, reference_m) for each in zip(site.pads, site.pad_selectors, strict=True)),
    ]
    uses = Counter(each.name for each in points)
    points = [each._replace(name=f"{each.name} ({each.selector})") if uses[each.name] > 1 else each for each in points]
    if site.exm.aircraft_distance_km is not None or not points:
        distance_km = DEFAULT_DISTANCE_KM if site.exm.aircraft_distance_km is None else site.exm.aircraft_distance_km
        distance_m, slope = 1000 * distance_km, math.tan(math.radians(Approach.glide_path_deg))
        height_m = min(DECISION_HEIGHT_M, distance_m)
        points.append(AircraftPoint(f"{distance_km:g} km", None, distance_m, height_m, slope, None, site.exm.val_m))
    return tuple(points)


def _decision_point(approach: Approach, selector: int, reference_m: Floats) -> AircraftPoint:
    """A path that crosses its threshold above the decision height is judged at that crossing."""
    threshold_m = np.array(ecef_from_llh(*approach.threshold_llh))
    to_enu = enu_rotation(threshold_m)
    east_m, north_m, _ = to_enu @ (ecef_from_llh(*approach.end_lat_lon_deg, approach.threshold_llh[2]) - threshold_m)
    ahead, up = np.array([east_m, north_m, 0.0]) @ to_enu / math.hypot(east_m, north_m), to_enu[-1]
    slope = math.tan(math.radians(approach.glide_path_deg))
    height_m = max(DECISION_HEIGHT_M, approach.crossing_height_m)
    point_m = threshold_m + height_m * up - (height_m - approach.crossing_height_m) / slope * ahead
    east, north, rise = (enu_rotation(reference_m) @ ahead).tolist()
    return AircraftPoint(
        name=f"{approach.airport} {approach.runway}".upper(),
        selector=selector,
        distance_m=math.dist(point_m, reference_m),
        height_m=llh_from_ecef(point_m)[2] - llh_from_ecef(reference_m)[2],
        slope=slope,
        ahead_enu=(east, north, rise),
        val_m=_as_broadcast_m(approach.val_m),
    )


def _pad_point(pad: Pad, selector: int, reference_m: Floats) -> AircraftPoint:
    return AircraftPoint(
        name=f"pad {pad.name.upper()}",
        selector=selector,
        distance_m=math.dist(ecef_from_llh(*pad.position_llh), reference_m),
        height_m=pad.position_llh[2] - llh_from_ecef(reference_m)[2],
        slope=0.0,
        ahead_enu=(0.0, 0.0, 0.0),
        val_m=_as_broadcast_m(pad.val_m),
    )


def _as_broadcast_m(val_m: float) -> float:
    return math.floor(val_m * _VAL_STEPS_PER_M + 1e-9) / _VAL_STEPS_PER_M
