"""The recording format: everything that the live engine was told, in order, and every block that it sent."""

import dataclasses
import enum
import json
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

from jlim.controls import Controls
from jlim.errors import InputError
from jlim.formats.event_log import decode_events, encode_event
from jlim.gnss.almanac import Almanac
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.time import GpsTime
from jlim.gnss.timetable import NO_FILED_ORBITS, FiledOrbits
from jlim.outcome import Outcome
from jlim.packing import Packing
from jlim.plain_data import PlainReader, PlainWriter
from jlim.service import orders
from jlim.service.files.calibration_file import calibration_text
from jlim.settings import Site
from jlim.sync.frame_number import frame_of

if TYPE_CHECKING:
    from jlim.service.engine import Engine

RECORDING_VERSION = 2
FOLDER = "recordings"  # under [service] folder

_MAGIC = b"jlim-recording "
_NAME = re.compile(r"run([0-9]+)-([0-9]+)\.jrec")
_FRAME = struct.Struct("<q")
_KEPT_EPHEMERIS_S = 4 * 3600.0  # An ephemeris whose toe is further off than its whole fit interval is of no use.
_FILED = Packing("list of orbits", 1)
_TIMES = ("toe", "toc", "transmitted")


class EventKind(enum.IntEnum):
    """What an event records. The numbers are stored, so they never change."""

    HEADER = 0
    BYTES = 1
    OLD_BYTES = 2
    REOPEN = 3
    ORDERS = 4
    STEP = 5
    STEP_UNSENT = 6  # its blocks had expired by the time that they were made
    STOP = 7
    FAILURE = 8
    VETO = 9  # of the cross-check
    SNAPSHOT = 10  # these two follow the header
    FILED_ORBITS = 11


class Event(NamedTuple):
    """One thing that the engine was told or did, at `time_s` seconds into the run."""

    kind: EventKind
    time_s: float
    payload: bytes = b""
    receiver: int = 0

    def encode(self) -> bytes:
        return encode_event(*self)


@dataclass(frozen=True, kw_only=True)
class RecordingHeader:
    """Opens every file, so that any one can be replayed without those before it."""

    software: str
    site: str  # the site file's text
    calibration: str | None
    controls: Controls
    time: GpsTime | None  # the station's, as the file began
    ephemerides: list[tuple[int, Ephemeris]]  # by receiver
    first_event: int = 0  # how many the run had before this file
    veto: str = ""
    by_arrival: bool = False  # the run took data to be as fresh as it arrived
    almanacs: tuple[Almanac, ...] = ()  # those that the receivers have sent
    snapshot: bytes = b""  # of the engine; version 1 has none
    filed: FiledOrbits = NO_FILED_ORBITS

    @classmethod
    def of(cls, engine: "Engine", site: Site, site_text: str, software: str, now_s: float) -> "RecordingHeader":
        present = engine.present(now_s)
        histories = engine.memory().histories.values()
        known = [(at, each) for history in histories for at, each in history.latest.items() if at is not None]
        known += [(at, each) for at, feed in enumerate(engine.feeds) for each in feed.ephemerides.values()]
        almanacs = [each for history in histories for at, each in history.almanacs.items() if at is not None]
        return cls(
            software=software,
            site=site_text,
            calibration=calibration_text(site.calibration) if site.calibration else None,
            controls=engine.controls,
            veto=engine.veto,
            by_arrival=engine.by_arrival,
            time=present,
            ephemerides=[
                (receiver, ephemeris)
                for receiver, ephemeris in dict.fromkeys(known)
                if present is None or abs(ephemeris.toe - present) <= _KEPT_EPHEMERIS_S
            ],
            almanacs=tuple(dict.fromkeys(almanacs)),
            snapshot=engine.snapshot(),
            filed=engine.filed,
        )

    def encode(self) -> bytes:
        holders: dict[Ephemeris, list[int]] = {}
        for receiver, ephemeris in self.ephemerides:
            holders.setdefault(ephemeris, []).append(receiver)
        document = {
            "software": self.software,
            "site": self.site,
            "calibration": self.calibration,
            "orders": orders.to_json(self.controls),
            "time": self.time and dataclasses.asdict(self.time),
            "ephemerides": [{"receivers": at, **dataclasses.asdict(each)} for each, at in holders.items()],
            "first_event": self.first_event,
            "veto": self.veto,
            "by_arrival": self.by_arrival,
            "almanacs": [dataclasses.asdict(each) for each in self.almanacs],
        }
        payloads = {
            EventKind.HEADER: json.dumps(document).encode(),
            EventKind.SNAPSHOT: self.snapshot,
            EventKind.FILED_ORBITS: _packed(self.filed),
        }
        events = (Event(kind, 0.0, payload).encode() for kind, payload in payloads.items())
        return b"%s%d\n" % (_MAGIC, RECORDING_VERSION) + b"".join(events)


