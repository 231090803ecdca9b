"""One function per parser. Each takes any bytes and raises only if the parser is at fault."""

import contextlib
import struct
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fuzz import seeds
from jlim.errors import InputError
from jlim.formats.almanac_pages import PageReader
from jlim.formats.rinex.header import RinexHeader, is_rinex
from jlim.formats.rinex.navigation import read_ephemerides
from jlim.formats.rinex.text import ReadLog, numbered_lines
from jlim.formats.subframes import SubframeCollector, checked_data, start_s
from jlim.formats.vdb.block import is_whole_block, seal
from jlim.formats.vdb.framing import FRAMINGS, block_reader
from jlim.formats.vdb.kiss import KissReader
from jlim.formats.vdb.mavlink import TUNNEL_BYTES, tunnel_frames
from jlim.formats.vdb.messages import decode_block, split_blocks
from jlim.formats.vdb.stream import BlockFinder
from jlim.formats.week_resolution import WeekResolver
from jlim.gnss import lnav
from jlim.gnss.almanac import Almanac
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import Observation, blank_values
from jlim.gnss.time import WEEK_S, GpsTime
from jlim.service.files.site_file import parse_site
from jlim_host.data.rinex.observations import ObservationReader
from support.wire import decode, sealed

MAX_FRAMES = 8


class Target(NamedTuple):
    run: Callable[[bytes], None]
    seeds: Callable[[], Iterable[bytes]]


def check_time(time):
    assert 0 <= time.tow_s < WEEK_S, time
    str(time)  # fails for a year that no weeks has


def check_messages(messages):
    for message in messages:
        if isinstance(message, Observation):
            check_time(message.time)
            assert message.values.shape == blank_values(message.plan).shape and not np.isinf(message.values).any()
        elif isinstance(message, Ephemeris):
            check_time(message.toe)
            check_time(message.toc)
            assert 1 <= message.prn <= 32 and message.sqrt_a > 0
            lnav.to_subframes(message)  # fails for a field that is not finite
        elif isinstance(message, Almanac):
            check_messages([message.as_ephemeris()])
            assert 5000 < message.sqrt_a < 5300 and 0 <= message.eccentricity < 0.032


def framer(data):
    """Bytes as they come, whole and in pieces."""
    step = 1 + len(data) % 61
    whole = decode(data)
    check_messages(whole.messages)
    assert whole.comparable() == decode(*(data[at : at + step] for at in range(0, len(data), step))).comparable()


def wire_format(format, data):
    """Each part of the input goes into a frame with a good checksum."""
    frames = [sealed(format, part) for part in data.split(seeds.SEPARATOR)[:MAX_FRAMES]]
    check_messages(decode(*frames, reference=GpsTime(2000, 0.0) if len(data) % 2 else None).messages)


def subframes(data):
    """30 bytes are a subframe's data bits, 40 its words with parity."""
    collector, pages = SubframeCollector(WeekResolver(None)), PageReader()
    for part in data.split(seeds.SEPARATOR):
        bits = checked_data(struct.unpack("<10I", part)) if len(part) == 40 else int.from_bytes(part[:30])
        if bits is not None:
            check_messages(collector.add(1, bits))
            check_messages(pages.add(1, bits, GpsTime(2000, 0.0) + start_s(bits)))


def rinex(data):
    if not is_rinex(data):
        return
    log = ReadLog("fuzz")
    with contextlib.suppress(InputError):
        lines = numbered_lines([data], log)
        header = RinexHeader(lines, log)
        if header.file_type == "O":
            check_messages(ObservationReader(header, log, allow_p1=True).messages(lines))
        elif header.file_type == "N":
            check_messages(read_ephemerides(header, lines, log))


def vdb(data):
    """The bytes as they come, and as the type and body of a block with a good CRC."""
    BlockFinder().feed(data)
    KissReader().feed(data)
    with contextlib.suppress(InputError):
        split_blocks(data)
    with contextlib.suppress(InputError):
        decode_block(seal("FUZZ", True, int.from_bytes(data[:1]), data[1:]))


def link(data):
    """The bytes as they come, whole and in pieces; then as messages with a good CRC, and a block behind them."""
    step = 1 + len(data) % 61
    for framing in FRAMINGS:
        whole, reader = block_reader(framing).feed(data), block_reader(framing)
        assert all(map(is_whole_block, whole))
        assert whole == [block for at in range(0, len(data), step) for block in reader.feed(data[at : at + step])]
    parts = data.split(seeds.SEPARATOR)[:MAX_FRAMES]
    frames = [frame for place, part in enumerate(parts) for frame in tunnel_frames(part[:TUNNEL_BYTES], place)]
    block = seal("FUZZ", True, 3, data[:212])
    found = block_reader("mavlink").feed(b"".join(frames + tunnel_frames(block, MAX_FRAMES)))
    assert all(map(is_whole_block, found)) and block in found


def site_file(data):
    with contextlib.suppress(InputError):
        parse_site(data.decode(errors="replace"), Path("site.toml"))


TARGETS = {
    "framer": Target(framer, seeds.raw_streams),
    **{
        format: Target(partial(wire_format, format), partial(seeds.frame_contents, format))
        for format in ("rtcm3", "ubx", "novatel", "novatel_ascii", "sbf")
    },
    "subframes": Target(subframes, seeds.subframes),
    "rinex_obs": Target(rinex, partial(seeds.rinex, b"O")),
    "rinex_nav": Target(rinex, partial(seeds.rinex, b"N")),
    "vdb": Target(vdb, seeds.vdb_bodies),
    "link": Target(link, seeds.link_streams),
    "site_file": Target(site_file, seeds.site_files),
}
