"""When each ephemeris of a navigation file was on the air. A new upload can have an earlier toe than the old one."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jlim.gnss.almanac import Almanac
from jlim.gnss.ephemeris import UPLOAD_OFFSET_S, Ephemeris
from jlim.gnss.time import GpsTime

_USUAL_LEAD_S = 7200.0  # toe is the middle of a four-hour fit, which in real files begins as the issue is first sent
_LONGEST_LEAD_S = 11_100.0  # the same for a six-hour fit, with five minutes for writers that round
_NOMINAL_S = 120.0  # some receivers write toe less two hours and a bit, which can put an upload before its rival
_LATEST_UPLOAD_S = 300.0  # before its toe; in real files, records that come later overlap the next issue by seconds
_USEFUL_HISTORY_S = 86_400.0  # no check compares with an older one


class FiledOrbits(NamedTuple):
    """What a site's navigation and almanac files hold."""

    ephemerides: tuple[Ephemeris, ...] = ()
    almanacs: tuple[Almanac, ...] = ()


NO_FILED_ORBITS = FiledOrbits()


class Sent(NamedTuple):
    """An ephemeris, and when its satellite began to send it."""

    time: GpsTime
    ephemeris: Ephemeris


def sent_time(ephemeris: Ephemeris) -> GpsTime | None:
    """The time that its source states, if a satellite can have sent it then. Some writers put zero for unknown."""
    sent = ephemeris.transmitted
    return sent if sent and -_USUAL_LEAD_S < ephemeris.toe - sent <= _LONGEST_LEAD_S else None


def sent_after(ephemeris: Ephemeris, other: Ephemeris) -> bool | None:
    """Whether a satellite sent it after the other. None if that cannot be told."""
    sent, other_sent = sent_time(ephemeris), sent_time(other)
    gap_s = sent - other_sent if sent and other_sent else 0.0
    if _replaces(ephemeris, other) and gap_s >= -_NOMINAL_S:
        return True
    if _replaces(other, ephemeris) and gap_s <= _NOMINAL_S:
        return False
    if sent and gap_s > 0:
        return not _is_straggler(Sent(sent, ephemeris), other)
    # A later toe that was sent earlier may be a file's record beside a receiver's repeat of the issue before it.
    return False if gap_s < 0 and ephemeris.toe < other.toe else None


def in_order_sent(ephemerides: Iterable[Ephemeris]) -> list[Sent]:
    """Each change in what the satellites sent, in time order. Where that is in doubt, an unhealthy one comes last."""
    by_satellite = defaultdict(list)
    for ephemeris in ephemerides:
        by_satellite[ephemeris.prn].append(ephemeris)
    changes: list[Sent] = []
    for records in by_satellite.values():
        last = None
        for sent in sorted(_timed(records), key=_order):
            if last is None or not (last == sent.ephemeris or _is_straggler(sent, last)):
                changes.append(sent)
                last = sent.ephemeris
    return sorted(changes, key=_order)


class Timetable:
    """Hands out each ephemeris once its time has come."""

    def __init__(self, ephemerides: Iterable[Ephemeris]) -> None:
        self._waiting = in_order_sent(ephemerides)[::-1]

    def due(self, time: GpsTime) -> Iterator[Ephemeris]:
        while self._waiting and self._waiting[-1].time <= time:
            if time - (ephemeris := self._waiting.pop().ephemeris).toe < _USEFUL_HISTORY_S:
                yield ephemeris


def _is_straggler(sent: Sent, before: Ephemeris) -> bool:
    """Whether it is a late record of an issue that the next has replaced. Some files give the time last heard."""
    late = sent.ephemeris.toe - sent.time < _LATEST_UPLOAD_S
    return late and not sent.ephemeris.health and before.toe - sent.ephemeris.toe > UPLOAD_OFFSET_S


def _replaces(upload: Ephemeris, other: Ephemeris) -> bool:
    """Whether it opens an upload in the very hours that the other was meant for."""
    return upload.toe < other.toe and upload.is_of_a_later_upload_than(other)


def _timed(records: list[Ephemeris]) -> list[Sent]:
    """Gives each of one satellite's records a time of sending.

    One that states none gets the start of its fit interval, but never a time before a record that it may replace.
    """
    stated = [Sent(time, each) for each in records if (time := sent_time(each))]
    stated = [
        Sent(max([time, *(at for at, other in stated if _replaces(each, other) and at - time <= _NOMINAL_S)]), each)
        for time, each in stated
    ]
    known, guessed = {sent.ephemeris for sent in stated}, []
    for each in (each for each in records if each not in known):
        rivals = [time for time, other in stated if 0 <= other.toe - each.toe <= UPLOAD_OFFSET_S]
        offset_s = each.before_hour_s if each.before_hour_s <= UPLOAD_OFFSET_S else 0.0
        start = each.toe + (offset_s - _USUAL_LEAD_S)
        guessed.append(Sent(max([start, *rivals]) if offset_s or each.health else start, each))
    return stated + guessed


def _order(sent: Sent) -> tuple[GpsTime, bool, float, float, int, int]:
    time, ephemeris = sent
    hours = round((ephemeris.toe - time) / 3600)
    return time, bool(ephemeris.health), hours, time - ephemeris.toe, ephemeris.prn, ephemeris.iode
