"""Parses TOML that a user has typed, and says how to mend the usual slips."""

import re
import tomllib
from pathlib import Path
from typing import Any

from jlim.errors import InputError

_MAX_LINE_CHARACTERS = 65_536  # No real line is near this. It bounds the work of parsing one, and of finding a hint.
_SYNTAX_HINTS = (
    (r"[“”‘’]", "Use straight quotes, not a word processor's curly ones."),
    (r"[−–]", "Use a plain hyphen for minus."),
    (r"\xa0", "The line has a no-break space: retype its spaces."),
    (r'"[^"]*\\', "In a path, write / for \\, or put the path in 'single quotes'."),
    (r"^\s*\[\s*(approach|pad)\s*\]", "Each one starts with [[approach]] or [[pad]], in double brackets."),
    (r"^[^#]*\d\s*(°|[NSEW]\s*[,\]])", "Give decimal degrees as bare numbers, negative for south and west."),
    (r"^\s*\[\s*receiver\s*\]", "In a site file, each receiver starts with [[receiver]], in double brackets."),
    (r"=\s*-?\d+,\d", "Use a decimal point, not a comma."),
)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if len(line) > _MAX_LINE_CHARACTERS:
            raise InputError(f"{path}, line {number}: over {_MAX_LINE_CHARACTERS} characters. Split the line.")
    # TOML would take [[Receiver]] and [[receiver]] for two lists, and their order would be lost.
    text = re.sub(r"(?im)^[ \t]*\[\[[ \t]*(receiver|approach|pad)[ \t]*\]\]", lambda found: found[0].lower(), text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = lines[int(found[1]) - 1] if found else ""
        hint = next((hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), "Correct it there.")
        raise InputError(f"{path}: not valid TOML: {error}. {hint}") from None
