"""Reads YUMA and SEM almanacs, and writes YUMA.

The layouts are from memory. The tests compare YUMA positions with RTKLIB's.
"""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jlim.errors import InputError
from jlim.formats.web_page import is_web_page
from jlim.gnss.almanac import Almanac
from jlim.gnss.constants import GPS_PI
from jlim.gnss.systems import GPS
from jlim.gnss.time import DEFAULT_REFERENCE_WEEK, WEEK_S, GpsTime, full_week


class _Field(NamedTuple):
    """One value of an almanac, with the range that it may take."""

    label: str  # how its YUMA line starts
    low: float
    high: float
    whole: bool = False


# These are in YUMA's order and units. The ranges admit any GPS orbit, and catch a value in the wrong place or unit.
_FIELDS = {
    "prn": _Field("ID", 1, 255, whole=True),
    "health": _Field("Health", 0, 255, whole=True),
    "eccentricity": _Field("Eccentricity", 0, 0.05),
    "toa_s": _Field("Time of Applicability", 0, WEEK_S - 1),
    "i0_rad": _Field("Orbital Inclination", 0.7, 1.2),
    "omega_dot_radps": _Field("Rate of Right Ascen", -1e-7, 1e-7),
    "sqrt_a": _Field("SQRT(A)", 4000, 7000),
    "omega0_rad": _Field("Right Ascen at", -6.3, 6.3),
    "perigee_rad": _Field("Argument of Perigee", -6.3, 6.3),
    "m0_rad": _Field("Mean Anom", -6.3, 6.3),
    "af0_s": _Field("Af0", -0.01, 0.01),
    "af1_sps": _Field("Af1", -1e-7, 1e-7),
    "week": _Field("week", 0, 9999, whole=True),
}
_SEM_LINES = (
    ("prn",),
    ("vehicle",),
    ("accuracy",),
    ("eccentricity", "i0_rad", "omega_dot_radps"),
    ("sqrt_a", "omega0_rad", "perigee_rad"),
    ("m0_rad", "af0_s", "af1_sps"),
    ("health",),
    ("configuration",),
)
_SEM_INCLINATION = 0.30  # semicircles; SEM gives the offset from it
_YUMA = re.compile(r"(?im)^[^\S\n]*(ID|Eccentricity)[^\S\n]*:")
_SEM = re.compile(r"\s*\d+\b.*\n\s*\d+[^\S\n]+\d+[^\S\n]*(\n|$)")
_YUMA_RECORD = """\
******** Week {week} almanac for PRN-{0.prn:02d} ********
ID:                         {0.prn:02d}
Health:                     {0.health:03d}
Eccentricity:              {0.eccentricity: .10E}
Time of Applicability(s):  {0.toa.tow_s:11.4f}
Orbital Inclination(rad):  {0.i0_rad: .10f}
Rate of Right Ascen(r/s):  {0.omega_dot_radps: .10E}
SQRT(A)  (m 1/2):          {0.sqrt_a: .6f}
Right Ascen at Week(rad):  {0.omega0_rad: .10E}
Argument of Perigee(rad):  {0.perigee_rad: .9f}
Mean Anom(rad):            {0.m0_rad: .10E}
Af0(s):                    {0.af0_s: .10E}
Af1(s/s):                  {0.af1_sps: .10E}
week:                       {week:4d}

"""
_REMEDY = "Fetch the almanac again."


class _Value(NamedTuple):
    number: float
    line: int


_Record = dict[str, _Value]


class AlmanacFile(NamedTuple):
    """What an almanac file holds."""

    format: str  # "yuma" or "sem"
    almanacs: list[Almanac]
    short_week: int | None  # the 10-bit week as written; None if the file gives a full one


def is_almanac(text: str) -> bool:
    return bool(_YUMA.search(text) or _SEM.match(text))


def parse_almanac(text: str, name: str, reference: GpsTime | None = None) -> AlmanacFile:
    """One almanac for each GPS satellite, healthy or not. A 10-bit week is placed nearest `reference`."""
    if not is_almanac(text):
        if is_web_page(text):
            raise InputError(f"{name}: this is a web page, not an almanac. Save the link's target as plain text.")
        raise InputError(f"{name}: this is neither a YUMA nor a SEM almanac. Check the path.")
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    kind, read = ("yuma", _yuma_records) if _YUMA.search(text) else ("sem", _sem_records)
    try:
        records = _gps_records(read(lines))
    except InputError as error:
        raise InputError(f"{name}, {error} {_REMEDY}") from None
    if not records:
        raise InputError(f"{name}: it holds no GPS satellite (1 to {GPS.satellite_count}). Give a GPS almanac.")
    if kind == "yuma" and _ends_within_week(text, records):
        raise InputError(f"{name}, line {lines[-1][0]}: the file is cut short within the week. {_REMEDY}")
    reference_week = reference.week if reference else DEFAULT_REFERENCE_WEEK
    almanacs = [_almanac(record, reference_week) for record in records]
    week = int(records[0]["week"].number)
    return AlmanacFile(kind, almanacs, None if week == almanacs[0].toa.week >= 1024 else week)


