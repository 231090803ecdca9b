"""A station's whole state as bytes: a line that names the format and its version, then zlib-compressed JSON.

Settings are no part of it. It holds only those under which its state was gathered, and without which it would mislead.
"""

import json
import re
import zlib
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from jlim.errors import InputError
from jlim.plain_data import PlainReader, PlainWriter, Stateful
from jlim.settings import Site

# The format is the fields of the stages' state classes. A change to any of them needs a new version, and a migration.
SNAPSHOT_VERSION = 1

_FIRST_LINE = re.compile(rb"jlim snapshot (\d{1,9})\n")
_MOST_BYTES = 1 << 26  # unpacked; twelve receivers take under 1 MiB


def save(site: Site, withholds_smoothed: bool, stages: Mapping[str, Stateful]) -> bytes:
    writer = PlainWriter()
    states = {name: writer.write(stage.state, type(stage.state)) for name, stage in stages.items()}
    text = json.dumps({"site": _premises(site, withholds_smoothed), "stages": states}, separators=(",", ":"))
    return b"jlim snapshot %d\n" % SNAPSHOT_VERSION + zlib.compress(text.encode(), level=1)


def load(snapshot: bytes, site: Site, withholds_smoothed: bool, stages: Mapping[str, Stateful]) -> None:
    """Gives each of these new stages its state. Raises InputError unless the snapshot is whole, and this site's."""
    first_line = _FIRST_LINE.match(snapshot)
    if not first_line:
        raise InputError("this is no snapshot of a station.")
    if (version := int(first_line[1])) != SNAPSHOT_VERSION:
        raise InputError(f"the snapshot has version {version}, but this jlim reads {SNAPSHOT_VERSION}. Upgrade jlim.")
    try:
        document, reader = json.loads(_unpacked(snapshot[first_line.end() :])), PlainReader()
        stored, wanted = document["site"], _premises(site, withholds_smoothed)
        if not (changed := [name for name in wanted if stored[name] != wanted[name]]):
            for name, stage in stages.items():
                stage.state = reader.read(document["stages"][name], type(stage.state))
    except (zlib.error, ValueError, TypeError, LookupError, RecursionError):
        raise InputError("the snapshot is damaged. Start the station without it.") from None
    if changed:
        raise InputError(f"the snapshot was made with other {' and '.join(changed)}. Start the station without it.")


def _premises(site: Site, withholds_smoothed: bool) -> dict[str, Any]:
    """The settings that the state rests on, as JSON reads them back. The others may change under it."""
    return {
        "receivers": list(site.names),
        "antenna positions": [list(each.position_ecef_m or ()) for each in site.receivers],
        "systems": [system.name for system in site.systems],
        "smoothing": [site.smoothing.mode, site.smoothing.second_signal],
        # What passed while a check was off, or looser, must not be taken to have passed it.
        "monitors": sorted(set(site.monitors.off)),
        "calibration": json.loads(json.dumps(asdict(site.calibration))) if site.calibration else None,
        "rules for smoothed pseudoranges": [withholds_smoothed and not each.allow_smoothed for each in site.receivers],
    }


def _unpacked(data: bytes) -> bytes:
    unpacker = zlib.decompressobj()
    text = unpacker.decompress(data, _MOST_BYTES)
    if not unpacker.eof or unpacker.unused_data:  # only at its end does zlib check the sum
        raise ValueError("the stream is cut short, too long, or followed by more")
    return text
