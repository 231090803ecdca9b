"""Short names for the array types, and the one statistic that NumPy is too slow for."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def median_over_satellites(values: Floats) -> Floats:
    """The median along the last axis, which is kept. It ignores NaN, and is many times quicker than nanmedian."""
    medians = []
    for row in values.reshape(-1, values.shape[-1]).tolist():
        ordered = sorted([value for value in row if value == value])
        middle = len(ordered) // 2
        medians.append((ordered[middle] + ordered[~middle]) / 2 if ordered else math.nan)
    return np.array(medians).reshape((*values.shape[:-1], 1))
