"""The live service: one thread that carries bytes from the ports to the engine, and its outcomes to ZeroMQ."""

import json
import logging
import math
import time
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

import zmq

from jlim.approach_checks import approach_warnings
from jlim.errors import InputError
from jlim.service import orders
from jlim.service.cross_check.checker import CrossChecker
from jlim.service.disk.keeper import Keeper
from jlim.service.disk.state_store import StateStore
from jlim.service.engine import Engine, EngineStep
from jlim.service.files.orbit_files import OrbitFiles
from jlim.service.health import Alarms
from jlim.service.intake import Intake
from jlim.service.recordings.recorder import Recorder
from jlim.service.recordings.recording import FOLDER, Event, EventKind, RecordingHeader, step_payload
from jlim.service.sockets.control import ControlServer, LateReply
from jlim.service.sockets.publisher import MAX_LATENCY_S, Publisher
from jlim.service.status import StatusReporter
from jlim.settings import Site

_TEND_S = 0.05  # The ports and the status are tended this often, which is a tenth of the shortest epoch.
_ORDER_PATIENCE_S, _ORDER_POLL_S = 0.2, 0.002  # The reply to an order waits for the disk, while the epochs go on.
_log = logging.getLogger(__name__)


class ServiceLoop:
    """Runs the service until it is told to stop. Its times are seconds since it began, and `stack` closes its parts."""

    def __init__(self, site: Site, site_text: str, files: OrbitFiles, version: str, stack: ExitStack) -> None:
        self.stopping = False  # a signal handler sets it
        self._site, self._site_text, self._version = site, site_text, version
        self._turned_s = self._tended_s = 0.0
        folder = site.service.folder
        # The sockets come first: a second jlimd for the same site fails here, before it can touch the folder.
        self._publisher = stack.enter_context(closing(Publisher(site.zmq.publish, site.zmq.keys)))
        self._control = stack.enter_context(closing(ControlServer(site.zmq)))
        self._store = stack.enter_context(closing(StateStore(site)))
        self._engine = Engine(site, orders.load_orders(folder, site), memory=self._store.recalled, filed=files.orbits)
        self._book = stack.enter_context(closing(Keeper(folder, partial(orders.save_orders, folder))))
        self._origin_s = time.monotonic()
        self._recorder = None
        if site.service.record:
            max_bytes = int(site.service.max_recordings_mb * 1e6)
            self._recorder = stack.enter_context(closing(Recorder(folder / FOLDER, max_bytes, self._header)))
        self._intakes = [Intake(receiver) for receiver in site.receivers]
        ports = [stack.enter_context(closing(intake.port)) for intake in self._intakes]
        self._checker = None
        if site.cross_check.port:
            self._checker = stack.enter_context(closing(CrossChecker(site, site.cross_check.port)))
        self._alarms = Alarms(self._publisher.alarm)
        self._reporter = StatusReporter(
            site,
            version,
            self._engine,
            ports,
            self._alarms,
            self._recorder,
            self._book,
            self._store,
            self._checker,
            [*files.notes, *approach_warnings(site)],
        )

    def run(self) -> None:
        """However it ends, corrections are withdrawn."""
        failed = True
        try:
            self._tend(self._now_s())
            while not self.stopping:
                self._turn()
            failed = False
        finally:
            now_s = self._now_s()
            result = self._engine.stop(now_s, failed=failed)
            self._send(result)
            self._record_step(EventKind.FAILURE if failed else EventKind.STOP, now_s, result)
            self._publisher.status(self._reporter.status(now_s))

    def _turn(self) -> None:
        readable = self._wait()
        now_s = self._now_s()
        paused, self._turned_s = now_s - self._turned_s > MAX_LATENCY_S, now_s
        for receiver, intake in enumerate(self._intakes):
            if intake.reopened():
                self._record(Event(EventKind.REOPEN, now_s, receiver=receiver))
                self._engine.feeds[receiver].reopen()
            if paused:
                intake.drain(now_s)
            elif intake.port.fileno() in readable:
                intake.read(now_s)
            self._feed(receiver, intake, now_s)
        stepped = self._engine.due_s() <= now_s and self._step(now_s)
        if self._checker:
            self._hear_board(self._checker, now_s)
        if self._control.is_waiting or self._control.socket in readable:
            self._control.serve(self._serve)
        if now_s - self._tended_s >= _TEND_S:
            self._tend(now_s)
        if self._recorder:
            self._recorder.tend(now_s, at_leisure=stepped)

    def _wait(self) -> set[object]:
        due_s = min(self._engine.due_s(), self._tended_s + _TEND_S)
        watched: list[tuple[Any, int]] = [(self._control.socket, 0 if self._control.is_waiting else zmq.POLLIN)]
        if self._control.is_waiting:
            due_s = min(due_s, self._now_s() + _ORDER_POLL_S)
        for intake, feed in zip(self._intakes, self._engine.feeds, strict=True):
            if intake.waiting:
                due_s = -math.inf if feed.hungry else due_s
            elif (descriptor := intake.port.fileno()) is not None:
                watched.append((descriptor, zmq.POLLIN))
        if self._checker and (descriptor := self._checker.fileno()) is not None:
            watched.append((descriptor, zmq.POLLIN))
        timeout_ms = math.ceil(max(due_s - self._now_s(), 0.0) * 1000)
        return {source for source, _ in zmq.zmq_poll(watched, timeout_ms)}

    def _feed(self, receiver: int, intake: Intake, now_s: float) -> None:
        feed = self._engine.feeds[receiver]
        while intake.waiting and feed.hungry:
            (data, old), frames = intake.take(), feed.decoder.frames
            self._record(Event(EventKind.OLD_BYTES if old else EventKind.BYTES, now_s, data, receiver))
            self._engine.receive(receiver, data, now_s, old)
            if feed.decoder.frames > frames:
                intake.port.saw_frames(now_s)

    def _step(self, now_s: float) -> bool:
        """Returns whether an epoch closed."""
        kind, result = EventKind.STEP, None
        try:
            result = self._engine.step(now_s)
            if result and self._now_s() >= result.expires_s:
                kind, result = EventKind.STEP_UNSENT, self._engine.expire(result)
            self._send(result)
        finally:
            self._record_step(kind, now_s, result)  # a step that failed is recorded too, so a replay shows why
        if result is None:
            return False
        if self._checker:
            self._checker.ask(result.outcome, self._now_s())
        self._store.keep(self._engine.memory(), result.outcome)
        return True

    def _hear_board(self, checker: CrossChecker, now_s: float) -> None:
        checker.tend(now_s)
        if checker.veto != self._engine.veto:
            self._record(Event(EventKind.VETO, now_s, checker.veto.encode()))
            self._engine.veto = checker.veto

    def _send(self, result: EngineStep | None) -> None:
        if result is None:
            return
        if result.last_byte_s is not None:
            self._reporter.latency_s = round(self._now_s() - result.last_byte_s, 6)
        self._publisher.publish(result.outcome, self._origin_s + result.expires_s)
        for event in result.outcome.events():
            self._alarms.note(event)

    def _tend(self, now_s: float) -> None:
        self._tended_s = now_s
        for intake in self._intakes:
            intake.port.tend(now_s)
        self._book.tend()
        self._store.tend()
        if status := self._reporter.tend(now_s):
            self._publisher.status(status)

    def _serve(self, request: dict[str, Any], may_control: bool, who: str) -> dict[str, Any] | LateReply:
        command, now_s, latest = request["command"], self._now_s(), self._engine.latest
        if command == "status":
            return {
                "status": self._reporter.status(now_s),
                "epoch": latest and latest.record(),
                "alarms": list(self._alarms.recent),
                "may_control": may_control,
            }
        if command != "modem" and command not in orders.ORDERS:
            raise InputError(f"unknown command {command!r:.80}. Use one of: status, {', '.join(orders.ORDERS)}.")
        if not may_control:
            if command != "modem":  # the modem's report comes every second, and would flood the log
                _log.warning("refused the order %s from %s, who may only watch", command, who)
            raise InputError("your key may only watch. To give orders, it must be in the box's control folder.")
        if command == "modem":
            self._reporter.hear_modem(request.get("health"), now_s)
            return {}
        self._engine.controls = controls = orders.apply(request, self._engine.controls, self._site)
        _log.info("order from %s: %s", who, json.dumps(request))
        entry = {"who": who, "request": request, "orders": orders.to_json(controls)}
        self._record(Event(EventKind.ORDERS, now_s, json.dumps(entry).encode()))
        self._book.save(controls)
        return partial(self._once_saved, {"orders": entry["orders"]}, now_s + _ORDER_PATIENCE_S)

    def _once_saved(self, reply: dict[str, Any], deadline_s: float) -> dict[str, Any] | None:
        if self._book.is_saved:
            return reply
        if self._book.is_busy() and self._now_s() < deadline_s:
            return None
        why = self._book.problem or "the disk is slow"
        return reply | {"warning": f"the order holds, but is not saved yet ({why})"}

    def _record(self, event: Event) -> None:
        if self._recorder:
            self._recorder.add(event)

    def _record_step(self, kind: EventKind, now_s: float, result: EngineStep | None) -> None:
        self._record(Event(kind, now_s, step_payload(result.outcome if result else None)))

    def _header(self) -> RecordingHeader:
        return RecordingHeader.of(self._engine, self._site, self._site_text, self._version, self._now_s())

    def _now_s(self) -> float:
        return time.monotonic() - self._origin_s
