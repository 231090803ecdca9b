"""u-blox, NovAtel and Septentrio messages that the captures do not happen to hold."""

import struct
from math import inf, nan

import numpy as np
import pytest

from jlim.formats.advice import advice
from jlim.formats.stream import StreamDecoder
from jlim.gnss.observation import CARRIER_M, HALF_CYCLE, LOST_LOCK, PSEUDORANGE_M, JammingStatus
from jlim.gnss.systems import L1, L1CA
from jlim.gnss.time import GpsTime
from support.wire import ascii_frame, capture, content, decode, frames_of, novatel_frame, sealed, ubx_frame
from support.wire_files import RAW_FILES

LOCKED = 0x1C04


def rawx(tow_s, *, week=2300, code_m=2e7, cycles=1e8, lock_ms=64_500, status=7, sigma=1, count=1):
    block = struct.pack("<ddfBBBxHBxBxBx", code_m, cycles, 100.0, 0, 1, 0, lock_ms, 45, sigma, status)
    return ubx_frame(0x0215, struct.pack("<dHxBxBxx", tow_s, week, count, 1) + block)


def range_log(tow_s, *, status=LOCKED, **header):
    record = struct.pack("<HHdfdffffI", 1, 0, 2e7, 0, -1e8, 0, 0, 45, 1000, status)
    return novatel_frame(43, struct.pack("<I", 1) + record, tow_ms=tow_s * 1000, **header)


def rangecmp(tow_s, code_m, cycles):
    adr = round(-cycles * 256) % 2**31
    record = LOCKED | round(code_m * 128) << 60 | adr << 96 | 1 << 136 | 0x1FFFFF << 144
    return novatel_frame(140, struct.pack("<I", 1) + record.to_bytes(24, "little"), tow_ms=tow_s * 1000)


def of_g01(decoding, field):
    return [each.values[field, L1CA, 0] for each in decoding.observations]


def real_frames(shared, name):
    return frames_of(capture(shared / "data" / RAW_FILES[name].path))


@pytest.mark.parametrize(
    ("week", "tow_s"), [(0, 10), (65_535, 10), (2300, nan), (2300, inf), (2300, -1e-20), (2300, 1e9)]
)
def test_epochs_are_dropped_until_the_receiver_knows_the_time(week, tow_s):
    decoding = decode(rawx(tow_s, week=week), rawx(11), reference=GpsTime(2300, 0))
    assert [each.time for each in decoding.observations] == [GpsTime(2300, 11)]
    assert decoding.decoder.undated_epochs == 1


def test_tags_are_gps_time_and_not_rounded():
    tags_s = [100.0, 100.9990004, 102.0]
    decoding = decode(*map(rawx, tags_s))
    assert [each.time.tow_s for each in decoding.observations] == tags_s
    assert of_g01(decoding, LOST_LOCK) == [1, 0, 0]


def test_a_tag_that_overruns_the_week_is_in_the_next():
    assert decode(rawx(604_800.25)).observations[0].time == GpsTime(2301, 0.25)


def test_a_clock_step_is_passed_on_and_is_no_slip():
    decoding = decode(rawx(100), rawx(101.001, code_m=2e7 + 299_792.458))
    assert (of_g01(decoding, PSEUDORANGE_M), of_g01(decoding, LOST_LOCK)) == ([2e7, 2e7 + 299_792.458], [1, 0])


def test_a_stream_that_states_its_week_keeps_to_it():
    decoder = StreamDecoder()
    decoder.feed(rawx(100))
    decoder.set_reference(GpsTime(1000, 0))
    assert decoder.time == GpsTime(2300, 100)


def test_ubx_half_cycle_and_its_correction():
    decoding = decode(rawx(1), rawx(2, status=3), rawx(3), rawx(4, status=15), rawx(5, status=15))
    assert of_g01(decoding, HALF_CYCLE) == [0, 1, 0, 0, 0]
    assert of_g01(decoding, LOST_LOCK) == [1, 0, 0, 1, 0]  # taking half a cycle off is a step in the carrier


