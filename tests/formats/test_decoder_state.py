"""A decoder's states are all that it remembers: a new one that is given them goes on identically."""

import json
import pickle
import random
from dataclasses import is_dataclass
from itertools import pairwise

import pytest

from jlim.formats.stream import StreamDecoder
from jlim.gnss.signal_plan import GPS_ONLY
from jlim.plain_data import PlainReader, PlainWriter
from support import stored_orbits
from support.wire import Decoding, capture, frames_of, sbf_frame
from support.wire_files import RAW_FILES

SHARED_RECORDS = (GPS_ONLY, *GPS_ONLY.systems)
NAMES = [
    "rover-20181004-1237.ubx.gz",
    "base-20181004-1236.ubx.gz",  # with RTCM and damage
    "ubx_20080526.ubx",
    "week-rollover-STR17.rtcm3",
    "mixed-msm-legacy.rtcm",
    "testglo.rtcm3",
    "oemv_200911218.gps",
    "test2_rcvr1.ASC",
    "log_0000.sbf",
]


def saved(decoder):
    writer = PlainWriter(SHARED_RECORDS)
    return json.dumps({name: writer.write(each.state, type(each.state)) for name, each in decoder.stages().items()})


def restored(text):
    decoder, reader, states = StreamDecoder(None, GPS_ONLY), PlainReader(SHARED_RECORDS), json.loads(text)
    for name, stage in decoder.stages().items():
        stage.state = reader.read(states[name], type(stage.state))
    return decoder


def assert_goes_on_identically(data, cuts, reference=None):
    """After each piece, one of the two decoders is replaced by a new one with its states."""
    steady, moved = StreamDecoder(reference), StreamDecoder(reference)
    for start, end in pairwise([0, *sorted(cuts), len(data)]):
        one, other = (Decoding(decoder, decoder.feed(data[start:end])) for decoder in (steady, moved))
        assert one.comparable() == other.comparable()
        text = saved(moved)
        assert text == saved(steady)
        moved = restored(text)
    assert Decoding(steady, steady.flush()).comparable() == Decoding(moved, moved.flush()).comparable()
    assert steady.era_assumed == moved.era_assumed
    return steady


def head(shared, name):
    return capture(shared / "data" / RAW_FILES[name].path)[:250_000]


@pytest.mark.parametrize("name", NAMES)
def test_a_real_capture_cut_anywhere(shared, name):
    data, draw = head(shared, name), random.Random(name)
    reference = None if name == "testglo.rtcm3" else RAW_FILES[name].reference
    decoder = assert_goes_on_identically(data, draw.sample(range(len(data)), 40), reference)
    assert decoder.state.recent


def test_a_cut_after_each_message_of_an_rtcm_epoch(shared):
    name = "mixed-msm-legacy.rtcm"
    frames = frames_of(head(shared, name))[:40]
    cuts = [len(b"".join(frames[:count])) for count in range(len(frames))]
    decoder, open_epochs = StreamDecoder(RAW_FILES[name].reference), 0
    for frame in frames:
        decoder.feed(frame)
        open_epochs += decoder.stages()["rtcm3_epoch"].state.open is not None
    assert open_epochs > 10
    assert_goes_on_identically(b"".join(frames), cuts, RAW_FILES[name].reference)


def test_cuts_among_damage_false_syncs_wrapped_frames_and_repeated_pages(shared):
    draw, samples = random.Random(1), stored_orbits.samples(shared)
    wrapper = sbf_frame(5919, bytes(8) + stored_orbits.rawalm([stored_orbits.galway(shared).pages[5]]))
    data = bytearray(b"".join(head(shared, name)[3000:6000] + wrapper for name in NAMES))
    for at in draw.sample(range(len(data) - 4), 40):
        data[at : at + 2] = draw.choice([b"\xd3\x00", b"\xb5\x62", b"$@", b"#R", b"\0\0"])
    data += samples * 2
    assert assert_goes_on_identically(bytes(data), draw.sample(range(len(data)), 150)).bad_frames > 5


def outside_states(part, seen):
    """Every attribute that can be reached from a part of the decoder without going through a stage's state."""
    if isinstance(part, dict):
        return {key: outside_states(value, seen) for key, value in part.items()}
    if type(part).__module__.startswith("jlim.formats") and hasattr(part, "__dict__"):
        if "state" in vars(part):
            seen.add(part)
        return {name: outside_states(value, seen) for name, value in vars(part).items() if name != "state"}
    return pickle.dumps(part)


def test_nothing_outside_a_state_changes_and_every_state_is_a_stage(shared):
    decoder, stateful = StreamDecoder(), set()
    before, fresh = outside_states(decoder, stateful), json.loads(saved(decoder))
    for data in [*(head(shared, name)[:100_000] for name in NAMES), stored_orbits.samples(shared)]:
        decoder.feed(data)
        assert outside_states(decoder, set()) == before
    assert stateful == set(decoder.stages().values())
    assert all(is_dataclass(stage.state) for stage in stateful)
    assert [name for name, state in json.loads(saved(decoder)).items() if state == fresh[name]] == ["sbf_subframes"]


def test_the_stages_keep_the_names_under_which_recordings_hold_them():
    assert " ".join(StreamDecoder().stages()) == (
        "stream framer weeks subframe_watch carrier_lock rtcm3_epoch ubx_subframes ubx_pages novatel_pages "
        "novatel_ascii_pages sbf_subframes sbf_pages"
    )
