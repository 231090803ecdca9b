import binascii
import re
import struct
import subprocess
from dataclasses import replace

import pytest

from jlim.formats.vdb.crc import ephemeris_crc, ephemeris_crc_bytes, with_crc
from jlim.gnss.lnav import counts_in, from_counts
from jlim.gnss.time import GpsTime
from jlim_host.data.capture import read_navigation

# What the CRC covers, as bit ranges of each 240-bit subframe: the clock with IODC and TGD, then the orbit.
COVERED = ([(70, 72), (160, 238)], [(48, 232)], [(48, 238)])


def mirrored(value, width):
    return int(f"{value:0{width}b}"[::-1], 2)


def reference_crc(subframes):
    """From the satellite's own bytes, by the standard library's CRC, which takes each byte's high bit first."""
    data = bytearray()
    for subframe, ranges in zip(subframes, COVERED, strict=True):
        bits = f"{int.from_bytes(subframe):0240b}"
        kept = "".join(bits[i] if any(low <= i < high for low, high in ranges) else "0" for i in range(48, 240))
        data += int(kept, 2).to_bytes(24)
    return mirrored(binascii.crc_hqx(bytes(mirrored(byte, 8) for byte in data), 0), 16)


def raw_ephemerides(path):
    """Each NovAtel RAWEPHEM log's ephemeris, and its three subframes as received."""
    capture = path.read_bytes()
    for log in re.finditer(re.escape(b"\xaa\x44\x12\x1c\x29\x00"), capture):
        prn, week, tow_s, *subframes = struct.unpack_from("<III30s30s30s", capture, log.start() + 28)
        counts, sent = counts_in([int.from_bytes(words) for words in subframes]), GpsTime(week, tow_s)
        yield from_counts(prn, counts, sent, sent), subframes


def test_check_values():
    assert with_crc(b"123456789")[9:] == (0x17015491).to_bytes(4, "little")
    assert reference_crc([b"\xff" * 30] * 3) == 0x616E
    assert ephemeris_crc_bytes(0x1234) == b"\x12\x34"


@pytest.mark.parametrize("name", ["oemv_200911218.gps", "20230819-061342qlnav.nov"])
def test_the_ephemeris_crc_equals_that_of_the_bits_real_satellites_sent(shared, name):
    found = list(raw_ephemerides(shared / "data/streams/novatel" / name))
    assert len({ephemeris.prn for ephemeris, _ in found}) >= 8
    for ephemeris, subframes in found:
        crc = ephemeris_crc(ephemeris)
        assert crc == reference_crc(subframes)
        assert crc == ephemeris_crc(replace(ephemeris, health=63, ura_index=9, transmitted=None))
        assert crc != ephemeris_crc(replace(ephemeris, crs_m=ephemeris.crs_m + 2**-5))


def test_the_ephemeris_crc_survives_rtklibs_rinex(shared, rtklib, tmp_path):
    capture = shared / "data/streams/novatel/oemv_200911218.gps"
    (tmp_path / "raw").write_bytes(capture.read_bytes())
    subprocess.run(["convbin", "-r", "nov", "-n", "nav", "raw"], cwd=tmp_path, check=True, capture_output=True)
    expected = {(ephemeris.prn, ephemeris.iode): reference_crc(raw) for ephemeris, raw in raw_ephemerides(capture)}
    assert {(each.prn, each.iode): ephemeris_crc(each) for each in read_navigation(tmp_path / "nav")} == expected
