"""An ephemeris that has passed the navigation monitor, and what the broadcast says about it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from jlim.formats.vdb.crc import ephemeris_crc
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.systems import Satellite
from jlim.gnss.time import GpsTime

HANDOVER_S = 300.0  # this long after toe, the next issue has arrived, and has had its wait and its turn to lead


class RangingSource(NamedTuple):
    """How a message names a satellite, and the ephemeris that its correction was made with."""

    satellite: Satellite
    iod: int
    decorrelation_m_per_m: float
    ephemeris_crc: int


@dataclass(frozen=True)
class ValidatedEphemeris:
    """An ephemeris that may be used, with how far its check vouches for it."""

    ephemeris: Ephemeris
    decorrelation: float  # P: the orbit error that could have gone unseen, over the range
    arrived: GpsTime
    late_decorrelation: float  # P if it stays in use long after its toe

    @cached_property
    def source(self) -> RangingSource:
        ephemeris = self.ephemeris
        return RangingSource(ephemeris.satellite, ephemeris.iode, self.decorrelation, ephemeris_crc(ephemeris))

    def at(self, time: GpsTime) -> "ValidatedEphemeris":
        """This ephemeris with the P that holds at that time. It is the same object unless P differs."""
        if self.decorrelation == self.late_decorrelation or time - self.ephemeris.toe <= HANDOVER_S:
            return self
        return replace(self, decorrelation=self.late_decorrelation)

    def with_p_at_most(self, decorrelation: float) -> "ValidatedEphemeris":
        """Each check bounds the error on its own, so the tighter bound holds."""
        if decorrelation >= max(self.decorrelation, self.late_decorrelation):
            return self
        early, late = min(self.decorrelation, decorrelation), min(self.late_decorrelation, decorrelation)
        return replace(self, decorrelation=early, late_decorrelation=late)