@pytest.mark.parametrize("fault", [{"status": 5}, {"sigma": 15}, {"cycles": nan}, {"cycles": 1e300}, {"cycles": 0}])
def test_an_invalid_carrier_leaves_the_code(fault):
    decoding = decode(rawx(1, **fault))
    assert of_g01(decoding, PSEUDORANGE_M) == [2e7] and np.isnan(of_g01(decoding, CARRIER_M)[0])


def test_a_slip_while_the_carrier_was_missing_is_found():
    decoding = decode(rawx(1, lock_ms=500), rawx(2, status=1, lock_ms=0), rawx(3, lock_ms=900))
    assert of_g01(decoding, LOST_LOCK)[2] == 1


def test_the_old_raw_message_has_no_lock_time_so_a_missed_epoch_is_a_slip():
    def raw(tow_s, prn, flags=0):
        return ubx_frame(0x0210, struct.pack("<ihBxddfBbbB", tow_s * 1000, 1500, 1, 1e8, 2e7, 0, prn, 7, 45, flags))

    lost = of_g01(decode(raw(1, 1), raw(2, 1), raw(3, 2), raw(4, 1), raw(5, 1, 1), raw(6, 1)), LOST_LOCK)
    np.testing.assert_equal(lost, [1, 0, nan, 1, 1, 0])


@pytest.mark.parametrize("count", [0, 2, 255])
def test_a_count_that_disagrees_with_the_length_makes_a_bad_frame(count):
    decoding = decode(rawx(1, count=count), rawx(2))
    assert (len(decoding.observations), decoding.decoder.bad_frames) == (1, 1)


def test_jamming_in_each_layout():
    def payload(size, **bytes_at):
        return bytes(bytes_at.get(f"at{index}", 0) for index in range(size))

    decoding = decode(
        ubx_frame(0x0A09, payload(60, at22=0b1101, at45=200)),
        ubx_frame(0x0A09, payload(68, at22=0b1001, at53=90)),
        ubx_frame(0x0A38, payload(52, at1=2, at5=1, at20=30, at29=3, at44=250)),
        ubx_frame(0x0A38, payload(44, at1=2, at5=3)),
        ubx_frame(0x0A38, b""),
    )
    assert decoding.messages == [JammingStatus(3, 200), JammingStatus(2, 90), JammingStatus(1, 30)]
    assert decoding.decoder.bad_frames == 0


def test_a_second_format_supplies_observations_only_after_a_long_silence():
    decoding = decode(rawx(1, week=2000), range_log(2), rawx(3, week=2000), range_log(200), range_log(201))
    assert [each.time.tow_s for each in decoding.observations] == [1, 3, 200, 201]
    assert (of_g01(decoding, LOST_LOCK), decoding.decoder.format) == ([1, 0, 1, 0], "novatel")


def test_novatel_unknown_time_responses_and_second_antenna_are_left_out():
    decoding = decode(range_log(1, time_status=20), range_log(2, week=0), range_log(3, kind=0x80), range_log(4, kind=1))
    assert (decoding.messages, decoding.decoder.undated_epochs) == ([], 2)


def test_novatel_status_bits():
    decoding = decode(*(range_log(n, status=LOCKED & ~(1 << bit)) for n, bit in enumerate((10, 11, 12))))
    np.testing.assert_equal(of_g01(decoding, PSEUDORANGE_M), [2e7, 2e7, nan])
    np.testing.assert_equal(of_g01(decoding, HALF_CYCLE), [nan, 1, 0])


def test_range_and_rangecmp_together_make_one_epoch():
    assert len(decode(range_log(1), rangecmp(1, 2e7, 1e8), range_log(2), rangecmp(2, 2e7, 1e8)).observations) == 2


def test_the_rangecmp_roll_count_is_held_along_a_track():
    offsets = 2**22 + np.array([-20, -5, 5, 20])  # the nearest roll changes half way
    decoding = decode(*(rangecmp(n, 2e7, 2e7 / L1.wavelength_m + offset) for n, offset in enumerate(offsets)))
    assert (np.array(of_g01(decoding, CARRIER_M)) - 2e7) / L1.wavelength_m == pytest.approx(offsets, abs=0.01)


