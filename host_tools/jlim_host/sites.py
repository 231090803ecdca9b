"""The site that a command line names: a site file, bare captures, a recording, or the built-in demo."""

import logging
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from jlim.errors import InputError
from jlim.service.files.site_file import load_site
from jlim.settings import Site
from jlim_host.arguments import RunChoice
from jlim_host.data.inventory import site_from_files
from jlim_host.data.recordings import is_recording
from jlim_host.data.site_files import read_site
from jlim_host.data.sources import is_recorded
from jlim_host.terminal import Progress

if TYPE_CHECKING:
    from jlim_host.data.runs import Run

_NAME_ANOTHER = "A station needs at least two receivers, which check each other: name a second capture, or a site file."
_NO_RUNS = "--run chooses a run of a recording, and none is named. Name jlimd's folder, alone or after a site file."


@contextmanager
def named_site(paths: Sequence[Path], *, allow_p1: bool = False, day: date | None = None) -> Iterator[Site]:
    """As `named_data`, for a caller that takes the last run and need not say so."""
    with named_data(paths, allow_p1=allow_p1, day=day) as (site, _):
        yield site


@contextmanager
def named_data(
    paths: Sequence[Path], choice: RunChoice = (), *, allow_p1: bool = False, day: date | None = None
) -> Iterator[tuple[Site, "Run | None"]]:
    """With no paths, the demo. A recording gives its own site, unless a site file is named before it.

    The captures of either are written into a folder that lasts as long as the `with` block. A site that comes from a
    recording comes with the run that was taken.
    """
    site: Site | None
    recordings: Sequence[Path] = ()
    if paths and is_recording(paths[-1]):
        site, recordings = site_and_recordings(paths, choice)
    elif len(paths) == 1:
        site = read_site(paths[0], if_capture=_NAME_ANOTHER)
        recordings = _own_recording(site, paths[0], choice)
    elif choice:
        raise InputError(f"{paths[-1]}: {_NO_RUNS}" if paths else _NO_RUNS)
    else:
        site = site_from_files(paths, allow_p1=allow_p1) if paths else None

    if recordings:
        from jlim_host.data.extraction import extracted_site
        from jlim_host.data.runs import one_run

        run = one_run(recordings, choice)
        with tempfile.TemporaryDirectory(prefix="jlim-recording-") as folder:
            yield extracted_site(run, Path(folder), site), run
    elif site:
        receivers = tuple(replace(each, allow_p1=allow_p1 or each.allow_p1) for each in site.receivers)
        yield replace(site, receivers=receivers, date=day or site.date), None
    else:
        from jlim_host.sim import SCENARIOS, write_site

        with tempfile.TemporaryDirectory(prefix="jlim-demo-") as folder:
            with Progress("Simulating") as progress:
                site_file = write_site(SCENARIOS["demo"], Path(folder), progress.update)
            yield load_site(site_file), None


def site_and_recordings(
    paths: Sequence[Path], choice: RunChoice, *, calibrated: bool = True
) -> tuple[Site | None, Sequence[Path]]:
    """Reads `SITE`, `RECORDING...` or `SITE RECORDING...`. There are no recordings only for a site of captures."""
    site = None if is_recording(paths[0]) else read_site(paths[0], calibrated=calibrated)
    recordings = paths[1:] if site else paths
    if stray := [path for path in recordings if not is_recording(path)]:
        raise InputError(f"{stray[0]}: no recording is there. For captures, write a site file with jlim init.")
    return site, _own_recording(site, paths[0], choice) if site and not recordings else recordings


def _own_recording(site: Site, site_file: Path, choice: RunChoice) -> list[Path]:
    """The site's service folder, if its data is to come from there."""
    folder = site.service.folder
    if is_recorded(site):
        logging.warning("note: the site's sources are live, so this is what jlimd recorded in %s", folder)
        return [folder]
    if not choice:
        return []
    if all(any(path.is_file() for path in each.files) for each in site.receivers):
        raise InputError(f"{site_file}: its sources are captures. {_NO_RUNS}")
    if not folder.is_dir():
        raise InputError(f"{site_file}: --run needs its recordings, and there is no {folder}. Copy that from the box.")
    return [folder]
