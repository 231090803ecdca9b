"""The checks that an ephemeris passes on its way out of any decoder."""

from collections.abc import Mapping
from math import isfinite

from jlim.formats.malformed import MalformedError
from jlim.gnss import lnav
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.systems import GPS
from jlim.gnss.time import WEEK_S, GpsTime

_ANGLES = ("m0_rad", "omega0_rad", "i0_rad", "perigee_rad")


def is_whole(prn: int, counts: Mapping[str, int]) -> bool:
    """Whether these broadcast counts are one issue of a GPS satellite's orbit, and not a blank record."""
    return (
        prn in GPS.prns
        and counts["iode"] == counts["iodc"] & 0xFF
        and counts["sqrt_a"] > 0
        and all(counts[name] * lnav.FIELDS[name].scale < WEEK_S for name in ("toe", "toc"))
    )


def from_values(
    prn: int, values: Mapping[str, float], near: GpsTime, transmitted: GpsTime | None = None
) -> list[Ephemeris]:
    """The ephemeris, if whole, from fields that a receiver has already scaled to SI units.

    Rounding them back to the broadcast's units undoes the loss from 32-bit floats and printed digits.
    """
    counts = {name: count_of(name, field, values[name]) for name, field in lnav.FIELDS.items()}
    return [lnav.from_counts(prn, counts, near, transmitted)] if is_whole(prn, counts) else []


def count_of(name: str, field: lnav.LnavField, value: float) -> int:
    """Rounds a value to the broadcast's units. An angle may be a turn out, as receivers differ on its range."""
    span = 1 << (10 if name == "iodc" else field.width)
    lowest = -span // 2 if field.signed else 0
    if isfinite(scaled := value / field.scale):
        count = round(scaled)
        if name in _ANGLES and abs(count) <= span:
            count = (count - lowest) % span + lowest
        if lowest <= count < lowest + span:
            return count
    raise MalformedError(f"no satellite can broadcast {name} = {value}")
