"""What is excluded, why, and from when until when."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from jlim.gnss.arrays import Mask
from jlim.gnss.time import GpsTime
from jlim.reasons import Finding

_Key = TypeVar("_Key")

CHANNEL_EXCLUSION_S = 200.0  # two time constants of the filter that the exclusion restarts
# An aircraft's filter is not restarted. Six time constants shrink even the largest step that it saw to 0.3 m.
SATELLITE_EXCLUSION_S = 600.0


class Scope(NamedTuple):
    """A channel, or with None for one of the two, a whole satellite or receiver."""

    receiver: int | None
    satellite: int | None  # its column

    @property
    def where(self) -> tuple[int | slice, int | slice]:
        """Its index in a [receiver, satellite] array."""
        everything = slice(None)
        return (
            everything if self.receiver is None else self.receiver,
            everything if self.satellite is None else self.satellite,
        )


def channels_in(scopes: Iterable[Scope], shape: tuple[int, ...]) -> Mask:
    """The [receiver, satellite] mask of all that these scopes cover."""
    channels = np.zeros(shape, dtype=bool)
    for scope in scopes:
        channels[scope.where] = True
    return channels


class Exclusion(NamedTuple):
    """Why something is out of use, and its dates."""

    finding: Finding
    since: GpsTime
    until: GpsTime


def moved(exclusions: Mapping[_Key, Exclusion], by_s: float) -> dict[_Key, Exclusion]:
    """The same exclusions after a jump of time, with as long left to run as before it."""
    return {key: Exclusion(each.finding, each.since + by_s, each.until + by_s) for key, each in exclusions.items()}
