"""Ports on real ptys and loopback sockets."""

import errno
import fcntl
import os
import random
import select
import socket
import termios
import threading
import time

import pytest
import serial

from jlim.io import links
from jlim_host.bench.live.device import FakeDevice
from support.receivers import FRAME, NMEA, Loop, every


@pytest.fixture
def device(tmp_path):
    with FakeDevice(tmp_path / "receiver") as device:
        yield device


def test_opens_at_the_sites_rate_and_drops_what_the_driver_held(device):
    device.write(b"stale")
    loop = Loop(device.path, baud=460_800)
    port = loop.run(1, every(0.5, device))
    assert (port.state, port.detail, port.openings, device.baud, loop.heard) == ("ok", "", 1, 460_800, 2 * FRAME)


def test_absent_at_the_start_then_plugged_unplugged_and_replugged(device):
    device.unplug()
    loop, feed = Loop(device.path), every(0.5, device)
    port = loop.run(60)
    assert (port.state, port.fileno(), "is not there" in port.detail) == ("absent", None, True)
    device.plug()
    loop.run(3, feed)
    device.unplug()
    assert "unplugged" in loop.run(0.05).detail
    device.plug()
    loop.run(1, feed)
    assert (loop.states, port.openings) == (["opening", "absent", "opening", "ok", "absent", "opening", "ok"], 2)


def test_retries_back_off_and_leak_nothing(tmp_path, monkeypatch):
    tries, real = [], serial.Serial
    monkeypatch.setattr(serial, "Serial", lambda *args, **more: tries.append(loop.now_s) or real(*args, **more))
    (tmp_path / "file").touch()
    loop, before = Loop(tmp_path / "file"), len(os.listdir("/dev/fd"))
    assert "does not work as a serial port" in loop.run(8).detail
    assert [at_s - tries[0] for at_s in tries] == pytest.approx([0, 0.25, 0.75, 1.75, 3.75, 5.75, 7.75], abs=0.11)
    assert len(os.listdir("/dev/fd")) <= before


def test_an_unstable_name_gets_a_hint(tmp_path):
    assert "by-id" in Loop(tmp_path / "ttyACM0").run(1).detail
    assert "by-id" not in Loop(tmp_path / "ttyAMA2").run(1).detail


@pytest.mark.parametrize(
    ("error", "words"),
    [(serial.SerialException(errno.EACCES, ""), "dialout"), (termios.error(errno.EIO, ""), "does not work")],
)
def test_other_failures_to_open(device, monkeypatch, error, words):
    def fail(*args, **more):
        raise error

    monkeypatch.setattr(serial, "Serial", fail)
    port = Loop(device.path).run(1)
    assert (port.state, words in port.detail) == ("absent", True)


def test_busy_until_the_other_program_lets_go(device):
    first, second = Loop(device.path), Loop(device.path)
    first.run(1)
    port = second.run(1)
    assert (port.state, "gpsd" in port.detail, "login console" in port.detail) == ("busy", True, True)
    first.port.close()
    assert first.run(5).fileno() is None
    assert second.run(3, every(0.5, device)).state == "ok"


def test_a_real_device_is_also_closed_to_programs_that_take_no_lock(device, monkeypatch):
    monkeypatch.setattr(links, "_PSEUDO_TERMINALS", "/nowhere/")
    get_exclusive = 0x80045440
    assert any(fcntl.ioctl(Loop(device.path).run(1).fileno(), get_exclusive, bytes(4)))


def test_a_second_reader_that_wins_the_bytes_is_named(device, monkeypatch):
    loop, real_read = Loop(device.path), os.read
    loop.run(1)
    device.write(FRAME)
    monkeypatch.setattr(os, "read", lambda fd, count: real_read(fd, count) and real_read(fd, count))
    port = loop.run(0.05)
    assert (port.state, "taking the bytes" in port.detail) == ("busy", True)


