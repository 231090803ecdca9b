"""A receiver's serial device or TCP connection. Nothing here blocks, and every failure is a `LinkError`."""

import errno
import fcntl
import os
import re
import select
import socket
import termios
import threading
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import urlsplit

import serial

from jlim.errors import InputError

OTHER_READERS = "stop gpsd, the login console (serial-getty) or a second jlimd"

_READ_BYTES = 16_384  # This is over a second of data at 115200 baud, so one read empties the buffer.
_CONNECT_S = 5.0  # A receiver is on the local network, so a longer wait would not help.
_PSEUDO_TERMINALS = "/dev/pts/"
_SERIAL_ERRORS = (OSError, termios.error, ValueError)  # pyserial lets the last two through


class PortSource(NamedTuple):
    """Where a receiver's bytes come from, and how to talk to it."""

    where: Path | str  # a serial device, or tcp://host:port as it was typed
    baud: int
    configure: str | None = None  # the make whose set-up commands are sent at each opening

    @property
    def is_serial(self) -> bool:
        return isinstance(self.where, Path)


class LinkError(Exception):
    """A link cannot be opened, or has failed. The message gives the cause and the remedy."""

    def __init__(self, state: Literal["absent", "busy"], detail: str) -> None:
        super().__init__(detail)
        self.state = state


class SerialLink:
    """A serial device, opened for this program alone."""

    def __init__(self, path: Path, baud: int) -> None:
        self.name = str(path)
        self._path = path
        self._baud = baud
        self._port: serial.Serial | None = None
        self._poll = select.poll()

    def open(self) -> bool:
        """Returns True, since a serial port either opens at once or raises."""
        try:
            # pyserial discards what the driver held, which could be minutes old.
            self._port = serial.Serial(self.name, self._baud, timeout=0, exclusive=True)
            self._poll.register(self._port, select.POLLIN)
            # pyserial's lock stops only programs that ask for it. A pty would keep this flag after a crash.
            if not os.path.realpath(self._path).startswith(_PSEUDO_TERMINALS):
                fcntl.ioctl(self._port, termios.TIOCEXCL)
        except _SERIAL_ERRORS as error:
            raise self._cannot_open(getattr(error, "errno", None)) from None
        return True

    def fileno(self) -> int | None:
        return self._port.fileno() if self._port else None

    def read(self) -> bytes:
        ready = self._poll.poll(0)
        if not self._port or not ready:
            return b""
        try:
            if data := os.read(self._port.fileno(), _READ_BYTES):
                return data
        except BlockingIOError:
            pass
        except OSError:
            raise self._unplugged() from None
        if any(events & (select.POLLHUP | select.POLLERR) for _, events in ready):
            raise self._unplugged()
        raise LinkError("busy", f"another program is taking the bytes from {self.name}: {OTHER_READERS}")

    def write(self, data: bytes, baud: int) -> None:
        """What does not fit is dropped: the command goes unanswered, and is sent again."""
        if not self._port:
            return
        try:
            if self._port.baudrate != baud:
                self._port.baudrate = baud
                self._port.reset_input_buffer()
            if data:
                with suppress(BlockingIOError):
                    os.write(self._port.fileno(), data)
        except _SERIAL_ERRORS:
            raise self._unplugged() from None

    def close(self) -> None:
        port, self._port, self._poll = self._port, None, select.poll()
        if port:
            with suppress(*_SERIAL_ERRORS):
                port.reset_output_buffer()  # Otherwise the kernel would wait up to 30 s for it to drain.
            with suppress(*_SERIAL_ERRORS):
                port.close()

    def _cannot_open(self, code: int | None) -> LinkError:
        if code in (errno.EAGAIN, errno.EBUSY):
            return LinkError("busy", f"another program has {self.name} open: {OTHER_READERS}")
        if code in (errno.EACCES, errno.EPERM):
            return LinkError("absent", f"no permission to open {self.name}: add this user to its group (dialout)")
        if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
            return LinkError("absent", f"{self.name} is not there: check the cable, power and name{self._naming()}")
        return LinkError(
            "absent", f"{self.name} does not work as a serial port at {self._baud} baud: check its name and `baud`"
        )

    def _unplugged(self) -> LinkError:
        return LinkError("absent", f"{self.name} was unplugged: check the cable and power{self._naming()}")

    def _naming(self) -> str:
        if re.fullmatch(r"tty(ACM|USB)\d+", self._path.name):
            return "; this name can change at a replug, so use one from /dev/serial/by-id or /dev/serial/by-path"
        return ""


class TcpLink:
    """A connection to a TCP server that sends a plain byte stream."""

    def __init__(self, source: str) -> None:
        self.name = source
        self._attempt: Future[socket.socket] | None = None
        self._socket: socket.socket | None = None

    def open(self) -> bool:
        """Returns whether it is open; if not, call again. A thread connects, since a name look-up can take seconds."""
        if self._attempt is None:
            self._attempt = Future()
            threading.Thread(target=self._connect, args=(self._attempt,), daemon=True).start()
        if not self._attempt.done():
            return False
        try:
            self._socket = self._attempt.result()
        except socket.gaierror:
            raise LinkError("absent", f"cannot look up {self.name}: check the name, or give an address") from None
        except InputError as error:
            raise LinkError("absent", str(error)) from None
        except OSError as error:
            cause = error.strerror or "no answer"
            raise LinkError("absent", f"cannot reach {self.name} ({cause}): check the network and the port") from None
        self._socket.setblocking(False)
        return True

    def fileno(self) -> int | None:
        return self._socket.fileno() if self._socket else None

    def read(self) -> bytes:
        if not self._socket:
            return b""
        try:
            if data := self._socket.recv(_READ_BYTES):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        raise self._dropped()

    def write(self, data: bytes, baud: int) -> None:
        try:
            if self._socket and data:
                with suppress(BlockingIOError):
                    self._socket.send(data)
        except OSError:
            raise self._dropped() from None

    def close(self) -> None:
        attempt, self._attempt, self._socket = self._attempt, None, None
        if attempt:
            attempt.add_done_callback(lambda done: None if done.exception() else done.result().close())

    def _connect(self, attempt: Future[socket.socket]) -> None:
        try:
            attempt.set_result(socket.create_connection(tcp_address(self.name), _CONNECT_S))
        except (OSError, InputError) as error:
            attempt.set_exception(error)

    def _dropped(self) -> LinkError:
        return LinkError(
            "absent", f"{self.name} closed the connection: check its power, and that it has no other client"
        )


def link_to(source: PortSource) -> SerialLink | TcpLink:
    return SerialLink(source.where, source.baud) if isinstance(source.where, Path) else TcpLink(source.where)


def tcp_address(source: str) -> tuple[str, int]:
    """Returns the host and port of tcp://host:port, or raises InputError."""
    with suppress(ValueError):
        parts = urlsplit(source)
        if re.fullmatch(r"tcp://[^\s/@?#]+/?", source, re.IGNORECASE) and parts.hostname and parts.port:
            return parts.hostname.encode("idna").decode(), parts.port
    raise InputError(f"{source} is not an address that jlimd can use. Write tcp://host:port, the port from 1 to 65535.")
