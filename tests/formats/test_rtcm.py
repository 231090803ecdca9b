"""Epochs, weeks and lock in RTCM 3, on messages built to order."""

import numpy as np
import pytest

from jlim.formats.stream import StreamDecoder
from jlim.gnss.observation import CARRIER_M, HALF_CYCLE, LOST_LOCK, PSEUDORANGE_M
from jlim.gnss.systems import L1, L1CA, L2C, L2P
from jlim.gnss.time import GpsTime
from support.wire import decode, packed, rtcm_frame

NOW = GpsTime(2300, 1000.0)


def msm4(tow_s, cells=((1, 2),), *, more=0, lock=15, half=0, number=1074, fine=100, station=0):
    """`cells` are (PRN, signal ID). Each satellite's whole milliseconds are 70 plus its PRN."""
    prns, signals = (sorted(set(column)) for column in zip(*cells, strict=True))
    fields = [(12, number), (12, station), (30, round(tow_s * 1000)), (1, more), (18, 0)]
    fields += [(64, sum(1 << 64 - prn for prn in prns)), (32, sum(1 << 32 - signal for signal in signals))]
    fields += [(1, (prn, signal) in cells) for prn in prns for signal in signals]
    fields += [(8, 70 + prn) for prn in prns] + [(10, 0)] * len(prns)
    fields += [(15, fine * signal) for _, signal in sorted(cells)]
    for width, value in ((22, 0), (4, lock), (1, half), (6, 45)):
        fields += [(width, value)] * len(cells)
    return rtcm_frame(packed(*fields))


def legacy(tow_s, *, more=0, carrier_cycles=0.0, lock=127, number=1004):
    fields = [(12, number), (12, 0), (30, round(tow_s * 1000)), (1, more), (5, 1), (4, 0)]
    fields += [(6, 1), (1, 0), (24, 0), (20, round(carrier_cycles * L1.wavelength_m / 0.0005)), (7, lock), (8, 80)]
    l2 = [(2, 3), (14, 0), (20, 0), (7, lock), (8, 160)] if number == 1004 else []
    return rtcm_frame(packed(*fields, (8, 180), *l2))


