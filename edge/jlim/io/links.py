"""A serial device, and the choice of a receiver's link. Nothing here blocks, and every failure is a `LinkError`."""

import errno
import fcntl
import os
import re
import select
import termios
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import serial

from jlim.io.network import LinkError as LinkError
from jlim.io.network import network_address
from jlim.io.network_links import READ_BYTES, TcpLink

OTHER_READERS = "stop gpsd, the login console (serial-getty) or another jlim program"

_PSEUDO_TERMINALS = "/dev/pts/"
_SERIAL_ERRORS = (OSError, termios.error, ValueError)  # pyserial lets the last two through


class PortSource(NamedTuple):
    """Where a receiver's bytes come from, and how to talk to it."""

    where: Path | str  # a serial device, or tcp://host:port as it was typed
    baud: int
    configure: str | None = None  # the make whose set-up commands are sent at each opening
    rate_hz: int = 2  # that the set-up asks for

    @property
    def is_serial(self) -> bool:
        return isinstance(self.where, Path)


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
            if data := os.read(self._port.fileno(), READ_BYTES):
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


def link_to(source: PortSource) -> SerialLink | TcpLink:
    return SerialLink(source.where, source.baud) if isinstance(source.where, Path) else TcpLink(source.where)


def tcp_address(source: str) -> tuple[str, int]:
    """Returns the host and port of tcp://host:port, or raises InputError."""
    return network_address(source, "tcp")
