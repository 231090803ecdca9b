"""Check a broadcast as an independent aircraft would use it.

jlim simulate sim --scenario approach
jlim replay sim/site.toml --json | jlim verify - sim/aircraft.rtcm3 --trajectory sim/trajectory.csv
jlim verify flight0001.jair --trajectory truth.csv

An epoch misleads if its error is above its protection level. The exit status is 1 if any does, and 2 if none
could be compared.
"""

import argparse
import logging
from collections import Counter, deque
from collections.abc import Callable
from io import BufferedReader
from pathlib import Path
from typing import IO, Any

from jlim.errors import InputError
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.frames import Position
from jlim.gnss.observation import Observation
from jlim.gnss.time import GpsTime
from jlim.io.text_file import write_atomically
from jlim_air import Aircraft
from jlim_air.avionics import NO_EPHEMERIS
from jlim_air.recording import Recording, is_recording
from jlim_host.analysis.verification.score import Score, fly, interleave
from jlim_host.analysis.verification.truth import Trajectory
from jlim_host.arguments import add_capture_options, add_mode, add_place, add_plot, place, plot_format
from jlim_host.data.capture import Capture, first_time, read_navigation
from jlim_host.data.recorded_broadcast import RecordedBroadcast, open_broadcast
from jlim_host.data.recorded_flight import heard_and_measured
from jlim_host.terminal import Progress, print_json, table

