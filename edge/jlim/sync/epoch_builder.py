"""Puts the receivers' contributions together as the station's next epoch."""

from collections.abc import Mapping
from dataclasses import replace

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


class EpochBuilder:
    """Holds what has arrived for the next epoch. The caller decides when to close it."""

    def __init__(self, receiver_count: int) -> None:
        self._observations: list[Observation | None] = [None] * receiver_count
        self._slipped: list[Mask | None] = [None] * receiver_count
        self._ephemerides: list[tuple[int | None, Ephemeris]] = []
        self._almanacs: list[tuple[int | None, Almanac]] = []
        self._jamming: dict[int, JammingStatus] = {}
        self._subframes: dict[int, Mapping[int, Subframe]] = {}

    def add(self, receiver: int, contribution: Contribution) -> None:
        """Takes a receiver's one contribution to this epoch."""
        self._take_lead(receiver, contribution)
        self._observations[receiver] = self._with_earlier_slips(receiver, contribution.observation)

    def drop(self, receiver: int, contribution: Contribution) -> None:
        """Leaves out a contribution's measurements. Everything else in it still reaches the station."""
        self._take_lead(receiver, contribution)
        self._skip(receiver, contribution.observation)

    def add_ephemeris(self, receiver: int | None, ephemeris: Ephemeris) -> None:
        """The receiver is None for an ephemeris from a navigation file."""
        self._ephemerides.append((receiver, ephemeris))
        del self._ephemerides[:-_MAX_WAITING_ORBITS]

    def add_almanac(self, receiver: int | None, almanac: Almanac) -> None:
        """The receiver is None for an almanac from a file."""
        self._almanacs.append((receiver, almanac))
        del self._almanacs[:-_MAX_WAITING_ORBITS]

    def close(self, time: GpsTime | None = None) -> Epoch:
        """Returns the epoch, dated by its earliest tag. One with no observation needs a `time`."""
        tag = time or min(each.time for each in self._observations if each is not None)
        jamming, subframes = tuple(self._jamming.items()), tuple(self._subframes.items())
        epoch = Epoch(epoch_time(tag), self._observations, self._ephemerides, jamming, subframes, self._almanacs)
        self._subframes, self._almanacs = {}, []
        self._observations, self._ephemerides, self._jamming = [None] * len(self._observations), [], {}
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
                self._jamming[receiver] = message

    def _skip(self, receiver: int, observation: Observation) -> None:
        """Keeps an unused observation's loss-of-lock flags and what it says of the subframes, which still apply."""
        self._subframes[receiver] = observation.subframes
        slipped, earlier = observation.values[LOST_LOCK] == 1, self._slipped[receiver]
        self._slipped[receiver] = slipped if earlier is None else slipped | earlier

    def _with_earlier_slips(self, receiver: int, observation: Observation) -> Observation:
        slipped, self._slipped[receiver] = self._slipped[receiver], None
        if slipped is None:
            return observation
        values = observation.values.copy()
        np.copyto(values[LOST_LOCK], 1.0, where=slipped)
        return replace(observation, values=values)
