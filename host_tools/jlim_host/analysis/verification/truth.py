"""Where the aircraft's antenna really was."""

import csv
import math
import re
from bisect import bisect
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from jlim.errors import InputError
from jlim.gnss.frames import Position, is_near_ground
from jlim.gnss.time import WEEK_S, GpsTime
from jlim.io.encoding import encoding_of, without_marks

_COLUMNS = ("week", "tow_s", "x_m", "y_m", "z_m")
_HEADER = ",".join(_COLUMNS)
# The header must come within this many lines.
_TITLE_LINES = 50
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")
# A row this close to an epoch serves it, however far off the others are.
_NEAR_S = 0.05
# Across a wider gap between rows, no position is interpolated.
_WIDEST_GAP_S = 2.001


class Trajectory:
    """A CSV file's positions, and those between them."""

    def __init__(self, path: Path) -> None:
        rows: dict[GpsTime, Position] = {}
        for number, time, ecef_m in _rows(path):
            if rows.setdefault(time, ecef_m) != ecef_m:
                raise InputError(f"{path}, line {number}: a second position for {time}. Keep tow_s's decimals.")
        if not rows:
            raise InputError(f"{path}: no rows follow the header. Give one for each time.")
        self._times = sorted(rows)
        self._positions_m = [rows[time] for time in self._times]

    def at(self, time: GpsTime) -> Position | None:
        """The position on a cubic through the four rows around `time`. It is None outside the rows, or in a gap."""
        after = bisect(self._times, time)
        around_s = [each - time for each in self._times[max(after - 1, 0) : after + 1]]
        if min(map(abs, around_s)) > _NEAR_S and (len(around_s) < 2 or around_s[1] - around_s[0] > _WIDEST_GAP_S):
            return None
        near = slice(max(after - 2, 0), after + 2)
        offsets_s = [each - time for each in self._times[near]]
        weights = [math.prod(other / (other - own) for other in offsets_s if other != own) for own in offsets_s]
        x, y, z = (
            sum(weight * part for weight, part in zip(weights, parts, strict=True))
            for parts in zip(*self._positions_m[near], strict=True)
        )
        return x, y, z


def _rows(path: Path) -> Iterator[tuple[int, GpsTime, Position]]:
    with path.open(encoding=_encoding(path), errors="replace") as file:
        skipped, delimiter, places = _header(file, path)
        reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                number, cells = skipped + reader.line_num, [cell.strip().strip("\x1a") for cell in cells]
                if any(cells) and not cells[0].startswith("#"):
                    yield number, *_row(cells, places, f"{path}, line {number}")
        except csv.Error as error:
            raise InputError(f"{path}, line {skipped + reader.line_num}: {error}. Save it as CSV.") from None


def _encoding(path: Path) -> str:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: this is a folder, a device or a pipe. Give the trajectory as a CSV file.")
    with path.open("rb") as file:
        return encoding_of(file.read(4))


def _header(lines: Iterator[str], path: Path) -> tuple[int, str, list[str]]:
    """Finds the header, and returns its line number, the delimiter and the columns' names."""
    for number, line in zip(range(1, _TITLE_LINES), lines, strict=False):
        for delimiter in ",;\t|":
            names = [name.strip().strip("\"'# ").lower() for name in without_marks(line).split(delimiter)]
            if all(names.count(column) == 1 for column in _COLUMNS):
                return number, delimiter, names
    raise InputError(f"{path}: no header names the columns {_HEADER}, once each. Add one, and save it as CSV.")


def _row(cells: list[str], names: list[str], place: str) -> tuple[GpsTime, Position]:
    if any(cells[len(names) :]):
        raise InputError(f"{place}: more cells than the header has. Write decimals with a point.")
    named = dict(zip(names, cells, strict=False))
    week, tow_s, x, y, z = (_number(named.get(column, ""), column, place) for column in _COLUMNS)
    if not (week.is_integer() and 0 < week < 10_000 and 0 <= tow_s <= WEEK_S):
        raise InputError(f"{place}: week {week:g}, tow_s {tow_s:g} is no GPS time. Give the full week and its seconds.")
    if not is_near_ground((x, y, z)):
        raise InputError(f"{place}: this position is nowhere near the ground. Give ECEF coordinates in metres.")
    return GpsTime(int(week), 0.0) + tow_s, (x, y, z)


def _number(cell: str, column: str, place: str) -> float:
    """A comma is a decimal mark. A position with thousands separators has two, and is refused."""
    text = cell.replace(",", ".").replace("−", "-")
    if not _NUMBER.fullmatch(text):
        raise InputError(f"{place}: {column} is {cell[:40]!r}. Give a plain number, with no thousands separator.")
    if Decimal(text).adjusted() >= len(Decimal(text).as_tuple().digits):
        raise InputError(f"{place}: {column} is {cell[:40]!r}, which has lost digits. Save it with all its decimals.")
    return float(text)
