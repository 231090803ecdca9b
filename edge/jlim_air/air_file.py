"""Reads the airborne program's file into `AirSettings`."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from jlim.errors import InputError
from jlim.gnss.frames import Position, llh_from_ecef
from jlim.io.tables import build, convert, keys_of, known_keys, position_from_llh
from jlim.io.toml_text import parse_toml
from jlim_air.settings import AirSettings, Guidance, Link, Output, Receiver

AIR_FILE_VERSION = 1

_KEYS = {
    "receiver": keys_of(Receiver),
    "link": keys_of(Link),
    "guidance": keys_of(Guidance),
    "output": keys_of(Output),
    "field_monitor": ["position_llh", "position_ecef_m"],
}
_HOMES = {key: f"[{table}]" for table, keys in reversed(_KEYS.items()) for key in keys}
_HEIGHTS_M = (-1000.0, 9000.0)  # All land lies between these.


def parse_air_file(text: str, path: Path) -> AirSettings:
    """`path` names the text in messages, and paths in the text are relative to it. It looks at no device."""
    document = parse_toml(text, path)
    try:
        return _settings(document, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _settings(document: dict[str, Any], folder: Path) -> AirSettings:
    folded = {key.lower(): value for key, value in document.items()}
    if not 1 <= (version := convert(folded.get("version", 1), int, "version")) <= AIR_FILE_VERSION:
        raise InputError(f"version is {version}, but this jlim reads version {AIR_FILE_VERSION}. Upgrade jlim.")
    if "site" in folded:
        raise InputError("this is a station's site file. The aircraft's has [receiver] and [link]: see docs/air.md.")
    if isinstance(folded.get("receiver"), list):
        raise InputError("the aircraft has one receiver. Write [receiver], in single brackets.")
    top = known_keys(document, ["version", *_KEYS], "top level", _HOMES)
    tables = {name: known_keys(top.get(name, {}), keys, f"[{name}]", _HOMES) for name, keys in _KEYS.items()}
    receiver, link = build(Receiver, tables["receiver"], "[receiver]"), build(Link, tables["link"], "[link]")
    output = build(Output, tables["output"], "[output]")
    return AirSettings(
        receiver=replace(receiver, source=_source(receiver.source, folder, "[receiver]")),
        link=replace(link, source=_source(link.source, folder, "[link]"), station=_station(link.station)),
        guidance=build(Guidance, tables["guidance"], "[guidance]"),
        output=replace(
            output,
            nmea=_anchored(output.nmea, folder),
            mavlink=_anchored(output.mavlink, folder),
            record=output.record and folder / output.record,
        ),
        surveyed_ecef_m=_surveyed(tables["field_monitor"]) if "field_monitor" in top else None,
    )


def _source(typed: str, folder: Path, place: str) -> str:
    if not typed.strip():
        raise InputError(f"{place}: source is empty. Name a serial device, or an address.")
    return _anchored(typed, folder)


def _anchored(typed: str, folder: Path) -> str:
    """A device's path is made absolute. Anything else is an address, for whoever opens it to check."""
    typed = typed.strip()
    return os.path.abspath(folder / typed) if typed and not re.match(r"[\w.]+:", typed) else typed


def _station(typed: str) -> str:
    if not re.fullmatch(r"[A-Z0-9]{3,4}", station := typed.strip().upper()):
        raise InputError(f"[link]: station is {typed!r}. Give the id in the site file: 3 or 4 letters or digits.")
    return station


def _surveyed(table: dict[str, Any]) -> Position:
    if len(table) != 1:
        raise InputError("[field_monitor]: give the antenna's place as one of position_llh and position_ecef_m.")
    ((key, value),) = table.items()
    place = f"[field_monitor]: {key}"
    ecef_m: Position = position_from_llh(value, place) if key == "position_llh" else convert(value, Position, place)
    if not _HEIGHTS_M[0] <= llh_from_ecef(ecef_m)[2] <= _HEIGHTS_M[1]:
        raise InputError(f"{place} is not on the Earth's surface. Check its numbers and their units.")
    return ecef_m
