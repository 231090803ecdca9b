"""Faulty streams as files: RTCM 3 captures, and the site file that replays them."""

import datetime
import re
import tempfile
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

from jlim.formats.almanac_text import yuma_text
from jlim.formats.rtcm_writer import RtcmWriter
from jlim.gnss.observation import AntennaPosition, Message, Observation
from jlim.gnss.time import GpsTime
from jlim.io.text_file import read_text
from jlim_host.arguments import require_room
from jlim_host.data.site_files import read_site
from jlim_host.data.toml_text import toml_table
from jlim_host.sim import Scenario, Simulation, write_site
from jlim_host.sim.captures import ALMANAC_NAME, file_names
from jlim_host.sim.faults.captured_streams import CapturedStreams
from jlim_host.sim.faults.fault import Fault
from jlim_host.sim.faults.injection import check_faults, inject
from jlim_host.sim.faults.scene import Scene

SITE_FILE_NAME = "site.toml"

_Progress = Callable[[float], None]


def write_simulated(scenario: Scenario, faults: Sequence[Fault], folder: Path, progress: _Progress) -> Path:
    """Writes what `write_site` does, with faults in the captures."""
    simulation, names = Simulation(scenario), file_names(scenario)
    scene = Scene.of(simulation)
    check_faults(faults, scene, scenario.duration_s)
    with _new_files(folder, names) as scratch:
        site = write_site(scenario, scratch, lambda done: progress(done / 2))
        streams = {}
        for name, file in zip(scene.names, names, strict=False):
            stated = [AntennaPosition(simulation.antennas_ecef_m[name])] if name in scene.ground else []
            streams[scratch / file] = chain(stated, inject(simulation.messages(name), faults, scene, name))
        _write_captures(streams, scene.start, scenario.duration_s, lambda done: progress((1 + done) / 2))
        site.write_text(_heading(faults) + site.read_text(encoding="utf-8"), encoding="utf-8")
    return folder / SITE_FILE_NAME


def write_recorded(
    path: Path, faults: Sequence[Fault], folder: Path, progress: _Progress
) -> tuple[list[str], CapturedStreams]:
    """A copy of the site at `path`, with faults. Returns the names of the files, the site file last."""
    site = read_site(path)
    captures = _capture_names(site.names)
    require_room(folder, [*captures, SITE_FILE_NAME])
    captured = CapturedStreams(site)
    scene = captured.scene
    check_faults(faults, scene, captured.duration_s)
    # RTCM cannot carry the almanac of the old captures, so it becomes a file.
    rescued = bool(captured.almanacs) and not site.almanac
    almanac = ALMANAC_NAME if rescued else site.almanac and site.almanac.resolve()
    names = captures + [ALMANAC_NAME] * rescued + [SITE_FILE_NAME]
    with _new_files(folder, names) as scratch:
        if rescued:
            (scratch / ALMANAC_NAME).write_text(yuma_text(captured.almanacs), encoding="utf-8")
        streams = {
            scratch / file: inject(captured.messages(name), faults, scene, name)
            for name, file in zip(site.names, captures, strict=True)
        }
        _write_captures(streams, scene.start, captured.duration_s, progress)
        text = _site_text(path, captures, scene.start.calendar().date(), almanac)
        (scratch / SITE_FILE_NAME).write_text(_heading(faults) + text, encoding="utf-8")
    return names, captured


@contextmanager
def _new_files(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """A scratch folder, whose files move into place only when all are whole."""
    require_room(folder, names)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".injecting-", dir=folder) as scratch:
        yield Path(scratch)
        require_room(folder, names)
        for name in names:
            Path(scratch, name).rename(folder / name)


def _capture_names(receivers: Sequence[str]) -> list[str]:
    """The captures' file names. They go by number if any receiver's name would be unsafe on some system."""
    plain = all(re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]*", name) for name in receivers)
    if plain and len({name.lower() for name in receivers}) == len(receivers):
        return [f"{name}.rtcm3" for name in receivers]
    return [f"receiver{number}.rtcm3" for number in range(1, len(receivers) + 1)]


def _write_captures(
    streams: Mapping[Path, Iterable[Message]], start: GpsTime, duration_s: float, progress: _Progress
) -> None:
    for number, (path, messages) in enumerate(streams.items()):
        writer = RtcmWriter(number)
        with path.open("wb") as file:
            for message in messages:
                file.write(writer.encode(message))
                if isinstance(message, Observation):
                    progress((number + (message.time - start) / duration_s) / len(streams))


def _heading(faults: Sequence[Fault]) -> str:
    return "".join(f"# Injected fault: {fault}\n" for fault in faults)


def _site_text(path: Path, captures: Sequence[str], date: datetime.date, almanac: Path | str | None) -> str:
    """A new site file with the old one's settings, pointed at the new captures.

    It is written afresh and not edited, since the old comments would describe captures that it no longer names.
    """
    # As when the site was loaded, lists of tables that differ in case must keep their order.
    text = re.sub(r"(?m)^[ \t]*\[\[[ \t]*\w+[ \t]*\]\]", lambda found: found[0].lower(), read_text(path, "site file"))
    tables = _folded(tomllib.loads(text))
    top = tables["site"] = {**tables.get("site", {}), "date": date, "almanac": almanac}
    top.pop("navigation", None)
    for table, key in (top, "calibration"), (tables.get("zmq", {}), "keys"):
        if key in table:
            table[key] = str((path.parent / table[key]).resolve())
    for receiver, capture in zip(tables["receiver"], captures, strict=True):
        receiver["source"] = capture
        receiver.pop("configure", None)
    # Faulty data must not reach the real station's radio, nor share its orders and recordings.
    tables.pop("modem", None)
    tables.pop("service", None)
    tables.setdefault("broadcast", {})["test"] = True
    lines = []
    for name, found in sorted(tables.items(), key=lambda item: item[0] != "site"):
        for table in found if isinstance(found, list) else [found]:
            lines += ["", *toml_table(f"[[{name}]]" if isinstance(found, list) else f"[{name}]", table)]
    return "\n".join(lines) + "\n"


def _folded(value: Any) -> Any:
    """The same value with every key in lower case."""
    if isinstance(value, dict):
        return {key.lower(): _folded(each) for key, each in value.items()}
    return [_folded(each) for each in value] if isinstance(value, list) else value
