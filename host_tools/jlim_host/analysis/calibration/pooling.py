"""Calibrates on recorded runs, and says where their circumstances differ from the site file's."""

import math
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from jlim.errors import InputError
from jlim.gnss.ephemeris import EPHEMERIS_LIFE_S, Ephemeris
from jlim.settings import Site
from jlim.sync.epoch import Epoch
from jlim_host.analysis.calibration.measuring import CalibrationResult, SamplePool
from jlim_host.analysis.calibration.policy import Remarks
from jlim_host.data.extraction import extracted_site, recorded_site
from jlim_host.data.runs import Run
from jlim_host.data.sources import epochs_with_progress

# Two surveys of the same antennas agree within this: jlim survey accepts a sigma of up to 3 cm.
_SAME_PLACE_M = 0.1


class RunPool:
    """Measures runs one by one, earliest first. `used` and `remarks` hold good even after a refusal."""

    def __init__(self, site: Site) -> None:
        self.used: list[Run] = []
        self.remarks = Remarks()
        self._site, self._samples = site, SamplePool(site)
        self._ephemerides: dict[Ephemeris, None] = {}

    def calibrate(self, runs: Sequence[Run]) -> CalibrationResult:
        """A run that cannot be read as this site is left out with a warning, unless all are."""
        errors = []
        for run in runs:
            # Two boxes, or two copies, may each have a run of this name.
            name = run.name if sum(each.name == run.name for each in runs) == 1 else str(run.folder / run.name)
            if error := self._add(run, name):
                errors.append(error)
                self.remarks.warnings.append(f"{name} is left out. {error}")
        if len(errors) == len(runs):
            raise errors[-1]
        result = self._samples.result()
        remarks = Remarks(self.remarks.notes + result.remarks.notes, self.remarks.warnings + result.remarks.warnings)
        return replace(result, remarks=remarks, runs=self.used)

    def _add(self, run: Run, name: str) -> InputError | None:
        """Returns what kept the run out. That shows before its first sample, so the pool holds nothing of it."""
        # A receiver may not send its ephemerides again after the box restarts.
        known = [each for each in self._ephemerides if abs(each.toe - run.start) <= EPHEMERIS_LIFE_S]
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="jlim-recording-")))
            try:
                site = extracted_site(run, folder, self._site, known)
                epochs = stack.enter_context(epochs_with_progress(site, f"Measuring {run.name}"))
            except InputError as error:
                return InputError(str(error).replace(str(folder), str(run.folder / run.name)))
            self.used.append(run)
            new, repeated = self._samples.add(self._noting_ephemerides(epochs), name)
        if not new:
            self.used.pop()
            self.remarks.notes.append(f"{name} is left out, because another run covers all of its time")
            return None
        if repeated:
            self.remarks.notes.append(f"{name}: another run covers {repeated:,} of its epochs, which count only once")
        self._compare(recorded_site(run), name)
        return None

    def _noting_ephemerides(self, epochs: Iterable[Epoch]) -> Iterator[Epoch]:
        for epoch in epochs:
            self._ephemerides.update((ephemeris, None) for _, ephemeris in epoch.ephemerides)
            yield epoch

    def _compare(self, recorded: Site, name: str) -> None:
        site, remarks = self._site, self.remarks
        if recorded.smoothing != site.smoothing:
            remarks.notes.append(
                f"{name} was recorded under other [smoothing] settings. That does no harm: its raw measurements are "
                f"smoothed afresh, as {site.smoothing.mode}"
            )
        then = {each.name: each.position_ecef_m for each in recorded.receivers if each.surveyed}
        if unsurveyed := [each for each in site.names if not then.get(each)]:
            remarks.notes.append(
                f"{name} was recorded before the survey of {', '.join(unsurveyed)}. The antennas are taken to have "
                "stood where they do now"
            )
        shifts_m = {
            each.name: np.subtract(each.position_ecef_m, before)
            for each in site.receivers
            if each.position_ecef_m and (before := then.get(each.name))
        }
        # A better position for the anchor shifts all antennas alike, and moves none.
        pairs = [(math.dist(shifts_m[one], shifts_m[other]), one, other) for one, other in combinations(shifts_m, 2)]
        if pairs and max(pairs)[0] > _SAME_PLACE_M:
            apart_m, one, other = max(pairs)
            remarks.warnings.append(
                f"{name} was recorded with other antenna positions: the line from {one} to {other} differs by "
                f"{apart_m:.2f} m. If an antenna has moved since, leave that run out"
            )
