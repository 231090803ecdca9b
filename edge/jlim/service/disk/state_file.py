"""The state file, which holds a station's `Memory`, and the signs that it may lack an exclusion."""

import contextlib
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


class Stored(NamedTuple):
    """What a service folder holds."""

    memory: Memory | None = None
    doubt: str = ""  # unless empty, why an exclusion may be missing from it


def encode_state(memory: Memory) -> bytes:
    return STATE_FILE.pack(PlainWriter().write(memory, Memory))


def decode_state(data: bytes) -> Memory:
    with STATE_FILE.unpacking(data) as (document, older):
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


def write_state(folder: Path, memory: Memory, *, set_aside: bool) -> None:
    """Raises OSError. With `set_aside`, the file that is there could not be read, and is kept under another name."""
    folder.mkdir(parents=True, exist_ok=True)
    saving = folder / _SAVING
    saving.touch()
    if set_aside:
        with contextlib.suppress(OSError):
            (folder / STATE_NAME).replace(folder / _SET_ASIDE)
    write_atomically(folder / STATE_NAME, encode_state(memory), and_remove=saving)
