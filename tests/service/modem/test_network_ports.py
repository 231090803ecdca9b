"""The bridge on real loopback sockets and a made-up clock.

The invariant: no correction's last byte reaches a peer's computer after that correction has expired.
"""

import fcntl
import select
import socket
import struct
import termios
import time
from contextlib import ExitStack, suppress

import pytest

from jlim.formats.vdb.framing import FRAMINGS, block_reader
from jlim.service.modem import udp_port
from jlim.service.modem.bridge import Bridge
from jlim.service.modem.program import port_at
from jlim.settings import Modem
from support.modem_bench import Bench, epoch
from support.zeromq import PATIENCE_S, endpoint, free_link, wait_for

SIOCOUTQNSD = 0x894B  # linux/sockios.h: the bytes that have not been sent even once


def count(opened, request):
    return struct.unpack("i", fcntl.ioctl(opened, request, bytes(4)))[0]


class Peer:
    """A TCP peer that notes when each block reaches its computer, whether or not it is reading."""

    def __init__(self, opened, framing):
        self.socket, self.reading, self.arrived_s, self.ended = opened, True, {}, False
        self._reader, self._peeked = block_reader(framing), 0
        opened.setblocking(False)

    def turn(self, now_s):
        # Its acknowledgements must not wait on the real clock.
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        try:
            data = self.socket.recv(1 << 20, 0 if self.reading else socket.MSG_PEEK)
        except BlockingIOError:
            return
        except ConnectionError:
            data = b""
        self.ended = not data
        for block in self._reader.feed(data[self._peeked :]):
            self.arrived_s[block] = now_s
        self._peeked = 0 if self.reading else len(data)


class Station(Bench):
    def __init__(self, stack, scheme, framing="transparent"):
        self.now_s, self.expires_s, self.peers, self.where = 1000.0, {}, [], free_link(scheme)
        self._stack, self._framing, self._server, self.has_queued = stack, framing, None, False
        self.port = port_at(self.where, 115_200, lambda: self.now_s)
        stack.callback(self.port.close)
        self.bridge = Bridge(Modem(port=self.where, framing=framing, link_bps=57_600), self.port, lambda: self.now_s, 0)
        self.bridge.pump()

    def small_socket(self, kind=socket.SOCK_STREAM):
        opened = self._stack.enter_context(socket.socket(type=kind))
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        opened.settimeout(PATIENCE_S)
        return opened

    def join(self):
        """A peer with a new connection, whichever end listens."""
        if not self.where.startswith("tcpout"):
            (opened := self.small_socket()).connect(endpoint(self.where))
            assert select.select([self.port], [], [], PATIENCE_S)[0]
            self.peers.append(Peer(opened, self._framing))
            return self.peers[-1]
        if not self._server:
            self._server = self.small_socket()
            self._server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self._server.bind(endpoint(self.where))
            self._server.listen()
        wait_for(lambda: self.run(0.1) or (self.port.fileno() and self.peers and not self.peers[-1].ended))
        return self.peers[-1]

    def leave(self):
        if self._server:
            self._server.close()
        self._server = None
        self.peers.pop().socket.close()

    def run(self, seconds):
        for _ in range(round(seconds / 0.02)):
            if self._server and select.select([self._server], [], [], 0)[0]:
                self.peers.append(Peer(self._stack.enter_context(self._server.accept()[0]), self._framing))
            for peer in self.peers:
                peer.turn(self.now_s)
            self.now_s += 0.02
            self.bridge.pump()

    def broadcast(self, epochs, life_s=0.5):
        sent = []
        for _ in range(epochs):
            blocks = epoch(round(self.now_s, 1))
            self.expires_s |= dict.fromkeys(blocks, self.now_s + life_s)
            self.offer(blocks, life_s)
            self.run(0.2)
            self._await_acknowledgements()
            self.run(0.3)
            sent += blocks
        return sent

    def _await_acknowledgements(self):
        """A peer that is not reading delays them on the real clock, and that must not pass for a full buffer."""
        for opened in (each._socket for each in getattr(self.port, "_peers", [])):
            deadline_s = time.monotonic() + 0.3
            while count(opened, termios.TIOCOUTQ) > count(opened, SIOCOUTQNSD) and time.monotonic() < deadline_s:
                time.sleep(0.005)
            self.has_queued |= count(opened, SIOCOUTQNSD) > 0

    def late(self):
        arrivals = (each for peer in self.peers for each in peer.arrived_s.items())
        return [at_s - self.expires_s[block] for block, at_s in arrivals if at_s > self.expires_s[block]]

    def wake(self, peer):
        """The peer reads all that it can, until its connection ends or it has caught up."""
        peer.reading = True
        wait_for(lambda: (sent := self.broadcast(1)) and (peer.ended or sent[0] in peer.arrived_s))


@pytest.fixture
def new_station():
    with ExitStack() as stack:
        yield lambda *words: Station(stack, *words)


