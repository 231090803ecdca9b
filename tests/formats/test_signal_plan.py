"""The decoders and the RTCM writer take every column from the plan, so another system's presence moves GPS only."""

from dataclasses import replace

import numpy as np
import pytest

from jlim.formats.rtcm_writer import RtcmWriter
from jlim.formats.signal_table import WireSignal, place_signals
from jlim.gnss.observation import Observation
from jlim.gnss.signal_plan import GPS_ONLY, plan_of
from jlim.gnss.systems import GPS, Band, Signal, System
from support.wire import capture, decode
from support.wire_files import RAW_FILES

# It has more signals than GPS, so that both axes of an observation grow.
MADE_UP = System("test", "X", 5, tuple(Signal(f"X{n}", Band(f"B{n}", 1e9 + n * 1e8)) for n in range(4)))
WIDE = plan_of((MADE_UP, GPS))
GPS_CELLS = np.s_[:, :3, 5:]
CAPTURES = [
    "ubx_20080526.ubx",  # RXM-RAW
    "20230919-114418.ubx",  # RXM-RAWX
    "testglo.rtcm3",  # 1004
    "GMSD7_20121014.rtcm3",  # MSM7
    "mixed-msm-legacy.rtcm",
    "oemv_200911218.gps",  # RANGECMP
    "20230819-061342qlnav.nov",
    "test2_rcvr1.ASC",
    "test2_rcvr1_decompressed.ASC",
    "log_0000.sbf",
]


def decoded(shared, name, plan):
    file = RAW_FILES[name]
    return decode(capture(shared / "data" / file.path), reference=file.reference, plan=plan)


@pytest.mark.parametrize("name", CAPTURES)
def test_a_capture_gives_the_same_numbers_in_the_columns_of_gps_and_none_elsewhere(shared, name):
    narrow, wide = RAW_FILES[name].decoded(shared), decoded(shared, name, WIDE)
    assert len(wide.observations) == RAW_FILES[name].epochs and wide.ephemerides == narrow.ephemerides
    for ours, usual in zip(wide.observations, narrow.observations, strict=True):
        assert (ours.plan, usual.plan) == (WIDE, GPS_ONLY)
        assert (ours.time, ours.smoothed, ours.subframes) == (usual.time, usual.smoothed, usual.subframes)
        expected = np.full((6, 4, 37), np.nan)
        expected[GPS_CELLS] = usual.values
        assert np.array_equal(ours.values, expected, equal_nan=True)


@pytest.mark.parametrize("name", CAPTURES)
def test_the_writer_writes_the_same_bytes_whatever_another_system_holds(shared, name):
    def crowded(message):
        if not isinstance(message, Observation):
            return message
        values = message.values.copy()
        values[:, :, :5] = 2e7
        return replace(message, values=values)

    usual = b"".join(map(RtcmWriter().encode, RAW_FILES[name].decoded(shared).messages))
    wide = decoded(shared, name, WIDE).messages
    assert b"".join(map(RtcmWriter().encode, wide)) == usual
    assert b"".join(map(RtcmWriter().encode, map(crowded, wide))) == usual


@pytest.mark.parametrize("name", CAPTURES)
def test_a_system_that_the_plan_lacks_is_passed_over(shared, name):
    assert not decoded(shared, name, plan_of((MADE_UP,))).observations


def test_a_table_entry_places_a_signal_by_the_formats_own_satellite_numbers():
    table = {17: WireSignal(MADE_UP, 2, prn_offset=70), 0: WireSignal(GPS, 0)}
    placed = place_signals(table, plan_of((GPS, MADE_UP)))[17]
    assert (placed.signal, placed.wavelength_m) == (2, pytest.approx(0.2498, abs=1e-4))
    assert placed.columns == {71: 32, 72: 33, 73: 34, 74: 35, 75: 36}
    assert list(place_signals(table, GPS_ONLY)) == [0]
