"""Reads a recorded broadcast: the epoch records of a replay, blocks in hex, or a modem's bytes.

`jlim verify` takes `RecordedBroadcast`, which passes damaged blocks on for the aircraft to count. `jlim vdb` takes
`blocks_from_hex` and `frames_from_epochs`, which refuse damage, since their blocks are to be shown or transmitted.
"""

import codecs
import json
import logging
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import chain, dropwhile, groupby
from typing import IO, NamedTuple

from jlim.errors import InputError
from jlim.formats.vdb.block import (
    MAX_BLOCK_BYTES,
    MIN_BLOCK_BYTES,
    Z_COUNT_PERIOD_S,
    is_whole_block,
    message_type,
    stated_length,
)
from jlim.formats.vdb.kiss import KissReader
from jlim.formats.vdb.mavlink import TunnelReader
from jlim.formats.vdb.messages import split_blocks
from jlim.formats.vdb.stream import BlockFinder
from jlim.gnss.time import FRAME_S, WEEK_S, GpsTime
from jlim.io.encoding import encoding_of, without_marks
from jlim.sync.frame_number import frame_of
from jlim_air.heard import stated_z_count_s, z_count_time

_log = logging.getLogger(__name__)

_CHUNK_BYTES = 2**16
_LONGEST_LINE = 2**22  # This bounds the memory that a file with no line ends can take.
_LATEST_WEEK = 9999
_LOOK_BACK_S = 10.0  # A Z-count further behind than this has come round again.
_SAME_DAY_S = 86_400.0  # Observations further than this from a block's hearing were played back on a bench.
_HEARD = "heard %Y-%m-%d %H:%M:%S UTC"
_ONLY_RECORDS = "Give the output of `jlim replay --json`"
_ANY_FORM = f"{_ONLY_RECORDS}, blocks in hex, or the bytes from a modem"


class HeardBlock(NamedTuple):
    """A message block, and when an aircraft would have heard it."""

    block: bytes
    time: GpsTime


class _EpochRecord(NamedTuple):
    """What one line of `jlim replay --json` says about the broadcast."""

    line_number: int
    time: GpsTime
    frame: int
    broadcasting: bool
    blocks: list[bytes]  # unchecked


class _Text:
    """The lines of a broadcast that was saved as text, to be read once, as epoch records or as hex."""

    def __init__(self, chunks: Iterator[bytes], encoding: str, name: str, remedy: str) -> None:
        self._name = name
        self._remedy = remedy
        self._lines = self._numbered_lines(codecs.iterdecode(chunks, encoding, "replace"))

    def records(self, notices: list[str] | None = None) -> Iterator[_EpochRecord]:
        """A last record that is cut short is reported in `notices`, or refused if there is no such list."""
        for count, (number, line) in enumerate(self._lines):
            try:
                record = _parse_record(number, line)
            except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
                if notices is None or not count or line.endswith("}") or next(self._lines, None):
                    raise self.not_a_record(number) from None
                notices.append(f"{self._name}, line {number}: the last record is cut short, and left out")
                return
            yield record

    def hex_blocks(self) -> Iterator[tuple[bytes, GpsTime | None]]:
        """Cuts each line into blocks by their length bytes alone, so that a damaged block is passed on too.

        Each comes with the time in its line's comment, if `saved_line` wrote one.
        """
        for number, line in self._lines:
            digits, _, comment = line.partition("#")
            try:
                data = bytes.fromhex(_hex_digits(digits))
            except ValueError:
                raise self.error(number, f"this is not whole bytes in hex. {self._remedy}.") from None
            start = 0
            while start < len(data):
                length = max(stated_length(data, start) or 0, MIN_BLOCK_BYTES)
                yield data[start : start + length], _heard_time(comment)
                start += length

    def error(self, line_number: int, text: str) -> InputError:
        return InputError(f"{self._name}, line {line_number}: {text}")

    def not_a_record(self, line_number: int) -> InputError:
        return self.error(line_number, f"this is no epoch record with week, tow_s and vdb. {self._remedy}.")

    def out_of_order(self, line_number: int) -> InputError:
        return self.error(line_number, "time goes backwards. Give one replay, in order.")

    def _numbered_lines(self, texts: Iterable[str]) -> Iterator[tuple[int, str]]:
        number, partial = 0, ""
        for text in chain(texts, ["\n\n"]):
            *lines, partial = re.split(r"\r\n|\n|\r(?!\Z)", partial + text)
            for line in lines:
                number += 1
                if line := without_marks(line).strip(" \t\f\v\x1a"):
                    yield number, line
            if len(partial) > _LONGEST_LINE:
                raise self.error(number + 1, f"over {_LONGEST_LINE >> 20} MiB long. {self._remedy}.")


