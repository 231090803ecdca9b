"""Measure speed and memory, each beside its baseline.

It takes about four minutes, on simulated data unless captures are named. Keep the machine
otherwise idle. Three baselines need RTKLIB, pyubx2 and pyrtcm; a row without says so.
The exit status is 1 if a target is missed.
"""

import argparse
import logging
import os
import platform
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jlim_host.terminal import print_json, table

if TYPE_CHECKING:
    from jlim_host.bench.row import Row

_PARTS = "replay", "selection", "geometry", "decoding", "live", "air", "scale"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--only", metavar="PART", action="append", choices=_PARTS, help=f"{', '.join(_PARTS)}; may be repeated")
    add("--rinex", nargs=3, metavar=("OBS", "OBS", "NAV"), type=Path, default=[], help="time the replay on these")
    add(
        "--decode", nargs="+", metavar="FILE", type=Path, default=[], help="time decoding on these u-blox or RTCM files"
    )
    add("--json", action="store_true", help="print the rows as JSON")


def run(args: argparse.Namespace) -> int:
    from jlim_host.bench import airborne, decoding, geometry, latency, replay, selection
    from jlim_host.data.inventory import site_from_files

    # A bad file is refused before minutes are spent.
    samples = decoding.read_samples(args.decode)
    if args.rinex:
        site_from_files(args.rinex, allow_p1=False)
    parts: dict[str, Callable[[Path], Iterator[Row]]] = {
        "replay": lambda scratch: replay.replay_rows(args.rinex, scratch),
        "selection": lambda _: selection.selection_rows(),
        "geometry": lambda _: geometry.geometry_rows(),
        "decoding": lambda _: decoding.decoding_rows(samples),
        "live": lambda _: latency.live_rows(),
        "air": airborne.air_rows,
        "scale": replay.scale_rows,
    }
    rows: list[tuple[str, Row]] = []
    for part in dict.fromkeys(args.only or _PARTS):
        print(f"Measuring {part}...", file=sys.stderr)
        with tempfile.TemporaryDirectory(prefix="jlim-bench-") as scratch:
            rows += [(part, row) for row in parts[part](Path(scratch))]

    machine = f"{platform.machine()}, {os.cpu_count()} CPUs, Python {platform.python_version()}, NumPy {np.__version__}"
    if args.json:
        print_json({"machine": machine, "rows": [{"part": part} | row.record() for part, row in rows]})
    else:
        heading = "Work", "jlim", "Baseline", "", "Result", "Target", ""
        print(machine, table([heading, *(row.cells() for _, row in rows)], right=(1, 2)), sep="\n\n")
        for _, row in rows:
            if row.note:
                logging.warning("note: %s: %s", row.work, row.note)
    return int(any(row.met is False for _, row in rows))
