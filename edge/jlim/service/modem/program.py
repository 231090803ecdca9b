"""jlim-modem: sends the broadcast that jlimd publishes to a modem or a network."""

import argparse
import contextlib
import json
import logging
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import zmq

from jlim._version import __version__
from jlim.errors import InputError
from jlim.io.notify import notify
from jlim.service.files.site_file import load_site
from jlim.service.modem.bridge import Bridge
from jlim.service.modem.port import BlockPort, ModemPort
from jlim.service.modem.rate import check_link
from jlim.service.modem.tcp_port import TcpClientPort, TcpServerPort
from jlim.service.modem.udp_port import UdpPort
from jlim.service.port_checks import modem_port
from jlim.service.sockets.client import reporter, subscriber
from jlim.service.sockets.publisher import MAX_LATENCY_S
from jlim.service.sockets.site_addresses import on_this_box
from jlim.settings import Site

REPORT_S = 1.0  # jlimd takes the modem for absent after three missed reports.

_TICK_S = 0.1  # This is the longest sleep, and so the longest that a stop or a silence goes unnoticed.
_MESSAGES_PER_TURN = 200  # A flood of messages must not keep the health report from going out.
_log = logging.getLogger(__name__)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="jlim-modem", description="Send the broadcast to a modem or a network.")
    parser.add_argument("site", type=Path, metavar="SITE", help="the site file that jlimd runs on")
    parser.add_argument("--version", action="version", version=f"jlim-modem {__version__}")
    path = parser.parse_args(argv).site
    logging.basicConfig(level=logging.INFO, format="jlim-modem: %(message)s")
    stopping = threading.Event()
    for number in signal.SIGTERM, signal.SIGINT:
        signal.signal(number, lambda *_: stopping.set())
    try:
        site = load_site(path)
        try:
            where = modem_port(site, path.parent)
            check_link(site)
            _run(site, where, stopping)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    except InputError as error:
        notify(STATUS=error)
        print(f"jlim-modem: {error}", file=sys.stderr)
        return 2
    return 0


def port_at(where: Path | str, baud: int, clock: Callable[[], float]) -> BlockPort:
    """The port for a serial device or a checked address. It is not open yet."""
    if isinstance(where, Path):
        return ModemPort(where, baud)
    scheme = where.partition(":")[0].lower()
    if scheme == "udp":
        return UdpPort(where, clock)
    return TcpServerPort(where, clock) if scheme == "tcp" else TcpClientPort(where, clock)


def _run(site: Site, where: Path | str, stopping: threading.Event) -> None:
    sockets = on_this_box(site.zmq)
    with (
        subscriber(sockets, ["vdb"]) as blocks,
        reporter(sockets) as control,
        contextlib.closing(port_at(where, site.modem.baud, time.monotonic)) as port,
    ):
        bridge, health = Bridge(site.modem, port, time.monotonic, len(site.approaches + site.pads)), _Health(control)
        bridge.pump()
        notify(READY=1)
        while not stopping.is_set():
            blocks.poll(math.ceil(min(bridge.wait_s(), _TICK_S) * 1000))
            for frames in _waiting(blocks):
                bridge.offer(frames)
                bridge.pump()
            bridge.watch_silence()
            bridge.pump()
            health.report(bridge)
        notify(STOPPING=1)
        _finish(bridge)
    _log.info("stopped")


def _finish(bridge: Bridge) -> None:
    """Withdraws the corrections, and waits briefly for that to leave."""
    bridge.withdraw()
    deadline_s = time.monotonic() + 2 * MAX_LATENCY_S
    while not bridge.is_finished() and time.monotonic() < deadline_s:
        bridge.pump()
        time.sleep(0.005)


def _waiting(socket: zmq.Socket[bytes]) -> Iterator[list[bytes]]:
    with contextlib.suppress(zmq.Again):
        for _ in range(_MESSAGES_PER_TURN):
            yield socket.recv_multipart(zmq.NOBLOCK)


class _Health:
    """Tells jlimd and systemd once a second and at each change, and the log at each change of state."""

    def __init__(self, control: zmq.Socket[bytes]) -> None:
        self._control = control
        self._due_s = -math.inf
        self._logged = ""
        self._missing: list[int] = []

    def report(self, bridge: Bridge) -> None:
        health = bridge.health()
        if (line := f"{health['state']}: {health['detail']}") != self._logged:
            _log.info("%s", line)
            self._logged, self._due_s = line, -math.inf
        if health["missing"] != self._missing:
            self._missing, self._due_s = health["missing"], -math.inf
        if time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + REPORT_S
            notify(WATCHDOG=1, STATUS=line)
            list(_waiting(self._control))  # the replies say nothing of use
            with contextlib.suppress(zmq.Again):
                request = {"command": "modem", "health": health}
                self._control.send_multipart([b"", json.dumps(request).encode()], zmq.NOBLOCK)
