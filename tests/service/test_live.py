"""The real jlimd and jlim-modem, end to end: what goes on the air."""

import json
import os
import signal
import socket
import sys
import time

import pytest
import zmq

from jlim.errors import InputError
from jlim.service.engine import BACKLOG, FAILED, LATE, STOPPING
from jlim.service.sockets.client import subscriber
from jlim_host.sim import AIRCRAFT
from support.live_box import Box
from support.live_data import NAMES, START, WARM, pieces, type1


def records(jlim, *words):
    done = jlim("replay", *words, "--json")
    assert done.status == 0, done.err
    return [json.loads(line) for line in done.out.splitlines()], done.err


def test_captures_in_modem_bytes_out_and_an_aircraft_is_content(tmp_path, jlim):
    with Box(tmp_path, modem=True) as box:
        box.start()
        while box.next < 300:
            block = bytes.fromhex(box.feed()["vdb"][0])
            patience_s = time.monotonic() + 0.5  # after which the modem has dropped it
            box.wait(lambda: block in box.modem_blocks[-4:] or time.monotonic() > patience_s)  # noqa: B023
        box.wait(lambda: box.status()["modem"]["sent"] > 300)
        assert box.stop() == 0
        assert box.epochs[-1]["why_not"] == STOPPING
        box.wait(lambda: type1(box.modem_blocks)[-1][1] == 0)
    assert len([count for _, count in type1(box.modem_blocks) if count]) > 150
    assert len(box.log.splitlines()) < 20  # none for each epoch
    assert "[test] bench is set" in box.log

    (tmp_path / "heard.bin").write_bytes(b"".join(box.modem_blocks))
    (tmp_path / "aircraft.rtcm3").write_bytes(b"".join(pieces(box.sky, AIRCRAFT)[:300]))
    rows = (f"{at.week},{at.tow_s},{x},{y},{z}\n" for at, (x, y, z) in box.sky.trajectory())
    (tmp_path / "truth.csv").write_text("week,tow_s,x_m,y_m,z_m\n" + "".join(rows))
    done = jlim(
        "verify", tmp_path / "heard.bin", tmp_path / "aircraft.rtcm3", "--trajectory", tmp_path / "truth.csv", "--json"
    )
    verdict = json.loads(done.out)
    assert done.status == 0 and verdict["compared"] > 150 and verdict["misleading"] == 0

    replayed, notes = records(jlim, box.data)
    assert replayed == box.epochs and "match the live broadcast byte for byte" in notes
    assert [bytes.fromhex(block) for record in replayed for block in record["vdb"]] == box.vdb


def test_a_backlog_reaches_the_modem_only_as_empty_type_1s_and_the_alarm_says_why(tmp_path, jlim):
    with Box(tmp_path, modem=True, bench=False) as box:
        box.start()
        box.feed(1, ["north"])
        assert box.raised("not_broadcasting") == "fewer than two receivers are reporting"
        box.wait(lambda: box.feed() and box.next > WARM + 10)
        box.wait(lambda: box.feed() and box.raised("not_broadcasting") == BACKLOG)
        assert any(each["methods"]["max_all"] and each["why_not"] == BACKLOG for each in box.epochs)
        box.stop()
    assert {count for _, count in type1(box.modem_blocks)} == {0}
    assert records(jlim, box.data)[0] == box.epochs


def test_tcp_sources_poured_in_at_full_speed_lose_no_epoch(tmp_path, jlim):
    servers = {name: socket.create_server(("127.0.0.1", 0)) for name in NAMES}
    sources = {name: f"tcp://127.0.0.1:{server.getsockname()[1]}" for name, server in servers.items()}
    with Box(tmp_path, sources=sources) as box:
        box.start()
        clients = {name: server.accept()[0] for name, server in servers.items()}
        box.wait(lambda: all("waiting" in each["detail"] for each in box.status()["receivers"].values()))
        for name, client in clients.items():
            client.sendall(b"".join(pieces(box.sky, name)[:150]))
        box.wait(lambda: box.second >= 149)
        box.stop()
    for each in (*servers.values(), *clients.values()):
        each.close()
    # The same measurements, as captures, through the station alone.
    expected, _ = records(jlim, box.site_file, box.data)
    assert [(each["tow_s"], each["methods"]) for each in box.epochs[:150]] == [
        (each["tow_s"], each["methods"]) for each in expected
    ]
    assert any(each["broadcasting"] for each in box.epochs)
    assert all(each["broadcasting"] or each["why_not"] == LATE for each in box.epochs[WARM:150])


