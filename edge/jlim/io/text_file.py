"""Small files that people edit: read however their editor saved them, and written whole or not at all."""

import errno
import os
from collections.abc import Callable
from pathlib import Path

from jlim.errors import InputError
from jlim.io.encoding import encoding_of, plain_text

MAX_TEXT_BYTES = 1 << 20  # A file that people edit is far smaller, so a larger one was named by mistake.


def read_text(path: Path, what: str) -> str:
    """The file with plain line ends. `what` names it in messages, as in "site file"."""
    data = read_start(path, what)
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path}: over {MAX_TEXT_BYTES >> 20} MiB, which is too large for a {what}. Check the path.")
    return decode_text(data, str(path), what)


def read_numbers_text(path: Path, what: str) -> str | None:
    """The text of a file in which only the numbers matter, or None if the file is too large."""
    data = read_start(path, what)
    return None if len(data) > MAX_TEXT_BYTES else decode_numbers_text(data)


def decode_numbers_text(data: bytes) -> str:
    """No code page changes a digit, so an unknown one does no harm."""
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    return plain_text(text).replace("\u2212", "-").replace("\xa0", " ")  # a typeset minus, and a no-break space


def read_start(path: Path, what: str) -> bytes:
    """Reads at most one byte more than `MAX_TEXT_BYTES`, which is enough to tell that a file is too large."""
    try:
        with path.open("rb") as file:
            return file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the {what}: {error.strerror}. Check the path.") from None


def decode_text(data: bytes, name: str, what: str) -> str:
    """The text with plain line ends. Raises InputError for a legacy code page, which cannot be told for sure."""
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}: byte 0x{data[error.start]:02X} is not UTF-8. If it is the {what}, save it as UTF-8."
        ) from None
    return plain_text(text)


def write_atomically(path: Path, data: bytes, mode: int = 0o644, *, and_then: Callable[[], None] | None = None) -> None:
    """A power cut leaves the old file or the new one, never a part, and after this returns only the new one.

    `and_then` is called once the new one is there. What it does in the same folder is synced too.
    """
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.unlink(missing_ok=True)
        with open(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    if and_then:
        and_then()
    try:
        sync_to_disk(path.parent)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EINVAL):  # Windows, and some network disks, cannot sync a folder
            raise


def sync_to_disk(path: Path) -> None:
    """Waits until a file, or a folder's list of files, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
