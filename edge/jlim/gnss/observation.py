"""What a receiver tells us, whatever format it came in."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from jlim.gnss.almanac import Almanac
from jlim.gnss.arrays import Floats
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.frames import Position
from jlim.gnss.signal_plan import GPS_ONLY, SignalPlan
from jlim.gnss.time import GpsTime

# The fields along the first axis of `Observation.values`. NaN means "not reported".
PSEUDORANGE_M = 0
CARRIER_M = 1  # grows with range
DOPPLER_HZ = 2  # positive when approaching
CN0_DBHZ = 3
LOST_LOCK = 4  # 1 if the carrier may have slipped since this signal's previous observation
HALF_CYCLE = 5  # 1 while the carrier's half-cycle ambiguity is unresolved
FIELD_COUNT = 6


def blank_values(plan: SignalPlan = GPS_ONLY) -> Floats:
    """A fresh array for `Observation.values` with nothing reported."""
    return np.full((FIELD_COUNT, plan.signal_count, plan.width), np.nan)


class Subframe(Enum):
    """How a satellite's latest navigation subframe came out of a receiver."""

    CLEAR = auto()
    ALERT = auto()  # its alert flag is set
    DAMAGED = auto()  # it failed parity
    GARBLED = auto()  # parity has failed five times running


@dataclass(frozen=True, slots=True, eq=False)
class Observation:
    """One receiver's measurements at one time tag."""

    time: GpsTime  # the receiver's own tag, unrounded: the ranges belong to it
    values: Floats  # [field, signal, column], as `plan` lays them out
    smoothed: bool = False  # the receiver says that it has smoothed the pseudoranges itself
    subframes: Mapping[int, Subframe] = field(default_factory=dict)  # by GPS PRN, where one has just been received
    plan: SignalPlan = GPS_ONLY


@dataclass(frozen=True, slots=True)
class AntennaPosition:
    """Where the data says that its antenna is. Nobody has vouched for it."""

    ecef_m: Position


@dataclass(frozen=True, slots=True)
class JammingStatus:
    """A receiver's own view of interference."""

    state: int  # 0 unknown, 1 ok, 2 warning, 3 critical
    indicator: int  # narrow-band jamming, 0 to 255


# A snapshot names each kind by its place here, so a new one goes last.
Message = Observation | Ephemeris | AntennaPosition | JammingStatus | Almanac
