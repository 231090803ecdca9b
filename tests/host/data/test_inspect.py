import json

import pytest

from host.data.rinex.samples import epoch, header, simple

# Epochs with GPS, satellites, and the first epoch's week and second, as independent decoders count them.
RAW = {
    "streams/ubx/ubx_20080526.ubx": ("ubx", 242, 9, 1481, 107964.999),
    "streams/ubx/ublox-neo-m8t.log": ("ubx", 39, 10, 2024, 420963.992),
    "streams/ubx/20230919-114418.ubx": ("ubx", 36, 9, 2280, 215080.992),
    "streams/ubx/F9T-L2-5min.ubx.gz": ("ubx", 299, 12, 2379, 163891.001),
    "streams/ubx/16dBatt_no_interference_coldstart.ubx.gz": ("ubx", 562, 9, 2363, 455887.996),
    "sites/galway/base-20181004-1236.ubx.gz": ("ubx", 321, 15, 2021, 391036.990),
    "sites/galway/rover-20181004-1237.ubx.gz": ("ubx", 1205, 15, 2021, 391088.991),
    "streams/rtcm3/testglo.rtcm3": ("rtcm3", 186, 9, 1562, 515220),
    "streams/rtcm3/GMSD7_20121014.rtcm3": ("rtcm3", 257, 12, 1709, 604784),
    "streams/rtcm3/dropped-packets-STR24.rtcm3": ("rtcm3", 1311, 14, 2009, 430649),
    "streams/rtcm3/mixed-msm-legacy.rtcm": ("rtcm3", 33, 12, None, 378238),
    "streams/rtcm3/piksi-5Hz.rtcm3": ("rtcm3", 38, 11, None, 204236.6),
    "sites/stromlo/week-rollover-STR17.rtcm3": ("rtcm3", 1126, 15, 2009, 604218),
    "sites/stromlo/week-rollover-STR24.rtcm3": ("rtcm3", 1133, 15, 2009, 604210),
    "streams/novatel/oemv_200911218.gps": ("novatel", 46, 9, 1562, 515220),
    "streams/novatel/20230819-061342qlnav.nov": ("novatel", 30, 9, 2275, 540859),  # a tenth has only L5
    "sites/gavlab/test1_rcvr1.dat": ("novatel", 545, 11, 1761, 317655),
    "sites/gavlab/test1_rcvr2.dat": ("novatel", 594, 11, 1761, 317614),
    "sites/gavlab/test2_rcvr1.dat": ("novatel", 436, 11, 1761, 317088),
    "sites/gavlab/test2_rcvr2.dat": ("novatel", 429, 11, 1761, 317098),
    "sites/gavlab/test1_rcvr1.ASC": ("novatel_ascii", 545, 11, 1761, 317655),
    "sites/gavlab/test1_rcvr2.ASC": ("novatel_ascii", 594, 11, 1761, 317614),
    "sites/gavlab/test2_rcvr1.ASC": ("novatel_ascii", 436, 11, 1761, 317088),
    "sites/gavlab/test2_rcvr1_decompressed.ASC": ("novatel_ascii", 436, 11, 1761, 317088),
    "sites/gavlab/test2_rcvr2.ASC": ("novatel_ascii", 429, 11, 1761, 317098),
    "streams/sbf/log_0000.sbf": ("sbf", 12, 12, 2360, 212541),
}


@pytest.fixture
def inspect(jlim):
    def run(*words):
        outcome = jlim("inspect", *words, "--json")
        assert (outcome.status, outcome.err) == (0, "")
        return json.loads(outcome.out)

    return run


def test_the_almanac_is_counted_and_dated(shared, jlim, inspect):
    path = shared / "data/streams/sbf/log_0000.sbf"
    newest = {"week": 2360, "tow_s": 405_504}
    expected = {"satellites": ["G10", "G32"], "unhealthy": [], "first_toa": newest, "last_toa": newest}
    assert inspect(path)["almanac"] == expected
    assert "almanac         for 2 satellites\ntoa             2025-04-03 16:38:24" in jlim("inspect", path).out
    assert "almanac         none\n" in jlim("inspect", shared / "data/streams/rtcm3/testglo.rtcm3").out


@pytest.mark.parametrize("name", RAW)
def test_raw_files(shared, inspect, name):
    summary = inspect(shared / "data" / name)
    counts = (summary["format"], summary["epochs"], len(summary["satellites"]))
    assert (*counts, summary["first"]["week"], round(summary["first"]["tow_s"], 3)) == RAW[name]


def test_rate_and_gaps(shared, inspect):
    summary = inspect(shared / "data/rinex/ac660270.18o.Z")
    assert (summary["format"], summary["epochs"], summary["interval_s"], summary["gaps"]) == ("rinex", 23, 15, 1)
    assert round(summary["longest_gaps"][0]["length_s"] / 60) == 73
    assert list(summary["needs"]) == ["ephemeris", "rate"]


def test_drifting_tags_are_not_gaps(shared, inspect):
    summary = inspect(shared / "data/sites/geonet/07590920.05o")
    assert (summary["interval_s"], summary["gaps"], "cn0" in summary["needs"]) == (30, 0, True)


def test_a_navigation_file(shared, inspect, jlim):
    path = shared / "data/rinex/cbw10010.21n.gz"
    summary = inspect(path)
    assert (summary["format"], summary["epochs"], summary["first"], summary["needs"]) == ("rinex_nav", 0, None, {})
    assert summary["ephemerides"]["unhealthy"] == ["G11"]
    assert "RINEX 2.11 navigation, gzip" in jlim("inspect", path).out


def test_an_undated_stream_asks_for_the_date_and_takes_it(shared, inspect, jlim):
    path = shared / "data/streams/rtcm3/piksi-5Hz.rtcm3"
    assert "--date" in inspect(path)["needs"]["date"]
    assert "a Tuesday, 08:43:56 (week unknown" in jlim("inspect", path).out
    dated = inspect(path, "--date", "2019-01-15")
    assert (dated["first"], "date" in dated["needs"]) == ({"week": 2036, "tow_s": 204236.6}, False)
    assert jlim("inspect", path, "--date", "15/01/2019").status == 2


def test_the_date_sets_the_era(shared, inspect):
    summary = inspect(shared / "data/streams/rtcm3/wn-rollover2.rtcm", "--date", "2038-12-07")
    assert (summary["ephemerides"]["last_toe"]["week"], summary["notices"]) == (2050 + 1024, [])


def test_a_missing_message_is_named_with_how_to_turn_it_on(shared, inspect):
    assert "RXM-SFRBX" in inspect(shared / "data/streams/ubx/ublox-neo-m8t.log")["needs"]["ephemeris"]


def test_p1_is_reported_not_refused(tmp_path, inspect):
    path = tmp_path / "old.obs"
    path.write_text(header(2.11, "P1 L1") + epoch(2.11, 0))
    summary = inspect(path)
    assert (summary["signals"], "allow_p1" in summary["needs"]["c1"]) == ({"L1 P": ["code", "carrier"]}, True)


def test_a_marker_name_cannot_drive_the_terminal(tmp_path, jlim):
    path = tmp_path / "a.obs"
    path.write_text(simple(3.04, [0], marker="A\x1b[2JB"))
    assert "A[2JB" in jlim("inspect", path).out


def test_bad_input_is_one_line(tmp_path, jlim):
    assert jlim("inspect", tmp_path / "x") == (2, "", f"jlim: {tmp_path / 'x'}: no such file. Check the path\n")
