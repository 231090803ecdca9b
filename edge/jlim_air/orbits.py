"""The aircraft's ephemerides, and where each puts its satellite."""

from typing import NamedTuple

import numpy as np

from jlim.formats.vdb.crc import ephemeris_crc, ephemeris_crc_bytes
from jlim.gnss.constants import C_MPS
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.orbit import satellite_state
from jlim.gnss.time import GpsTime

# An IOD may be used again after six hours (IS-GPS-200, from memory), so an ephemeris serves for half that from toe.
_OLDEST_S = 3 * 3600.0
_MOST_HELD = 1024  # of one satellite: two months of a navigation file, and a bound on a program that never stops
# A cubic over twice this span follows an orbit to under a millimetre.
_HALF_SPAN_S = 40.0
_NODES_S = _HALF_SPAN_S * np.cos(np.pi * (np.arange(4) + 0.5) / 4)
_CUBIC = np.linalg.inv(np.vander(_NODES_S))


class Arc(NamedTuple):
    """A short stretch of one orbit as polynomials, which are quicker than Kepler's equation at every epoch."""

    iod: int
    crc_bytes: bytes
    middle: GpsTime
    cubics: list[list[float]]  # x, y, z and the clock in metres, against the satellite's own time

    def state_m(self, time: GpsTime, pseudorange_m: float) -> list[float]:
        """The satellite's x, y, z and clock when it sent what was received at this time."""
        t = time - self.middle - pseudorange_m / C_MPS
        return [((a * t + b) * t + c) * t + d for a, b, c, d in self.cubics]


class Orbits:
    """Holds the GPS ephemerides that the aircraft's receiver has sent, and uses the one that the broadcast names."""

    def __init__(self) -> None:
        self._of_satellite: dict[int, dict[Ephemeris, bytes]] = {}  # by PRN, each with its CRC
        self._arcs: dict[int, Arc] = {}

    def add(self, ephemeris: Ephemeris) -> None:
        """One that differs only in its health replaces the other."""
        held = self._of_satellite.get(ephemeris.prn, {})
        if ephemeris not in held:
            crc_bytes = ephemeris_crc_bytes(ephemeris_crc(ephemeris))
            others = {each: crc for each, crc in held.items() if (each.iode, crc) != (ephemeris.iode, crc_bytes)}
            self._of_satellite[ephemeris.prn] = dict([*others.items(), (ephemeris, crc_bytes)][-_MOST_HELD:])
            self._arcs.pop(ephemeris.prn, None)

    def arc(self, prn: int, iod: int, crc_bytes: bytes | None, time: GpsTime) -> Arc | None:
        """None without a healthy ephemeris of this IOD and, if one is given, this CRC."""
        arc = self._arcs.get(prn)
        if not (arc and arc.iod == iod and crc_bytes in (None, arc.crc_bytes)) or abs(time - arc.middle) > _HALF_SPAN_S:
            arc = self._fit(prn, iod, crc_bytes, time)
            if arc is None:
                return None
            self._arcs[prn] = arc
        return arc

    def any_arc(self, prn: int, time: GpsTime) -> Arc | None:
        """Of the ephemeris that is in use, or else of the nearest in time."""
        if (arc := self._arcs.get(prn)) and (arc := self.arc(prn, arc.iod, arc.crc_bytes, time)):
            return arc
        nearest = min(self._of_satellite.get(prn, ()), key=lambda each: abs(time - each.toe), default=None)
        return self.arc(prn, nearest.iode, None, time) if nearest else None

    def _fit(self, prn: int, iod: int, crc_bytes: bytes | None, time: GpsTime) -> Arc | None:
        by_crc = {crc: each for each, crc in self._of_satellite.get(prn, {}).items() if each.iode == iod}
        crc_bytes = crc_bytes or min(by_crc, key=lambda crc: abs(time - by_crc[crc].toe), default=b"")
        ephemeris = by_crc.get(crc_bytes)
        if not ephemeris or ephemeris.health or abs(time - ephemeris.toe) > _OLDEST_S:
            return None
        if not (ephemeris.sqrt_a > 0 and 0 <= ephemeris.eccentricity < 1):
            return None
        middle = time + (_HALF_SPAN_S - 1)
        since_toe_s = middle - ephemeris.toe + _NODES_S
        # The relativistic term and TGD shift the time by under 0.1 µs, in which a range changes by under 0.1 mm.
        ahead_s = ephemeris.af0_s + ephemeris.af1_sps * (middle - ephemeris.toc)
        position_m, clock_s = satellite_state(ephemeris, since_toe_s - ahead_s)
        return Arc(iod, crc_bytes, middle, (_CUBIC @ np.column_stack([position_m, C_MPS * clock_s])).T.tolist())
