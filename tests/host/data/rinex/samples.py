"""Small RINEX files written for the tests, and a way to read any bytes as a file."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import ncompress

from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import Observation
from jlim_host.data.capture_file import CaptureFile

POSITION = "  4000000.0000   500000.0000  4930000.0000"


def labelled(text, label):
    return f"{text:60}{label}\n"


def types_line(version, types):
    names = types.split()
    if version < 3:
        return labelled(f"{len(names):6}" + "".join(f"{name:>6}" for name in names), "# / TYPES OF OBSERV")
    return labelled(f"G{len(names):5} {types}", "SYS / # / OBS TYPES")


def header(version, types=None, *more, marker="ONE", position=POSITION):
    return "".join(
        [
            labelled(f"{version:9.2f}{'':11}OBSERVATION DATA    M", "RINEX VERSION / TYPE"),
            labelled(marker, "MARKER NAME"),
            labelled(position, "APPROX POSITION XYZ"),
            types_line(version, types or ("C1 L1" if version < 3 else "C1C L1C")),
            *more,
            labelled("", "END OF HEADER"),
        ]
    )


def field(value):
    """From None, a number, or a number and its two flag characters."""
    number, flags = value if isinstance(value, tuple) else (value, "")
    return " " * 16 if number is None else f"{number:14.3f}{flags:2}"


def epoch(version, second, satellites=None, flag=0):
    """At this second of 2024-01-07, on which week 2296 begins."""
    satellites = satellites or {"G05": [2e7 + second, 1e8 + second], "G07": [2.2e7 + second, 1.1e8 + second]}
    time = f"01 07 00 {int(second // 60):02}{second % 60:11.7f}  {flag}{len(satellites):3}"
    if version >= 3:
        rows = [name + "".join(map(field, values)) for name, values in satellites.items()]
        lines = [f"> 2024 {time}", *rows]
    else:
        rows = [values[at : at + 5] for values in satellites.values() for at in range(0, len(values), 5)]
        lines = [f" 24 {time}{''.join(satellites)}", *("".join(map(field, row)) for row in rows)]
    return "".join(line.rstrip() + "\n" for line in lines)


def event(version, flag, *lines):
    return (f"{'':28}" if version < 3 else f"{'>':31}") + f"{flag}{len(lines):3}\n" + "".join(lines)


def simple(version, seconds, **header_fields):
    return header(version, **header_fields) + "".join(epoch(version, second) for second in seconds)


def compress(data):
    """As a .Z file. The library complains at exit if a test's parameters still hold its own function."""
    return ncompress.compress(data)


class Reading(NamedTuple):
    messages: list
    bad_frames: int
    notices: str

    @property
    def observations(self):
        return [message for message in self.messages if isinstance(message, Observation)]

    @property
    def ephemerides(self):
        return [message for message in self.messages if isinstance(message, Ephemeris)]

    @property
    def seconds(self):
        return [observation.time.tow_s for observation in self.observations]


def read(source, **options):
    """From a path, text or bytes."""
    if not isinstance(source, Path):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "sample")
            path.write_bytes(source.encode() if isinstance(source, str) else source)
            return read(path, **options)
    file = CaptureFile(source, **options)
    return Reading(list(file.messages()), file.bad_frames, "\n".join(file.log.notices))


def fingerprints(reading):
    return [(observation.time, observation.values.tobytes()) for observation in reading.observations]
