"""The bench with an aircraft: the real jlim-air hears the modem, and its output steers the simulated sortie."""

import heapq
import json
import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from itertools import count, takewhile
from typing import Any

from jlim.formats.rtcm_writer import RtcmWriter
from jlim.formats.vdb.block import message_type
from jlim_host.bench.live.bench import Bench, ModemBlock
from jlim_host.bench.live.child import Child
from jlim_host.bench.live.device import FakeDevice
from jlim_host.bench.live.feed import Beat, BenchFeed
from jlim_host.data.toml_text import toml_table
from jlim_host.sim import AIRCRAFT
from jlim_host.sim.faults import Fault
from jlim_host.sim.pilots import Line
from jlim_host.sim.sortie import RATE_HZ, Sortie

_ANSWER_S = 1.0
_LINK = "link"


class FlightBench(Bench):
    """Plays as `Bench` does. Faster than real time, each epoch waits for all three programs to answer the last.

    `approach` is the selector to fly, `outputs` are the keys of jlim-air's [output], and `watch_air` is given each of
    its lines. While `link_cut` is set, the aircraft hears nothing.
    """

    def __init__(
        self,
        feed: BenchFeed,
        sortie: Sortie,
        *,
        approach: int = 0,
        speed: float = 1.0,
        faults: Sequence[Fault] = (),
        outputs: dict[str, object] | None = None,
        watch_air: Callable[[Line], None] | None = None,
    ) -> None:
        aloft_s = takewhile(lambda each: each < feed.duration_s, (number / RATE_HZ for number in count()))
        beats = heapq.merge(feed.beats(faults), (Beat(each, {}) for each in aloft_s), key=lambda beat: beat.elapsed_s)
        super().__init__(feed, speed=speed, beats=beats)
        self.sortie = sortie
        self.link_cut = False
        self.corrected: tuple[float, float] | None = None  # the data's time and the clock's, at the last Type 1 relayed
        self._approach, self._outputs, self._watch_air = approach, outputs or {}, watch_air
        self._writer = RtcmWriter()
        self._unread = b""
        self._corrections_due = self._line_due = False

    def _launch(self, stack: ExitStack) -> None:
        super()._launch(stack)
        folder, date = self.site_file.parent, self._feed.scene.start.calendar().date()
        self._receiver, self._link = (stack.enter_context(FakeDevice(folder / name)) for name in (AIRCRAFT, _LINK))
        tables: dict[str, dict[str, object]] = {
            "[receiver]": {"source": AIRCRAFT, "date": date.isoformat()},
            "[link]": {"source": _LINK, "station": self.site.id, "framing": self.site.modem.framing},
            "[guidance]": {"approach": self._approach},
            "[output]": self._outputs,
        }
        air_file = folder / "air.toml"
        air_file.write_text("".join(f"{line}\n" for each in tables.items() for line in toml_table(*each)), "utf-8")
        self.children.append(air := Child("jlim-air", air_file, "--json", piped=True))
        stack.callback(air.stop)
        assert air.process.stdout
        self._lines = air.process.stdout.fileno()
        os.set_blocking(self._lines, False)

    def _ports(self) -> list[FakeDevice]:
        return [*super()._ports(), self._receiver, self._link]

    def _watched(self) -> list[Any]:
        return [*super()._watched(), self._lines]

    def _write(self, beat: Beat) -> Iterator[ModemBlock]:
        # In the warm-up there is nothing to wait for, and a slow modem would only hold up the hurry.
        self._corrections_due = bool(beat.data) and self.warmed_up_s is not None and self._hurrying()
        yield from super()._write(beat)
        if self._corrections_due:
            yield from self._listen(time.monotonic() + _ANSWER_S, lambda: not self._corrections_due)
        if math.isclose(beat.elapsed_s, self.sortie.next_s):
            self._line_due = True
            self._receiver.write(b"".join(map(self._writer.encode, self.sortie.measure())))
            if self._hurrying():
                yield from self._listen(time.monotonic() + _ANSWER_S, lambda: not self._line_due)

    def _receive(self) -> list[bytes]:
        data = self.modem.read()
        if data and not self.link_cut:
            self._link.write(data)
        relayed_s, blocks = time.monotonic(), list(self._reader.feed(data))
        if any(message_type(block) == 1 for block in blocks):
            self._corrections_due = False
            self.corrected = self.corrected if self.link_cut else (self.elapsed_s, relayed_s)
        for line in self._new_lines():
            self._line_due &= line["tow_s"] is None
            self.sortie.pilot.read(line)
            if self._watch_air:
                self._watch_air(line)
        return blocks

    def _new_lines(self) -> list[Line]:
        try:
            *whole, self._unread = (self._unread + os.read(self._lines, 1 << 16)).split(b"\n")
        except BlockingIOError:
            return []
        return [json.loads(each) for each in whole]
