"""Takes a site from its captures to all that the page needs. Several sites can run side by side."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

from jlim.errors import InputError
from jlim.gnss.time import GpsTime
from jlim.outcome import Outcome
from jlim.reasons import Reason
from jlim.service.files.site_file import load_site
from jlim.settings import Site
from jlim.station import Station
from jlim_host.analysis.aircraft_summary import AircraftSeries, AircraftTally
from jlim_host.analysis.report import aircraft_figure, sky_figures, time_figures
from jlim_host.analysis.report.series import BROADCAST_SET, Series
from jlim_host.analysis.report.sheets import write_epochs
from jlim_host.analysis.report.statistics import Counts
from jlim_host.analysis.report.tallies import Tallies
from jlim_host.analysis.report.text import printable
from jlim_host.arguments import RunChoice
from jlim_host.data.runs import Run
from jlim_host.data.sources import SiteCaptures
from jlim_host.plotting import house_style, image_bytes
from jlim_host.sim import SCENARIOS, write_site
from jlim_host.sites import named_data

# The progress bar gives this share of the built-in scenario's time to simulating it. It need only be rough.
_SIMULATING_SHARE = 0.4


class Job(NamedTuple):
    """One site to analyse, as the command line gave it."""

    number: int  # from 1
    paths: tuple[Path, ...]  # none for the built-in scenario
    allow_p1: bool
    day: date | None
    choice: RunChoice = ()

    @property
    def source(self) -> str:
        return printable(" ".join(map(str, self.paths))) or "the built-in paper scenario"

    @property
    def epochs_file(self) -> str:
        return f"epochs-{self.number}.csv"

    @property
    def picture_file(self) -> str:
        return f"methods-{self.number}.png"


class Failure(NamedTuple):
    """A site that could not be analysed, and why. The other sites are still reported."""

    job: Job
    message: str


@dataclass(frozen=True)
class Analysis:
    """One site's results. They are small, so that a worker process can hand them back."""

    job: Job
    site: Site
    first: GpsTime
    last: GpsTime
    lone_epochs: int  # at which fewer than two receivers reported
    broadcasts: int  # epochs at which a set was chosen to go out
    counts: Counts
    aircraft: list[dict[str, Any]]  # each point's figures, as JSON
    channel_epochs: dict[Reason, int]  # only reasons that occurred, PASSED among them
    alarms: dict[Reason, int]
    notices: list[str]
    images: dict[str, bytes]  # PNG; a figure with nothing to show is absent
    run: Run | None = None  # if the data is a recording's

    @property
    def run_text(self) -> str:
        return printable(str(self.run or ""))

    def record(self) -> dict[str, Any]:
        return {
            "number": self.job.number,
            "source": self.job.source,
            "runs": [self.run.record()] if self.run else [],
            "id": self.site.id,
            "simulated": self.site.simulated,
            "receivers": list(self.site.names),
            "method": self.site.exm.method,
            "val_m": self.site.exm.val_m,
            "first": asdict(self.first),
            "last": asdict(self.last),
            "epochs": self.counts.epochs,
            "lone_epochs": self.lone_epochs,
            "methods": self.counts.record(),
            "aircraft": self.aircraft,
            "excluded": {
                reason.label: count for reason, count in self.channel_epochs.items() if reason != Reason.PASSED
            },
            "alarms": {reason.label: count for reason, count in self.alarms.items()},
            "notices": self.notices,
        }


def analyse_all(
    jobs: Sequence[Job], folder: Path, processes: int, progress: Callable[[float], None]
) -> Iterator[Analysis | Failure]:
    """Gives the results in the jobs' order. Each site's own files go into `folder`."""
    if min(processes, len(jobs)) == 1:
        for done, job in enumerate(jobs):
            yield _attempt(job, folder, lambda part: progress((done + part) / len(jobs)))  # noqa: B023 (used at once)
        return
    pool = ProcessPoolExecutor(min(processes, len(jobs)))
    try:
        futures = [pool.submit(_attempt, job, folder) for job in jobs]
        for done, (job, future) in enumerate(zip(jobs, futures, strict=True)):
            progress(done / len(jobs))
            try:
                yield future.result()
            except BrokenExecutor:
                yield Failure(job, f"{job.source}: a process was killed, perhaps for lack of memory. Try --jobs 1.")
    finally:
        pool.shutdown(cancel_futures=True)


