"""The other end of the box's sockets, for its own processes and for a laptop."""

import json
import sys
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import zmq

from jlim.errors import InputError
from jlim.io.addresses import Address, parse_address
from jlim.io.keys import client_keys
from jlim.io.listener import MAX_REQUEST_BYTES, keep_alive
from jlim.service.files.site_file import load_site
from jlim.service.sockets.site_addresses import control_address, on_this_box
from jlim.settings import Zmq

TOPICS = ("vdb", "epoch", "alarm", "status")
TIMEOUT_S = 3.0  # A box answers within a turn of its loop, so this is nearly all for the network.

_FAILED_HANDSHAKE = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_EVENTS = _FAILED_HANDSHAKE | zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_CONNECTED


def locate(where: str | None, keys: Path | None = None) -> Zmq:
    """Finds a box's sockets.

    `where` is a site file of this machine, a box's publish address (a host name will do), or None for loopback.
    """
    if where and "://" not in where and (where.lower().endswith(".toml") or "/" in where or Path(where).is_file()):
        return site_sockets(Path(where), keys)
    if where and where.isdecimal():  # ZeroMQ would take it for a host's number
        raise InputError(f"{where} is only a port. Put the host before it, as in 127.0.0.1:{where}")
    return Zmq(publish=where or Zmq().publish, keys=keys)


def site_sockets(path: Path, keys: Path | None = None) -> Zmq:
    settings = on_this_box(load_site(path).zmq)
    return replace(settings, keys=keys or settings.keys)


def request(settings: Zmq, message: dict[str, Any], timeout_s: float = TIMEOUT_S) -> dict[str, Any]:
    """Sends one request, and returns the box's reply. Raises InputError if none comes, or if the box refuses."""
    body, address = json.dumps(message).encode(), control_address(settings)
    if len(body) > MAX_REQUEST_BYTES // 2:
        raise InputError("the request is too long. Shorten it.")
    with _socket(zmq.REQ, address, settings.keys) as socket, socket.get_monitor_socket(_EVENTS) as monitor:
        try:
            _connect(socket, address)
            frame = _exchange(socket, monitor, body, timeout_s)
        except _NoReplyError as failure:
            raise InputError(_diagnosis(failure.events, address, settings.keys)) from None
        finally:
            socket.disable_monitor()
    try:
        reply = json.loads(frame)
    except (ValueError, RecursionError):
        reply = None
    if not isinstance(reply, dict):
        raise InputError(f"what answers at {address} is not jlimd. Check the address.")
    if "error" in reply:
        raise InputError(str(reply["error"]))
    return reply


def subscriber(settings: Zmq, topics: Iterable[str] = TOPICS) -> zmq.Socket[bytes]:
    """A SUB socket for the caller to close. It outlasts a restart of the box, but stays deaf once refused a key."""
    address = parse_address(settings.publish)
    socket = _socket(zmq.SUB, address, settings.keys)
    for topic in topics:
        socket.subscribe(topic)
    _connect(socket, address)
    return socket


def reporter(settings: Zmq) -> zmq.Socket[bytes]:
    """A DEALER socket to the control address, for a program that cannot wait. It queues nothing while unconnected."""
    address = control_address(settings)
    socket = _socket(zmq.DEALER, address, settings.keys)
    socket.immediate = True
    socket.sndhwm = 2
    _connect(socket, address)
    return socket


class _NoReplyError(Exception):
    """A request went unanswered. `events` are the socket monitor's, and tell how far it got."""

    def __init__(self, events: int) -> None:
        self.events = events


def _exchange(socket: zmq.Socket[bytes], monitor: zmq.Socket[bytes], body: bytes, timeout_s: float) -> bytes:
    poller = zmq.Poller()
    poller.register(socket, zmq.POLLIN)
    poller.register(monitor, zmq.POLLIN)
    deadline_s, events = time.monotonic() + timeout_s, 0
    while ready := dict(poller.poll(round(max(deadline_s - time.monotonic(), 0) * 1000))):
        if socket in ready:
            return socket.recv_multipart()[-1]
        event = int.from_bytes(monitor.recv_multipart()[0][:2], sys.byteorder)  # pyzmq's parser brings in asyncio
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED and not events & event:
            socket.send(body)  # only now, so that "not reached" always means "not carried out"
        events |= event
        if event & (_FAILED_HANDSHAKE | zmq.EVENT_HANDSHAKE_FAILED_AUTH):
            break
    raise _NoReplyError(events)


def _diagnosis(events: int, address: Address, keys: Path | None) -> str:
    if events & zmq.EVENT_HANDSHAKE_SUCCEEDED:
        return f"{address} took the request and did not answer, so it may yet act on it. Is jlimd stuck? See its log."
    if events & zmq.EVENT_HANDSHAKE_FAILED_AUTH:
        return f"{address} refused your key. Put your .key file from {keys} in the box's watch or control folder."
    if events & _FAILED_HANDSHAKE and keys:
        return (
            f"{address} refused the handshake. Either the box key in {keys} is not this box's, or the box uses no "
            "keys, or this is not its control port."
        )
    if events & _FAILED_HANDSHAKE:
        return f"{address} refused the handshake. If the box uses keys, give --keys or its site file."
    if events & zmq.EVENT_CONNECTED:
        return f"{address} accepts connections and does not answer. Either jlimd is frozen, or this is not jlimd."
    return f"nothing answers at {address}, the control socket. Is jlimd running, and is the address right?"


def _target(address: Address) -> Address:
    return address.local() if address.is_wildcard or address.host.lower() == "localhost" else address


def _socket(kind: int, address: Address, keys: Path | None) -> zmq.Socket[bytes]:
    if keys is None and not _target(address).is_loopback:
        raise InputError(f"{address.host} is not loopback, so it needs keys. Give --keys FOLDER; see jlim keygen -h.")
    credentials = client_keys(keys) if keys else None
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    socket.linger = 0
    socket.ipv6 = address.host.startswith("[")
    keep_alive(socket)
    if credentials:
        (socket.curve_publickey, socket.curve_secretkey), socket.curve_serverkey = credentials
    return socket


def _connect(socket: zmq.Socket[bytes], address: Address) -> None:
    try:
        socket.connect(str(_target(address)))
    except zmq.ZMQError as error:
        raise InputError(f"cannot connect to {address}: {error}. Check the address.") from None
