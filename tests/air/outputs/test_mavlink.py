"""pymavlink reads what ArduPilot and PX4 would get."""

import math
import socket
import time
from contextlib import ExitStack, closing
from datetime import UTC, datetime

import pytest
from pymavlink import mavutil
from pymavlink.dialects.v20 import common

from jlim.gnss.time import GpsTime
from jlim_air.outputs import mavlink
from support.listeners import Pty, frames, free_port, opened, until
from support.reports import good, over_limit, silent

NOON_US = datetime(2024, 3, 5, 12, tzinfo=UTC).timestamp() * 1e6


def sent(reports, *kinds, step_s=0.2, **keys):
    with Pty() as port, opened(mavlink=port.path, **keys) as sink:
        data = b""
        for count, report in enumerate(reports):
            sink.send(report, count * step_s) if report else sink.tend(count * step_s)
            data += port.read()
        return frames(data, *kinds)


def test_gps_input_has_the_height_above_the_sea_and_the_velocity_north_east_down():
    (said,) = sent([good()], "GPS_INPUT", mavlink_gps_id=1, mavlink_system=7)
    assert (said.lat, said.lon, said.alt) == (-339461234, -707858765, pytest.approx(485.095))
    assert (said.vn, said.ve, said.vd) == (-40.0, 30.0, 2.5)
    assert (said.time_week, said.time_week_ms, said.time_usec) == (2304, 216_018_000, NOON_US)
    assert (said.fix_type, said.ignore_flags, said.satellites_visible, said.yaw) == (4, 0, 12, 0)
    assert (said.horiz_accuracy, said.vert_accuracy, said.speed_accuracy) == pytest.approx((0.3, 0.55, 0.05))
    assert (said.hdop, said.vdop) == pytest.approx((0.9, 1.4))
    assert (said.gps_id, said.get_srcSystem(), said.get_srcComponent()) == (1, 7, common.MAV_COMP_ID_GPS)


def test_the_position_sensor_has_both_heights():
    (said,) = sent([good()], "GLOBAL_POSITION_SENSOR", mavlink_system=7)
    assert (said.lat, said.lon, said.time_usec) == (-339461234, -707858765, NOON_US)
    assert (said.alt_ellipsoid, said.alt, said.eph, said.epv) == pytest.approx((512.345, 485.095, 0.3, 0.55))
    assert (said.id, said.target_system, said.flags, said.source) == (1, 7, 0, common.GLOBAL_POSITION_SRC_GNSS)


def test_px4_gets_no_height_above_the_sea_without_the_geoid():
    (said,) = sent([good()], "GLOBAL_POSITION_SENSOR", autopilot="px4", geoid_separation_m=None)
    assert math.isnan(said.alt)


@pytest.mark.parametrize("autopilot, kind", [("ardupilot", "GPS_INPUT"), ("px4", "GLOBAL_POSITION_SENSOR")])
def test_each_autopilot_gets_its_own_message_alone(autopilot, kind):
    kinds = {each.get_type() for each in sent([good(), over_limit(0.2)], autopilot=autopilot)}
    assert kinds == {kind, "HEARTBEAT", "STATUSTEXT"}


def test_the_week_turns_when_the_milliseconds_round_up():
    (said,) = sent([good(start=GpsTime(2304, 604_799.9999))], "GPS_INPUT")
    assert (said.time_week, said.time_week_ms) == (2305, 0)


def test_an_unknown_velocity_is_ignored_and_worth_nothing():
    (said,) = sent([good(velocity_enu_mps=None, velocity_sigma_mps=None)], "GPS_INPUT")
    assert said.ignore_flags == common.GPS_INPUT_IGNORE_FLAG_VEL_HORIZ | common.GPS_INPUT_IGNORE_FLAG_VEL_VERT
    assert (said.fix_type, said.speed_accuracy) == (4, 9999)


def test_without_a_fix_ardupilot_is_told_so_at_5_hz_and_px4_hears_no_position():
    said = sent([over_limit(), *[None] * 199], "GPS_INPUT", "GLOBAL_POSITION_SENSOR", step_s=0.05)
    assert len(said) == 50
    assert {(each.get_type(), each.fix_type, each.lat, each.horiz_accuracy) for each in said} == {
        ("GPS_INPUT", 1, 0, 9999)
    }


