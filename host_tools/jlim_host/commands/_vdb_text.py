"""A decoded message as text for people, under the same names as in JSON."""

from collections.abc import Iterator
from textwrap import indent
from typing import Any

from jlim.formats.vdb.layout import Fields
from jlim.formats.vdb.messages import title
from jlim_host.terminal import table

_IN_HEADING = ("message_type", "gbas_id", "block_identifier", "length_bytes")
_MOST_COLUMNS = 6


def describe(fields: Fields) -> str:
    message_type, gbas_id, identifier, length = (fields[name] for name in _IN_HEADING)
    heading = f"Type {message_type} ({title(message_type)}) from {gbas_id.rstrip()}: {identifier} block, {length} bytes"
    return heading + "\n" + _section({name: value for name, value in fields.items() if name not in _IN_HEADING})


def _section(fields: Fields) -> str:
    plain = [(name, _cell(value)) for name, value in fields.items() if not _is_nested(value)]
    parts = [table(plain)] if plain else []
    for name, value in fields.items():
        if _is_nested(value):
            parts += _nested(name, value)
    return indent("\n".join(parts), "  ")


def _nested(name: str, value: Fields | list[Fields]) -> Iterator[str]:
    if isinstance(value, dict):
        yield f"{name}:\n{_section(value)}"
    elif all(row.keys() == value[0].keys() and _fits_a_row(row) for row in value):
        rows = [list(value[0]), *([_cell(cell, width=5) for cell in row.values()] for row in value)]
        yield f"{name}:\n{indent(table(rows, right=range(_MOST_COLUMNS)), '  ')}"
    else:
        for number, item in enumerate(value, 1):
            yield f"{name}, {number} of {len(value)}:\n{_section(item)}"


def _fits_a_row(fields: Fields) -> bool:
    return len(fields) <= _MOST_COLUMNS and not any(map(_is_nested, fields.values()))


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and any(isinstance(item, dict) for item in value))


def _cell(value: Any, width: int = 0) -> str:
    if isinstance(value, list):
        return " ".join(_cell(item).rjust(width) for item in value) or "none"
    if value is None:
        return "-"
    return f"{value:.11g}" if isinstance(value, float) else str(value)
