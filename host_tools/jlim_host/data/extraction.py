"""Splits a recording into one capture for each receiver, for the commands that work on captures."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from jlim.errors import InputError
from jlim.formats.rtcm_writer import RtcmWriter
from jlim.gnss.ephemeris import EPHEMERIS_LIFE_S
from jlim.gnss.time import GpsTime
from jlim.service.recordings.recording import EventKind
from jlim.settings import Site
from jlim_host.data.recordings import Stretch, read_runs
from jlim_host.data.rerun import Rerun


def extracted_site(paths: Sequence[Path], folder: Path, site: Site | None = None) -> Site:
    """The recorded site, or else `site`, with its sources in `folder`.

    Only the last run with measurements is taken, since an antenna may have moved between runs.
    """
    runs = read_runs(paths)
    run, start = next(((run, start) for run in reversed(runs) if (start := _start(run))), (None, None))
    if not run or not start:
        raise InputError(f"{paths[0]}: no receiver gave a measurement in this recording.")
    if len(runs) > 1:
        first = run[0].paths[0]
        logging.warning("note: of %d runs, using the last, from %s. For another, name its files", len(runs), first.name)
    recorded = run[0].site()
    site = site or replace(recorded, navigation=(), almanac=None)
    if unknown := set(site.names) - set(recorded.names):
        raise InputError(f"{paths[0]}: it has no receiver {min(unknown)!r}, only {', '.join(recorded.names)}.")
    files = dict(zip(recorded.names, _write_captures(run, recorded.names, folder), strict=True))
    receivers = tuple(replace(each, files=(files[each.name],)) for each in site.receivers)
    if empty := [each.name for each in receivers if not each.files[0].stat().st_size]:
        raise InputError(
            f"{paths[0]}: receiver {empty[0]!r} sent nothing. Name a site file without it before the recording."
        )
    navigation = (*site.navigation, *_write_earlier_ephemerides(run, folder))
    return replace(site, receivers=receivers, date=start.calendar().date(), navigation=navigation)


def _start(run: Sequence[Stretch]) -> GpsTime | None:
    """The first epoch whose week an ephemeris confirms, or failing that the first."""
    first = None
    for stretch in run:
        rerun = Rerun(stretch)
        for outcome in rerun.outcomes():
            first = first or outcome.time
            toes = (each.toe for feed in rerun.engine.feeds for each in feed.ephemerides.values())
            if any(abs(toe - outcome.time) <= EPHEMERIS_LIFE_S for toe in toes):
                return outcome.time
    return first


def _write_earlier_ephemerides(run: Sequence[Stretch], folder: Path) -> list[Path]:
    """Writes the ephemerides sent before the files began, or in a gap. The next may come only two hours later."""
    earlier = dict.fromkeys(ephemeris for stretch in run for _, ephemeris in stretch.header.ephemerides)
    if not earlier:
        return []
    path = folder / "ephemerides.rtcm3"
    path.write_bytes(b"".join(map(RtcmWriter(0).encode, earlier)))
    return [path]


def _write_captures(run: Sequence[Stretch], names: Sequence[str], folder: Path) -> list[Path]:
    # Names go into the file names, for messages to show, but only where that is harmless.
    paths = [folder / f"{i + 1}-{''.join(filter(str.isalnum, name))[:32]}.raw" for i, name in enumerate(names)]
    with ExitStack() as stack:
        files = [stack.enter_context(path.open("wb")) for path in paths]
        for stretch in run:
            for event, _ in stretch.events():
                if event.kind in (EventKind.BYTES, EventKind.OLD_BYTES) and event.receiver < len(files):
                    files[event.receiver].write(event.payload)
    return paths
