"""The messages in which receivers give their stored orbits, built from the subframes of a real capture.

Pages are read a second time here. RTKLIB 2.4.3 is no witness: it reads an almanac's fields six bits too early.
"""

import functools
import struct
from typing import NamedTuple

from jlim.formats.subframes import checked_data
from support.subframes import with_parity
from support.wire import ascii_frame, capture, frames_of, novatel_frame, sbf_frame, ubx_frame

WEEK, TOA_S = 2021, 589_824
PI = 3.1415926535898


class Sky(NamedTuple):
    heard: list  # every subframe, after its sender's PRN
    pages: dict  # by the PRN described, all of one toa
    subframes: dict  # 1 to 3, by PRN


def bits(subframe, at, width):
    return subframe >> 240 - at - width & (1 << width) - 1


def edited(subframe, at, width, value):
    return subframe ^ (bits(subframe, at, width) ^ value) << 240 - at - width


def sent_s(subframe):
    return bits(subframe, 24, 17) * 6 - 6


@functools.cache
def galway(shared):
    sky, firsts = Sky([], {}, {}), {}
    for frame in frames_of(capture(shared / "data/sites/galway/rover-20181004-1237.ubx.gz")):
        if frame[2:7] == b"\x02\x13\x30\x00\x00" and (subframe := checked_data(struct.unpack("<10I", frame[14:-2]))):
            sky.heard.append((frame[7], subframe))
            if (number := bits(subframe, 43, 3)) <= 3:
                firsts.setdefault(frame[7], {}).setdefault(number, subframe)
            elif 1 <= bits(subframe, 50, 6) <= 32 and bits(subframe, 72, 8) * 4096 == TOA_S:
                sky.pages.setdefault(bits(subframe, 50, 6), subframe)
    sky.subframes.update({prn: [kept[1], kept[2], kept[3]] for prn, kept in firsts.items() if len(kept) == 3})
    return sky


def reading(page):
    """The page's fields in SI units, read word by word. The inclination is whole."""
    text = f"{page:0240b}"
    w3, w4, w5, w6, w7, w8, w9, w10 = (text[at : at + 24] for at in range(48, 240, 24))

    def signed(digits):
        return int(digits, 2) - (int(digits[0]) << len(digits))

    return {
        "prn": int(w3[2:8], 2),
        "eccentricity": int(w3[8:], 2) / 2**21,
        "toa_s": int(w4[:8], 2) * 4096.0,
        "i0_rad": (0.3 + signed(w4[8:]) / 2**19) * PI,
        "omega_dot_radps": signed(w5[:16]) / 2**38 * PI,
        "health": int(w5[16:], 2),
        "sqrt_a": int(w6, 2) / 2**11,
        "omega0_rad": signed(w7) / 2**23 * PI,
        "perigee_rad": signed(w8) / 2**23 * PI,
        "m0_rad": signed(w9) / 2**23 * PI,
        "af0_s": signed(w10[:8] + w10[19:22]) / 2**20,
        "af1_sps": signed(w10[8:19]) / 2**38,
    }


def _words(subframe, first=2):
    return struct.pack(f"<{10 - first}I", *(0xA5 << 24 | bits(subframe, 24 * word, 24) for word in range(first, 10)))


def aid_alm(page, week=WEEK, number=0x0B30):
    return ubx_frame(number, struct.pack("<II", bits(page, 50, 6), week) + _words(page))


def aid_eph(prn, subframes, number=0x0B31):
    return ubx_frame(number, struct.pack("<II", prn, 0x104) + b"".join(map(_words, subframes)))


def gps_alm(page, week=WEEK, stamp=(391_000_000, WEEK), **changes):
    read = reading(page) | {"health6": 0} | changes
    angles = [read[name] / PI for name in ("omega0_rad", "perigee_rad", "m0_rad")]
    orbit = read["i0_rad"] / PI - 0.3, read["omega_dot_radps"] / PI, read["sqrt_a"], *angles
    head = struct.pack("<IHBxfI", *stamp, read["prn"], read["eccentricity"], int(read["toa_s"]))
    tail = read["af1_sps"], read["af0_s"], week % 256, 11, read["health"], read["health6"]
    return sbf_frame(5892, head + struct.pack("<8f4B", *orbit, *tail))


