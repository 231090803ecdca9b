"""The float solution: least squares for the position and real-valued ambiguities, under errors that last.

Each epoch has a clock for each measurement type, which is the same as differencing between satellites.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats, Ints, Mask
from jlim.gnss.systems import L1
from jlim_host.analysis.survey.differences import BandDifferences
from jlim_host.analysis.survey.ranges import SkyView, less_median, obliquity

# More epochs than this would only repeat the same multipath.
_MAX_EPOCHS = 100
# Only the longest arcs of each band are kept, which bounds the integer search.
_MAX_ARCS = 40
_FEWEST_IN_ARC = 3

# One satellite's error between two receivers, at the zenith: white noise, multipath, and what the antennas and
# their near surroundings add. Each has a sigma and a correlation time. They are design values, checked on the real
# pairs in docs/survey.md, where no error exceeds 1.6 sigmas.
_TIMES_S = (1e-3, 120.0, 1800.0)
_CARRIER_SIGMAS_M = (0.0015, 0.003, 0.003)
_PSEUDORANGE_SIGMAS_M = (0.3, 0.3, 0.2)
# The atmosphere's error on L1 at the zenith grows with the baseline, and lasts for the longest of those times.
_ATMOSPHERE_PER_M = 1.5e-6


class CarrierArc(NamedTuple):
    """A stretch of one satellite's carrier on one band that has a single ambiguity."""

    band: int
    number: int
    satellite: int  # its column
    pivot: int  # the number of the arc that its ambiguity is counted from, which may be its own


class FloatSolution(NamedTuple):
    """A solution with real-valued ambiguities.

    The unknowns are the shift of the position in metres, then one ambiguity in cycles for each of `arcs`.
    """

    values: Floats
    covariance: Floats
    arcs: list[CarrierArc]
    pivots: list[CarrierArc]


class _Normals(NamedTuple):
    """The normal equations of one measurement type."""

    matrix: Floats
    vector: Floats


def adjust(
    bands: Sequence[BandDifferences],
    view: SkyView,
    times_s: Floats,
    length_m: float,
    left_out: Collection[tuple[int, int]] = (),
) -> FloatSolution | None:
    """Solves for the position, or returns None if the data do not fix it. `left_out` names arcs by band and number."""
    rows = np.unique(np.linspace(0, len(times_s) - 1, _MAX_EPOCHS).round().astype(int))
    sky = _Sky(times_s[rows], view.toward[rows], view.sin_el[rows])
    parts: list[tuple[_Normals, list[int]]] = []
    arcs: list[CarrierArc] = []
    pivots: list[CarrierArc] = []
    for index, band in enumerate(bands):
        numbers = band.arcs[rows]
        kept = _longest_arcs(numbers, index, left_out)
        free = [arc for arc in kept if arc.pivot != arc.number]
        carrier_m = _less_whole_cycles(band.carrier_m[rows], numbers, kept, band.wavelength_m)
        ambiguities = (numbers[..., None] == np.array([arc.number for arc in free])) * band.wavelength_m
        atmosphere_m = _ATMOSPHERE_PER_M * length_m * (band.wavelength_m / L1.wavelength_m) ** 2
        columns = [0, 1, 2, *range(3 + len(arcs), 3 + len(arcs) + len(free))]
        parts.append((sky.normals(carrier_m, ambiguities, _CARRIER_SIGMAS_M, atmosphere_m), columns))
        parts.append(
            (
                sky.normals(band.pseudorange_m[rows], ambiguities[..., :0], _PSEUDORANGE_SIGMAS_M, atmosphere_m),
                columns[:3],
            )
        )
        arcs += free
        pivots += [arc for arc in kept if arc.pivot == arc.number]
    matrix, vector = np.zeros((3 + len(arcs), 3 + len(arcs))), np.zeros(3 + len(arcs))
    for normals, columns in parts:
        matrix[np.ix_(columns, columns)] += normals.matrix
        vector[columns] += normals.vector
    if np.linalg.eigvalsh(matrix)[0] < 1e-5:
        return None
    covariance = np.linalg.inv(matrix).astype(np.float64)
    return FloatSolution(covariance @ vector, covariance, arcs, pivots)


