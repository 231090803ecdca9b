"""Which satellites, signals and clocks a site uses, and where each lies in the arrays of an epoch."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import accumulate, pairwise

import numpy as np

from jlim.gnss.arrays import Floats, Mask, median_over_satellites
from jlim.gnss.systems import GPS, Satellite, System

# The band axis of the station's arrays. Corrections are made on the first band, and the second measures the ionosphere.
FIRST_BAND, SECOND_BAND = range(2)
BAND_COUNT = 2

# For each of a receiver's clocks, the columns that are measured against it.
Clocks = tuple[slice, ...]
ONE_CLOCK: Clocks = (slice(None),)
AXES = 3  # of a position. The other unknowns of a fix are its clocks


@dataclass(frozen=True)
class SignalPlan:
    """Gives each satellite of these systems a column. An array is only as wide as the systems that are in use.

    Code asks the plan for a column or a satellite, and never works one out from the other.
    """

    systems: tuple[System, ...]

    @cached_property
    def satellites(self) -> tuple[Satellite, ...]:
        """By column."""
        return tuple(Satellite(system, prn) for system in self.systems for prn in system.prns)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """By column."""
        return tuple(satellite.name for satellite in self.satellites)

    @cached_property
    def width(self) -> int:
        """The number of columns."""
        return len(self.satellites)

    @cached_property
    def signal_count(self) -> int:
        """The length of an observation's signal axis, along which each system has its signals in its own order."""
        return max(len(system.signals) for system in self.systems)

    @cached_property
    def clocks(self) -> Clocks:
        """One for each system, in their order."""
        edges = accumulate((system.satellite_count for system in self.systems), initial=0)
        return tuple(slice(*pair) for pair in pairwise(edges))

    @cached_property
    def wavelengths_m(self) -> Floats:
        """[signal, column]. NaN where a system has fewer signals than another."""
        return self._table(lambda system, signal: system.signals[signal].band.wavelength_m)

    @cached_property
    def gammas(self) -> Floats:
        """[signal, column]: the ionosphere's delay over that on the first signal. NaN as for `wavelengths_m`."""
        return self._table(System.gamma)

    def clocks_among(self, kept: Mask) -> Clocks:
        """The clocks of an array that holds only these columns."""
        counts = (int(np.count_nonzero(kept[at])) for at in self.clocks)
        return tuple(slice(*pair) for pair in pairwise(accumulate(filter(None, counts), initial=0)))

    def columns(self, system: System) -> Mapping[int, int]:
        """The column of each of its PRNs. Empty for a system that is not in use."""
        return self._columns.get(system, {})

    def column(self, satellite: Satellite) -> int | None:
        return self.columns(satellite.system).get(satellite.prn)

    def _table(self, value_of: Callable[[System, int], float]) -> Floats:
        table = np.full((self.signal_count, self.width), np.nan)
        for system, columns in zip(self.systems, self.clocks, strict=True):
            for signal in range(len(system.signals)):
                table[signal, columns] = value_of(system, signal)
        return table

    @cached_property
    def _columns(self) -> dict[System, dict[int, int]]:
        spans = zip(self.systems, self.clocks, strict=True)
        return {system: {prn: at for at, prn in enumerate(system.prns, span.start)} for system, span in spans}


def design_rows(direction_enu: Floats, clocks: Clocks) -> Floats:
    """[unknown, satellite]: east, north and up, then for each clock a one where a satellite uses it.

    A satellite with no direction gets one that is finite, so that it does no harm where it has no weight.
    """
    rows = np.empty((AXES + len(clocks), direction_enu.shape[1]))
    np.fmax(direction_enu, -1.0, out=rows[:AXES])
    if len(clocks) == 1:
        rows[AXES] = 1.0
        return rows
    rows[AXES:] = 0.0
    for row, columns in enumerate(clocks, AXES):
        rows[row, columns] = 1.0
    return rows


def median_of_each_clock(values: Floats, clocks: Clocks) -> Floats:
    """For each column, the median over those of its clock, ignoring NaN. The result broadcasts to `values`."""
    if len(clocks) == 1:
        return median_over_satellites(values)
    medians = np.empty(values.shape)
    for at in clocks:
        medians[..., at] = median_over_satellites(values[..., at])
    return medians


@cache
def plan_of(systems: tuple[System, ...]) -> SignalPlan:
    """The same plan for the same systems, so that its tables are made once."""
    return SignalPlan(systems)


GPS_ONLY = plan_of((GPS,))
