"""Message blocks from what a user has at hand: pasted hex, or the epoch records of a replay."""

import json
import logging
import math
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from itertools import dropwhile, groupby
from typing import NamedTuple

from jlim.errors import InputError
from jlim.formats.vdb.messages import split_blocks
from jlim.gnss.time import FRAME_S, WEEK_S

_log = logging.getLogger(__name__)


class _Epoch(NamedTuple):
    frame: int  # counted from the start of GPS time
    broadcasting: bool
    blocks: list[bytes]


def blocks_from_hex(words: Sequence[str]) -> list[bytes]:
    """Spaces, commas, colons and 0x prefixes are ignored. A lone - stands for standard input."""
    text = sys.stdin.buffer.read().decode(errors="replace") if list(words) == ["-"] else " ".join(words)
    digits = re.sub(r"[\s,:]|\b0[xX]", "", text)
    if stray := re.search("[^0-9a-fA-F]", digits):
        raise InputError(f"{stray[0]!r}, after {stray.start()} digits, is not hex; give the block's bytes in hex")
    if not digits or len(digits) % 2:
        raise InputError(f"there are {len(digits)} hex digits; give a whole block, at two digits to a byte")
    return split_blocks(bytes.fromhex(digits))


def frames_from_epochs(path: str, most_s: float) -> Iterator[tuple[int, list[bytes]]]:
    """Each frame's number and blocks. Frame 0 holds the first corrections, since a start-up can last minutes."""
    name = "standard input" if path == "-" else path
    epochs = dropwhile(lambda epoch: not (epoch.broadcasting and epoch.blocks), _epochs(path, name))
    first = None
    for frame, group in groupby(epochs, lambda epoch: epoch.frame):
        first = frame if first is None else first
        if (frame - first) * FRAME_S >= most_s:
            _log.warning("%s goes on past %g s; raise --duration to take more", name, most_s)
            return
        yield frame - first, [block for epoch in group for block in epoch.blocks]
    if first is None:
        raise InputError(f"{name}: no epoch broadcasts corrections; `jlim replay` without --json says why")


def _epochs(path: str, name: str) -> Iterator[_Epoch]:
    last = -math.inf
    with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as lines:
        for number, line in enumerate(lines, 1):
            if not line.strip():
                continue
            try:
                epoch = _epoch(line)
            except InputError as error:
                raise InputError(f"{name}, line {number}: {error}") from None
            if epoch.frame < last:
                raise InputError(f"{name}, line {number}: time goes backwards; give the epochs of one replay, in order")
            last = epoch.frame
            yield epoch


def _epoch(line: bytes) -> _Epoch:
    try:
        record = json.loads(line)
        # Rounded like the Z-count, so that a time tag just short of the second lands in that second's frame.
        time_s = round(record["week"] * WEEK_S + record["tow_s"], 1)
        frame = math.floor(time_s / FRAME_S)
        data = b"".join(map(bytes.fromhex, record["vdb"]))
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise InputError("this is no epoch record with week, tow_s and vdb; use `jlim replay --json`") from None
    return _Epoch(frame, record.get("broadcasting", True), split_blocks(data))
