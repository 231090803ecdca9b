"""The messages that a receiving modem passes to a serial port."""

import errno
import logging
import sys
from collections.abc import Generator

import serial

from jlim.errors import InputError
from jlim.formats.vdb.block import MAX_BLOCK_BYTES
from jlim.formats.vdb.kiss import KissReader
from jlim.formats.vdb.layout import Fields
from jlim.formats.vdb.messages import decode_block, split_blocks
from jlim.formats.vdb.stream import BlockFinder

if sys.platform == "win32":
    _PORT_ERRORS = (OSError,)
else:
    import termios

    _PORT_ERRORS = (OSError, termios.error)  # pyserial lets the second through, and it is no OSError.

_log = logging.getLogger(__name__)

# This many bytes should have held a whole block, so a warning is due if none came.
_PATIENCE_BYTES = 4 * MAX_BLOCK_BYTES
_IN_USE = "another program has it open; stop that one first"
_OPEN_FAULTS = {
    errno.ENOENT: "there is no such port; check the cable and the name (ls /dev/serial/by-id)",
    errno.EACCES: "permission denied; join the group that owns the port, usually dialout",
    errno.EAGAIN: _IN_USE,
    errno.EBUSY: _IN_USE,
}


def listen(path: str, baud: int, *, kiss: bool) -> Generator[Fields, None, None]:
    """Runs until closed. Damage is reported and passed over; losing the port raises InputError."""
    reader = KissReader() if kiss else BlockFinder()
    fruitless_bytes = 0
    with _open(path, baud) as port:
        print(f"Listening on {path} at {baud} baud. Stop with Ctrl-C.", file=sys.stderr, flush=True)
        while True:
            data = _read(port)
            messages = [fields for payload in reader.feed(data) for fields in _decoded(path, payload)]
            if not messages and fruitless_bytes < _PATIENCE_BYTES <= fruitless_bytes + len(data):
                _log.warning("%s: bytes are arriving but no message; check --baud and --framing", path)
            fruitless_bytes = 0 if messages else fruitless_bytes + len(data)
            yield from messages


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


def _decoded(path: str, payload: bytes) -> list[Fields]:
    try:
        return [decode_block(block) for block in split_blocks(payload)]
    except InputError as error:
        _log.warning("%s: dropped %d bytes: %s", path, len(payload), error)
        return []
