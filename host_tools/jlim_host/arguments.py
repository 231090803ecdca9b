"""Flags that several commands share, so that each has one spelling and one meaning, and checks of files to write."""

import argparse
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Literal, get_args

from jlim.errors import InputError
from jlim.gnss.frames import Position, ecef_from_llh, is_near_ground
from jlim.settings import Method, Mode

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")

RunChoice = Sequence[int | Literal["all"]]  # what --run names; empty if it is not given


def add_date(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--date", type=_day, metavar="YYYY-MM-DD", help="the day of the captures, for data without a full week"
    )


def add_capture_options(parser: argparse.ArgumentParser) -> None:
    """Adds flags for what a site file would say, to a command that takes captures without one."""
    add_date(parser)
    parser.add_argument("--allow-p1", action="store_true", help="use the P1 code where a RINEX file has no C1")


def add_run(parser: argparse.ArgumentParser, *, several: bool = False) -> None:
    text = "the recording's run to use, as 12 or run00012"
    text += "; or several, as 3,5 or by repeating it; or all" if several else " (default: the last)"
    parser.add_argument("--run", dest="runs", metavar="N", type=_runs, action="extend", default=[], help=text)


def add_method(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--method", choices=get_args(Method), type=_choice, help="the selection method to broadcast by")


def add_mode(parser: argparse.ArgumentParser, default: Mode | None = None) -> None:
    text = "the station's smoothing" + (f" (default: {default})" if default else "")
    parser.add_argument("--mode", choices=get_args(Mode), type=_choice, default=default, help=text)


def add_jobs(parser: argparse.ArgumentParser) -> None:
    text = "processes to run at once (default: one for each core)"
    parser.add_argument("--jobs", metavar="N", type=int, default=os.cpu_count() or 1, help=text)


def add_plot(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("--plot", metavar="FILE", type=Path, help=f"draw {what}, as .png, .svg or .pdf")
    parser.add_argument("--force", action="store_true", help="replace output files that exist")


def add_place(group: argparse._MutuallyExclusiveGroup) -> None:
    add = group.add_argument
    add("--llh", nargs=3, type=float, metavar=("LAT", "LON", "H"), help="in degrees, and metres above the ellipsoid")
    add("--ecef", nargs=3, type=float, metavar=("X", "Y", "Z"), help="in Earth-centred metres")


def place(args: argparse.Namespace) -> Position:
    if args.llh and not (abs(args.llh[0]) <= 90 and abs(args.llh[1]) <= 360):
        raise InputError("--llh is no place. Give latitude, longitude (both in degrees) and height, in that order.")
    x, y, z = args.ecef or ecef_from_llh(*args.llh)
    if not is_near_ground((x, y, z)):
        raise InputError("the position is nowhere near the ground. --ecef is in metres, and so is the height of --llh.")
    return x, y, z


def require_writable(path: Path, inputs: Iterable[Path], *, force: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path}: it is a folder. Name a file.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist. Create it first.")
    if os.path.realpath(path) in map(os.path.realpath, inputs):
        raise InputError(f"{path}: this run already uses that file. Give another name.")
    if not os.access(path.parent, os.W_OK) or (path.exists() and not path.is_file()):
        raise InputError(f"{path}: cannot write a file there. Give another name.")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path}: it exists and is left alone. Add --force to replace it, or give another name.")


def require_room(folder: Path, names: Iterable[str]) -> None:
    """Raises InputError unless these files can be made in the folder without replacing any."""
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder}: not a folder; name a new or empty one")
    for name in names:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name}: already exists; name another folder, or move this file away")


def plot_format(path: Path, inputs: Iterable[Path], *, force: bool) -> str:
    """The plot's format, such as "png". Raises InputError unless a plot may be written there."""
    if path.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"{path}: end the plot's name with one of {', '.join(_PLOT_SUFFIXES)}.")
    require_writable(path, inputs, force=force)
    return path.suffix[1:].lower()


def _choice(text: str) -> str:
    return text.lower().replace("-", "_")


def _runs(text: str) -> RunChoice:
    if text.lower() == "all":
        return ["all"]
    found = [re.fullmatch(r"(?:run)?([0-9]{1,9})", word.strip().lower()) for word in text.split(",")]
    if not all(found):
        raise argparse.ArgumentTypeError(f"{text!r} is not a run. Give its number, as in 12 or run00012")
    return [int(each[1]) for each in found if each]


def _day(text: str) -> date:
    with suppress(ValueError):
        if 1981 <= (day := date.fromisoformat(text)).year <= 2100:
            return day
    raise argparse.ArgumentTypeError(f"{text!r} is not a day between 1981 and 2100, written as in 2024-01-31")
