"""One corrected position, with its bounds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jlim.gnss.arrays import Floats
from jlim.gnss.frames import Position
from jlim.gnss.time import GpsTime


class Bounds(NamedTuple):
    """The parts of one protection level."""

    h0_m: float  # no fault
    h1_m: float  # one reference receiver is wrong
    ephemeris_m: float  # one orbit is wrong


@dataclass(frozen=True, slots=True, kw_only=True)
class Fix:
    """A corrected position, its protection levels, and the alert limits that they must stay under."""

    time: GpsTime  # the receiver's tag
    clock_s: float  # how far that tag is ahead of GPS time
    ecef_m: Position
    vertical: Bounds
    lateral: Bounds
    val_m: float  # zero if the broadcast forbids the guidance
    lal_m: float
    satellites: tuple[int, ...]  # PRNs
    distance_m: float  # from the station's reference point
    vertical_axis: Position  # ECEF: up, plus ahead times the glide path's slope
    lateral_axis: Position  # ECEF: to the left

    @property
    def vpl_m(self) -> float:
        return max(self.vertical)

    @property
    def lpl_m(self) -> float:
        return max(self.lateral)

    @property
    def available(self) -> bool:
        return self.vpl_m < self.val_m and self.lpl_m < self.lal_m

    def errors_m(self, true_ecef_m: Sequence[float] | Floats) -> tuple[float, float]:
        """How much higher over the glide path, and further left, the aircraft believes itself than it is."""
        x, y, z = (found - float(true) for found, true in zip(self.ecef_m, true_ecef_m, strict=True))
        vertical_m, lateral_m = (a * x + b * y + c * z for a, b, c in (self.vertical_axis, self.lateral_axis))
        return vertical_m, lateral_m