def _longest_arcs(numbers: Ints, band: int, left_out: Collection[tuple[int, int]]) -> list[CarrierArc]:
    """Arcs that overlap, directly or through others, share a pivot: the longest of them."""
    found, counts = np.unique(numbers[numbers >= 0], return_counts=True)
    longest = [int(found[i]) for i in np.argsort(-counts, kind="stable") if counts[i] >= _FEWEST_IN_ARC]
    longest = [number for number in longest if (band, number) not in left_out][:_MAX_ARCS]
    rows, columns = {}, {}
    for number in longest:
        rows[number], columns[number] = np.nonzero(numbers == number)
    groups: list[list[int]] = []
    end = -1
    for number in sorted(longest, key=lambda number: rows[number][0]):
        if rows[number][0] > end:
            groups.append([])
        groups[-1].append(number)
        end = max(end, rows[number][-1])
    return [
        CarrierArc(band, number, int(columns[number][0]), min(group, key=longest.index))
        for group in groups
        if len(group) > 1
        for number in group
    ]


def _less_whole_cycles(carrier_m: Floats, numbers: Ints, arcs: Sequence[CarrierArc], wavelength_m: float) -> Floats:
    """The carrier of `arcs` alone, less the clock and whole cycles, so that the sums keep their precision."""
    small_m = np.full_like(carrier_m, np.nan)
    for arc in sorted(arcs, key=lambda arc: int((numbers[:, arc.satellite] == arc.number).argmax())):
        rows = np.flatnonzero(numbers[:, arc.satellite] == arc.number)
        earlier_m = small_m[rows[0]][np.isfinite(small_m[rows[0]])]
        offset_m = carrier_m[rows[0], arc.satellite] - (earlier_m[0] if len(earlier_m) else 0.0)
        small_m[rows, arc.satellite] = carrier_m[rows, arc.satellite] - round(offset_m / wavelength_m) * wavelength_m
    return less_median(small_m)


class _Sky:
    """The geometry of the chosen epochs, and how their errors correlate in time."""

    def __init__(self, times_s: Floats, toward: Floats, sin_el: Floats) -> None:
        self._toward, self._sin_el = toward, sin_el
        self._correlations = np.exp(-np.abs(times_s[:, None] - times_s) / np.array(_TIMES_S)[:, None, None])

    def normals(
        self, values_m: Floats, ambiguities: Floats, sigmas_m: Sequence[float], atmosphere_m: float
    ) -> _Normals:
        """One measurement type's equations without its clocks. It gets less weight if it is noisier than assumed."""
        seen = np.isfinite(values_m)
        columns = np.concatenate([-self._toward, ambiguities, values_m[..., None]], axis=-1)
        count, width = len(values_m), columns.shape[-1]
        clocks, cross, own = np.zeros((count, count)), np.zeros((count, width)), np.zeros((width, width))
        local_m2 = np.tensordot(np.square(sigmas_m), self._correlations, 1)
        for satellite in np.flatnonzero(seen.any(axis=0)).tolist():
            rows = seen[:, satellite]
            weight = np.linalg.inv(self._covariance_m2(local_m2, atmosphere_m, rows, satellite))
            weighted = weight @ columns[rows, satellite]
            clocks[np.ix_(rows, rows)] += weight
            cross[rows] += weighted
            own += columns[rows, satellite].T @ weighted
        used = seen.any(axis=1)
        own -= cross[used].T @ np.linalg.solve(clocks[np.ix_(used, used)], cross[used])
        matrix, vector = own[:-1, :-1], own[:-1, -1]
        misfit = own[-1, -1] - vector @ np.linalg.lstsq(matrix, vector, rcond=1e-12)[0]
        excess = max(misfit / max(seen.sum() - used.sum() - len(vector), 1), 1.0)
        return _Normals(matrix / excess, vector / excess)

    def _covariance_m2(self, local_m2: Floats, atmosphere_m: float, rows: Mask, satellite: int) -> Floats:
        sin_el, block = self._sin_el[rows, satellite], np.ix_(rows, rows)
        growth, slant_m = np.sqrt(0.6 + 0.4 / sin_el**2), atmosphere_m * obliquity(sin_el)
        covariance_m2: Floats = np.outer(growth, growth) * local_m2[block]
        covariance_m2 += np.outer(slant_m, slant_m) * self._correlations[-1][block]
        return covariance_m2
