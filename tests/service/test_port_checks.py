import os
from pathlib import Path

import pytest

from jlim.errors import InputError
from jlim.service.port_checks import check_source, modem_port
from jlim.settings import Modem, Receiver, Site


def source(text, *files):
    return Receiver(name="north", position_ecef_m=None, source=text, files=files)


@pytest.mark.parametrize(
    "text",
    ["tcp://box", "tcp://:1", "tcp://a:0", "tcp://a:65536", "tcp://a:x", "udp://a:1", "tcp://a:1/b", "tcp://a..b:1"],
)
def test_a_malformed_address_can_never_be_live(text):
    with pytest.raises(InputError, match=r"receiver 'north'.*tcp://host:port"):
        check_source(source(text))


def test_files_can_never_be_live_but_absent_devices_can(tmp_path):
    device = Path(os.devnull)
    for files in ([Path(__file__)], [tmp_path], [device, device]):
        with pytest.raises(InputError, match="serial device"):
            check_source(source("x", *files))
    for good in (source("x", device), source("x", tmp_path / "later"), source("tcp://[::1]:2101")):
        check_source(good)


def checked(port):
    return modem_port(Site(receivers=(source("tcp://localhost:2101"),) * 2, modem=Modem(port=port)), Path("absent"))


@pytest.mark.parametrize(
    ("port", "words"),
    [
        *(
            (port, "Write udp://host:port or tcp://host:port or tcpout://host:port")
            for port in ("udp://127.0.0.1", "tcp://:1", "udpout:127.0.0.1:1", "localhost:1", "ftp://localhost:1")
        ),
        ("udp://0.0.0.0:5600", "no host to send to"),
        ("tcpout://[::]:5600", "no host to send to"),
        ("tcp://0.0.0.0:5555", r"\[zmq\] publish"),
        ("tcpout://localhost:5556", r"\[zmq\] control"),
        ("tcp://0.0.0.0:2101", "source of receiver 'north'"),
        ("TCPOUT://127.0.0.1:2101", "source of receiver 'north'"),
    ],
)
def test_an_address_that_can_never_be_the_modems(port, words):
    with pytest.raises(InputError, match=rf"^\[modem\]: port .*{words}"):
        checked(port)


def test_what_can_be_the_modems():
    for port in "udp://127.0.0.1:5555", "tcp://[::1]:5600", "tcp://0.0.0.0:5600", "tcpout://127.0.0.1:5760":
        assert checked(port) == port
    by_path = "/dev/serial/by-path/platform-xhci-usb-0:1:1"
    assert checked(by_path) == Path(by_path)
