"""Writes the values and tables of a new TOML file, with the standard library alone."""

import datetime
import json
from collections.abc import Iterator, Mapping


def toml_value(value: object) -> str:
    """Spells a date, or a string, path, number, boolean or list of those, whose JSON notation is TOML's too."""
    return str(value) if isinstance(value, datetime.date) else json.dumps(value, ensure_ascii=False, default=str)


def toml_table(heading: str, table: Mapping[str, object]) -> Iterator[str]:
    """The lines of one table. TOML has no null, so a key whose value is None is left out."""
    yield heading
    yield from (f"{key} = {toml_value(value)}" for key, value in table.items() if value is not None)
