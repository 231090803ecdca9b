"""The airborne recording: its file's text, then everything that the navigator was told, in order."""

import enum
import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from jlim.errors import InputError
from jlim.formats.event_log import decode_events, encode_event
from jlim_air.air_file import parse_air_file
from jlim_air.navigator import Navigator, Trouble
from jlim_air.report import Report
from jlim_air.settings import AirSettings

AIR_RECORDING_VERSION = 1
SUFFIX = ".jair"

_MAGIC = b"jlim-air-recording "


class Kind(enum.IntEnum):
    """What an event records. The numbers are stored, so they never change."""

    HEADER = 0
    RECEIVER_BYTES = 1
    LINK_BYTES = 2
    OLD_LINK_BYTES = 3
    RECEIVER_REOPENED = 4
    LINK_REOPENED = 5
    TROUBLE = 6
    TICK = 7
    STOP = 8
    CHECK = 9  # the CRC-32 of all the lines so far


class Event(NamedTuple):
    """One thing that the navigator was told, at `time_s` seconds into the run."""

    kind: int
    time_s: float
    payload: bytes = b""


class Flight:
    """A navigator that is driven by events alone, so that a replay does exactly what the live program did."""

    def __init__(self, settings: AirSettings) -> None:
        self.navigator = Navigator(settings)
        self._crc = 0

    @property
    def check(self) -> bytes:
        return self._crc.to_bytes(4, "little")

    def apply(self, event: Event) -> list[tuple[Report, bytes]]:
        """The reports that it leads to, each with its line of JSON."""
        lines = [(report, f"{json.dumps(report.record())}\n".encode()) for report in self._reports(event)]
        for _, line in lines:
            self._crc = zlib.crc32(line, self._crc)
        return lines

    def _reports(self, event: Event) -> list[Report]:
        navigator, (kind, time_s, payload) = self.navigator, event
        match kind:
            case Kind.RECEIVER_BYTES:
                return navigator.receiver_bytes(payload, time_s)
            case Kind.LINK_BYTES | Kind.OLD_LINK_BYTES:
                return navigator.link_bytes(payload, time_s, old=kind == Kind.OLD_LINK_BYTES)
            case Kind.TICK:
                return navigator.tick(time_s)
            case Kind.STOP:
                return navigator.stop()
            case Kind.RECEIVER_REOPENED:
                navigator.receiver.reopen()
            case Kind.LINK_REOPENED:
                navigator.inbox.reopen()
            case Kind.TROUBLE:
                receiver, link, *outputs = payload.decode(errors="replace").split("\0") + [""] * 2
                navigator.trouble = Trouble(receiver, link, tuple(filter(None, outputs)))
        return []


def trouble_bytes(trouble: Trouble) -> bytes:
    return "\0".join([trouble.receiver, trouble.link, *trouble.outputs]).encode(errors="replace")


def header_bytes(text: str, software: str) -> bytes:
    header = json.dumps({"software": software, "settings": text}).encode()
    return _MAGIC + f"{AIR_RECORDING_VERSION}\n".encode() + encode_event(Kind.HEADER, 0.0, header)


def is_recording(head: bytes) -> bool:
    return head.startswith(_MAGIC)


class Recording:
    """An open recording. Its events can be read only once, and then `notice` says if its end was torn off."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self.notice = ""
        self._file, self._name = file, name
        if not is_recording(first := file.readline(64)):
            raise InputError(f"{name}: this is no recording of jlim-air. Those end in {SUFFIX}.")
        if first != _MAGIC + b"%d\n" % AIR_RECORDING_VERSION:
            raise InputError(f"{name}: this jlim reads recordings of version {AIR_RECORDING_VERSION}. Upgrade jlim.")
        self._events = decode_events(file, max(Kind))
        try:
            header = json.loads(next(self._events)[2])
            self.software, text = str(header["software"]), str(header["settings"])
        except (StopIteration, ValueError, TypeError, KeyError):
            raise InputError(f"{name}: its header is damaged, so nothing in it can be replayed.") from None
        self.settings = parse_air_file(text, Path(name))

    def events(self) -> Iterator[Event]:
        kind, time_s = int(Kind.HEADER), 0.0
        for kind, time_s, payload, _ in self._events:
            yield Event(kind, time_s, payload)
        if self._file.read(1):
            self.notice = f"{self._name} is damaged or cut short after {time_s:.0f} s. The rest is left out"
