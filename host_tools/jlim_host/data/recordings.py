"""Finds what jlimd recorded, and reads it as runs: one for each start of jlimd, and one more after each gap."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

from jlim.errors import InputError
from jlim.service.files.calibration_file import parse_calibration
from jlim.service.files.site_file import parse_site
from jlim.service.recordings.recording import (
    FOLDER,
    Event,
    Part,
    RecordingHeader,
    is_recording_file,
    part_at,
    parts_in,
    read_events,
    read_header,
)
from jlim.settings import Site


@dataclass(frozen=True)
class Stretch:
    """Files that follow each other with no event missing."""

    header: RecordingHeader
    paths: list[Path]

    @property
    def name(self) -> str:
        return str(self.paths[0]) + (f" to {self.paths[-1].name}" if len(self.paths) > 1 else "")

    @property
    def run_name(self) -> str:
        first = self.paths[0]
        return first.name.partition("-")[0] if part_at(first) else first.name

    def site(self) -> Site:
        # The header holds the calibration itself; the file that the site names stayed on the box.
        site = parse_site(self.header.site, self.paths[0], calibrated=False)
        text = self.header.calibration
        return replace(site, calibration=parse_calibration(text, str(self.paths[0]))) if text else site

    def events(self) -> Iterator[tuple[Event, float]]:
        """The events, each with the share of the stretch that has been read."""
        sizes = [path.stat().st_size for path in self.paths]
        done, total = 0, sum(sizes)
        for path, size in zip(self.paths, sizes, strict=True):
            with path.open("rb") as file:
                read_header(file, path)
                for event in read_events(file):
                    yield event, (done + file.tell()) / total
            done += size


def is_recording(path: Path) -> bool:
    return path.is_dir() or is_recording_file(path)


def read_runs(paths: Sequence[Path]) -> list[list[Stretch]]:
    """The runs, oldest first. `paths` are recording files, their folder, or the service's folder above it."""
    runs = [run for parts in parts_by_run(paths) for run in runs_in(parts)]
    if not runs:
        raise InputError(f"{paths[0]}: there is nothing to read in this recording. It is empty or damaged.")
    return runs


def parts_by_run(paths: Sequence[Path]) -> list[list[Part]]:
    """Groups the files by their names, without opening them. A file that is named twice counts once."""

    def run_of(part: Part) -> tuple[Path, int]:
        return part.path.parent.resolve(), part.run

    named = {part.path.resolve(): part for path in paths for part in _parts(path)}
    ordered = sorted(named.values(), key=lambda part: (run_of(part), part))
    return [list(parts) for _, parts in groupby(ordered, run_of)]


def _parts(path: Path) -> list[Part]:
    if not path.is_dir():
        return [part_at(path) or Part(0, 0, path)]
    if parts := parts_in(path / FOLDER if (path / FOLDER).is_dir() else path):
        return parts
    raise InputError(
        f"{path}: this folder holds no recording (run*.jrec). Name jlimd's folder, a site file, or each capture."
    )


def runs_in(parts: Sequence[Part]) -> list[list[Stretch]]:
    """Reads one group of files. Renamed ones may hold several runs, since each run counts its events afresh."""
    runs: list[list[Stretch]] = []
    next_event = 0
    for part in parts:
        with part.path.open("rb") as file:
            header = read_header(file, part.path)
            count = sum(1 for _ in read_events(file)) if header else 0
            if not header:
                logging.warning("note: %s: its start is damaged or missing, so it is left out", part.path)
            elif lost := part.path.stat().st_size - file.tell():
                logging.warning("note: %s: its last %d bytes are torn or damaged, and left out", part.path, lost)
        if not header or not count:
            continue
        if not runs or (not part.run and header.first_event < next_event):
            runs.append([Stretch(header, [part.path])])
        elif header.first_event == next_event:
            runs[-1][-1].paths.append(part.path)
        else:
            runs[-1].append(Stretch(header, [part.path]))
        next_event = header.first_event + count
    return runs
