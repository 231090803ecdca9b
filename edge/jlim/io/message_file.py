"""One file as a stream of messages. Its format is told from its content."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from pathlib import Path

from jlim.errors import InputError
from jlim.formats.advice import advice
from jlim.formats.rinex.header import RinexHeader, is_rinex
from jlim.formats.rinex.navigation import read_ephemerides
from jlim.formats.rinex.text import NumberedLine, ReadLog, numbered_lines
from jlim.formats.stream import StreamDecoder
from jlim.formats.web_page import is_web_page
from jlim.gnss.almanac import Almanac
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import Message
from jlim.gnss.signal_plan import GPS_ONLY, SignalPlan
from jlim.gnss.systems import Satellite
from jlim.gnss.time import GpsTime
from jlim.io.packed_file import PackedFile

RINEX = "rinex"
RINEX_NAVIGATION = "rinex_nav"
# A file with no frame in this many bytes is given up, so that a wrong file fails quickly.
MAX_PREAMBLE_BYTES = 4 * 2**20

_NO_FORMAT = "no RINEX header and no RTCM 3, u-blox, NovAtel or Septentrio frame found"
_UNKNOWN = f"{_NO_FORMAT}. Log one of these, in binary mode and at the receiver's baud rate"
_WEB_PAGE = f"{_NO_FORMAT}. It is a web page, so the download failed or needed a login. Fetch the file again"
_ONLY_NMEA = "it holds NMEA sentences, which have no ranges. Turn on the receiver's raw measurement output"
_NOT_NAVIGATION = "this is an observation file, not navigation data. Give it as a receiver's source"


class MessageFile:
    """Reads a raw capture or a RINEX navigation file, once. The attributes tell what has been seen so far.

    `on_chunk` is called as the work goes on, and may end it by raising.
    """

    _unpacker = PackedFile

    def __init__(
        self,
        path: Path,
        *,
        reference: GpsTime | None = None,
        plan: SignalPlan = GPS_ONLY,
        on_chunk: Callable[[], None] = lambda: None,
    ) -> None:
        self.path = path
        self.log = ReadLog(str(path))
        self.decoder = StreamDecoder(reference, plan)  # It stays idle for RINEX.
        self.header: RinexHeader | None = None
        self.fraction_read = 0.0
        self._on_chunk = on_chunk
        self._unpacked = self._unpacker(path, self.log, on_chunk)

    @property
    def format(self) -> str:
        if self.header:
            return RINEX if self.header.file_type == "O" else RINEX_NAVIGATION
        return self.decoder.format or ""

    @property
    def packing(self) -> list[str]:
        return self._unpacked.packing

    @property
    def bad_frames(self) -> int:
        return self.log.damaged_records + self.decoder.bad_frames

    def messages(self, *, verify: bool = True) -> Generator[Message, None, None]:
        """The file's messages. A look at the first few can do without `verify`, which unpacks the whole file first."""
        if verify:
            self._unpacker(self.path, ReadLog(str(self.path)), self._on_chunk).check()
        with self._unpacked as unpacked:
            head, chunks = unpacked.content()
            chunks = self._with_progress(chunks)
            yield from self._rinex(chunks) if is_rinex(head) else self._raw(head, chunks)
        self.fraction_read = 1.0

    def orbits(self) -> Iterator[Ephemeris | Almanac]:
        """The file's ephemerides and almanacs, without a receiver's repeats. Raises InputError if it has neither."""
        last: dict[tuple[type, Satellite], Ephemeris | Almanac] = {}
        with closing(self.messages()) as messages:
            for message in messages:
                if self.format == RINEX:
                    break
                if isinstance(message, Ephemeris | Almanac):
                    # A receiver repeats each one, and unlike a navigation file it keeps to the order of time.
                    kind = type(message), message.satellite
                    if self.format == RINEX_NAVIGATION or last.get(kind) != message:
                        yield message
                    last[kind] = message
        if self.format == RINEX:
            raise self.log.error(_NOT_NAVIGATION, 1)
        if not last:
            raise self.no_ephemeris()

    def no_ephemeris(self) -> InputError:
        return self.log.error(f"it holds no readable GPS ephemeris. {advice(self.format, 'ephemeris')}")

    def _rinex_observations(self, header: RinexHeader, lines: Iterator[NumberedLine]) -> Iterator[Message]:
        raise self.log.error(_NOT_NAVIGATION, 1)

    def _with_progress(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        for chunk in chunks:
            self.fraction_read = self._unpacked.fraction_read
            yield chunk

    def _rinex(self, chunks: Iterator[bytes]) -> Iterator[Message]:
        lines = numbered_lines(chunks, self.log)
        self.header = header = RinexHeader(lines, self.log)
        if header.file_type == "O":
            yield from self._rinex_observations(header, lines)
        elif header.file_type == "N":
            yield from read_ephemerides(header, lines, self.log)
        else:
            raise self.log.error(
                f"a RINEX file of type {header.file_type!r} has neither observations (O) nor GPS navigation data (N). "
                "Leave it out",
                1,
            )

    def _raw(self, head: bytes, chunks: Iterator[bytes]) -> Iterator[Message]:
        size = 0
        for chunk in chunks:
            yield from self.decoder.feed(chunk)
            size += len(chunk)
            if size > MAX_PREAMBLE_BYTES and not self.decoder.frames:
                break
        yield from self.decoder.flush()
        if not self.decoder.frames:
            if is_web_page(head.decode("latin-1")):
                raise self.log.error(_WEB_PAGE)
            raise self.log.error(_ONLY_NMEA if b"$G" in head and b"*" in head and head.isascii() else _UNKNOWN)
