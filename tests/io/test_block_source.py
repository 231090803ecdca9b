"""The receiving end of a link, on real ptys and loopback sockets, with a clock of the test's own."""

import os
import select
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from jlim.errors import InputError
from jlim.io.block_source import QUIET_S, BlockSource, check_block_source
from jlim_host.bench.live.device import FakeDevice
from support.zeromq import PATIENCE_S, endpoint, free_link, wait_for


class Link:
    """A source, and the station's end of it."""

    def __init__(self, kind, folder, stack):
        self.kind, self.now_s, self.station = kind, 1000.0, stack.enter_context(ExitStack())
        self.where = str(folder / "modem") if kind == "pty" else free_link(kind)
        self.source = BlockSource(self.where, 57_600)
        stack.callback(self.source.close)
        self._folder = folder

    def start_station(self):
        if self.kind == "pty":
            self.far = self.station.enter_context(FakeDevice(self._folder / "modem"))
        elif self.kind == "udp":
            self.far = self.station.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        else:
            self.server = self.station.enter_context(socket.create_server(endpoint(self.where)))
            self.server.settimeout(PATIENCE_S)

    def until(self, condition, step_s=0.1):
        def turn():
            self.now_s += step_s
            self.source.tend(self.now_s)
            return condition()

        return wait_for(turn)

    def await_opening(self, number):
        self.until(lambda: self.source.openings >= number)
        assert (self.source.openings, self.source.detail) == (number, "")
        if self.kind == "tcp":
            self.far = self.station.enter_context(self.server.accept()[0])

    def send(self, data):
        if self.kind == "udp":
            self.far.sendto(data, endpoint(self.where))
        else:
            os.write(self.far.fileno(), data)
        assert select.select([self.source], [], [], PATIENCE_S)[0]

    def carries(self, data):
        self.send(data)
        return self.source.read(self.now_s) == data


@pytest.fixture
def new_link(tmp_path):
    with ExitStack() as stack:
        yield lambda kind: Link(kind, tmp_path, stack)


@pytest.mark.parametrize(
    ("kind", "absent", "lost"),
    [("pty", "is not there", "was unplugged"), ("tcp", "cannot reach", "check that the station is running")],
)
def test_absent_at_start_then_lost_and_found_again(new_link, kind, absent, lost):
    link = new_link(kind)
    for number in 1, 2:
        link.until(lambda: absent in link.source.detail)
        assert (link.source.fileno(), link.source.read(link.now_s)) == (None, b"")
        link.start_station()
        link.await_opening(number)
        assert link.source.read(link.now_s) == b""
        assert link.carries(b"a block")
        link.station.close()
        wait_for(lambda: link.source.read(link.now_s) or link.source.detail)
        assert lost in link.source.detail


def test_a_device_is_set_to_its_baud_rate(new_link):
    link = new_link("pty")
    link.start_station()
    link.await_opening(1)
    assert link.far.baud == 57_600


def test_a_udp_port_in_use_is_named_and_taken_once_it_is_free(new_link):
    link = new_link("udp")
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(endpoint(link.where))
        link.until(lambda: "another program is listening" in link.source.detail)
    link.start_station()
    link.await_opening(1)
    link.send(b"")  # The station probes with these, and they are no end of the stream.
    assert link.carries(b"a block")
    with socket.socket(fileno=os.dup(link.source.fileno())) as bound:
        assert bound.getsockname() == endpoint(link.where)


def test_a_server_that_falls_silent_is_connected_to_again_and_one_that_talks_is_not(new_link):
    link = new_link("tcp")
    link.start_station()
    link.await_opening(1)
    for _ in range(20):
        link.until(lambda: link.carries(b"a block"), step_s=0.5)
    assert link.source.openings == 1
    link.await_opening(2)
    assert link.carries(b"a block")


@pytest.mark.parametrize("first", ["read", "tend"])
@pytest.mark.parametrize("kind", ["pty", "udp", "tcp"])
def test_what_waited_through_a_pause_is_never_given(new_link, kind, first):
    link = new_link(kind)
    link.start_station()
    link.await_opening(1)
    link.send(b"briefly held")
    link.now_s += QUIET_S - 0.5
    assert link.source.read(link.now_s) == b"briefly held"
    link.send(b"one Z-count period old")
    link.now_s += 1200
    assert not getattr(link.source, first)(link.now_s)
    link.await_opening(2)
    assert link.carries(b"fresh")


def test_closed_stays_closed(new_link):
    link = new_link("udp")
    link.await_opening(1)
    link.source.close()
    link.source.tend(link.now_s + 100)
    assert (link.source.fileno(), link.source.detail) == (None, f"{link.where} is closed")


@pytest.mark.parametrize(
    "where",
    ["", "a\0b", __file__, "udp://127.0.0.1", "tcp://:1", "udpin:127.0.0.1:1", "localhost:1", "tcpout://localhost:1"],
)
def test_what_can_never_be_a_source(where):
    with pytest.raises(InputError, match="udp://host:port or tcp://host:port"):
        check_block_source(where)


def test_what_can_be_a_source(tmp_path):
    for where in os.devnull, str(tmp_path / "later"), "udp://0.0.0.0:5600", "TCP://[::1]:5600":
        assert check_block_source(where) is None


def test_a_network_is_heard_without_termios():
    script = "import sys; sys.modules['termios'] = sys.modules['fcntl'] = None; import jlim.io.block_source"
    assert subprocess.run([sys.executable, "-c", script], timeout=PATIENCE_S).returncode == 0
