"""Which satellites a receiver tracks, and when it reads their ephemerides."""

from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats, Ints, Mask
from jlim.gnss.signal_plan import BAND_COUNT
from jlim.gnss.systems import GPS
from jlim_host.sim.noise import generator
from jlim_host.sim.scenario import Scenario, SimulatedReceiver

HORIZON_DEG = 3.0
_COLD_SEARCH_S = (5.0, 150.0)
_COLD_EPHEMERIS_S = 30.0  # one frame of the navigation message
# Receivers start the carrier near the pseudorange.
_AMBIGUITY_CYCLES = 500


class Locks(NamedTuple):
    """What a receiver tracks, as arrays of [time, satellite]."""

    tracked: Mask
    fresh: Mask  # at the first epoch of each lock
    decoded: Mask  # the receiver has the ephemeris
    newly_decoded: Mask
    ambiguity_cycles: Ints  # with a first axis for L1 and L2


class Tracker:
    """Decides when a receiver gains and loses each satellite, from the horizon, obstructions and dropouts."""

    def __init__(self, scenario: Scenario, receiver: SimulatedReceiver) -> None:
        self._obstructions = receiver.obstructions
        self._dropouts = scenario.dropouts
        self._interval_s = scenario.interval_ms / 1000
        self._rng = generator(scenario.seed, "tracking", receiver.name)
        found_s = self._rng.uniform(*_COLD_SEARCH_S, GPS.satellite_count)
        self._lost_until_s = found_s * scenario.cold_start
        self._decoded_s = (found_s + _COLD_EPHEMERIS_S) * scenario.cold_start
        self._tracked = np.zeros(GPS.satellite_count, dtype=bool)
        self._decoded = np.zeros(GPS.satellite_count, dtype=bool)
        self._ambiguity_cycles = np.zeros((BAND_COUNT, GPS.satellite_count), dtype=np.int64)

    def advance(self, elapsed_s: Floats, slots: Ints, az_deg: Floats, el_deg: Floats) -> Locks:
        """The locks in the next stretch of epochs. Satellites outside `slots` are below the horizon throughout."""
        tracked = self._visible(az_deg, el_deg) & ~self._dropped(elapsed_s[:, None], slots, el_deg)
        decoded = tracked & (elapsed_s[:, None] >= self._decoded_s[slots])
        fresh = _onsets(tracked, self._tracked, slots)
        return Locks(tracked, fresh, decoded, _onsets(decoded, self._decoded, slots), self._ambiguities(fresh, slots))

    def _visible(self, az_deg: Floats, el_deg: Floats) -> Mask:
        visible = el_deg >= HORIZON_DEG
        for wall in self._obstructions:
            width_deg = (wall.to_az_deg - wall.from_az_deg) % 360 or 360
            visible &= ((az_deg - wall.from_az_deg) % 360 > width_deg) | (el_deg >= wall.el_deg)
        return visible

    def _dropped(self, elapsed_s: Floats, slots: Ints, el_deg: Floats) -> Mask:
        until_s = np.tile(self._lost_until_s[slots], (len(elapsed_s), 1))
        if self._dropouts:
            per_s = self._dropouts.per_hour / 3600 * np.exp(-np.maximum(el_deg, 0) / self._dropouts.scale_deg)
            rows, places = np.nonzero(self._rng.random(el_deg.shape) < per_s * self._interval_s)
            ends_s = elapsed_s[rows, 0] + self._rng.exponential(self._dropouts.mean_duration_s, len(rows))
            until_s[rows, places] = np.maximum(until_s[rows, places], ends_s)
            until_s = np.maximum.accumulate(until_s)
            self._lost_until_s[slots] = until_s[-1]
        return elapsed_s < until_s

    def _ambiguities(self, fresh: Mask, slots: Ints) -> Ints:
        cycles = np.repeat(self._ambiguity_cycles[:, None, slots], len(fresh), axis=1)
        for row, place in np.argwhere(fresh):
            cycles[:, row:, place] = self._rng.integers(-_AMBIGUITY_CYCLES, _AMBIGUITY_CYCLES, (BAND_COUNT, 1))
        self._ambiguity_cycles[:, slots] = cycles[:, -1]
        return cycles


def _onsets(flags: Mask, last: Mask, slots: Ints) -> Mask:
    """Where flags come on. `last` holds each satellite's flag at the epoch before, and is brought up to date."""
    onsets = flags & ~np.concatenate([last[None, slots], flags[:-1]])
    last[:] = False
    last[slots] = flags[-1]
    return onsets
