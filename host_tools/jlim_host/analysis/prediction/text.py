"""Reads small text files in which only the numbers matter, so that any code page will do."""

from pathlib import Path

from jlim.errors import InputError
from jlim.io.encoding import plain_text
from jlim.io.text_file import MAX_TEXT_BYTES, decode_text, read_start


def read_numbers_text(path: Path, what: str) -> str | None:
    """The text, or None if the file is too large. No code page changes a digit, so an unknown one does no harm."""
    data = read_start(path, what)
    if len(data) > MAX_TEXT_BYTES:
        return None
    try:
        text = decode_text(data, str(path), what)
    except InputError:
        text = plain_text(data.decode("cp1252", "replace"))
    return text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")