def test_unplug_and_replug(tmp_path, jlim):
    with Box(tmp_path) as box:
        box.devices["west"].unplug()
        box.start()
        assert "is not there" in box.wait(lambda: box.raised("receiver_absent", "west"))
        assert not box.statuses[-1]["broadcasting"] and box.statuses[-1]["week"] is None
        box.devices["west"].plug()
        box.wait(lambda: "waiting" in box.status()["receivers"]["west"]["detail"])
        box.on_air()

        box.devices["west"].unplug()
        assert box.feed(3, ["north", "east"])["selected"]["receivers"] == ["north", "east"]
        box.devices["east"].unplug()
        lone = box.feed(2, ["north"])
        assert lone["why_not"] == "fewer than two receivers are reporting" and type1(box.vdb)[-1][1] == 0

        box.devices["north"].unplug()
        box.wait(lambda: box.second >= box.next + 1)
        assert [count for _, count in type1(box.vdb)[-4:]] == [0] * 4
        assert all(box.wait(lambda name=name: box.raised("receiver_absent", name)) for name in NAMES)

        for device in box.devices.values():
            device.plug()
        box.wait(lambda: all("waiting" in each["detail"] for each in box.status()["receivers"].values()))
        box.catch_up()
        box.on_air()
        assert box.status()["alarms"] == []
        assert [each["state"] for each in box.alarms if each["receiver"] == "east"][-2:] == ["raised", "cleared"]
        box.stop()
    z_counts = [z_count for z_count, _ in type1(box.vdb)]
    assert z_counts == sorted(set(z_counts))
    assert records(jlim, box.data)[0] == box.epochs


def test_garbage_a_wrong_baud_rate_and_silence_are_told_apart(tmp_path):
    with Box(tmp_path) as box:
        box.start()
        box.devices["north"].write(bytes(byte & 0x78 | 0x80 for byte in pieces(box.sky, "north")[0]))
        box.devices["east"].write(b"$GNGGA,,,,,,0,00,99.99,,,,,,*56\r\n" * 20)
        assert "baud rate" in box.wait(lambda: box.raised("receiver_garbled", "north"))
        assert "NMEA" in box.wait(lambda: box.raised("receiver_garbled", "east"))
        assert "no bytes" in box.wait(lambda: box.raised("receiver_silent", "west"))
        assert not box.vdb

        while not (box.epochs and box.epochs[-1]["broadcasting"]):
            box.devices["north"].write(b"\xd3\x03\xff noise between frames \xb5\x62")
            box.feed()
        assert {each["state"] for each in box.status()["receivers"].values()} == {"ok"}
        assert box.log.count("raised receiver_garbled north") == 1


def test_a_stalled_subscriber_and_a_stalled_modem_hold_nothing_up(tmp_path):
    with Box(tmp_path, modem=True) as box, zmq.Context.instance().socket(zmq.SUB) as deaf:
        deaf.rcvhwm, deaf.rcvbuf, deaf.linger = 1, 1024, 0
        deaf.subscribe(b"")
        deaf.connect(box.site.zmq.publish)
        box.start()
        box.on_air()
        box.reads_modem = False
        with open(os.open(box.modem.path, os.O_WRONLY | os.O_NONBLOCK | os.O_NOCTTY), "wb", buffering=0) as port:

            def stalled():
                while port.write(bytes(4096)):  # a modem that takes no more has a full buffer
                    pass
                return box.raised("modem") and box.status()["modem"]["state"] == "stalled"

            box.wait(stalled)
        box.catch_up()
        box.on_air()
        assert box.feed(150)["tow_s"] == START.tow_s + box.next - 1
        box.on_air()

        box.jlim_modem.kill()
        box.wait(lambda: box.status()["modem"]["state"] == "absent")
        assert box.stop() == 0


