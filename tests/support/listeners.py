"""What listens to the airborne program's outputs: pseudo-terminals, gpsd, and other people's parsers."""

import json
import os
import select
import shutil
import socket
import subprocess
import time
import tty
from contextlib import contextmanager, suppress

import pytest
from pymavlink.dialects.v20 import common
from pynmeagps import NMEAReader

from jlim_air.outputs import open_outputs
from jlim_air.settings import Output
from support.reports import GEOID_M

PATIENCE_S = 30


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline_s, "it never happened"
        time.sleep(0.01)
    return found


def waiting(descriptor):
    """All the bytes that can be read now."""
    data = b""
    while select.select([descriptor], [], [], 0)[0] and (more := os.read(descriptor, 65_536)):
        data += more
    return data


@contextmanager
def opened(**keys):
    (sink,) = open_outputs(Output(**{"geoid_separation_m": GEOID_M, **keys}))
    try:
        yield sink
    finally:
        sink.close()


class Pty:
    """The product opens `path`, and the test has the other end."""

    def __init__(self):
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        self.path = os.ttyname(self.slave)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        os.close(self.master)
        os.close(self.slave)

    def read(self):
        return waiting(self.master)


def sentences(data):
    """pynmeagps refuses a wrong checksum."""
    return [NMEAReader.parse(line + b"\r\n") for line in data.split(b"\r\n") if line]


def frames(data, *kinds):
    """What pymavlink finds. Like an autopilot, it passes over bytes that are no frame."""
    parser = common.MAVLink(None)
    parser.robust_parsing = True
    found = [each for each in parser.parse_buffer(data) or [] if each.get_type() != "BAD_DATA"]
    return [each for each in found if not kinds or each.get_type() in kinds]


def claims(key, data):
    """For each message that says whether there is a fix: does it claim one?"""
    if key == "mavlink":
        positions = frames(data, "GPS_INPUT", "GLOBAL_POSITION_SENSOR")
        return [getattr(each, "fix_type", 3) > 1 or bool(each.lat or each.lon) for each in positions]
    says = {
        "GGA": lambda gga: gga.quality != 0 or gga.lat != "" or gga.alt != "",
        "RMC": lambda rmc: rmc.status != "V" or rmc.posMode != "N" or rmc.lat != "",
        "GSA": lambda gsa: gsa.navMode != 1,
    }
    return [says[each.msgID](each) for each in sentences(data) if each.msgID in says]


class Gpsd:
    """The real gpsd on a loopback port of its own, and one client of it.

    It has its own namespace for shared memory, and no D-Bus, so that it can give no time or place to the system.
    """

    def __init__(self, source, folder):
        program = shutil.which("gpsd") or shutil.which("/usr/sbin/gpsd")
        if not program:
            pytest.skip("needs gpsd: apt-get install gpsd")
        apart = ["unshare", "--user", "--ipc"]
        if not shutil.which("unshare") or subprocess.run([*apart, "true"], capture_output=True).returncode:
            pytest.skip("needs user namespaces, to keep gpsd from the system's shared memory")
        self._port = free_port()
        # In gpsd 3.22, the long form of -S takes no value, and the default port would be used.
        self._command = [*apart, program, "--foreground", "--nowait", "--readonly", "-S", str(self._port), source]
        self._environment = {"PATH": os.environ["PATH"], "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={folder}/no-bus"}
        self._client, self._text = None, b""
        self.heard = []

    def __enter__(self):
        self._process = subprocess.Popen(self._command, env=self._environment)
        try:
            self._client = until(self._connect)
            self._client.sendall(b'?WATCH={"enable":true,"json":true}\n')
            until(lambda: self.said("WATCH"))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        if self._client:
            self._client.close()
        self._process.kill()
        self._process.wait()

    def said(self, kind):
        *lines, self._text = (self._text + waiting(self._client.fileno())).split(b"\n")
        self.heard += map(json.loads, lines)
        return [each for each in self.heard if each["class"] == kind]

    def _connect(self):
        assert self._process.poll() is None, "gpsd has ended"
        with suppress(ConnectionRefusedError):
            return socket.create_connection(("127.0.0.1", self._port))
