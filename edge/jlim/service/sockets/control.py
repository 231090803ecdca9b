"""The control socket: one JSON request in, one JSON reply out."""

import json
import logging
import math
from collections.abc import Callable
from typing import Any

import zmq

from jlim import settings
from jlim.errors import InputError
from jlim.io.listener import Listener
from jlim.service.sockets.site_addresses import control_address

LateReply = Callable[[], dict[str, Any] | None]  # gives None until it is ready, which must be soon
Handler = Callable[[dict[str, Any], bool, str], dict[str, Any] | LateReply]  # (request, may_control, who) -> reply

REQUESTS_PER_TURN = 8  # A flood of requests must not delay an epoch.

_ROUTER = zmq.ROUTER
_log = logging.getLogger(__name__)


class ControlServer:
    """Takes requests on the control socket, and tells the handler who sent each and whether they may give orders."""

    def __init__(self, zmq: settings.Zmq) -> None:
        self._keyed = zmq.keys is not None
        self._listener = Listener(_ROUTER, control_address(zmq), zmq.keys, queue=32, linger_ms=200)
        self.socket = self._listener.socket
        self._late: tuple[list[Any], LateReply] | None = None

    @property
    def is_waiting(self) -> bool:
        """For a late reply. It takes no request meanwhile, so that replies keep their order."""
        return self._late is not None

    def serve(self, handler: Handler) -> None:
        """Answers a few waiting requests, and never waits. The handler's request always has a text "command"."""
        if self._late:
            route, late = self._late
            if (answer := late()) is None:
                return
            self._late = None
            self.socket.send_multipart([*route, json.dumps(answer).encode()])
        for _ in range(REQUESTS_PER_TURN):
            try:
                *route, body = self.socket.recv_multipart(zmq.NOBLOCK, copy=False)
            except zmq.Again:
                return
            try:
                may_control, who = self._sender(body)
                if callable(result := handler(_request(body.bytes), may_control, who)):
                    self._late = route, result
                    return
                reply = json.dumps(result)
            except InputError as error:
                reply = json.dumps({"error": str(error)})
            except Exception:  # A failed request must not stop the broadcast.
                _log.exception("a control request failed")
                reply = json.dumps({"error": "jlimd failed on this request. See its log."})
            self.socket.send_multipart([*route, reply.encode()])  # a ROUTER drops what a peer has no room for

    def close(self) -> None:
        self._listener.close()

    def _sender(self, body: zmq.Frame) -> tuple[bool, str]:
        if not self._keyed:
            return True, "loopback"
        holder = self._listener.holder(str(body.get("User-Id")).encode())
        if holder is None:
            raise InputError("the box no longer has your key. Put it back in its watch or control folder.")
        return holder.may_control, holder.name


def _request(body: bytes) -> dict[str, Any]:
    try:
        request = json.loads(body, parse_float=_finite, parse_constant=_finite)
    except (ValueError, RecursionError):
        request = None
    if not isinstance(request, dict) or not isinstance(request.get("command"), str):
        raise InputError('malformed request. Send one JSON object, such as {"command": "status"}.')
    return request


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(text)
    return number
