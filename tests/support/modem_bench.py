"""The modem bridge on a made-up clock and port."""

import json
import math
from dataclasses import replace

from jlim.broadcast.standing import standing_blocks
from jlim.formats.vdb.framing import block_reader
from jlim.gnss.frames import ecef_from_llh
from jlim.service.modem.bridge import Bridge
from jlim.service.sockets.publisher import expiry_s
from jlim.settings import Approach, Modem, Receiver, Site
from support.zeromq import corrections

RUNWAY = Approach(airport="TEST", runway="09", threshold_llh=(50, 8, 100), end_lat_lon_deg=(50, 8.02))
SITE = Site(receivers=(Receiver(name="north", position_ecef_m=ecef_from_llh(50, 8, 100)),) * 2)
TYPE2, TYPE4 = standing_blocks(replace(SITE, approaches=(RUNWAY,) * 5))


class Bench:
    """Plays the clock and the port."""

    name, stall_advice, ack_s, datagrams = "radio", "check it", 0.0, False

    def __init__(self, approaches=0, **modem):
        self.now_s, self.room, self.held, self.incoming, self.heard = 1000.0, 10**9, b"", b"", []
        self._reader = block_reader(modem.get("framing", "transparent"))
        self.wire = b""
        self.bridge = Bridge(Modem(**modem), self, lambda: self.now_s, approaches)

    def fileno(self):
        return 3

    def read(self):
        data, self.incoming = self.incoming, b""
        return data

    def send(self, data, block):
        self.held += data
        return len(data)

    def unsent(self):
        passed, self.held = self.held[: self.room], self.held[self.room :]
        self.room -= len(passed)
        self.wire += passed
        self.heard += [(self.now_s, block) for block in self._reader.feed(passed)]
        return len(self.held)

    def discard(self):
        self.held = b""

    def tend(self):
        return None

    def due_s(self):
        return math.inf

    def absence(self):
        return ""

    def sending_to(self):
        return self.name

    def offer(self, blocks, life_s=0.5):
        for block in blocks:
            expires_s = expiry_s(block, self.now_s + life_s, self.now_s) if block else self.now_s + life_s
            about = {"tow_s": self.now_s, "expires_monotonic_s": expires_s}
            self.bridge.offer([b"vdb", block, json.dumps(about).encode()])
            self.bridge.pump()

    def run(self, seconds):
        for _ in range(round(seconds / 0.005)):
            self.now_s += 0.005
            self.bridge.watch_silence()
            self.bridge.pump()

    def blocks(self):
        return [block for _, block in self.heard]

    def health(self, key):
        return self.bridge.health()[key]


def epoch(tow_s, satellites=12):
    return corrections(tow_s, satellites, lead=round(2 * tow_s)) + corrections(tow_s, satellites, 11)
