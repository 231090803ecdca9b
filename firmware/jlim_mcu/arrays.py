"""The fixed sizes, and the few array habits that ulab needs."""

from ulab import numpy as np

RECEIVERS = 4  # a Type 1 has room for the B-values of four
SATELLITES = 16  # so that a set of them is a 16-bit field. A satellite's place among them is its slot
UNKNOWNS = 4  # of a fix: a position and one clock
INFINITY = float("inf")

_COLUMN_OF_ONES = np.ones((SATELLITES, 1))
_ROW_OF_ONES = np.ones(RECEIVERS)


def grid(rows=RECEIVERS):
    return np.zeros((rows, SATELLITES))


def over_satellites(values):
    """Returns each row's sum, as a column that broadcasts back."""
    return np.dot(values, _COLUMN_OF_ONES)


def over_receivers(values):
    return np.dot(_ROW_OF_ONES, values)


def multiply(product, first, second):
    """Writes into a buffer that exists already, because `first * second` would allocate one."""
    product[:, :] = first
    product *= second
    return product


def ones_in(bits):
    count = 0
    while bits:
        bits &= bits - 1
        count += 1
    return count


def places_in(bits):
    return [place for place in range(SATELLITES) if bits >> place & 1]


class Mask:
    """Turns one integer for each row, with a bit for each satellite, into an array of ones and zeros."""

    def __init__(self, rows=RECEIVERS):
        self._bytes = bytearray(rows * SATELLITES)
        self._view = np.frombuffer(self._bytes, dtype=np.uint8).reshape((rows, SATELLITES))
        self._rows = [0] * rows
        self._array = grid(rows)

    def of(self, rows):
        """The result is valid until the next call. Do not write to it."""
        for row, bits in enumerate(rows):
            if bits != self._rows[row]:
                self._rows[row] = bits
                for place in range(SATELLITES):
                    self._bytes[row * SATELLITES + place] = bits >> place & 1
        self._array[:, :] = self._view
        return self._array
