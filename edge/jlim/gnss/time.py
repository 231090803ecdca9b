"""GPS time. Nothing here reads a clock or knows of leap seconds."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

WEEK_S = 604_800
# The broadcast has two frames a second (ICAO Annex 10, from memory). A frame holds at most one epoch.
FRAME_S = 0.5
_ORIGIN = datetime(1980, 1, 6)  # IS-GPS-200, from memory
_ERA_WEEKS = 1024  # the broadcast week has ten bits

# With nothing else to go by, a 10-bit week is placed between June 2009 and January 2029.
DEFAULT_REFERENCE_WEEK = 2048


@dataclass(frozen=True, order=True, slots=True)
class GpsTime:
    """A full week number and the seconds into it. Two parts keep sub-nanosecond precision."""

    week: int
    tow_s: float

    def __sub__(self, other: "GpsTime") -> float:
        return (self.week - other.week) * WEEK_S + (self.tow_s - other.tow_s)

    def __add__(self, seconds: float) -> "GpsTime":
        weeks, tow_s = divmod(self.tow_s + seconds, WEEK_S)
        if tow_s == WEEK_S:  # a tiny negative sum rounds up to it
            weeks, tow_s = weeks + 1, 0.0
        return GpsTime(self.week + int(weeks), float(tow_s))

    def __str__(self) -> str:
        return f"{self.calendar():%Y-%m-%d %H:%M:%S}"

    @classmethod
    def from_calendar(cls, moment: datetime, seconds: float = 0.0) -> "GpsTime":
        """`moment` plus `seconds`, both on the GPS time scale (not UTC)."""
        elapsed = moment - _ORIGIN
        week, day = divmod(elapsed.days, 7)
        return cls(week, float(day * 86_400 + elapsed.seconds)) + (elapsed.microseconds * 1e-6 + seconds)

    @classmethod
    def noon_of(cls, day: date) -> "GpsTime":
        """The time to place a stream's week by, when only its day is known."""
        return cls.from_calendar(datetime(day.year, day.month, day.day, 12))

    def calendar(self) -> datetime:
        """The date and time on the GPS scale."""
        return _ORIGIN + timedelta(weeks=self.week, seconds=self.tow_s)

    def nearest(self, tow_s: float) -> "GpsTime":
        """The time with these seconds of week that lies within half a week of this one."""
        return GpsTime(self.week + round((self.tow_s - tow_s) / WEEK_S), float(tow_s))


def full_week(week_mod_1024: int, reference_week: int) -> int:
    """The week with these low ten bits that lies nearest the reference."""
    half = _ERA_WEEKS // 2
    return reference_week + (week_mod_1024 - reference_week + half) % _ERA_WEEKS - half
