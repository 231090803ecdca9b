"""The alert flag and failing parity, from the receiver's bytes to the broadcast."""

import struct
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from jlim import settings
from jlim.controls import Controls
from jlim.formats.subframe_watch import SubframeWatch
from jlim.formats.subframes import checked_data
from jlim.gnss.observation import CN0_DBHZ, Observation, Subframe
from jlim.gnss.signal_plan import GPS_ONLY
from jlim.monitors.subframes import SubframeMonitor
from jlim.settings import Receiver, Site
from jlim.station import Station
from jlim.sync.align import align
from jlim.sync.epoch import Epoch
from support import live_engine as live
from support.channels import now_at, tracked
from support.live_data import pieces
from support.rig import START, Rig, alarms, corrected, excluded
from support.subframes import with_alert, with_bit_errors, with_default_data, with_parity
from support.wire import ascii_frame, capture, decode, frames_of, novatel_frame, sbf_frame, ubx_frame
from support.wire_files import RAW_FILES

CLEAR, ALERT, DAMAGED, GARBLED = Subframe
WORDS = with_parity(0x8B << 232 | 4 << 194 | 0x1234567 << 60)


def readings(*subframes, failed=False):
    watch, found = SubframeWatch(), []
    for n, words in enumerate(subframes):
        watch.checked(6, words, failed=failed)
        found.append(watch.at(START + 6 * n)[6])
    return found


def test_exactly_the_patterns_with_five_failed_words_running_are_garbled():
    for failing in product([False, True], repeat=10):
        errors = with_bit_errors(WORDS, [place for place in range(10) if failing[place]])
        text = "".join("x" if each else "." for each in failing)
        assert readings(errors) == [GARBLED if "xxxxx" in text else DAMAGED if "x" in text else CLEAR]


def test_runs_count_across_subframes_and_a_good_one_ends_them():
    end, start, one = (with_bit_errors(WORDS, places) for places in ([7, 8, 9], [0, 1], [4]))
    assert readings(end, start, end, WORDS, start) == [DAMAGED, GARBLED, DAMAGED, CLEAR, DAMAGED]
    assert readings(*[one] * 5) == readings(*[WORDS] * 5, failed=True) == [*[DAMAGED] * 4, GARBLED]


def test_the_alert_flag_counts_only_if_its_own_words_pass_parity():
    alert = with_alert(WORDS)
    assert readings(alert, with_bit_errors(alert, [6]), with_bit_errors(alert, [1])) == [ALERT, ALERT, DAMAGED]
    assert readings([WORDS[0], WORDS[1] ^ 1 << 12, *WORDS[2:]]) == [DAMAGED]


def test_a_reading_lapses_once_the_next_subframe_is_overdue():
    watch = SubframeWatch()
    watch.checked(6, WORDS)
    assert [bool(watch.at(START + each)) for each in (0, 6.5, 7)] == [True, True, False]


ALERT_BYTES = checked_data(with_alert(WORDS)).to_bytes(30)
FORMATS = {
    "SFRBX": ubx_frame(0x0213, struct.pack("<BBxxB3x10I", 0, 6, 10, *with_alert(WORDS))),
    "SFRB": ubx_frame(0x0211, struct.pack("<xB10I", 6, *(word >> 6 for word in with_alert(WORDS)))),
    "GPSRawCA": sbf_frame(4017, struct.pack("<IHBB4x10I", 1000, 2000, 6, 1, *with_alert(WORDS))),
    "RAWGPSSUBFRAMEB": novatel_frame(25, struct.pack("<iII30s2xI", 1, 6, 4, ALERT_BYTES, 1)),
    "RAWGPSSUBFRAMEA": ascii_frame(
        b"RAWGPSSUBFRAMEA,COM1,0,0,SATTIME,2000,0,0,0,0;1,6,4,%b,1" % ALERT_BYTES.hex().encode()
    ),
    "RAWEPHEM": novatel_frame(41, struct.pack("<III", 6, 2000, 0) + 3 * ALERT_BYTES),
}
RAWX = ubx_frame(0x0215, struct.pack("<dHxBxB2xddfBBBxHBxBxBx", 2, 2000, 1, 1, 2e7, 1e8, 0, 0, 6, 0, 999, 45, 1, 7))


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_with_subframes_gives_the_alert_flag(name):
    assert decode(FORMATS[name], RAWX).observations[0].subframes == {6: ALERT}


def test_an_l2c_message_labelled_as_l1_is_no_parity_failure():
    cnav = ubx_frame(0x0213, struct.pack("<BBxxB3x10I", 0, 6, 10, 0x8B18A000, *[0x55555555] * 9))
    assert decode(cnav, RAWX).observations[0].subframes == {}


def test_no_real_capture_has_an_alert_or_a_garbled_subframe(shared):
    found = set()
    for file in RAW_FILES.values():
        for observation in decode(capture(shared / "data" / file.path), reference=file.first).observations:
            found |= set(observation.subframes.values())
    assert {CLEAR} <= found <= {CLEAR, DAMAGED}


def reading(rig, name, spells):
    """From each of these seconds on, this receiver reads G06 so; None is no subframes."""

    def marked(message):
        if not isinstance(message, Observation):
            return message
        now = spells[max(at_s for at_s in spells if at_s <= round(message.time - START))]
        return replace(message, subframes={6: now} if now else {})

    rig.streams = rig.streams | {name: [*map(marked, rig.streams[name])]}
    return rig


def weakened(from_s, until_s):
    return lambda values, at_s: values[CN0_DBHZ, :, 5].fill(20) if from_s <= at_s < until_s else None


