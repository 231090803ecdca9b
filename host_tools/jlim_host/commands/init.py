"""Write a commented site file for a set of captures and navigation files.

The files are sorted into receivers by their content. Positions come from RINEX headers or RTCM 1005/1006 and are
marked as unsurveyed. Whatever the data does not tell is left as a comment that starts with FILL IN.
"""

import argparse
import logging
from pathlib import Path

from jlim.errors import InputError
from jlim_host.arguments import add_capture_options
from jlim_host.data.inventory import take_inventory
from jlim_host.data.site_template import GAP, gaps, site_text
from jlim_host.terminal import print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", metavar="FILE", type=Path, nargs="+", help="captures, navigation files, an almanac")
    parser.add_argument("-o", "--output", metavar="SITE", type=Path, help="a new file to write (default: stdout)")
    add_capture_options(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object, with the text and what it lacks")


def run(args: argparse.Namespace) -> int:
    output: Path | None = args.output
    inventory = take_inventory(args.files)
    if args.date:
        inventory.day, inventory.needs_date = args.date, True
    text = site_text(inventory, output.parent if output else Path(), allow_p1=args.allow_p1)
    missing = gaps(inventory, allow_p1=args.allow_p1)
    names = [receiver.name for receiver in inventory.receivers]
    if output:
        _write_new(output, text)
    if args.json:
        print_json({"output": output and str(output), "receivers": names, "missing": missing, "text": text})
    elif output:
        print(f"Wrote {output} for {', '.join(names)}")
    else:
        print(text, end="")
    if missing:
        logging.warning("the site file still needs %s: see the lines marked %s", ", ".join(missing), GAP)
    return 0


def _write_new(path: Path, text: str) -> None:
    try:
        file = path.open("x", encoding="utf-8")
    except FileExistsError:
        raise InputError(f"{path}: it exists and is left alone. Give another name, or remove it first") from None
    except FileNotFoundError:
        raise InputError(f"{path}: its folder does not exist. Create it first") from None
    try:
        with file:
            file.write(text)
    except BaseException:
        path.unlink()  # Half a site file could still load.
        raise
