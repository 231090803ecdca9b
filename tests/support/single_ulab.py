"""A single-precision ulab, which no package provides: NumPy's float32 behind only the calls that ulab has.

Scalars come out as float32 too, and sums run in order, as they do in ulab's C. Every call is counted.
"""

import operator
from types import SimpleNamespace

import numpy as np

count = SimpleNamespace(calls=0, arrays=0, largest=0)  # `arrays` are those with storage of their own


def _plain(value):
    if isinstance(value, Array):
        return value.data
    assert isinstance(value, int | float | np.float32), value
    return np.float32(value)


def _result(data, new=True):
    count.calls += 1
    if np.ndim(data) == 0:
        assert data.dtype == np.float32
        return np.float32(data)
    assert data.ndim <= 2 and data.dtype in (np.float32, np.uint8)
    if new:
        count.arrays += 1
        count.largest = max(count.largest, data.size)
    return Array(data)


def _index(key):
    assert all(type(part) in (int, slice) for part in (key if type(key) is tuple else (key,))), "ulab has no such index"
    return key


def _binary(function):
    return lambda self, other: _result(function(self.data, _plain(other)))


def _in_place(function):
    def apply(self, other):
        count.calls += 1
        function(self.data, _plain(other))
        return self

    return apply


class Array:
    """Stands in for ulab's ndarray, and has only the methods that the firmware may use."""

    __slots__ = ("data",)
    __add__, __sub__ = _binary(operator.add), _binary(operator.sub)
    __mul__, __truediv__ = _binary(operator.mul), _binary(operator.truediv)
    __iadd__, __isub__ = _in_place(operator.iadd), _in_place(operator.isub)
    __imul__, __itruediv__ = _in_place(operator.imul), _in_place(operator.itruediv)

    def __init__(self, data):
        self.data = data

    def __abs__(self):
        return _result(abs(self.data))

    def __getitem__(self, key):
        return _result(self.data[_index(key)], new=False)

    def __setitem__(self, key, value):
        count.calls += 1
        self.data[_index(key)] = _plain(value)

    def reshape(self, shape):
        return _result(self.data.reshape(shape), new=False)

    def transpose(self):
        return _result(self.data.T, new=False)

    def flatten(self):
        return _result(self.data.flatten())

    def tolist(self):
        count.calls += 1
        return [list(row) for row in self.data] if self.data.ndim == 2 else list(self.data)


def _dot(first, second):
    return _result(np.cumsum(first.data[..., None] * second.data, axis=-2)[..., -1, :])


def _argmax(values):
    count.calls += 1
    assert values.data.ndim == 1
    return int(np.argmax(values.data))


numpy = SimpleNamespace(
    uint8=np.uint8,
    array=lambda values: _result(np.array(values, dtype=np.float32)),
    zeros=lambda shape: _result(np.zeros(shape, dtype=np.float32)),
    ones=lambda shape: _result(np.ones(shape, dtype=np.float32)),
    frombuffer=lambda buffer, dtype: _result(np.frombuffer(buffer, dtype), new=False),
    exp=lambda values: _result(np.exp(values.data)),
    sqrt=lambda values: _result(np.sqrt(values.data)),
    maximum=_binary(np.maximum),
    minimum=_binary(np.minimum),
    max=lambda values, axis=None: _result(np.max(values.data, axis=axis)),
    sum=lambda values: _result(np.cumsum(values.data)[-1]),
    dot=_dot,
    argmax=_argmax,
)
