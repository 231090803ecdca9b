"""An observation file cut into epochs and events. The measurements stay text here."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jlim.formats.rinex.header import RinexHeader, is_rinex
from jlim.formats.rinex.text import NumberedLine, ReadLog, Record, parse_time, split_records
from jlim.gnss.systems import GPS
from jlim.gnss.time import GpsTime

FIELD_WIDTH = 16

# Writers space the time as they like, but keep the flag and count in their columns. An event's time may be blank,
# and a comment may look like an epoch line.
_TIME = rb"(?= *(\d{1,4}) +(\d\d?) +(\d\d?) +(\d\d?) +(\d\d?) +(\d{0,2}\.\d*) )"
_START = rb"(?:%s[ \d.]{%d}| {%d}(?= [2-5])) (?P<flag>[0-6 ])(?P<count>  \d| \d\d|\d{3})(?!.{25,28}COMMENT)"
_START_2 = re.compile(_START % (_TIME, 27, 27))
_START_3 = re.compile(b">" + _START % (_TIME, 29, 29))
_MEASUREMENTS = re.compile(rb"(?:[A-Z][ \d]\d)?(?:[-\d ]{10}\.\d{3}[\d ]{0,2}| {16})* *")
_SATELLITE = re.compile(rb"[A-Z ][ \d]\d")
_GPS_LETTER = GPS.letter.encode()
# RINEX 2 lets a blank stand for GPS's letter, and writers pad the number with a zero or a space.
_GPS_PRNS = {
    letter + form % prn: prn for prn in GPS.prns for letter in (_GPS_LETTER, b" ") for form in (b"%02d", b"%2d")
}
_FIELDS_PER_LINE_2 = 5
_SATELLITES_PER_LINE_2 = 12
_POWER_FAILED, _NEW_HEADER, _SLIPS = 1, 4, 6

# A line number, a GPS PRN, and FIELD_WIDTH characters for each observation type. It is a plain tuple for speed.
SatelliteRow = tuple[int, int, bytes]


class RinexEpoch(NamedTuple):
    """One epoch's time, and the text of its GPS measurements."""

    line_number: int
    time: GpsTime  # in the file's time system
    power_failed: bool
    rows: list[SatelliteRow]


class RinexEvent(NamedTuple):
    """An event record, or other lines in mid-file, which may change the header."""

    flag: int
    header_lines: list[NumberedLine]


def read_epochs(header: RinexHeader, lines: Iterable[NumberedLine], log: ReadLog) -> Iterator[RinexEpoch | RinexEvent]:
    """The file's epochs and events. The caller must apply each event to `header` before asking for more."""
    for record in split_records(lines, _START_2 if header.version < 3 else _START_3, log):
        number, first, body, _ = record
        flag = int(first["flag"].strip() or 0) if first else 0
        if first is None:
            yield from _stray_lines(body, number, log)
        elif flag <= _POWER_FAILED:
            yield from _epoch(record, first, flag, header, log)
        elif flag != _SLIPS:  # That record lists slips already repaired, laid out like measurements.
            if any(line.strip() and _MEASUREMENTS.fullmatch(line) for line in body):
                log.damage(number, "measurements follow an event, with no epoch line")
            yield RinexEvent(flag, list(enumerate(body, number + 1)))


def _epoch(
    record: Record, first: re.Match[bytes], flag: int, header: RinexHeader, log: ReadLog
) -> Iterator[RinexEpoch | RinexEvent]:
    number, _, body, is_last = record
    split = _split_2 if header.version < 3 else _split_3
    try:
        used, rows = split(record, first.string, int(first["count"]), len(header.types), log)
        yield RinexEpoch(number, parse_time(first.groups()), flag == _POWER_FAILED, rows)
    except _TooFewLinesError:
        if is_last:
            log.cut_short(number)
        else:
            log.damage(number, "lines are missing")
    except ValueError:
        log.damage(number, "its time, satellites or number of lines are wrong")
        yield RinexEvent(_NEW_HEADER, list(enumerate(body, number + 1)))
    else:
        if len(body) > used:
            yield from _stray_lines(body[used:], number + 1 + used, log)


