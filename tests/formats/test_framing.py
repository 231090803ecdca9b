"""Splitting, truncation, damage and hostile bytes, on the start of a real capture in each format."""

import itertools
import random
import struct
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.formats import framing
from jlim.formats.framer import Framer
from jlim.formats.stream import StreamDecoder
from jlim.gnss.time import GpsTime
from support.wire import (
    ascii_frame,
    capture,
    content,
    decode,
    frames_of,
    novatel_frame,
    rtcm_frame,
    sbf_frame,
    sealed,
    ubx_frame,
)
from support.wire_files import RAW_FILES

SAMPLES = {
    "rtcm3": "GMSD7_20121014.rtcm3",
    "ubx": "20230919-114418.ubx",
    "novatel": "20230819-061342qlnav.nov",
    "novatel_ascii": "test2_rcvr2.ASC",
    "sbf": "log_0000.sbf",
}
FALSE_SYNCS = [
    b"\xd3\x03\xff",
    b"\xb5\x62\x02\x15\xf0\x1f",
    b"\xaa\x44\x12\x1c\x2b\x00\x00\x00\x00\x7f",
    b"$@\x00\x00\xbb\x0f\xf0\x3f",
    b"#RANGEA,COM1,",
]
NMEA = b"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\r\n"
REFERENCE = GpsTime(1709, 604_000)


@pytest.fixture(scope="module", params=SAMPLES)
def format(request):
    return request.param


@pytest.fixture(scope="module")
def frames(shared, format):
    frames = frames_of(capture(shared / "data" / RAW_FILES[SAMPLES[format]].path)[:60_000])[:60]
    assert decode(*frames, reference=REFERENCE).observations
    return [frame + b"\r\n" * (format == "novatel_ascii") for frame in frames]


def pieces(data, cuts):
    return [data[start:end] for start, end in itertools.pairwise([0, *sorted(cuts), len(data)])]


def bare(frames):
    return [frame.removesuffix(b"\r\n") if frame.startswith(b"#") else frame for frame in frames]


@given(st.data())
def test_any_split_of_any_damage_gives_the_same_result(frames, data):
    stream = bytearray(b"".join(frames))
    place = st.integers(0, len(stream) - 1)
    for at, dropped, added in data.draw(
        st.lists(st.tuples(place, st.integers(0, 40), st.sampled_from([*FALSE_SYNCS, NMEA]) | st.binary(max_size=3)))
    ):
        stream[at : at + dropped] = added
    split = pieces(bytes(stream), data.draw(st.lists(place, max_size=60)))
    assert decode(*split, reference=REFERENCE).comparable() == decode(stream, reference=REFERENCE).comparable()


def test_byte_by_byte_gives_the_same_result_for_all_formats_at_once():
    rng = random.Random(1)
    whole = [rtcm_frame(b""), rtcm_frame(b"\xfa\x00\xd3"), ubx_frame(0x0107, b"#RANGEA,"), sbf_frame(5922, bytes(8))]
    whole += [novatel_frame(42, b"\xb5\x62"), ascii_frame(b"TIMEA,COM1;0")]
    parts = whole + FALSE_SYNCS + [NMEA] + [frame[:-3] for frame in whole]
    stream = b"".join(rng.choices(parts, k=2000))
    assert decode(*pieces(stream, range(len(stream)))).comparable() == decode(stream).comparable()


@given(st.data())
def test_truncation_loses_only_the_cut_frames(frames, data):
    stream, ends = b"".join(frames), list(itertools.accumulate(map(len, frames)))
    start, stop = sorted(data.draw(st.tuples(*[st.integers(0, len(stream))] * 2)))
    spans = zip(bare(frames), [0, *ends], strict=False)
    kept = [frame for frame, at in spans if start <= at and at + len(frame) <= stop]
    assert frames_of(stream[start:stop]) == kept
    assert decode(stream[:stop]).decoder.bad_frames == 0


@given(st.data())
def test_a_flipped_bit_loses_only_its_frame(frames, format, data):
    index = data.draw(st.integers(0, len(frames) - 2))
    damaged = bytearray(frames[index])
    last = len(damaged) - (11 if format == "novatel_ascii" else 1)  # a CRC in text may change its case unharmed
    at = data.draw(st.integers(0, 12) | st.integers(0, last))
    damaged[min(at, last)] ^= 1 << data.draw(st.integers(0, 7))
    stream = b"".join([*frames[:index], damaged, *frames[index + 1 :]])
    assert frames_of(stream) == bare(frames[:index] + frames[index + 1 :])
    assert decode(stream).decoder.bad_frames in ((1,) if at >= 10 and b"\n" not in damaged[:-1] else (0, 1))


