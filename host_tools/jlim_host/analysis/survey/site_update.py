"""Puts surveyed positions into a site file, and changes nothing else in it. It needs tomlkit."""

import os
import re
import stat
from dataclasses import replace
from itertools import count
from pathlib import Path

from tomlkit.exceptions import TOMLKitError
from tomlkit.items import Comment

from jlim.errors import InputError
from jlim.gnss.frames import Position
from jlim.io.text_file import decode_text, write_atomically
from jlim.service.files.site_file import parse_site
from jlim_host.data.site_template import GAP
from jlim_host.data.toml_edit import EditedToml, Entry, entries
from jlim_host.data.toml_text import toml_value

_STAND_ALONE_NOTE = "# A stand-alone average, good to metres only. Approach points must be surveyed from it."

_POSITION = r"""["']?position_(ecef_m|llh)["']?\s*="""
# A position makes these comments of `jlim init` untrue. A position that the user has commented out stays.
_PROMPT = rf"# *({_POSITION} *\[[a-z]|{GAP}\b.*(position|antenna)|It may be metres off\. Put in)"
# These comments say where the old position came from, so they go with it.
_OLD_ORIGIN = rf"# From the (RINEX header|stream itself)|{re.escape(_STAND_ALONE_NOTE)}\s*$"


def update_site_file(path: Path, positions_m: dict[str, Position], stand_alone: str | None = None) -> Path | None:
    """Returns the path of the backup, or None if the file already has these positions."""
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
    """The file with these positions. `stand_alone` names the receiver whose position is only a stand-alone average."""
    site = parse_site(decode_text(data, str(path), "site file"), path, calibrated=False)
    refusal = InputError(
        f"{path}: cannot edit it safely, so it is left alone. Give each receiver a [[receiver]] table."
    )
    try:
        file = EditedToml(data)
    except TOMLKitError:
        raise refusal from None
    for receiver, table in zip(site.receivers, file.tables("receiver"), strict=False):
        if receiver.name in positions_m:
            table[:] = [entry for entry in table if not (_says_unsurveyed(entry) or _is_comment(entry, _PROMPT))]
            if receiver.position_ecef_m != positions_m[receiver.name]:
                _set_position(table, positions_m[receiver.name], stand_alone=receiver.name == stand_alone)

    # The box reads the file with another parser, so that one must find exactly the site that is meant.
    wanted = tuple(
        replace(each, position_ecef_m=positions_m[each.name], surveyed=True) if each.name in positions_m else each
        for each in site.receivers
    )
    if parse_site(file.text(), path, calibrated=False) != replace(site, receivers=wanted):
        raise refusal
    return file.encoded()


def _set_position(table: list[Entry], position_m: Position, *, stand_alone: bool) -> None:
    """Puts it in place of the old position, whose comments it takes over, or else after the table's last key."""
    table[:] = [entry for entry in table if not _is_comment(entry, _OLD_ORIGIN)]
    places = {key.key.lower(): index for index, (key, _) in enumerate(table) if key is not None}
    old_place = places.get("position_ecef_m", places.get("position_llh"))
    place = max(places.values()) if old_place is None else old_place
    _, neighbour = table[place]
    trivia = neighbour.trivia

    lines = [_STAND_ALONE_NOTE] if stand_alone else []
    lines.append(f"position_ecef_m = {toml_value(position_m)}")
    text = "\n".join(trivia.indent + line for line in lines)
    ending = "\n" if trivia.trail.endswith("\n") else ""  # The file's last line may have no end.
    if old_place is None:
        trivia.trail = trivia.trail.removesuffix("\n") + "\n"
        table[place + 1 : place + 1] = entries(text + ending)
    else:
        comments = re.findall(r"#.*", neighbour.as_string() + trivia.comment)
        table[place : place + 1] = entries("  ".join([text, *comments]) + ending)


def _says_unsurveyed(entry: Entry) -> bool:
    key, item = entry
    return key is not None and key.key.lower() == "surveyed" and item.unwrap() is False


def _is_comment(entry: Entry, pattern: str) -> bool:
    _, item = entry
    return isinstance(item, Comment) and bool(re.match(pattern, item.trivia.comment, re.IGNORECASE))
