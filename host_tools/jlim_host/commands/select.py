"""Run the selection alone, for one sky and pass/fail matrix.

A case gives the sky, and the satellites that each receiver passed:

  {"sky": {"G01": {"az_deg": 20, "el_deg": 70}, ...}, "passed": {"1": ["G01", ...], "2": ["G01", ...]}}
"""

import argparse
import math
import sys
from pathlib import Path

from jlim.errors import InputError
from jlim.exm.candidates import ProtectionLevels
from jlim.exm.error_model import ErrorModel
from jlim.exm.methods import TITLES, Selection, select
from jlim.gnss.frames import direction_enu
from jlim.io.text_file import MAX_TEXT_BYTES, decode_text, read_text
from jlim.outcome import set_record
from jlim.settings import Exm
from jlim_host.data.selection_case import Case, parse_case
from jlim_host.terminal import print_json, table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a JSON file, or - for standard input")
    parser.add_argument("--val", type=float, default=Exm.val_m, metavar="M", help="alert limit in metres (default: 10)")
    parser.add_argument("--json", action="store_true", help="print each method's choice as JSON")


def run(args: argparse.Namespace) -> int:
    if not args.val > 0:
        raise InputError("--val must be above zero, in metres.")
    if args.case == "-":
        case = parse_case(
            decode_text(sys.stdin.buffer.read(MAX_TEXT_BYTES), "standard input", "case"), "standard input"
        )
    else:
        case = parse_case(read_text(Path(args.case), "case"), args.case)
    selection = Selection([], dict.fromkeys(TITLES))
    if case.satellites:
        levels = ProtectionLevels(direction_enu(case.az_deg, case.el_deg).T, ErrorModel().variances(case.el_deg))
        selection = select(levels, case.passed, args.val, len(case.receivers))
    if args.json:
        choices = selection.choices.items()
        print_json({"methods": {name: set_record(each, case.receivers, case.satellites) for name, each in choices}})
    else:
        print(_matrix(case), _candidates(case, selection, args.val), sep="\n\n")
    return 0


def _matrix(case: Case) -> str:
    """The pass/fail matrix as a table, with a row for each receiver."""
    rows = [(name, *("+" if ok else "x" for ok in row)) for name, row in zip(case.receivers, case.passed, strict=True)]
    return "Channels (+ passed, x failed)\n" + table([("Receiver", *case.satellites), *rows])


def _candidates(case: Case, selection: Selection, val_m: float) -> str:
    """Every set as a table: common sets first, and among them those with most receivers, then most satellites."""
    if not selection.candidates:
        return "No set: no two receivers share four satellites."

    def marked(vpl_m: float) -> str:
        return (f"{vpl_m:.2f}" if math.isfinite(vpl_m) else "inf") + (" " if vpl_m < val_m else "!")

    ordered = sorted(
        selection.candidates, key=lambda each: (each.pattern is not None, -len(each.receivers), -each.satellite_count)
    )
    rows = [
        (
            order,
            len(each.receivers),
            ", ".join(case.receivers[receiver] for receiver in each.receivers)
            + ("" if each.pattern is None else " (all channels)"),
            each.satellite_count,
            " ".join(name for name, used in zip(case.satellites, each.satellites, strict=True) if used),
            marked(each.vpl_m),
            marked(each.vpl_1sv_m),
            ", ".join(TITLES[method] for method, choice in selection.choices.items() if choice is each),
        )
        for order, each in enumerate(ordered, 1)
    ]
    heading = ("Order", "Rxs", "Receivers", "SVs", "Satellites", "VPL m", "One out m", "Chosen by")
    return f"Candidates (! not below the {val_m:g} m alert limit)\n" + table([heading, *rows], right=(0, 1, 3, 5, 6))
