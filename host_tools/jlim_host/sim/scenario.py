"""What to simulate. Vary a scenario with `dataclasses.replace`."""

import math
import re
from dataclasses import dataclass

from jlim.errors import InputError
from jlim.gnss.frames import Position
from jlim.gnss.signal_plan import GPS_ONLY, SignalPlan
from jlim.gnss.systems import GPS
from jlim.gnss.time import GpsTime

AIRCRAFT = "aircraft"  # the name of the aircraft's receiver
_INTERVALS_MS = (200, 500, 1000, 2000, 5000, 10_000, 15_000, 30_000)
_NOMINAL_SATELLITES = 24
_LONGEST_S = 30 * 86_400


@dataclass(frozen=True)
class Obstruction:
    """Hides the sky below `el_deg`, clockwise from one azimuth to the other."""

    from_az_deg: float
    to_az_deg: float
    el_deg: float


@dataclass(frozen=True)
class Dropouts:
    """Random losses of lock, independent on every channel and rarer by e for each `scale_deg` of elevation."""

    per_hour: float  # of one channel at the horizon
    scale_deg: float = 15.0
    mean_duration_s: float = 20.0


@dataclass(frozen=True)
class SimulatedReceiver:
    """One reference receiver of a scenario: where its antenna stands, and what is in its way."""

    name: str
    offset_enu_m: Position = (0.0, 0.0, 0.0)  # of the antenna from the site's position
    obstructions: tuple[Obstruction, ...] = ()
    clock_steps: bool = False  # a fast-drifting clock, stepped by 1 ms whenever it is 0.5 ms off


@dataclass(frozen=True)
class FlightPlan:
    """How the aircraft flies: one approach after another, joined by a left-hand circuit."""

    threshold_enu_m: Position = (-400.0, 150.0, -2.0)  # from the site's position
    heading_deg: float = 90.0  # true
    glide_path_deg: float = 3.0
    crossing_height_m: float = 15.0  # over the threshold
    speed_mps: float = 70.0
    final_m: float = 12_000.0
    first_final_s: float = 240.0  # after the start; by then the smoothing filters have converged


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Everything that decides a simulation's data."""

    receivers: tuple[SimulatedReceiver, ...]
    seed: int = 0  # It decides every error and dropout, but not the sky.
    start: GpsTime = GpsTime(2295, 86_400.0)  # noqa: RUF009 (frozen)
    duration_s: float = 1800.0
    rate_hz: float = 1.0
    position_llh: Position = (37.0, -122.0, 30.0)  # degrees, degrees, metres above the ellipsoid
    satellites: int = _NOMINAL_SATELLITES  # Any more fill the widest gaps in the planes.
    dropouts: Dropouts | None = None  # on the ground only
    l2: bool = True
    cold_start: bool = False  # the ground receivers find satellites and ephemerides one by one
    almanac: bool = False  # the site has an almanac file
    ionosphere_m: float = 3.0  # the day's mean vertical delay on L1
    aircraft: FlightPlan | None = None
    plan: SignalPlan = GPS_ONLY  # It lays out the observations. Only its GPS columns are filled.

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise InputError(f"the seed is {self.seed}; give 0 or more")
        if not 0 < self.duration_s <= _LONGEST_S:
            raise InputError(f"the duration is {self.duration_s:g} s; give more than 0 and at most {_LONGEST_S}")
        if not math.isclose(self.rate_hz * self.interval_ms, 1000, rel_tol=0.02):
            rates = ", ".join(f"{1000 / interval_ms:.2g}" for interval_ms in _INTERVALS_MS)
            raise InputError(f"the rate is {self.rate_hz:g} Hz; give one of {rates}")
        if not _NOMINAL_SATELLITES <= self.satellites <= GPS.satellite_count:
            raise InputError(
                f"the scenario has {self.satellites} satellites; give {_NOMINAL_SATELLITES} to {GPS.satellite_count}"
            )
        names = [receiver.name for receiver in self.receivers]
        for name in names:
            # Names become file names, on file systems that may ignore case.
            if not re.fullmatch(r"[a-z0-9][a-z0-9_-]*", name) or name == AIRCRAFT or names.count(name) > 1:
                raise InputError(
                    f"cannot call a receiver {name!r}; use a-z, 0-9, _ and -, each name once, and not {AIRCRAFT!r}"
                )

    @property
    def interval_ms(self) -> int:
        """The time between epochs: 0.033 Hz means 30 s."""
        return min(_INTERVALS_MS, key=lambda interval_ms: abs(self.rate_hz * interval_ms - 1000))

    @property
    def epochs(self) -> int:
        """The number of epochs. The first is at the start, and none is at the end."""
        return math.ceil(self.duration_s * 1000 / self.interval_ms)
