"""The real jlim-air, with its receiver and its link on ptys."""

import json
import os
import select
import subprocess
import sys
import time

from jlim_host.bench.live.device import FakeDevice
from support.airborne import AIR_FILE, Cockpit, broadcast

PATIENCE_S = 30


class Program:
    """It is fed in lock-step, as fast as it answers."""

    def __init__(self, folder, stack, extra=""):
        (folder / "air.toml").write_text(AIR_FILE + extra)
        self.receiver, self.link = (stack.enter_context(FakeDevice(folder / name)) for name in ("receiver", "link"))
        command = [sys.executable, "-m", "jlim_air", folder / "air.toml", "--json"]
        self.process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, bufsize=0))
        stack.callback(self.process.kill)
        self.out, self.second, self._cockpit = b"", 0, Cockpit()
        self.wait(lambda _: self.receiver.opened and self.link.opened)

    def wait(self, condition):
        """Returns the first new line that meets the condition."""
        end_s, seen = time.monotonic() + PATIENCE_S, self.out.rfind(b"\n") + 1
        while True:
            assert select.select([self.process.stdout], [], [], max(end_s - time.monotonic(), 0))[0]
            self.out += (data := os.read(self.process.stdout.fileno(), 1 << 16))
            assert data
            *lines, _ = self.out[seen:].split(b"\n")
            seen += sum(len(line) + 1 for line in lines)
            if found := next(filter(condition, map(json.loads, lines)), None):
                return found

    def send(self, *, link=True):
        self.link.write(b"".join(broadcast()[self.second]) * link)
        self.receiver.write(self._cockpit.receiver_bytes(self.second))
        self.second += 1

    def fly(self, until, **options):
        while self.second < until:
            self.send(**options)
            line = self.wait(lambda line: line["tow_s"] is not None)
        return line

    def stop(self):
        self.process.terminate()
        self.out += self.process.stdout.read()
        assert self.process.wait(PATIENCE_S) == 0