def _attempt(job: Job, folder: Path, progress: Callable[[float], None] = lambda _: None) -> Analysis | Failure:
    try:
        with _site(job, lambda part: progress(_SIMULATING_SHARE * part)) as (site, run):
            begun = 0.0 if job.paths else _SIMULATING_SHARE
            return replace(_analyse(job, site, folder, lambda part: progress(begun + (1 - begun) * part)), run=run)
    except InputError as error:
        lines = str(error).split("\n") if job.choice else [str(error)]  # A wrong --run brings a list of the runs.
        message = "\n".join(map(printable, lines))
    except OSError as error:
        message = printable(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    named = any(message.startswith(printable(str(path))) for path in job.paths)
    return Failure(job, message if named else f"{job.source}: {message}")


@contextmanager
def _site(job: Job, progress: Callable[[float], None]) -> Iterator[tuple[Site, Run | None]]:
    if job.paths or job.choice:
        with named_data(job.paths, job.choice, allow_p1=job.allow_p1, day=job.day) as data:
            yield data
    else:
        with tempfile.TemporaryDirectory(prefix="jlim-paper-") as folder:
            yield load_site(write_site(SCENARIOS["paper"], Path(folder), progress)), None


def _analyse(job: Job, site: Site, folder: Path, progress: Callable[[float], None]) -> Analysis:
    station, captures, tallies = Station(site), SiteCaptures(site), Tallies(site)
    notices: dict[str, None] = {}
    aircraft_tally = AircraftTally(site)

    def tallied() -> Iterator[tuple[Outcome, int]]:
        for outcome in map(station.step, captures.epochs()):
            notices.update(dict.fromkeys(outcome.notices))
            progress(captures.fraction_read)
            aircraft_tally.add(outcome)
            yield outcome, tallies.add(outcome)

    series = Series.of(site, tallied())
    if not series.paired.any():
        raise InputError("no two receivers ever measured at the same moment. Give captures whose epochs coincide.")
    aircraft = aircraft_tally.series()
    counts, images = Counts.of(series), _images(site, series, aircraft, tallies)
    write_epochs(series, aircraft, site.simulated, folder / job.epochs_file)
    (folder / job.picture_file).write_bytes(images["strips"])
    return Analysis(
        job=job,
        site=site,
        first=series.time(0),
        last=series.time(-1),
        lone_epochs=len(series.epochs) - counts.epochs,
        broadcasts=int((series["satellites"][:, BROADCAST_SET] > 0).sum()),
        counts=counts,
        aircraft=aircraft.records(weights=series.paired.astype(float)),
        channel_epochs={
            reason: int(tallies.channel_epochs[reason]) for reason in Reason if tallies.channel_epochs[reason]
        },
        alarms={reason: int(tallies.alarms[reason]) for reason in Reason if tallies.alarms[reason]},
        notices=[printable(notice) for notice in dict.fromkeys([*captures.notices, *notices])],
        images=images,
    )


@house_style()
def _images(site: Site, series: Series, aircraft: AircraftSeries, tallies: Tallies) -> dict[str, bytes]:
    data = "SIMULATED data" if site.simulated else f"site {printable(site.id)}"
    figures = {
        "strips": time_figures.strips(series, f"The five methods on {data}, {len(site.receivers)} receivers"),
        "vpl": time_figures.margins(series, "vpl"),
        "vpl_1sv": time_figures.margins(series, "vpl_1sv"),
        "aircraft": aircraft_figure.aircraft_levels(series, aircraft),
        "sky": sky_figures.sky_plot(tallies, site.exm.mask_deg),
    }
    if tallies.b_cells.any():
        figures["b_values"] = sky_figures.b_values(tallies, [printable(name) for name in site.names])
    if reasons := [reason for reason in Reason if reason != Reason.PASSED and tallies.channel_epochs[reason]]:
        figures["exclusions"] = time_figures.exclusions(series, reasons)
    return {name: image_bytes(figure) for name, figure in figures.items()}
