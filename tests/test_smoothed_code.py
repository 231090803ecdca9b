"""Pseudoranges that the receiver has already smoothed."""

import json
from dataclasses import replace

import pytest
from pyrtcm import RTCMReader

from jlim.formats.rtcm_writer import RtcmWriter
from jlim.gnss.observation import PSEUDORANGE_M, Observation
from jlim.gnss.systems import L1CA
from jlim.station import LiveStation
from support.rig import Rig, alarms, corrected, excluded
from support.wire import capture, content, decode, frames_of, rtcm_frame, sealed
from support.wire_files import RAW_FILES


def first_frame(shared, file, wanted):
    return next(filter(wanted, frames_of(capture(shared / "data" / RAW_FILES[file].path))))


def smoothed(file, frame):
    return decode(frame, reference=RAW_FILES[file].first).observations[0].smoothed


@pytest.mark.parametrize(("number", "end_bit", "field"), [(1004, 64, "DF008"), (1077, 73, "DF418")])
def test_rtcm_says_so_in_the_interval_that_pyrtcm_reads(shared, number, end_bit, field):
    file = "mixed-msm-legacy.rtcm"
    payload = first_frame(shared, file, lambda each: int.from_bytes(each[3:5]) >> 4 == number and len(each) > 150)[3:-3]
    for bits in range(16):
        frame = rtcm_frame((int.from_bytes(payload) | bits << 8 * len(payload) - end_bit).to_bytes(len(payload)))
        assert smoothed(file, frame) == (getattr(RTCMReader.parse(frame), field) > 0) == (bits % 8 > 0)


def test_sbf_says_so_for_the_block_or_for_one_signal(shared):
    frame = first_frame(shared, "log_0000.sbf", lambda each: each[4] | each[5] % 32 << 8 == 4027)
    gps_at = 20
    while frame[gps_at + 2] > 32:
        gps_at += frame[15] + frame[gps_at + 19] * frame[16]
    assert not smoothed("log_0000.sbf", frame)
    for at, bit in [(17, 2), (gps_at + 18, 1)]:
        edited = frame[:at] + bytes([frame[at] | bit]) + frame[at + 1 :]
        assert smoothed("log_0000.sbf", sealed("sbf", content("sbf", edited)))


def smoothing(rig, *names, until_s=1e9):
    def marked(message):
        on = isinstance(message, Observation) and message.time - rig.start < until_s - 0.1
        return replace(message, smoothed=True) if on else message

    rig.streams = rig.streams | {name: [*map(marked, rig.streams[name])] for name in names}
    return rig


def live(rig, **settings):
    site = rig.site(hysteresis=False)
    site = replace(site, receivers=tuple(replace(each, **settings) for each in site.receivers))
    return list(map(LiveStation(site).step, rig.epochs()))


def test_the_live_box_leaves_the_receiver_out_until_its_filters_have_refilled():
    outcomes = live(smoothing(Rig(), "west", until_s=20))
    assert {receiver for receiver, _ in excluded(outcomes[19], "smoothed_code")} == {"west"}
    assert any(each.startswith("west: ") and "allow_smoothed" in each for each in outcomes[19].notices)
    assert ["west" in outcome.record()["selected"]["receivers"] for outcome in outcomes[119:121]] == [False, True]
    assert not any("smoothed" in each for each in outcomes[20].notices)


def test_with_too_few_receivers_left_it_says_why():
    last = live(smoothing(Rig(2), "north", "east"))[-1]
    assert "smooths its pseudoranges" in last.why_not()


def test_a_replay_and_a_site_that_accepts_it_use_the_receiver_and_warn():
    rig = smoothing(Rig(2), "east")
    for last in (rig.run()[-1], live(rig, allow_smoothed=True)[-1]):
        assert len(corrected(last)) == 10
        assert any(each.startswith("east: its pseudoranges are already smoothed") for each in last.record()["notices"])


def test_receivers_that_smooth_do_not_vouch_for_a_satellite_that_a_raw_one_saw_step():
    def step(values, at_s):
        values[PSEUDORANGE_M, L1CA, 5] += 8 * (at_s >= 110)

    last = smoothing(Rig().edit(step, "north"), "east", "west").run()[-1]
    assert alarms(last) == {(None, "G06", "innovation")}


def test_inspect_says_so(jlim, tmp_path):
    writer, path = RtcmWriter(), tmp_path / "east.rtcm3"
    path.write_bytes(b"".join(map(writer.encode, smoothing(Rig(2), "east", until_s=30).streams["east"])))
    summary = json.loads(jlim("inspect", path, "--json").out)
    assert (summary["smoothed_epochs"], "raw_code" in summary["needs"]) == (30, True)
    assert "Turn off code smoothing" in jlim("inspect", path).out
