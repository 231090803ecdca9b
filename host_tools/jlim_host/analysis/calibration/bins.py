"""Elevation bins, and what a bin with too little data takes from the others."""

import numpy as np

from jlim.gnss.arrays import Floats, Ints, Mask

# The bins are narrowest near the horizon, where the errors change fastest with elevation.
EDGES_DEG = np.array([0.0, 10.0, 20.0, 30.0, 45.0, 60.0, 90.0])
BIN_COUNT = len(EDGES_DEG) - 1
LOWEST = 0  # the bin at the horizon


def bin_of(el_deg: Floats) -> Ints:
    return np.searchsorted(EDGES_DEG[1:-1], el_deg, side="right")


def in_use(mask_deg: float) -> Mask:
    """The bins that reach above the elevation mask."""
    return EDGES_DEG[1:] > mask_deg


def label(bins: Mask) -> str:
    """The elevations that these bins cover, as text such as "0-20, 60-90 deg"."""
    ends_deg = EDGES_DEG[np.flatnonzero(np.diff(np.concatenate([[0], bins, [0]])))]
    return ", ".join(f"{low:g}-{high:g}" for low, high in ends_deg.reshape(-1, 2)) + " deg"


def borrow(values: Floats, thin: Mask) -> Floats:
    """Each thin bin takes the largest of its own value and those of the nearest full bin on each side.

    A bin is thin if it has too few independent samples to be relied on, and otherwise full.
    """
    full, filled = np.flatnonzero(~thin), values.copy()
    for index in np.flatnonzero(thin):
        filled[index] = values[[index, *full[full < index][-1:], *full[full > index][:1]]].max()
    return filled


def spread(values: Floats, el_deg: Floats) -> Floats:
    """Gives each elevation its bin's value. An edge takes the larger of two, so interpolation never undercuts a bin."""
    return np.maximum(values[bin_of(el_deg)], values[bin_of(el_deg - 1e-6)])
