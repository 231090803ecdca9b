"""Fills a settings class from a TOML table, checking each key against the class's own annotations."""

import dataclasses
import datetime
import difflib
import re
import types
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from jlim.errors import InputError, Within
from jlim.gnss.frames import Position, ecef_from_llh

_T = TypeVar("_T")
_LARGEST = 1e15  # Below this, a float holds every whole number exactly.


def known_keys(table: object, known: Collection[str], place: str, hints: Mapping[str, str] = {}) -> dict[str, Any]:
    """The table with its keys in lower case. `hints` says where keys that are not known here belong."""
    if not isinstance(table, dict):
        raise InputError(f"{place} must be a table of keys, not {_shown(table)}.")
    folded: dict[str, Any] = {}
    for typed, value in table.items():
        key = typed.lower()
        if key not in known:
            remedy = f"It belongs under {hints[key]}." if key in hints else _suggestion(key, known)
            raise InputError(f"{place}: unknown key {typed!r}. {remedy}")
        if key in folded:
            raise InputError(f"{place}: {key!r} is given twice. Keep one.")
        folded[key] = value
    return folded


def keys_of(kind: type[Any]) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]


def build(kind: type[_T], table: Mapping[str, Any], place: str, **ready: object) -> _T:
    """Makes a settings object from a table that has passed `known_keys`. Fields in `ready` need no checking."""
    annotations = get_type_hints(kind, include_extras=True)
    values = {key: convert(value, annotations[key], f"{place}: {key}") for key, value in table.items()} | ready
    for field in dataclasses.fields(kind):  # type: ignore[arg-type]
        if field.name not in values and field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"{place}: {field.name!r} is missing. Add it.")
    return kind(**values)


def convert(value: Any, annotation: Any, place: str) -> Any:
    """Returns the value as the annotated type, or raises an InputError that names `place`."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin in (Union, types.UnionType):  # only ever "or None", which TOML cannot say
        return convert(value, arguments[0], place)
    if origin is Annotated:
        return _within(convert(value, arguments[0], place), arguments[1], place)
    if origin is Literal:
        return _choice(value, arguments, place)
    if origin is tuple:
        return _sequence(value, arguments, place)
    return _scalar(value, annotation, place)


def position_from_llh(value: object, place: str) -> Position:
    lat_deg, lon_deg, height_m = convert(value, Position, place)
    if max(abs(lat_deg), abs(lon_deg)) > 360:
        raise InputError(f"{place} needs decimal degrees. If these are Earth-centred metres, use position_ecef_m.")
    if abs(lat_deg) > 90:
        raise InputError(f"{place} has latitude {lat_deg:g}. Are latitude and longitude swapped? Latitude is first.")
    return ecef_from_llh(lat_deg, lon_deg, height_m)


def _within(number: float, limits: Within, place: str) -> float:
    if not limits.low <= number <= limits.high:
        raise InputError(f"{place} is {number:g}. It must be from {limits.low:g} to {limits.high:g}.")
    return number


def _choice(value: object, choices: tuple[str, ...], place: str) -> str:
    typed = str(value).strip().lower().replace("-", "_")
    for choice in choices:
        if choice.lower() == typed:
            return choice
    raise InputError(f"{place} cannot be {_shown(value)}. {_suggestion(typed, choices)}")


def _sequence(value: object, kinds: tuple[Any, ...], place: str) -> tuple[Any, ...]:
    if kinds[-1] is Ellipsis:
        return tuple(convert(item, kinds[0], place) for item in (value if isinstance(value, list) else [value]))
    if not isinstance(value, list) or len(value) != len(kinds):
        raise InputError(
            f"{place} must be {len(kinds)} numbers in square brackets, with decimal points, not {_shown(value)}."
        )
    return tuple(convert(item, kind, place) for item, kind in zip(value, kinds, strict=True))


def _scalar(value: Any, kind: type, place: str) -> Any:
    if kind is Path:
        return Path(_scalar(value, str, place))
    if kind is datetime.date:
        try:
            return datetime.date.fromisoformat(str(value)[:10])
        except ValueError:
            raise InputError(f"{place} must be a date such as 2024-01-31, not {_shown(value)}.") from None
    if kind in (int, float):
        if type(value) in (int, float) and abs(value) < _LARGEST and kind(value) == value:
            return kind(value)
    elif type(value) is kind:
        if kind is str and re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", str(value)):
            raise InputError(f"{place} holds a control character: {_shown(value)}. In a path, write / for \\.")
        return value
    wanted = {int: "a whole number", float: "a number", bool: "true or false", str: "text in quotes"}[kind]
    hint = " Leave out the quotes." if isinstance(value, str) else ""
    raise InputError(f"{place} must be {wanted}, not {_shown(value)}.{hint}")


def _suggestion(typed: str, known: Collection[str]) -> str:
    near = difflib.get_close_matches(typed, known, n=1, cutoff=0.5)
    return f"Did you mean {near[0]!r}?" if near else f"Use one of: {', '.join(known)}."


def _shown(value: object) -> str:
    text = "a huge number" if isinstance(value, int) and abs(value) >= _LARGEST else repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."