def test_a_paused_service_sends_nothing_stale(tmp_path, jlim):
    with Box(tmp_path) as box, subscriber(box.site.zmq, ["vdb"]) as blocks:
        box.start()
        box.on_air()
        box.pause()
        first = box.next
        for _ in range(4):
            box.write()
        time.sleep(0.7)  # at least this long: the data is then past its 0.5 s
        box.jlimd.send_signal(signal.SIGCONT)
        box.wait(lambda: box.second >= first + 3)
        held = [each for each in box.epochs if first <= each["tow_s"] - START.tow_s < first + 4]
        assert len(held) == 4 and not any(each["corrections"] for each in held) and held[-1]["why_not"] == LATE
        box.on_air()
        assert box.next < first + 30  # the filters were kept
        box.stop()
        about = []
        while blocks.poll(0):
            about.append(json.loads(blocks.recv_multipart()[2]))
    # What lets a slow consumer drop stale blocks.
    assert [each["sequence"] for each in about] == list(range(about[0]["sequence"], len(box.vdb)))
    assert 0 < time.monotonic() + 0.5 - about[-1]["expires_monotonic_s"] < 60
    assert records(jlim, box.data)[0] == box.epochs


def test_corrections_that_expire_while_being_made_are_not_reported_as_broadcast(tmp_path, jlim):
    program = """
import sys, time
from jlim.service import daemon
from jlim.station import Station
step = Station.step
def slow(self, epoch):
    if self.controls.method:
        time.sleep(0.5)
    return step(self, epoch)
Station.step = slow
sys.exit(daemon.main())
"""
    with Box(tmp_path) as box:
        box.start(command=[sys.executable, "-c", program])
        box.on_air()
        box.ask("method", method="max_rx")
        record = box.feed()
        assert (record["vdb"], record["corrections"], record["selected"]) == ([], {}, None)
        assert not record["broadcasting"] and record["why_not"] == LATE == box.raised("not_broadcasting")
        box.ask("method", method=None)
        box.on_air()
        assert not box.raised("not_broadcasting")
        box.stop()
    assert records(jlim, box.data)[0] == box.epochs


def test_orders_take_effect_at_the_next_epoch_and_outlast_a_kill(tmp_path, jlim):
    with Box(tmp_path) as box:
        box.start()
        satellite = min(box.on_air()["corrections"])
        box.ask("exclude", satellite=satellite)
        box.ask("method", method="max_rb")
        record = box.feed()
        assert record["method"] == "max_rb" and satellite not in record["methods"]["max_rb"]["satellites"]
        box.ask("stop", reason="mowing")
        assert "mowing" in box.feed()["why_not"] and type1(box.vdb)[-1][1] == 0
        for command, fields in [("exclude", {"satellite": "G99"}), ("reboot", {}), ("modem", {"health": 3})]:
            with pytest.raises(InputError):
                box.ask(command, **fields)
        assert 'order from loopback: {"command": "stop", "reason": "mowing"}' in box.log
        box.wait(lambda: "warning" not in box.ask("stop", reason="mowing"))
        box.wait(lambda: len(records(jlim, box.data)[0]) >= box.next)
        box.stop(signal.SIGKILL)
        first_run, box.epochs = box.epochs, []

        box.start()
        assert "mowing" in box.statuses[-1]["why_not"]
        box.next = 0
        box.feed(WARM)
        assert not any(each["broadcasting"] for each in box.epochs)
        box.ask("resume")
        record = box.on_air()
        assert record["method"] == "max_rb" and satellite not in record["corrections"]
        box.stop()
    replayed, _ = records(jlim, box.data)
    count = len(replayed) - len(box.epochs)
    assert count > WARM and replayed == first_run[:count] + box.epochs


def test_a_crash_withdraws_and_exits_with_a_failure(tmp_path):
    program = """
import sys
from jlim.service import daemon
from jlim.station import Station
step = Station.step
def faulty(self, epoch):
    if self.controls.method:
        raise ZeroDivisionError
    return step(self, epoch)
Station.step = lambda self, epoch: (faulty if any(epoch.observations) else step)(self, epoch)
sys.exit(daemon.main())
"""
    with Box(tmp_path) as box:
        box.start(command=[sys.executable, "-c", program])
        box.on_air()
        box.ask("method", method="max_rx")
        box.next += 5
        box.write()
        assert box.finish() == 1
    assert type1(box.vdb)[-1][1] == 0 and box.epochs[-1]["why_not"] == FAILED
    assert "ZeroDivisionError" in box.log
