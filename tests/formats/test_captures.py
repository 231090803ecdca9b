"""What each real capture is known to hold."""

import dataclasses

import numpy as np
import pytest

from jlim.gnss.observation import CARRIER_M, CN0_DBHZ, LOST_LOCK, PSEUDORANGE_M, JammingStatus
from jlim.gnss.systems import L1, L1CA, L2C, L2P
from jlim.gnss.time import GpsTime
from support.wire import capture, decode, decode_file, frames_of
from support.wire_files import RAW_FILES


def values_of(decoding):
    return np.array([each.values for each in decoding.observations])


@pytest.mark.parametrize("name", RAW_FILES)
def test_counts_and_first_sample(shared, name):
    file = RAW_FILES[name]
    decoding = file.decoded(shared)
    first, (prn, code_m, cycles, cn0_dbhz) = decoding.observations[0], file.sample
    assert decoding.decoder.format == file.format
    assert len(decoding.observations) == file.epochs
    assert np.isfinite(values_of(decoding)[:, PSEUDORANGE_M]).any(axis=(0, 1)).sum() == file.satellites
    assert abs(first.time - file.first) < 5e-4
    assert first.values[PSEUDORANGE_M, L1CA, prn - 1] == pytest.approx(code_m, abs=1e-3)
    assert first.values[CARRIER_M, L1CA, prn - 1] / L1.wavelength_m == pytest.approx(cycles, abs=1e-3)
    assert first.values[CN0_DBHZ, L1CA, prn - 1] == pytest.approx(cn0_dbhz, abs=0.05)


@pytest.mark.parametrize("name", RAW_FILES)
def test_time_runs_forward_and_carriers_are_continuous(shared, name):
    decoding = RAW_FILES[name].decoded(shared)
    assert (np.diff([each.time - RAW_FILES[name].first for each in decoding.observations]) > 0.1).all()
    values = values_of(decoding)
    steps_m = np.diff(values[:, CARRIER_M] - values[:, PSEUDORANGE_M], axis=0)[values[1:, LOST_LOCK] == 0]
    assert np.nanmax(np.abs(steps_m)) < 140  # half of the smallest wrap; a weak signal's code jumps by tens of metres


@pytest.mark.parametrize("name", ["GMSD7_20121014.rtcm3", "week-rollover-STR17.rtcm3", "week-rollover-STR24.rtcm3"])
def test_rtcm_dates_itself_across_the_week_boundary(shared, name):
    file = RAW_FILES[name]
    alone, told = decode_file(shared / "data" / file.path), file.decoded(shared)
    undated = alone.decoder.undated_epochs
    assert undated <= 2 and alone.decoder.era_assumed and not told.decoder.era_assumed
    assert [each.time for each in alone.observations] == [each.time for each in told.observations[undated:]]
    assert alone.observations[-1].time.week == file.first.week + 1
    assert alone.ephemerides == told.ephemerides
    assert all(abs(each.toe - file.first) < 16 * 3600 and each.toc == each.toe for each in alone.ephemerides)


def test_ten_bit_week_2_means_2050(shared):
    decoding = decode_file(shared / "data/streams/rtcm3/wn-rollover2.rtcm")
    assert [each.toe.week for each in decoding.ephemerides] == [2050] * 31
    assert not decoding.observations


def test_a_stream_with_no_week_is_counted_but_not_dated(shared):
    decoding = decode_file(shared / "data" / RAW_FILES["piksi-5Hz.rtcm3"].path)
    assert (decoding.observations, decoding.decoder.undated_epochs, decoding.decoder.time) == ([], 38, None)


def test_1004_alone_agrees_with_the_msm_beside_it(shared):
    file = RAW_FILES["mixed-msm-legacy.rtcm"]
    frames = [frame for frame in frames_of(capture(shared / "data" / file.path)) if frame[3:5] < b"\x42"]
    legacy, mixed = values_of(decode(*frames, reference=file.first)), values_of(file.decoded(shared))
    assert legacy[0, PSEUDORANGE_M, L1CA, 0] == pytest.approx(24440048.618, abs=1e-3)
    np.testing.assert_allclose(legacy[:, PSEUDORANGE_M, L1CA], mixed[:, PSEUDORANGE_M, L1CA], rtol=0, atol=0.011)
    assert not np.isfinite(legacy[:, PSEUDORANGE_M, L2C] + legacy[:, PSEUDORANGE_M, L2P]).any()
    assert (
        np.isfinite(mixed[1:, PSEUDORANGE_M, L2C] + mixed[1:, PSEUDORANGE_M, L2P]).any(axis=1).all()
    )  # only MSM has both


def test_a_receivers_own_format_is_preferred_to_the_rtcm_mixed_into_it(shared):
    file = RAW_FILES["base-20181004-1236.ubx.gz"]
    decoding = decode_file(shared / "data" / file.path, GpsTime(2021, 388_800))
    assert decoding.decoder.message_counts["1077"] > 600
    assert len(decoding.observations) == decoding.decoder.message_counts["RXM-RAWX"] == file.epochs


@pytest.mark.parametrize("stem", ["test1_rcvr1", "test1_rcvr2", "test2_rcvr1", "test2_rcvr2"])
def test_novatel_text_and_binary_agree(shared, stem):
    text, binary = (RAW_FILES[stem + suffix].decoded(shared) for suffix in (".ASC", ".dat"))
    difference = np.nan_to_num(values_of(text), nan=-1) - np.nan_to_num(values_of(binary), nan=-1)
    assert np.abs(np.delete(difference, CN0_DBHZ, axis=1)).max() < 6e-4
    assert np.abs(difference[:, CN0_DBHZ]).max() < 0.051
    assert text.decoder.skipped_bytes == 0
    for printed, exact in zip(text.ephemerides, binary.ephemerides, strict=True):
        assert abs(printed.af0_s - exact.af0_s) <= 2**-31  # the text has six digits, too few for the last bit
        assert dataclasses.replace(printed, af0_s=exact.af0_s) == exact


def test_rangecmp_agrees_with_the_vendors_decompression(shared):
    compressed, plain = (RAW_FILES[f"test2_rcvr1{end}.ASC"].decoded(shared) for end in ("", "_decompressed"))
    np.testing.assert_allclose(values_of(compressed), values_of(plain), rtol=0, atol=6e-4)


def test_jamming_indicators_come_from_both_messages(shared):
    decoding = RAW_FILES["16dBatt_no_interference_coldstart.ubx.gz"].decoded(shared)
    counts = decoding.decoder.message_counts
    assert len(decoding.of(JammingStatus)) == counts["MON-HW"] + counts["MON-RF"] == 1162
    assert RAW_FILES["F9T-L2-5min.ubx.gz"].decoded(shared).of(JammingStatus)[0] == JammingStatus(0, 11)


@pytest.mark.parametrize("name", ["ubx_20080526.ubx", "ublox-neo-m8t.log", "rover-20181004-1237.ubx.gz"])
def test_nmea_and_text_are_skipped_and_are_not_bad_frames(shared, name):
    decoder = RAW_FILES[name].decoded(shared).decoder
    assert decoder.skipped_bytes > 600 and decoder.bad_frames == 0
