"""Reads the input of `jlim select`: one sky and one pass/fail matrix, as JSON."""

import json
from typing import Annotated, Any, NamedTuple

import numpy as np

from jlim.errors import InputError, Within
from jlim.gnss.arrays import Floats, Mask
from jlim.io.tables import convert

# This many receivers already make 65,519 candidate sets.
MAX_CASE_RECEIVERS = 16
MAX_SATELLITES = 128

_ANGLES = {"az_deg": Annotated[float, Within(-360, 360)], "el_deg": Annotated[float, Within(0, 90)]}
_SHAPE = '{"sky": {"G01": {"az_deg": 20, "el_deg": 70}}, "passed": {"1": ["G01"], "2": ["G01"]}}'


class Case(NamedTuple):
    """The sky and the pass/fail matrix [receiver, satellite] that a selection is made from."""

    receivers: tuple[str, ...]
    satellites: tuple[str, ...]
    az_deg: Floats
    el_deg: Floats
    passed: Mask


def parse_case(text: str, name: str) -> Case:
    try:
        return _case(json.loads(text, object_pairs_hook=_without_repeats))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: not valid JSON: {error}. A case looks like {_SHAPE}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"{key!r} is given twice. Keep one.")
        table[key] = value
    return table


def _case(document: Any) -> Case:
    if not isinstance(document, dict) or not all(isinstance(document.get(key), dict) for key in ("sky", "passed")):
        raise InputError(f'it needs one object with "sky" and "passed", like {_SHAPE}')
    sky, passed = document["sky"], document["passed"]
    if not 2 <= len(passed) <= MAX_CASE_RECEIVERS:
        raise InputError(f'"passed" lists {len(passed)} receiver(s). Give two to {MAX_CASE_RECEIVERS}.')
    if len(sky) > MAX_SATELLITES:
        raise InputError(f'"sky" lists {len(sky)} satellites. The limit is {MAX_SATELLITES}.')
    satellites = tuple(sorted(sky))
    angles = np.array([_angles(sky[each], each) for each in satellites]).reshape(-1, 2)
    matrix = np.zeros((len(passed), len(satellites)), dtype=bool)
    for row, (receiver, listed) in zip(matrix, passed.items(), strict=True):
        for satellite in convert(listed, tuple[str, ...], f"passed: {receiver!r}"):
            if satellite not in sky:
                raise InputError(f'passed: {receiver!r} lists {satellite!r}, which is not in "sky". Add or remove it.')
            row[satellites.index(satellite)] = True
    return Case(tuple(passed), satellites, angles[:, 0], angles[:, 1], matrix)


def _angles(entry: Any, satellite: str) -> list[float]:
    if not isinstance(entry, dict) or not _ANGLES.keys() <= entry.keys():
        raise InputError(f'sky: {satellite!r} needs "az_deg" and "el_deg".')
    return [convert(entry[key], kind, f"sky: {satellite!r}: {key}") for key, kind in _ANGLES.items()]
