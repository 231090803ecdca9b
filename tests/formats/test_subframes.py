"""Parity and assembly, on subframes that real receivers recorded."""

import struct

import pytest

from jlim.formats.subframes import SubframeCollector, checked_data
from jlim.formats.week_resolution import WeekResolver
from jlim.gnss.time import GpsTime
from support.wire import capture, decode, frames_of, sbf_frame
from support.wire_files import RAW_FILES

F9P = RAW_FILES["20230919-114418.ubx"]


@pytest.fixture(scope="module")
def sfrbx(shared):
    frames = frames_of(capture(shared / "data" / F9P.path))
    return [frame for frame in frames if frame[2:4] == b"\x02\x13" and frame[6] == frame[8] == 0]


@pytest.fixture(scope="module")
def words(sfrbx):
    """Subframes 1 to 3 of G03."""
    subframes = [struct.unpack_from("<10I", frame, 14) for frame in sfrbx if frame[7] == 3]
    by_number = {words[1] >> 8 & 7: words for words in subframes}
    return [by_number[number] for number in (1, 2, 3)]


def with_field(subframe, bit, width, value):
    shift = 240 - bit - width
    return subframe & ~((1 << width) - 1 << shift) | value << shift


def collect(subframes, reference=F9P.first):
    collector = SubframeCollector(WeekResolver(reference))
    return [ephemeris for subframe in subframes for ephemeris in collector.add(3, subframe)]


def test_recorded_subframes_pass_parity(shared, sfrbx):
    sbf = frames_of(capture(shared / "data" / RAW_FILES["log_0000.sbf"].path))
    recorded = [struct.unpack_from("<10I", frame, 14) for frame in sfrbx]
    recorded += [struct.unpack_from("<10I", frame, 20) for frame in sbf if frame[4] | frame[5] % 32 << 8 == 4017]
    assert len(recorded) == len(sfrbx) + 24 > 70
    assert all(checked_data(words) >> 232 == 0x8B for words in recorded)


def test_every_single_bit_error_fails_parity(words):
    for at in range(300):
        damaged = list(words[0])
        damaged[at // 30] ^= 1 << at % 30
        assert checked_data(damaged) is None


def test_any_order_gives_one_ephemeris(words):
    one, two, three = map(checked_data, words)
    assert collect([one, two]) == []
    assert collect([one, two, three]) == collect([three, one, two]) == collect([two, three, one, one]) != []


def test_subframes_of_different_issues_are_never_combined(words):
    old = list(map(checked_data, words))
    new = [with_field(subframe, bit, 8, 255) for subframe, bit in zip(old, (168, 48, 216), strict=True)]
    assert collect([old[0], new[1], old[2]]) == collect([old[0], old[1], new[2]]) == []
    assert [each.iode for each in collect([old[0], old[1], new[2], new[0], new[1]])] == [255]


def test_subframes_hours_apart_are_not_combined(words):
    one, two, three = map(checked_data, words)
    assert collect([one, two, with_field(three, 24, 17, 50_000)]) == []


def test_toe_zero_sent_on_saturday_night_is_in_the_next_week(words):
    one, two, three = (with_field(checked_data(each), 24, 17, 100_001 + n) for n, each in enumerate(words))
    (ephemeris,) = collect([with_field(one, 176, 16, 0), with_field(two, 216, 16, 0), three])
    assert ephemeris.transmitted == GpsTime(2280, 600_000)
    assert ephemeris.toe == ephemeris.toc == GpsTime(2281, 0)


def test_the_era_comes_from_the_reference_or_is_assumed(sfrbx):
    assumed, told = decode(*sfrbx), decode(*sfrbx, reference=GpsTime(3300, 0))
    assert (assumed.ephemerides[0].toe.week, assumed.decoder.era_assumed) == (2280, True)
    assert (told.ephemerides[0].toe.week, told.decoder.era_assumed) == (3304, False)


@pytest.mark.parametrize(("week", "parity_passed"), [(2280, 1), (3304, 1), (2280, 0)])
def test_gpsrawca_gives_the_same_ephemeris_in_the_era_of_its_stamp(words, week, parity_passed):
    frames = [sbf_frame(4017, struct.pack("<IHBB4x10I", 215_100_000, week, 3, parity_passed, *each)) for each in words]
    expected = collect(map(checked_data, words), GpsTime(week, 0)) if parity_passed else []
    decoding = decode(*frames)
    assert decoding.ephemerides == expected and not decoding.decoder.era_assumed
