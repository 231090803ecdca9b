"""A commented site file for a set of captures."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from jlim.errors import InputError
from jlim.exm.methods import METHODS
from jlim.gnss.frames import llh_from_ecef
from jlim.settings import Exm, Site, Zmq
from jlim_host.data.capture_file import RINEX
from jlim_host.data.inventory import FoundReceiver, Inventory
from jlim_host.data.toml_text import toml_value

GAP = "FILL IN"
_LANDINGS = [
    "# An aircraft needs an approach or a pad, surveyed in the antennas' frame. See docs/approaches.md.",
    "# [[approach]]",
    '# airport = "TEST"',
    '# runway = "09"',
    "# threshold_llh = [latitude, longitude, height]  # the end crossed first; metres above the ellipsoid",
    "# end_lat_lon_deg = [latitude, longitude]  # the far end",
    "#",
    "# [[pad]]",
    '# name = "PAD1"',
    "# position_llh = [latitude, longitude, height]",
]


def site_text(inventory: Inventory, folder: Path, *, allow_p1: bool) -> str:
    """The file as it should read in `folder`. What the data does not tell is a comment that starts with GAP."""
    tables = [
        ["# A jlim site file. Paths are relative to this file. Run it with: jlim replay FILE"],
        _site_table(inventory, folder),
        *(_receiver_table(receiver, folder, allow_p1) for receiver in inventory.receivers),
    ]
    if len(inventory.receivers) < 2:
        tables.append([f"# {GAP}: a station needs two or more receivers. Add another [[receiver]] table."])
    tables += [
        _LANDINGS,
        [
            "[exm]",
            f"method = {toml_value(Exm.method)}  # or {', '.join(each for each in METHODS if each != Exm.method)}",
            f"val_m = {Exm.val_m}  # the vertical alert limit",
        ],
        ["[zmq]", f"publish = {toml_value(Zmq.publish)}"],
    ]
    return "\n\n".join("\n".join(table) for table in tables) + "\n"


def gaps(inventory: Inventory, *, allow_p1: bool) -> list[str]:
    """What the user must add before the file will run."""
    found = [] if inventory.day else ["the date"]
    found += [f"the position of {receiver.name}" for receiver in inventory.receivers if not receiver.position_m]
    found += [f"allow_p1 for {receiver.name}" for receiver in inventory.receivers if receiver.uses_p1 and not allow_p1]
    found += ["a navigation file"] if inventory.lacks_navigation else []
    return found + (["a second receiver"] if len(inventory.receivers) < 2 else [])


def _site_table(inventory: Inventory, folder: Path) -> Iterator[str]:
    yield "[site]"
    yield f"id = {toml_value(Site.id)}  # the broadcast's station identifier"
    if inventory.navigation:
        yield f"navigation = {_paths(inventory.navigation, folder)}"
    elif inventory.lacks_navigation:
        yield f"# {GAP}: RINEX observations carry no ephemerides. Name a navigation file for the same day."
        yield '# navigation = ["brdc0010.24n"]'
    yield "# A YUMA or SEM almanac checks each satellite's first ephemeris. RTCM and RINEX carry none."
    yield f"almanac = {_path(inventory.almanac, folder)}" if inventory.almanac else '# almanac = "current.alm"'
    if not inventory.day:
        yield f"# {GAP}: the data has no week number. Give the day of the recording."
        yield "# date = 2024-01-31"
    elif inventory.needs_date:
        yield f"date = {inventory.day}  # gives the week to data that has none; remove it for a live receiver"


def _receiver_table(receiver: FoundReceiver, folder: Path, allow_p1: bool) -> Iterator[str]:
    yield "[[receiver]]"
    yield f"name = {toml_value(receiver.name)}"
    several = len(receiver.paths) > 1
    yield f"source = {_paths(receiver.paths, folder) if several else _path(receiver.paths[0], folder)}"
    if receiver.position_m:
        origin = "the RINEX header (marker plus antenna offset)" if receiver.format == RINEX else "the stream itself"
        lat_deg, lon_deg, height_m = llh_from_ecef(receiver.position_m)
        yield f"# From {origin}: latitude {lat_deg:.6f}, longitude {lon_deg:.6f}, height {height_m:.1f} m."
        yield "# It may be metres off. Put in the surveyed position, then remove the `surveyed` line."
        yield f"position_ecef_m = [{', '.join(f'{part:.4f}' for part in receiver.position_m)}]"
        yield "surveyed = false"
    else:
        yield f"# {GAP}: the data does not say where its antenna is. Give the surveyed position in one of these forms."
        yield "# position_ecef_m = [x, y, z]"
        yield "# position_llh = [latitude, longitude, height]  # degrees north and east; metres above the ellipsoid"
    if receiver.uses_p1 and allow_p1:
        yield "allow_p1 = true  # P1 stands in for C1, with a bias of up to a metre for each satellite"
    elif receiver.uses_p1:
        yield f"# {GAP}: the data has P1 but no C1. They differ by up to a metre for each satellite. To accept that:"
        yield "# allow_p1 = true"


def _paths(paths: Sequence[Path], folder: Path) -> str:
    quoted = [_path(path, folder) for path in paths]
    return f"[{quoted[0]}]" if len(quoted) == 1 else "[\n" + "".join(f"    {text},\n" for text in quoted) + "]"


def _path(path: Path, folder: Path) -> str:
    # ".." must be counted from the real folder, not from a link to it.
    text = Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve())).as_posix()
    if not text.replace("\xa0", " ").isprintable():
        raise InputError(f"{text!a}: a site file's paths must be UTF-8 with no control characters. Rename the file")
    return toml_value(text)
