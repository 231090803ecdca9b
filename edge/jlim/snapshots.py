"""The whole state of a station, or of the live engine around it, as bytes.

Settings are no part of it. It holds only those under which its state was gathered, and without which it would mislead.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from jlim.errors import InputError
from jlim.packing import Packing
from jlim.plain_data import PlainReader, PlainWriter, Stateful
from jlim.settings import Site

# The format is the fields of the stages' state classes. A change to any of them needs a new version. A field that is
# added needs only a default; any other change needs a migration.
SNAPSHOT = Packing("snapshot", 2)


def save(site: Site, withholds_smoothed: bool, stages: Mapping[str, Stateful]) -> bytes:
    writer, states = PlainWriter(_shared(site)), {name: stage.state for name, stage in stages.items()}
    written = {name: writer.write(state, type(state)) for name, state in states.items()}
    return SNAPSHOT.pack({"site": _premises(site, withholds_smoothed), "stages": written})


def load(snapshot: bytes, site: Site, withholds_smoothed: bool, stages: Mapping[str, Stateful]) -> None:
    """Gives each of these new stages its state. Raises InputError unless the snapshot is whole, and this site's."""
    with SNAPSHOT.unpacking(snapshot) as (document, older):
        reader = PlainReader(_shared(site), older=older)
        stored, wanted = document["site"], _premises(site, withholds_smoothed)
        if not (changed := [name for name in wanted if stored[name] != wanted[name]]):
            for name, stage in stages.items():
                stage.state = reader.read(document["stages"][name], type(stage.state))
    if changed:
        raise InputError(f"the snapshot was made with other {' and '.join(changed)}. Start the station without it.")


def _shared(site: Site) -> tuple[object, ...]:
    return site.plan, *site.systems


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
