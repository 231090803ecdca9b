"""Runs a scenario."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from jlim.gnss.almanac import Almanac
from jlim.gnss.arrays import Floats
from jlim.gnss.frames import Position, ecef_from_llh, enu_rotation
from jlim.gnss.observation import Message
from jlim.gnss.time import GpsTime
from jlim_host.sim.almanac import fitted_almanac
from jlim_host.sim.constellation import Constellation
from jlim_host.sim.flight import Flight
from jlim_host.sim.receiver import ReceiverModel
from jlim_host.sim.scenario import AIRCRAFT, Scenario, SimulatedReceiver

_TRAJECTORY_BATCH = 1000


class Simulation:
    """Gives each receiver's messages for a scenario, and the true positions to compare results with."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.antennas_ecef_m = {receiver.name: self._ecef_m(receiver.offset_enu_m) for receiver in scenario.receivers}
        flight_plan = scenario.aircraft
        self.flight = Flight(flight_plan, self._ecef_m(flight_plan.threshold_enu_m)) if flight_plan else None
        self._constellation = Constellation(scenario.satellites, scenario.start, scenario.seed)

    def messages(self, name: str) -> Iterator[Message]:
        """A receiver's (or AIRCRAFT's) ephemerides and observations in time order, the same at every call."""
        if name == AIRCRAFT and self.flight:
            return self._airborne(self.flight.ecef_m, self.scenario.rate_hz).messages()
        antenna_m = self.antennas_ecef_m[name]
        receiver = next(receiver for receiver in self.scenario.receivers if receiver.name == name)
        return ReceiverModel(
            self.scenario, receiver, lambda elapsed_s: np.tile(antenna_m, (len(elapsed_s), 1)), self._constellation
        ).messages()

    def steered_messages(self, path: Callable[[Floats], Floats], rate_hz: float) -> Iterator[Message]:
        """The messages of an aircraft whose path is decided as it flies."""
        return self._airborne(path, rate_hz).messages(steered=True)

    def almanacs(self) -> list[Almanac]:
        """The almanac that a user could have fetched at the start. No fault reaches it."""
        start, seed = self.scenario.start, self.scenario.seed
        return [fitted_almanac(truth, start, seed) for truth in self._constellation.truths.values()]

    def trajectory(self) -> Iterator[tuple[GpsTime, Position]]:
        """Where the aircraft truly is at every epoch; nothing if there is no aircraft."""
        if not self.flight:
            return
        scenario = self.scenario
        for first in range(0, scenario.epochs, _TRAJECTORY_BATCH):
            elapsed_s = np.arange(first, min(first + _TRAJECTORY_BATCH, scenario.epochs)) * scenario.interval_ms / 1000
            for seconds, (x, y, z) in zip(elapsed_s.tolist(), self.flight.ecef_m(elapsed_s).tolist(), strict=True):
                yield scenario.start + seconds, (x, y, z)

    def _airborne(self, path: Callable[[Floats], Floats], rate_hz: float) -> ReceiverModel:
        aloft = replace(self.scenario, rate_hz=rate_hz, dropouts=None, cold_start=False)
        return ReceiverModel(aloft, SimulatedReceiver(AIRCRAFT), path, self._constellation)

    def _ecef_m(self, offset_enu_m: Position) -> Position:
        """The position of an offset from the site, to the 0.1 mm that the site file and the captures state."""
        site_m = np.array(ecef_from_llh(*self.scenario.position_llh))
        x, y, z = np.round(site_m + np.array(offset_enu_m) @ enu_rotation(site_m), 4).tolist()
        return x, y, z
