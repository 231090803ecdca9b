"""MAVLink 2 for ArduPilot and PX4. pymavlink only encodes it, since its own connections block, print and raise."""

import math
from types import ModuleType
from typing import Any

from jlim.errors import InputError
from jlim.gnss.time import WEEK_S, GpsTime
from jlim_air.outputs.filling import STEP_S, Filler
from jlim_air.outputs.sink import GuardedSink
from jlim_air.outputs.utc import unix_us
from jlim_air.outputs.wire import Wire
from jlim_air.report import Solution
from jlim_air.settings import Output

# The most that a frame takes: 12 bytes around its payload. A test holds the frames to them.
GPS_INPUT_BYTES, POSITION_SENSOR_BYTES, HEARTBEAT_BYTES = 75, 53, 21

_SENSOR_ID = 1  # PX4's EKF2_AGP0_ID must name it.
_HEARTBEAT_S = 1.0
_TEXT_BYTES = 50  # the size of STATUSTEXT's field
_TEXT_BURST, _TEXT_S = 5, 2.0  # A design choice: after five texts in a row, there is one every 2 s.
_NO_DOP, _NO_ACCURACY = 99.99, 9999.0  # ArduPilot keeps its last good figure for a field that is marked as ignored.


def load_dialect(settings: Output) -> ModuleType:
    """Imports the one dialect that is needed. pymavlink's mavutil would bring in them all."""
    try:
        from pymavlink.dialects.v20 import common
    except ImportError:
        raise InputError(
            "[output] mavlink needs pymavlink. Install the extra `air`: pip install 'jlim[air]'."
        ) from None
    if settings.autopilot != "ardupilot" and not hasattr(common, "MAVLink_global_position_sensor_message"):
        raise InputError(
            "[output] mavlink: this pymavlink is too old to know PX4's GLOBAL_POSITION_SENSOR. "
            'Run pip install --upgrade pymavlink, or set autopilot = "ardupilot".'
        )
    dialect: ModuleType = common
    return dialect


