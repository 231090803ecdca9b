"""The server's guards, and the commands as a user runs them."""

import http.client
import json
import os
import pty
import re
import select
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager

import pytest

from jlim_host.dashboard.link import Link
from jlim_host.dashboard.server import serving
from support.live_box import Box
from support.zeromq import PATIENCE_S

STOP = json.dumps({"command": "stop"})
ROUTES = ["/", "/metrics", "/page/view", "/page/history", "/page/main.js", "/page/order"]
WITHOUT_AIOHTTP = "import sys; sys.modules['aiohttp'] = None; from jlim_host.cli import main; sys.exit(main())"


@pytest.fixture(scope="module")
def box(tmp_path_factory):
    with Box(tmp_path_factory.mktemp("box")) as box:
        yield box.start()


@pytest.fixture(scope="module")
def host(box):
    with Link(box.site.zmq) as link, serving(link, 0) as url:
        yield url.split("/")[2]


def fetch(host, path, body=None, **headers):
    with closing(http.client.HTTPConnection(host, timeout=PATIENCE_S)) as connection:
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request("POST" if body else "GET", path, body, named)
        reply = connection.getresponse()
        return reply.status, reply.read().decode(), reply.headers


@contextmanager
def running(*words, program=("-m", "jlim_host"), **streams):
    with subprocess.Popen([sys.executable, *program, *map(str, words)], **streams) as process:
        try:
            yield process
        finally:
            process.terminate()


def read_until(descriptor, pattern):
    text = ""
    while not (found := re.search(pattern, text)):
        assert select.select([descriptor], [], [], 3 * PATIENCE_S)[0], text
        data = os.read(descriptor, 65536)
        assert data, text
        text += data.decode(errors="replace")
    return found


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.test"},
        {"Host": "other.test", "Origin": "http://other.test"},
        {"Host": "127.0.0.1.other.test"},
        {"Origin": "http://other.test"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "cross-site"},
        {"Sec_Fetch_Site": "same-site"},
    ],
)
def test_other_pages_are_refused_on_every_route(box, host, headers):
    assert {fetch(host, route, **headers)[0] for route in ROUTES} == {403}
    ours = {"Origin": f"http://{host}", "Content_Type": "application/json"}
    assert fetch(host, "/page/order", STOP, **ours | headers)[0] == 403
    assert box.status()["orders"]["stopped"] is None


def test_only_the_pages_own_orders_pass(box, host):
    origin, kind = {"Origin": f"http://{host}"}, {"Content_Type": "application/json"}
    assert fetch(host, "/page/order", STOP, **kind)[0] == 403
    assert fetch(host, "/page/order", STOP, **origin, Content_Type="text/plain")[0] == 403
    for body in "{", "[]", '{"command": []}', '{"command": "modem"}', '{"command": "exclude", "satellite": "G99"}':
        status, text, _ = fetch(host, "/page/order", body, **origin, **kind)
        assert (status, list(json.loads(text))) == (400, ["error"])
    assert box.status()["orders"]["stopped"] is None
    assert fetch(host, "/page/order", '{"command": "resume"}', **origin, **kind)[0] == 200


def test_no_answer_may_be_framed_or_shared(host):
    for path, expected in ("/", 200), ("/metrics", 200), ("/page/..%2Fserver.py", 404):
        status, _, headers = fetch(host, path, Host="localhost:9000")
        assert status == expected
        assert re.match("default-src 'none'.*frame-ancestors 'none'", headers["Content-Security-Policy"])
        assert "Access-Control-Allow-Origin" not in headers


def test_bad_input_gets_one_message(jlim, box, host):
    for words, said in (
        ([box.site_file, "--port", host.partition(":")[2]], "another --port"),
        ([box.site_file, "--port", "70000"], "another --port"),
        (["tcp://no good"], "not an address"),
        ([box.site.zmq.publish, "--keys", box.folder / "none"], "no secret key"),
    ):
        status, out, err = jlim("monitor", *words)
        assert (status, out, err.count("\n")) == (2, "", 1)
        assert said in err


def test_text_needs_no_extra_and_gives_the_terminal_back(box):
    ours, theirs = pty.openpty()
    with running("monitor", box.site_file, "--text", program=("-c", WITHOUT_AIOHTTP), stdout=theirs) as process:
        read_until(ours, r"(?s)NOT BROADCASTING.*no receiver has given.*LIVE  SIMULATED.*north")
        process.send_signal(signal.SIGTERM)
        read_until(ours, r"\x1b\[\?25h\x1b\[\?1049l")
        assert process.wait(PATIENCE_S) == 0
    os.close(ours)
    os.close(theirs)


def test_json_prints_the_changes_and_a_pause_leaves_no_old_news(tmp_path):
    with Box(tmp_path) as box, running("monitor", box.start().site_file, "--json", stdout=subprocess.PIPE) as process:
        line = read_until(process.stdout.fileno(), r'.*"down".*\n')[0]
        assert list(json.loads(line)) == ["state", "title", "reasons", "method"]
        process.send_signal(signal.SIGSTOP)
        try:
            box.ask("stop", reason="queued")
            box.collect()
            first_s = box.status()["uptime_s"]
            box.wait(lambda: box.statuses[-1]["uptime_s"] > first_s + 3)
            box.stop(signal.SIGKILL)
        finally:
            process.send_signal(signal.SIGCONT)
        (box.data / "orders.json").unlink()
        box.start().ask("stop", reason="fresh")
        assert "queued" not in read_until(process.stdout.fileno(), r"(?s).*fresh")[0]


def test_the_demo_serves_a_broadcasting_box_and_stops_cleanly():
    with running("demo", "--no-browser", stderr=subprocess.PIPE) as process:
        host = read_until(process.stderr.fileno(), r"http://(\S+)/ ")[1]
        deadline_s = time.monotonic() + 4 * PATIENCE_S
        while "jlim_on_air 1" not in fetch(host, "/metrics")[1]:
            assert time.monotonic() < deadline_s
            time.sleep(0.2)
        process.terminate()
        assert process.wait(PATIENCE_S) == 0