def ephemeris(week, toe_s, *, iodc=7):
    toe = (16, toe_s // 16)
    head = [(12, 1019), (6, 5), (10, week), (20, 0), (8, 7), toe, (46, 0), (10, iodc)]
    return rtcm_frame(packed(*head, (128, 0), (32, 5153 << 19), toe, (184, 0)))


def of_g01(decoding, field):
    return [each.values[field, L1CA, 0] for each in decoding.observations]


def test_an_epoch_comes_out_with_its_last_message():
    decoder = StreamDecoder(NOW)
    assert decoder.feed(msm4(1000, [(1, 2)], more=1) + msm4(1000, [(2, 2)], more=1)) == []
    (observation,) = decoder.feed(msm4(1000, [(3, 2)], number=1094))
    assert np.flatnonzero(np.isfinite(observation.values[PSEUDORANGE_M, L1CA])).tolist() == [0, 1]


def test_an_unfinished_epoch_is_closed_by_a_newer_tag_or_the_deadline():
    decoder, third = StreamDecoder(NOW), msm4(1002)
    assert [each.time.tow_s for each in decoder.feed(msm4(1000, more=1) + msm4(1001, more=1) + third[:9])] == [1000]
    assert [each.time.tow_s for each in decoder.close_epoch()] == [1001]
    assert decoder.close_epoch() == []
    assert [each.time.tow_s for each in decoder.feed(third[9:])] == [1002]


def test_the_rest_of_a_closed_epoch_is_not_a_second_epoch():
    decoder = StreamDecoder(NOW)
    decoder.feed(msm4(1000, more=1))
    assert len(decoder.close_epoch()) == 1
    assert decoder.feed(msm4(1000, [(2, 2)])) + decoder.flush() == []


def test_no_epoch_without_gps():
    decoding = decode(msm4(1000, number=1084), msm4(1001, [(1, 22)]), msm4(1002, [(33, 2)]), reference=NOW)
    assert (decoding.messages, decoding.decoder.undated_epochs) == ([], 0)


@pytest.mark.parametrize("order", [(legacy, msm4), (msm4, legacy)])
@pytest.mark.parametrize("more", [0, 1])
def test_1004_and_msm_make_one_epoch_from_the_msm(order, more):
    frames = [frame for tow_s in range(1000, 1004) for frame in (order[0](tow_s, more=more), order[1](tow_s))]
    codes_m = of_g01(decode(*frames, reference=NOW), PSEUDORANGE_M)
    assert len(codes_m) == 4 and all(code_m < 22e6 for code_m in codes_m[1:])


def test_1004_takes_over_when_msm_stops():
    decoder = StreamDecoder(NOW)
    assert [len(decoder.feed(frame)) for frame in (msm4(1000), legacy(1001), legacy(1002), legacy(1003))] == [
        1,
        0,
        2,
        1,
    ]


def test_satellites_with_different_signals_keep_l2p_and_l2c_apart():
    cells = [(1, 2), (1, 10), (1, 17), (2, 2), (3, 2), (3, 17), (3, 23)]
    (observation,) = decode(msm4(1000, cells), reference=NOW).observations
    expected = np.full((3, 32), np.nan)
    for prn, signal in cells[:-1]:
        expected[{2: L1CA, 10: L2P, 17: L2C}[signal], prn - 1] = (70 + prn + 100 * signal / 2**24) * 299792.458
    np.testing.assert_allclose(observation.values[PSEUDORANGE_M], expected, rtol=0, atol=1e-6)


def test_masks_that_promise_more_than_the_payload_make_a_bad_frame():
    short = rtcm_frame(msm4(1000, [(1, 2), (2, 2)])[3:-8])
    crowded = msm4(1001, [(prn, prn) for prn in range(1, 10)])
    decoding = decode(short, crowded, msm4(1002), reference=NOW)
    assert (len(decoding.observations), decoding.decoder.bad_frames) == (1, 2)


def test_msm6_has_the_fine_resolution_and_no_doppler():
    header = [(12, 1076), (12, 0), (30, 1_000_000), (19, 0), (64, 1 << 63), (32, 1 << 30), (1, 1)]
    frame = rtcm_frame(packed(*header, (8, 70), (10, 512), (20, -3), (24, 5), (10, 704), (1, 1), (10, 721)))
    expected = [(70.5 - 3 / 2**29) * 299792.458, (70.5 + 5 / 2**31) * 299792.458, np.nan, 45.0625, 1, 1]
    np.testing.assert_allclose(decode(frame, reference=NOW).observations[0].values[:, L1CA, 0], expected, rtol=1e-14)


def test_an_invalid_range_is_not_reported():
    decoding = decode(msm4(1000, fine=-(2**13)), reference=NOW)
    assert np.isnan(of_g01(decoding, PSEUDORANGE_M)[0]) and np.isfinite(of_g01(decoding, CARRIER_M)[0])


def test_half_cycle_is_not_loss_of_lock():
    decoding = decode(msm4(1000), msm4(1001, half=1), msm4(1002), reference=NOW)
    assert (of_g01(decoding, LOST_LOCK), of_g01(decoding, HALF_CYCLE)) == ([1, 0, 0], [0, 1, 0])


@pytest.mark.parametrize(
    ("gap_s", "before", "after", "lost"),
    [(1, 15, 15, 0), (30, 15, 15, 0), (1, 8, 9, 0), (1, 15, 14, 1), (1, 0, 0, 1), (30, 6, 10, 1), (600, 15, 15, 1)],
)
def test_loss_of_lock_follows_the_lock_time(gap_s, before, after, lost):
    decoding = decode(msm4(1000, lock=before), msm4(1000 + gap_s, lock=after), reference=NOW)
    assert of_g01(decoding, LOST_LOCK) == [1, lost]


def test_another_station_is_another_carrier():
    assert of_g01(decode(msm4(1000), msm4(1001, station=9), reference=NOW), LOST_LOCK) == [1, 1]


@pytest.mark.parametrize("number", [1002, 1004])
def test_the_1500_cycle_wraps_are_undone(number):
    drift = range(0, 4000, 400)
    frames = [legacy(1000 + n, carrier_cycles=(c + 750) % 1500 - 750, number=number) for n, c in enumerate(drift)]
    decoding = decode(*frames, reference=NOW)
    cycles = np.subtract(of_g01(decoding, CARRIER_M), of_g01(decoding, PSEUDORANGE_M)) / L1.wavelength_m
    assert cycles == pytest.approx(drift, abs=0.01)


def times(*frames, reference=None):
    return [(each.time.week, each.time.tow_s) for each in decode(*frames, reference=reference).observations]


def test_the_week_is_followed_for_weeks_on_end():
    frames = [msm4(day % 7 * 86_400) for day in range(22)]
    assert times(*frames, reference=NOW)[-1] == (2303, 0)


def test_observations_wait_for_a_week():
    decoding = decode(msm4(10_000), ephemeris(2300, 14_400), msm4(10_001))
    assert [each.time for each in decoding.observations] == [GpsTime(2300, 10_001)]
    assert decoding.decoder.undated_epochs == 1 and decoding.decoder.era_assumed


def test_a_time_from_another_receiver_dates_the_stream():
    decoder = StreamDecoder()
    assert decoder.feed(msm4(1000)) == []
    decoder.set_reference(NOW)
    assert decoder.feed(msm4(1001))[0].time == decoder.time == GpsTime(2300, 1001)


@pytest.mark.parametrize(
    ("week", "toe_s", "tow_s", "expected_week"),
    [(2299, 597_600, 100, 2300), (2299, 0, 100, 2300), (2299, 0, 604_000, 2299), (2300, 7200, 100, 2300)],
)
def test_the_first_ephemeris_dates_the_stream_around_the_week_boundary(week, toe_s, tow_s, expected_week):
    assert times(ephemeris(week, toe_s), msm4(tow_s)) == [(expected_week, tow_s)]


def test_a_week_guessed_from_a_toe_of_zero_is_put_right_by_the_next_ephemeris():
    frames = ephemeris(2300, 0), msm4(10), ephemeris(2300, 7200), msm4(11)
    assert times(*frames)[-1] == (2300, 11)


def test_an_ephemeris_from_days_ago_does_not_date_the_stream():
    assert times(ephemeris(2299, 302_400), msm4(100_000), ephemeris(2300, 100_800), msm4(100_001)) == [(2300, 100_001)]


@pytest.mark.parametrize("stated_week", [2299, 2300])
def test_saturday_nights_toe_of_zero_is_in_the_next_week(stated_week):
    (found,) = decode(ephemeris(stated_week, 0), reference=GpsTime(2299, 600_000)).ephemerides
    assert found.toe == found.toc == GpsTime(2300, 0)


def test_last_weeks_ephemeris_stamped_with_this_week_is_in_last_week():
    assert decode(ephemeris(2300, 597_600), reference=NOW).ephemerides[0].toe == GpsTime(2299, 597_600)


@pytest.mark.parametrize("week", [2290, 2299, 2301])
def test_an_ephemeris_from_another_week_is_not_made_to_look_current(week):
    decoding = decode(ephemeris(week, 302_400), msm4(300_000), reference=GpsTime(2300, 300_000))
    assert (decoding.ephemerides[0].toe.week, decoding.observations[0].time.week) == (week, 2300)


@pytest.mark.parametrize("week", [1023, 1024, 2047, 2048, 3071, 3072])  # the last rollover is in November 2038
def test_the_reference_picks_the_era(week):
    decoding = decode(ephemeris(week, 302_400), reference=GpsTime(week + 2, 0))
    assert decoding.ephemerides[0].toe.week == week and not decoding.decoder.era_assumed


def test_ephemerides_of_mixed_issue_or_impossible_time_are_dropped():
    assert decode(ephemeris(2300, 7200, iodc=8), ephemeris(2300, 700_000), reference=NOW).messages == []
    assert decode(ephemeris(2300, 7200, iodc=256 + 7), reference=NOW).ephemerides[0].iodc == 263


def test_a_tag_past_the_end_of_the_week_is_not_a_time():
    assert times(msm4(700_000), msm4(1000), reference=NOW) == [(2300, 1000)]


def test_a_position_of_zero_is_no_position():
    assert decode(rtcm_frame(packed((12, 1005), (140, 0)))).messages == []