@given(st.data())
def test_any_content_with_a_good_checksum_is_survived(frames, format, data):
    index = data.draw(st.integers(0, len(frames) - 1))
    changed = bytearray(content(format, bare(frames)[index]))
    for at, byte in data.draw(st.lists(st.tuples(st.integers(0, len(changed) - 1), st.integers(0, 255)))):
        changed[at] = byte
    cut = data.draw(st.none() | st.integers(0, len(changed)))
    decoding = decode(*frames[:index], sealed(format, bytes(changed[:cut])), *frames[index:], reference=REFERENCE)
    assert decoding.decoder.frames >= len(frames)
    assert all(0 < each.time.week < 6400 and 0 <= each.time.tow_s < 604_800 for each in decoding.observations)


@pytest.mark.parametrize("sync", FALSE_SYNCS)
def test_a_false_sync_with_a_huge_length_delays_nothing(frames, sync):
    framer = Framer()
    for frame in bare(frames[:10]):
        assert [each.data for each in framer.feed(sync + frame)] == [frame]


def test_text_between_frames_is_skipped_and_counted(frames):
    text = NMEA + b"<OK\r\n[COM1] #1 user$@host \xd3 #INFO\r\n"
    decoder = decode(text.join([b"", *frames, b""])).decoder
    assert (decoder.frames, decoder.bad_frames) == (len(frames), 0)
    assert decoder.skipped_bytes == len(text) * (len(frames) + 1)


def test_damaged_frames_in_a_row_are_each_counted(frames):
    damaged = [frame[:14] + bytes([frame[14] ^ 1]) + frame[15:] for frame in frames[1:6]]
    assert decode(frames[0], *damaged, *frames[6:]).decoder.bad_frames == 5


def test_noise_has_no_format_and_no_bad_frames():
    decoder = decode(random.Random(2).randbytes(1 << 20)).decoder
    assert (decoder.format, decoder.frames, decoder.bad_frames, decoder.skipped_bytes) == (None, 0, 0, 1 << 20)


def test_bytes_without_frames_are_counted_as_they_arrive():
    decoder = StreamDecoder()
    decoder.feed(NMEA * 10)
    assert decoder.skipped_bytes >= len(NMEA) * 10 - 1


def test_a_chance_ubx_sync_before_zeros_is_not_a_frame():
    frame = ubx_frame(0x0107, b"\xb5\x62" + bytes(20))
    assert frames_of(frame) == [frame]


@pytest.mark.parametrize("wrap", [lambda data: sbf_frame(5919, bytes(8) + data), lambda data: novatel_frame(233, data)])
def test_another_stations_frames_passed_on_by_the_receiver_are_not_decoded(shared, wrap):
    foreign = frames_of(capture(shared / "data" / RAW_FILES["testglo.rtcm3"].path))
    decoding = decode(*map(wrap, foreign))
    assert (decoding.messages, decoding.decoder.frames, decoding.decoder.bad_frames) == ([], len(foreign), 0)


@pytest.mark.parametrize("filler", [b"\0", b"#RANGEA," + b"1" * 200_000, FALSE_SYNCS[1] + bytes(58)], ids=len)
def test_memory_is_bounded(filler):
    data, decoder = filler * (1_000_000 // len(filler)), StreamDecoder()
    tracemalloc.start()
    for start in range(0, len(data), 4096):
        decoder.feed(data[start : start + 4096])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * framing.MAX_FRAME_BYTES


@pytest.mark.parametrize("sync", FALSE_SYNCS)
def test_each_false_sync_costs_one_checksum_at_most(monkeypatch, sync):
    checked, original = [], framing.FRAMINGS[sync[0]]
    counting = original._replace(is_intact=lambda frame: checked.append(len(frame)))
    monkeypatch.setitem(framing.FRAMINGS, sync[0], counting)
    decode(*[sync] * 5000)
    assert 0 < len(checked) <= 5000 and max(checked) <= framing.MAX_FRAME_BYTES


def test_message_names_are_bounded():
    decoder = decode(*(rtcm_frame(struct.pack(">H", number << 4)) for number in range(2000, 4000))).decoder
    assert len(decoder.message_counts) <= 257 and sum(decoder.message_counts.values()) == 2000


@given(st.one_of(st.binary(min_size=4, max_size=300), st.integers(4, 300).map(lambda size: b"\xff" * size)), st.data())
def test_the_ubx_checksum_is_fletchers_at_any_length(body, data):
    check = bytes([sum(body) % 256, sum(itertools.accumulate(body)) % 256])
    other = data.draw(st.binary(min_size=2, max_size=2))
    is_intact = framing.FRAMINGS[0xB5].is_intact
    assert is_intact(b"\xb5\x62" + body + check)
    assert is_intact(b"\xb5\x62" + body + other) == (other == check)
