"""Compare the five selection methods on any captures: one HTML page, and CSV.

jlim report                        the built-in, simulated two-hour scenario
jlim report site.toml              a site file's captures, or a recording of jlimd
jlim report sites/*.toml           many sites side by side, and summarised together
jlim report site.toml jlim-data    the recorded measurements, under another site file
jlim report site.toml --run 12     a run other than the last
jlim report a.obs b.obs brdc.nav   captures alone, as one site

If a site cannot be read, the others are still reported and the exit status is 2.
"""

import argparse
import logging
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from jlim.errors import InputError
from jlim_host.arguments import add_capture_options, add_jobs, add_run
from jlim_host.data.recordings import is_recording
from jlim_host.terminal import Progress, print_json, table

_PAGE, _SUMMARY = "report.html", "summary.csv"
_JSON_VERSION = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="*", type=Path, metavar="SITE", help="site files or recordings, or captures")
    parser.add_argument(
        "-o", "--output", metavar="FOLDER", type=Path, default=Path("jlim-report"), help="default: jlim-report"
    )
    add_run(parser)
    add_jobs(parser)
    add_capture_options(parser)
    parser.add_argument("--force", action="store_true", help="replace the files of an earlier report")
    parser.add_argument("--json", action="store_true", help="print the tables as JSON")


def run(args: argparse.Namespace) -> int:
    from jlim_host.analysis.aircraft_summary import aircraft_rows
    from jlim_host.analysis.report import page, sheets, tables
    from jlim_host.analysis.report.analysis import Analysis, Failure, Job, analyse_all

    if args.jobs < 1:
        raise InputError(f"--jobs is {args.jobs}. Give 1 or more.")
    folder: Path = args.output
    jobs = [
        Job(number, paths, args.allow_p1, args.date, args.runs) for number, paths in enumerate(_sites(args.paths), 1)
    ]

    def names(jobs: Sequence[Job]) -> list[str]:
        return [_PAGE, _SUMMARY, *(name for job in jobs for name in (job.epochs_file, job.picture_file))]

    _require_room(folder, names(jobs), args.force)
    with _scratch(folder) as scratch:
        with Progress("Analysing ") as progress:
            results = list(analyse_all(jobs, scratch, args.jobs, progress.update))
        analyses = [each for each in results if isinstance(each, Analysis)]
        failures = [each for each in results if isinstance(each, Failure)]
        for failure in failures:
            logging.error("%s", failure.message)
        if not analyses:
            return 2
        records, written = [each.record() for each in analyses], names([each.job for each in analyses])
        (scratch / _PAGE).write_text(page.page(analyses, failures), encoding="utf-8")
        sheets.write_summary(records, scratch / _SUMMARY)
        _require_room(folder, written, args.force)
        for name in reversed(written):
            (scratch / name).replace(folder / name)

    if args.json:
        failed = [{"number": job.number, "source": job.source, "error": message} for job, message in failures]
        files = [str(folder / name) for name in written]
        print_json({"version": _JSON_VERSION, "files": files, "sites": records, "failed": failed})
    else:
        for each in analyses:
            print(tables.title(each), *[page.SIMULATED] * each.site.simulated, sep="\n")
            print(f"Recording: {each.run_text}\n" * bool(each.run_text), end="")
            print("No correction was ever broadcast: the page's exclusions say why.\n" * (not each.broadcasts), end="")
            print(table(tables.shares(each.counts), right=range(1, 5)), end="\n\n")
            print(table(tables.steadiness(each.counts), right=(1, 2)), end="\n\n")
            print(table(aircraft_rows(each.aircraft), right=range(1, 5)), end="\n\n")
        print(f"Wrote {folder / _PAGE}, with CSV files beside it")
    return 2 if failures else 0


def _sites(paths: Sequence[Path]) -> list[tuple[Path, ...]]:
    """Groups the paths into what `jlim replay` would take as one site. A site named twice counts once."""
    if not any(path.suffix.lower() == ".toml" or is_recording(path) for path in paths):
        return [tuple(paths)]
    sites: list[tuple[Path, ...]] = []
    for path in paths:
        if sites and is_recording(path) and _continues(sites[-1][-1], path):
            sites[-1] += (path,)
        else:
            sites.append((path,))
    return list({tuple(map(os.path.realpath, site)): site for site in sites}.values())


def _continues(earlier: Path, recording: Path) -> bool:
    """A recording belongs to the site file before it, and its files to each other."""
    return not is_recording(earlier) or (
        earlier.is_file() and recording.is_file() and earlier.parent == recording.parent
    )


def _require_room(folder: Path, names: Sequence[str], force: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file. Give -o a folder.")
    for path in (folder / name for name in names):
        if path.is_dir():
            raise InputError(f"{path}: a folder is in the way. Give -o another folder.")
        if os.path.lexists(path) and not force:
            raise InputError(f"{path}: it exists already. Give -o another folder, or --force to replace it.")


@contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    """Files are made here and moved when all are whole, so a run that fails leaves nothing behind."""
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".reporting-", dir=folder) as scratch:
            yield Path(scratch)
    finally:
        if is_new:
            with suppress(OSError):  # A folder that holds the report stays.
                folder.rmdir()
