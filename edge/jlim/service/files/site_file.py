"""Reads a site file into a `Site`."""

import dataclasses
import glob
import os
import re
import unicodedata
from pathlib import Path
from typing import Any

from jlim.approach_geometry import short_strip_defaults
from jlim.errors import InputError
from jlim.io.tables import build, convert, keys_of, known_keys, position_from_llh
from jlim.io.text_file import read_text
from jlim.io.toml_text import parse_toml
from jlim.service.files.calibration_file import load_calibration
from jlim.settings import Approach, Pad, Receiver, Site
from jlim.site_checks import check_site

SITE_FILE_VERSION = 1

_SECTIONS: dict[str, Any] = {
    field.name: field.default_factory
    for field in dataclasses.fields(Site)
    if field.default_factory is not dataclasses.MISSING
}
_KEYS = {
    "[site]": ["version", "id", "navigation", "almanac", "date", "simulated", "calibration"],
    "[[receiver]]": [*(key for key in keys_of(Receiver) if key != "files"), "position_llh"],
    "[[approach]]": keys_of(Approach),
    "[[pad]]": keys_of(Pad),
    **{f"[{name}]": keys_of(kind) for name, kind in _SECTIONS.items()},
}
# The table that each key belongs under, for the message about one that is put in another.
_HOMES = {key: table for table, keys in reversed(_KEYS.items()) for key in keys}


def load_site(path: Path | str) -> Site:
    """Raises InputError, with the place and the remedy, for anything wrong in the file."""
    path = Path(path)
    return parse_site(read_text(path, "site file"), path)


def parse_site(text: str, path: Path, *, calibrated: bool = True) -> Site:
    """`path` names the text in messages, and paths in the text are relative to it.

    Unless `calibrated`, the calibration that the text names is not opened.
    """
    document = parse_toml(text, path)
    try:
        site = _site(document, path.parent, calibrated)
        check_site(site)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return site


def _site(document: dict[str, Any], folder: Path, calibrated: bool) -> Site:
    _refuse_newer(document)
    tables = known_keys(document, [name.strip("[]") for name in _KEYS], "top level", _HOMES)
    top = _keys(tables.get("site", {}), "[site]")
    top.pop("version", None)
    ready: dict[str, Any] = {
        name: _anchored(build(kind, _keys(tables.get(name, {}), f"[{name}]"), f"[{name}]"), folder)
        for name, kind in _SECTIONS.items()
    }
    navigation = convert(top.pop("navigation", []), tuple[str, ...], "[site]: navigation")
    ready["navigation"] = tuple(path for typed in navigation for path in _downloads(typed, folder))
    if almanac := convert(top.pop("almanac", ""), str, "[site]: almanac"):
        ready["almanac"] = _downloads(almanac, folder)[-1]  # Names that hold a date or a week sort by it.
    if (calibration := top.pop("calibration", None)) is not None and calibrated:
        ready["calibration"] = load_calibration(folder / convert(calibration, str, "[site]: calibration"))
    if "id" in top:
        ready["id"] = convert(top.pop("id"), str, "[site]: id").strip().upper()
    ready["receivers"] = tuple(_receiver(table, place, folder) for table, place in _each(tables, "receiver"))
    ready["approaches"] = tuple(_approach(table, place) for table, place in _each(tables, "approach"))
    ready["pads"] = tuple(build(Pad, table, place) for table, place in _each(tables, "pad"))
    return build(Site, top, "[site]", **ready)


def _anchored(section: Any, folder: Path) -> Any:
    """Makes a section's paths relative to the site file's folder."""
    paths = {key: folder / value for key, value in vars(section).items() if isinstance(value, Path)}
    return dataclasses.replace(section, **paths)


def _refuse_newer(document: dict[str, Any]) -> None:
    # This comes before any key is checked, since a newer file's keys would be unknown here.
    table = next((value for key, value in document.items() if key.lower() == "site"), None)
    for key, value in table.items() if isinstance(table, dict) else ():
        if key.lower() == "version" and not 1 <= convert(value, int, "[site]: version") <= SITE_FILE_VERSION:
            raise InputError(
                f"[site]: version is {value}, but this jlim reads version {SITE_FILE_VERSION}. Upgrade jlim."
            )


def _keys(table: object, name: str, place: str = "") -> dict[str, Any]:
    return known_keys(table, _KEYS[name], place or name, _HOMES)


def _each(tables: dict[str, Any], name: str) -> list[tuple[dict[str, Any], str]]:
    """Lists the tables of an array, each with its place for messages."""
    listed = tables.get(name, [])
    if not isinstance(listed, list):
        raise InputError(f"each {name} starts with [[{name}]], in double brackets.")
    places = [f"[[{name}]] {number}" for number in range(1, len(listed) + 1)]
    return [(_keys(table, f"[[{name}]]", place), place) for table, place in zip(listed, places, strict=True)]


def _receiver(table: dict[str, Any], place: str, folder: Path) -> Receiver:
    if "source" not in table or table["source"] in ("", []):
        raise InputError(f"{place}: 'source' is missing. Name a capture, a serial device or tcp://host:port.")
    typed = table.pop("source")
    sources = convert(typed, tuple[str, ...], f"{place}: source")
    name = convert(table.pop("name", f"rx{place.split()[-1]}"), str, f"{place}: name")
    ready: dict[str, Any] = {
        "name": unicodedata.normalize("NFC", name.strip()),
        "source": ", ".join(sources),
        "files": () if "://" in sources[0] else _paths(typed, folder, f"{place}: source"),
    }
    if "position_llh" in table:
        if "position_ecef_m" in table:
            raise InputError(f"{place}: has both position_ecef_m and position_llh. Keep one.")
        ready["position_ecef_m"] = position_from_llh(table.pop("position_llh"), f"{place}: position_llh")
    elif "position_ecef_m" not in table:
        ready |= {"position_ecef_m": None, "surveyed": False}
    return build(Receiver, table, place, **ready)


def _approach(table: dict[str, Any], place: str) -> Approach:
    approach = build(Approach, table, place)
    if "crossing_height_m" in table:  # Whoever states the path gets it as stated, with the usual course width.
        return approach
    return build(Approach, short_strip_defaults(approach) | table, place)


def _paths(value: object, folder: Path, place: str) -> tuple[Path, ...]:
    return tuple(path for typed in convert(value, tuple[str, ...], place) for path in _matches(typed, folder))


def _downloads(typed: str, folder: Path) -> list[Path]:
    """Also forgives the letter case, which a laptop and a card ignore, and the .txt that a browser adds and hides."""
    exact = _matches(typed, folder)
    if os.path.lexists(exact[0]):
        return exact
    any_case = re.sub(r"\[[^]]+\]|([a-zA-Z])", lambda it: f"[{it[0]}{it[0].swapcase()}]" if it[1] else it[0], typed)
    loose = (_matches(any_case + ending, folder) for ending in ("", ".[tT][xX][tT]"))
    return next((paths for paths in loose if os.path.lexists(paths[0])), exact)


def _matches(typed: str, folder: Path) -> list[Path]:
    """A name that matches nothing is kept, for whoever opens it to report: it may be a device that comes later."""
    # Windows writes backslashes, and macOS stores accents apart from their letters.
    spellings = [typed, *(unicodedata.normalize(form, typed.replace("\\", "/")) for form in ("NFC", "NFD"))]
    try:
        for spelling in spellings:
            if (folder / spelling).exists():
                return [folder / spelling]
        return [folder / match for match in sorted(glob.glob(spellings[1], root_dir=folder))] or [folder / typed]
    except OSError:
        return [folder / typed]
