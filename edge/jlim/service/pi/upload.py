"""`jlim-site [NAME]`: puts the standard input on the card, as the site file or as a file that it names.

The file is tried in a copy of the card first, so that a wrong one never stops a station that is on the air.
"""

import argparse
import fcntl
import io
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Collection, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from jlim.errors import InputError
from jlim.io.text_file import read_text, sync_to_disk, write_atomically
from jlim.service.files.orbit_files import load_orbit_files
from jlim.service.files.site_file import load_site
from jlim.service.pi.card import PREVIOUS, SITE, visible_files, why_unfit_name, writable
from jlim.service.pi.prepare import PROBLEM, Places, lay_out_site

MAX_UPLOAD_BYTES = 16 << 20  # a design choice: a day's GPS navigation file is far smaller
_UPGRADE_ROOM_BYTES = 128 << 20  # An upgrade unpacks beside the system, and is 82 MB.
_HOW = "from a laptop, run: ssh root@jlim.local jlim-site < site.toml, or: ssh root@jlim.local jlim-site NAME < FILE"
_OTHER_FILES_FIRST = "Any file that it names goes first, with: jlim-site NAME < FILE"
_UNDER_ANOTHER_NAME = "If it is meant for a new site file, send it under another name, and then that site file."


class _Trial(NamedTuple):
    """What the box would make of a card."""

    refusal: str
    notes: Sequence[str] = ()  # those of `jlimd --check`
    named: Sequence[str] = ()  # the files that the site would use