def gps_nav(shared):
    frames = frames_of(capture(shared / "data/streams/sbf/log_0000.sbf"))
    return next(frame for frame in frames if int.from_bytes(frame[4:6], "little") & 0x1FFF == 5891)


def _ascii(name, fields, week=WEEK, tow_s=391_000):
    head = f"{name}A,COM1,0,50.0,FINESTEERING,{week},{tow_s:.3f},02000000,cc1b,16248"
    return ascii_frame(f"{head};{','.join(map(str, fields))}".encode())


def rawephem(prn, subframes):
    return novatel_frame(41, struct.pack("<III", prn, WEEK, 0) + b"".join(each.to_bytes(30) for each in subframes))


def rawalm(pages, week=WEEK, toa_s=TOA_S, text=False):
    if text:
        rows = (f"{bits(page, 50, 6)},{page:060x}" for page in pages)
        return _ascii("RAWALM", [week, f"{toa_s:.3f}", len(pages), *rows])
    rows = (struct.pack("<H", bits(page, 50, 6)) + page.to_bytes(30) for page in pages)
    return novatel_frame(74, struct.pack("<III", week, toa_s * 1000, len(pages)) + b"".join(rows), WEEK)


def almanac_log(pages, week=WEEK, text=False, **changes):
    rows = []
    for read in (reading(page) | {"health6": 0} | changes for page in pages):
        names = "toa_s", "eccentricity", "omega_dot_radps", "omega0_rad", "perigee_rad", "m0_rad", "af0_s", "af1_sps"
        orbit = *(read[name] for name in names), 1.4585e-4, read["sqrt_a"] ** 2, read["i0_rad"] - 0.3 * PI
        rows.append((read["prn"], week, *orbit, 3, read["health6"], read["health"], True))
    if text:
        return _ascii("ALMANAC", [len(rows), *(str(field).upper() for row in rows for field in row)])
    return novatel_frame(73, struct.pack("<I", len(rows)) + b"".join(struct.pack("<II11d4I", *row) for row in rows))


BROADCASTS = ("sfrbx", "sfrb", "sbf", "novatel", "novatel_ascii")


def epoch(tow_s, week=WEEK):
    """An empty epoch, which tells a stream the time."""
    return ubx_frame(0x0215, struct.pack("<dH6x", tow_s, week))


def broadcast(kind, prn, subframe, week=WEEK):
    """A subframe as it has just been received."""
    if kind == "sfrbx":
        return ubx_frame(0x0213, struct.pack("<BBBxB3x10I", 0, prn, 0, 10, *with_parity(subframe)))
    if kind == "sfrb":
        return ubx_frame(0x0211, bytes([0, prn]) + _words(subframe, first=0))
    if kind == "sbf":
        stamp = 1000 * (sent_s(subframe) + 6), week
        return sbf_frame(4017, struct.pack("<IHBB4x10I", *stamp, prn, 1, *with_parity(subframe)))
    number = bits(subframe, 43, 3)
    if kind == "novatel":
        return novatel_frame(25, struct.pack("<III30s2xI", 4, prn, number, subframe.to_bytes(30), 4), week)
    return _ascii("RAWGPSSUBFRAME", [4, prn, number, f"{subframe:060x}", 4], week)


def samples(shared):
    """One of each message."""
    sky = galway(shared)
    pages, (prn, subframes) = list(sky.pages.values())[:2], next(iter(sky.subframes.items()))
    logs = [build(pages, text=text) for build in (rawalm, almanac_log) for text in (False, True)]
    heard = [broadcast(kind, 32, pages[0]) for kind in BROADCASTS]
    stored = aid_alm(pages[0]), aid_eph(prn, subframes), gps_alm(pages[0])
    return b"".join([*logs, *stored, epoch(sent_s(pages[0])), *heard])
