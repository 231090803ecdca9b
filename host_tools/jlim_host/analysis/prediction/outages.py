"""Times and satellite outages, as typed on the command line."""

import re
from datetime import datetime
from typing import NamedTuple

import numpy as np

from jlim.errors import InputError
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.signal_plan import GPS_ONLY
from jlim.gnss.systems import GPS, Satellite
from jlim.gnss.time import GpsTime

_OUTAGE = re.compile(rf"(?:{GPS.letter}|PRN)?(\d\d?)(?:@([^/]*)/([^/]*))?", re.IGNORECASE)


class Outage(NamedTuple):
    """A time for which one satellite is out of use."""

    satellite: Satellite
    start: GpsTime | None = None  # None leaves that end open
    end: GpsTime | None = None

    def touches(self, start: GpsTime, offsets_s: Floats, step_s: float) -> Mask:
        """The steps that any part of it falls in, so that a short outage is never stepped over."""
        from_s = self.start - start if self.start else -np.inf
        to_s = self.end - start if self.end else np.inf
        return (offsets_s + step_s > from_s) & (offsets_s < to_s)


def parse_time(text: str, flag: str) -> GpsTime:
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a time. Write it as 2024-01-31 or 2024-01-31T14:30.") from None
    if moment.tzinfo:
        raise InputError(f"{flag}: {text!r} has a time zone. Give GPS time (UTC plus leap seconds), with no zone.")
    if not 1981 <= moment.year <= 2200:
        raise InputError(f"{flag}: the year of {text!r} must be from 1981 to 2200.")
    return GpsTime.from_calendar(moment)


def parse_outage(text: str) -> Outage:
    found = _OUTAGE.fullmatch(text.strip())
    if not found or int(found[1]) not in GPS.prns:
        raise InputError(
            f"--outage: cannot read {text!r}. Name one satellite from {GPS_ONLY.names[0]} to {GPS_ONLY.names[-1]}, "
            "as G05 or G05@2024-01-31T10:00/2024-01-31T16:00, and repeat the flag for more."
        )
    start, end = (parse_time(part, "--outage") if part else None for part in found.groups()[1:])
    if start and end and end <= start:
        raise InputError(
            f"--outage: {text!r} must end after it starts. A date alone means the midnight that begins it."
        )
    return Outage(Satellite(GPS, int(found[1])), start, end)
