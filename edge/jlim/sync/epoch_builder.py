"""Puts the receivers' contributions together as the station's next epoch."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from jlim.gnss.almanac import Almanac
from jlim.gnss.arrays import Mask
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import LOST_LOCK, JammingStatus, Observation, Subframe
from jlim.gnss.time import GpsTime
from jlim.sync.epoch import Epoch
from jlim.sync.epoch_rule import Contribution
from jlim.sync.frame_number import epoch_time

_MAX_WAITING_ORBITS = 4096  # This only bounds the memory that is used while no epoch closes.


@dataclass
class EpochBuilder:
    """Holds what has arrived for the next epoch, by receiver. The caller decides when to close it."""

    observations: list[Observation | None]
    slipped: dict[int, Mask] = field(default_factory=dict)  # in observations that went unused
    ephemerides: list[tuple[int | None, Ephemeris]] = field(default_factory=list)
    almanacs: list[tuple[int | None, Almanac]] = field(default_factory=list)
    jamming: dict[int, JammingStatus] = field(default_factory=dict)
    subframes: dict[int, Mapping[int, Subframe]] = field(default_factory=dict)

    def add(self, receiver: int, contribution: Contribution) -> None:
        """Takes a receiver's one contribution to this epoch."""
        self._take_lead(receiver, contribution)
        self.observations[receiver] = self._with_earlier_slips(receiver, contribution.observation)

    def drop(self, receiver: int, contribution: Contribution) -> None:
        """Leaves out a contribution's measurements. Everything else in it still reaches the station."""
        self._take_lead(receiver, contribution)
        self._skip(receiver, contribution.observation)

    def add_ephemeris(self, receiver: int | None, ephemeris: Ephemeris) -> None:
        """The receiver is None for an ephemeris from a navigation file."""
        self.ephemerides.append((receiver, ephemeris))
        del self.ephemerides[:-_MAX_WAITING_ORBITS]

    def add_almanac(self, receiver: int | None, almanac: Almanac) -> None:
        """The receiver is None for an almanac from a file."""
        self.almanacs.append((receiver, almanac))
        del self.almanacs[:-_MAX_WAITING_ORBITS]

    def close(self, time: GpsTime | None = None) -> Epoch:
        """Returns the epoch, dated by its earliest tag. One with no observation needs a `time`."""
        tag = time or min(each.time for each in self.observations if each is not None)
        jamming, subframes = tuple(self.jamming.items()), tuple(self.subframes.items())
        epoch = Epoch(epoch_time(tag), self.observations, self.ephemerides, jamming, subframes, self.almanacs)
        self.subframes, self.almanacs = {}, []
        self.observations, self.ephemerides, self.jamming = [None] * len(self.observations), [], {}
        return epoch

    def _take_lead(self, receiver: int, contribution: Contribution) -> None:
        for message in contribution.lead:
            if isinstance(message, Observation):
                self._skip(receiver, message)
            elif isinstance(message, Ephemeris):
                self.add_ephemeris(receiver, message)
            elif isinstance(message, Almanac):
                self.add_almanac(receiver, message)
            elif isinstance(message, JammingStatus):
                self.jamming[receiver] = message

    def _skip(self, receiver: int, observation: Observation) -> None:
        """Keeps an unused observation's loss-of-lock flags and what it says of the subframes, which still apply."""
        self.subframes[receiver] = observation.subframes
        slipped, earlier = observation.values[LOST_LOCK] == 1, self.slipped.get(receiver)
        self.slipped[receiver] = slipped if earlier is None else slipped | earlier

    def _with_earlier_slips(self, receiver: int, observation: Observation) -> Observation:
        if (slipped := self.slipped.pop(receiver, None)) is None:
            return observation
        values = observation.values.copy()
        np.copyto(values[LOST_LOCK], 1.0, where=slipped)
        return replace(observation, values=values)
