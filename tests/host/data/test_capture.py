import tracemalloc

import pytest

from host.data.rinex.samples import epoch, header, simple
from jlim.errors import InputError
from jlim.gnss.observation import Observation
from jlim.gnss.time import GpsTime
from jlim_host.data.capture import Capture, first_time, read_navigation


def times(capture):
    return [message.time for message in capture.messages() if isinstance(message, Observation)]


def written(tmp_path, *texts):
    paths = [tmp_path / f"{number}.obs" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_bytes(text.encode() if isinstance(text, str) else text)
    return paths


def test_files_are_ordered_by_their_first_epoch_and_overlaps_come_once(tmp_path):
    parts = [simple(3.04, range(8, 12)), simple(2.11, range(10)), simple(3.04, range(2, 4)), header(3.04)]
    paths = written(tmp_path, *parts)
    capture = Capture(paths)
    for _ in range(2):
        assert [time.tow_s for time in times(capture)] == list(range(12))
        assert (capture.format, capture.fraction_read, capture.bad_frames) == ("rinex", 1, 0)
        assert capture.notices == [f"{paths[3]}: it holds no GPS observations"]
    assert first_time(paths) == GpsTime(2296, 0)


@pytest.mark.parametrize("pattern", ["sites/upc/UPC1*", "rinex/GRAS*"])
def test_a_file_is_streamed_and_its_progress_rises(shared, pattern):
    capture = Capture(list((shared / "data").glob(pattern)))
    tracemalloc.start()
    try:
        fractions = [capture.fraction_read for _ in capture.messages()]
        assert tracemalloc.get_traced_memory()[1] < 8 * 2**20
    finally:
        tracemalloc.stop()
    assert fractions == sorted(fractions)
    assert 0.3 < fractions[len(fractions) // 2] < 0.8


def test_rtcm_epochs_ahead_of_the_first_ephemeris_are_kept(shared):
    paths = [shared / "data/sites/stromlo/week-rollover-STR17.rtcm3"]
    capture = Capture(paths)
    given = times(capture)
    assert (first_time(paths), given[0], len(given)) == (GpsTime(2009, 604218), GpsTime(2009, 604218), 1126)
    assert given[-1].week == 2010
    assert "taken to mean 2018-07-14" in capture.notices[0]


def test_rtcm_without_a_week_is_never_dated_by_the_wall_clock(shared):
    paths = [shared / "data/streams/rtcm3/piksi-5Hz.rtcm3"]
    assert first_time(paths) is None
    with pytest.raises(InputError, match=r"piksi-5Hz.rtcm3: .*\[site\].*date = "):
        times(Capture(paths))
    capture = Capture(paths, reference=GpsTime(2036, 200_000))
    assert (times(capture)[0], capture.notices) == (GpsTime(2036, 204236.6), [])


def test_an_undated_file_takes_its_week_from_its_neighbours(shared, tmp_path):
    data = (shared / "data/sites/stromlo/week-rollover-STR17.rtcm3").read_bytes()
    head, rest = written(tmp_path, data[:3000], data[3000:60_000])
    assert first_time([head]) is None
    assert times(Capture([rest, head]))[0] == GpsTime(2009, 604218)


def test_a_file_without_gps_observations_is_refused_with_the_remedy(shared, tmp_path):
    with pytest.raises(InputError, match=r"no GPS observations.*RTCM message 1077"):
        times(Capture([shared / "data/streams/rtcm3/wn-rollover2.rtcm"]))
    with pytest.raises(InputError, match=r"0\.obs: it holds no GPS observations"):
        times(Capture(written(tmp_path, header(3.04) + epoch(3.04, 0, {"R01": [2e7]}))))


def test_navigation_and_observations_are_not_taken_for_each_other(shared):
    with pytest.raises(InputError, match=r"18n: line 1: this is a navigation file.*navigation"):
        Capture([shared / "data/rinex/14601736.18n"])
    with pytest.raises(InputError, match=r"18o: line 1: this is an observation file.*source"):
        read_navigation(shared / "data/rinex/14601736.18o")


def test_ephemerides_come_from_raw_captures_too(shared):
    ephemerides = read_navigation(shared / "data/streams/rtcm3/wn-rollover2.rtcm")
    assert (len(ephemerides), {ephemeris.toe.week for ephemeris in ephemerides}) == (31, {2050})


def test_a_stream_without_ephemerides_names_the_message_to_turn_on(shared):
    with pytest.raises(InputError, match=r"no readable GPS ephemeris.*RXM-SFRBX"):
        read_navigation(shared / "data/streams/ubx/ublox-neo-m8t.log")


def test_warnings_about_navigation_data_reach_the_caller(shared, tmp_path):
    (path,) = written(tmp_path, (shared / "data/rinex/14601736.18n").read_bytes()[:-200])
    notices = []
    assert len(read_navigation(path, notices=notices)) == 6
    assert "cut short" in notices[-1]
