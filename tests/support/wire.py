"""Builds frames in each wire format, with other people's checksum code, and runs our decoder."""

import binascii
import functools
import gzip
import struct
from typing import NamedTuple

from novatel_edie import calculate_crc
from pyrtcm import calc_crc24q
from pyubx2 import calc_checksum

from jlim.formats.framer import Framer
from jlim.formats.stream import StreamDecoder
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import Observation
from jlim.gnss.signal_plan import GPS_ONLY

WAVELENGTHS_M = tuple(299_792_458 / hz for hz in (1575.42e6, 1227.60e6, 1227.60e6))  # L1 C/A, L2 P and L2C


def rtcm_frame(payload):
    head = b"\xd3" + len(payload).to_bytes(2) + payload
    return head + calc_crc24q(head).to_bytes(3)


def ubx_frame(number, payload):
    body = number.to_bytes(2) + struct.pack("<H", len(payload)) + payload
    return b"\xb5\x62" + body + calc_checksum(body)


def sbf_frame(number, body):
    """`body` starts with the time stamp."""
    body += bytes(-len(body) % 4)
    checked = struct.pack("<HH", number, len(body) + 8) + body
    return b"$@" + struct.pack("<H", binascii.crc_hqx(checked, 0)) + checked


def novatel_frame(number, body, week=2000, tow_ms=1000, time_status=180, kind=0):
    head = struct.pack("<3sBHBxH3xBHI8x", b"\xaa\x44\x12", 28, number, kind, len(body), time_status, week, tow_ms)
    return head + body + struct.pack("<I", calculate_crc(head + body))


def ascii_frame(text):
    return b"#%b*%08x\r\n" % (text, calculate_crc(text))


def content(format, frame):
    """A frame without its sync, length and checksum."""
    return {
        "rtcm3": frame[3:-3],
        "ubx": frame[2:4] + frame[6:-2],
        "sbf": frame[4:6] + frame[8:],
        "novatel": frame[4:7] + frame[13:20] + frame[28:-4],
        "novatel_ascii": frame[1:-9],
    }[format]


def sealed(format, data):
    """The inverse of `content`: any bytes, in a frame that passes its checksum."""
    if format == "rtcm3":
        return rtcm_frame(data[:1023])
    if format == "novatel_ascii":
        return ascii_frame(data)
    if format == "ubx":
        return ubx_frame(int.from_bytes(data[:2]), data[2:])
    if format == "sbf":
        return sbf_frame(int.from_bytes(data[:2], "little"), data[2:])
    number, kind, time_status, week, tow_ms = struct.unpack("<HBBHI", data[:10].ljust(10, b"\0"))
    return novatel_frame(number, data[10:], week, tow_ms, time_status, kind)


def packed(*fields):
    """(width, value) pairs as a bit string, padded to whole bytes."""
    bits = "".join(f"{value & (1 << width) - 1:0{width}b}" for width, value in fields)
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


@functools.cache
def capture(path):
    data = path.read_bytes()
    return gzip.decompress(data) if path.suffix == ".gz" else data


def frames_of(data):
    return [frame.data for frame in Framer().feed(data)]


class Decoding(NamedTuple):
    decoder: StreamDecoder
    messages: list

    def of(self, kind):
        return [message for message in self.messages if isinstance(message, kind)]

    @property
    def observations(self):
        return self.of(Observation)

    @property
    def ephemerides(self):
        return self.of(Ephemeris)

    def comparable(self):
        """Everything that the decoder said, in a form that == can compare."""
        said = [
            (m.time, m.values.tobytes(), m.smoothed, m.subframes) if isinstance(m, Observation) else m
            for m in self.messages
        ]
        d = self.decoder
        return said, d.format, d.frames, d.bad_frames, d.skipped_bytes, d.message_counts, d.undated_epochs, d.time


def decode(*chunks, reference=None, plan=GPS_ONLY):
    decoder = StreamDecoder(reference, plan)
    return Decoding(decoder, [message for chunk in chunks for message in decoder.feed(chunk)] + decoder.flush())


@functools.cache
def decode_file(path, reference=None):
    return decode(capture(path), reference=reference)
