"""The satellite systems, each with its satellites and the signals that jlim reads from them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from jlim.gnss.constants import C_MPS


class Band(NamedTuple):
    """A carrier frequency."""

    name: str
    frequency_hz: float

    @property
    def wavelength_m(self) -> float:
        return C_MPS / self.frequency_hz


class Signal(NamedTuple):
    """A ranging code on a band."""

    name: str
    band: Band


@dataclass(frozen=True)
class System:
    """A constellation. It keeps a time of its own, so a receiver has one clock offset for each."""

    name: str
    letter: str = field(compare=False)  # opens its satellites' names, as in RINEX
    satellite_count: int = field(compare=False)  # their PRNs run from 1
    # Corrections are made for the first. The others can serve as the second band, where the last is preferred.
    signals: tuple[Signal, ...] = field(compare=False, repr=False)

    @property
    def prns(self) -> range:
        return range(1, self.satellite_count + 1)

    def gamma(self, signal: int) -> float:
        """The ionosphere's delay on this signal over its delay on the first."""
        return (self.signals[0].band.frequency_hz / self.signals[signal].band.frequency_hz) ** 2


class Satellite(NamedTuple):
    """One satellite of one system."""

    system: System
    prn: int

    @property
    def name(self) -> str:
        """As users see it, such as G05."""
        return f"{self.system.letter}{self.prn:02d}"


# IS-GPS-200, from memory. With these frequencies, carrier phases agree with RTKLIB's and the vendors' decoders'.
L1 = Band("L1", 1575.42e6)
L2 = Band("L2", 1227.60e6)
GPS = System("gps", "G", 32, (Signal("L1 C/A", L1), Signal("L2 P", L2), Signal("L2C", L2)))
# The places of those signals in `GPS.signals`, and so in an observation. L2 P is P(Y), however it is tracked.
L1CA, L2P, L2C = range(len(GPS.signals))
