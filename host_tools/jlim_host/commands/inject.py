"""Put faults into a site's captures, and write them as a new site for `jlim replay`.

The captures become RTCM 3, with the navigation files' ephemerides inside. No file is overwritten.
"""

import argparse
import logging
import shlex
from dataclasses import asdict
from pathlib import Path

from jlim_host.sim.faults import parse_fault
from jlim_host.sim.faults.fault import kinds_help
from jlim_host.sim.faults.files import SITE_FILE_NAME, write_recorded
from jlim_host.terminal import Progress, print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", type=Path, help="a site file that names captures")
    parser.add_argument("folder", metavar="FOLDER", type=Path, help="where to write; created if need be")
    parser.add_argument("--fault", metavar="SPEC", action="append", required=True, help="see below; repeatable")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    parser.epilog = kinds_help()


def run(args: argparse.Namespace) -> int:
    faults = [parse_fault(text) for text in args.fault]
    with Progress("Injecting") as progress:
        names, captured = write_recorded(args.site, faults, args.folder, progress.update)
    for notice in dict.fromkeys(captured.notices):
        logging.warning("note: %s", notice)
    site, start = args.folder / SITE_FILE_NAME, captured.scene.start
    if args.json:
        files = [str(args.folder / name) for name in names]
        print_json({"site": str(site), "files": files, "start": asdict(start), "faults": list(map(str, faults))})
        return 0
    for fault in faults:
        print(f"From {start + fault.at_s} GPS time: {fault}")
    print(f"Wrote to {args.folder}: {', '.join(names)}")
    print(f"Next: jlim replay {shlex.quote(str(site))}")
    return 0
