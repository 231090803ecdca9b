"""One file as a stream of messages, in the laptop's formats and packings as well as the box's."""

from collections.abc import Iterator
from pathlib import Path

from jlim.errors import InputError
from jlim.formats.advice import advice
from jlim.formats.rinex.header import RinexHeader
from jlim.formats.rinex.text import NumberedLine
from jlim.gnss.observation import Message
from jlim.gnss.signal_plan import GPS_ONLY, SignalPlan
from jlim.gnss.time import GpsTime
from jlim.io.message_file import RINEX, RINEX_NAVIGATION, MessageFile
from jlim_host.data.rinex.observations import ObservationReader
from jlim_host.data.unpack import Unpacked

__all__ = ["RINEX", "RINEX_NAVIGATION", "CaptureFile"]


class CaptureFile(MessageFile):
    """Reads one file of any format, once. The attributes tell what has been seen so far."""

    _unpacker = Unpacked

    def __init__(
        self, path: Path, *, reference: GpsTime | None = None, allow_p1: bool = False, plan: SignalPlan = GPS_ONLY
    ) -> None:
        super().__init__(path, reference=reference, plan=plan)
        self._allow_p1 = allow_p1
        self._plan = plan
        self._reader: ObservationReader | None = None

    @property
    def uses_p1(self) -> bool:
        return self._reader is not None and self._reader.signals.uses_p1

    def no_observations(self) -> InputError:
        """The error for a file that was read to its end in vain. A notice may well tell why."""
        why = f" ({self.log.notices[0].removeprefix(f'{self.path}: ')})" if self.log.notices else ""
        return self.log.error(f"it holds no GPS observations{why}. {advice(self.format, 'observations')}")

    def _rinex_observations(self, header: RinexHeader, lines: Iterator[NumberedLine]) -> Iterator[Message]:
        self._reader = ObservationReader(header, self.log, allow_p1=self._allow_p1, plan=self._plan)
        return self._reader.messages(lines)
