"""The header, whose lines may also come again in mid-file to change it."""

import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from jlim.errors import InputError
from jlim.formats.rinex.text import MAX_RECORD_LINES, NumberedLine, ReadLog
from jlim.gnss.frames import Position, enu_rotation
from jlim.gnss.systems import GPS, L1, L2

# GPS has fewer than 100 observation types, so a longer list is damage.
MAX_TYPES = 256

_VERSION = "RINEX VERSION / TYPE"
_END = "END OF HEADER"
# BeiDou time is 14 s behind GPS time, and the others here keep to it (from memory).
_BEHIND_GPS_S = {"": 0, "GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "BDT": 14, "BDS": 14}
# Labels belong in column 60, but accents in a name and hand edits move them.
_LABEL_FROM = 56
_EARTH_RADIUS_M = (6.3e6, 6.4e6)


def is_rinex(head: bytes) -> bool:
    """Whether a file that begins with these bytes is RINEX."""
    return _VERSION.encode() in head.lstrip(b"\r\n")[:100].upper()


class RinexHeader:
    """What jlim needs from a header. Types and scale factors are GPS's alone."""

    def __init__(self, lines: Iterator[NumberedLine], log: ReadLog) -> None:
        """Takes lines up to END OF HEADER."""
        self._log = log
        self.version = 0.0
        self.file_type = ""  # O for observations, N for GPS or mixed navigation
        self.marker = ""
        self.serial = ""  # the receiver's
        self._forget_layout()
        self._marker_m: Position = (0.0, 0.0, 0.0)
        self._up_east_north_m: Position = (0.0, 0.0, 0.0)
        self._time_system = ""
        self._leap_s: int | None = None
        self.update(self._until_end(lines))

    def _forget_layout(self) -> None:
        self.types: list[str] = []
        self.types_line_number = 0
        self.strength_unit = ""
        self.half_wavelength = {band: np.zeros(GPS.prns.stop, dtype=bool) for band in (L1, L2)}  # by PRN
        self._type_count = 0
        self._scales: dict[str, int] = {}
        self._scale = 1
        self._system = ""  # of the line that a continuation line continues

    def _until_end(self, lines: Iterator[NumberedLine]) -> Iterator[NumberedLine]:
        number = 0
        for number, line in lines:
            if _END.encode() in line[_LABEL_FROM:].upper():
                return
            if number > MAX_RECORD_LINES:
                break
            yield number, line
        raise self._log.error(f"the header has no {_END} line. Copy the file anew: it is cut short or damaged", number)

    def update(self, lines: Iterable[NumberedLine]) -> None:
        """Applies the header lines among these."""
        for number, line in lines:
            text = _decode(line)
            if found := _LABELS.search(text, _LABEL_FROM):
                label = found.group().upper()
                try:
                    _READERS[label](self, text[: found.start()].ljust(60))
                except InputError:
                    raise
                except ValueError:
                    raise self._log.error(f"cannot read this {label} line. Correct it by hand", number) from None
                if "TYPES" in label and self._system == GPS.letter:
                    self.types_line_number = number
                if label == _VERSION and not 2 <= self.version < 5:
                    raise self._log.error(f"RINEX {self.version:g} is not read. Convert it to 2, 3 or 4", number)
        if not self.version:
            raise self._log.error(f"the {_VERSION} label must begin in column 61. Correct it by hand", 1)
        if self._type_count > MAX_TYPES:
            raise self._log.error(f"over {MAX_TYPES} GPS observation types. Correct the header", self.types_line_number)
        if len(self.types) != self._type_count:
            counts = f"{self._type_count} observation types are announced but {len(self.types)} listed"
            raise self._log.error(f"{counts}. Correct the header by hand", self.types_line_number)

    def scale(self, observation_type: str) -> int:
        """What the file's values must be divided by."""
        return self._scales.get(observation_type, self._scales.get("", 1))

    def behind_gps_s(self) -> int:
        """What to add to the file's time tags."""
        if self._time_system in _BEHIND_GPS_S:
            return _BEHIND_GPS_S[self._time_system]
        if self._time_system not in ("GLO", "UTC"):
            raise self._log.error(f"TIME OF FIRST OBS names an unknown time system, {self._time_system!r}. Use GPS")
        if self._leap_s is None:
            raise self._log.error("the times are in UTC but the header has no LEAP SECONDS line. Add one")
        return self._leap_s

    def antenna_m(self) -> Position | None:
        """The marker plus the antenna's offset, or None if the header gives no place on Earth."""
        if not _EARTH_RADIUS_M[0] < math.hypot(*self._marker_m) < _EARTH_RADIUS_M[1]:
            return None
        up, east, north = self._up_east_north_m
        x, y, z = (self._marker_m + np.array([east, north, up]) @ enu_rotation(self._marker_m)).tolist()
        return x, y, z

    def _read_version(self, text: str) -> None:
        version = float(text[:20])
        if self.version and (version < 3) != (self.version < 3):
            raise self._log.error("RINEX 2 and a later version are joined in one file. Give them as separate files")
        self.version, self.file_type = version, text[20:40].strip()[:1].upper()
        self._forget_layout()

    def _read_marker(self, text: str) -> None:
        self.marker = "".join(filter(str.isprintable, text)).strip()

    def _read_serial(self, text: str) -> None:
        self.serial = text[:20].strip()

    def _read_position(self, text: str) -> None:
        self._marker_m = _triple(text)

    def _read_offset(self, text: str) -> None:
        self._up_east_north_m = _triple(text)

    def _read_types_2(self, text: str) -> None:
        self._read_types_3((GPS.letter if text[:6].strip() else " ") + text[1:])

    def _read_types_3(self, text: str) -> None:
        self._system = text[0].strip() or self._system
        if text[0] == GPS.letter:
            self.types, self._type_count = [], int(text[1:6])
        if self._system == GPS.letter:
            self.types = self.types + text[6:].upper().split()

    def _read_scale_2(self, text: str) -> None:
        self._add_scale(text[:6], text[12:])

    def _read_scale_3(self, text: str) -> None:
        self._system = text[0].strip() or self._system
        if self._system == GPS.letter:
            self._add_scale(text[1:6], text[10:])

    def _add_scale(self, factor: str, types: str) -> None:
        self._scale = int(factor) if factor.strip() else self._scale
        if self._scale < 1:
            raise ValueError
        self._scales |= dict.fromkeys(types.split() or [""], self._scale)

    def _read_wavelengths(self, text: str) -> None:
        prns = [int(prn) for system, prn in re.findall(r"([A-Z]?) ?(\d+)", text[18:]) if system in ("", GPS.letter)]
        named = [prn for prn in prns if prn in GPS.prns] if text[18:].strip() else slice(None)
        for band, factor in (L1, text[:6]), (L2, text[6:12]):
            self.half_wavelength[band][named] = factor.strip() == "2"

    def _read_time_system(self, text: str) -> None:
        self._time_system = "".join(filter(str.isalpha, text)).upper()

    def _read_leap_seconds(self, text: str) -> None:
        if text[:6].strip().isdecimal():
            self._leap_s = int(text[:6]) + _BEHIND_GPS_S.get(text[24:27].strip(), 0)

    def _read_strength_unit(self, text: str) -> None:
        self.strength_unit = "".join(filter(str.isalpha, text[:20])).upper()


_READERS = {
    _VERSION: RinexHeader._read_version,
    "MARKER NAME": RinexHeader._read_marker,
    "REC # / TYPE / VERS": RinexHeader._read_serial,
    "APPROX POSITION XYZ": RinexHeader._read_position,
    "ANTENNA: DELTA H/E/N": RinexHeader._read_offset,
    "# / TYPES OF OBSERV": RinexHeader._read_types_2,
    "SYS / # / OBS TYPES": RinexHeader._read_types_3,
    "OBS SCALE FACTOR": RinexHeader._read_scale_2,
    "SYS / SCALE FACTOR": RinexHeader._read_scale_3,
    "WAVELENGTH FACT L1/2": RinexHeader._read_wavelengths,
    "TIME OF FIRST OBS": RinexHeader._read_time_system,
    "LEAP SECONDS": RinexHeader._read_leap_seconds,
    "SIGNAL STRENGTH UNIT": RinexHeader._read_strength_unit,
}
_LABELS = re.compile("|".join(map(re.escape, _READERS)), re.IGNORECASE | re.ASCII)


def _decode(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1")


def _triple(text: str) -> Position:
    """Three numbers, spaced freely or touching in 14 columns each. Blank is zero."""
    words = text.split()
    x, y, z = map(float, words if len(words) == 3 else [text[at : at + 14].strip() or "0" for at in (0, 14, 28)])
    if not math.hypot(x, y, z) < 1e9:
        raise ValueError
    return x, y, z
