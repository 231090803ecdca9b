"""Loopback addresses, keys, and a control server on a thread."""

import contextlib
import os
import random
import shutil
import socket
import threading
import time

from jlim.formats.vdb.corrections import Lead, Measurement, Measurement30, encode_type1, encode_type11
from jlim.gnss.time import GpsTime
from jlim.io.keys import make_pair
from jlim.service.sockets.control import ControlServer

PATIENCE_S = 30

_PORTS = random.Random(os.getpid())


def free_address():
    """Its next port is free too. Both lie below the range from which the kernel hands out ports."""
    while True:
        port = _PORTS.randrange(10_000, 30_000, 2)
        with (
            contextlib.suppress(OSError),
            socket.create_server(("127.0.0.1", port)),
            socket.create_server(("127.0.0.1", port + 1)),
        ):
            return f"tcp://127.0.0.1:{port}"


def free_link(scheme):
    return free_address().replace("tcp", scheme)


def endpoint(address):
    return "127.0.0.1", int(address.rpartition(":")[2])


def wait_for(condition, what="the condition"):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"waited in vain for {what}"
        time.sleep(0.01)
    return result


def box_keys(folder):
    make_pair(folder / "box", "box")
    return folder / "box"


def user_keys(box, name, right=None):
    """A laptop's key folder. The box knows the key if it has a `right`."""
    folder = box.parent / name
    public, _ = make_pair(folder, name)
    shutil.copy(box / "box.key", folder)
    if right:
        shutil.copy(public, box / right)
    return folder


@contextlib.contextmanager
def serving(settings, handler):
    server, done = ControlServer(settings), threading.Event()

    def serve():
        while not done.is_set():
            server.socket.poll(20)
            server.serve(handler)

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        server.close()


def corrections(tow_s, satellites=8, message_type=1, lead=0):
    """The blocks of one Type 1 or 11. The values hold the bytes that KISS must escape."""
    head = {"gbas_id": "TEST", "test": True, "tow_s": tow_s, "describe": lambda _: Lead(0.0, 0, None)}
    prns = [1 + (lead + place) % satellites for place in range(satellites)]
    if message_type == 11:
        return encode_type11(measurements=[Measurement30(prn, 1.92, 0.219, 0.2, 0.2) for prn in prns], **head)
    rows = [Measurement(prn, 0xC0, 2.19, 0.0, 0.2, (0.0, 0.0, None, None)) for prn in prns]
    return encode_type1(measurements=rows, **head)


class Frame:
    """As much of an outcome as a publisher reads."""

    def __init__(self, tow_s, blocks, padding=0):
        self.time, self.blocks, self._padding = GpsTime(2295, tow_s), blocks, padding

    def record(self):
        return {"tow_s": self.time.tow_s, "padding": " " * self._padding}

    def events(self):
        return []