def yuma_text(almanacs: Iterable[Almanac]) -> str:
    """The file for one almanac of each satellite. As in published files, the week has ten bits."""
    in_order = sorted(almanacs, key=lambda each: each.prn)
    return "".join(_YUMA_RECORD.format(each, week=each.toa.week % 1024) for each in in_order)


def _yuma_records(lines: list[tuple[int, str]]) -> Iterator[_Record]:
    record: _Record = {}
    for number, line in lines:
        label, colon, text = line.partition(":")
        label = " ".join(label.lower().split())
        key = next((key for key, field in _FIELDS.items() if label.startswith(field.label.lower())), None)
        if key is None or not colon:
            continue  # This is a banner or a remark. A damaged label shows as a missing field.
        if key in record:
            yield record
            record = {}
        record[key] = _value(text, number)
    if record:
        yield record


def _sem_records(lines: list[tuple[int, str]]) -> Iterator[_Record]:
    (_, title), (second, week_and_toa), *body = lines
    week, toa = (_value(word, second) for word in week_and_toa.split())
    promised, size = int(re.split(r"\D", title)[0][:9]), len(_SEM_LINES)
    for first in range(0, len(body), size):
        record = {"week": week, "toa_s": toa}
        for (number, line), keys in zip(body[first : first + size], _SEM_LINES, strict=False):
            if len(words := line.split()) != len(keys):
                raise InputError(f"line {number}: it has {len(words)} value(s), where SEM has {len(keys)}.")
            for key, word in zip(keys, words, strict=True):
                value = _value(word, number).number + (_SEM_INCLINATION if key == "i0_rad" else 0.0)
                record[key] = _Value(value * (GPS_PI if "_rad" in key else 1.0), number)
        yield record
    if len(body) != promised * size:
        raise InputError(f"line {lines[-1][0]}: it promises {promised} satellites, and holds {len(body) // size}.")


def _value(text: str, line: int) -> _Value:
    try:
        return _Value(float(text.upper().replace("D", "E")), line)
    except ValueError:
        raise InputError(f"line {line}: {text.strip()[:40]!r} is not a number.") from None


def _gps_records(records: Iterator[_Record]) -> list[_Record]:
    kept: dict[float, _Record] = {}
    for record in records:
        first_line = record["prn"].line if "prn" in record else max(value.line for value in record.values())
        if missing := [field.label for key, field in _FIELDS.items() if key not in record]:
            raise InputError(f"line {first_line}: this satellite has no {missing[0]!r}.")
        prn = record["prn"].number
        if GPS.satellite_count < prn < math.inf:
            continue  # This is another system's satellite.
        for key, field in _FIELDS.items():
            number, line = record[key]
            if not field.low <= number <= field.high or (field.whole and number % 1):
                raise InputError(f"line {line}: {field.label!r} cannot be {number:g} for a GPS satellite.")
        if prn in kept:
            raise InputError(f"line {first_line}: satellite {prn:g} is there twice. A file holds one almanac.")
        kept[prn] = record
    return list(kept.values())


def _ends_within_week(text: str, records: list[_Record]) -> bool:
    """The week is a satellite's last value, so a cut there leaves a whole record with the wrong date."""
    stated = [*re.findall(r"(?i)week +(\d+) +almanac", text), *(f"{each['week'].number:.0f}" for each in records)]
    return text[-1].isdigit() and stated[0] != stated[-1] and stated[0].startswith(stated[-1])


def _almanac(record: _Record, reference_week: int) -> Almanac:
    values = {key: record[key].number for key in _FIELDS}
    prn, health, week = (int(values.pop(key)) for key in ("prn", "health", "week"))
    if week < 1024:
        week = max(full_week(week, reference_week), week)  # No week lies before GPS began.
    toa = GpsTime(week, values.pop("toa_s"))
    return Almanac(prn=prn, health=health, toa=toa, **values)
