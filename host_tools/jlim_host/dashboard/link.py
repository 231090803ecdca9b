"""Keeps a MonitorState up to date from the box's two sockets, on threads of its own."""

import json
import math
import threading
import time
from collections.abc import Callable
from typing import TypeVar

import zmq

from jlim.errors import InputError
from jlim.io.addresses import parse_address
from jlim.service.sockets.client import request, subscriber
from jlim.settings import Zmq
from jlim_host.dashboard.findings import Json
from jlim_host.dashboard.state import SILENCE_S, UNREADABLE, MonitorState

T = TypeVar("T")

_TOPICS = ("epoch", "alarm", "status")
_POLL_S = 0.1
# The status is asked for again and again, because a key's right can change at any time.
_ASK_EVERY_S = 3.0
_ASK_AGAIN_S = 0.5
_ASK_TIMEOUT_S = 2.0


class Link:
    """The connection to a box, used as `with Link(settings) as link:`.

    It raises InputError for a bad address or key file, but not for a box that is absent.
    """

    def __init__(self, settings: Zmq) -> None:
        self._settings = settings
        self._state = MonitorState(str(parse_address(settings.publish)))
        self._lock = threading.Lock()
        self._closing, self._must_resubscribe = threading.Event(), threading.Event()

    def __enter__(self) -> "Link":
        self._listener = threading.Thread(target=self._listen, args=[subscriber(self._settings, _TOPICS)], daemon=True)
        self._poller = threading.Thread(target=self._keep_polling, daemon=True)
        self._listener.start()
        self._poller.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._listener.join()
        self._poller.join()

    def read(self, reader: Callable[[MonitorState, float], T]) -> T:
        with self._lock:
            return reader(self._state, time.monotonic())

    def order(self, message: Json) -> Json:
        """Sends an order and returns the reply. Raises InputError if the box refuses, or does not answer."""
        return request(self._settings, message)

    def _listen(self, socket: zmq.Socket[bytes]) -> None:
        turned_s = time.time()  # Unlike the monotonic clock, this runs while a laptop sleeps.
        while not self._closing.is_set():
            ready = socket.poll(round(_POLL_S * 1000))
            paused, turned_s = time.time() - turned_s > SILENCE_S, time.time()
            if paused or self._must_resubscribe.is_set():
                socket = self._renewed(socket)
            elif ready:
                self._hear(socket.recv_multipart())
        socket.close()

    def _renewed(self, socket: zmq.Socket[bytes]) -> zmq.Socket[bytes]:
        """A new socket. What queued during a pause would pass for news, and a refused socket never tries again."""
        self._must_resubscribe.clear()
        with self._lock:
            self._state.heard_s = min(self._state.heard_s, time.monotonic() - SILENCE_S)
        try:
            fresh = subscriber(self._settings, _TOPICS)
        except InputError:  # The key files have gone, which the control socket's thread reports.
            return socket
        socket.close()
        return fresh

    def _hear(self, frames: list[bytes]) -> None:
        topic = frames[0].decode(errors="replace")
        if topic not in _TOPICS:  # A subscription matches any topic that starts with it.
            return
        with self._lock:
            try:
                self._state.hear(topic, json.loads(frames[1], parse_constant=lambda _: None), time.monotonic())
            except UNREADABLE:
                self._state.unreadable = True

    def _keep_polling(self) -> None:
        state, asked_s = self._state, -math.inf
        while not self._closing.wait(_POLL_S):
            with self._lock:
                now_s = time.monotonic()
                replay = bool(state.latest) and not state.status
                wait_s = _ASK_EVERY_S if state.caught_up else _ASK_AGAIN_S
                if state.control_problem and state.silent(now_s):
                    wait_s = _ASK_EVERY_S  # A box logs each key that it refuses, so it is asked seldom.
            if not replay and now_s - asked_s >= wait_s:
                self._ask(now_s)
                asked_s = time.monotonic()

    def _ask(self, asked_s: float) -> None:
        state = self._state
        try:
            reply = request(self._settings, {"command": "status"}, _ASK_TIMEOUT_S)
            with self._lock:
                if state.control_problem and state.silent(time.monotonic()):
                    self._must_resubscribe.set()
                state.catch_up(reply, asked_s)
                state.may_control, state.control_problem = reply["may_control"], ""
        except InputError as error:
            state.control_problem = str(error)
        except UNREADABLE:
            state.control_problem = "the box's answer is not one that this jlim reads. Use the same version on both."
