"""Reports for the outputs' tests."""

from dataclasses import replace
from datetime import datetime

from jlim.gnss.frames import ecef_from_llh
from jlim.gnss.time import GpsTime
from jlim_air.report import Deviations, Report, Solution

START = GpsTime.from_calendar(datetime(2024, 3, 5, 12, 0, 18))  # noon in UTC
LLH = (-33.9461234, -70.7858765, 512.345)
VELOCITY = (30.0, -40.0, -2.5)
GEOID_M = 27.25
PATH = Deviations(1234.5, 80.2, 12.0, 3.0, 0.25, 0.12, 0.4, 0.5)


def good(after_s=0.0, *, start=START, llh=LLH, **changes):
    solution = Solution(
        time=start + after_s,
        ecef_m=ecef_from_llh(*llh),
        llh=llh,
        velocity_enu_mps=VELOCITY,
        satellites=tuple(f"G{number:02}" for number in range(2, 26, 2)),
        vpl_m=3.2,
        lpl_m=1.8,
        vpl_front_m=7.5,
        lpl_front_m=4.1,
        val_m=10.0,
        lal_m=40.0,
        horizontal_sigma_m=0.3,
        vertical_sigma_m=0.55,
        velocity_sigma_mps=0.05,
        hdop=0.9,
        vdop=1.4,
        correction_age_s=1.2,
        deviations=PATH,
    )
    solution = replace(solution, **changes)
    return Report(time=solution.time, reason=None, why_not=None, solution=solution, station="DEMO", approach="DEMO 09")


def over_limit(after_s=0.0):
    """It is not available although it holds a position."""
    return replace(good(after_s, vpl_m=12.5), reason="over_limit", why_not="The VPL of 12.5 m is over its limit.")


def silent(reason="receiver_silent"):
    return Report(time=None, reason=reason, why_not="The receiver is silent.", station="DEMO")