class Part(NamedTuple):
    """One file of a run. Parts sort in the order of their making."""

    run: int
    number: int
    path: Path

    @classmethod
    def named(cls, folder: Path, run: int, number: int) -> "Part":
        return cls(run, number, folder / f"run{run:05d}-{number:05d}.jrec")


def parts_in(folder: Path) -> list[Part]:
    return sorted(part for path in folder.iterdir() if (part := part_at(path)))


def part_at(path: Path) -> Part | None:
    found = _NAME.fullmatch(path.name)
    return Part(int(found[1]), int(found[2]), path) if found else None


def is_recording_file(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC or part_at(path) is not None


def step_payload(outcome: Outcome | None) -> bytes:
    """The frame that a step closed and the blocks that it sent. It is empty if the step closed no epoch."""
    return _FRAME.pack(frame_of(outcome.time)) + b"".join(outcome.blocks) if outcome else b""


def read_step(payload: bytes) -> tuple[int | None, bytes]:
    """The frame that closed, and the blocks sent, which state their own lengths."""
    return _FRAME.unpack_from(payload)[0] if len(payload) >= _FRAME.size else None, payload[_FRAME.size :]


def read_header(file: BinaryIO, path: Path) -> RecordingHeader | None:
    """Returns None if the file ends or is damaged before its header does, as after a power cut."""
    found = re.fullmatch(re.escape(_MAGIC) + rb"([0-9]{1,9})\n", file.readline(len(_MAGIC) + 10))
    if found and not 1 <= int(found[1]) <= RECORDING_VERSION:
        raise InputError(
            f"{path}: recording version {int(found[1])}, but this jlim reads {RECORDING_VERSION}. Upgrade jlim."
        )
    if not found:
        return None
    events = islice(read_events(file), 1 if int(found[1]) == 1 else 3)
    try:
        first, *rest = (event.payload for event in events)
        header = _header(json.loads(first))
        if int(found[1]) == 1:
            return header
        snapshot, filed = rest
        with _FILED.unpacking(filed) as (document, older):
            return dataclasses.replace(
                header, snapshot=snapshot, filed=PlainReader(older=older).read(document, FiledOrbits)
            )
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None


def read_events(file: BinaryIO) -> Iterator[Event]:
    """Stops at the first torn or damaged event, and leaves the file's position at the start of that event."""
    return (
        Event(EventKind(kind), time_s, payload, at) for kind, time_s, payload, at in decode_events(file, max(EventKind))
    )


@lru_cache(maxsize=1)  # every file of a run has the same, and a day of them takes as long to write as fifty epochs
def _packed(filed: FiledOrbits) -> bytes:
    return _FILED.pack(PlainWriter().write(filed, FiledOrbits))


def _header(document: dict[str, Any]) -> RecordingHeader:
    ephemerides = []
    for fields in document["ephemerides"]:
        receivers = fields.pop("receivers")
        ephemeris = Ephemeris(**fields | {key: GpsTime(**fields[key]) for key in _TIMES if fields[key]})
        ephemerides += [(int(receiver), ephemeris) for receiver in receivers]
    return RecordingHeader(
        software=str(document["software"]),
        site=str(document["site"]),
        calibration=document["calibration"] and str(document["calibration"]),
        controls=orders.from_json(document["orders"]),
        time=document["time"] and GpsTime(**document["time"]),
        ephemerides=ephemerides,
        first_event=int(document["first_event"]),
        veto=str(document.get("veto", "")),
        by_arrival=bool(document.get("by_arrival", True)),
        almanacs=tuple(Almanac(**each | {"toa": GpsTime(**each["toa"])}) for each in document.get("almanacs", ())),
    )
