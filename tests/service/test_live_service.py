"""The real jlimd, end to end: its habits as a service, its keys and its disk."""

import json
import os
import resource
import select
import shutil
import signal
import socket
import subprocess
from dataclasses import replace

import pytest

from jlim.errors import InputError
from jlim.formats.vdb.messages import decode_block
from jlim.io.keys import make_pair
from jlim.service.daemon import main
from jlim.service.sockets.client import request
from support.live_box import PROGRAMS, Box
from support.live_data import START, simulation, site_text


def test_systemd_hears_of_readiness_life_state_and_the_stop(tmp_path):
    address = f"@jlim-test-{os.getpid()}"
    with Box(tmp_path) as box, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("\0" + address[1:])
        manager.settimeout(60)
        box.start(environment={"NOTIFY_SOCKET": address})
        assert manager.recv(4096) == b"READY=1"
        assert manager.recv(4096) == b"WATCHDOG=1\nSTATUS=not broadcasting: no receiver has given a measurement yet"

        second = subprocess.run([PROGRAMS / "jlimd", box.site_file], capture_output=True, text=True, timeout=60)
        assert second.returncode == 2 and "running already" in second.stderr and "Traceback" not in second.stderr

        box.pause()
        while select.select([manager], [], [], 0)[0]:  # the socket holds only a few
            manager.recv(4096)
        box.jlimd.terminate()
        assert box.stop(signal.SIGCONT) == 0
        assert b"STOPPING=1" in iter(lambda: manager.recv(4096), None)


def test_a_wrong_key_and_a_watch_only_key_are_refused(tmp_path):
    make_pair(tmp_path / "keys", "box")
    for name, right in [("pilot", "watch"), ("chief", "control"), ("stranger", None)]:
        public, _ = make_pair(tmp_path / name, name)
        shutil.copy(tmp_path / "keys/box.key", tmp_path / name)
        if right:
            shutil.copy(public, tmp_path / "keys" / right)
    with Box(tmp_path, keys="keys") as box:
        box.start()

        def ask(name, **message):
            return request(replace(box.site.zmq, keys=tmp_path / name), message, 30)

        with pytest.raises(InputError, match="refused your key"):
            ask("stranger", command="status")
        for message in {"command": "stop"}, {"command": "modem", "health": {"state": "ok", "detail": ""}}:
            with pytest.raises(InputError, match="may only watch"):
                ask("pilot", **message)
        assert ask("pilot", command="status")["status"]["orders"]["stopped"] is None
        assert ask("chief", command="stop")["orders"]["stopped"]
    assert "refused the order stop from pilot" in box.log and "order from chief" in box.log


