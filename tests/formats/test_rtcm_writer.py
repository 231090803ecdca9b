"""The encoder, read back by pyrtcm and by our own decoder."""

import io
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import RTCMReader

from jlim.formats.rtcm_writer import RtcmWriter
from jlim.formats.stream import StreamDecoder
from jlim.gnss import observation as obs
from jlim.gnss import systems
from jlim.gnss.constants import C_MPS, GPS_PI
from jlim.gnss.observation import AntennaPosition, JammingStatus, Observation
from jlim.gnss.systems import L1
from jlim.gnss.time import GpsTime
from jlim_host.sim import SCENARIOS, Dropouts, Simulation
from support.wire import WAVELENGTHS_M

START = GpsTime(2295, 604_700.0)
RESOLUTION = np.array([3e-4, 1e-4, 3e-4, 1 / 32, 0, 0])[:, None, None] + 1e-9  # half a unit of each field


def encode(messages):
    writer = RtcmWriter(7)
    return b"".join(writer.encode(message) for message in messages)


def decode(data, reference=START):
    decoder = StreamDecoder(reference)
    messages = decoder.feed(data) + decoder.flush()
    assert decoder.bad_frames == 0
    return messages


def assert_same(sent, received):
    assert len(sent) == len(received)
    for before, after in zip(sent, received, strict=True):
        if isinstance(before, Observation):
            assert abs(before.time - after.time) < 1e-9
            np.testing.assert_array_equal(np.isnan(before.values), np.isnan(after.values))
            assert not (abs(before.values - after.values) > RESOLUTION).any()
        else:
            assert before == after


def one_channel(seconds, code_m, carrier_m, lost=0):
    values = obs.blank_values()
    values[:, systems.L1CA, 4] = code_m, carrier_m, np.nan, np.nan, lost, 0
    return Observation(START + seconds, values)


def field(messages, index):
    return np.array([message.values[index, systems.L1CA, 4] for message in messages])


@pytest.mark.parametrize("rate_hz", [5, 1, 0.5, 1 / 30])
def test_the_simulators_messages_are_what_the_decoder_makes_of_its_bytes(rate_hz):
    scenario = replace(SCENARIOS["demo"], start=START, rate_hz=rate_hz, duration_s=600 / rate_hz)
    sent = list(Simulation(replace(scenario, dropouts=Dropouts(60, mean_duration_s=2))).messages("east"))
    assert_same(sent, decode(encode(sent)))


def test_pyrtcm_reads_every_message():
    simulation = Simulation(replace(SCENARIOS["clean"], duration_s=2))
    antenna = AntennaPosition(simulation.antennas_ecef_m["north"])
    sent = [antenna, *simulation.messages("north")]
    parsed = [message for _, message in RTCMReader(io.BytesIO(encode(sent)), quitonerror=2)]
    assert [message.identity for message in parsed] == ["1006", *["1019"] * (len(sent) - 3), "1077", "1077"]

    assert pytest.approx(antenna.ecef_m, abs=1e-6) == (parsed[0].DF025, parsed[0].DF026, parsed[0].DF027)
    for ephemeris, read in zip(sent[1:-2], parsed[1:-2], strict=True):
        assert (ephemeris.prn, 2295 % 1024, ephemeris.iode) == (read.DF009, read.DF076, read.DF071)
        assert (ephemeris.sqrt_a, ephemeris.toe.tow_s, ephemeris.tgd_s) == (read.DF092, read.DF093, read.DF101)
        assert pytest.approx(ephemeris.m0_rad, abs=1e-12) == read.DF088 * GPS_PI

    msm, values = parsed[-1], sent[-1].values
    assert (msm.DF003, msm.DF004, msm.NCell) == (7, sent[-1].time.tow_s * 1000, 2 * msm.NSat)
    for cell in range(1, msm.NCell + 1):
        signal = {"1C": systems.L1CA, "2W": systems.L2P}[getattr(msm, f"CELLSIG_{cell:02}")]
        whole_ms, part_ms, rough_mps = (getattr(msm, f"DF{n}_{(cell + 1) // 2:02}") for n in (397, 398, 399))
        code_ms, carrier_ms, fine_mps, cn0_dbhz = (getattr(msm, f"DF{n}_{cell:02}") for n in (405, 406, 404, 408))
        ranges_m = (whole_ms + part_ms + np.array([code_ms, carrier_ms])) * C_MPS / 1000
        read = np.array([*ranges_m, -(rough_mps + fine_mps) / WAVELENGTHS_M[signal], cn0_dbhz])
        truth = values[:4, signal, int(getattr(msm, f"CELLPRN_{cell:02}")) - 1]
        assert (abs(read - truth) <= RESOLUTION[:4, 0, 0]).all()


