"""Plays a feed into the real jlimd, and listens to what the real jlim-modem writes."""

import json
import math
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, Self

import zmq

from jlim.errors import InputError
from jlim.formats.vdb.framing import block_reader
from jlim.service.files.site_file import load_site
from jlim.service.sockets.client import subscriber
from jlim_host.bench.live.child import Child
from jlim_host.bench.live.device import FakeDevice
from jlim_host.bench.live.feed import Beat, BenchFeed
from jlim_host.bench.live.wiring import free_port, write_bench_site
from jlim_host.sim.faults import Fault

# The hurry ends after this much data from two receivers, even if the station has not begun to broadcast.
LONGEST_WARM_UP_S = 300.0

_START_S = 60.0
_POLL_S = 0.05
_EPOCH_WAIT_S = 1.0
# The bench listens for this long after the last epoch, so that its messages can leave the modem.
_LAST_BLOCKS_S = 0.4


class ModemBlock(NamedTuple):
    """One message block from the modem's port."""

    block: bytes
    elapsed_s: float  # of the data written last
    delay_s: float  # since it was written


class Published(NamedTuple):
    """One message from jlimd's PUB socket."""

    topic: str
    frames: list[bytes]  # after the topic
    delay_s: float  # since the last data was written


class Bench:
    """Runs the box's programs on a feed: `with Bench(feed) as bench: for heard in bench.play(): ...`

    `speed` may be infinite: each epoch then waits only for jlimd to publish the one before. A `folder` is kept, with
    the site file, the logs and the recordings. `log` is given each line that the programs log, and `watch` each
    message that jlimd publishes. `beats` replaces those that the feed would make.
    """

    def __init__(
        self,
        feed: BenchFeed,
        *,
        speed: float = 1.0,
        faults: Sequence[Fault] = (),
        port: int | None = None,
        folder: Path | None = None,
        log: Callable[[str], None] | None = None,
        watch: Callable[[Published], None] | None = None,
        beats: Iterable[Beat] | None = None,
    ) -> None:
        self.speed = speed
        self.halt = threading.Event()  # It makes `play` return, and any thread or signal handler may set it.
        self.elapsed_s = 0.0  # of the data written last
        self.warmed_up_s: float | None = None  # where in the data the hurry ended
        self.devices: dict[str, FakeDevice] = {}
        self.children: list[Child] = []
        self._feed, self._port, self._folder, self._log, self._watch = feed, port, folder, log, watch
        self._beats = feed.beats(faults) if beats is None else iter(beats)
        self._next: Beat | None = None
        self._reader = block_reader(feed.site.modem.framing)
        self._stack = ExitStack()
        self._written_s = self._slot_s = 0.0  # when the last beat was written, and when it was due
        self._answered = True  # jlimd has published an epoch since the last write

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Returns when the programs are ready, or `halt` is set. Raises InputError if one fails."""
        with ExitStack() as stack:
            folder = self._folder or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="jlim-bench-")))
            folder.mkdir(parents=True, exist_ok=True)
            if any(folder.iterdir()):
                raise InputError(f"{folder}: not empty. Name a new or empty folder for the bench.")
            date = self._feed.scene.start.calendar().date()
            port = free_port(self._port)
            self.site_file = write_bench_site(self._feed.site, date, port, folder.resolve(), self._feed.almanacs)
            self.site = load_site(self.site_file)
            self.devices = {each.name: stack.enter_context(FakeDevice(each.files[0])) for each in self.site.receivers}
            self.modem = stack.enter_context(FakeDevice(Path(self.site.modem.port)))
            self._topics = stack.enter_context(subscriber(self.site.zmq))
            self._launch(stack)
            self._await_ready()
            self._stack = stack.pop_all()

    def stop(self) -> None:
        self._stack.close()

    def play(self, duration_s: float = math.inf) -> Iterator[ModemBlock]:
        """Hurries until the station first broadcasts, then plays `duration_s` of data. Another call plays on."""
        first_s: float | None = None
        while not self.halt.is_set() and (beat := self._next or next(self._beats, None)):
            self._next, gap_s = beat, beat.elapsed_s - self.elapsed_s
            if self._hurrying():
                yield from self._listen(self._written_s + min(gap_s, _EPOCH_WAIT_S), lambda: self._answered)
            if self.warmed_up_s is None and self.elapsed_s >= self._feed.paired_s + LONGEST_WARM_UP_S:
                self.warmed_up_s = self.elapsed_s
            if self.warmed_up_s is not None:
                first_s = self.elapsed_s if first_s is None else first_s
                if beat.elapsed_s - first_s > duration_s:
                    break
                self._slot_s += gap_s / self.speed
                yield from self._listen(self._slot_s)
            yield from self._write(beat)
            if self._hurrying():
                # Real time must go on from the last write, since jlimd sets its clock by that.
                self._slot_s = max(self._slot_s, self._written_s - _POLL_S / 10)
            else:
                yield from self._listen(self._written_s + _POLL_S)  # Making the next beat would slow this one down.
        yield from self._listen(self._written_s + _LAST_BLOCKS_S)

    def _hurrying(self) -> bool:
        """Whether jlimd may hold up the next write. In real time it may not, as it could not a real receiver."""
        return self.warmed_up_s is None or self.speed > 1

    def _launch(self, stack: ExitStack) -> None:
        for name in ("jlimd", "jlim-modem"):
            self.children.append(Child(name, self.site_file))
            stack.callback(self.children[-1].stop)

    def _ports(self) -> list[FakeDevice]:
        return [*self.devices.values(), self.modem]

    def _watched(self) -> list[Any]:
        return [self._topics, self.modem] if self.modem.fileno() >= 0 else [self._topics]

    def _receive(self) -> list[bytes]:
        """Reads what the programs have written, and returns the modem's blocks."""
        return list(self._reader.feed(self.modem.read()))

    def _await_ready(self) -> None:
        deadline_s = time.monotonic() + _START_S
        while not self.halt.wait(_POLL_S):
            self._check_children()
            if all(device.opened for device in self._ports()) and self._topics.poll(0):
                return
            if time.monotonic() > deadline_s:
                names = " and ".join(child.name for child in self.children)
                raise InputError(f"{names} were not ready in {_START_S:.0f} s. Is the machine overloaded?")

    def _check_children(self) -> None:
        for child in self.children:
            if self._log:
                for line in child.new_log_lines():
                    self._log(line)
            child.require_running()

    def _write(self, beat: Beat) -> Iterator[ModemBlock]:
        unsent = dict(beat.data)
        self._written_s = time.monotonic()
        deadline_s = self._written_s + _EPOCH_WAIT_S
        self._next, self._answered, self.elapsed_s = None, not unsent, beat.elapsed_s
        while unsent and time.monotonic() < deadline_s:  # After that the bytes are lost, as in a UART's overrun.
            self._written_s = time.monotonic()
            plugged = {name: data for name, data in unsent.items() if self.devices[name].fileno() >= 0}
            unsent = {name: rest for name, data in plugged.items() if (rest := data[self.devices[name].write(data) :])}
            if unsent:
                yield from self._listen(time.monotonic() + _POLL_S / 10)

    def _listen(self, until_s: float, done: Callable[[], bool] = lambda: False) -> Iterator[ModemBlock]:
        while not self.halt.is_set():
            self._check_children()
            wait_s = 0.0 if done() else min(max(until_s - time.monotonic(), 0.0), _POLL_S)
            zmq.select(self._watched(), [], [], math.ceil(wait_s * 1000) / 1000)
            blocks, delay_s = self._receive(), time.monotonic() - self._written_s
            self._read_topics()
            yield from (ModemBlock(block, self.elapsed_s, delay_s) for block in blocks)
            if done() or time.monotonic() >= until_s:
                return

    def _read_topics(self) -> None:
        while self._topics.poll(0):
            topic, *frames = self._topics.recv_multipart()
            if self._watch:
                self._watch(Published(topic.decode(), frames, time.monotonic() - self._written_s))
            if topic == b"epoch":
                self._answered = True
                if self.warmed_up_s is None and json.loads(frames[0])["broadcasting"]:
                    self.warmed_up_s = self.elapsed_s
