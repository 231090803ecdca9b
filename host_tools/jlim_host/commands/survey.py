"""Find each antenna's position relative to one of them, from carrier phase.

Five minutes of data is enough for antennas within a few hundred metres that track L1 and L2. Only the anchor's
position is used; with none, it gets a stand-alone average, which is good to metres only. The anchor's error shifts the
aircraft's position equally, so approach points must be in the anchor's frame. If any antenna's solution is weak,
nothing is written and the exit status is 1.
"""

import argparse
import logging
import math
import os
import tempfile
import unicodedata
from dataclasses import replace
from pathlib import Path

from jlim.errors import InputError
from jlim.settings import Site
from jlim_host.analysis.survey import report
from jlim_host.analysis.survey.network import survey
from jlim_host.arguments import RunChoice, add_run
from jlim_host.data.extraction import extracted_site
from jlim_host.data.recordings import is_recording
from jlim_host.data.runs import Run, one_run
from jlim_host.data.site_files import read_site
from jlim_host.data.sources import epochs_with_progress
from jlim_host.sites import site_and_recordings
from jlim_host.terminal import print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths",
        metavar="SITE",
        type=Path,
        nargs="*",
        help="a site file whose sources are captures, a recording, or a site file and then a recording",
    )
    parser.add_argument("--anchor", metavar="NAME", required=True, help="the receiver whose position is held")
    add_run(parser)
    parser.add_argument(
        "--duration", metavar="S", type=_seconds, default=math.inf, help="use the first S seconds (default: all)"
    )
    parser.add_argument(
        "--update",
        metavar="FILE",
        nargs="?",
        const="",
        help="write the positions into the site file, or into FILE, and keep a backup",
    )
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")


def run(args: argparse.Namespace) -> int:
    if not args.paths:
        if not args.update:
            raise InputError("name a site file or a recording, as in: jlim survey site.toml --anchor NAME")
        args.paths = [Path(args.update)]  # In `--update site.toml`, the flag took the only path.
    target = _target(args)
    if target:
        # It needs tomlkit, whose absence must show before the long run.
        from jlim_host.analysis.survey.site_update import update_site_file

    with tempfile.TemporaryDirectory(prefix="jlim-survey-") as folder:
        site, taken = _site(args.paths, args.runs, Path(folder))
        anchor = _anchor(site, args.anchor)
        if target:
            site = _with_positions_of(target, site, anchor)
        with epochs_with_progress(site, "Surveying") as epochs:
            result = survey(site, epochs, anchor, args.duration)
    if not args.json:
        if taken:
            print(f"Recording: {taken}\n")
        print(report.text(site, result))  # It goes first, so that a failed edit loses no result.
    backup = None
    if target and not result.refusals:
        backup = update_site_file(target, report.positions(site, result), anchor if result.stand_alone else None)
    if args.json:
        written = {"updated": backup and str(target), "backup": backup and str(backup)}
        print_json(report.record(site, result) | written | {"runs": [taken.record()] if taken else []})
    elif backup:
        print(f"\nUpdated {target}. The old file is {backup}.")
    elif not result.refusals:
        print(
            f"\n{target} already has these positions." if target else "\nTo write them to the site file, add --update."
        )
    return int(bool(result.refusals))


def _seconds(text: str) -> float:
    try:
        if float(text) > 0:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds above zero")


def _target(args: argparse.Namespace) -> Path | None:
    if args.update is None:
        return None
    target = Path(args.update or args.paths[0])
    if is_recording(target):
        raise InputError(f"{target}: only a site file can be updated. Name it, as in: --update site.toml")
    if target.exists() and not (os.access(target, os.W_OK) and os.access(target.resolve().parent, os.W_OK)):
        raise InputError(f"{target}: it or its folder is read-only. Make it writable, or update a copy.")
    return target


def _site(paths: list[Path], choice: RunChoice, folder: Path) -> tuple[Site, Run | None]:
    site, recordings = site_and_recordings(paths, choice, calibrated=False)
    if site and not recordings:
        return site, None
    taken = one_run(recordings, choice)
    if not site:
        return extracted_site(taken, folder), taken
    # A capture beside live receivers is a point surveyed from the box, such as a runway's threshold.
    live = tuple(each for each in site.receivers if not any(path.is_file() for path in each.files))
    recorded = extracted_site(taken, folder, replace(site, receivers=live or site.receivers))
    by_name = dict(zip(recorded.names, recorded.receivers, strict=True))
    return replace(recorded, receivers=tuple(by_name.get(each.name, each) for each in site.receivers)), taken


def _anchor(site: Site, typed: str) -> str:
    for name in site.names:
        if name.casefold() == unicodedata.normalize("NFC", typed).casefold():
            return name
    raise InputError(f"--anchor: the site has no receiver {typed!r}. Name one of: {', '.join(site.names)}.")


def _with_positions_of(target: Path, site: Site, anchor: str) -> Site:
    """The file to be updated has the last word on the anchor, so that its frame never changes unasked."""
    stated = {each.name: each.position_ecef_m for each in read_site(target, calibrated=False).receivers}
    if missing := [name for name in site.names if name not in stated]:
        raise InputError(f"{target}: it has no receiver {missing[0]!r}. Is it this site's file?")
    for name in sorted(stated.keys() - set(site.names)):
        logging.warning("note: %s: %r is not in the data, and is left as it is", target, name)
    receivers = tuple(
        replace(each, position_ecef_m=stated[each.name] or (each.position_ecef_m if each.name == anchor else None))
        for each in site.receivers
    )
    return replace(site, receivers=receivers)