def test_a_real_capture_survives_being_written_again(shared):
    real = decode((shared / "data/sites/stromlo/week-rollover-STR17.rtcm3").read_bytes()[:300_000], None)
    observations = [message for message in real if isinstance(message, Observation)]
    assert len(observations) > 50
    assert_same(real, decode(encode(real), observations[0].time))


@given(st.integers(0, 2**32), st.floats(0.05, 1))
def test_any_mix_of_signals_and_flags_survives(seed, share):
    rng, sent = np.random.default_rng(seed), []
    for second in range(3):
        values = obs.blank_values()
        values[: obs.DOPPLER_HZ] = rng.uniform(2e7, 2.6e7, 32) + rng.uniform(-70, 70, (2, 3, 32))
        values[obs.DOPPLER_HZ] = rng.uniform(-900, 900, 32) / np.array(WAVELENGTHS_M)[:, None]
        values[obs.CN0_DBHZ] = rng.uniform(10, 60, (3, 32))
        values[obs.LOST_LOCK :] = rng.integers(0, 2, (2, 3, 32)) | np.array([second == 0, 0])[:, None, None]
        values[obs.DOPPLER_HZ : obs.LOST_LOCK][rng.random((2, 3, 32)) > share] = np.nan
        values[:, np.random.default_rng(seed).random((3, 32)).argsort(None).reshape(3, 32) >= 96 * share] = np.nan
        sent.append(Observation(START + second, values))
    assert_same(sent, decode(encode(sent)))


def test_a_carrier_far_from_its_code_moves_by_whole_cycles():
    received = decode(encode([one_channel(second, 2.2e7 + 500 * second, 12.34 + 500 * second) for second in range(4)]))
    cycles = (field(received, obs.CARRIER_M) - 12.34 - 500 * np.arange(4)) / L1.wavelength_m
    np.testing.assert_allclose(cycles - round(cycles[0]), 0, atol=1e-3)
    assert field(received, obs.LOST_LOCK).tolist() == [1, 0, 0, 0]


def test_a_carrier_that_strays_out_of_reach_loses_lock():
    sent = [one_channel(second, 2.2e7 + 3e5 * (second >= 2), 2.2e7) for second in range(4)]
    assert field(decode(encode(sent)), obs.LOST_LOCK).tolist() == [1, 0, 1, 0]


def test_lock_outlasts_a_gap_unless_a_slip_was_flagged_in_it():
    def lost_after_gap(lost):
        sent = [one_channel(0, 2.2e7, 2.2e7), one_channel(1, 2.2e7, np.nan, lost)]
        sent += [one_channel(second, 2.2e7, 2.2e7) for second in (101, 101.2)]
        return field(decode(encode(sent)), obs.LOST_LOCK)[2:].tolist()

    assert (lost_after_gap(0), lost_after_gap(1)) == ([0, 0], [1, 0])


def test_a_tag_off_the_millisecond_keeps_its_time_of_transmission():
    (received,) = decode(encode([one_channel(99.9996, 2.2e7, 2.2e7)]))
    assert received.time == GpsTime(2296, 0.0)
    np.testing.assert_allclose(received.values[:2, systems.L1CA, 4], 2.2e7 + 0.0004 * C_MPS, rtol=0, atol=0.05)


def test_what_rtcm_cannot_carry_is_left_out():
    assert encode([JammingStatus(2, 100)]) == b""
    assert decode(encode([one_channel(0, 9e9, 9e9), one_channel(1, np.nan, 2.2e7)])) == []
