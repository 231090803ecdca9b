"""The site that a command line names: a site file, bare captures, a recording, or the built-in demo."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path

from jlim.service.files.site_file import load_site
from jlim.settings import Site
from jlim_host.data.inventory import site_from_files
from jlim_host.data.recordings import is_recording
from jlim_host.data.site_files import read_site
from jlim_host.terminal import Progress

_NAME_ANOTHER = "A station needs at least two receivers, which check each other: name a second capture, or a site file."


@contextmanager
def named_site(paths: Sequence[Path], *, allow_p1: bool = False, day: date | None = None) -> Iterator[Site]:
    """With no paths, the demo. A recording gives its own site, unless a site file is named before it.

    The captures of either are written into a folder that lasts as long as the `with` block.
    """
    if not paths:
        from jlim_host.sim import SCENARIOS, write_site

        with tempfile.TemporaryDirectory(prefix="jlim-demo-") as folder:
            with Progress("Simulating") as progress:
                site_file = write_site(SCENARIOS["demo"], Path(folder), progress.update)
            yield load_site(site_file)
        return
    if is_recording(paths[-1]):
        from jlim_host.data.extraction import extracted_site

        settings = None if is_recording(paths[0]) else read_site(paths[0])
        with tempfile.TemporaryDirectory(prefix="jlim-recording-") as folder:
            yield extracted_site(paths[1:] if settings else paths, Path(folder), settings)
        return
    if len(paths) == 1:
        site = read_site(paths[0], if_capture=_NAME_ANOTHER)
    else:
        site = site_from_files(paths, allow_p1=allow_p1)
    receivers = tuple(replace(each, allow_p1=allow_p1 or each.allow_p1) for each in site.receivers)
    yield replace(site, receivers=receivers, date=day or site.date)
