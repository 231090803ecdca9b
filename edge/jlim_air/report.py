"""What the airborne program knows at one moment. Every output is made from this alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jlim.gnss.frames import Position
from jlim.gnss.time import GpsTime


class Deviations(NamedTuple):
    """Where the aircraft is against the path: positive to the right of it, and above it."""

    distance_m: float  # along the runway's axis to the threshold, positive before it
    height_m: float  # over the threshold
    lateral_m: float
    vertical_m: float
    lateral_deg: float
    vertical_deg: float
    lateral_scale: float  # as a share of a needle's full deflection, and beyond ±1 if it is off the scale
    vertical_scale: float


@dataclass(frozen=True, slots=True, kw_only=True)
class Solution:
    """A corrected position. It is fit to fly on only if its report is `available`."""

    time: GpsTime  # true GPS time, which is the receiver's tag less its clock's offset
    ecef_m: Position
    llh: Position  # degrees, degrees, metres above the ellipsoid
    velocity_enu_mps: Position | None
    satellites: tuple[str, ...]
    vpl_m: float
    lpl_m: float
    vpl_front_m: float
    lpl_front_m: float
    val_m: float
    lal_m: float
    horizontal_sigma_m: float  # along the error ellipse's longer axis
    vertical_sigma_m: float
    velocity_sigma_mps: float | None
    hdop: float
    vdop: float
    correction_age_s: float
    deviations: Deviations | None  # None if the station broadcasts no approach


@dataclass(frozen=True, slots=True, kw_only=True)
class Report:
    """One for each epoch, and one with no `time` whenever the fix is lost between epochs or the receiver is silent."""

    time: GpsTime | None  # the receiver's tag
    reason: str | None  # a fixed word for why there is no guidance, or None if there is
    why_not: str | None  # the same in a sentence, whose figures may change from one report to the next
    solution: Solution | None = None  # there may be one although it is not available, as when a level is over its limit
    station: str = ""
    approach: str | None = None  # such as "DEMO 09"
    left_out: Mapping[str, str] = field(default_factory=dict)  # the reason, by satellite
    errors_m: tuple[float, float] | None = None  # vertical and lateral, on a surveyed point
    notices: tuple[str, ...] = ()

    @property
    def available(self) -> bool:
        return self.reason is None

    def record(self) -> dict[str, Any]:
        """What `jlim-air --json` prints. An unknown number is None."""
        found = self.solution
        path = found.deviations if found else None
        vertical_error_m, lateral_error_m = _rounded(self.errors_m) or (None, None)
        llh = found and [round(each, digits) for each, digits in zip(found.llh, (9, 9, 4), strict=True)]
        return {
            "week": self.time and self.time.week,
            "tow_s": self.time and round(self.time.tow_s, 6),
            "available": self.available,
            "reason": self.reason,
            "why_not": self.why_not,
            "station": self.station,
            "approach": self.approach,
            "satellites": list(found.satellites) if found else [],
            "ecef_m": found and _rounded(found.ecef_m),
            "llh": llh,
            "velocity_enu_mps": found and _rounded(found.velocity_enu_mps),
            **{name: found and round(getattr(found, name), 4) for name in _FIGURES},
            **{key: path and round(getattr(path, name), 4) for key, name in _DEVIATIONS.items()},
            "vertical_error_m": vertical_error_m,
            "lateral_error_m": lateral_error_m,
            "left_out": dict(self.left_out),
            "notices": list(self.notices),
        }


_FIGURES = ("vpl_m", "lpl_m", "val_m", "lal_m", "vpl_front_m", "lpl_front_m", "correction_age_s")
_DEVIATIONS = {
    "distance_m": "distance_m",
    "height_m": "height_m",
    "lateral_deviation_m": "lateral_m",
    "vertical_deviation_m": "vertical_m",
    "lateral_deviation_deg": "lateral_deg",
    "vertical_deviation_deg": "vertical_deg",
}


def _rounded(values: tuple[float, ...] | None) -> list[float] | None:
    return None if values is None else [round(each, 4) for each in values]
