"""One corrected position, with its bounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.frames import Position
from jlim.gnss.time import GpsTime
from jlim_air.motion import Velocity
from jlim_air.report import Deviations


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
    lateral: Bounds  # for a pad, of the whole horizontal error
    vertical_front_m: float  # what the worst ionospheric front would add to each
    lateral_front_m: float
    val_m: float  # zero if the broadcast forbids the guidance
    lal_m: float
    satellites: tuple[int, ...]  # PRNs
    distance_m: float  # from the station's reference point
    correction_age_s: float
    deviations: Deviations | None  # None if no approach is broadcast
    axes: Floats = field(compare=False)  # as `FinalApproach.axes`
    geometry: Floats = field(compare=False)  # [satellite, x y z clock]
    covariance: Floats = field(compare=False)
    velocity: Velocity | None = field(compare=False)  # only in flight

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
        """How much higher over the glide path, and further left, the aircraft believes itself than it is.

        For a pad, the second is the size of the horizontal error.
        """
        vertical_m, left_m, *ahead_m = (self.axes @ np.subtract(self.ecef_m, true_ecef_m)).tolist()
        return vertical_m, math.hypot(left_m, *ahead_m) if ahead_m else left_m
