"""Small files that people edit: read however their editor saved them, and written whole or not at all."""

import codecs
import os
from pathlib import Path

from jlim.errors import InputError

MAX_TEXT_BYTES = 1 << 20

# The UTF-32 marks go first, because the little-endian one starts like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, what: str) -> str:
    """The file with plain line ends. `what` names it in messages, as in "site file"."""
    data = read_start(path, what)
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path}: over {MAX_TEXT_BYTES >> 20} MiB, which is too large for a {what}. Check the path.")
    return decode_text(data, str(path), what)


def read_start(path: Path, what: str) -> bytes:
    """At most one byte more than `MAX_BYTES`."""
    try:
        with path.open("rb") as file:
            return file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the {what}: {error.strerror}. Check the path.") from None


def decode_text(data: bytes, name: str, what: str) -> str:
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:2].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}: byte 0x{data[error.start]:02X} is not UTF-8. If it is the {what}, save it as UTF-8."
        ) from None
    # Ctrl-Z is how old DOS tools end a file.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def write_atomically(path: Path, data: bytes, mode: int = 0o644) -> None:
    """A power cut leaves the old file or the new one, never a part."""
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