class RecordedBroadcast:
    """A broadcast in any of its forms, which is told from the content. Its blocks can be read only once."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self.notices: list[str] = []
        self.first: GpsTime | None = None  # It is known from the start if the form has time stamps.
        self._name = name
        self._stamped: Iterator[HeardBlock] | None = None
        self._bare: Iterable[tuple[bytes, GpsTime | None]] = ()  # each with the listener's clock, if that is known
        head, chunks = _chunks(file)
        if reader := _modem_reader(head):
            self._bare = ((block, None) for chunk in chunks for block in reader.feed(chunk))
            return
        encoding = encoding_of(head)
        start = without_marks(head.decode(encoding, "replace")).strip()
        if not start:
            raise InputError(f"{name}: it is empty. {_ANY_FORM}.")
        if re.search(r"[\x00-\x08]", start):  # This is line noise, which a modem's blocks may yet follow.
            self._bare = ((block, None) for block in _blocks_after_noise(chunks))
        elif start.startswith("{"):
            stamped = self._stamped_blocks(_Text(chunks, encoding, name, _ANY_FORM))
            if first := next(stamped, None):
                self.first, self._stamped = first.time, chain([first], stamped)
        else:
            self._bare = _Text(chunks, encoding, name, _ANY_FORM).hex_blocks()

    def blocks(self, near: GpsTime) -> Iterator[HeardBlock]:
        """Without time stamps, the first Type 1 is put within ten minutes of `near`, and the rest follow on.

        A listener's clock only chooses among the times that share a Z-count, so it may be minutes out.
        """
        if self._stamped:
            yield from self._stamped
            return
        time = near + -Z_COUNT_PERIOD_S
        last_heard = None
        for block, heard in self._bare:
            if is_whole_block(block) and message_type(block) == 1:
                if heard and not self.first and abs(heard - near) < _SAME_DAY_S:
                    near = heard
                elif heard and last_heard and heard - last_heard > Z_COUNT_PERIOD_S / 2:
                    near = time + (heard - last_heard)
                time = z_count_time(stated_z_count_s(block), near)
                if not self.first:
                    self.first = time
                    self.notices.append(self._how_placed(heard, by_clock=near == heard))
                near, last_heard = time + (Z_COUNT_PERIOD_S / 2 - _LOOK_BACK_S), heard
            yield HeardBlock(block, time)
        if not self.first:
            raise InputError(f"{self._name}: it holds no undamaged corrections (Type 1). {_ANY_FORM}.")

    def _how_placed(self, heard: GpsTime | None, *, by_clock: bool) -> str:
        taken = f"Its first corrections are taken to be of {self.first} GPS time, which is wrong if"
        if by_clock:
            return f"{self._name} is dated by the listener's clock. {taken} that was over ten minutes out"
        cause = f"was heard at {heard} UTC, over a day from the observations" if heard else "has no time stamps"
        return f"{self._name} {cause}. {taken} it starts over ten minutes from the observations"

    def _stamped_blocks(self, text: _Text) -> Iterator[HeardBlock]:
        last = None
        for record in text.records(self.notices):
            if not (0 < record.time.week <= _LATEST_WEEK and 0 <= record.time.tow_s <= WEEK_S):
                raise text.not_a_record(record.line_number)
            if last and record.time < last:
                raise text.out_of_order(record.line_number)
            last = record.time
            yield from (HeardBlock(block, record.time) for block in record.blocks)


@contextmanager
def open_broadcast(path: str) -> Iterator[tuple[IO[bytes], str]]:
    """Gives the file and its name for messages. A lone - stands for standard input."""
    if path == "-":
        yield sys.stdin.buffer, "standard input"
    else:
        with open(path, "rb") as file:
            yield file, path


def saved_line(block: bytes, heard_utc: datetime) -> str:
    """A block in hex, and when it was heard. A broadcast states no week, and its Z-count comes round in 20 minutes."""
    return f"{block.hex().upper()} # {heard_utc.strftime(_HEARD)}\n"


def blocks_from_hex(words: Sequence[str]) -> list[bytes]:
    """The undamaged blocks that were typed on the command line. A lone - stands for standard input."""
    text = " ".join(words)
    if list(words) == ["-"]:
        data = sys.stdin.buffer.read()
        text = without_marks(data.decode(encoding_of(data), "replace"))
    digits = _hex_digits(text)
    if stray := re.search("[^0-9a-fA-F]", digits):
        raise InputError(f"{stray[0]!r}, after {stray.start()} digits, is not hex; give the block's bytes in hex")
    if not digits or len(digits) % 2:
        raise InputError(f"there are {len(digits)} hex digits; give a whole block, at two digits to a byte")
    return split_blocks(bytes.fromhex(digits))


def frames_from_epochs(path: str, most_s: float) -> Iterator[tuple[int, list[bytes]]]:
    """Each frame's number and blocks. Frame 0 holds the first corrections, since a start-up can last minutes."""
    with open_broadcast(path) as (file, name):
        head, chunks = _chunks(file)
        records = _undamaged_records(_Text(chunks, encoding_of(head), name, _ONLY_RECORDS))
        records = dropwhile(lambda record: not (record.broadcasting and record.blocks), records)
        first = None
        for frame, group in groupby(records, lambda record: record.frame):
            first = frame if first is None else first
            if (frame - first) * FRAME_S >= most_s:
                _log.warning("%s goes on past %g s; raise --duration to take more", name, most_s)
                return
            yield frame - first, [block for record in group for block in record.blocks]
    if first is None:
        raise InputError(f"{name}: no epoch broadcasts corrections; `jlim replay` without --json says why")


