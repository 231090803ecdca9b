"""Edits a user's TOML file through tomlkit, and gives back untouched every byte that the edit does not concern."""

import difflib
import re
from itertools import count

import tomlkit
from tomlkit.items import AoT, Item, Key

from jlim.io.encoding import encoding_of, plain_text, split_padding

Entry = tuple[Key | None, Item]  # A comment or a blank line has no key.

_ARRAY_HEADING = r"""(?m:^)[ \t]*\[\[[ \t]*["']?\w+"""
_NUMBERED = "-jlim-table-"


class EditedToml:
    """A TOML file in any encoding and with any line ends, whose arrays of tables can be changed in place."""

    def __init__(self, data: bytes) -> None:
        self._encoding = encoding_of(data)
        self._marks, self._content, self._ending = split_padding(data.decode(self._encoding))
        # tomlkit gathers the tables of one array in one place, and takes [[Receiver]] and [[receiver]] for two arrays.
        # While it holds the file, each heading therefore has a name of its own, which keeps the order as it was typed.
        numbers = count()
        text = re.sub(_ARRAY_HEADING, lambda found: f"{found[0]}{_NUMBERED}{next(numbers)}", plain_text(self._content))
        self._document = tomlkit.parse(text)

    def tables(self, name: str) -> list[list[Entry]]:
        """The entries under each [[name]] in any letter case, in the file's order. Changing a list changes the file."""
        return [
            table.value.body
            for key, item in self._document.body
            if key is not None and isinstance(item, AoT) and key.key.lower().partition(_NUMBERED)[0] == name
            for table in item.body
        ]

    def text(self) -> str:
        """The file as it now reads, with plain line ends."""
        return re.sub(rf"({_ARRAY_HEADING}){_NUMBERED}\d+", r"\1", self._document.as_string())

    def encoded(self) -> bytes:
        """The file as its editor would save it. Each old line keeps its own end, and a new one ends like the first."""
        newline = found[0] if (found := re.search(r"\r\n|\r|\n", self._content)) else "\n"
        typed, edited = _lines(self._content), _lines(self.text())
        lines = [line.replace("\n", newline) for line in edited]
        matcher = difflib.SequenceMatcher(None, _lines(plain_text(self._content)), edited, autojunk=False)
        for old, new, size in matcher.get_matching_blocks():
            lines[new : new + size] = typed[old : old + size]
        return "".join([self._marks, *lines, self._ending]).encode(self._encoding)


def entries(text: str) -> list[Entry]:
    """Comments and keys, ready to be put into a table."""
    return tomlkit.parse(text).body


def _lines(text: str) -> list[str]:
    """Lines with their ends. `str.splitlines` would also split at characters that TOML allows within a line."""
    return re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text)
