"""The live program: it moves bytes from the ports to the navigator, and its reports to the outputs."""

import logging
import select
import time
from collections.abc import Sequence
from pathlib import Path

from jlim.formats.event_log import encode_event
from jlim.io.block_source import BlockSource
from jlim.io.links import PortSource
from jlim.io.notify import notify
from jlim.io.ports import Port
from jlim_air.navigator import LATE_S, Trouble
from jlim_air.outputs import Sink
from jlim_air.recording import Event, Flight, Kind, trouble_bytes
from jlim_air.report import Report
from jlim_air.settings import AirSettings
from jlim_air.spool import Spool

_TEND_S = 0.02  # The ports and the outputs are looked after this often.
_SLICE_BYTES = 2048  # This is a few epochs, so that a feed faster than real time does not starve the link.
_MOST_READS = 1024  # This ends a drain even if the sender never pauses.
_FLUSH_S = 0.25  # The recording's events go in batches, so that its thread is not woken for each one.

_log = logging.getLogger(__name__)


class Loop:
    """Runs until `stopping` is set. `lines` takes the JSON, and `recorder` the recording that `header` opens."""

    def __init__(
        self, settings: AirSettings, sinks: Sequence[Sink], lines: Spool | None, recorder: Spool | None, header: bytes
    ) -> None:
        receiver, link = settings.receiver, settings.link
        where = Path(receiver.source) if receiver.source.startswith("/") else receiver.source
        self.stopping = False
        self._port = Port(PortSource(where, receiver.baud, receiver.configure, receiver.rate_hz))
        self._link = BlockSource(link.source, link.baud)
        self._flight = Flight(settings)
        self._navigator = self._flight.navigator
        self._sinks, self._lines, self._recorder = sinks, lines, recorder
        self._batch = bytearray(header)
        self._unread = bytearray()  # of the receiver
        self._openings = (0, 0)
        self._reason: str | None = ""
        self._start_s = time.monotonic()
        self._link_read_s = self._flushed_s = self._tended_s = 0.0

    def run(self) -> None:
        """However it ends, the last thing that the outputs get is the fix's withdrawal."""
        try:
            self._tend()
            notify(READY=1)
            while not self.stopping:
                self._turn()
        finally:
            self._tell(Kind.STOP)
            self._flush()
            self._port.close()
            self._link.close()

    def _now_s(self) -> float:
        return time.monotonic() - self._start_s

    def _turn(self) -> None:
        hungry = self._navigator.inbox.hungry
        descriptors = [
            each for each in (self._port.fileno(), self._link.fileno() if hungry else None) if each is not None
        ]
        wait_s = min(self._navigator.due_s, self._tended_s + _TEND_S) - self._now_s()
        select.select(descriptors, [], [], 0.0 if self._unread else max(wait_s, 0.0))
        self._unread += b"" if self._unread else self._port.read(self._now_s())
        self._read_link()  # Its corrections must be there for the epoch that has just been read.
        if self._unread:
            frames, data = self._navigator.receiver.decoder.frames, bytes(self._unread[:_SLICE_BYTES])
            del self._unread[:_SLICE_BYTES]
            self._tell(Kind.RECEIVER_BYTES, data)
            if self._navigator.receiver.decoder.frames != frames:
                self._port.saw_frames(self._now_s())
        if self._now_s() >= self._navigator.due_s:
            self._tell(Kind.TICK)
        if self._now_s() >= self._tended_s + _TEND_S:
            self._tend()

    def _read_link(self) -> None:
        for _ in range(_MOST_READS):
            if not self._navigator.inbox.hungry or not (data := self._link.read(self._now_s())):
                break
            was_held_up = self._now_s() - self._link_read_s > LATE_S
            self._tell(Kind.OLD_LINK_BYTES if was_held_up else Kind.LINK_BYTES, data)
        self._link_read_s = self._now_s()

    def _tend(self) -> None:
        self._tended_s = now_s = self._now_s()
        self._port.tend(now_s)
        self._link.tend(now_s)
        if self._port.openings != self._openings[0]:
            self._unread.clear()
            self._tell(Kind.RECEIVER_REOPENED)
        if self._link.openings != self._openings[1]:
            self._tell(Kind.LINK_REOPENED)
        self._openings = self._port.openings, self._link.openings
        for sink in self._sinks:
            sink.tend(now_s)
        problems = tuple(each.problem for each in (*self._sinks, self._lines, self._recorder) if each and each.problem)
        told = trouble_bytes(Trouble(self._port.detail, self._link.detail, problems))
        if told != trouble_bytes(self._navigator.trouble):
            for problem in set(problems) - set(self._navigator.trouble.outputs):
                _log.warning("%s", problem)
            self._tell(Kind.TROUBLE, told)
        if now_s - self._flushed_s >= _FLUSH_S:
            self._flushed_s = now_s
            self._flush()
            notify(WATCHDOG=1)
        # With its only output gone, as after `jlim-air --json | head`, the program has nothing left to do.
        self.stopping |= bool(self._lines and self._lines.problem and not (self._sinks or self._recorder))

    def _tell(self, kind: Kind, payload: bytes = b"") -> None:
        event = Event(kind, self._now_s(), payload)
        if self._recorder:
            self._batch += encode_event(*event)
        if not (results := self._flight.apply(event)):
            return
        # Of several epochs in one read, only the last is where the aircraft is now.
        self._publish(results[-1][0])
        if self._lines:
            self._lines.put(b"".join(line for _, line in results))

    def _publish(self, report: Report) -> None:
        for sink in self._sinks:
            sink.send(report, self._now_s())
        if report.reason != self._reason:
            self._reason, state = report.reason, report.why_not or "guidance is available"
            notify(STATUS=state)
            _log.info("%s", state)

    def _flush(self) -> None:
        if self._recorder and self._batch:
            self._recorder.put(bytes(self._batch) + encode_event(Kind.CHECK, self._now_s(), self._flight.check))
        self._batch.clear()
