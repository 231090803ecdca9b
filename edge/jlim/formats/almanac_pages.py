"""The GPS almanac, from the pages of subframes 4 and 5, and from the copies that a receiver has stored.

The layout is that of IS-GPS-200, from memory. The tests compare real pages with the same streams' ephemerides.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from jlim.formats.ephemerides import count_of
from jlim.formats.subframes import are_close, start_s, subframe_number
from jlim.gnss import lnav
from jlim.gnss.almanac import Almanac
from jlim.gnss.systems import GPS
from jlim.gnss.time import WEEK_S, GpsTime

_PRNS = GPS.prns
_GPS_DATA_ID = 1  # QZSS has the same layout, with other reference values and a data ID of 3.
_PAGE_MASK = (1 << lnav.PAGE_BITS) - 1
# GPS flies at 5153.6 √m. The filler of an unused page reads as 2731 or 5461, and a geosynchronous orbit has 6493.
_SQRT_A = (5000.0, 5300.0)
_SHORT_WEEKS = 256  # The almanac's own week has eight bits.


@dataclass(slots=True)
class PagesHeard:
    """The different pages that the satellites sent in the latest six seconds."""

    sent_s: float | None = None
    pages: list[int] = field(default_factory=list)


class PageReader:
    """Reads the almanac as it is broadcast. All satellites send a page at once, and equal copies count as one."""

    def __init__(self) -> None:
        self.state = PagesHeard()

    def add(self, sender: int, subframe: int, now: GpsTime | None) -> list[Almanac]:
        """Takes the 240 data bits of any subframe that has passed parity. Only `now` can give a page its week."""
        if subframe_number(subframe) not in (4, 5):
            return []
        heard, page, sent_s = self.state, subframe & _PAGE_MASK, start_s(subframe)
        if sent_s == heard.sent_s and page in heard.pages:
            return []
        prn = _described(page)
        # A satellite's own page comes from the same upload as the ephemeris that it would be used to check.
        if prn is None or prn == sender or sender not in _PRNS or now is None or not are_close(sent_s, now.tow_s):
            return []
        if sent_s != heard.sent_s or len(heard.pages) >= len(_PRNS):
            heard.sent_s, heard.pages = sent_s, []
        heard.pages.append(page)
        return from_page(page, now)


def from_page(page: int, near: GpsTime) -> list[Almanac]:
    """The almanac in words 3 to 10, if they hold one. Its toa is put within half a week of `near`."""
    prn = _described(page)
    if prn is None:
        return []
    counts = lnav.almanac_counts_in(page)
    return _from_counts(prn, counts, near.nearest(_toa_s(counts)).week)


def from_stored_page(page: int, week: int) -> list[Almanac]:
    """The same, from a receiver that states the week of toa."""
    prn = _described(page)
    return [] if prn is None else _from_counts(prn, lnav.almanac_counts_in(page), week)


def from_stored_values(prn: int, week: int, values: Mapping[str, float]) -> list[Almanac]:
    """The almanac from fields that a receiver has scaled to SI units, with the keys of `lnav.ALMANAC_FIELDS`.

    Rounding them back to the broadcast's units makes every format's copy of a page equal.
    """
    if prn not in _PRNS or not _SQRT_A[0] < values["sqrt_a"] < _SQRT_A[1]:
        return []  # A blank record may hold anything in its other fields.
    counts = {name: count_of(name, layout, values[name]) for name, layout in lnav.ALMANAC_FIELDS.items()}
    return _from_counts(prn, counts, week)


def stored_week(short_week: int, present_week: int | None) -> int:
    """The full week of a stored almanac, from its low eight bits. It may be years old, but at most a week ahead.

    Without a present it is 0, which is no week.
    """
    return 0 if present_week is None else present_week + 1 - (present_week + 1 - short_week) % _SHORT_WEEKS


def _described(page: int) -> int | None:
    """The satellite that a page describes. A dummy page has SV ID 0, and pages of other data have 51 to 63."""
    data_id, sv_id = divmod(page >> lnav.PAGE_BITS - 8 & 0xFF, 64)
    return sv_id if data_id == _GPS_DATA_ID and sv_id in _PRNS else None


def _toa_s(counts: Mapping[str, int]) -> float:
    return counts["toa"] * lnav.ALMANAC_FIELDS["toa"].scale


def _from_counts(prn: int, counts: Mapping[str, int], week: int) -> list[Almanac]:
    almanac = lnav.almanac_from_counts(prn, counts, week)
    return [almanac] if week > 0 and _toa_s(counts) < WEEK_S and _SQRT_A[0] < almanac.sqrt_a < _SQRT_A[1] else []
