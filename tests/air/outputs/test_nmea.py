"""The sentences, as pynmeagps reads them, and UTC."""

import math
from datetime import date, datetime, time

import pyrtklib
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from jlim.gnss.time import GpsTime
from jlim_air.outputs import nmea
from jlim_air.outputs.utc import unix_us
from support.listeners import Pty, claims, opened, sentences
from support.reports import GEOID_M, good, silent


def written(report, **keys):
    with Pty() as port, opened(nmea=port.path, **keys) as sink:
        sink.send(report, 0.0)
        return port.read()


def read(report):
    return {each.msgID: each for each in sentences(written(report))}


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(-400, 9000))
@example(10.9999999999, -0.0000001, -0.5)
def test_any_place_on_earth_reads_back(lat_deg, lon_deg, height_m):
    said = read(good(llh=(lat_deg, lon_deg, height_m)))
    for each in said["GGA"], said["RMC"]:
        assert (each.lat, each.lon) == pytest.approx((lat_deg, lon_deg), abs=1e-8)
        assert float(each.payload[1 if each.msgID == "GGA" else 2][2:]) < 60
    assert (said["GGA"].alt, said["GGA"].sep) == pytest.approx((height_m - GEOID_M, GEOID_M), abs=0.0006)


@pytest.mark.parametrize("track_deg", [0, 45, 135, 225, 359.999])
def test_the_track_and_the_speed(track_deg):
    east, north = 20 * math.sin(math.radians(track_deg)), 20 * math.cos(math.radians(track_deg))
    said = read(good(velocity_enu_mps=(east, north, -3.0)))
    assert said["RMC"].cog == said["VTG"].cogt == round(track_deg) % 360
    assert (said["RMC"].spd, said["VTG"].sogn, said["VTG"].sogk) == (38.877, 38.877, 72.0)


def test_an_unknown_velocity_is_left_empty():
    said = read(good(velocity_enu_mps=None, velocity_sigma_mps=None))
    assert (said["RMC"].status, said["RMC"].spd, said["RMC"].cog, said["VTG"].posMode) == ("A", "", "", "N")


def test_the_quality_of_the_fix():
    said = read(good())
    gga, gsa, gst = said["GGA"], said["GSA"], said["GST"]
    assert (gga.quality, gga.numSV, gga.HDOP, gga.diffAge) == (2, 12, 0.9, 1.2)
    assert (gsa.svid_01, gsa.svid_12, gsa.PDOP, gsa.HDOP, gsa.VDOP) == (2, 24, 1.66, 0.9, 1.4)
    assert (gst.stdLat, gst.stdLong, gst.stdAlt) == (0.3, 0.3, 0.55)


def test_the_date_is_utcs_when_gps_time_is_in_the_next_year():
    said = read(good(start=GpsTime.from_calendar(datetime(2025, 1, 1, 0, 0, 10), 0.1999999)))
    assert (said["RMC"].date, said["RMC"].time) == (date(2024, 12, 31), time(23, 59, 52, 200_000))
    assert (said["ZDA"].year, said["ZDA"].month, said["ZDA"].day) == (2024, 12, 31)


def test_a_leap_second_is_the_sixtieth():
    assert b"$GPGGA,235960.500," in written(good(start=GpsTime.from_calendar(datetime(2017, 1, 1, 0, 0, 17), 0.5)))


def test_utc_agrees_with_rtklibs_around_every_half_year():
    for year in range(1981, 2030):
        for month in 1, 7:
            for after_s in -60, 60:
                at = GpsTime.from_calendar(datetime(year, month, 1), after_s)
                assert unix_us(at) == pyrtklib.gpst2utc(pyrtklib.gpst2time(at.week, at.tow_s)).time * 10**6


def test_an_epoch_fits_the_size_that_the_baud_rate_is_checked_by():
    report = good(
        llh=(-33.5, -170.5, 9999.0), velocity_enu_mps=(-200.0, -200.0, 0.0), hdop=12.0, vdop=20.0, vertical_sigma_m=10.0
    )
    assert len(written(report)) <= nmea.EPOCH_BYTES
    brief = written(report, nmea_baud=9600)
    assert len(brief) <= nmea.BRIEF_EPOCH_BYTES
    assert [each.msgID for each in sentences(brief)] == ["GGA", "RMC"]


def test_no_fix_is_said_again_while_there_are_no_reports():
    with Pty() as port, opened(nmea=port.path) as sink:
        sink.send(silent(), 0.0)
        port.read()
        for tick in range(70):
            sink.tend(tick / 20)
        assert claims("nmea", port.read()) == [False] * 9