def without_g06(outcomes):
    return [at for at in range(100, len(outcomes)) if "G06" not in corrected(outcomes[at])]


@pytest.mark.parametrize(
    ("north", "east", "reason"),
    [
        (ALERT, CLEAR, "alert_flag"),
        (GARBLED, GARBLED, "bad_parity"),
        (GARBLED, None, "bad_parity"),
        (GARBLED, CLEAR, None),
        (GARBLED, DAMAGED, None),
        (DAMAGED, DAMAGED, None),
    ],
)
def test_what_takes_a_satellite_out_and_a_clear_subframe_brings_it_back(north, east, reason):
    rig = reading(
        reading(Rig(), "north", {0: CLEAR, 110: north, 120: CLEAR}), "east", {0: CLEAR, 110: east, 120: CLEAR}
    )
    outcomes = rig.run(hysteresis=False)
    assert without_g06(outcomes) == ([*range(110, 120)] if reason else [])
    assert len(excluded(outcomes[110], reason)) == (3 if reason else 0)
    assert alarms(outcomes[110]) == ({(None, "G06", reason)} if reason == "bad_parity" else set())
    assert without_g06(rig.run(off=["navigation"])) == []


@pytest.mark.parametrize("weak_until_s", [140, 109], ids=["still weak", "weak during the subframe"])
def test_a_weak_receivers_bit_errors_take_no_satellite_out(weak_until_s):
    rig = reading(Rig(), "north", {0: None, 110: GARBLED, 116: None}).edit(weakened(104, weak_until_s), "north")
    assert without_g06(rig.run(method="max_all")) == []


def test_a_weak_receiver_that_reads_nothing_does_not_keep_a_satellite_in():
    rig = reading(reading(Rig(), "north", {0: None, 110: GARBLED}), "east", {0: DAMAGED}).edit(weakened(0, 140), "east")
    assert without_g06(rig.run(method="max_all")) == [*range(110, 140)]


def test_an_alert_stands_when_its_only_witness_dies():
    rig = reading(Rig(), "north", {0: CLEAR, 110: ALERT}).fault("death:receiver=north,at=112")
    assert without_g06(rig.run()) == [*range(110, 140)]


def test_a_receiver_that_the_operator_has_taken_out_is_no_witness():
    rig = reading(Rig(), "north", {0: ALERT})
    station = Station(rig.site())
    station.controls = Controls(receivers=frozenset({"north"}))
    assert without_g06(list(map(station.step, rig.epochs()))) == []


@pytest.mark.parametrize("change", [with_alert, with_default_data])
def test_on_a_real_capture_the_satellite_goes_at_the_next_epoch(shared, change):
    frames, epochs, first = [], 0, None
    for frame in frames_of(capture(shared / "data/sites/galway/rover-20181004-1237.ubx.gz")):
        epochs += frame[2:4] == b"\x02\x15"
        if frame[2:4] == b"\x02\x13" and frame[6:8] == b"\x00\x01" and epochs > 200:
            first = first or epochs
            frame = ubx_frame(0x0213, frame[6:14] + struct.pack("<10I", *change(struct.unpack_from("<10I", frame, 14))))
        if epochs < 230:
            frames.append(frame)
    receivers = tuple(Receiver(name=name, position_ecef_m=(3774088.68, -601663.03, 5089318.23)) for name in "ab")
    station = Station(Site(receivers=receivers, test=settings.Testing(allow_same_source=True)))
    sent = ["G01" in corrected(station.step(epoch)) for epoch in align([decode(*frames).messages] * 2)]
    assert sent[190:] == [True] * (first - 190) + [False] * (229 - first)


def test_a_stored_ephemeris_lifts_no_alert():
    stored = novatel_frame(41, struct.pack("<III", 6, 2000, 0) + 3 * checked_data(WORDS).to_bytes(30))
    assert decode(FORMATS["RAWGPSSUBFRAMEB"], stored, RAWX).observations[0].subframes == {6: ALERT}


def test_a_receiver_whose_measurements_come_too_late_still_raises_and_lifts_an_alert():
    def subframe(second):
        return ubx_frame(0x0213, struct.pack("<BBxxB3x10I", 0, 6, 10, *(with_alert(WORDS) if second == 110 else WORDS)))

    data = [subframe(n) * (n % 6 == 2) + each for n, each in enumerate(pieces(live.SKY, "west")[:120])]
    steps = live.play(live.all_sent(range(120), receivers=(0, 1)) + live.sent(2, range(120), 0.3, data=data), 119.6)
    assert steps[-1].present == "ne"
    assert [step.second for step in steps if excluded(step.outcome, "alert_flag")] == [*range(111, 117)]


def test_an_alert_that_nobody_can_lift_lapses_after_the_life_of_an_ephemeris():
    monitor, weak = SubframeMonitor(2, GPS_ONLY), np.zeros((2, 2, 32), dtype=bool)
    ((_, channels),) = tracked([0])
    epochs = {100: [(0, {6: ALERT})], 7480: [], 7481: []}
    found = [
        monitor.update(now_at(at_s), Epoch(START, [None] * 2, unused_subframes=each), channels, weak, ())
        for at_s, each in epochs.items()
    ]
    assert list(map(list, found)) == [[5], [5], []]


def test_a_receiver_that_was_weak_long_ago_is_a_witness_again():
    rig = reading(Rig(), "north", {0: None, 110: GARBLED}).edit(weakened(80, 90), "north")
    assert without_g06(rig.run(method="max_all")) == [*range(110, 140)]
