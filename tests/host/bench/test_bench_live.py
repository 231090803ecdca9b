"""The bench, with the real jlimd and jlim-modem behind real ptys."""

import datetime
import json
import os
import re
import signal
import socket
import subprocess
import sys
from dataclasses import replace
from itertools import islice

import pytest

from jlim import settings
from jlim.errors import InputError
from jlim.formats.stream import StreamDecoder
from jlim.formats.vdb.messages import decode_block
from jlim.gnss.observation import Observation
from jlim.service.files.site_file import load_site
from jlim_host.bench.live.bench import LONGEST_WARM_UP_S, Bench
from jlim_host.bench.live.feed import BenchFeed
from jlim_host.bench.live.wiring import write_bench_site
from jlim_host.data.capture import first_time
from jlim_host.sim import SCENARIOS
from jlim_host.sim.faults import parse_fault
from support.sites import real_site


@pytest.fixture(scope="module")
def feed():
    return BenchFeed.simulated(replace(SCENARIOS["clean"], duration_s=600))


def type1(heard):
    messages = (decode_block(each.block) for each in heard)
    return (message for message in messages if message["message_type"] == 1)


def test_faults_are_played_at_their_true_times(feed):
    faults = [parse_fault("death:receiver=east,at=2,for=2"), parse_fault("wrong_time:receiver=west,at=1,size=50")]
    beats = list(islice(feed.beats(faults), 6))
    assert [(beat.elapsed_s, "east" in beat.data) for beat in beats] == [(s, s not in (2, 3)) for s in range(6)]
    west = StreamDecoder(feed.scene.start).feed(b"".join(beat.data["west"] for beat in beats))
    assert [each.time - feed.scene.start for each in west if isinstance(each, Observation)] == [0, 51, 52, 53, 54, 55]


def test_the_bench_site_keeps_the_settings_and_touches_nothing_real(feed, tmp_path):
    first, *others = feed.site.receivers
    site = replace(
        feed.site,
        receivers=(replace(first, name='nö "1" \\ 🛰', source="/dev/ttyAMA2", configure="ublox"), *others),
        approaches=BenchFeed.simulated(SCENARIOS["approach"]).site.approaches,
        exm=settings.Exm(method="max_rb", val_m=12.5),
        monitors=settings.Monitors(off=("sigma", "mean")),
        broadcast=settings.Broadcast(test=False),
        zmq=settings.Zmq(publish="tcp://*:5555", keys=tmp_path),
        modem=settings.Modem(port="/dev/ttyUSB0", framing="kiss"),
        service=settings.Service(folder=tmp_path.parent),
    )
    written = load_site(write_bench_site(site, datetime.date(2024, 1, 1), 4000, tmp_path))
    for name in ("names", "approaches", "exm", "monitors", "id"):
        assert getattr(written, name) == getattr(site, name)
    assert (written.zmq, written.broadcast.test) == (settings.Zmq(publish="tcp://127.0.0.1:4000"), True)
    assert (written.modem.port, written.modem.framing) == (str(tmp_path / "modem"), "kiss")
    assert {(each.files[0].parent, each.configure) for each in written.receivers} == {(tmp_path, None)}
    assert written.service.folder.parent == tmp_path


def test_corrections_flow_through_an_unplug_and_stop_with_one_receiver_left(feed):
    kiss = replace(feed, site=replace(feed.site, modem=settings.Modem(framing="kiss", link_bps=57_600)))
    with Bench(kiss, speed=5) as bench:
        list(bench.play(1))
        assert 100 <= bench.warmed_up_s < 110
        first = next(each for each in type1(bench.play(60)) if each["measurements"])
        assert first["measurements"][0]["b_m"][0] is not None
        bench.devices["north"].unplug()
        assert any(each["measurements"][0]["b_m"][0] is None for each in type1(bench.play(60)) if each["measurements"])
        bench.devices["east"].unplug()
        list(bench.play(5))
        assert next(type1(bench.play(60)))["measurements"] == []
    assert [child.process.returncode for child in bench.children] == [0, 0]
    assert not bench.site_file.parent.exists()


