"""`jlim vdb listen` on a network, and what it saves."""

import io
import json
import select
import socket
import subprocess
import sys
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import pytest

from jlim.gnss.time import GpsTime
from jlim_host.data.recorded_broadcast import RecordedBroadcast, saved_line
from support.zeromq import PATIENCE_S, corrections, endpoint, free_link

START = GpsTime(2295, 604_000.0)


def next_line(pipe):
    assert select.select([pipe], [], [], PATIENCE_S)[0], "the listener said nothing"
    return pipe.readline().decode()


@pytest.fixture
def listener():
    with ExitStack() as stack:

        def start(*words):
            command = [sys.executable, "-m", "jlim_host", "vdb", "listen", "--json", *words]
            process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0)
            stack.enter_context(process)
            stack.callback(process.kill)
            assert "Listening" in next_line(process.stderr)
            return process

        yield start


def test_what_udp_brings_is_saved_at_once_and_dated_by_the_clock(listener, tmp_path):
    where, saved = free_link("udp"), tmp_path / "heard.hex"
    saved.write_text("replaced")
    process = listener(where, "--save", saved, "--force")
    now = GpsTime.from_calendar(datetime.now(UTC).replace(tzinfo=None, microsecond=0))
    (block,) = corrections(now.tow_s)
    with socket.socket(type=socket.SOCK_DGRAM) as station:
        station.sendto(block, endpoint(where))
    assert json.loads(next_line(process.stdout))["message_type"] == 1
    process.kill()
    assert list(RecordedBroadcast(io.BytesIO(saved.read_bytes()), "it").blocks(now + 7200)) == [(block, now)]


def test_a_lost_connection_is_reported_and_made_again(listener):
    where = free_link("tcp")
    with socket.create_server(endpoint(where)) as server:
        server.settimeout(PATIENCE_S)
        process = listener(where, "--count", "2")
        for second in 1, 2:
            with server.accept()[0] as connection:
                connection.sendall(corrections(second)[0])
        out, err = process.communicate(timeout=PATIENCE_S)
    assert [json.loads(line)["modified_z_count_s"] for line in out.splitlines()] == [1, 2]
    assert (process.returncode, b"closed the connection" in err) == (0, True)


def test_refusals_leave_the_file_alone(jlim, tmp_path):
    saved, busy = tmp_path / "heard.hex", free_link("udp")
    saved.write_text("mine")
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(endpoint(busy))
        for words, said in [
            ((busy, "--save", saved), "--force"),
            ((busy, "--save", saved, "--force"), "another program is listening"),
            ((free_link("tcp"), "--save", saved, "--force"), "cannot reach"),
            (("udp://127.0.0.1",), "Write udp://host:port or tcp://host:port"),
            ((busy, "--save", tmp_path / "none/heard.hex"), "folder does not exist"),
        ]:
            status, out, err = jlim("vdb", "listen", *words)
            assert (status, out, err.count("\n"), said in err) == (2, "", 1, True), err
    assert saved.read_text() == "mine"


@pytest.mark.parametrize(
    ("clock_error_s", "observed_after_s", "note"),
    [
        (0, 0, "dated by the listener's clock"),
        (-550, 5000, "dated by the listener's clock"),
        (550, -5000, "dated by the listener's clock"),
        (10**8, 100, "over a day from the observations"),
    ],
)
def test_saved_blocks_get_their_times_across_long_silences_and_the_weeks_end(clock_error_s, observed_after_s, note):
    times = [START + after_s for after_s in (0, 0.5, 700, 1900, 1900.5, 1900.5 + 1195, 9000)]
    text = "".join(
        saved_line(corrections(time.tow_s)[0], time.calendar() + timedelta(seconds=clock_error_s)) for time in times
    )
    broadcast = RecordedBroadcast(io.BytesIO(text.encode()), "it")
    assert [time for _, time in broadcast.blocks(START + observed_after_s)] == times
    assert note in broadcast.notices[0]
