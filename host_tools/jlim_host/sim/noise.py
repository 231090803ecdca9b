"""Seeded randomness."""

import zlib

import numpy as np

from jlim.gnss.arrays import Floats, Ints
from jlim.gnss.systems import GPS


def generator(seed: int, *labels: object) -> np.random.Generator:
    """An independent stream for each purpose, so that changing one part of a scenario leaves the others alone."""
    return np.random.default_rng([seed, *(zlib.crc32(str(label).encode()) for label in labels)])


class Wander:
    """Smooth Gaussian noise of unit variance on each satellite, which forgets itself within twice `spacing_s`.

    It blends independent knots, so it is one function of time at every data rate.
    """

    def __init__(self, rng: np.random.Generator, spacing_s: float, layers: int) -> None:
        self._rng = rng
        self._spacing_s = spacing_s
        self._stagger = rng.random(GPS.satellite_count)  # This keeps the satellites' knots from lining up.
        self._first = 0
        self._knots = np.empty((0, GPS.satellite_count, layers))

    def sample(self, elapsed_s: Floats, slots: Ints) -> Floats:
        """Values as [layer, time, satellite]. Times rise from 0, within a call and from one call to the next."""
        first, last = int(elapsed_s[0] / self._spacing_s), int(elapsed_s[-1] / self._spacing_s) + 3
        fresh = self._rng.standard_normal((last + 1 - self._first - len(self._knots), *self._knots.shape[1:]))
        self._knots = np.concatenate([self._knots, fresh])[first - self._first :]
        self._first = first

        place = elapsed_s[:, None] / self._spacing_s - first + self._stagger[slots]
        knot = place.astype(np.int64)
        part = place - knot
        blend = part * part * (3 - 2 * part)
        flat, index = self._knots.reshape(-1, self._knots.shape[2]).T, knot * GPS.satellite_count + slots
        before, after = flat.take(index, axis=1), flat.take(index + GPS.satellite_count, axis=1)
        values: Floats = (before + blend * (after - before)) / np.sqrt(1 - 2 * blend * (1 - blend))
        return values
