"""The ZeroMQ PUB socket: topics `vdb`, `epoch`, `alarm` and `status`."""

import json
import time
from pathlib import Path
from typing import Any

import zmq

from jlim.formats.vdb.block import message_type
from jlim.io.addresses import parse_address
from jlim.io.listener import Listener
from jlim.outcome import Outcome

CORRECTIONS = (1, 11)  # the message types that expire with their epoch
MAX_LATENCY_S = 0.5  # Their last bit must leave within this time of their Z-count (ICAO Annex 10, for Type 1).
PERIODIC_LIFE_S = 5.0  # The other types may wait this long, after which the schedule repeats them.
QUEUE_MESSAGES = 1000  # A subscriber that falls further behind loses messages, and the others do not.


def expiry_s(block: bytes, epoch_expires_s: float, now_s: float) -> float:
    """When a block that is published now must have left."""
    return epoch_expires_s if message_type(block) in CORRECTIONS else now_s + PERIODIC_LIFE_S


class Publisher:
    """Publishes each epoch's blocks, record and alarms, and never waits for a subscriber."""

    def __init__(self, address: str, keys: Path | None = None) -> None:
        self._listener = Listener(zmq.PUB, parse_address(address), keys, queue=QUEUE_MESSAGES, linger_ms=1000)
        self._sequence = 0

    def publish(self, outcome: Outcome, expires_monotonic_s: float | None = None) -> None:
        """The blocks go first, so that they do not wait for the record to be built."""
        now_s = time.monotonic()
        if expires_monotonic_s is None:
            expires_monotonic_s = now_s + MAX_LATENCY_S
        about = {"week": outcome.time.week, "tow_s": outcome.time.tow_s}
        for block in outcome.blocks:
            expires_s = expiry_s(block, expires_monotonic_s, now_s)
            self._send(b"vdb", about | {"expires_monotonic_s": expires_s, "sequence": self._sequence}, block)
            self._sequence += 1
        self._send(b"epoch", outcome.record())
        for event in outcome.events():
            self.alarm(event)

    def alarm(self, event: dict[str, Any]) -> None:
        self._send(b"alarm", event)

    def status(self, status: dict[str, Any]) -> None:
        self._send(b"status", status)

    def close(self) -> None:
        self._listener.close()

    def _send(self, topic: bytes, value: dict[str, Any], *before: bytes) -> None:
        self._listener.socket.send_multipart([topic, *before, json.dumps(value).encode()])