def _stray_lines(lines: list[bytes], number: int, log: ReadLog) -> Iterator[RinexEvent]:
    """Passes on lines outside any record, since a joined file's header or a headless record may change the header."""
    if line := next(filter(bytes.strip, lines), None):
        if not is_rinex(line):
            log.damage(number, "no epoch line")
        yield RinexEvent(_NEW_HEADER, list(enumerate(lines, number)))


class _TooFewLinesError(Exception):
    """An epoch has fewer lines than its first line announces."""


def _split_2(record: Record, first: bytes, count: int, type_count: int, log: ReadLog) -> tuple[int, list[SatelliteRow]]:
    """How many lines a RINEX 2 epoch takes, and its GPS rows. Only a line's place tells whose it is."""
    body = record.body
    at = max(count - 1, 0) // _SATELLITES_PER_LINE_2
    step = -(-type_count // _FIELDS_PER_LINE_2)
    used = at + count * step
    if len(body) < used:
        raise _TooFewLinesError
    if len(body) > used and _has_slipped(body[used:], blank_is_data=step > 1 and not record.is_last):
        raise ValueError
    names = b"".join(line[32:68].ljust(36) for line in (first, *body[:at]))
    if names[3 * count :].strip():
        raise ValueError
    width, line_width = type_count * FIELD_WIDTH, _FIELDS_PER_LINE_2 * FIELD_WIDTH
    rows = []
    for place in range(0, 3 * count, 3):
        name = names[place : place + 3]
        if (prn := _GPS_PRNS.get(name)) is not None:
            text = body[at] if step == 1 else b"".join(line.rstrip().ljust(line_width) for line in body[at : at + step])
            rows.append((record.line_number + 1 + at, prn, text.rstrip().ljust(width)))
        elif not _SATELLITE.fullmatch(name):
            raise ValueError
        at += step
    return used, _undamaged_rows(rows, width, log)


def _has_slipped(surplus: list[bytes], blank_is_data: bool) -> bool:
    """Measurements left over mean that a line was added above, or two epochs were spliced: no line can be trusted."""
    if blank_is_data and not surplus[0].strip():
        return True
    return bool(_MEASUREMENTS.fullmatch(next(filter(bytes.strip, surplus), b"none")))


def _split_3(record: Record, first: bytes, count: int, type_count: int, log: ReadLog) -> tuple[int, list[SatelliteRow]]:
    """How many lines a RINEX 3 or 4 epoch takes, and its GPS rows. Each line names its satellite."""
    if len(record.body) < count:
        raise _TooFewLinesError
    if len(record.body) > count and _has_slipped(record.body[count:], blank_is_data=False):
        raise ValueError
    width = type_count * FIELD_WIDTH
    rows = []
    for number, line in enumerate(record.body[:count], record.line_number + 1):
        name = line[:3]
        if name[:1] == _GPS_LETTER and name in _GPS_PRNS:
            rows.append((number, _GPS_PRNS[name], line[3:].rstrip().ljust(width)))
        elif name[:1] == b">":  # A later epoch has a damaged first line, and the rest is its data.
            raise ValueError
        elif name[:1] not in b"GRECJSI" or not _SATELLITE.fullmatch(name):
            log.damage(number, "no satellite name")
    return count, _undamaged_rows(rows, width, log)


def _undamaged_rows(rows: list[SatelliteRow], width: int, log: ReadLog) -> list[SatelliteRow]:
    if len({prn for _, prn, text in rows if len(text) == width}) == len(rows):
        return rows
    prns = [prn for _, prn, _ in rows]
    undamaged = []
    for number, prn, text in rows:
        if len(text) > width:
            log.damage(number, "more values than the header has types")
        elif prns.count(prn) > 1:
            log.damage(number, "a satellite is listed twice")
        else:
            undamaged.append((number, prn, text))
    return undamaged
