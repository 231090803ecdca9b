"""Integer least squares in the manner of Teunissen's LAMBDA method (from memory): decorrelate, then search.

A problem is an upper triangle R and a real vector c: find the integers z with the least |R (z - c)|².
"""

import math
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats

# It is below 1, so that rounding cannot swap a pair for ever.
_SWAP_GAIN = 0.999
# Healthy data needs hundreds of nodes, so a search this long is hopeless.
_MAX_NODES = 50_000


class IntegerCandidate(NamedTuple):
    """One set of integers, and its squared distance from the real-valued solution."""

    misfit: float
    integers: Floats


def decorrelate(covariance: Floats) -> tuple[Floats, Floats]:
    """An integer matrix T whose inverse is integer too, and the triangle R for z = T a.

    The last of z are the best known, and R[k:, k:] is the problem for z[k:] alone.
    """
    triangle = np.linalg.cholesky(np.linalg.inv(covariance)).T.copy()
    transform = np.eye(len(triangle))

    def reduce(row: int, column: int) -> None:
        if multiple := round(triangle[row, column] / triangle[row, row]):
            triangle[:, column] -= multiple * triangle[:, row]
            transform[row] += multiple * transform[column]

    k = 1
    while k < len(triangle):
        reduce(k - 1, k)
        above, below = triangle[k - 1, k], triangle[k, k]
        if above**2 + below**2 < _SWAP_GAIN * triangle[k - 1, k - 1] ** 2:
            triangle[:, [k - 1, k]] = triangle[:, [k, k - 1]]
            transform[[k - 1, k]] = transform[[k, k - 1]]
            turn = np.array([[above, below], [-below, above]]) / math.hypot(above, below)
            triangle[k - 1 : k + 1] = turn @ triangle[k - 1 : k + 1]
            k = max(k - 1, 1)
        else:
            for row in range(k - 2, -1, -1):
                reduce(row, k)
            k += 1
    return transform, np.triu(triangle)


def success_rates(triangle: Floats) -> Floats:
    """For each k, a lower bound on the chance that the search gets all of z[k:] right: that of rounding in turn."""
    each = [math.erf(abs(weight) / math.sqrt(8)) for weight in np.diag(triangle)]
    return np.cumprod(each[::-1], dtype=np.float64)[::-1]


def search(triangle: Floats, centre: Floats) -> tuple[IntegerCandidate, IntegerCandidate] | None:
    """The best and the second-best integers, or None if so many fit alike that the search was given up."""
    found: list[IntegerCandidate] = []
    integers = np.zeros(len(centre))
    nodes = 0

    def descend(level: int, misfit: float) -> None:
        nonlocal nodes
        weight = triangle[level, level]
        aim = centre[level] - triangle[level, level + 1 :] @ (integers - centre)[level + 1 :] / weight
        value = round(aim)
        step = 1 if aim >= value else -1
        while (nodes := nodes + 1) <= _MAX_NODES:
            total = misfit + float(weight * (value - aim)) ** 2
            if len(found) == 2 and total >= found[1].misfit:
                return
            integers[level] = value
            if level:
                descend(level - 1, total)
            else:
                found[:] = sorted([*found, IntegerCandidate(total, integers.copy())], key=lambda each: each.misfit)[:2]
            value, step = value + step, -step - (1 if step > 0 else -1)  # It goes outwards, from side to side.

    descend(len(centre) - 1, 0.0)
    return (found[0], found[1]) if nodes <= _MAX_NODES else None
