"""UTC from GPS time."""

from bisect import bisect_right
from datetime import datetime, timedelta

from jlim.gnss.time import GpsTime

# The months that began after a leap second since GPS time did, from the IERS's leap-seconds.list. Add any new one.
_LEAPS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7),
    (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
)  # fmt: skip
# When each leap second began, on the GPS scale.
_STARTS = [datetime(year, month, 1) + timedelta(seconds=count) for count, (year, month) in enumerate(_LEAPS)]
_UNIX_EPOCH = datetime(1970, 1, 1)


def utc(time: GpsTime) -> tuple[datetime, bool]:
    """Returns UTC to the millisecond, and whether it is in a leap second. That reads as 23:59:59 again."""
    moment = GpsTime(time.week, round(time.tow_s, 3)).calendar()
    count = bisect_right(_STARTS, moment)
    leaping = count > 0 and moment - _STARTS[count - 1] < timedelta(seconds=1)
    return moment - timedelta(seconds=count), leaping


def unix_us(time: GpsTime) -> int:
    return (utc(time)[0] - _UNIX_EPOCH) // timedelta(microseconds=1)
