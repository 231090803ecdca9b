"""The blocks that a receiving modem passes to a serial port, or that come over a network."""

import errno
import logging
import select
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager

import serial

from jlim.errors import InputError
from jlim.formats.vdb.block import MAX_BLOCK_BYTES
from jlim.formats.vdb.framing import block_reader
from jlim.formats.vdb.kiss import KissReader
from jlim.formats.vdb.messages import split_blocks
from jlim.io.block_source import BlockSource, check_block_source
from jlim.io.network import is_address

if sys.platform == "win32":
    _PORT_ERRORS = (OSError,)
else:
    import termios

    _PORT_ERRORS = (OSError, termios.error)  # pyserial lets the second through, and it is no OSError.

_log = logging.getLogger(__name__)

# This many bytes should have held a whole block, so a warning is due if none came.
_PATIENCE_BYTES = 4 * MAX_BLOCK_BYTES
_MAVLINK_PATIENCE_BYTES = 16_384  # Other traffic is normal there, and this is three seconds of it at 57600 baud.
_TICK_S = 0.05
_IN_USE = "another program has it open; stop that one first"
_OPEN_FAULTS = {
    errno.ENOENT: "there is no such port; check the cable and the name (ls /dev/serial/by-id)",
    errno.EACCES: "permission denied; join the group that owns the port, usually dialout",
    errno.EAGAIN: _IN_USE,
    errno.EBUSY: _IN_USE,
}


@contextmanager
def listen(source: str, baud: int, framing: str) -> Iterator[Iterator[bytes]]:
    """Opens a device or an address, and gives its undamaged blocks without end. Damage is reported and passed over.

    Failing to open it raises InputError, and so does losing a device. A lost connection is made again.
    """
    if is_address(source):
        check_block_source(source)
        with closing(BlockSource(source, baud)) as link:
            _await_opening(link)
            yield _blocks(source, _received(link), framing, "--framing")
    else:
        with _open(source, baud) as port:
            yield _blocks(f"{source} at {baud} baud", iter(lambda: _read(port), None), framing, "--baud and --framing")


def _blocks(name: str, chunks: Iterable[bytes], framing: str, suspects: str) -> Iterator[bytes]:
    # Only a KISS frame shows that a damaged block was there, so its payloads are checked here.
    reader = KissReader() if framing == "kiss" else block_reader(framing)
    fruitless_bytes = 0
    print(f"Listening on {name}. Stop with Ctrl-C.", file=sys.stderr, flush=True)
    patience_bytes = _MAVLINK_PATIENCE_BYTES if framing == "mavlink" else _PATIENCE_BYTES
    for data in chunks:
        blocks = [block for payload in reader.feed(data) for block in _split(name, payload)]
        if not blocks and fruitless_bytes < patience_bytes <= fruitless_bytes + len(data):
            _log.warning("%s: bytes are arriving but no message; check %s", name, suspects)
        fruitless_bytes = 0 if blocks else fruitless_bytes + len(data)
        yield from blocks


def _await_opening(link: BlockSource) -> None:
    waiting = link.detail
    link.tend(time.monotonic())
    while link.fileno() is None:
        if link.detail != waiting:
            raise InputError(link.detail)
        time.sleep(_TICK_S)
        link.tend(time.monotonic())


def _received(link: BlockSource) -> Iterator[bytes]:
    reported = ""
    while True:
        link.tend(time.monotonic())
        if (descriptor := link.fileno()) is None:
            if link.detail != reported:
                _log.warning("%s", reported := link.detail)
            time.sleep(_TICK_S)
        elif select.select([descriptor], [], [], _TICK_S)[0] and (data := link.read(time.monotonic())):
            reported = ""
            yield data


def _open(path: str, baud: int) -> serial.Serial:
    try:
        return serial.Serial(path, baud, exclusive=True)
    except (*_PORT_ERRORS, ValueError) as error:
        fallback = f"it cannot be used as a serial port at {baud} baud; check the name and --baud"
        raise InputError(f"{path}: {_OPEN_FAULTS.get(getattr(error, 'errno', 0), fallback)}") from None


def _read(port: serial.Serial) -> bytes:
    try:
        return port.read(max(port.in_waiting, 1))
    except _PORT_ERRORS:
        raise InputError(f"{port.port}: the port has gone; plug the modem in again and rerun") from None


def _split(name: str, payload: bytes) -> list[bytes]:
    try:
        return split_blocks(payload)
    except InputError as error:
        _log.warning("%s: dropped %d bytes: %s", name, len(payload), error)
        return []
