"""Starting inputs for the fuzzer, cut from the captures and vectors in ../shared where those are present."""

import functools
import re
import struct
from pathlib import Path

from jlim.formats.framer import Framer
from jlim.formats.subframes import checked_data
from jlim.formats.vdb.block import seal
from jlim.formats.vdb.framing import FRAMINGS, block_frames
from support import stored_orbits
from support.wire import capture, content
from support.wire_files import RAW_FILES

SHARED = Path(__file__).resolve().parents[3] / "shared"
SEPARATOR = b"\xfe\xed\xfa\xce"  # between the frames of one input
MAX_BYTES = 8192

_HEAD_BYTES = 100_000
_KIND_BYTES = {"rtcm3": 2, "ubx": 2, "novatel": 2, "novatel_ascii": 7, "sbf": 2}
_SITE = b"""[site]
id = "FUZZ"
navigation = ["brdc0010.nav"]
date = 2024-01-01
[[receiver]]
name = "north"
source = "north.ubx"
baud = 115200
position_ecef_m = [-2700404.45, -4292605.26, 3855137.60]
[[receiver]]
name = "south"
source = "tcp://127.0.0.1:2101"
position_llh = [37.4268, -122.1733, 20.0]
[exm]
method = "max_av"
val_m = 10.0
[zmq]
publish = "tcp://127.0.0.1:5555"
"""


@functools.cache
def _heads():
    paths = (SHARED / "data" / file.path for file in RAW_FILES.values())
    return [capture(path)[:_HEAD_BYTES] for path in paths if path.exists()]


@functools.cache
def _stored():
    """No capture holds these messages, so they are built from the subframes of one."""
    return [stored_orbits.samples(SHARED)] if _heads() else []


def raw_streams():
    return [head[2000:5000] for head in _heads()]


def frame_contents(format):
    """For each file: two messages of each kind, and all the kinds in a row."""
    for head in _heads() + _stored():
        kinds = {}
        for frame in Framer().feed(head):
            if frame.format == format:
                data = content(format, frame.data)
                kinds.setdefault(data[: _KIND_BYTES[format]], []).append(data)
        yield from (SEPARATOR.join(alike[:2]) for alike in kinds.values())
        yield SEPARATOR.join(alike[0] for alike in kinds.values())


def subframes():
    by_prn = {}
    for head in _heads():
        for _, frame in Framer().feed(head):
            if frame[2:7] == b"\x02\x13\x30\x00\x00":
                by_prn.setdefault(frame[7], []).append(frame[14:-2])
    for recorded in by_prn.values():
        yield SEPARATOR.join(recorded[:5])
        data = (checked_data(struct.unpack("<10I", words)) for words in recorded[:5])
        yield SEPARATOR.join(bits.to_bytes(30) for bits in data if bits)


def rinex(file_type):
    """The start of every RINEX file of this type, without the header lines that nobody reads."""
    for path in sorted(SHARED.glob("data/rinex/*")) + sorted(SHARED.glob("data/sites/*/*")):
        head = capture(path)[:_HEAD_BYTES]
        if head[20:21] == file_type and head[60:73] == b"RINEX VERSION":
            yield re.sub(rb"(?m)^.{60}(COMMENT|PRN / # OF OBS|SYS / PHASE SHIFT|GLONASS).*\n", b"", head)


def vdb_bodies():
    """The type and body of every message block in the published vectors, and the block itself."""
    for path in sorted(SHARED.glob("vectors/*.json")):
        for text in re.findall(r'"((?:[0-9a-fA-F]{2} ?){10,})"', path.read_text()):
            block = bytes.fromhex(text)
            yield from (block, block[4:5] + block[6:-4])


def link_streams():
    """A short block and one that needs two MAVLink messages, in each framing and as those messages' contents."""
    short, long = seal("FUZZ", True, 3, b"\xc0\xdb\xfd"), seal("FUZZ", True, 3, bytes(range(140)))
    for framing in FRAMINGS:
        yield b"".join(block_frames(framing, short) + block_frames(framing, long, 1))
    yield SEPARATOR.join([long[:75], short, long[75:]])


def site_files():
    return [_SITE]