def test_rawephem_as_text_is_the_same_as_in_binary(shared):
    frame = next(frame for frame in real_frames(shared, "oemv_200911218.gps") if frame[4:6] == b"\x29\x00")
    *numbers, one, two, three = struct.unpack("<III30s30s30s", frame[28:-4])
    body = ",".join([*map(str, numbers), one.hex(), two.hex(), three.hex()])
    text = ascii_frame(f"RAWEPHEMA,COM1,0,50.0,SATTIME,1562,515220.000,00000000,97b7,4807;{body}".encode())
    assert decode(text).ephemerides == decode(frame).ephemerides != []


@pytest.mark.parametrize(
    ("good", "bad", "bad_frames"),
    [(b",46,46,", b",46,47,", 0), (b",46,324000.0,", b",47,324000.0,", 0), (b"2.656042496e+07", b"nan", 1)]
    + [(b"8.32425e-05", value, 1) for value in (b"inf", b"1.0", b"x", b"1,2")],
)
def test_an_inconsistent_gpsephem_is_dropped(shared, good, bad, bad_frames):
    text = content("novatel_ascii", next(f for f in real_frames(shared, "test1_rcvr2.ASC") if b";1,317" in f))
    decoding = decode(ascii_frame(text), ascii_frame(text.replace(good, bad)))
    assert (len(decoding.ephemerides), decoding.decoder.bad_frames) == (1, bad_frames)


@pytest.fixture(scope="module")
def meas_epoch(shared):
    return next(frame for frame in real_frames(shared, "log_0000.sbf") if frame[4] | frame[5] % 32 << 8 == 4027)


def changed(frame, at, data):
    return sealed("sbf", content("sbf", frame[:at] + data + frame[at + len(data) :]))


def test_an_sbf_epoch_does_not_wait_for_end_of_meas(meas_epoch):
    assert len(StreamDecoder().feed(meas_epoch)) == 1


@pytest.mark.parametrize(
    ("at", "data", "undated", "bad"),
    [(8, b"\xff" * 4, 1, 0), (12, b"\xff\xff", 1, 0), (17, b"\x80", 0, 0), (14, b"\xff", 0, 1), (15, b"\x00", 0, 1)],
    ids=["no time", "no week", "scrambled", "too many sub-blocks", "sub-blocks of no length"],
)
def test_an_unusable_sbf_epoch_is_dropped(meas_epoch, at, data, undated, bad):
    decoding = decode(changed(meas_epoch, at, data))
    assert (decoding.messages, decoding.decoder.undated_epochs, decoding.decoder.bad_frames) == ([], undated, bad)


def test_sbf_signals_from_an_auxiliary_antenna_are_left_out(meas_epoch):
    main, auxiliary = (decode(changed(meas_epoch, 21, kind)).observations[0] for kind in (b"\x00", b"\x20"))
    assert np.isfinite(main.values[PSEUDORANGE_M, L1CA, 19]) and np.isnan(auxiliary.values[PSEUDORANGE_M, L1CA, 19])


@pytest.mark.parametrize(
    ("format", "observations", "ephemeris"),
    [
        ("rtcm3", "1077", "1019"),
        ("ubx", "RXM-RAWX", "RXM-SFRBX"),
        ("novatel", "LOG RANGEB", "LOG RAWEPHEMB"),
        ("novatel_ascii", "LOG RANGEB", "LOG RAWEPHEMB"),
        ("sbf", "MeasEpoch", "GPSNav"),
        ("rinex", "L1 C/A", "navigation file"),
    ],
)
def test_advice_names_the_missing_message(format, observations, ephemeris):
    assert observations in advice(format, "observations") and ephemeris in advice(format, "ephemeris")
    assert all(advice(format, missing).endswith(".") for missing in ("cn0", "l2", "position", "rate"))
