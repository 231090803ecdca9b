"""The real jlimd and jlim-modem on ptys and loopback sockets, fed in lock-step."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
import zmq

from jlim.formats.vdb.stream import BlockFinder
from jlim.service.files.site_file import load_site
from jlim.service.sockets.client import request, subscriber
from jlim_host.bench.live.device import FakeDevice
from jlim_host.bench.live.wiring import free_port
from support.live_data import NAMES, START, WARM, pieces, simulation, site_text

PATIENCE_S = 30
PROGRAMS = Path(sys.executable).parent


class Box:
    """`epochs`, `vdb`, `alarms` and `modem_blocks` collect what comes out, whenever the test waits for something."""

    def __init__(self, folder, *, names=NAMES, modem=False, extra="", sources=None, head="", keys=None, bench=True):
        self.folder, self.sky = folder, simulation()
        self.epochs, self.vdb, self.alarms, self.statuses, self.modem_blocks = [], [], [], [], []
        self.next = 0  # the second of the data to be fed
        self._stack, self._finder = ExitStack(), BlockFinder()
        extra += f'\n[zmq]\npublish = "tcp://127.0.0.1:{free_port()}"\n'
        extra += f'keys = "{keys}"\n' if keys else ""
        extra += '[modem]\nport = "modem"\nbaud = 4000000\nlink_bps = 4000000\n' if modem else ""
        extra += "[test]\nbench = true\n" if bench else ""
        self.site_file = folder / "site.toml"
        self.site_file.write_text(site_text(self.sky, names, sources=sources, head=head, extra=extra))
        self.site = load_site(self.site_file)
        serial = [name for name in names if name not in (sources or {})]
        self.devices = {name: self._stack.enter_context(FakeDevice(folder / name)) for name in serial}
        self.modem = self._stack.enter_context(FakeDevice(folder / "modem")) if modem else None
        self.reads_modem = modem
        self._topics = self._stack.enter_context(subscriber(self.site.zmq))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stack.close()

    @property
    def log(self):
        return (self.folder / "jlimd.log").read_text()

    @property
    def data(self):
        return self.site.service.folder

    def start(self, *, command=None, environment=None):
        count = len(self.statuses)
        self.jlimd = self._run("jlimd", command or [PROGRAMS / "jlimd"], environment)
        self.wait(lambda: len(self.statuses) > count)  # by then it has tried every port
        if self.modem and not self.modem.opened:
            self.jlim_modem = self._run("jlim-modem", [PROGRAMS / "jlim-modem"])
            self.wait(lambda: self.modem.opened and "sent" in (self.status()["modem"] or {}))
        return self

    def stop(self, number=signal.SIGTERM):
        """Returns the exit status, once all that jlimd sent has been collected."""
        self.jlimd.send_signal(number)
        return self.finish()

    def finish(self):
        status = self.jlimd.wait(PATIENCE_S)
        while self._topics.poll(300):
            self.collect()
        return status

    def pause(self):
        self.jlimd.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.jlimd.pid, os.WSTOPPED)

    def ask(self, command, **fields):
        return request(self.site.zmq, {"command": command, **fields}, PATIENCE_S)

    def status(self):
        return self.ask("status")["status"]

    def write(self, names=None):
        """The next second of data, without waiting for what comes of it."""
        for name in names or self.devices:
            data = pieces(self.sky, name)[self.next]
            assert self.devices[name].write(data) == len(data)
        self.next += 1

    def feed(self, seconds=1, names=None):
        """Returns the last epoch's record."""
        for _ in range(seconds):
            self.write(names)
            self.wait(lambda: self.second >= self.next - 1)
        return self.epochs[-1]

    def feed_until(self, condition):
        """At least one epoch."""
        while not condition(self.feed()):
            pass
        return self.epochs[-1]

    def catch_up(self):
        """Skips the data that real receivers would have sent while the test was waiting."""
        self.next = max(self.next, int(self.status()["tow_s"] - START.tow_s) + 1)

    def on_air(self):
        """Feeds until the filters are full and an epoch carries corrections."""
        return self.feed_until(lambda record: record["broadcasting"] and self.next >= WARM)

    @property
    def second(self):
        """Of the last epoch published."""
        return self.epochs[-1]["tow_s"] - START.tow_s if self.epochs else -1

    def raised(self, reason, receiver=None):
        """The text of this alarm, if it is in force."""
        alarms = self.status()["alarms"]
        return next((each["text"] for each in alarms if (each["reason"], each["receiver"]) == (reason, receiver)), None)

    def wait(self, condition):
        deadline_s = time.monotonic() + PATIENCE_S
        while not (found := condition()):
            if time.monotonic() > deadline_s:
                pytest.fail(f"waited in vain. jlimd's log:\n{self.log}")
            zmq.select([self._topics, self.modem] if self.reads_modem else [self._topics], [], [], 0.02)
            self.collect()
        return found

    def collect(self):
        if self.reads_modem:
            self.modem_blocks += self._finder.feed(self.modem.read())
        while self._topics.poll(0):
            topic, *frames = self._topics.recv_multipart()
            if topic == b"vdb":
                self.vdb.append(frames[0])
            else:
                {b"epoch": self.epochs, b"alarm": self.alarms, b"status": self.statuses}[topic].append(
                    json.loads(frames[0])
                )

    def _run(self, name, command, environment=None):
        inherited = {key: value for key, value in os.environ.items() if key != "NOTIFY_SOCKET"}
        with (self.folder / f"{name}.log").open("ab") as log:
            process = subprocess.Popen([*command, self.site_file], stderr=log, env=inherited | (environment or {}))
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process
