"""Gaussian overbounds of measured errors, from histograms of a fixed size."""

from statistics import NormalDist

import numpy as np

from jlim.gnss.arrays import Floats, Ints

# A sigma is raised to its upper confidence limit at this level, so that little data gives a cautious result.
CONFIDENCE = 0.95
# A bin needs this many independent samples. With fewer, that limit would be over 1.6 times the estimate.
FEWEST_IN_BIN = 10
SIZES = np.geomspace(1e-5, 1e7, 1400)  # a histogram's levels, 2 % apart

_NORMAL = NormalDist()
# Only this outer share of the samples is bounded, because no Gaussian can bound a bias nearer to the centre.
_TAIL = 0.5


class Histograms:
    """One histogram for each cell of an array. Each value is rounded up to the next level."""

    def __init__(self, shape: tuple[int, ...], levels: Floats = SIZES) -> None:
        self.levels = levels
        self.counts = np.zeros((*shape, len(levels)))
        self.independent = np.zeros(shape)  # how many independent samples each cell's counts amount to

    def add(self, cells: tuple[Ints, ...], values: Floats, worth: Floats) -> None:
        """`worth` is the share of an independent sample that each value is."""
        np.add.at(self.counts, (*cells, np.searchsorted(self.levels[:-1], values)), 1.0)
        np.add.at(self.independent, cells, worth)


def overbound(sizes: Floats, counts: Floats) -> float:
    """The least sigma of a zero-mean Gaussian whose tails contain at least as much as the samples', at every size.

    `sizes` must rise. The result is never below the root mean square, so a bias counts in full. It is zero if there is
    no sample.
    """
    sizes, counts = sizes[counts > 0], counts[counts > 0]
    if not len(counts):
        return 0.0
    beyond = np.minimum(np.cumsum(counts[::-1])[::-1] / counts.sum(), _TAIL)
    sigmas = [-_NORMAL.inv_cdf(share / 2) for share in beyond.tolist()]
    return float(max((sizes / sigmas).max(), np.average(sizes**2, weights=counts) ** 0.5))


def inflation(independent: float) -> float:
    """The upper confidence limit of a sigma, over its estimate from this many samples.

    It uses Wilson and Hilferty's approximation to the χ² distribution, from memory.
    """
    spread = 2 / (9 * max(independent, FEWEST_IN_BIN))  # A bin with fewer also borrows from its neighbours.
    return float((1 - spread - _NORMAL.inv_cdf(CONFIDENCE) * spread**0.5) ** -1.5)


def inflated_overbounds(counts: Floats, independent: Floats) -> Floats:
    """Each bin's overbound at its confidence limit, from histograms over SIZES."""
    return np.array([overbound(SIZES, row) * inflation(n) for row, n in zip(counts, independent, strict=True)])
