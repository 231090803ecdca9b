"""Runs a recording through the live engine again, and compares the broadcast with what went out at the time."""

import json
import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from jlim import __version__
from jlim.controls import Controls
from jlim.errors import InputError
from jlim.formats.vdb.messages import decode_block, split_blocks
from jlim.gnss.time import GpsTime
from jlim.outcome import Outcome
from jlim.service import orders
from jlim.service.engine import Engine, EngineStep
from jlim.service.recordings.recording import Event, EventKind, RecordingHeader, read_step
from jlim.settings import Method
from jlim.sync.frame_number import frame_of
from jlim_host.data.recordings import Stretch

# These events record what the live station sent.
_SENDING_EVENTS = (EventKind.STEP, EventKind.STEP_UNSENT, EventKind.STOP, EventKind.FAILURE)


class Rerun:
    """Replays one stretch of a recording, and keeps count of where it differs from the live broadcast.

    A `method` overrides both the site's and the operator's.
    """

    def __init__(self, stretch: Stretch, method: Method | None = None) -> None:
        site = stretch.site()
        self.site = replace(site, exm=replace(site.exm, method=method)) if method else site
        self.fraction_read = 0.0
        self._stretch, self._method = stretch, method
        self._epochs = self._different = 0
        self._live_blocks = b""  # what went out at the latest epoch
        # Every byte has matched since the first of these times, and the rows of Type 1 since the second.
        self._bytes_match_since: GpsTime | None = None
        self._rows_match_since: GpsTime | None = None
        self._exact = False  # it goes on from a snapshot
        self.engine = self._engine_at_start(stretch.header)

    def outcomes(self) -> Iterator[Outcome]:
        """Replays every event. `notices` is complete once this has ended."""
        for event, fraction in self._stretch.events():
            self.fraction_read = fraction
            result = self._apply(self.engine, event)
            if result and event.kind == EventKind.STEP_UNSENT:
                result = self.engine.expire(result)
            if event.kind in _SENDING_EVENTS and (result or (event.payload and self._epochs)):
                self._compare(result, event.payload)
            if result:
                yield result.outcome

    @property
    def notices(self) -> list[str]:
        """How the replay compares with the live broadcast."""
        header, name = self._stretch.header, self._stretch.name
        if not self._epochs:
            return [f"{name}: no receiver gave a measurement"]
        if not self._different:
            return [f"{name}: all {self._epochs:,} epochs match the live broadcast byte for byte"]
        text = f"{name}: {self._different:,} of {self._epochs:,} epochs differ from the live broadcast"
        if self._method:
            text += ", as --method was given"
        elif header.first_event and not self._exact:
            text += ", because the run's earlier part is missing and the filters and monitors start afresh"
        elif header.software != __version__:
            text += f", which was made by jlim {header.software}"
        if self._bytes_match_since:
            return [f"{text}. From {self._bytes_match_since} GPS time on, every byte matches"]
        if self._rows_match_since:
            return [f"{text}. From {self._rows_match_since} GPS time on, the corrections match, though not every byte"]
        return [f"{text}. They still differ at the end"]

    def record(self, outcome: Outcome) -> dict[str, Any]:
        """The record of the outcome last given. If its broadcast differs from the live one, it has both."""
        if self._bytes_match_since:
            return outcome.record()
        return outcome.record() | {"vdb_live": [block.hex() for block in split_blocks(self._live_blocks)]}

    def _engine_at_start(self, header: RecordingHeader) -> Engine:
        def new_engine() -> Engine:
            controls = self._overridden(header.controls)
            engine = Engine(self.site, controls, header.time, by_arrival=header.by_arrival, filed=header.filed)
            engine.veto = header.veto
            return engine

        engine = new_engine()
        if header.snapshot:
            try:
                engine.restore(header.snapshot)
            except InputError as error:
                logging.warning("note: %s: %s", self._stretch.name, error)
                engine = new_engine()
            else:
                self._exact = True
                return engine
        engine.remember(header.ephemerides)
        return engine

    def _apply(self, engine: Engine, event: Event) -> EngineStep | None:
        """Does to the engine what the live service did. Returns the step, if the event made one."""
        if event.receiver >= len(engine.feeds):
            raise InputError(f"{self._stretch.name}: it holds data of a receiver that its site does not have.")
        match event.kind:
            case EventKind.BYTES | EventKind.OLD_BYTES:
                engine.receive(event.receiver, event.payload, event.time_s, event.kind == EventKind.OLD_BYTES)
            case EventKind.REOPEN:
                engine.feeds[event.receiver].reopen()
            case EventKind.ORDERS:
                engine.controls = self._overridden(orders.from_json(json.loads(event.payload)["orders"]))
            case EventKind.VETO:
                engine.veto = event.payload.decode(errors="replace")
            case EventKind.STEP | EventKind.STEP_UNSENT:
                frame, _ = read_step(event.payload)
                # One that begins within a run, with no snapshot, must first be brought to the live engine's frame.
                if frame is None or self._exact or not self._stretch.header.first_event or engine.skip_to(frame):
                    return engine.step(event.time_s)
            case EventKind.STOP | EventKind.FAILURE:
                return engine.stop(event.time_s, failed=event.kind == EventKind.FAILURE)
        return None

    def _overridden(self, controls: Controls) -> Controls:
        return replace(controls, method=None) if self._method else controls

    def _compare(self, result: EngineStep | None, payload: bytes) -> None:
        frame, sent = read_step(payload)
        if result and frame_of(result.outcome.time) != frame:
            sent = b""
        self._epochs, self._live_blocks = self._epochs + 1, sent
        made = b"".join(result.outcome.blocks) if result else None
        bytes_match = made == sent
        rows_match = bytes_match or (made is not None and _corrections(made) == _corrections(sent))
        self._different += not bytes_match
        self._bytes_match_since = (self._bytes_match_since or result.outcome.time) if result and bytes_match else None
        self._rows_match_since = (self._rows_match_since or result.outcome.time) if result and rows_match else None


def _corrections(blocks: bytes) -> dict[int, object]:
    """The rows of Type 1, by ranging source.

    The rest is left out, because the rows' order and the other messages' turns depend on the whole run before.
    """
    messages = [decode_block(block) for block in split_blocks(blocks)]
    return {
        row["ranging_source_id"]: row for each in messages if each["message_type"] == 1 for row in each["measurements"]
    }
