"""How text was saved: the one place that knows byte-order marks, which Windows shells and spreadsheets write."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

_MARK = "\ufeff"
_DOS_END = "\x1a"  # Old DOS tools end a file with Ctrl-Z.
# UTF-32 goes first, because its little-endian mark starts like UTF-16's.
_MARKS = {codec: _MARK.encode(codec) for codec in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")}
_SAMPLE_CHARACTERS = 16


def encoding_of(head: bytes) -> str:
    """The codec for text that begins with these bytes. It leaves a byte-order mark in the text, as a character."""
    if marked := _marked_codec(head):
        return marked
    if head[:2].count(0) == 1:  # In UTF-16, half of an ASCII character is a zero byte.
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8"


def split_padding(text: str) -> tuple[str, str, str]:
    """A file's leading byte-order marks, its content, and any DOS end-of-file marks."""
    unmarked = text.lstrip(_MARK)
    content = unmarked.rstrip(_DOS_END)
    return text[: len(text) - len(unmarked)], content, unmarked[len(content) :]


def plain_text(text: str) -> str:
    """A file's content without that padding, and with every line ended by LF."""
    _, content, _ = split_padding(text)
    return re.sub(r"\r\n?", "\n", content)


def without_marks(line: str) -> str:
    """Removes byte-order marks wherever they are, since joining or quoting files leaves them in mid-text."""
    return line.replace(_MARK, "")


def marked_text_as_utf8(head: bytes, chunks: Iterator[bytes]) -> Iterator[bytes] | None:
    """A stream that a byte-order mark shows to be text, as UTF-8 with no mark. None for any other, which may be binary.

    `head` is a copy of the start of the first chunk.
    """
    codec = _marked_codec(head)
    if codec == "utf-8":
        return _after_mark(chunks, codec)
    # Binary data can begin with these two bytes by chance, so ASCII characters must follow them.
    if codec in ("utf-16-le", "utf-16-be") and head[2:][: 2 * _SAMPLE_CHARACTERS].count(0) == _SAMPLE_CHARACTERS:
        return (text.encode() for text in codecs.iterdecode(_after_mark(chunks, codec), codec, "replace"))
    return None


def _marked_codec(head: bytes) -> str | None:
    return next((codec for codec, mark in _MARKS.items() if head.startswith(mark)), None)


def _after_mark(chunks: Iterator[bytes], codec: str) -> Iterator[bytes]:
    return chain([next(chunks).removeprefix(_MARKS[codec])], chunks)