def test_a_modem_on_a_network_is_heard_on_the_benchs_own_port(feed):
    modem = settings.Modem(port="udp://127.0.0.1:5600", baud=300, framing="mavlink", link_bps=57_600)
    with Bench(replace(feed, site=replace(feed.site, modem=modem)), speed=5) as bench:
        assert not bench.site.modem.is_network
        assert any(each["measurements"] for each in type1(bench.play(60)))


def test_a_program_that_refuses_to_start_is_quoted_and_the_other_is_stopped(feed):
    bench = Bench(replace(feed, site=replace(feed.site, modem=settings.Modem(link_bps=300))))
    with pytest.raises(InputError, match=r"stopped with status 2.*too slow"):
        bench.start()
    assert None not in [child.process.returncode for child in bench.children]


def test_a_folder_with_files_is_not_overwritten(feed, tmp_path):
    (tmp_path / "site.toml").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        Bench(feed, folder=tmp_path).start()
    assert (tmp_path / "site.toml").read_text() == "mine"


def test_the_demo_runs_until_ctrl_c_and_its_suggestions_work(jlim):
    words = [sys.executable, "-m", "jlim_host", "bench-live", "--duration", "60"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            said = ""
            for line in process.stdout:
                said += line
                if re.search(r"Type 1 .* G\d\d [+-]\d", line):
                    break
            status, ctl, monitor = (line.split() for line in re.findall(r"(?m)^  jlim (.*)", said))
            assert monitor == ["monitor", status[-1]]
            assert jlim(*ctl).status == 0
            assert "north" in jlim(*status).out
        finally:
            process.send_signal(signal.SIGINT)
        rest = process.communicate(timeout=60)[0]
    assert (process.returncode, "Type 1 with corrections" in rest, "Traceback" in said + rest) == (0, True, False)
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", int(status[-1].rpartition(":")[2])))


def test_real_captures_in_and_corrections_out(jlim, shared, tmp_path):
    status, out, _ = jlim("bench-live", "--site", real_site(shared, tmp_path, "upc"), "--duration", 2, "--json")
    *heard, last = map(json.loads, out.splitlines())
    corrections = [each for each in heard if each["message"]["message_type"] == 1 and each["message"]["measurements"]]
    assert (status, last["summary"]["corrections"]) == (0, len(corrections))
    assert all(decode_block(bytes.fromhex(each["block"])) == each["message"] for each in heard)


def test_the_warm_up_waits_for_a_second_capture_to_start(shared, tmp_path):
    feed = BenchFeed.recorded(load_site(real_site(shared, tmp_path, "galway", only=["GLW1", "base"])))
    early, late = (first_time(receiver.files) for receiver in feed.site.receivers)
    assert feed.paired_s == late - early > LONGEST_WARM_UP_S


def test_no_corrections_is_a_failure(jlim):
    status, out, _ = jlim("bench-live", "--fault", "death:at=5", "--duration", 1)
    assert (status, "No corrections came out" in out) == (1, True)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--speed 0", "--speed"),
        ("--speed nan", "--speed"),
        ("--duration -1", "--duration"),
        ("--duration 1e9", "duration"),
        ("--publish 127.0.0.1:65535", "65534"),
        ("--publish 5555", "a loopback address such as"),
        ("--fault death:receiver=nort", "Did you mean 'north'"),
        (f"--site {os.devnull}", "receiver"),
    ],
)
def test_bad_input(jlim, words, message):
    status, _, err = jlim("bench-live", "--duration", 1, *words.split())
    assert (status, message in err) == (2, True)


def test_a_port_in_use_is_refused(jlim):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, err = jlim("bench-live", "--publish", f"127.0.0.1:{taken.getsockname()[1]}")
    assert (status, "Give a free pair" in err) == (2, True)
