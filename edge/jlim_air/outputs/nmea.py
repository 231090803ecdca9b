"""NMEA 0183. The sentences' fields are from memory, and the tests have gpsd and pynmeagps read them."""

import math
from functools import reduce
from operator import xor

from jlim.gnss.time import GpsTime
from jlim_air.outputs.sink import GuardedSink
from jlim_air.outputs.utc import utc
from jlim_air.outputs.wire import Wire
from jlim_air.report import Solution

# The most that one epoch takes, with every sentence and with GGA and RMC alone. A test holds the sentences to them.
EPOCH_BYTES, BRIEF_EPOCH_BYTES = 380, 180

_KNOT_MPS = 1852 / 3600
_GSA_SATELLITES = 12
_MINUTE_STEPS = 1_000_000  # A millionth of a minute of arc is 2 mm.
_REPEAT_S = 1.0  # With no reports at all, a client is still told this often that there is no fix.


class NmeaSink(GuardedSink):
    """Writes one group of sentences for each report. `brief` keeps to GGA and RMC, for a slow port."""

    def __init__(self, wire: Wire, geoid_separation_m: float, *, brief: bool = False) -> None:
        super().__init__()
        self._wire = wire
        self._geoid_separation_m = geoid_separation_m
        self._count = 2 if brief else None
        self._written_at_s = -math.inf

    @property
    def problem(self) -> str:
        return self._wire.problem and f"NMEA: {self._wire.problem}"

    def close(self) -> None:
        self._wire.close()

    def _publish(self, now_s: float, *, withdrawn: bool) -> None:
        fix = self._fix
        bodies = _with_fix(fix, self._geoid_separation_m) if fix else _without_fix(self._report.time)
        self._wire.write(b"".join(map(_sentence, bodies[: self._count])), now_s, urgent=withdrawn)
        self._written_at_s = now_s

    def _keep_up(self, now_s: float) -> None:
        self._wire.tend(now_s)
        if not self._fix and now_s - self._written_at_s > _REPEAT_S:
            self._publish(now_s, withdrawn=False)


def _with_fix(fix: Solution, geoid_separation_m: float) -> list[str]:
    clock, day, long_day = _time_fields(fix.time)
    lat_deg, lon_deg, height_m = fix.llh
    place = f"{_angle(lat_deg, 2, 'NS')},{_angle(lon_deg, 3, 'EW')}"
    heights = f"{height_m - geoid_separation_m:.3f},M,{geoid_separation_m:.3f},M"
    knots = km_per_h = track = ""
    if fix.velocity_enu_mps:
        east, north, _ = fix.velocity_enu_mps
        speed_mps = math.hypot(east, north)
        knots, km_per_h = f"{speed_mps / _KNOT_MPS:.3f}", f"{speed_mps * 3.6:.3f}"
        track = f"{round(math.degrees(math.atan2(east, north)), 2) % 360:.2f}"
    numbers = [name[1:] for name in fix.satellites if name[0] == "G"] + [""] * _GSA_SATELLITES
    dops = f"{math.hypot(fix.hdop, fix.vdop):.2f},{fix.hdop:.2f},{fix.vdop:.2f}"
    # Only the ellipse's longer axis is known, so the circle around the ellipse stands for it.
    sigma = f"{fix.horizontal_sigma_m:.3f}"
    return [
        f"GGA,{clock},{place},2,{len(fix.satellites):02},{fix.hdop:.2f},{heights},{max(fix.correction_age_s, 0):.1f},",
        f"RMC,{clock},A,{place},{knots},{track},{day},,,D",
        f"VTG,{track},T,,M,{knots},N,{km_per_h},K,{'D' if knots else 'N'}",
        f"GSA,A,3,{','.join(numbers[:_GSA_SATELLITES])},{dops}",
        f"GST,{clock},,{sigma},{sigma},0.0,{sigma},{sigma},{fix.vertical_sigma_m:.3f}",
        f"ZDA,{clock},{long_day},00,00",
    ]


def _without_fix(time: GpsTime | None) -> list[str]:
    clock, day, _ = _time_fields(time) if time else ("", "", "")
    return [
        f"GGA,{clock},,,,,0,00,,,M,,M,,",
        f"RMC,{clock},V,,,,,,,{day},,,N",
        "VTG,,T,,M,,N,,K,N",
        "GSA,A,1" + "," * (_GSA_SATELLITES + 3),
    ]


def _time_fields(time: GpsTime) -> tuple[str, str, str]:
    at, leaping = utc(time)
    return (
        f"{at.hour:02}{at.minute:02}{at.second + leaping:02}.{at.microsecond // 1000:03}",
        f"{at.day:02}{at.month:02}{at.year % 100:02}",
        f"{at.day:02},{at.month:02},{at.year}",
    )


def _angle(angle_deg: float, digits: int, sides: str) -> str:
    """Rounding comes first, so that the minutes never read 60."""
    degrees, steps = divmod(round(abs(angle_deg) * 60 * _MINUTE_STEPS), 60 * _MINUTE_STEPS)
    return f"{degrees:0{digits}}{steps / _MINUTE_STEPS:09.6f},{sides[angle_deg < 0]}"


def _sentence(body: str) -> bytes:
    data = b"GP" + body.encode()
    return b"$%b*%02X\r\n" % (data, reduce(xor, data))
