"""From a fix to a report: the comparison with the alert limits, and with the true position where that is known."""

import math

import numpy as np

from jlim.gnss.frames import Position, enu_rotation, llh_from_ecef
from jlim_air.fix import Fix
from jlim_air.reasons import NoFix
from jlim_air.report import Solution

FORBIDDEN = "the station forbids guidance on this approach"


def solution_of(fix: Fix) -> Solution:
    to_enu = enu_rotation(fix.ecef_m)
    (east_m2, east_north_m2, _), (_, north_m2, _), (_, _, up_m2) = (to_enu @ fix.covariance[:3, :3] @ to_enu.T).tolist()
    dilution = np.linalg.inv(fix.geometry.T @ fix.geometry)[:3, :3]
    east, north, up = (to_enu @ dilution @ to_enu.T).diagonal().tolist()
    return Solution(
        time=fix.time + -fix.clock_s,
        ecef_m=fix.ecef_m,
        llh=llh_from_ecef(fix.ecef_m),
        velocity_enu_mps=tuple((to_enu @ fix.velocity.ecef_mps).tolist()) if fix.velocity else None,
        satellites=tuple(f"G{prn:02d}" for prn in fix.satellites),
        vpl_m=fix.vpl_m,
        lpl_m=fix.lpl_m,
        vpl_front_m=fix.vpl_m + fix.vertical_front_m,
        lpl_front_m=fix.lpl_m + fix.lateral_front_m,
        val_m=fix.val_m,
        lal_m=fix.lal_m,
        horizontal_sigma_m=math.sqrt((east_m2 + north_m2) / 2 + math.hypot((east_m2 - north_m2) / 2, east_north_m2)),
        vertical_sigma_m=math.sqrt(up_m2),
        velocity_sigma_mps=fix.velocity.sigma_mps if fix.velocity else None,
        hdop=math.sqrt(abs(east + north)),
        vdop=math.sqrt(abs(up)),
        correction_age_s=fix.correction_age_s,
        deviations=fix.deviations,
    )


def over_limit(found: Solution, *, under_front: bool) -> NoFix | None:
    if not (found.val_m and found.lal_m):
        return NoFix("approach_withdrawn", FORBIDDEN)
    vpl_m, lpl_m = (found.vpl_front_m, found.lpl_front_m) if under_front else (found.vpl_m, found.lpl_m)
    under = " under a front" if under_front else ""
    if not vpl_m < found.val_m:
        return NoFix("vpl_over_limit", f"VPL{under} is {vpl_m:.1f} m, over its limit of {found.val_m:.1f} m")
    if not lpl_m < found.lal_m:
        return NoFix("lpl_over_limit", f"LPL{under} is {lpl_m:.1f} m, over its limit of {found.lal_m:.1f} m")
    return None


class FieldMonitor:
    """Compares each fix with a surveyed point, and remembers the alarms, since nobody may have been watching."""

    def __init__(self, surveyed_ecef_m: Position) -> None:
        self.notice = ""
        self._surveyed_m = surveyed_ecef_m
        self._alarms = 0

    def check(self, fix: Fix) -> tuple[tuple[float, float], NoFix | None]:
        """The vertical and lateral errors, and the alarm if either passes its protection level."""
        errors_m = fix.errors_m(self._surveyed_m)
        for name, error_m, level_m in zip(("vertical", "lateral"), errors_m, (fix.vpl_m, fix.lpl_m), strict=True):
            if not abs(error_m) <= level_m:
                self._alarms += 1
                self.notice = f"the field monitor's alarms so far: {self._alarms}, the last at {fix.time} GPS time"
                text = f"the {name} error is {abs(error_m):.1f} m, over its protection level of {level_m:.1f} m"
                return errors_m, NoFix("misled", text)
        return errors_m, None
