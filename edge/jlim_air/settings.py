"""Everything that the airborne program's file says, as plain values. Each class is one table and each field one key."""

import datetime
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

from jlim.errors import Within
from jlim.gnss.frames import Position

Baud = Annotated[int, Within(300, 4_000_000)]
Mode = Literal["auto", "l1", "divergence_free", "ionosphere_free"]
Monitor = Literal["cycle_slip", "divergence", "residual", "short_solution"]


@dataclass(frozen=True, kw_only=True)
class Receiver:
    """[receiver]: the aircraft's own GPS receiver."""

    source: str  # a serial device or an address. Here and below, a device's path has been made absolute
    baud: Baud = 115_200
    configure: Literal["novatel", "ublox", "septentrio"] | None = None
    rate_hz: Annotated[int, Within(1, 10)] = 5  # that `configure` sets. ArduPilot needs 5
    date: datetime.date | None = None


@dataclass(frozen=True, kw_only=True)
class Link:
    """[link]: where the broadcast comes from."""

    source: str
    station: str
    baud: Baud = 115_200
    framing: Literal["transparent", "kiss", "mavlink"] = "transparent"


@dataclass(frozen=True, kw_only=True)
class Guidance:
    """[guidance]: which approach is flown, and what must hold for it."""

    approach: Annotated[int, Within(0, 48)] | None = None  # its selector; by default, the first heard
    mask_deg: Annotated[float, Within(0, 60)] = 5.0
    mode: Mode = "auto"
    protect_from_front: bool = False  # compare the levels that hold under a front with the limits
    max_slope_mm_per_km: Annotated[float, Within(1, 2000)] = 425.0
    monitors_off: tuple[Monitor, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Output:
    """[output]: where the position goes."""

    nmea: str = ""  # a serial device, or tcp://host:port to serve on
    nmea_baud: Baud = 115_200
    mavlink: str = ""  # a serial device, or a connection as pymavlink writes it, such as udpout:host:port
    mavlink_baud: Baud = 115_200
    autopilot: Literal["both", "ardupilot", "px4"] = "both"
    mavlink_system: Annotated[int, Within(1, 255)] = 1
    mavlink_gps_id: Annotated[int, Within(0, 1)] = 0  # 0 to be ArduPilot's first GPS, and 1 to be its second
    geoid_separation_m: Annotated[float, Within(-110, 90)] | None = None  # the geoid's height above the ellipsoid
    record: Path | None = None  # a folder
    max_record_mb: Annotated[float, Within(0.01, 1e7)] = 2000.0


@dataclass(frozen=True, kw_only=True)
class AirSettings:
    """A whole file."""

    receiver: Receiver
    link: Link
    guidance: Guidance = field(default_factory=Guidance)
    output: Output = field(default_factory=Output)
    surveyed_ecef_m: Position | None = None  # [field_monitor]: where the antenna truly stands
