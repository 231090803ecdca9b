"""The real jlim-modem process, between real sockets and a pty."""

import contextlib
import itertools
import os
import signal
import socket
import subprocess
import sys
import termios
import time
import tty

import pytest
import serial

from jlim.formats.vdb.framing import block_reader
from jlim.formats.vdb.messages import decode_block
from jlim.io.block_source import BlockSource
from jlim.service.modem.program import main
from jlim.service.sockets.publisher import Publisher
from jlim.settings import Zmq
from support.sites import site_text
from support.zeromq import PATIENCE_S, Frame, box_keys, corrections, free_address, free_link, serving, wait_for

RUN = "import sys; from jlim.service.modem.program import main; sys.exit(main())"


def write_site(folder, extra):
    (folder / "site.toml").write_text(site_text({"STR1": "one", "STR2": "two"}, extra=extra))
    return folder / "site.toml"


class Radio:
    """The far end of the modem's cable."""

    def __init__(self, path, framing):
        self.path, self.blocks, self._ends = path, [], ()
        self._reader = block_reader(framing)

    def plug(self):
        self.master, self.slave = self._ends = os.openpty()
        tty.setraw(self.slave)
        os.set_blocking(self.master, False)
        self.path.symlink_to(os.ttyname(self.slave))

    def unplug(self):
        self.path.unlink(missing_ok=True)
        ends, self._ends = self._ends, ()
        for end in ends:
            os.close(end)

    def heard(self):
        with contextlib.suppress(BlockingIOError):
            self.blocks += self._reader.feed(os.read(self.master, 65_536))
        return self.blocks

    def ends_empty(self):
        return not decode_block(self.heard()[-1])["measurements"]


class Aircraft(Radio):
    """The airborne end of a network."""

    def __init__(self, address, framing):
        super().__init__(address, framing)
        self._source = None

    def plug(self):
        self._source = BlockSource(self.path, 115_200)

    def unplug(self):
        if self._source:
            self._source.close()

    def heard(self):
        self._source.tend(time.monotonic())
        self.blocks += self._reader.feed(self._source.read(time.monotonic()))
        return self.blocks


class Box:
    """Stands in for jlimd."""

    def __init__(self, folder, stack, framing, keys, address):
        self.settings = Zmq(publish=free_address(), keys=box_keys(folder) if keys else None)
        self.radio = Aircraft(address, framing) if address else Radio(folder / "radio", framing)
        self.health, self._times_s = {}, itertools.count(100, 0.5)
        stack.callback(self.radio.unplug)
        self.running = stack.enter_context(contextlib.ExitStack())
        self.boot()
        port = address or "radio"
        extra = f'[modem]\nport = "{port}"\nframing = "{framing}"\n[zmq]\npublish = "{self.settings.publish}"\n'
        self.site = write_site(folder, extra + 'keys = "box"\n' * keys)
        self._stack = stack

    def boot(self):
        self.publisher = Publisher(self.settings.publish, self.settings.keys)
        self.running.callback(self.publisher.close)
        self.running.enter_context(serving(self.settings, self._handle))

    def start_modem(self, **environment):
        command, environment = [sys.executable, "-c", RUN, self.site], os.environ | environment
        self.modem = self._stack.enter_context(subprocess.Popen(command, env=environment, stderr=subprocess.PIPE))
        self._stack.callback(self.modem.kill)

    def _handle(self, request, may_control, who):
        assert (request["command"], may_control) == ("modem", True)
        self.health = request["health"]
        return {}

    def publish(self):
        blocks = corrections(tow_s := next(self._times_s))
        self.publisher.publish(Frame(tow_s, blocks))
        return blocks[0]

    def publish_until(self, condition):
        sent = []
        wait_for(lambda: sent.append(self.publish()) or time.sleep(0.15) or condition(sent))
        return sent

    def get_on_air(self):
        return self.publish_until(lambda sent: set(sent) & set(self.radio.heard()))

    def reports(self, state):
        return self.health.get("state") == state


