"""Loose files sorted into receivers and navigation data, by what they hold."""

import math
import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from jlim.errors import InputError
from jlim.gnss.almanac import Almanac
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.frames import Position
from jlim.gnss.observation import AntennaPosition, Observation
from jlim.gnss.time import GpsTime
from jlim.io.almanac_file import is_almanac_file, read_almanac
from jlim.settings import MAX_RECEIVERS, Receiver, Site
from jlim.site_checks import check_site
from jlim_host.data.capture import first_time, is_capture, read_orbits
from jlim_host.data.capture_file import RINEX, RINEX_NAVIGATION, CaptureFile

_NO_MARKER = {"", "unknown", "-unknown-", "none", "default", "----", "marker name"}
# Some headers hold a stand-alone fix, which differs by metres from file to file.
_SAME_MARKER_M = 30.0
_SAME_POSITION_M = 0.001
_NAME_LENGTH = 32


@dataclass
class FoundReceiver:
    """The files that seem to be one receiver's, and what they say about it."""

    paths: list[Path]
    format: str
    marker: str
    serial: str
    position_m: Position | None
    uses_p1: bool
    name: str = ""

    def is_same_as(self, other: "FoundReceiver") -> bool:
        apart_m = math.dist(self.position_m, other.position_m) if self.position_m and other.position_m else None
        if self.marker and other.marker:
            same_labels = (self.marker.casefold(), self.serial) == (other.marker.casefold(), other.serial)
            return same_labels and (apart_m or 0) < _SAME_MARKER_M
        return apart_m is not None and apart_m < _SAME_POSITION_M


@dataclass
class Inventory:
    """What a set of loose files holds: enough to make a site of them, or to say what is missing."""

    receivers: list[FoundReceiver] = field(default_factory=list)
    navigation: list[Path] = field(default_factory=list)
    almanac: Path | None = None
    day: date | None = None  # of the observations, or failing that of the navigation data
    needs_date: bool = False  # some receiver's data has no week

    @property
    def lacks_navigation(self) -> bool:
        return not self.navigation and all(receiver.format == RINEX for receiver in self.receivers)


def site_from_files(paths: Sequence[Path], *, allow_p1: bool = False) -> Site:
    """A site with default settings, at the positions that the files themselves give."""
    inventory = take_inventory(paths)
    for found in inventory.receivers:
        if not found.position_m:
            raise InputError(
                f"{found.paths[0]}: it does not say where its antenna is. "
                "Write a site file with `jlim init FILES -o site.toml` and fill in the surveyed position"
            )
    if len(inventory.receivers) < 2:
        only = inventory.receivers[0]
        remedy = "Add another one's file"
        if len(only.paths) > 1:
            alike = "marker name" if only.marker else "position"
            remedy += f". These state the same {alike}: if they are several receivers', write a site file"
        names = ", ".join(map(str, only.paths))
        raise InputError(f"{names}: the data of one receiver, but a station needs two or more. {remedy}")
    receivers = tuple(
        Receiver(
            name=found.name,
            position_ecef_m=found.position_m,
            source=str(found.paths[0]),
            files=tuple(found.paths),
            surveyed=False,
            allow_p1=allow_p1,
        )
        for found in inventory.receivers
    )
    day = inventory.day if inventory.needs_date else None
    site = Site(navigation=tuple(inventory.navigation), almanac=inventory.almanac, date=day, receivers=receivers)
    check_site(site)
    return site


def take_inventory(paths: Sequence[Path]) -> Inventory:
    inventory = Inventory()
    for path in {path.resolve(): path for path in paths}.values():
        if is_almanac_file(path):
            if inventory.almanac:
                raise InputError(f"{path}: a site has one almanac, and {inventory.almanac} is one too. Name the newer")
            read_almanac(path)  # A damaged one is refused now, and not in the field.
            inventory.almanac = path
            continue
        found = _look_into(path)
        if found is None:
            inventory.navigation.append(path)
        elif known := next((known for known in inventory.receivers if known.is_same_as(found)), None):
            known.paths += found.paths
            known.position_m = known.position_m or found.position_m
            known.uses_p1 |= found.uses_p1
        else:
            found.name = _unique_name(found, {known.name.casefold() for known in inventory.receivers})
            inventory.receivers.append(found)
            if len(inventory.receivers) > MAX_RECEIVERS:
                raise InputError(
                    f"{path}: that makes more than {MAX_RECEIVERS} receivers. "
                    "If several files are one receiver's, list them as its source in a site file"
                )
    if not inventory.receivers:
        names = ", ".join(map(str, paths))
        raise InputError(f"{names}: navigation data only. Add the observation files of two or more receivers")
    times = [first_time(receiver.paths) for receiver in inventory.receivers]
    inventory.needs_date = None in times
    inventory.day = _day(times, inventory.navigation)
    return inventory


def _look_into(path: Path) -> FoundReceiver | None:
    """The receiver whose file this is, or None for navigation data, which may be a raw capture of ephemerides alone."""
    if path.suffix.lower() == ".toml" and not is_capture(path):
        raise InputError(f"{path}: a site file does not go with other files. Name it alone, or only captures")
    file = CaptureFile(path, allow_p1=True)
    position_m, observed, navigated = None, False, False
    with closing(file.messages(verify=False)) as messages:
        for message in messages:
            if isinstance(message, AntennaPosition):
                position_m = position_m or message.ecef_m
            observed |= isinstance(message, Observation)
            navigated |= isinstance(message, Ephemeris | Almanac)
            if file.format == RINEX_NAVIGATION or (observed and (position_m or file.format == RINEX)):
                break
    if not (observed or file.decoder.undated_epochs):
        if navigated:
            return None
        if file.format == RINEX_NAVIGATION:
            raise file.log.error("it holds no readable GPS ephemeris. Leave it out")
        raise file.no_observations()
    marker, serial = (file.header.marker, file.header.serial) if file.header else ("", "")
    marker = "" if marker.casefold() in _NO_MARKER else marker
    return FoundReceiver([path], file.format, marker, serial, position_m, file.uses_p1)


def _unique_name(receiver: FoundReceiver, taken: set[str]) -> str:
    wanted = receiver.marker or receiver.paths[0].name.lstrip(".").partition(".")[0]
    stem = re.sub(r"[^\w-]+", "_", wanted).strip("_-")[: _NAME_LENGTH - 4] or "receiver"
    names = (stem if number == 1 else f"{stem}-{number}" for number in range(1, len(taken) + 2))
    return next(name for name in names if name.casefold() not in taken)


def _day(first_times: list[GpsTime | None], navigation: list[Path]) -> date | None:
    time = next(filter(None, first_times), None)
    for path in navigation:
        if time is None and (toes := sorted(each.toe for each in read_orbits(CaptureFile(path)).ephemerides)):
            time = toes[len(toes) // 2]
    return time.calendar().date() if time else None
