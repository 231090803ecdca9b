"""Lines, records and dates as every RINEX file has them, and the log of what was wrong with them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from jlim.errors import InputError
from jlim.gnss.time import GpsTime

# This leaves room for the 999 observation types that a header can count.
MAX_LINE_BYTES = 16_384
# This bounds the memory that a file with no record starts can take.
MAX_RECORD_LINES = 10_000
_DAMAGE_NOTICES = 3

NumberedLine = tuple[int, bytes]


class ReadLog:
    """What a user should hear about one pass over one file."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.notices: list[str] = []
        self.damaged_records = 0

    def notice(self, text: str) -> None:
        if (notice := f"{self.name}: {text}") not in self.notices:
            self.notices.append(notice)

    def damage(self, line_number: int, what: str) -> None:
        self.damaged_records += 1
        if self.damaged_records <= _DAMAGE_NOTICES:
            self.notice(f"line {line_number}: skipped a damaged record ({what})")
        else:
            self.notice("more records are damaged; they are skipped and counted as bad frames")

    def cut_short(self, line_number: int) -> None:
        self.damaged_records += 1
        self.notice(f"line {line_number}: the file is cut short; its last record is left out")

    def error(self, text: str, line_number: int | None = None) -> InputError:
        return InputError(f"{self.name}: line {line_number}: {text}" if line_number else f"{self.name}: {text}")


class Record(NamedTuple):
    """The lines from one record's start to the next."""

    line_number: int
    start: re.Match[bytes] | None  # None for stray lines ahead of the first record
    body: list[bytes]  # the lines after the starting one
    is_last: bool


def numbered_lines(chunks: Iterable[bytes], log: ReadLog) -> Iterator[NumberedLine]:
    """Lines ended by LF, CRLF or CR, without their ends."""
    count, rest, line_end = 0, b"", b""
    for chunk in chunks:
        text = rest + chunk
        line_end = line_end or (b"\r" if b"\n" not in text and text.count(b"\r") > 2 else b"\n" * (b"\n" in text))
        lines = text.replace(b"\r", b"").split(b"\n") if line_end == b"\n" else text.split(line_end or b"\n")
        if max(map(len, lines)) > MAX_LINE_BYTES:
            at = next(index for index, line in enumerate(lines, count + 1) if len(line) > MAX_LINE_BYTES)
            raise log.error(
                f"longer than {MAX_LINE_BYTES} characters, so not RINEX. Remove it, or copy the file anew", at
            )
        rest = lines.pop()
        yield from enumerate(lines, count + 1)
        count += len(lines)
    if rest := rest.rstrip(b"\x1a"):  # DOS's end-of-file mark
        log.notice(f"line {count + 1}: the last line has no end, so the file may be cut short")
        yield count + 1, rest


def split_records(lines: Iterable[NumberedLine], start: re.Pattern[bytes], log: ReadLog) -> Iterator[Record]:
    """Cuts at every line that looks like a record's first. No count is trusted, so damage cannot spread."""
    starts_record = start.match
    first_number, first = 0, None
    body: list[bytes] = []
    for number, line in lines:
        if match := starts_record(line):
            if first or any(map(bytes.strip, body)):
                yield Record(first_number or number - len(body), first, body, False)
            first_number, first, body = number, match, []
        else:
            body.append(line)
            if len(body) > MAX_RECORD_LINES:
                raise log.error(f"no record begins in {MAX_RECORD_LINES} lines. Copy the file anew", number)
    if first or any(map(bytes.strip, body)):
        yield Record(first_number or number + 1 - len(body), first, body, True)


def parse_time(parts: Sequence[bytes]) -> GpsTime:
    """The time of a year, month, day, hour, minute and seconds. Raises ValueError if there is no such time."""
    year, month, day, hour, minute = map(int, parts[:5])
    seconds = float(parts[5])
    if year < 100:
        year += 1900 if year >= 80 else 2000
    if not (1980 <= year < 2200 and 0 <= seconds < 61):
        raise ValueError("no such time")
    return GpsTime.from_calendar(datetime(year, month, day, hour, minute), seconds)
