"""The state file, which holds a station's `Memory`, and the signs that it may lack an exclusion."""

import contextlib
import threading
from pathlib import Path
from typing import NamedTuple

from jlim.errors import InputError
from jlim.io.text_file import write_atomically
from jlim.memory import Memory
from jlim.packing import Packing
from jlim.plain_data import PlainReader, PlainWriter

# The format is the fields of `Memory` and of all that it holds. A change to any of them needs a new version.
STATE_FILE = Packing("state file", 1)
STATE_NAME = "station.state"

_SAVING = f"{STATE_NAME}.saving"  # is there from the start of a save until its success
_SET_ASIDE = f"{STATE_NAME}.damaged"
_MOST_STATE_BYTES = 1 << 22  # twelve receivers take under 200 kB
_LARGEST_NUMBER, _LAST_WEEK = 1e12, 100_000
_MAY_BE_UNKNOWN = ("value", "threshold")  # of a finding


class Stored(NamedTuple):
    """What a service folder holds."""

    memory: Memory | None = None
    doubt: str = ""  # unless empty, why an exclusion may be missing from it


def encode_state(memory: Memory) -> bytes:
    return STATE_FILE.pack(PlainWriter().write(memory, Memory))


def decode_state(data: bytes) -> Memory:
    with STATE_FILE.unpacking(data) as (document, older):
        _check_numbers(document)
        memory: Memory = PlainReader(older=older).read(document, Memory)
        return memory


def read_state(folder: Path) -> Stored:
    """No file is no doubt, since a new box has none."""
    path = folder / STATE_NAME
    try:
        doubt = f"{path}: the last save did not finish" if (folder / _SAVING).exists() else ""
        with path.open("rb") as file:
            return Stored(decode_state(file.read(_MOST_STATE_BYTES)), doubt)
    except (FileNotFoundError, NotADirectoryError):
        return Stored(None, doubt)
    except OSError as error:
        return Stored(None, f"{path}: {error.strerror}")
    except InputError as error:
        return Stored(None, f"{path}: {str(error).rstrip('.')}")


def why_unwritable(folder: Path) -> str:
    """A disk that takes no write now may have refused the last run's too, without leaving any sign of that."""
    probe = folder / f".{STATE_NAME}.probe"
    try:
        probe.touch()
        probe.unlink()
    except OSError as error:
        return f"{folder}: {error.strerror}"
    return ""


class StateWriter:
    """Keeps the mark on the disk from the moment that a save is wanted until the latest is there.

    Only `number` is for the service's own thread. With `set_aside`, the file that is there could not be read, and is
    kept under another name.
    """

    def __init__(self, folder: Path, *, set_aside: bool) -> None:
        self._folder, self._set_aside = folder, set_aside
        self._wanted = self._written = 0
        self._marking = threading.Lock()

    def number(self, memory: Memory) -> tuple[int, Memory]:
        self._wanted += 1
        return self._wanted, memory

    def mark(self) -> None:
        """For a save that waits behind another, which may hang after it has taken its own mark away."""
        with self._marking, contextlib.suppress(OSError):
            if self._written < self._wanted:
                (self._folder / _SAVING).touch()

    def write(self, numbered: tuple[int, Memory]) -> None:
        """Raises OSError."""

        def unmark() -> None:
            with self._marking:
                self._written = number
                if number == self._wanted:
                    (folder / _SAVING).unlink(missing_ok=True)

        folder, (number, memory) = self._folder, numbered
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _SAVING).touch()
        if self._set_aside:
            with contextlib.suppress(OSError):
                (folder / STATE_NAME).replace(folder / _SET_ASIDE)
            self._set_aside = False
        write_atomically(folder / STATE_NAME, encode_state(memory), and_then=unmark)


def _check_numbers(document: object) -> None:
    """The checksum shows only that the file is as written. A number that would stop every start is damage too."""
    if isinstance(document, dict):
        if document.keys() == {"week", "tow_s"} and not (document["week"] < _LAST_WEEK and document["tow_s"] >= 0):
            raise ValueError("this is no time")
        document = [each for name, each in document.items() if name not in _MAY_BE_UNKNOWN]
    if isinstance(document, list):
        for each in document:
            _check_numbers(each)
    elif isinstance(document, int | float) and not abs(document) < _LARGEST_NUMBER:
        raise ValueError("this number means nothing")
