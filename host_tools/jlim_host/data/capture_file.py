"""One file as a stream of messages. Its format is told from its content."""

from collections.abc import Generator, Iterator
from pathlib import Path

from jlim.errors import InputError
from jlim.formats.advice import advice
from jlim.formats.stream import StreamDecoder
from jlim.gnss.observation import Message
from jlim.gnss.signal_plan import GPS_ONLY, SignalPlan
from jlim.gnss.time import GpsTime
from jlim_host.data.rinex.header import RinexHeader, is_rinex
from jlim_host.data.rinex.navigation import read_ephemerides
from jlim_host.data.rinex.observations import ObservationReader
from jlim_host.data.rinex.text import ReadLog, numbered_lines
from jlim_host.data.unpack import Unpacked, check_packing

RINEX = "rinex"
RINEX_NAVIGATION = "rinex_nav"
# A file with no frame in this many bytes is given up, so that a wrong file fails quickly.
MAX_PREAMBLE_BYTES = 4 * 2**20

_UNKNOWN = (
    "no RINEX header and no RTCM 3, u-blox, NovAtel or Septentrio frame found. "
    "Log one of these, in binary mode and at the receiver's baud rate"
)
_ONLY_NMEA = "it holds NMEA sentences, which have no ranges. Turn on the receiver's raw measurement output"


class CaptureFile:
    """Reads one file of any format, once. The attributes tell what has been seen so far."""

    def __init__(
        self, path: Path, *, reference: GpsTime | None = None, allow_p1: bool = False, plan: SignalPlan = GPS_ONLY
    ) -> None:
        self.path = path
        self.log = ReadLog(str(path))
        self.decoder = StreamDecoder(reference, plan)  # It stays idle for RINEX.
        self.header: RinexHeader | None = None
        self.fraction_read = 0.0
        self._allow_p1 = allow_p1
        self._plan = plan
        self._reader: ObservationReader | None = None
        self._unpacked = Unpacked(path, self.log)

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

    @property
    def uses_p1(self) -> bool:
        return self._reader is not None and self._reader.signals.uses_p1

    def messages(self, *, verify: bool = True) -> Generator[Message, None, None]:
        """The file's messages. A look at the first few can do without `verify`, which unpacks the whole file first."""
        if verify:
            check_packing(self.path)
        with self._unpacked as unpacked:
            head, chunks = unpacked.content()
            chunks = self._with_progress(chunks)
            yield from self._rinex(chunks) if is_rinex(head) else self._raw(head, chunks)
        self.fraction_read = 1.0

    def no_observations(self) -> InputError:
        """The error for a file that was read to its end in vain. A notice may well tell why."""
        why = f" ({self.log.notices[0].removeprefix(f'{self.path}: ')})" if self.log.notices else ""
        return self.log.error(f"it holds no GPS observations{why}. {advice(self.format, 'observations')}")

    def _with_progress(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        for chunk in chunks:
            self.fraction_read = self._unpacked.fraction_read
            yield chunk

    def _rinex(self, chunks: Iterator[bytes]) -> Iterator[Message]:
        lines = numbered_lines(chunks, self.log)
        self.header = header = RinexHeader(lines, self.log)
        if header.file_type == "O":
            self._reader = ObservationReader(header, self.log, allow_p1=self._allow_p1, plan=self._plan)
            yield from self._reader.messages(lines)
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
            raise self.log.error(_ONLY_NMEA if b"$G" in head and b"*" in head and head.isascii() else _UNKNOWN)
