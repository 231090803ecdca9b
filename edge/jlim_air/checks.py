"""What the aircraft's file names on this computer: whether it can ever work, and what may not be meant."""

import json
import os
from pathlib import Path

from jlim.errors import InputError
from jlim.io.block_source import check_block_source
from jlim.io.links import tcp_address
from jlim_air.outputs import check_outputs
from jlim_air.settings import AirSettings


def check_settings(settings: AirSettings) -> list[str]:
    """Raises InputError for what cannot work, and returns notes. It opens nothing."""
    receiver, link, output = settings.receiver, settings.link, settings.output
    for place, check, source in (
        ("[receiver]", _check_receiver, receiver.source),
        ("[link]", check_block_source, link.source),
    ):
        try:
            check(source)
        except InputError as error:
            raise InputError(f"{place}: source: {error}") from None
    sources = {"[receiver] source": receiver.source, "[link] source": link.source}
    owners: dict[str, str] = {}
    for key, path in (sources | {"[output] nmea": output.nmea, "[output] mavlink": output.mavlink}).items():
        if path.startswith("/") and owners.setdefault(device := os.path.realpath(path), key) != key:
            raise InputError(f"{owners[device]} and {key} are one device, {device}. Give each a port of its own.")
    notes = [
        f"{key}: {path} is not there now. It is opened when it appears."
        for key, path in sources.items()
        if path.startswith("/") and not os.path.exists(path)
    ]
    if settings.guidance.monitors_off and not settings.surveyed_ecef_m:
        notes.append(f"[guidance] turns off these monitors: {', '.join(settings.guidance.monitors_off)}.")
    if settings.surveyed_ecef_m and output.mavlink:
        notes.append(
            "[field_monitor] turns the aircraft's monitors off, and alarms if the antenna moves. Do not fly so."
        )
    if output.record:
        folder = output.record.absolute()
        nearest = next(place for place in (folder, *folder.parents) if os.path.exists(place))
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            notes.append(f"[output] record: cannot write to {folder}, so nothing would be recorded.")
    return notes + check_outputs(output)


def describe(path: Path, settings: AirSettings, notes: list[str], *, as_json: bool) -> str:
    """What `--check` prints."""
    if as_json:
        return json.dumps({"good": True, "station": settings.link.station, "notes": notes})
    selector = settings.guidance.approach
    approach = "the first approach heard" if selector is None else f"approach {selector}"
    job = "as a field monitor of" if settings.surveyed_ecef_m else "to fly"
    return "\n".join([f"{path}: good, {job} {approach} of {settings.link.station}", *(f"note: {n}" for n in notes)])


def _check_receiver(source: str) -> None:
    if not source.startswith("/"):
        tcp_address(source)
    elif os.path.exists(source) and not Path(source).is_char_device():
        raise InputError(
            f"{source} is not a serial device. Name one, or tcp://host:port. For captures, run jlim verify."
        )
