"""Chooses among a recording's runs, and says when each was made."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from jlim.errors import InputError
from jlim.gnss.ephemeris import EPHEMERIS_LIFE_S
from jlim.gnss.time import GpsTime
from jlim.service.recordings.recording import EventKind, Part, read_step
from jlim.sync.frame_number import time_of
from jlim_host.arguments import RunChoice
from jlim_host.data.recordings import Stretch, parts_by_run, read_runs, runs_in
from jlim_host.data.rerun import Rerun
from jlim_host.terminal import table


@dataclass(frozen=True)
class Run:
    """What jlimd recorded between a start and a stop, or as much of it as was named. It has measurements."""

    name: str  # such as "run00012", or the name of a file that was renamed
    stretches: list[Stretch]
    start: GpsTime
    length_s: float

    @property
    def paths(self) -> list[Path]:
        return [path for stretch in self.stretches for path in stretch.paths]

    @property
    def folder(self) -> Path:
        return self.paths[0].parent

    @property
    def when(self) -> str:
        return f"from {self.start} GPS time, for {_length_text(self.length_s)}"

    def __str__(self) -> str:
        return f"{self.name} in {self.folder}, {self.when}"

    def record(self) -> dict[str, Any]:
        files = list(map(str, self.paths))
        return {"name": self.name, "start": asdict(self.start), "length_s": self.length_s, "files": files}


def one_run(paths: Sequence[Path], choice: RunChoice = ()) -> Run:
    """The run that is chosen. With no choice it is the last, since an antenna may have moved between runs."""
    if not choice:
        return _last(paths)
    first, *others = several_runs(paths, choice)
    if others:
        raise InputError(
            f"--run: this takes one run, but {len(others) + 1} runs are named. Name one:\n{_listing([first, *others])}"
        )
    return first


def several_runs(paths: Sequence[Path], choice: RunChoice = ()) -> list[Run]:
    """The runs that are chosen, earliest first. With no choice, all those of the files, and each folder's last."""
    if choice:
        files = chosen_files(paths, choice)
    else:
        files = [file for path in paths for file in (_last([path]).paths if path.is_dir() else [path])]
    runs = []
    for stretches in read_runs(files):
        if run := _measured(stretches):
            runs.append(run)
        else:
            logging.warning("note: %s: no receiver gave a measurement, so it is left out", stretches[0].name)
    if not runs:
        raise InputError(f"{files[0]}: no receiver gave a measurement in this recording.")
    return sorted(runs, key=lambda run: (run.start, -run.length_s))


def chosen_files(paths: Sequence[Path], choice: RunChoice) -> list[Path]:
    """The files of the chosen runs. Raises InputError, with a list of the runs, if one of them is not there."""
    groups = parts_by_run(paths)
    if unknown := {each for each in choice if each != "all"} - {parts[0].run for parts in groups}:
        runs = list(_all_measured(groups))
        there = f"It has these:\n{_listing(runs)}" if runs else "It has no run with a measurement."
        raise InputError(f"{paths[0]}: this recording has no run {min(unknown)}. {there}")
    return [part.path for parts in groups for part in parts if "all" in choice or part.run in choice]


def _last(paths: Sequence[Path]) -> Run:
    groups = parts_by_run(paths)
    runs = next((found for parts in reversed(groups) if (found := list(_all_measured([parts])))), None)
    if not runs:
        raise InputError(f"{paths[0]}: no receiver gave a measurement in this recording. It may be empty or damaged.")
    if (count := len(groups) + len(runs) - 1) > 1:
        logging.warning("note: of %d runs, using the last with data, %s. To choose, add --run N", count, runs[-1].name)
    return runs[-1]


def _all_measured(groups: Sequence[Sequence[Part]]) -> Iterator[Run]:
    return (run for parts in groups for stretches in runs_in(parts) if (run := _measured(stretches)))


def _measured(stretches: list[Stretch]) -> Run | None:
    if (start := _start(stretches)) is None:
        return None
    # The box may learn the week only after its first epochs, so only the time of week counts.
    steps_s = (before.nearest(after.tow_s) - before for before, after in pairwise(_epoch_times(stretches)))
    return Run(stretches[0].run_name, stretches, start, max(sum(steps_s), 0.0))


def _start(stretches: Sequence[Stretch]) -> GpsTime | None:
    """The time of the first epoch, in the week that an ephemeris confirms if one does."""
    first = None
    for stretch in stretches:
        rerun = Rerun(stretch)
        for outcome in rerun.outcomes():
            first = first or outcome.time
            toes = [each.toe for feed in rerun.engine.feeds for each in feed.ephemerides.values()]
            toes += [each.ephemeris.toe for each in outcome.working.evidence.ephemerides if each]
            if any(abs(toe - outcome.time) <= EPHEMERIS_LIFE_S for toe in toes):
                return outcome.time.nearest(first.tow_s)
    return first


def _epoch_times(stretches: Sequence[Stretch]) -> Iterator[GpsTime]:
    for stretch in stretches:
        for event, _ in stretch.events():
            if event.kind in (EventKind.STEP, EventKind.STEP_UNSENT) and (frame := read_step(event.payload)[0]):
                yield time_of(frame)


def _listing(runs: Sequence[Run]) -> str:
    rows = [(run.name, run.start, _length_text(run.length_s), run.folder) for run in runs]
    return table([("Run", "Start (GPS time)", "Length", "Folder"), *rows], right=(2,))


def _length_text(length_s: float) -> str:
    minutes, seconds = divmod(round(length_s), 60)
    return f"{minutes // 60} h {minutes % 60} min" if minutes >= 60 else f"{minutes} min {seconds} s"
