"""Gaussian overbounds of measured errors, from histograms of a fixed size."""

from statistics import NormalDist

import numpy as np

from jlim.gnss.arrays import Floats, Ints

CONFIDENCE = 0.95
FEWEST_IN_BIN = 10  # independent samples
SIZES = np.geomspace(1e-5, 1e7, 1400)  # 2 % apart

_NORMAL = NormalDist()
_TAIL = 0.5  # the share of the samples that counts as tail; no Gaussian can bound a bias nearer to the centre


class Histograms:
    """One histogram for each cell of an array. Each value is rounded up to the next level."""

    def __init__(self, shape: tuple[int, ...], levels: Floats = SIZES) -> None:
        self.levels = levels
        self.counts = np.zeros((*shape, len(levels)))
        self.independent = np.zeros(shape)

    def add(self, cells: tuple[Ints, ...], values: Floats, worth: Floats) -> None:
        """`worth` is the share of an independent sample that each value is."""
        np.add.at(self.counts, (*cells, np.searchsorted(self.levels[:-1], values)), 1.0)
        np.add.at(self.independent, cells, worth)


def overbound(sizes: Floats, counts: Floats) -> float:
    """The least sigma of a zero-mean Gaussian whose tails hold at least as much as the samples', at every size.

    `sizes` rise. The result is never below the root mean square, so a bias counts in full. Zero if there is no sample.
    """
    sizes, counts = sizes[counts > 0], counts[counts > 0]
    if not len(counts):
        return 0.0
    beyond = np.minimum(np.cumsum(counts[::-1])[::-1] / counts.sum(), _TAIL)
    sigmas = [-_NORMAL.inv_cdf(share / 2) for share in beyond.tolist()]
    return float(max((sizes / sigmas).max(), np.average(sizes**2, weights=counts) ** 0.5))


def inflation(independent: float) -> float:
    """The upper confidence limit of a sigma, over its estimate from this many samples (Wilson and Hilferty's χ²)."""
    spread = 2 / (9 * max(independent, FEWEST_IN_BIN))  # a bin with fewer never stands on its own data
    return float((1 - spread - _NORMAL.inv_cdf(CONFIDENCE) * spread**0.5) ** -1.5)


def inflated_overbounds(counts: Floats, independent: Floats) -> Floats:
    """By bin, for histograms over SIZES."""
    return np.array([overbound(SIZES, row) * inflation(n) for row, n in zip(counts, independent, strict=True)])
