"""An approach or a pad, as Type 4 states it: its axes, its alert limits, and where the aircraft is against it."""

import math
from typing import Any, NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.frames import Position, ecef_from_llh, enu_rotation
from jlim_air.report import Deviations

STRAIGHT_IN, PAD = 0, 15  # operation types; the second is jlim's own

_FOOT_M = 0.3048
# The localiser's angles are seen from this far beyond the runway's end, and the glide path's needle is at full scale
# at this share of its angle (ICAO Annex 10 and RTCA DO-253, from memory).
_BEYOND_END_M, _VERTICAL_SCALE = 305.0, 0.25
# Close to the point from which they are seen, angles would swing wildly. They are taken from no nearer than this.
_NEAREST_M = 30.0
_PAD_SCALE_DEG = 10.0  # a design choice: 5 m at the pad


class FinalApproach(NamedTuple):
    """What Type 4 says about one approach or pad."""

    name: str
    is_pad: bool
    threshold_m: Position
    to_path: Floats  # rows in ECEF: ahead, to the left and up
    axes: Floats  # those in which errors count: the vertical, the lateral, and for a pad ahead as well
    crossing_height_m: float
    glide_path_rad: float
    length_m: float
    course_width_m: float
    val_m: float  # at the decision height; zero if the broadcast forbids the guidance
    lal_m: float

    @classmethod
    def of(cls, fields: dict[str, Any]) -> "FinalApproach":
        lat_deg, lon_deg, height_m = fields["ltp_latitude_deg"], fields["ltp_longitude_deg"], fields["ltp_height_m"]
        end_deg = lat_deg + fields["delta_fpap_latitude_deg"], lon_deg + fields["delta_fpap_longitude_deg"]
        threshold_m = ecef_from_llh(lat_deg, lon_deg, height_m)
        to_enu = enu_rotation(threshold_m)
        east_m, north_m, _ = to_enu @ np.subtract(ecef_from_llh(*end_deg, height_m), threshold_m)
        heading, angle = math.atan2(east_m, north_m), math.radians(fields["glide_path_angle_deg"])
        sin, cos = math.sin(heading), math.cos(heading)
        ahead, left, up = to_path = np.array([[sin, cos, 0.0], [-cos, sin, 0.0], [0.0, 0.0, 1.0]]) @ to_enu
        is_pad = fields["operation_type"] == PAD
        runway = f"{fields['airport_id']} {fields['runway_number']:02d}{fields['runway_letter']}"
        return cls(
            name=fields["reference_path_id"] if is_pad else runway,
            is_pad=is_pad,
            threshold_m=threshold_m,
            to_path=to_path,
            axes=np.array([up, left, ahead] if is_pad else [up + math.tan(angle) * ahead, left]),
            crossing_height_m=fields["tch_m"],
            glide_path_rad=angle,
            length_m=math.hypot(east_m, north_m),
            course_width_m=fields["course_width_m"],
            val_m=(fields["fasval_m"] or 0.0) if angle else 0.0,  # A level path leads to no runway.
            lal_m=fields["faslal_m"] or 0.0,
        )

    def alert_limits_m(self, distance_m: float) -> tuple[float, float]:
        """VAL and LAL this far before the threshold, by Tables B-68 and B-69 of ICAO Annex 10. A pad's are fixed."""
        if self.is_pad:
            return self.val_m, self.lal_m
        height_ft = (self.crossing_height_m + distance_m * math.tan(self.glide_path_rad)) / _FOOT_M
        more_val_m = 0.0 if height_ft <= 200 else 0.02925 * height_ft - 5.85 if height_ft <= 1340 else 33.35
        more_lal_m = 0.0 if distance_m <= 873 else 0.0044 * distance_m - 3.85 if distance_m <= 7500 else 29.15
        return self.val_m and self.val_m + more_val_m, self.lal_m and self.lal_m + more_lal_m

    def deviations(self, ecef_m: Position) -> Deviations:
        """The path is a straight line over the threshold's level plane."""
        ahead_m, left_m, height_m = (self.to_path @ np.subtract(ecef_m, self.threshold_m)).tolist()
        distance_m, right_m = -ahead_m, -left_m
        sin, cos = math.sin(self.glide_path_rad), math.cos(self.glide_path_rad)
        # These are across the path and along it, from where it meets the level plane.
        across_m = (height_m - self.crossing_height_m) * cos - distance_m * sin
        along_m = height_m * sin + (distance_m + self.crossing_height_m * cos / (sin or 1.0)) * cos
        vertical_deg = math.degrees(math.atan2(across_m, max(along_m, _NEAREST_M)))
        if self.is_pad:
            above_m, seen_from_m, scales_deg = across_m, along_m, (_PAD_SCALE_DEG, _PAD_SCALE_DEG)
        else:
            beyond_m = self.length_m + _BEYOND_END_M
            above_m, seen_from_m = across_m / cos, distance_m + beyond_m
            lateral_rad, vertical_rad = math.atan2(self.course_width_m, beyond_m), _VERTICAL_SCALE * self.glide_path_rad
            scales_deg = math.degrees(lateral_rad), math.degrees(vertical_rad) or 1.0
        lateral_deg = math.degrees(math.atan2(right_m, max(seen_from_m, _NEAREST_M)))
        scales = lateral_deg / scales_deg[0], vertical_deg / scales_deg[1]
        return Deviations(distance_m, height_m, right_m, above_m, lateral_deg, vertical_deg, *scales)