@pytest.mark.parametrize("framing", FRAMINGS)
@pytest.mark.parametrize("scheme", ["tcp", "tcpout"])
def test_a_peer_that_comes_late_or_comes_back_gets_only_what_is_new(new_station, scheme, framing):
    station = new_station(scheme, framing)
    wait_for(lambda: station.run(0.1) or station.health("state") == "absent")
    station.broadcast(10)
    assert (station.health("sending"), station.health("dropped")["no_port"]) == (False, 20)
    for _ in range(2):
        peer = station.join()
        sent = station.broadcast(4)
        assert (list(peer.arrived_s), station.health("state"), station.late()) == (sent, "ok", [])
        station.leave()
        wait_for(lambda: station.run(0.02) or station.health("state") == "absent")
        station.broadcast(10)


@pytest.mark.parametrize("framing", FRAMINGS)
@pytest.mark.parametrize("scheme", ["tcp", "tcpout"])
def test_a_peer_that_stalls_is_sent_nothing_old_on_waking(new_station, scheme, framing):
    station = new_station(scheme, framing)
    peer = station.join()
    peer.reading = False
    states = {station.broadcast(1) and station.health("state") for _ in range(40)}
    assert peer.arrived_s and station.has_queued, "its buffer did not fill"
    station.wake(peer)
    assert station.late() == []
    assert peer.ended and "stalled" in states and station.health("dropped")["stalled"]
    peer = station.join()
    sent = station.broadcast(2)
    assert (list(peer.arrived_s)[-4:], station.late()) == (sent, [])


def test_a_client_that_stalls_costs_the_others_nothing(new_station):
    station = new_station("tcp")
    stalled, healthy = station.join(), station.join()
    stalled.reading = False
    sent = station.broadcast(40)
    station.wake(stalled)
    assert station.has_queued
    assert (list(healthy.arrived_s)[:80], station.late(), stalled.ended) == (sent, [], True)
    assert station.health("detail") == f"sending to 1 client of {station.where}"


@pytest.mark.parametrize("fate", ["paused", "killed"])
def test_the_kernel_drops_the_queue_of_a_bridge_that_cannot(new_station, fate):
    station = new_station("tcpout")
    peer = station.join()
    peer.reading = False
    station.port.tend = lambda: None  # From here on, the bridge does nothing about it.
    station.broadcast(40)
    if fate == "paused":
        failed = select.poll()
        failed.register(station.port, select.POLLERR)
        assert failed.poll(PATIENCE_S * 1000)
    else:
        station.port._peers.pop()._socket.close()  # This is all that the end of a process does.
    held_bytes, read_bytes = count(peer.socket, termios.FIONREAD), 0
    peer.socket.settimeout(PATIENCE_S)
    with suppress(ConnectionError):
        while data := peer.socket.recv(1 << 20):
            read_bytes += len(data)
    assert read_bytes <= held_bytes < sum(map(len, station.expires_s))


def test_a_block_too_old_to_be_acknowledged_is_left_out_and_costs_no_connection(new_station):
    station = new_station("tcp")
    peer = station.join()
    station.broadcast(1, life_s=0.08)
    sent = station.broadcast(1)
    assert (list(peer.arrived_s), station.health("dropped")["no_time"]) == (sent, 2)


def test_a_port_in_use_is_busy_until_it_is_free(new_station):
    station = new_station("tcp")
    station.port.close()
    with socket.create_server(endpoint(station.where)):
        station.run(0.1)
        assert (station.health("state"), "another program" in station.health("detail")) == ("busy", True)
    station.run(1)
    assert "nobody is connected" in station.health("detail")
    assert station.port._socket.getsockname() == endpoint(station.where)


def udp_peer(station):
    (peer := station.small_socket(socket.SOCK_DGRAM)).bind(endpoint(station.where))
    return peer


def datagrams(peer):
    return [peer.recv(4096) for _ in iter(lambda: select.select([peer], [], [], 0.05)[0], [])]


def test_udp_says_that_nothing_listens_and_a_late_listener_gets_a_datagram_for_each_new_block(new_station):
    station = new_station("udp")
    station.broadcast(10)
    assert (station.health("sending"), "nothing is listening" in station.health("detail")) == (False, True)
    peer = udp_peer(station)
    for _ in range(6):
        assert station.broadcast(1) == datagrams(peer)
    assert station.health("state") == "ok"


def test_what_a_full_udp_listener_misses_is_never_sent_again(new_station):
    station = new_station("udp")
    peer = udp_peer(station)
    sent, held = station.broadcast(20), datagrams(peer)
    assert held == sent[: len(held)] != sent
    assert station.broadcast(1) == datagrams(peer)


def test_no_correction_joins_a_datagram_that_the_kernel_holds_for_a_silent_host(new_station, monkeypatch):
    """Loopback never holds a datagram, so the kernel's count is played: it holds whatever the socket has sent."""
    station = new_station("udp")
    peer, held = udp_peer(station), []

    def queued_bytes(opened):
        while select.select([peer], [], [], 0)[0]:
            held.append((opened, peer.recv(4096)))
        return 768 * sum(sender is opened for sender, _ in held)

    with monkeypatch.context() as patch:
        patch.setattr(udp_port, "queued_bytes", queued_bytes)
        sent = station.broadcast(10)
    assert ([data for _, data in held if data], station.health("state")) == (sent[:1], "stalled")
    assert station.broadcast(1) == list(filter(None, datagrams(peer)))
