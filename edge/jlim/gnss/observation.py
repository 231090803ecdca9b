"""What a receiver tells us, whatever format it came in."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.constants import L1_WAVELENGTH_M, L2_WAVELENGTH_M, SATELLITE_COUNT
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.frames import Position
from jlim.gnss.time import GpsTime

# First axis of Observation.values. NaN means "not reported".
CODE_M = 0
CARRIER_M = 1  # grows with range
DOPPLER_HZ = 2  # positive when approaching
CN0_DBHZ = 3
LOST_LOCK = 4  # 1 if the carrier may have slipped since this signal's previous observation
HALF_CYCLE = 5  # 1 while the carrier's half-cycle ambiguity is unresolved
FIELD_COUNT = 6

# Second axis.
L1CA = 0
L2P = 1  # P(Y), however tracked
L2C = 2
SIGNAL_NAMES = ("L1 C/A", "L2 P", "L2C")
WAVELENGTHS_M = (L1_WAVELENGTH_M, L2_WAVELENGTH_M, L2_WAVELENGTH_M)

SHAPE = (FIELD_COUNT, len(SIGNAL_NAMES), SATELLITE_COUNT)
_BLANK = np.full(SHAPE, np.nan)


def blank_values() -> Floats:
    """A fresh array for `Observation.values` with nothing reported."""
    return _BLANK.copy()


class Subframe(Enum):
    """How a satellite's latest navigation subframe read."""

    CLEAR = auto()
    ALERT = auto()  # its alert flag is set
    DAMAGED = auto()  # it failed parity
    GARBLED = auto()  # parity has failed five times running


@dataclass(frozen=True, slots=True, eq=False)
class Observation:
    """One receiver's GPS measurements at one time tag."""

    time: GpsTime  # the receiver's own tag, unrounded: the ranges belong to it
    values: Floats  # [field, signal, PRN - 1]
    smoothed: bool = False  # the receiver says that it has smoothed the pseudoranges itself
    subframes: Mapping[int, Subframe] = field(default_factory=dict)  # by PRN, where one has just been received


@dataclass(frozen=True, slots=True)
class AntennaPosition:
    """Where the data says that its antenna is. Nobody has vouched for it."""

    ecef_m: Position


@dataclass(frozen=True, slots=True)
class JammingStatus:
    """A receiver's own view of interference."""

    state: int  # 0 unknown, 1 ok, 2 warning, 3 critical
    indicator: int  # narrow-band jamming, 0 to 255


Message = Observation | Ephemeris | AntennaPosition | JammingStatus
