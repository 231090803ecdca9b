"""A bound ZeroMQ socket: on loopback, or else behind CURVE."""

import contextlib
import logging
import threading
from pathlib import Path

import zmq
from zmq.utils import z85

from jlim.errors import InputError
from jlim.io.addresses import Address
from jlim.io.keys import Holder, KeyPair, box_pair, holder

MAX_REQUEST_BYTES = 16_384  # Real requests are far smaller. A peer that sends a larger frame is disconnected.

_log = logging.getLogger(__name__)


def keep_alive(socket: zmq.Socket[bytes]) -> None:
    """Makes TCP notice within seconds a peer that has lost its power or its cable, and so never closes."""
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 2
    socket.tcp_keepalive_intvl = 1
    socket.tcp_keepalive_cnt = 5


class Listener:
    """Binds a socket, and admits only known keys to it. `queue` is the most messages kept for or from one peer."""

    def __init__(self, kind: int, address: Address, keys: Path | None, *, queue: int, linger_ms: int) -> None:
        pair = server_pair(address, keys)
        self._keys = (keys, pair.public) if keys and pair else None
        self._context = zmq.Context()
        self.socket: zmq.Socket[bytes] = self._context.socket(kind)
        self.socket.sndhwm = self.socket.rcvhwm = queue
        self.socket.linger = linger_ms
        self.socket.maxmsgsize = MAX_REQUEST_BYTES
        self.socket.ipv6 = address.host.startswith("[")
        # Even without keys, a domain shuts out the oldest protocol, which a web page's POST could pass for.
        self.socket.zap_domain = b"jlim"
        keep_alive(self.socket)
        if pair:
            self.socket.curve_secretkey = pair.secret
            self.socket.curve_server = True
            gate = self._context.socket(zmq.REP)
            gate.bind("inproc://zeromq.zap.01")  # before the socket binds: with no gate, ZeroMQ admits any key
            threading.Thread(target=self._guard, args=(gate,), name="keys", daemon=True).start()
        try:
            for each in address.bindings():
                self.socket.bind(str(each))
        except zmq.ZMQError as error:
            self.close()
            in_use = error.errno == zmq.EADDRINUSE
            remedy = "Is jlimd or a replay running already? Stop it, or use another port."
            raise InputError(
                f"cannot listen on {each}: {zmq.strerror(error.errno or 0)}. "
                + (remedy if in_use else "Give one of this machine's own addresses, or * for all, and a free port.")
            ) from None

    def holder(self, public: bytes) -> Holder | None:
        """Returns who has this public key, or None if the key is unknown or the socket uses no keys."""
        return holder(*self._keys, public) if self._keys else None

    def close(self) -> None:
        self.socket.close()
        self._context.term()

    def _guard(self, gate: zmq.Socket[bytes]) -> None:
        """Answers ZeroMQ's question about each new peer. zmq.auth would do it, but brings in asyncio."""
        last_refused = b""
        with gate, contextlib.suppress(zmq.ContextTerminated):
            while True:
                version, request_id, _, peer, _, mechanism, *credentials = gate.recv_multipart()
                public = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
                known = self.holder(public)
                if not known and public != last_refused:
                    last_refused = public
                    _log.warning("refused the unknown key %s from %s", public.decode(), peer.decode())
                gate.send_multipart([version, request_id, b"200" if known else b"400", b"", public, b""])


def server_pair(address: Address, keys: Path | None) -> KeyPair | None:
    """Returns the box's keys, if it has any. Raises InputError if it has none and the address is not loopback."""
    if keys is None and not address.is_loopback:
        raise InputError(
            f"{address} is not a loopback address, so it needs CURVE keys. Make them with jlim keygen box and name "
            f"their folder as keys under [zmq], or use {address.local()}."
        )
    return box_pair(keys) if keys else None