_FORMS = "epoch records, hex lines, a modem's bytes or a recording of jlim-air"
_ROWS = {
    "vertical_error_m": "Vertical error",
    "lateral_error_m": "Lateral error",
    "horizontal_error_m": "Horizontal error",
    "vpl_m": "VPL",
    "lpl_m": "LPL",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("broadcast", metavar="BROADCAST", help=f"{_FORMS}; - for standard input")
    captures = add("observations", metavar="OBSERVATIONS", nargs="+", type=Path, help="the aircraft's captures")
    captures.required = False  # A recording has its own. With nargs="*", no option could come before them.
    add("--navigation", metavar="FILE", type=Path, action="append", default=[], help="ephemerides; repeatable")
    truth = parser.add_mutually_exclusive_group(required=True)
    add_place(truth)
    truth.add_argument("--trajectory", metavar="CSV", type=Path, help="a moving antenna: week,tow_s,x_m,y_m,z_m")
    add("--mask", metavar="DEG", type=float, help="the aircraft's elevation mask (default: 5, or a recording's)")
    add_mode(parser)
    add("--approach", metavar="N", type=int, help="the approach's selector (default: the first heard)")
    add_capture_options(parser)
    add_plot(parser, "a Stanford plot")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    score = Score(_truth(args))
    if args.plot:
        from jlim_host.analysis.verification.stanford import stanford_plot

        inputs = filter(None, (Path(args.broadcast), *args.observations, *args.navigation, args.trajectory))
        file_format = plot_format(args.plot, inputs, force=args.force)
    with open_broadcast(args.broadcast) as (file, name):
        is_flight = isinstance(file, BufferedReader) and is_recording(file.peek(64))
        aircraft, spans = (_fly_again if is_flight else _fly)(args, file, name, score)
    reasons = aircraft.no_fix + score.not_compared
    if not score.compared:
        raise InputError(_nothing_compared(reasons, spans))
    record = score.record() | {"not_compared": dict(reasons.most_common()), "damaged_blocks": aircraft.damaged_blocks}
    if args.plot:
        write_atomically(args.plot, stanford_plot(score.compared, file_format))
    if args.json:
        print_json(record)
    else:
        print(_text(record))
    return 1 if record["misleading"] else 0


def _fly(args: argparse.Namespace, file: IO[bytes], name: str, score: Score) -> tuple[Aircraft, str]:
    """Flies an aircraft through the inputs. Returns it, and a sentence that says when they start."""
    aircraft = Aircraft(
        mask_deg=5.0 if args.mask is None else args.mask, mode=args.mode or "l1", approach=args.approach
    )
    if not args.observations:
        raise InputError(f"{name} is no recording of jlim-air, so name the aircraft's captures after it.")
    broadcast = RecordedBroadcast(file, name)
    reference = GpsTime.noon_of(args.date) if args.date else broadcast.first
    ephemerides = _give_navigation(args, aircraft, reference)
    capture = _capture(args, reference or (ephemerides[len(ephemerides) // 2].toe if ephemerides else None))
    start = next(message.time for message in capture.messages() if isinstance(message, Observation))
    with Progress("Verifying ", enabled=not args.json) as progress:
        for _ in fly(aircraft, interleave(broadcast.blocks(start), capture.messages()), score):
            progress.update(capture.fraction_read)
    for notice in (*capture.notices, *broadcast.notices):
        logging.warning("note: %s", notice)
    return aircraft, f"The broadcast starts at {broadcast.first} and the observations at {start} (GPS time)."


def _fly_again(args: argparse.Namespace, file: IO[bytes], name: str, score: Score) -> tuple[Aircraft, str]:
    """The same for a recording of jlim-air, whose file gives what the command line does not."""
    if args.observations:
        raise InputError(f"{name} holds the aircraft's observations too. Leave out {args.observations[0]}.")
    recording = Recording(file, name)
    guidance, station = recording.settings.guidance, recording.settings.link.station
    approach = guidance.approach if args.approach is None else args.approach
    mask_deg = guidance.mask_deg if args.mask is None else args.mask
    aircraft = Aircraft(mask_deg=mask_deg, mode=args.mode or guidance.mode, approach=approach, station=station)
    _give_navigation(args, aircraft, GpsTime.noon_of(args.date) if args.date else None)
    deque(fly(aircraft, heard_and_measured(recording), score), maxlen=0)
    if recording.notice:
        logging.warning("note: %s", recording.notice)
    return aircraft, f"`jlim-air --replay {name}` shows what the aircraft said at the time."


def _give_navigation(args: argparse.Namespace, aircraft: Aircraft, reference: GpsTime | None) -> list[Ephemeris]:
    notices: list[str] = []
    found = [each for path in args.navigation for each in read_navigation(path, reference=reference, notices=notices)]
    for ephemeris in found:
        aircraft.feed(ephemeris)
    for notice in notices:
        logging.warning("note: %s", notice)
    return found


def _capture(args: argparse.Namespace, borrowed: GpsTime | None) -> Capture:
    """The aircraft's capture. It borrows a week only if it has none, so one from another week is never made to fit."""
    has_week = not args.date and first_time(args.observations)
    if not (has_week or borrowed):
        raise InputError(f"{args.observations[0]}: no GPS observation with a week. If it has any, give --date.")
    return Capture(args.observations, reference=None if has_week else borrowed, allow_p1=args.allow_p1)


def _truth(args: argparse.Namespace) -> Callable[[GpsTime], Position | None]:
    if args.trajectory:
        return Trajectory(args.trajectory).at
    fixed_m = place(args)
    return lambda _: fixed_m


def _nothing_compared(reasons: Counter[str], spans: str) -> str:
    why = "; ".join(f"{reason} ({count})" for reason, count in reasons.most_common()) or "there are no observations"
    remedy = " Give the day's ephemerides with --navigation." if NO_EPHEMERIS in reasons else ""
    return f"no epoch could be compared, so nothing is verified: {why}. {spans}{remedy}"


def _text(record: dict[str, Any]) -> str:
    sizes = [(label, *(f"{size_m:.2f}" for size_m in record[key].values())) for key, label in _ROWS.items()]
    lines = [
        f"Compared {record['compared']} of {record['epochs']} epochs",
        f"Available in {record['available']}: {100 * record['availability']:.1f} % of those from the first fix on",
        "",
        table([("Metres", "Median", "95 %", "Max"), *sizes], right=(1, 2, 3)),
        "",
    ]
    if reasons := record["not_compared"]:
        lines += [table([("Epochs", "Not compared, because"), *zip(reasons.values(), reasons, strict=True)], [0]), ""]
    if record["after_broadcast"]:
        lines.append(f"Epochs after the broadcast's end, not counted: {record['after_broadcast']}")
    if record["damaged_blocks"]:
        lines.append(f"Damaged blocks ignored: {record['damaged_blocks']}")
    worst = f"the worst error is {record['worst_error_over_level']:.2f} times its protection level"
    if not record["misleading"]:
        return "\n".join([*lines, f"Never misled: {worst}"])
    return "\n".join(
        [
            *lines,
            f"MISLED in {record['misleading']} epochs, {record['hazardous']} of them hazardously: {worst}",
            f"The first is at {GpsTime(**record['first_misleading'])} GPS time, "
            f"and the longest spell lasts {record['longest_misleading_s']:g} s",
        ]
    )
