"""Measurement fields from text to numbers, many rows at a time."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats, Ints, Mask
from jlim_host.data.rinex.epochs import FIELD_WIDTH

# A field is ten characters, a point, three decimals, the loss-of-lock digit and the strength digit.
_LOCK, _STRENGTH = 14, 15
_THOUSANDTHS = np.array([*(10.0 ** np.arange(12, 2, -1)), 0, 100, 10, 1, 0, 0])
_SHAPES = bytes.maketrans(b"0123456789", b"9" * 10)
_VALID_SHAPE = re.compile(rb"( *[-+]?9*\.999| {14})[9 ]{2}")
_NO_VALUE = re.compile(rb" *(0\.?0*|\*+|(?i:-?nan)) *[\d ]{2}")  # what some writers put in place of blanks
_DIGITS = bytes(byte - 48 if 48 <= byte <= 57 else 0 for byte in range(256))


class MeasurementFields(NamedTuple):
    """The values and flags of many rows, as arrays of [row, observation type]."""

    values: Floats  # NaN where blank or zero, both of which mean "missing"
    lock_digits: Ints
    strength_digits: Ints
    damaged: Mask


def parse_fields(rows: Sequence[bytes], type_count: int) -> MeasurementFields:
    """Every character must be in its column, so that a shifted or overwritten field is never taken for a number."""
    text = b"".join(rows)
    digits = np.frombuffer(text.translate(_DIGITS), np.uint8).reshape(-1, FIELD_WIDTH)
    values = digits @ _THOUSANDTHS / 1000  # The sum is exact, so this rounds as float() does.
    values[np.flatnonzero(np.frombuffer(text, np.uint8) == ord("-")) // FIELD_WIDTH] *= -1

    # With all digits alike, a file has only a few dozen different fields to check.
    shapes = np.frombuffer(text.translate(_SHAPES), f"V{FIELD_WIDTH}").tolist()
    odd_shapes = {shape for shape in set(shapes) if not _VALID_SHAPE.fullmatch(shape)}
    damaged = np.zeros(len(values), dtype=bool)
    for index in [index for index, shape in enumerate(shapes) if shape in odd_shapes] if odd_shapes else ():
        values[index] = 0
        damaged[index] = not _NO_VALUE.fullmatch(text, index * FIELD_WIDTH, (index + 1) * FIELD_WIDTH)
    values[values == 0] = np.nan

    shape = (len(rows), type_count)
    lock, strength = (digits[:, place].astype(np.int64).reshape(shape) for place in (_LOCK, _STRENGTH))
    return MeasurementFields(values.reshape(shape), lock, strength, damaged.reshape(shape))