def _undamaged_records(text: _Text) -> Iterator[_EpochRecord]:
    last_frame = None
    for record in text.records():
        try:
            blocks = split_blocks(b"".join(record.blocks))
        except InputError as error:
            raise text.error(record.line_number, str(error)) from None
        if last_frame is not None and record.frame < last_frame:
            raise text.out_of_order(record.line_number)
        last_frame = record.frame
        yield record._replace(blocks=blocks)


def _parse_record(line_number: int, line: str) -> _EpochRecord:
    fields = json.loads(line)
    if fields["week"] % 1:
        raise ValueError
    time = GpsTime(int(fields["week"]), fields["tow_s"] + 0.0)  # Unlike float(), the sum refuses a string.
    blocks = [bytes.fromhex(block) for block in fields["vdb"]]
    return _EpochRecord(line_number, time, frame_of(time), fields.get("broadcasting", True), blocks)


def _heard_time(comment: str) -> GpsTime | None:
    """It leaves out the leap seconds, which are nothing beside the ten minutes that it may be out."""
    if comment:
        with suppress(ValueError):
            heard = GpsTime.from_calendar(datetime.strptime(comment.strip(), _HEARD))
            return heard if heard.week <= _LATEST_WEEK else None
    return None


def _hex_digits(text: str) -> str:
    """Removes the spaces, commas, colons and 0x prefixes that other tools put between bytes."""
    return re.sub(r"[\s,:]|\b0[xX]", "", text)


def _chunks(file: IO[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """The first chunk, to tell the form by, and all the chunks."""
    head = file.read(_CHUNK_BYTES)
    return head, chain([head], iter(lambda: file.read(_CHUNK_BYTES), b""))


def _blocks_after_noise(chunks: Iterator[bytes]) -> Iterator[bytes]:
    last = b""
    for chunk in chunks:
        if reader := _modem_reader(last + chunk):
            yield from chain.from_iterable(map(reader.feed, chain([last, chunk], chunks)))
        last = chunk[-2 * MAX_BLOCK_BYTES :]


def _modem_reader(sample: bytes) -> KissReader | TunnelReader | BlockFinder | None:
    """The reader for the framing that this sample has, if any.

    A search for bare blocks also finds those KISS frames that need no escape, so KISS wins without finding more.
    """
    if TunnelReader().feed(sample):
        return TunnelReader()
    framed, bare = sum(map(is_whole_block, KissReader().feed(sample))), len(BlockFinder().feed(sample))
    if framed and 2 * framed >= bare:
        return KissReader()
    return BlockFinder() if bare else None
