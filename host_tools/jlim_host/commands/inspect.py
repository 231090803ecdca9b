"""Tell what a capture or navigation file holds, and what the station would still need.

Reads RINEX, RTCM 3, u-blox, NovAtel and Septentrio files, plain or compressed. Times are GPS time.
"""

import argparse
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jlim.errors import InputError
from jlim.gnss.frames import llh_from_ecef
from jlim.gnss.time import GpsTime
from jlim.io.almanac_file import is_almanac_file
from jlim_host.arguments import add_date
from jlim_host.data.inspection import summarise
from jlim_host.terminal import Progress, print_json

_LABEL_WIDTH = 16
_TEXT_WIDTH = 100
_FORMAT_NAMES = {
    "rinex": "RINEX {} observations",
    "rinex_nav": "RINEX {} navigation",
    "rtcm3": "RTCM 3",
    "ubx": "u-blox UBX",
    "novatel": "NovAtel binary",
    "novatel_ascii": "NovAtel ASCII",
    "sbf": "Septentrio SBF",
}
_WORDS = {"cn0": "C/N0", "l2": "L2", "c1": "C1", "doppler": "Doppler", "rate": "2 Hz", "raw_code": "raw code"}
_DAYS = ("Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday")

_Row = tuple[str, str]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="one capture or navigation file")
    add_date(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    if is_almanac_file(args.file):
        raise InputError(f"{args.file}: this is an almanac. jlim predict shows it, and [site] almanac takes it.")
    with Progress("Reading", enabled=sys.stderr.isatty()) as progress:
        summary = summarise(args.file, args.date and GpsTime.noon_of(args.date), progress)
    if args.json:
        print_json(summary)
        return 0
    for label, text in _rows(summary):
        lines = textwrap.wrap(text, _TEXT_WIDTH - _LABEL_WIDTH, break_long_words=False, break_on_hyphens=False)
        print(f"{label:{_LABEL_WIDTH}}" + ("\n" + " " * _LABEL_WIDTH).join(lines))
    return 0


def _rows(summary: dict[str, Any]) -> Iterator[_Row]:
    name = _FORMAT_NAMES.get(summary["format"], summary["format"]).format(f"{summary['rinex_version'] or 0:.2f}")
    yield "format", ", ".join([name, *summary["packing"]])
    if summary["marker"]:
        yield "marker", summary["marker"]
    if summary["position_ecef_m"]:
        lat_deg, lon_deg, height_m = llh_from_ecef(summary["position_ecef_m"])
        yield "position", f"latitude {lat_deg:.7f}, longitude {lon_deg:.7f}, ellipsoidal {height_m:.2f} m (unsurveyed)"
    if summary["format"] != "rinex_nav":
        yield from _observation_rows(summary)
    yield from _ephemeris_rows(summary["ephemerides"])
    if not summary["rinex_version"]:
        yield from _almanac_rows(summary["almanac"])
    if jamming := summary["jamming"]:
        yield "jamming", f"worst state {jamming['state']}, highest indicator {jamming['indicator']} of 255"
    if summary["messages"]:
        yield "messages", ", ".join(f"{name}:{count}" for name, count in summary["messages"].items())
    skipped = f" ({summary['skipped_bytes']} bytes outside frames)" if summary["skipped_bytes"] else ""
    yield "bad frames", f"{summary['bad_frames']}{skipped}"
    for notice in summary["notices"]:
        yield "notice", notice.removeprefix(f"{summary['file']}: ")
    for missing, remedy in summary["needs"].items():
        yield f"no {_WORDS.get(missing, missing)}", remedy


def _observation_rows(summary: dict[str, Any]) -> Iterator[_Row]:
    interval = (
        f", every {summary['interval_s']:g} s, over {_length(summary['span_s'])}" if summary["interval_s"] else ""
    )
    yield "epochs", f"{summary['epochs']}{interval}"
    if not summary["epochs"]:
        return
    yield "first", _time(summary["first"])
    yield "last", _time(summary["last"])
    yield "gaps", str(summary["gaps"])
    for gap in summary["longest_gaps"]:
        yield "", f"{_length(gap['length_s'])} after {_time(gap['after'])}"
    yield "satellites", f"{len(summary['satellites'])}: {' '.join(summary['satellites'])}"
    for signal, fields in summary["signals"].items():
        yield signal, ", ".join(_WORDS.get(field, field) for field in fields)
    if summary["smoothed_epochs"]:
        yield "smoothed", f"the receiver smoothed the code of {summary['smoothed_epochs']} epochs, which hides faults"


def _ephemeris_rows(ephemerides: dict[str, Any]) -> Iterator[_Row]:
    if not ephemerides["count"]:
        yield "ephemerides", "0"
        return
    yield "ephemerides", f"{ephemerides['count']}, for {len(ephemerides['satellites'])} satellites"
    yield "first toe", _time(ephemerides["first_toe"])
    yield "last toe", _time(ephemerides["last_toe"])
    if ephemerides["unhealthy"]:
        yield "unhealthy", " ".join(ephemerides["unhealthy"])


def _almanac_rows(almanac: dict[str, Any]) -> Iterator[_Row]:
    if not (count := len(almanac["satellites"])):
        yield "almanac", "none"
        return
    unhealthy = f" (unhealthy: {' '.join(almanac['unhealthy'])})" if almanac["unhealthy"] else ""
    yield "almanac", f"for {count} satellite{'s' * (count > 1)}{unhealthy}"
    if almanac["first_toa"] == almanac["last_toa"]:
        yield "toa", _time(almanac["last_toa"])
    else:
        yield "first toa", _time(almanac["first_toa"])
        yield "last toa", _time(almanac["last_toa"])


def _time(stamp: dict[str, Any]) -> str:
    time = GpsTime(stamp["week"] or 0, round(stamp["tow_s"], 3))
    second = f"second {time.tow_s:.9g}"
    if stamp["week"] is None:
        return f"a {_DAYS[int(time.tow_s // 86_400) % 7]}, {time.calendar():%H:%M:%S} (week unknown, {second})"
    return f"{time} (week {time.week}, {second})"


def _length(seconds: float) -> str:
    return (
        f"{seconds:.4g} s"
        if seconds < 120
        else f"{seconds / 60:.1f} min"
        if seconds < 7200
        else f"{seconds / 3600:.1f} h"
    )