@pytest.fixture
def new_box(tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda framing="transparent", keys=False, address=None: Box(tmp_path, stack, framing, keys, address)


@pytest.fixture
def box(new_box):
    box = new_box()
    box.radio.plug()
    box.start_modem()
    box.get_on_air()
    return box


@pytest.mark.parametrize(("framing", "keys"), [("transparent", False), ("kiss", True), ("mavlink", False)])
def test_from_start_to_sigterm(new_box, tmp_path, framing, keys):
    box = new_box(framing, keys)
    box.radio.plug()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "n"))
        systemd.settimeout(PATIENCE_S)
        box.start_modem(NOTIFY_SOCKET=str(tmp_path / "n"), WATCHDOG_USEC="1000000")
        said = b""
        while b"READY=1" not in said or b"WATCHDOG=1" not in said:
            said += systemd.recv(4096)
    box.get_on_air()
    box.publish_until(lambda _: box.health.get("sent"))
    with pytest.raises(serial.SerialException, match="lock"):
        serial.Serial(str(box.radio.path), exclusive=True)
    assert termios.tcgetattr(box.radio.slave)[5] == termios.B115200
    box.get_on_air()
    box.modem.terminate()
    wait_for(box.radio.ends_empty, "the withdrawal")
    assert box.modem.wait(PATIENCE_S) == 0
    assert box.modem.stderr.read().endswith(b"jlim-modem: stopped\n")


def test_absent_at_start_then_unplugged_and_replugged(new_box):
    box = new_box()
    box.start_modem()
    for _ in range(2):
        missed = box.publish_until(lambda _: box.reports("absent") and "not there" in box.health["detail"])
        time.sleep(0.5)
        box.radio.plug()
        box.get_on_air()
        assert not set(missed) & set(box.radio.heard())
        box.publish_until(lambda _: not box.reports("absent"))
        box.radio.unplug()


@pytest.mark.parametrize(("scheme", "framing"), [("tcp", "kiss"), ("udp", "mavlink")])
def test_an_aircraft_with_the_same_address_joins_late_and_again_and_hears_the_withdrawal(new_box, scheme, framing):
    box = new_box(framing, address=free_link(scheme))
    box.start_modem()
    for _ in range(2):
        box.radio.unplug()
        missed = box.publish_until(lambda _: box.reports("absent") and box.radio.path in box.health["detail"])
        time.sleep(0.5)
        box.radio.plug()
        box.get_on_air()
        assert not set(missed) & set(box.radio.heard())
        box.publish_until(lambda _: box.radio.heard() and box.health["sending"])
    box.get_on_air()
    box.modem.terminate()
    wait_for(box.radio.ends_empty, "the withdrawal")
    assert box.modem.wait(PATIENCE_S) == 0


def test_a_paused_process_sends_nothing_stale(box):
    """Its queue holds every old message, whatever the high-water mark: only the expiry tells."""
    box.modem.send_signal(signal.SIGSTOP)
    os.waitpid(box.modem.pid, os.WUNTRACED)
    stale = [box.publish() for _ in range(20)]
    time.sleep(0.5)
    box.modem.send_signal(signal.SIGCONT)
    box.get_on_air()
    wait_for(lambda: box.health and box.health["dropped"]["stale"] >= 20)
    assert not set(stale) & set(box.radio.heard())


def test_a_stalled_modem_is_reported_and_gets_nothing_stale_afterwards(box):
    termios.tcflow(box.radio.slave, termios.TCOOFF)
    stale = box.publish_until(lambda _: box.reports("stalled"))
    time.sleep(0.5)
    termios.tcflow(box.radio.slave, termios.TCOON)
    box.get_on_air()
    assert not set(stale) & set(box.radio.heard())


def test_corrections_are_withdrawn_when_jlimd_dies_and_resume_when_it_is_back(box):
    box.running.close()
    wait_for(box.radio.ends_empty, "the withdrawal")
    box.health = {}
    box.boot()
    box.get_on_air()
    assert wait_for(lambda: box.health)["withdrawals"] > 0


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("", "there is no port"),
        ('[modem]\nport = "site.toml"', "not a serial device"),
        ('[modem]\nport = "udp:127.0.0.1:5600"', "Write udp://host:port or tcp://host:port"),
        ('[modem]\nport = "one"', "source of receiver 'STR1'"),
        ('[modem]\nport = "radio"\nlink_bps = 1200', "too slow"),
        ('[modem]\nport = "radio"\n[zmq]\nkeys = "none"', "no secret key"),
    ],
)
def test_refusals_at_start(tmp_path, capsys, monkeypatch, extra, words):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    assert main([str(write_site(tmp_path, extra))]) == 2
    error = capsys.readouterr().err
    assert words in error
    assert "site.toml" in error
    assert error.count("\n") == 1
