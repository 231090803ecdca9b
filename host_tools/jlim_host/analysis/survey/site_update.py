"""Puts surveyed positions into a site file, and changes nothing else in it."""

import os
import re
import stat
import tomllib
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path

from jlim.errors import InputError
from jlim.gnss.frames import Position
from jlim.io.text_file import decode_text, write_atomically
from jlim.service.files.site_file import parse_site
from jlim_host.data.site_text import GAP

_STAND_ALONE_NOTE = "# A stand-alone average, good to metres only. Approach points must be surveyed from it."

_ENCODINGS = ("utf-8", "utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")  # each keeps a byte-order mark as text
_POSITION = r"""["']?position_(ecef_m|llh)["']?\s*="""
# The comments of `jlim init` that a position makes untrue. A position that the user has commented out stays.
_PROMPT = rf"# *({_POSITION} *\[[a-z]|{GAP}\b.*(position|antenna)|It may be metres off\. Put in)"
_ORIGIN = r"# From the (RINEX header|stream itself)"


def update_site_file(path: Path, positions_m: dict[str, Position], stand_alone: str | None = None) -> Path | None:
    """Returns the backup, or None if the file already says all this."""
    target = path.resolve()
    data = target.read_bytes()
    if (updated := updated_bytes(data, path, positions_m, stand_alone)) == data:
        return None
    backups = (target.with_name(f"{target.name}.bak{number or ''}") for number in count())
    backup = next(each for each in backups if not os.path.lexists(each))
    mode = stat.S_IMODE(target.stat().st_mode)
    write_atomically(backup, data, mode)
    write_atomically(target, updated, mode)
    return backup


def updated_bytes(data: bytes, path: Path, positions_m: dict[str, Position], stand_alone: str | None = None) -> bytes:
    plain = decode_text(data, str(path), "site file")
    site = parse_site(plain, path, calibrated=False)
    encoding = next(each for each in _ENCODINGS if _plain(data.decode(each, "replace")) == plain)
    text = data.decode(encoding)
    start, end = len(text) - len(text.lstrip("\ufeff")), len(text.rstrip("\x1a"))
    newline = found[0] if (found := re.search(r"\r\n|\r|\n", text)) else "\n"

    receivers, edited = iter(site.receivers), ""
    for table in _tables(text[start:end]):
        is_receiver = table and _starts(r"""\[\[\s*["']?receiver["']?\s*\]\]""", table[0])
        if is_receiver and (receiver := next(receivers)).name in positions_m:
            table = [each for each in table if not _starts(r"""["']?surveyed["']?\s*=\s*false""", each)]
            table = [each for each in table if not _starts(_PROMPT, each)]
            if receiver.position_ecef_m != positions_m[receiver.name]:
                lines = [_STAND_ALONE_NOTE] if receiver.name == stand_alone else []
                lines.append(f"position_ecef_m = {list(positions_m[receiver.name])}")
                table = _with_position(table, lines, newline)
        edited += "".join(table)

    wanted = tuple(
        replace(each, position_ecef_m=positions_m[each.name], surveyed=True) if each.name in positions_m else each
        for each in site.receivers
    )
    if parse_site(_plain(edited), path, calibrated=False) != replace(site, receivers=wanted):
        raise InputError(
            f"{path}: cannot edit it safely, so it is left alone. Give each receiver a [[receiver]] table."
        )
    return (text[:start] + edited + text[end:]).encode(encoding)


def _plain(text: str) -> str:
    return decode_text(text.encode(), "", "site file")


def _starts(pattern: str, statement: str) -> bool:
    return bool(re.match(pattern, statement.lstrip(), re.IGNORECASE))


def _tables(text: str) -> Iterator[list[str]]:
    """Each table as its statements: a header, a key with its whole value, a comment or a blank line."""
    table: list[str] = []
    statement = ""
    for line in re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text):
        may_end = not statement or re.search(r"""[\]}]|'''|\"\"\"""", line)
        statement += line
        if may_end and _is_whole(statement):
            if _starts(r"\[", statement):
                yield table
                table = []
            table.append(statement)
            statement = ""
    yield table


def _is_whole(statement: str) -> bool:
    try:
        tomllib.loads(re.sub(r"\r\n?", "\n", statement))
    except tomllib.TOMLDecodeError:
        return False
    return True


def _with_position(table: list[str], lines: list[str], newline: str) -> list[str]:
    """In place of the old position, with its comments, or else after the table's last key."""
    table = [each for each in table if each.strip() != _STAND_ALONE_NOTE and not _starts(_ORIGIN, each)]
    keys = [index for index, each in enumerate(table) if each.strip() and not _starts("#", each)]
    at = next((index for index in keys if _starts(_POSITION, table[index])), keys[-1])
    old, body = table[at], table[at].rstrip("\r\n")
    indent = old[: len(old) - len(old.lstrip())]
    new = newline.join(indent + line for line in lines)
    if _starts(_POSITION, old):
        new += "".join(f"  {comment}" for comment in re.findall(r"#[^\r\n]*", old))
    else:
        new = body + newline + new
    return [*table[:at], new + old[len(body) :], *table[at + 1 :]]
