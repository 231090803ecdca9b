"""The station's input: what all receivers gave for one frame."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from jlim.gnss.almanac import Almanac
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import JammingStatus, Observation, Subframe
from jlim.gnss.time import GpsTime


@dataclass(frozen=True, slots=True)
class Epoch:
    """All that the station learns in one step. Sequences follow the site's order of receivers."""

    time: GpsTime  # to 0.1 s; each observation keeps its own exact tag
    observations: Sequence[Observation | None]
    ephemerides: Sequence[tuple[int | None, Ephemeris]] = ()  # by receiver; None is a navigation file
    jamming: Sequence[tuple[int, JammingStatus]] = ()
    # These are from observations that came late or between epochs, and were not used.
    unused_subframes: Sequence[tuple[int, Mapping[int, Subframe]]] = ()
    almanacs: Sequence[tuple[int | None, Almanac]] = ()  # by receiver; None is an almanac file