class MavlinkSink(GuardedSink):
    """Speaks as the GPS component of the aircraft's own system."""

    def __init__(self, wire: Wire, settings: Output) -> None:
        super().__init__()
        self._wire = wire
        self._settings = settings
        self._dialect = load_dialect(settings)
        self._encoder = self._dialect.MAVLink(None, settings.mavlink_system, self._dialect.MAV_COMP_ID_GPS)
        self._for_ardupilot, self._for_px4 = settings.autopilot != "px4", settings.autopilot != "ardupilot"
        self._filler = Filler()
        self._heartbeat_at_s = self._no_fix_at_s = self._texts_paid_at_s = -math.inf
        self._told: tuple[str | None, int] = (self._report.reason, 0)  # the last text's reason, and the wire's joins

    @property
    def problem(self) -> str:
        return self._wire.problem and f"MAVLink: {self._wire.problem}"

    def close(self) -> None:
        self._wire.close()

    def _publish(self, now_s: float, *, withdrawn: bool) -> None:
        fix = self._fix
        self._filler.start(self._report.time, fix, now_s)
        messages = []
        if self._for_ardupilot:
            messages.append(self._gps_input(fix) if fix else self._no_fix())
            self._no_fix_at_s = now_s + STEP_S
        # PX4 fuses any finite latitude, and an integer is always finite. So only silence withdraws its fix safely.
        if self._for_px4 and fix:
            messages.append(self._position_sensor(fix))
        self._write(messages, now_s, urgent=withdrawn)
        if withdrawn:
            self._heartbeat_at_s = -math.inf
        self._tell_state(now_s)

    def _keep_up(self, now_s: float) -> None:
        self._wire.tend(now_s)
        if self._for_ardupilot and (filled := self._filler.due(now_s)):
            self._write([self._gps_input(filled)], now_s)
        if self._for_ardupilot and not self._fix and now_s >= self._no_fix_at_s:
            self._no_fix_at_s = _next_s(self._no_fix_at_s, STEP_S, now_s)
            self._write([self._no_fix()], now_s)
        self._tell_state(now_s)

    def _tell_state(self, now_s: float) -> None:
        mav, reason = self._dialect, self._report.reason
        if now_s >= self._heartbeat_at_s:
            self._heartbeat_at_s = _next_s(self._heartbeat_at_s, _HEARTBEAT_S, now_s)
            state = mav.MAV_STATE_CRITICAL if reason else mav.MAV_STATE_ACTIVE
            beat = self._encoder.heartbeat_encode(mav.MAV_TYPE_GPS, mav.MAV_AUTOPILOT_INVALID, 0, 0, state)
            self._write([beat], now_s, urgent=True)
        if self._told == (reason, self._wire.joins) or self._report_at_s == -math.inf:
            return
        # The guard never leaves "available" standing as the last word when it is no longer true.
        ends_guidance = self._told[0] is None and reason is not None
        if ends_guidance or self._texts_paid_at_s - now_s <= (_TEXT_BURST - 1) * _TEXT_S:
            self._texts_paid_at_s = max(self._texts_paid_at_s, now_s) + _TEXT_S
            text = f"jlim: no fix: {reason.replace('_', ' ')}" if reason else "jlim: guidance available"
            severity = mav.MAV_SEVERITY_WARNING if reason else mav.MAV_SEVERITY_NOTICE
            message = self._encoder.statustext_encode(severity, text.encode("ascii", "replace")[:_TEXT_BYTES])
            self._write([message], now_s, urgent=True)
            self._told = (reason, self._wire.joins)

    def _write(self, messages: list[Any], now_s: float, *, urgent: bool = False) -> None:
        data = b""
        for message in messages:
            data += message.pack(self._encoder)
            self._encoder.seq = (self._encoder.seq + 1) % 256
        if data:
            self._wire.write(data, now_s, urgent=urgent)

    def _gps_input(self, fix: Solution) -> Any:
        mav = self._dialect
        east, north, up = fix.velocity_enu_mps or (0.0, 0.0, 0.0)
        ignored = 0
        if fix.velocity_enu_mps is None:
            ignored |= mav.GPS_INPUT_IGNORE_FLAG_VEL_HORIZ | mav.GPS_INPUT_IGNORE_FLAG_VEL_VERT
        # ArduPilot would go on using the last velocity, so it is told that this is worth nothing.
        speed_accuracy = fix.velocity_sigma_mps if fix.velocity_enu_mps else _NO_ACCURACY
        if speed_accuracy is None:
            ignored |= mav.GPS_INPUT_IGNORE_FLAG_SPEED_ACCURACY
        return self._encoder.gps_input_encode(
            **_time_fields(fix.time),
            **_place_fields(fix),
            gps_id=self._settings.mavlink_gps_id,
            ignore_flags=ignored,
            fix_type=mav.GPS_FIX_TYPE_DGPS,
            alt=self._above_sea_m(fix),
            hdop=fix.hdop,
            vdop=fix.vdop,
            vn=north,
            ve=east,
            vd=-up,
            speed_accuracy=speed_accuracy or 0.0,
            horiz_accuracy=fix.horizontal_sigma_m,
            vert_accuracy=fix.vertical_sigma_m,
            satellites_visible=len(fix.satellites),
        )

    def _no_fix(self) -> Any:
        mav = self._dialect
        return self._encoder.gps_input_encode(
            **_time_fields(self._report.time),
            **dict.fromkeys(("lat", "lon", "alt", "vn", "ve", "vd", "satellites_visible"), 0),
            **dict.fromkeys(("hdop", "vdop"), _NO_DOP),
            **dict.fromkeys(("speed_accuracy", "horiz_accuracy", "vert_accuracy"), _NO_ACCURACY),
            gps_id=self._settings.mavlink_gps_id,
            ignore_flags=mav.GPS_INPUT_IGNORE_FLAG_ALT
            | mav.GPS_INPUT_IGNORE_FLAG_VEL_HORIZ
            | mav.GPS_INPUT_IGNORE_FLAG_VEL_VERT,
            fix_type=mav.GPS_FIX_TYPE_NO_FIX,
        )

    def _position_sensor(self, fix: Solution) -> Any:
        return self._encoder.global_position_sensor_encode(
            **_place_fields(fix),
            target_system=self._settings.mavlink_system,
            target_component=0,
            id=_SENSOR_ID,
            time_usec=unix_us(fix.time),
            processing_time=0,
            source=self._dialect.GLOBAL_POSITION_SRC_GNSS,
            flags=0,
            alt_ellipsoid=fix.llh[2],
            alt=self._above_sea_m(fix),
            eph=fix.horizontal_sigma_m,
            epv=fix.vertical_sigma_m,
        )

    def _above_sea_m(self, fix: Solution) -> float:
        separation_m = self._settings.geoid_separation_m
        return math.nan if separation_m is None else fix.llh[2] - separation_m


def _place_fields(fix: Solution) -> dict[str, int]:
    return {"lat": round(fix.llh[0] * 1e7), "lon": round(fix.llh[1] * 1e7)}


def _time_fields(time: GpsTime | None) -> dict[str, int]:
    if time is None:
        return {"time_usec": 0, "time_week": 0, "time_week_ms": 0}
    weeks, week_ms = divmod(round(time.tow_s * 1000), WEEK_S * 1000)
    return {"time_usec": unix_us(time), "time_week": time.week + weeks, "time_week_ms": week_ms}


def _next_s(due_s: float, period_s: float, now_s: float) -> float:
    """Keeps the mean rate although each call is a little late, but makes up for no long pause."""
    return due_s + period_s if now_s - due_s < period_s else now_s + period_s
