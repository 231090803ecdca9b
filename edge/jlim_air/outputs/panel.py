"""The display's picture of one report, as lines of plain text."""

import math
import textwrap
from typing import NamedTuple

from jlim_air.report import Deviations, Report, Solution


class Glyphs(NamedTuple):
    """The characters that the instrument is drawn with."""

    corners: str
    edge_across: str
    edge_down: str
    needle_across: str
    needle_down: str
    crossing: str
    dot: str
    centre: str


UNICODE = Glyphs("┌┐└┘", "─", "│", "━", "┃", "╋", "·", "○")
ASCII = Glyphs("++++", "-", "|", "=", "#", "#", ".", "o")

_HALF_HEIGHTS = (6, 4, 2)  # rows from the centre to full scale. Each is even, so that a dot marks half scale
_ASPECT = 2.5  # A character is over twice as high as it is wide.
_FIGURES_COLUMNS = 36
_OTHER_ROWS = 6  # the heading, the frame, the centre row and two lines of reason


def draw(report: Report, columns: int, rows: int, glyphs: Glyphs) -> list[str]:
    """At most `rows` lines of at most `columns`. The first says whether there is guidance, whatever the size."""
    fix = report.solution
    path = fix.deviations if fix and report.available else None
    state = "GUIDANCE" if path else "POSITION ONLY" if report.available else "NO GUIDANCE"
    time = f"{report.time} GPS" if report.time else ""
    heading = "  ".join(filter(None, (state, report.approach or report.station, time)))
    figures = (_path_lines(path) if path else []) + (_level_lines(fix) if fix else [])
    reason = textwrap.wrap(_plain(why_not(report)), max(columns, 1))
    fitting = [half for half in _HALF_HEIGHTS if 2 * half + _OTHER_ROWS <= rows and _width(half) <= columns]
    beside = [half for half in fitting if _width(half) + _FIGURES_COLUMNS <= columns]
    if fitting:
        flag = "" if path else "NO PATH" if report.available else "INVALID"
        body = _instrument(path, flag, (beside or fitting[-1:])[0], glyphs)
        while beside and figures and (free := [at for at, line in enumerate(body) if len(line) == len(body[0])][1:]):
            body[free[0]] += "  " + figures.pop(0)
        lines = [heading, *body, *reason, *map(_plain, figures)]
    else:
        lines = [heading, *reason, *filter(None, figures)]
    for text in _other_lines(report):
        lines += textwrap.wrap(_plain(text), max(columns, 3), subsequent_indent="  ")
    lines[0] = _plain(heading)
    return [line[:columns] for line in lines[:rows]]


def why_not(report: Report) -> str:
    return report.why_not or (report.reason or "").replace("_", " ")


def state_line(report: Report) -> str:
    """The report's state in one line, for a log."""
    when = f"{report.time} GPS: " if report.time else ""
    if report.available:
        return _plain(f"{when}guidance available" + (f" for {report.approach}" if report.approach else ""))
    return _plain(f"{when}no guidance ({report.reason}): {why_not(report)}")


def _plain(text: str) -> str:
    """Names come over the air, so they must not be able to steer the terminal."""
    return "".join(each if " " <= each <= "~" else "?" for each in text)


def _width(half: int) -> int:
    return 2 * round(half * _ASPECT) + 3


def _instrument(path: Deviations | None, flag: str, half: int, glyphs: Glyphs) -> list[str]:
    across = round(half * _ASPECT)
    grid = [[" "] * (2 * across + 1) for _ in range(2 * half + 1)]
    for share in (-1, -0.5, 0.5, 1):
        grid[half][across + _cells(share, across)] = grid[half + _cells(share, half)][across] = glyphs.dot
    grid[half][across] = glyphs.centre
    if path and math.isfinite(path.lateral_scale + path.vertical_scale):
        # The needles show where the path is: an aircraft that is right of it and high sees them left and low.
        column, row = across - _cells(path.lateral_scale, across), half + _cells(path.vertical_scale, half)
        grid[row] = [glyphs.needle_across] * len(grid[row])
        for line in grid:
            line[column] = glyphs.needle_down
        grid[row][column] = glyphs.crossing
    else:
        width = 2 * across + 1
        grid[half - 1] = grid[half + 1] = ["X"] * width
        grid[half] = list(f" {flag or 'INVALID'} ".center(width, "X"))
    edge, corners = glyphs.edge_across * (2 * across + 1), glyphs.corners
    inside = [glyphs.edge_down + "".join(line) + glyphs.edge_down for line in grid]
    return [corners[0] + edge + corners[1], *inside, corners[2] + edge + corners[3]]


def _cells(share: float, full: int) -> int:
    return round(max(-1.0, min(1.0, share)) * full)


def _path_lines(path: Deviations) -> list[str]:
    def steer(words: tuple[str, str], off_m: float, off_deg: float, scale: float) -> str:
        angle = "off scale" if abs(scale) > 1 else f"{abs(off_deg):5.2f} deg"
        return f"{'fly ' + words[off_m > 0]:<10}{abs(off_m):8.1f} m  {angle}"

    return [
        steer(("right", "left"), path.lateral_m, path.lateral_deg, path.lateral_scale),
        steer(("up", "down"), path.vertical_m, path.vertical_deg, path.vertical_scale),
        f"{'distance':<10}{abs(path.distance_m):8.1f} m  {'past' if path.distance_m < 0 else 'to go'}",
        f"{'height':<10}{path.height_m:8.1f} m",
        "",
    ]


def _level_lines(fix: Solution) -> list[str]:
    def level(name: str, level_m: float, limit_m: float, front_m: float) -> str:
        return f"{name} {level_m:6.1f} {'<' if level_m <= limit_m else '>'}{limit_m:6.1f} m  front{front_m:6.1f} m"

    return [
        level("VPL", fix.vpl_m, fix.val_m, fix.vpl_front_m),
        level("LPL", fix.lpl_m, fix.lal_m, fix.lpl_front_m),
        f"corrections {fix.correction_age_s:.1f} s old",
    ]


def _other_lines(report: Report) -> list[str]:
    lines = list(report.notices)
    if report.errors_m:
        lines.append(f"error: {report.errors_m[0]:.2f} m vertical, {report.errors_m[1]:.2f} m lateral")
    if report.solution:
        lines.append(f"{len(report.solution.satellites)} satellites: {' '.join(report.solution.satellites)}")
    if report.left_out:
        lines.append("left out: " + ", ".join(f"{name} ({why})" for name, why in report.left_out.items()))
    return lines
