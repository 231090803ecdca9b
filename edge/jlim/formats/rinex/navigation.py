"""The GPS ephemerides of a navigation file. Other systems' records are stepped over unread."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from jlim.formats.rinex.header import RinexHeader
from jlim.formats.rinex.text import NumberedLine, ReadLog, parse_time, split_records
from jlim.gnss.ephemeris import Ephemeris, ura_index
from jlim.gnss.lnav import FIELDS
from jlim.gnss.systems import GPS
from jlim.gnss.time import WEEK_S, GpsTime

_START_2 = re.compile(rb" ?\S")
_START_3 = re.compile(rb"\S")
_START_4 = re.compile(rb">")
_GPS_4 = re.compile(rb"> *EPH +%b[ \d]\d +LNAV" % GPS.letter.encode())
_OTHER_3 = re.compile(rb"[RECJSI][ \d]\d ")
_HEADER_LINE = re.compile(rb".{60}[A-Z]{3}")
_DATED = re.compile(rb"[A-Z]?[ \d]\d((?: +\d{1,4}){6})")
_DATING_LINES = 64
_LINE_BYTES = 128  # A record has 80 columns. Dropping what lies beyond bounds the memory that a wrong file takes.
_WIDTH = 19
# A number fills its columns to the right edge, so a lost or added character shows.
_NUMBER = re.compile(rb" *[-+]?(\d+\.?\d*|\.\d+)(E[-+]\d\d\d?)?")
_EXPONENTS = bytes.maketrans(b"Dde", b"EEE")

_LAYOUT = (
    (None, "af0_s", "af1_sps", "af2_sps2"),
    ("iode", "crs_m", "delta_n_radps", "m0_rad"),
    ("cuc_rad", "eccentricity", "cus_rad", "sqrt_a"),
    ("toe", "cic_rad", "omega0_rad", "cis_rad"),
    ("i0_rad", "crc_m", "perigee_rad", "omega_dot_radps"),
    ("i_dot_radps", None, None, None),
    ("accuracy_m", "health", "tgd_s", "iodc"),
    ("transmitted", None, None, None),
)
_MAY_BE_BLANK = {"af2_sps2", "tgd_s", "iodc", "transmitted"}
_IODC_COUNT = 1024
_DAY_S = 86_400
# This is the root of the semi-major axis of an orbit at the Earth's surface.
_LEAST_SQRT_A = 2530.0


def read_ephemerides(header: RinexHeader, lines: Iterable[NumberedLine], log: ReadLog) -> Iterator[Ephemeris]:
    start = _START_2 if header.version < 3 else _START_3 if header.version < 4 else _START_4
    lines = ((number, line[:_LINE_BYTES]) for number, line in lines)
    for number, first, body, is_last in split_records(lines, start, log):
        record = [first.string, *body] if first else body
        if first and header.version >= 4:
            if not _GPS_4.match(record.pop(0)):
                continue
        elif _OTHER_3.match(record[0]) or _HEADER_LINE.match(record[0]):
            continue
        try:
            if ephemeris := _parse(record, 3 if header.version < 3 else 4, log):
                yield ephemeris
        except ValueError as error:
            if is_last and len(record) < len(_LAYOUT):
                log.cut_short(number)
            else:
                log.damage(number, str(error))


def first_date(lines: Iterable[NumberedLine]) -> GpsTime | None:
    """About when the records begin, whatever their system. It is the middle of several, since some are strays."""
    times = []
    for _, line in islice(lines, _DATING_LINES):
        if found := _DATED.match(line):
            with suppress(ValueError):
                times.append(parse_time(found[1].split()))
    return sorted(times)[len(times) // 2] if times else None


def _parse(record: list[bytes], indent: int, log: ReadLog) -> Ephemeris | None:
    """Raises ValueError, with the reason, if the record is damaged."""
    surplus = [line for line in record[len(_LAYOUT) :] if line.strip() and not _HEADER_LINE.match(line)]
    if len(record) < len(_LAYOUT) or 0 < len(surplus) < len(_LAYOUT):  # A whole record more lost only its start.
        raise ValueError(f"it does not have {len(_LAYOUT)} lines")
    try:
        prn = int(record[0][: indent - 1].removeprefix(GPS.letter.encode()))
        year, month, day, hour, minute, seconds = record[0][indent - 1 : indent + _WIDTH].split()
        toc = parse_time((year, month, day, hour, minute, seconds))
    except ValueError:
        raise ValueError("no satellite and date") from None
    if prn not in GPS.prns:
        return None
    values = _read_numbers(record, indent)
    if not 0 <= values.get("iodc", 0) < _IODC_COUNT:  # A third of the records in merged files of 2003 have this.
        log.notice("some records have an impossible IODC; their IODE stands in for it")
        del values["iodc"]
    _check_ranges(values)
    # The stated week is, by writer, that of toe, that of transmission, or ten bits of either. The date is sure.
    toe = toc.nearest(values.pop("toe"))
    if abs(toe - toc) > _DAY_S:
        raise ValueError("toe is far from the record's date")
    transmitted = _transmission_time(values.pop("transmitted", None), toe)
    iode, health = round(values.pop("iode")), round(values.pop("health"))
    whole = {"iode": iode, "iodc": round(values.pop("iodc", iode)), "health": health}
    whole["ura_index"] = ura_index(values.pop("accuracy_m"))
    fields: dict[str, Any] = {"af2_sps2": 0.0, "tgd_s": 0.0} | values | whole
    return Ephemeris(prn=prn, toe=toe, toc=toc, transmitted=transmitted, **fields)


def _read_numbers(record: list[bytes], indent: int) -> dict[str, float]:
    values = {}
    for line, names in zip(record, _LAYOUT, strict=False):
        for place, name in enumerate(names):
            text = line[indent + place * _WIDTH :][:_WIDTH].translate(_EXPONENTS)
            if name is None or (name in _MAY_BE_BLANK and not text.strip()):
                continue
            if len(text) < _WIDTH or not _NUMBER.fullmatch(text):
                raise ValueError(f"{name} is not a number")
            values[name] = float(text)
    return values


def _check_ranges(values: dict[str, float]) -> None:
    """No satellite can have sent a value that overflows its field. Angles may run from 0 to 2π."""
    for name, field in FIELDS.items():
        limit = {"iodc": _IODC_COUNT, "toe": WEEK_S}.get(name, field.scale * 2**field.width)
        least = _LEAST_SQRT_A if name == "sqrt_a" else -limit if field.signed else 0
        if name in values and not least <= values[name] < limit:
            raise ValueError(f"{name} is out of range")


def _transmission_time(tow_s: float | None, toe: GpsTime) -> GpsTime | None:
    """Writers mark an unknown time with a blank, 0.9999e9 or zero."""
    if tow_s is None or abs(tow_s) > 2 * WEEK_S:
        return None
    time = toe.nearest(tow_s % WEEK_S)
    return time if abs(time - toe) <= _DAY_S else None
