"""Splits a recording into one capture for each receiver, for the commands that work on captures."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from jlim.errors import InputError
from jlim.formats.almanac_text import yuma_text
from jlim.formats.rtcm_writer import RtcmWriter
from jlim.gnss.ephemeris import Ephemeris
from jlim.service.recordings.recording import EventKind, RecordingHeader
from jlim.settings import Site
from jlim_host.data.recordings import Stretch
from jlim_host.data.runs import Run


def extracted_site(run: Run, folder: Path, site: Site | None = None, known: Iterable[Ephemeris] = ()) -> Site:
    """The recorded site, or else `site`, with its sources in `folder`. `known` ephemerides join the run's own."""
    recorded, place = run.stretches[0].site(), run.paths[0]
    site = site or recorded_site(run)
    if unknown := set(site.names) - set(recorded.names):
        raise InputError(f"{place}: it has no receiver {min(unknown)!r}, only {', '.join(recorded.names)}.")
    files = dict(zip(recorded.names, _write_captures(run.stretches, recorded.names, folder), strict=True))
    receivers = tuple(replace(each, files=(files[each.name],)) for each in site.receivers)
    if empty := [each.name for each in receivers if not each.files[0].stat().st_size]:
        raise InputError(
            f"{place}: receiver {empty[0]!r} sent nothing. Name a site file without it before the recording."
        )
    navigation = (*site.navigation, *_write_earlier_ephemerides(run.stretches, known, folder))
    almanac = site.almanac or _write_earlier_almanac(run.stretches[0].header, folder)
    return replace(site, receivers=receivers, date=run.start.calendar().date(), navigation=navigation, almanac=almanac)


def recorded_site(run: Run) -> Site:
    """The site that the box had, less the files that stayed on the box."""
    return replace(run.stretches[0].site(), navigation=(), almanac=None)


def _write_earlier_ephemerides(run: Sequence[Stretch], known: Iterable[Ephemeris], folder: Path) -> list[Path]:
    """Writes the box's own files' ephemerides, and those sent before the run's files began, or in a gap."""
    sent = (ephemeris for stretch in run for _, ephemeris in stretch.header.ephemerides)
    earlier = dict.fromkeys([*known, *run[0].header.filed.ephemerides, *sent])
    if not earlier:
        return []
    path = folder / "ephemerides.rtcm3"
    path.write_bytes(b"".join(map(RtcmWriter(0).encode, earlier)))
    return [path]


def _write_earlier_almanac(header: RecordingHeader, folder: Path) -> Path | None:
    """Writes the newest almanac of each satellite that the box had as the files began."""
    held = sorted((*header.filed.almanacs, *header.almanacs), key=lambda each: (each.toa, each.health))
    if not held:
        return None
    path = folder / "earlier.alm"
    path.write_text(yuma_text({each.prn: each for each in held}.values()), encoding="ascii")
    return path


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
