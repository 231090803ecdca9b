"""The one exception that users are meant to read, and the range outside which a typed number raises it."""

from typing import NamedTuple


class InputError(ValueError):
    """Bad usage or input. The message names the file, the place and the remedy; commands exit 2 on it."""


class Within(NamedTuple):
    """The range that a file of settings may give for a number."""

    low: float
    high: float
