"""Derive a site's sigmas and monitor thresholds from its own captures.

The captures should be free of faults, at the data rate of live use, and a day long if possible; 20 to 30 minutes is
the least. A calibration that the site file already names is ignored. With too little data, or an antenna that is not
where the site file says, nothing is written and the exit status is 1.
"""

import argparse
from dataclasses import asdict
from pathlib import Path

from jlim.io.text_file import write_atomically
from jlim.service.files.calibration_file import calibration_text
from jlim.settings import Site
from jlim_host.analysis.calibration import report
from jlim_host.analysis.calibration.measuring import CalibrationRefusal, calibrate
from jlim_host.arguments import add_plot, plot_format, require_writable
from jlim_host.data.site_files import read_site
from jlim_host.data.sources import epochs_with_progress
from jlim_host.data.toml_text import toml_value
from jlim_host.terminal import print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", type=Path, help="a site file whose sources are captures")
    parser.add_argument(
        "-o", "--output", metavar="FILE", type=Path, help="default: NAME.calibration.json for NAME.toml"
    )
    add_plot(parser, "the curves")
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")


def run(args: argparse.Namespace) -> int:
    site = read_site(args.site, calibrated=False)
    output: Path = args.output or args.site.with_suffix(".calibration.json")
    _check_outputs(args, site, output)
    if args.plot:
        from jlim_host.analysis.calibration.plot import plot  # A missing library shows before the long run.

    try:
        with epochs_with_progress(site, "Measuring") as epochs:
            result = calibrate(site, epochs)
    except CalibrationRefusal as refusal:
        if args.json:
            print_json({"output": None, "refused": refusal.reason, "text": str(refusal), "more_s": refusal.more_s})
        else:
            print(f"Nothing written: {refusal}")
        return 1

    _check_outputs(args, site, output)  # The run may have taken minutes, so they are checked again.
    evidence, line = report.evidence(result), _site_line(output, args.site)
    write_atomically(output, calibration_text(result.calibration, evidence).encode())
    if args.plot:
        write_atomically(args.plot, plot(result, args.plot.suffix[1:].lower()))
    if args.json:
        print_json(
            {"output": str(output), "refused": None, "site_line": line, **asdict(result.calibration), **evidence}
        )
    else:
        print(f"{report.text(result)}\n\nWrote {output}. To use it, put this under [site] in {args.site}:\n{line}")
    return 0


def _site_line(output: Path, site_file: Path) -> str:
    """The TOML that names `output`: relative if it lies under the site file's folder."""
    folder, target = site_file.parent.resolve(), output.parent.resolve() / output.name
    named = target.relative_to(folder) if target.is_relative_to(folder) else target
    return f"calibration = {toml_value(named.as_posix())}"


def _check_outputs(args: argparse.Namespace, site: Site, output: Path) -> None:
    inputs = [args.site, *site.navigation, *(path for receiver in site.receivers for path in receiver.files)]
    require_writable(output, inputs, force=args.force)
    if args.plot:
        plot_format(args.plot, [*inputs, output], force=args.force)
