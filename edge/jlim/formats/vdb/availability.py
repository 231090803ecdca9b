"""Type 5: satellites whose corrections will soon start or cease, for the station and for obstructed approaches.

The fields agree with the examples of asv-gnss.
"""

from collections.abc import Mapping
from typing import Any

from jlim.formats.vdb.block import PATH_SELECTOR, SOURCE_ID, Z_COUNT
from jlim.formats.vdb.layout import Choice, Fields, Integer, Layout, Reader, Scaled, required_list

_SOURCES = "impacted_sources"
_APPROACHES = "obstructed_approaches"

_TIME = Layout(Z_COUNT, 2)
_PATH = Layout(PATH_SELECTOR)
_SOURCE = Layout(
    SOURCE_ID,
    Choice("sense", 1, {0: "will_cease", 1: "will_start"}),
    Scaled("duration_s", 7, 10, saturates=True),
)
_SOURCE_COUNT = Integer(f"the number of {_SOURCES}", 8, high=31)
_APPROACH_COUNT = Integer(f"the number of {_APPROACHES}", 8)


def read_type5(body: Reader) -> Fields:
    fields = body.read(_TIME) | _read_sources(body)
    fields[_APPROACHES] = [body.read(_PATH) | _read_sources(body) for _ in range(body.take(1)[0])]
    return fields


def write_type5(fields: Mapping[str, Any]) -> bytes:
    approaches = required_list(fields, _APPROACHES)
    head = _TIME.encode(fields) + _write_sources(fields) + bytes([_APPROACH_COUNT.encode(len(approaches))])
    return head + b"".join(_PATH.encode(approach) + _write_sources(approach) for approach in approaches)


def _read_sources(body: Reader) -> Fields:
    return {_SOURCES: [body.read(_SOURCE) for _ in range(_SOURCE_COUNT.encode(body.take(1)[0]))]}


def _write_sources(fields: Mapping[str, Any]) -> bytes:
    sources = required_list(fields, _SOURCES)
    return bytes([_SOURCE_COUNT.encode(len(sources))]) + b"".join(map(_SOURCE.encode, sources))