def main(argv: Sequence[str] | None = None, places: Places | None = None) -> int:
    parser = argparse.ArgumentParser(prog="jlim-site", description=f"Put a file on the card, and use it: {_HOW}")
    parser.add_argument("name", nargs="?", default=SITE, metavar="NAME", help="as the site file names it")
    name, places = parser.parse_args(argv).name, places or Places()
    try:
        data = _received(name)
        lock = os.open(places.card, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)  # Two at once would remount the card under each other.
            said = _install(places, name, data)
        finally:
            os.close(lock)
    except InputError as error:
        print(f"jlim-site: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        print(f"jlim-site: {name}: {error.strerror}. The card may be full or failing.", file=sys.stderr)
        return 2
    print(said)
    return 0


def _received(name: str) -> bytes:
    if name != SITE and (why := why_unfit_name(name)):
        raise InputError(f"{why}. Choose a plain name, such as site.calibration.json. Nothing was changed.")
    data = b"" if sys.stdin.isatty() else sys.stdin.buffer.read(MAX_UPLOAD_BYTES + 1)
    if not data:
        raise InputError(_HOW)
    if len(data) > MAX_UPLOAD_BYTES:
        raise InputError(f"{name} is over {MAX_UPLOAD_BYTES >> 20} MiB. Is it the right file? Nothing was changed.")
    return data


def _install(places: Places, name: str, data: bytes) -> str:
    """Returns what to tell the user. Nothing is printed meanwhile, so a lost connection cannot stop it half way."""
    card, is_site = places.card, name == SITE
    # FAT takes names that differ in case for one, and keeps the first spelling.
    path = next((each for each in visible_files(card) if each.name.casefold() == name.casefold()), card / name)
    previous = path.read_bytes() if path.exists() else None
    if not is_site and shutil.disk_usage(card).free < len(data) + len(previous or b"") + _UPGRADE_ROOM_BYTES:
        raise InputError(f"{name} would leave the card no room for an upgrade. Delete files from it first.")
    refusal, notes, named = _trial(places, {path.name: data})
    # A site may lack two files, and then the first that comes cannot mend it alone.
    if refusal and (is_site or not _trial(places, {}).refusal):
        advice = _OTHER_FILES_FIRST if is_site else _UNDER_ANOTHER_NAME
        raise InputError(f"{refusal}\n{name} is refused, and the box goes on as it was. {advice}")

    kept = ""
    if previous is not None and previous != data:
        # Beside the new one, a pattern such as brdc* would match the old one too.
        old = f"{SITE}.old" if is_site else f"{PREVIOUS}/{path.name}"
        _put(card, card / old, previous)
        kept = f" The previous {'site file' if is_site else 'one'} is on the card as {old}."
    if previous != data:
        _put(card, path, data)
    if refusal:
        raise InputError(f"{refusal}\n{path.name} is on the card, but the station still cannot start.{kept}")
    if not is_site and path.name not in named:
        return (
            f"{path.name} is on the card, but the site file does not name it, so it is NOT IN USE.{kept} "
            f"Name it under [site], as calibration, almanac or navigation, and send the site file."
        )
    if _restart():
        return "\n".join([f"The station is starting with the new {path.name}.{kept}", *notes]).strip()

    why = _problem(card) or "jlimd did not start. To see why, run: journalctl -u jlimd"
    _put(card, path, previous)
    undone = "It is removed" if previous is None else "The previous one is back"
    state = "the station is starting again" if _restart() else "the station does NOT start without it either"
    raise InputError(f"{why}\nThe station did not start with the new {path.name}. {undone}, and {state}.")


def _trial(places: Places, changes: dict[str, bytes]) -> _Trial:
    """Prepares a copy of the card, with these files changed, as a boot would."""
    with tempfile.TemporaryDirectory(prefix="jlim-site-") as folder:
        card, run = Path(folder, "card"), Path(folder, "run")
        card.mkdir()
        run.mkdir()
        for name, data in changes.items():
            (card / name).write_bytes(data)
        for path in visible_files(places.card):
            if path.name not in changes:
                (card / path.name).symlink_to(path)
        try:
            with redirect_stdout(io.StringIO()) as said:
                on_navigation = lay_out_site(places._replace(card=card, run=run))
            named = _named_files(run / SITE, changes)
        except InputError as error:
            return _Trial(str(error).replace(f"{card}/", "").replace(f"{run}/", ""))
        notes = [line for line in said.getvalue().splitlines() if line.startswith("note:")]
        notes += [f"note: {note}" for note in on_navigation if not any(note in line for line in notes)]
        return _Trial("", [note.replace(f"{run}/", "") for note in notes], named)


def _named_files(site_file: Path, new: Collection[str]) -> list[str]:
    """Raises InputError for a new navigation file that gives nothing, which jlimd itself would only note."""
    site = load_site(site_file)
    for path in (each for each in site.navigation if each.name in new):
        orbits, notes = load_orbit_files(replace(site, navigation=(path,), almanac=None))
        if not (orbits.ephemerides or orbits.almanacs):
            raise InputError(" ".join(notes) or f"{path}: it holds no ephemeris.")
    # A site holds its calibration, but not the name of that file.
    tables = {key.lower(): table for key, table in tomllib.loads(read_text(site_file, "site file")).items()}
    typed = [value for key, value in tables.get("site", {}).items() if key.lower() == "calibration"]
    paths = [*site.navigation, site.almanac, *(site_file.parent / each for each in typed)]
    return [path.name for path in paths if path]


def _put(card: Path, path: Path, data: bytes | None) -> None:
    """Replaces a file in one step, or for None removes it."""
    with writable(card):
        if data is None:
            path.unlink()
            sync_to_disk(path.parent)
        else:
            path.parent.mkdir(exist_ok=True)
            write_atomically(path, data)


def _restart() -> bool:
    """Returns whether jlimd came up. Its `start` waits for the start that the restart has set off."""
    commands = ["restart", "jlim-prepare"], ["start", "jlimd"], ["is-active", "jlimd"]
    return all(not subprocess.run(["systemctl", *each], capture_output=True).returncode for each in commands)


def _problem(card: Path) -> str:
    return read_text(card / PROBLEM, "list of problems").strip() if (card / PROBLEM).exists() else ""


if __name__ == "__main__":
    sys.exit(main())
