"""The activity LED."""

import time
from contextlib import closing

import pytest

from jlim.controls import Controls
from jlim.service.engine import Engine
from jlim.service.files.site_file import load_site
from jlim.service.pi import led
from jlim.service.sockets.publisher import Publisher
from jlim_host.bench.live.wiring import free_port

GOOD = {"broadcasting": True, "why_not": None, "alarms": [], "modem": None, "receivers": {"a": {"state": "ok"}}}
FILLING = GOOD | {"broadcasting": False, "why_not": "the smoothing filter is still filling"}


@pytest.fixture
def site(tmp_path):
    path = tmp_path / "site.toml"
    receivers = '[[receiver]]\nsource = "a"\n[[receiver]]\nsource = "b"\n'
    path.write_text(f'{receivers}[zmq]\npublish = "tcp://127.0.0.1:{free_port()}"')
    return path


@pytest.mark.parametrize(
    ("status", "shown"),
    [
        (None, led.DOWN),
        (GOOD, led.BROADCASTING),
        (GOOD | {"alarms": [{}]}, led.BROADCASTING_WITH_ALARM),
        (GOOD | {"modem": {"state": "ok"}, "on_air": True}, led.BROADCASTING),
        (GOOD | {"modem": {"state": "absent"}, "on_air": False}, led.MODEM_FAULT),
        (GOOD | {"modem": {"state": "opening"}, "on_air": False}, led.MODEM_FAULT),
        (GOOD | {"modem": {"state": "ok"}, "on_air": False}, led.MODEM_FAULT),
        (FILLING | {"modem": {"state": "idle"}}, led.WAITING),
        (FILLING | {"receivers": {"a": {"state": "silent"}}}, led.RECEIVER_FAULT),
    ],
)
def test_each_state_has_its_pattern(status, shown):
    assert led.pattern(status) == shown


def test_the_engines_own_words_mean_unsurveyed(site):
    assert led.pattern(FILLING | {"why_not": Engine(load_site(site), Controls()).withheld}) == led.UNSURVEYED


def test_flashes_can_be_counted(tmp_path, monkeypatch):
    brightness, levels = tmp_path / "brightness", []
    monkeypatch.setattr(time, "sleep", lambda _: levels.append(brightness.read_text()))
    led.show(led.RECEIVER_FAULT, brightness)
    assert "".join(levels) == "101010"


def test_a_jlimd_that_falls_silent_is_down(site):
    now_s = 0.0
    with closing(led.statuses(site, lambda: now_s)) as statuses:
        assert next(statuses) is None
        with closing(Publisher(load_site(site).zmq.publish)) as publisher:
            for _ in range(500):
                publisher.status(GOOD)
                time.sleep(0.01)
                if status := next(statuses):
                    break
        assert status == GOOD
        for _ in range(100):  # past whatever was still on its way
            now_s += 4
            if (status := next(statuses)) is None:
                break
        assert status is None


def test_a_refused_site_file_is_down(tmp_path):
    assert next(led.statuses(tmp_path / "site.toml")) is None