def test_silence_is_a_fault_and_reopens_the_port_ever_less_often(device):
    loop = Loop(device.path)
    loop.run(5, every(0.5, device))
    port = loop.run(3.5)
    assert (port.state, port.detail.startswith("no bytes"), port.openings) == ("silent", True, 1)
    assert [loop.run(seconds).openings for seconds in (7, 18, 3, 37, 3)] == [2, 2, 3, 3, 4]
    loop.run(1, every(0.5, device))
    assert loop.states == ["opening", "ok", "silent", "ok"]


@pytest.mark.parametrize("data", [NMEA, random.Random(1).randbytes(300)], ids=["nmea", "wrong baud"])
def test_bytes_without_frames_suggest_the_baud_rate(device, data):
    loop = Loop(device.path)
    port = loop.run(60, every(1, device, data))
    assert loop.states == ["opening", "garbled"]
    assert "baud rate (`baud` is 115200)" in port.detail
    assert loop.run(40).state == "silent"


def test_frames_among_foreign_bytes_are_enough(device):
    assert Loop(device.path).run(10, every(1, device, NMEA + FRAME + NMEA)).state == "ok"


@pytest.mark.parametrize("interval_s", [2, 5, 15, 30])
def test_a_slow_receiver_is_learnt_and_its_death_still_noticed(device, interval_s):
    loop, feed = Loop(device.path), every(interval_s, device)
    port = loop.run(2 * interval_s, feed)
    states, openings = list(loop.states), port.openings
    loop.run(300, feed)
    assert (port.state, loop.states, port.openings) == ("ok", states, openings)
    assert loop.run(2 * interval_s + 1).state == "silent"


def test_one_outage_makes_a_fast_receiver_slow_only_for_a_while(device):
    loop, feed = Loop(device.path), every(0.5, device)
    loop.run(2, feed)
    loop.run(20)
    loop.run(125, feed)
    assert loop.run(3.5).state == "silent"


def until(loop, done):
    """Threads and sockets need real time."""
    deadline_s = time.monotonic() + 20
    while not done():
        assert time.monotonic() < deadline_s, loop.port.detail
        loop.run(0.05)
        time.sleep(0.002)


def test_tcp_refused_then_served_dropped_and_served_again():
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        loop = Loop(f"tcp://127.0.0.1:{server.getsockname()[1]}")
        until(loop, lambda: "refused" in loop.port.detail)
        server.listen()
        for opening in (1, 2):
            until(loop, lambda opening=opening: loop.port.openings == opening)
            with server.accept()[0] as client:
                client.sendall(FRAME)
                until(loop, lambda: loop.port.state == "ok")
            until(loop, lambda: "closed the connection" in loop.port.detail)
        loop.port.close()
    assert loop.heard == 2 * FRAME


def test_a_receiver_is_set_up_over_tcp_with_no_baud_search():
    with socket.create_server(("127.0.0.1", 0)) as server:
        loop = Loop(f"tcp://127.0.0.1:{server.getsockname()[1]}", configure="septentrio")
        until(loop, lambda: loop.port.openings)
        with server.accept()[0] as client:
            assert "no answer to the call for a prompt" in loop.run(3).detail
            assert client.recv(100).startswith(b"SSSSSSSSSS\r")
            loop.run(1.6)
            client.sendall(b"IP10>")
            select.select([loop.port.fileno()], [], [], 20)
            loop.run(0.5)
            loop.port.close()
            assert b"setDataInOut, IP10, , +SBF\r" in client.makefile("rb").read()


def test_a_slow_name_look_up_holds_nothing_up(monkeypatch):
    answered = threading.Event()

    def look_up(*args):
        answered.wait(20)
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    loop = Loop("tcp://localhost:9")
    assert loop.run(30).state == "opening"
    answered.set()
    until(loop, lambda: "cannot look up" in loop.port.detail)
    loop.port.close()
