"""Turns typed values into what JSON can hold, and back, by their annotations.

The data never names a class, so reading it can make nothing but the types that the reader asked for.
"""

import base64
import dataclasses
from collections import deque
from collections.abc import Mapping, Sequence
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Protocol, Union, get_args, get_origin, get_type_hints

import numpy as np

_ARRAY_TYPES = {"f": "<f8", "i": "<i8", "b": "|b1"}  # by NumPy's kind
# A whole number stays whole where a float is declared, because it is printed differently.
_SCALARS = {bool: (bool,), int: (int,), float: (float, int, np.float64), str: (str,)}


class Stateful(Protocol):
    """A part that remembers something. All of that is in `state`, which is a dataclass.

    Whatever else it holds is a setting, or a cache that starts empty and is filled from the state.
    """

    @property
    def state(self) -> Any: ...

    @state.setter
    def state(self, state: Any) -> None: ...


class PlainWriter:
    """A record that is met again is written as its number, so that what was one object is read back as one.

    The `shared` records are settings that states point to. They are only ever numbered, from -1 down.
    """

    def __init__(self, shared: Sequence[object] = ()) -> None:
        self._shared = {id(record): -1 - place for place, record in enumerate(shared)}
        self._numbers: dict[int, int] = {}  # by id; the caller keeps every record alive

    def write(self, value: Any, kind: Any) -> Any:
        origin, parts = _form(kind)
        if origin in _SCALARS or origin is Literal:
            return _checked(value, origin, parts)
        if origin is Union:
            if value is None or len(parts) == 1:
                return None if value is None else self.write(value, *parts)
            place = parts.index(type(value))
            return [place, self.write(value, parts[place])]
        if origin in (bytes, bytearray):
            return base64.b64encode(value).decode()
        if origin is deque:
            return [value.maxlen, [self.write(each, *parts) for each in value]]
        if origin is Enum:
            return value.name
        if origin is np.ndarray:
            data = value.astype(_ARRAY_TYPES[value.dtype.kind], casting="safe").tobytes()
            return [value.dtype.kind, value.shape, base64.b64encode(data).decode()]
        if origin is dict:
            return [[self.write(*each) for each in zip(item, parts, strict=True)] for item in value.items()]
        if origin in (list, tuple, set, frozenset):
            items = sorted(value) if origin in (set, frozenset) else value
            return [self.write(*each) for each in zip(items, _kinds(origin, parts, len(items)), strict=True)]
        if type(value) is not kind:
            raise TypeError(f"a {type(value).__name__} would be read back as a {kind.__name__}")
        if id(value) in self._shared:
            return self._shared[id(value)]
        if id(value) in self._numbers:
            return self._numbers[id(value)]
        fields = {name: self.write(getattr(value, name), part) for name, part in parts}
        self._numbers[id(value)] = len(self._numbers)
        return fields


class PlainReader:
    """The inverse of one `PlainWriter`. Data of the wrong form raises ValueError, TypeError or LookupError.

    In data of an `older` version, a field that has been added since takes its default.
    """

    def __init__(self, shared: Sequence[object] = (), *, older: bool = False) -> None:
        self._older = older
        self._shared = shared
        self._records: list[Any] = []

    def read(self, data: Any, kind: Any) -> Any:
        origin, parts = _form(kind)
        if origin in _SCALARS or origin is Literal:
            return _checked(data, origin, parts)
        if origin is Union:
            if data is None or len(parts) == 1:
                return None if data is None else self.read(data, *parts)
            place, inner = data
            return self.read(inner, parts[place])
        if origin in (bytes, bytearray):
            return origin(base64.b64decode(data, validate=True))
        if origin is deque:
            longest, items = data
            return deque([self.read(each, *parts) for each in items], longest)
        if origin is Enum:
            return kind[data]
        if origin is np.ndarray:
            code, shape, text = data
            stored = np.frombuffer(base64.b64decode(text, validate=True), _ARRAY_TYPES[code])
            return stored.astype(stored.dtype.newbyteorder("=")).reshape(shape)
        if origin is dict:
            return dict([self.read(*each) for each in zip(item, parts, strict=True)] for item in data)
        if origin in (list, tuple, set, frozenset):
            return origin([self.read(*each) for each in zip(data, _kinds(origin, parts, len(data)), strict=True)])
        if type(data) is int:
            record = self._records[data] if data >= 0 else self._shared[-1 - data]
            if type(record) is not kind:
                raise TypeError(f"record {data} is no {kind.__name__}")
            return record
        parts = tuple(part for part in parts if part[0] in data) if self._older else parts
        if set(data) != {name for name, _ in parts}:
            raise ValueError(f"these are not the fields of a {kind.__name__}")
        self._records.append(kind(**{name: self.read(data[name], part) for name, part in parts}))
        return self._records[-1]


@cache
def _form(kind: Any) -> tuple[Any, tuple[Any, ...]]:
    """The container that an annotation stands for, and its parts. A record's parts are its (name, type) pairs."""
    origin, parts = get_origin(kind) or kind, get_args(kind)
    if origin in (Union, UnionType):
        return Union, tuple(part for part in parts if part is not NoneType)
    if origin in _SCALARS or origin in (
        Literal,
        np.ndarray,
        bytes,
        bytearray,
        deque,
        dict,
        list,
        tuple,
        set,
        frozenset,
    ):
        return origin, parts
    if origin in (Mapping, Sequence):
        return dict if origin is Mapping else list, parts
    if hasattr(origin, "__value__"):  # newer NumPy spells NDArray as a type alias
        return _form(origin.__value__)
    if issubclass(kind, Enum):
        return Enum, ()
    names = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else kind._fields
    hints = get_type_hints(kind)
    return kind, tuple((name, hints[name]) for name in names)


def _kinds(origin: Any, parts: tuple[Any, ...], count: int) -> tuple[Any, ...]:
    """The type of each item. Only a tuple of fixed length has several."""
    return parts if origin is tuple and Ellipsis not in parts else parts[:1] * count


def _checked(value: Any, origin: Any, parts: tuple[Any, ...]) -> Any:
    if not (value in parts if origin is Literal else type(value) in _SCALARS[origin]):
        raise TypeError(f"{value!r:.40} is no {parts or origin.__name__}")
    return value