def test_a_full_disk_is_an_alarm_and_the_broadcast_goes_on(tmp_path, jlim):
    with Box(tmp_path) as box:
        box.start()
        box.on_air()
        # The kernel then refuses to make any file longer, as a full disk does. The log is one of them.
        resource.prlimit(box.jlimd.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        box.feed(2)
        assert "cannot record" in box.wait(lambda: box.raised("not_recording"))
        assert "not saved" in box.ask("method", method="max_rb")["warning"]
        box.catch_up()
        assert box.on_air()["method"] == "max_rb"
        assert box.status()["recording"] is False

        resource.prlimit(box.jlimd.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        box.wait(lambda: not box.raised("not_recording") and (box.data / "orders.json").exists())
        box.catch_up()
        box.feed(3)
        assert box.stop() == 0
    done = jlim("replay", box.data, "--json")
    times = [json.loads(line)["tow_s"] for line in done.out.splitlines()]
    assert done.status == 0 and times[0] == START.tow_s and times[-1] == box.epochs[-1]["tow_s"]
    assert len(list((box.data / "recordings").iterdir())) == 2


def test_the_week_is_the_receivers_though_the_site_has_an_old_date(tmp_path, jlim):
    with Box(tmp_path, head="date = 2023-02-01\nnavigation = ['brdc.nav']") as box:
        box.start()
        assert box.feed(3)["week"] == START.week
        box.stop()
    assert box.log.count("brdc.nav") == 1
    assert json.loads(jlim("replay", box.data, "--json").out.splitlines()[0])["week"] == START.week


def test_an_unsurveyed_box_records_and_its_recording_serves_as_captures(tmp_path, jlim):
    with Box(tmp_path) as box:
        surveyed = box.site_file.read_text()
        box.site_file.write_text("\n".join(line for line in surveyed.splitlines() if "position" not in line))
        box.start()
        assert "not surveyed: north, east, west" in box.feed(110)["why_not"]
        assert box.status()["receivers"]["east"]["satellites"] >= 6
        box.stop()
    assert not box.vdb
    box.site_file.write_text(surveyed)
    done = jlim("replay", box.site_file, box.data, "--json")
    assert json.loads(done.out.splitlines()[-1])["broadcasting"]


@pytest.mark.parametrize(
    "change, status, said",
    [
        ({}, 0, "is not there now"),
        ({"extra": '[modem]\nport = "modem"\nlink_bps = 1200\n'}, 2, "the link is too slow"),
        ({"extra": '[modem]\nport = "radio"\n'}, 0, "radio is not there now"),
        ({"extra": '[modem]\nport = "radio"\n[test]\nbench = true\n'}, 0, "old data may reach the modem"),
        ({"extra": '[modem]\nport = "north"\n'}, 2, "also the source of receiver 'north'"),
        ({"extra": '[modem]\nport = "udp://127.0.0.1:5600"\n'}, 0, "only programs on this computer can hear it"),
        ({"extra": '[modem]\nport = "tcp://0.0.0.0:5600"\nframing = "mavlink"\n'}, 0, "not authenticated"),
        ({"extra": '[modem]\nport = "tcp://127.0.0.1:5555"\n'}, 2, "the port of [zmq] publish"),
        ({"extra": '[modem]\nport = "tcp://127.0.0.1:5600"\nlink_bps = 1200\n'}, 2, "the link is too slow"),
        ({"extra": '[cross_check]\nport = "board"\n'}, 0, "board is not there now"),
        ({"extra": '[zmq]\npublish = "tcp://*:5555"\n'}, 2, "needs CURVE keys"),
        ({"extra": '[service]\nfolder = "site.toml/data"\n'}, 0, "cannot write to"),
        ({"extra": "surveyed = false\n"}, 0, "will not broadcast: not surveyed: west"),
        ({"extra": "[exm]\nmehtod = 1\n"}, 2, "Did you mean 'method'"),
        ({"sources": {"east": "site.toml"}}, 2, "not a serial device"),
        ({"sources": {"east": "tcp://127.0.0.1"}}, 2, "Write tcp://host:port"),
    ],
)
def test_check(tmp_path, capsys, change, status, said):
    path = tmp_path / "site.toml"
    path.write_text(site_text(simulation(), **change))
    assert main(["--check", str(path)]) == status
    out, err = capsys.readouterr()
    assert said in (err if status else out) and str(path) in out + err
    assert list(tmp_path.iterdir()) == [path]


def test_a_pad_reaches_the_modem_and_a_warning_the_log_and_the_status(tmp_path):
    pad = '[[pad]]\nname = "PAD1"\nposition_llh = [37.0003123, -122.0001234, 45.0]\n'
    with Box(tmp_path, extra=pad, modem=True) as box:
        box.start()
        assert any("above the antennas" in each for each in box.status()["notices"])
        assert box.on_air()["aircraft"][0]["name"] == "pad PAD1"
        assert sum("above the antennas" in each for each in box.status()["notices"]) == 1
        box.feed_until(lambda _: any(decode_block(each)["message_type"] == 4 for each in box.modem_blocks))
        box.stop()
    assert box.log.count("above the antennas") == 1 and "pad PAD1: selector 0" in box.log