def test_the_heartbeat_comes_each_second_and_at_once_when_the_fix_goes():
    beats = sent([*(good(count / 4) for count in range(10)), over_limit(2.5)], "HEARTBEAT", step_s=0.25)
    assert [each.system_status for each in beats] == [common.MAV_STATE_ACTIVE] * 3 + [common.MAV_STATE_CRITICAL]
    assert {(each.type, each.autopilot) for each in beats} == {(common.MAV_TYPE_GPS, common.MAV_AUTOPILOT_INVALID)}


def test_there_is_one_status_text_for_each_change():
    reports = [silent(), silent(), good(0.4), good(0.6), over_limit(0.8), over_limit(1), silent(), good(1.4)]
    assert [(each.severity, each.text) for each in sent(reports, "STATUSTEXT")] == [
        (common.MAV_SEVERITY_WARNING, "jlim: no fix: receiver silent"),
        (common.MAV_SEVERITY_NOTICE, "jlim: guidance available"),
        (common.MAV_SEVERITY_WARNING, "jlim: no fix: over limit"),
        (common.MAV_SEVERITY_WARNING, "jlim: no fix: receiver silent"),
        (common.MAV_SEVERITY_NOTICE, "jlim: guidance available"),
    ]


@pytest.mark.parametrize("changes", [2, 6, 40, 100])
def test_a_flickering_fix_makes_few_texts_and_the_last_never_says_available_wrongly(changes):
    reports = [(over_limit if count % 2 else good)(count / 10) for count in range(changes)]
    texts = sent(reports, "STATUSTEXT", step_s=0.1)
    assert len(texts) <= 6 + changes / 20
    assert texts[-1].text == "jlim: no fix: over limit"


def test_a_text_that_was_held_back_comes_later():
    reports = [(over_limit if count % 2 else good)(count / 10) for count in range(10)]
    reports += [good(1 + count / 10) for count in range(50)]
    assert sent(reports, "STATUSTEXT", step_s=0.1)[-1].text == "jlim: guidance available"


def test_frames_are_numbered_in_turn_and_fit_the_sizes_that_the_baud_rate_is_checked_by():
    said = sent([good(count / 5) for count in range(150)])
    assert [each.get_seq() for each in said] == [count % 256 for count in range(len(said))]
    sizes = {each.get_type(): len(each.get_msgbuf()) for each in said}
    assert sizes["GPS_INPUT"] == mavlink.GPS_INPUT_BYTES
    assert sizes["GLOBAL_POSITION_SENSOR"] + 1 == mavlink.POSITION_SENSOR_BYTES  # Its last byte, a zero, is left off.
    assert sizes["HEARTBEAT"] == mavlink.HEARTBEAT_BYTES


@pytest.mark.parametrize("ours, theirs", [("udpout", "udpin"), ("udpin", "udpout"), ("tcp", "tcpin"), ("tcpin", "tcp")])
def test_pymavlinks_own_connection_sees_the_fix_come_and_go(ours, theirs, monkeypatch):
    monkeypatch.setenv("MAVLINK20", "1")
    address = f"127.0.0.1:{free_port(socket.SOCK_DGRAM if 'udp' in ours else socket.SOCK_STREAM)}"
    with ExitStack() as stack:
        sink = stack.enter_context(opened(mavlink=f"{ours}:{address}"))
        autopilot = stack.enter_context(closing(mavutil.mavlink_connection(f"{theirs}:{address}", dialect="common")))
        heard = {}

        def hear():
            while message := autopilot.recv_msg():
                heard[message.get_type()] = message
            return heard

        def flying():
            if theirs == "udpout":
                autopilot.mav.heartbeat_send(2, 3, 0, 0, 0)
            sink.send(good(), time.monotonic())
            return len(hear()) == 4

        until(flying)
        assert heard["GPS_INPUT"].alt == pytest.approx(485.095)
        assert heard["GLOBAL_POSITION_SENSOR"].alt_ellipsoid == pytest.approx(512.345)
        assert heard["STATUSTEXT"].text == "jlim: guidance available"
        sink.send(over_limit(), time.monotonic())
        until(lambda: hear()["STATUSTEXT"].text == "jlim: no fix: over limit")
        assert (heard["GPS_INPUT"].fix_type, heard["HEARTBEAT"].system_status) == (1, common.MAV_STATE_CRITICAL)
