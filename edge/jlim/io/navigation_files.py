"""The newest orbits in any number of navigation files, read in bounded time and memory."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from jlim.errors import InputError
from jlim.formats.rinex.header import RinexHeader, is_rinex
from jlim.formats.rinex.navigation import first_date
from jlim.formats.rinex.text import ReadLog, numbered_lines
from jlim.gnss.almanac import Almanac
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.signal_plan import SignalPlan
from jlim.gnss.systems import Satellite
from jlim.gnss.time import GpsTime
from jlim.gnss.timetable import FiledOrbits, in_order_sent
from jlim.io.almanac_file import misfiled_almanac
from jlim.io.message_file import MessageFile
from jlim.io.packed_file import PackedFile

KEPT_S = 3 * 86_400.0  # The station looks back one day, and a user may have fetched files for two more.
MAX_PER_SATELLITE = 46  # A satellite sends about 13 a day. With 32 satellites, that is under 1500 in all.
# These are the time limits for dating the files, for reading one, and for everything. systemd waits 90 s for jlimd.
DATING_S, FILE_S, TOTAL_S = 4.0, 5.0, 12.0

_DAY_S = 86_400.0
_ALWAYS_READ = 4  # files, whatever date they begin with, since one may hold weeks of records
_MAX_NOTES = 5


class _OutOfTimeError(Exception):
    """Reading took longer than a start may."""


class _Newest:
    """Keeps each satellite's newest records of all that it is given."""

    def __init__(self) -> None:
        # The time of sending is in the key, since a record that comes again after another is no duplicate.
        self._ephemerides: dict[Satellite, dict[tuple[Ephemeris, GpsTime | None], None]] = defaultdict(dict)
        self._almanacs: dict[Satellite, Almanac] = {}

    def add(self, orbit: Ephemeris | Almanac) -> None:
        if isinstance(orbit, Almanac):
            if orbit.toa >= self._almanacs.get(orbit.satellite, orbit).toa:
                self._almanacs[orbit.satellite] = orbit
            return
        own = self._ephemerides[orbit.satellite]
        own[orbit, orbit.transmitted] = None
        if len(own) > 2 * MAX_PER_SATELLITE:  # This leaves room for files that list the same records.
            del own[min(own, key=lambda key: (key[0].toe, key[0].health))]

    def is_outdated(self, when: GpsTime) -> bool:
        """The typical satellite's newest record sets the present, so that a stray date cannot outdate the rest."""
        newest = sorted(max(each.toe for each, _ in own) for own in self._ephemerides.values())
        return bool(newest) and newest[(len(newest) - 1) // 2] - when > KEPT_S

    def orbits(self) -> FiledOrbits:
        changes = [
            sent.ephemeris
            for own in self._ephemerides.values()
            for sent in in_order_sent(each for each, _ in own)[-MAX_PER_SATELLITE:]
        ]
        outdated = {toe for toe in {each.toe for each in changes} if self.is_outdated(toe)}
        return FiledOrbits(tuple(each for each in changes if each.toe not in outdated), tuple(self._almanacs.values()))


def read_newest(
    paths: Sequence[Path], reference: GpsTime | None, plan: SignalPlan
) -> tuple[FiledOrbits, tuple[str, ...]]:
    """The last few days' ephemerides and the latest almanacs, with notes on what could not be read. It never raises."""
    newest, end_s = _Newest(), time.monotonic() + TOTAL_S
    notes: list[str] = []
    for number, (path, begins) in enumerate(_newest_first(paths)):
        if number >= _ALWAYS_READ and begins and newest.is_outdated(begins + _DAY_S):
            continue
        if time.monotonic() >= end_s:
            notes.insert(0, f"{path}: no time was left to read it, or the files after it. Name fewer under navigation")
            break
        file = MessageFile(path, reference=reference, plan=plan, on_chunk=_until(min(time.monotonic() + FILE_S, end_s)))
        notes += _read(file, newest)
    if len(notes) > _MAX_NOTES:
        notes[_MAX_NOTES - 1 :] = [f"{notes[_MAX_NOTES - 1]} (and {len(notes) - _MAX_NOTES} more notes on such files)"]
    return newest.orbits(), tuple(notes)


def _read(file: MessageFile, newest: _Newest) -> list[str]:
    """Adds the file's orbits, and returns the notes on it."""
    try:
        for orbit in file.orbits():
            newest.add(orbit)
    except _OutOfTimeError:
        return [f"{file.path}: it takes too long to read, so not all of it is used. Name one day's navigation file"]
    except OSError as error:
        return [f"{file.path}: cannot be read ({error.strerror}). Copy it again"]
    except InputError as error:
        return [str(misfiled_almanac(file.path) or error)]
    return file.log.notices


def _newest_first(paths: Sequence[Path]) -> Iterator[tuple[Path, GpsTime | None]]:
    """RINEX files by the dates in them, since neither names nor a card's times are sure. Slower captures come last."""
    check_time = _until(time.monotonic() + DATING_S)
    dates: dict[Path, GpsTime | None] = dict.fromkeys(sorted(paths, key=_modified_s)[::-1])
    with suppress(_OutOfTimeError):
        for path in dates:
            check_time()
            dates[path] = _first_date(path, check_time)
    yield from sorted(dates.items(), key=lambda item: item[1] or GpsTime(0, 0.0), reverse=True)


def _modified_s(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except OSError:
        return 0.0


def _first_date(path: Path, on_chunk: Callable[[], None]) -> GpsTime | None:
    log = ReadLog(str(path))
    with suppress(InputError, OSError), PackedFile(path, log, on_chunk) as file:
        head, chunks = file.content()
        if is_rinex(head) and RinexHeader(lines := numbered_lines(chunks, log), log).file_type == "N":
            return first_date(lines)
    return None


def _until(end_s: float) -> Callable[[], None]:
    def check_time() -> None:
        if time.monotonic() >= end_s:
            raise _OutOfTimeError

    return check_time
