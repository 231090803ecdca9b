"""The skyline around the antennas, from rows of azimuth and elevation."""

import csv
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jlim.errors import InputError
from jlim.gnss.arrays import Floats
from jlim.io.text_file import read_numbers_text

_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?) *(?:°|º|deg|degrees)?", re.IGNORECASE)
_AZIMUTH = re.compile(r"(?<![a-z])(az(?![a-z])|azi|bearing)", re.IGNORECASE)
_ELEVATION = re.compile(r"(?<![a-z])([eé]l(?![a-z])|[eé]l[eé]v|alt(?![a-z])|altitude|mask|horizon)", re.IGNORECASE)
_MAX_LINE_CHARACTERS = 10_000
_REMEDY = "Each row is an azimuth and an elevation in degrees, as in: 135, 12.5"


class Horizon:
    """The elevation below which the sky is hidden, at every azimuth.

    Straight lines join the points, and the last to the first. Two points at one azimuth make a wall's edge.
    """

    def __init__(self, points_deg: Sequence[tuple[float, float]]) -> None:
        if sum(np.sign(after[0] - before[0]) for before, after in pairwise(points_deg)) < 0:
            points_deg = points_deg[::-1]  # They were listed anticlockwise, which turns each edge round.
        # 360 goes before 0: it ends the turn that 0 begins.
        az_deg, el_deg = np.array(sorted(points_deg, key=lambda point: (point[0] % 360, -point[0]))).T
        self._az_deg = np.concatenate([az_deg % 360 + turn for turn in (-360, 0, 360)])
        self._el_deg = np.tile(el_deg, 3)

    def elevation_deg(self, az_deg: Floats) -> Floats:
        return np.asarray(np.interp(az_deg, self._az_deg, self._el_deg))


class _Columns(NamedTuple):
    """Where a row has its two angles."""

    azimuth: int
    elevation: int
    width: int | None  # of the heading, if there is one


def read_horizon(path: Path) -> Horizon:
    text = read_numbers_text(path, "horizon file")
    if text is None or "\0" in text or max(map(len, text.split("\n"))) > _MAX_LINE_CHARACTERS:
        raise InputError(f"{path}: this is not a short text table. Save the horizon as CSV. {_REMEDY}")
    rows, columns = _body(_rows(text))
    points_deg = []
    for number, cells in rows:
        try:
            points_deg.append(_point(cells, columns))
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}. {_REMEDY}") from None
    if not points_deg:
        raise InputError(f"{path}: it has no row of numbers. {_REMEDY}")
    if len(points_deg) > 2 and max(abs(az_deg) for az_deg, _ in points_deg) < 6.3:
        raise InputError(f"{path}: every azimuth is below 6.3, as if in radians. {_REMEDY}")
    return Horizon(points_deg)


def _rows(text: str) -> list[tuple[int, list[str]]]:
    """Line numbers and cells. The separator is the one that splits the most lines."""
    lines = [_uncommented(line) for line in text.split("\n")]
    splits = {mark: sum(mark in line.strip() for line in lines) for mark in ";\t|,"}
    separator = max(splits, key=splits.__getitem__)
    rows = []
    for number, line in enumerate(lines, 1):
        cells = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if separator in line else line.split()
        )
        if any(cells := [cell.strip().strip("'") for cell in cells]):
            rows.append((number, cells))
    return rows


def _uncommented(line: str) -> str:
    if _AZIMUTH.search(line) and not re.search(r"\d", line):
        return re.sub(r"^\s*#(?!\s*[,;])", "", line)  # A heading may be written as a comment.
    return line.partition("#")[0]


def _body(rows: list[tuple[int, list[str]]]) -> tuple[list[tuple[int, list[str]]], _Columns]:
    """The rows below the title and the heading, and where their values are."""
    counts = [sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) for _, cells in rows]
    top = next((index for index, count in enumerate(counts) if count >= 2), len(rows))
    for index in reversed(range(top)):
        heading = rows[index][1]
        azimuths = [place for place, cell in enumerate(heading) if _AZIMUTH.search(cell)]
        elevations = [place for place, cell in enumerate(heading) if _ELEVATION.search(cell) and place not in azimuths]
        if azimuths and elevations and top < len(rows) and max(azimuths[0], elevations[0]) < len(rows[top][1]):
            body = [row for row in rows[index + 1 :] if row[1] != heading]
            if not re.search(r"\d", "".join(body[0][1])):
                del body[0]  # This is a row of units.
            return body, _Columns(azimuths[0], elevations[0], len(heading))
    # A row with one number is data with a slip in it, which must not pass for a title.
    body = rows[next((index for index, count in enumerate(counts) if count), len(rows)) :]
    left = next((place for place, cell in enumerate(body[0][1]) if cell), 0) if body else 0
    return body, _Columns(left, left + 1, None)


def _point(cells: list[str], columns: _Columns) -> tuple[float, float]:
    if any(_NUMBER.fullmatch(cell) for cell in cells[columns.width or columns.elevation + 1 :]):
        raise ValueError(
            "it has more numbers than expected. Name the columns in a heading, or with decimal commas separate by ;"
        )
    az_deg, el_deg = _degrees(cells, columns.azimuth, "azimuth"), _degrees(cells, columns.elevation, "elevation")
    if not -180 <= az_deg <= 360:
        raise ValueError(f"azimuth {az_deg:g} is not from 0 to 360, clockwise from true north")
    if not -90 <= el_deg <= 90:
        raise ValueError(f"elevation {el_deg:g} is not an angle up to 90: the columns may be swapped")
    return az_deg, el_deg


def _degrees(cells: list[str], place: int, name: str) -> float:
    if place >= len(cells) or not cells[place]:
        raise ValueError(f"the {name} is missing")
    if not (found := _NUMBER.fullmatch(cells[place])):
        raise ValueError(f"the {name} {cells[place][:40]!r} is not a number")
    return float(found[1].replace(",", "."))
