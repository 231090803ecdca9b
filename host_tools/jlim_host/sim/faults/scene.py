"""What a fault needs to know beyond one receiver's stream: the time, the antennas' places and the true sky."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.ephemeris import EPHEMERIS_LIFE_S, Ephemeris
from jlim.gnss.frames import Position, enu_rotation
from jlim.gnss.geometry import GeometryCache
from jlim.gnss.signal_plan import GPS_ONLY, SignalPlan
from jlim.gnss.time import GpsTime
from jlim.gnss.timetable import in_order_sent
from jlim_host.sim import AIRCRAFT, Simulation, open_sky_receivers

# One set of orbits gives the directions for this long.
_STRETCH_S = 900


class Scene:
    """The antennas and the true sky around a set of streams. Faults are timed from `start`."""

    def __init__(
        self,
        start: GpsTime,
        antennas_ecef_m: Mapping[str, Position],
        ephemerides: Iterable[Ephemeris],
        plan: SignalPlan = GPS_ONLY,
    ) -> None:
        self.start = start
        self.plan = plan
        self.ground = tuple(antennas_ecef_m)
        self.aloft: dict[str, Callable[[Floats], Floats]] = {}  # ECEF positions at seconds after the start
        self._antennas_m = antennas_ecef_m
        self._centre_m = np.mean(list(antennas_ecef_m.values()), axis=0)
        self._rotation = enu_rotation(self._centre_m)
        self._ephemerides: list[list[Ephemeris]] = [[] for _ in range(plan.width)]
        for ephemeris in dict.fromkeys(ephemerides):
            if (column := plan.column(ephemeris.satellite)) is not None:
                self._ephemerides[column].append(ephemeris)
        self._no_flight_s = np.zeros((1, plan.width))  # The flight time does not matter to a direction.
        self._geometry = lru_cache(maxsize=4)(self._fit)

    @classmethod
    def of(cls, simulation: Simulation) -> "Scene":
        # A slow receiver with nothing in its way collects the same ephemerides at a small part of the cost.
        scenario, listener = simulation.scenario, open_sky_receivers(2)[0]
        plain = replace(scenario, receivers=(listener,), rate_hz=1 / 30, dropouts=None, cold_start=False)
        heard = (message for message in Simulation(plain).messages(listener.name) if isinstance(message, Ephemeris))
        scene = cls(scenario.start, simulation.antennas_ecef_m, heard, scenario.plan)
        if simulation.flight:
            scene.aloft[AIRCRAFT] = simulation.flight.ecef_m
        return scene

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.ground, *self.aloft)

    def on_air(self, column: int, time: GpsTime) -> Ephemeris | None:
        """The last ephemeris that the satellite has sent by then, unless it is out of date."""
        sent = [each for since, each in in_order_sent(self._ephemerides[column]) if since <= time]
        return sent[-1] if sent and time - sent[-1].toe <= EPHEMERIS_LIFE_S else None

    def directions_enu(self, time: GpsTime) -> Floats:
        """Unit vectors as [east north up, column], from the middle of the site. NaN where there is no ephemeris."""
        stretch = GpsTime(time.week, time.tow_s // _STRETCH_S * _STRETCH_S)
        return self._geometry(stretch).sky(time, self._no_flight_s).direction_enu

    def sin_elevations(self, time: GpsTime) -> Floats:
        """The sine of each satellite's elevation."""
        _, _, up = self.directions_enu(time)
        return np.asarray(up)

    def antenna_enu_m(self, name: str, time: GpsTime) -> Floats:
        """Where an antenna is, from the middle of the site."""
        if name in self.aloft:
            place_m = self.aloft[name](np.array([time - self.start]))[0]
        else:
            place_m = np.array(self._antennas_m[name])
        enu_m: Floats = self._rotation @ (place_m - self._centre_m)
        return enu_m

    def _fit(self, stretch: GpsTime) -> GeometryCache:
        geometry = GeometryCache(self._centre_m[None], 0.0, self.plan)
        for column, known in enumerate(self._ephemerides):
            geometry.replace(column, min(known, key=lambda each: abs(each.toe - stretch), default=None))
        return geometry
