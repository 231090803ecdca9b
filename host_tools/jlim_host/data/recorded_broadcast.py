"""A recorded broadcast as a stream of blocks. Its form is told from its content."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO, NamedTuple

from jlim.errors import InputError
from jlim.formats.vdb.block import LENGTH_AT, MAX_BLOCK_BYTES, MIN_BLOCK_BYTES, Z_COUNT_PERIOD_S
from jlim.formats.vdb.crc import crc_is_good
from jlim.formats.vdb.kiss import KissReader
from jlim.formats.vdb.stream import BlockFinder
from jlim.gnss.time import WEEK_S, GpsTime
from jlim_air.radio import stated_z_count_s, z_count_time
from jlim_host.data.encoding import encoding_of

_CHUNK_BYTES = 2**16
_LONGEST_LINE = 2**22
_LATEST_WEEK = 9999
_LOOK_BACK_S = 10.0  # a Z-count further behind than this has come round again
_FORMS = "Give the output of `jlim replay --json`, blocks in hex, or the bytes from a modem"


class Heard(NamedTuple):
    block: bytes
    time: GpsTime


class RecordedBroadcast:
    """Good for one pass."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self.notices: list[str] = []
        self.first: GpsTime | None = None  # known from the start if the form has time stamps
        self._name = name
        head = file.read(_CHUNK_BYTES)
        chunks = chain([head], iter(lambda: file.read(_CHUNK_BYTES), b""))
        self._stamped: Iterator[Heard] | None = None
        self._bare: Iterable[bytes] = ()
        if reader := _modem_reader(head):
            self._bare = chain.from_iterable(map(reader.feed, chunks))
            return
        encoding = encoding_of(head)
        text = head.decode(encoding, "replace").strip()
        if not text:
            raise InputError(f"{name}: it is empty. {_FORMS}.")
        if re.search(r"[\x00-\x08]", text):  # line noise, which blocks may yet follow
            self._bare = self._after_noise(chunks)
        elif text.startswith("{"):
            stamped = self._records(self._lines(chunks, encoding))
            if first := next(stamped, None):
                self.first, self._stamped = first.time, chain([first], stamped)
        else:
            self._bare = self._hex(self._lines(chunks, encoding))

    def blocks(self, near: GpsTime) -> Iterator[Heard]:
        """Without time stamps, the first Type 1 is put within ten minutes of `near`, and the rest follow on."""
        if self._stamped:
            yield from self._stamped
            return
        time = near + -Z_COUNT_PERIOD_S
        for block in self._bare:
            if _is_whole(block) and block[4] == 1:
                time = z_count_time(stated_z_count_s(block), near)
                near = time + (Z_COUNT_PERIOD_S / 2 - _LOOK_BACK_S)
                if not self.first:
                    self.first = time
                    self.notices.append(
                        f"{self._name} has no time stamps. Its first corrections are taken to be of {time} GPS time, "
                        "which is wrong if it starts over ten minutes from the observations"
                    )
            yield Heard(block, time)
        if not self.first:
            raise InputError(f"{self._name}: it holds no undamaged corrections (Type 1). {_FORMS}.")

    def _after_noise(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        last = b""
        for chunk in chunks:
            if reader := _modem_reader(last + chunk):
                yield from chain.from_iterable(map(reader.feed, chain([last, chunk], chunks)))
            last = chunk[-2 * MAX_BLOCK_BYTES :]

    def _lines(self, chunks: Iterator[bytes], encoding: str) -> Iterator[tuple[int, str]]:
        """Numbered, and not blank."""
        number, partial = 0, ""
        for text in chain(codecs.iterdecode(chunks, encoding, "replace"), ["\n\n"]):
            *lines, partial = re.split(r"\r\n|\n|\r(?!\Z)", partial + text)
            for line in lines:
                number += 1
                if line := line.strip(" \t\x1a\ufeff"):
                    yield number, line
            if len(partial) > _LONGEST_LINE:
                raise InputError(f"{self._name}, line {number + 1}: over {_LONGEST_LINE >> 20} MiB long. {_FORMS}.")

    def _records(self, lines: Iterator[tuple[int, str]]) -> Iterator[Heard]:
        last = None
        for number, line in lines:
            try:
                time, blocks = _record(line)
            except (ValueError, TypeError, KeyError, RecursionError):
                if last and not line.endswith("}") and next(lines, None) is None:
                    self.notices.append(f"{self._name}, line {number}: the last record is cut short, and left out")
                    return
                raise InputError(
                    f"{self._name}, line {number}: this is no epoch record with week, tow_s and vdb. {_FORMS}."
                ) from None
            if last and time < last:
                raise InputError(f"{self._name}, line {number}: time goes backwards. Give one replay, in order.")
            last = time
            yield from (Heard(block, time) for block in blocks)

    def _hex(self, lines: Iterator[tuple[int, str]]) -> Iterator[bytes]:
        for number, line in lines:
            try:
                data = bytes.fromhex(re.sub(r"#.*|[\s,:]|\b0[xX]", "", line))
            except ValueError:
                raise InputError(f"{self._name}, line {number}: this is not whole bytes in hex. {_FORMS}.") from None
            start = 0
            while start < len(data):
                length = max(data[start + LENGTH_AT] if start + LENGTH_AT < len(data) else 0, MIN_BLOCK_BYTES)
                yield data[start : start + length]
                start += length


def _record(line: str) -> tuple[GpsTime, list[bytes]]:
    record = json.loads(line)
    week, tow_s = record["week"], record["tow_s"]
    if not (isinstance(week, int) and 0 < week <= _LATEST_WEEK and 0 <= tow_s <= WEEK_S):
        raise ValueError
    return GpsTime(week, float(tow_s)), [bytes.fromhex(block) for block in record["vdb"]]


def _is_whole(block: bytes) -> bool:
    return len(block) >= MIN_BLOCK_BYTES and len(block) == block[LENGTH_AT] and crc_is_good(block)


def _modem_reader(sample: bytes) -> KissReader | BlockFinder | None:
    """Blocks that need no escape are found in a KISS stream either way, so KISS need not find more."""
    framed, bare = sum(map(_is_whole, KissReader().feed(sample))), len(BlockFinder().feed(sample))
    if framed and 2 * framed >= bare:
        return KissReader()
    return BlockFinder() if bare else None
