"""Derive a site's sigmas and monitor thresholds from its own captures or recordings.

jlim calibrate site.toml                      its captures, or the last run that it recorded
jlim calibrate site.toml --run 3,5            these runs together; or --run all
jlim calibrate site.toml jlim-data --run 3    from another folder
jlim calibrate site.toml run00003-*.jrec      every run among these files

The data should be free of faults, at the data rate of live use, and a day long if possible; 20 to 30 minutes is
the least. A calibration that the site file already names is ignored. With too little data, runs at different rates, or
an antenna that is not where the site file says, nothing is written and the exit status is 1.
"""

import argparse
import logging
import shlex
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from jlim.io.text_file import write_atomically
from jlim.service.files.calibration_file import calibration_text
from jlim.service.pi.card import why_unfit_name
from jlim.settings import Site
from jlim_host.analysis.calibration import report
from jlim_host.analysis.calibration.measuring import CalibrationRefusal, CalibrationResult, calibrate
from jlim_host.analysis.calibration.pooling import RunPool
from jlim_host.arguments import add_plot, add_run, plot_format, require_writable
from jlim_host.data.extraction import recorded_site
from jlim_host.data.recordings import parts_by_run
from jlim_host.data.runs import several_runs
from jlim_host.data.sources import epochs_with_progress
from jlim_host.data.toml_text import toml_value
from jlim_host.sites import site_and_recordings
from jlim_host.terminal import print_json

_SEND = "ssh root@jlim.local jlim-site"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = "a site file, recordings, or a site file and then recordings"
    parser.add_argument("paths", metavar="SITE", type=Path, nargs="+", help=text)
    add_run(parser, several=True)
    parser.add_argument(
        "-o", "--output", metavar="FILE", type=Path, help="default: NAME.calibration.json for NAME.toml"
    )
    add_plot(parser, "the curves")
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")


def run(args: argparse.Namespace) -> int:
    stated, recordings = site_and_recordings(args.paths, args.runs, calibrated=False)
    site_file: Path = args.paths[0] if stated else Path("site.toml")
    output: Path = args.output or site_file.with_suffix(".calibration.json")
    runs = several_runs(recordings, args.runs) if recordings else []
    site = stated or recorded_site(runs[-1])
    inputs = [site_file, *site.navigation, *(path for receiver in site.receivers for path in receiver.files)]
    inputs += [site.almanac] if site.almanac else []
    inputs += [part.path for parts in parts_by_run(recordings) for part in parts]
    _check_outputs(args, inputs, output)
    if args.plot:
        from jlim_host.analysis.calibration.plot import plot  # A missing library shows before the long run.

    pool = RunPool(site)
    try:
        result = pool.calibrate(runs) if runs else _from_captures(site)
    except CalibrationRefusal as refusal:
        _print_refusal(refusal, pool, args.json)
        if refusal.more_s and not args.runs and len(parts_by_run(recordings)) > len(runs):
            logging.warning("note: there are other runs. If no antenna has moved, --run all takes them together")
        return 1

    _check_outputs(args, inputs, output)  # The run may have taken minutes, so they are checked again.
    evidence, named = report.evidence(result), _as_named(output, site_file)
    write_atomically(output, calibration_text(result.calibration, evidence).encode())
    if args.plot:
        write_atomically(args.plot, plot(result, args.plot.suffix[1:].lower()))
    line, command = f"calibration = {toml_value(named)}", _send_command(output, named)
    if args.json:
        head = {"output": str(output), "refused": None, "site_line": line, "send_command": command}
        print_json({**head, **asdict(result.calibration), **evidence})
    else:
        print(f"{report.text(result)}\n\nWrote {output}. {_how_to_send(command, named, site_file)}")
        print(f"To use it, put this under [site] in {site_file}:\n{line}")
    return 0


def _from_captures(site: Site) -> CalibrationResult:
    with epochs_with_progress(site, "Measuring") as epochs:
        return calibrate(site, epochs)


def _print_refusal(refusal: CalibrationRefusal, pool: RunPool, as_json: bool) -> None:
    for remark in [*pool.remarks.notes, *pool.remarks.warnings]:
        logging.warning("note: %s", remark)
    if as_json:
        why = {"refused": refusal.reason, "text": str(refusal), "more_s": refusal.more_s}
        print_json({"output": None, **why, "runs": [each.record() for each in pool.used]})
    else:
        print(*(f"Recording: {each}" for each in pool.used), f"Nothing written: {refusal}", sep="\n")


def _send_command(output: Path, named: str) -> str | None:
    """The command that puts the file on a box's card, if the card can take it under the site file's name for it."""
    if why_unfit_name(named):
        return None
    # The name passes through two shells: the laptop's, and then the box's.
    return f"{_SEND} {shlex.quote(shlex.quote(named))} < {shlex.quote(str(output))}"


def _how_to_send(command: str | None, named: str, site_file: Path) -> str:
    if not command:
        return f"To send it to a box, give it a plain name beside the site file: {why_unfit_name(named)}."
    return (
        f"To send it to a box, first see that the site file has the last line below. Then run:\n"
        f"  {command}\n  {_SEND} < {shlex.quote(str(site_file))}"
    )


def _as_named(output: Path, site_file: Path) -> str:
    """How the site file names `output`: relative if it lies under the site file's folder."""
    folder, target = site_file.parent.resolve(), output.parent.resolve() / output.name
    return (target.relative_to(folder) if target.is_relative_to(folder) else target).as_posix()


def _check_outputs(args: argparse.Namespace, inputs: Sequence[Path], output: Path) -> None:
    require_writable(output, inputs, force=args.force)
    if args.plot:
        plot_format(args.plot, [*inputs, output], force=args.force)
