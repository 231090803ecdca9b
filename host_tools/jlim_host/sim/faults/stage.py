"""Fault-free data for a station and an aircraft, on which many runs are played."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import chain, takewhile

import numpy as np

from jlim.gnss.almanac import Almanac
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import Message, Observation
from jlim.settings import Receiver, Site
from jlim.sync.frame_number import frame_of
from jlim_host.sim import AIRCRAFT, Dropouts, FlightPlan, Scenario, Simulation, approach_of, open_sky_receivers
from jlim_host.sim.constellation import Constellation, as_new_upload
from jlim_host.sim.faults.captured_streams import CapturedStreams
from jlim_host.sim.faults.scene import Scene
from jlim_host.sim.noise import generator

# In this time the filters converge, and the aircraft hears the station's standing messages.
WARM_UP_S = 150.0
# This covers a satellite's exclusion, and leaves time for a fault to do harm after it.
LONGEST_RUN_S = 750.0
# All of this much captured data is kept in memory.
_MOST_RECORDED_S = 3600.0
_DROPOUTS = Dropouts(per_hour=12, scale_deg=18)


class Stage:
    """A site's fault-free streams, kept in memory so that runs can start anywhere in them.

    `streams` holds each of the scene's receivers, of which one is aloft. Faults begin within `onsets_s`.
    """

    def __init__(
        self,
        label: str,
        site: Site,
        scene: Scene,
        streams: Mapping[str, Iterable[Message]],
        onsets_s: tuple[float, float],
    ) -> None:
        self.label, self.site, self.scene, self.onsets_s = label, site, scene, onsets_s
        (self.flyer,) = scene.aloft
        self._streams = {name: list(messages) for name, messages in streams.items()}
        self._frames = {
            name: [(frame_of(each.time), place) for place, each in enumerate(messages) if isinstance(each, Observation)]
            for name, messages in self._streams.items()
        }

    def messages(self, name: str, frame: int, *, cold: bool) -> list[Message]:
        """One receiver's messages from that frame on. For a cold start, the earlier orbits come first."""
        frames, messages = self._frames[name], self._streams[name]
        first = 0
        if before := bisect_left(frames, (frame, 0)):
            _, last_skipped = frames[before - 1]
            first = last_skipped + 1
        earlier = [each for each in messages[:first] if cold and isinstance(each, Ephemeris | Almanac)]
        return earlier + messages[first:]


def varied_scenario(seed: int, number: int) -> Scenario:
    """Consecutive numbers go through 2, 3 and 4 receivers, both rates, and skies with and without dropouts."""
    return Scenario(
        receivers=open_sky_receivers(2 + number % 3),
        seed=int(generator(seed, "scenario", number).integers(1 << 31)),
        rate_hz=2 if number % 4 == 3 else 1,
        dropouts=_DROPOUTS if number % 5 in (1, 3) else None,
    )


def describe(scenario: Scenario) -> str:
    sky = "dropouts" if scenario.dropouts else "no dropouts"
    return f"{len(scenario.receivers)} receivers at {scenario.rate_hz:g} Hz, {sky}, from {scenario.start}"


def simulated_site(simulation: Simulation) -> Site:
    receivers = (Receiver(name=name, position_ecef_m=place_m) for name, place_m in simulation.antennas_ecef_m.items())
    approaches = (approach_of(simulation),) if simulation.flight else ()
    return Site(
        receivers=tuple(receivers), approaches=approaches, simulated=True, systems=simulation.scenario.plan.systems
    )


def simulated_stage(seed: int, number: int) -> Stage:
    """An approach at some time of day. Faults begin while the aircraft is on final."""
    scenario, flight_plan = varied_scenario(seed, number), FlightPlan(first_final_s=WARM_UP_S)
    threshold_s = WARM_UP_S + flight_plan.final_m / flight_plan.speed_mps
    start = scenario.start + 60 * int(generator(seed, "start", number).integers(1440))
    simulation = Simulation(
        replace(scenario, start=start, aircraft=flight_plan, duration_s=threshold_s + LONGEST_RUN_S)
    )
    scene = Scene.of(simulation)
    # With no earlier ephemeris to check against, the aircraft's bounds are wide, and too easily met.
    fresh = number % 7 == 6
    earlier = [] if fresh else _earlier_ephemerides(simulation.scenario)
    streams = {name: chain(earlier, simulation.messages(name)) for name in scene.names}
    label = describe(simulation.scenario) + (", first ephemerides" if fresh else "")
    return Stage(label, simulated_site(simulation), scene, streams, (WARM_UP_S, threshold_s))


def _earlier_ephemerides(scenario: Scenario) -> list[Ephemeris]:
    """Each satellite's ephemeris before the one on the air at the start, as a running station would have it.

    It comes a second time as the start of a new upload, without which P would stay at its largest.
    """
    constellation = Constellation(scenario.satellites, scenario.start, scenario.seed)
    number = int(constellation.ephemeris_numbers(np.zeros(1))[0]) - 1
    earlier = [constellation.broadcast(prn, number) for prn in constellation.prns]
    return [*earlier, *map(as_new_upload, earlier)]


def recorded_stage(site: Site) -> Stage:
    """The site's first hour. The aircraft is parked at the first antenna, with that receiver's fault-free data."""
    captured = CapturedStreams(site)
    flyer = AIRCRAFT
    while flyer in site.names:
        flyer += "_"

    def first_hour(name: str) -> list[Message]:
        def early(message: Message) -> bool:
            return not isinstance(message, Observation) or message.time - scene.start < _MOST_RECORDED_S

        return list(takewhile(early, captured.messages(name)))

    scene = captured.scene
    streams = {name: first_hour(name) for name in site.names}
    streams[flyer] = streams[site.names[0]]
    times = [each.time for each in streams[flyer] if isinstance(each, Observation)]
    end_s = times[-1] - scene.start if times else 0.0
    parked_m = np.array([site.receivers[0].position_ecef_m])
    scene.aloft[flyer] = lambda _: parked_m
    return Stage(", ".join(site.names), site, scene, streams, (WARM_UP_S, end_s - WARM_UP_S))
