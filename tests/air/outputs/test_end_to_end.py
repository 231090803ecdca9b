"""The real jlim-air flies a simulated final, and gpsd and pymavlink listen."""

import socket
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from jlim.gnss.frames import ecef_from_llh, enu_rotation
from support.air_program import Program
from support.airborne import START, WARM, truth_m
from support.listeners import Gpsd, frames, free_port, until, waiting

GEOID_M = -32.1


def test_gpsd_and_pymavlink_get_the_true_position_and_lose_it_with_the_link(tmp_path):
    with ExitStack() as stack:
        autopilot = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        autopilot.bind(("127.0.0.1", 0))
        nmea, mavlink = f"tcp://127.0.0.1:{free_port()}", f"udpout:127.0.0.1:{autopilot.getsockname()[1]}"
        output = f'[output]\nnmea = "{nmea}"\nmavlink = "{mavlink}"\ngeoid_separation_m = {GEOID_M}\n'
        program = Program(tmp_path, stack, output)
        gpsd = stack.enter_context(Gpsd(nmea, tmp_path))
        until(lambda: gpsd.said("TPV"))
        heard = []

        def hear(kind):
            heard.extend(frames(waiting(autopilot.fileno())))
            return [each for each in heard if each.get_type() == kind]

        def fly(until_second, **options):
            while program.second < until_second:
                line = program.fly(program.second + 1, **options)
                hear("")
                gpsd.said("")
            return line

        def fix_of(second):
            when = START.calendar().replace(tzinfo=UTC) + timedelta(seconds=second - 18)
            fixes = [each for each in gpsd.said("TPV") if each["mode"] == 3 and {"time", "speed"} <= each.keys()]
            return [each for each in fixes if abs(datetime.fromisoformat(each["time"]) - when).total_seconds() < 0.01]

        def messages_of(second):
            inputs = [each for each in hear("GPS_INPUT") if each.fix_type == 4]
            inputs = [each for each in inputs if abs(each.time_week_ms / 1000 - START.tow_s - second) < 0.01]
            sensors = hear("GLOBAL_POSITION_SENSOR")
            return [(one, other) for one in inputs for other in sensors if other.time_usec == one.time_usec]

        assert fly(WARM + 1)["available"]
        tpv = until(lambda: fix_of(WARM))[-1]
        ((gps_input, sensor),) = until(lambda: messages_of(WARM))
        true_m = truth_m()[WARM]
        east_mps, north_mps, up_mps = enu_rotation(true_m) @ (truth_m()[WARM + 1] - truth_m()[WARM - 1]) / 2
        for place in [
            (tpv["lat"], tpv["lon"], tpv["altHAE"]),
            (tpv["lat"], tpv["lon"], tpv["altMSL"] + GEOID_M),
            (gps_input.lat / 1e7, gps_input.lon / 1e7, gps_input.alt + GEOID_M),
            (sensor.lat / 1e7, sensor.lon / 1e7, sensor.alt_ellipsoid),
        ]:
            assert np.linalg.norm(ecef_from_llh(*place) - true_m) < 1.0
        assert tpv["speed"] == pytest.approx(np.hypot(east_mps, north_mps), abs=0.1)
        assert (gps_input.vn, gps_input.ve, gps_input.vd) == pytest.approx((north_mps, east_mps, -up_mps), abs=0.1)

        assert fly(WARM + 8, link=False)["reason"] == "link_silent"
        until(lambda: gpsd.said("TPV")[-1]["mode"] == 1 and hear("GPS_INPUT")[-1].fix_type == 1)
        until(lambda: hear("STATUSTEXT")[-1].text == "jlim: no fix: link silent")

        assert fly(WARM + 20)["available"]
        until(lambda: fix_of(WARM + 19) and messages_of(WARM + 19))
        assert not any(fix_of(second) or messages_of(second) for second in range(WARM + 4, WARM + 8))
        program.stop()
        until(lambda: gpsd.said("TPV")[-1]["mode"] == 1 and hear("GPS_INPUT")[-1].fix_type == 1)
