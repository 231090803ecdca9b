"""A simulated site driven straight through the station, with faults or edits on the way."""

import os
from dataclasses import replace
from functools import cache
from itertools import takewhile

from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import Observation
from jlim.settings import Exm, Monitors, Receiver, Site, Smoothing
from jlim.station import Station
from jlim.sync.align import align
from jlim_host.sim import SCENARIOS, Simulation, open_sky_receivers
from jlim_host.sim.faults import Scene, inject, parse_fault

START = SCENARIOS["clean"].start
WARM_UP_S = 100


@cache
def _simulated(receivers, duration_s, **changes):
    scenario = replace(SCENARIOS["clean"], receivers=open_sky_receivers(receivers), duration_s=duration_s, **changes)
    simulation = Simulation(scenario)
    return simulation, {name: list(simulation.messages(name)) for name in simulation.antennas_ecef_m}


@cache
def _warmed_up(receivers, scenario, site, _mutant):
    """The fault-free warm-up: its epochs, its outcomes, and a snapshot of the station after them."""
    simulation, streams = _simulated(receivers, WARM_UP_S + 2, **dict(scenario))
    start, station = simulation.scenario.start, Station(site)
    epochs = list(takewhile(lambda epoch: epoch.time - start < WARM_UP_S, align(list(streams.values()))))
    return list(map(_content, epochs)), list(map(station.step, epochs)), station.snapshot()


def _content(epoch):
    observations = [
        each and (each.time, each.values.tobytes(), each.smoothed, each.subframes) for each in epoch.observations
    ]
    ephemerides = [(receiver, each, each.transmitted, each.rounded) for receiver, each in epoch.ephemerides]
    return epoch.time, observations, ephemerides, list(epoch.almanacs), epoch.jamming, epoch.unused_subframes


class Rig:
    def __init__(self, receivers=3, duration_s=140, **scenario):
        self.simulation, self.streams = _simulated(receivers, duration_s, **scenario)
        self._key = receivers, tuple(scenario.items())
        self.start = self.simulation.scenario.start
        self.antennas_m = dict(self.simulation.antennas_ecef_m)

    def fault(self, *specs):
        faults, scene = [parse_fault(spec) for spec in specs], Scene.of(self.simulation)
        self.streams = {name: list(inject(stream, faults, scene, name)) for name, stream in self.streams.items()}
        return self

    def edit(self, change, *names):
        """`change(values, elapsed_s)` alters a copy of each observation of these receivers, or of all."""

        def edited(message):
            if not isinstance(message, Observation):
                return message
            values = message.values.copy()
            change(values, round(message.time - self.start, 1))
            return replace(message, values=values)

        self.streams = self.streams | {name: [*map(edited, self.streams[name])] for name in names or self.streams}
        return self

    def send(self, message, at_s, *names):
        for name in names or self.streams:
            stream = self.streams[name]
            at = next(
                i
                for i, each in enumerate(stream)
                if isinstance(each, Observation) and each.time - self.start > at_s - 0.1
            )
            self.streams = self.streams | {name: [*stream[:at], message, *stream[at:]]}
        return self

    def ephemeris(self, prn):
        return next(each for each in self.streams["north"] if isinstance(each, Ephemeris) and each.prn == prn)

    def site(self, *, off=(), mode="l1", method="max_av", hysteresis=True, **more):
        return Site(
            receivers=tuple(Receiver(name=name, position_ecef_m=at) for name, at in self.antennas_m.items()),
            monitors=Monitors(off=tuple(off)),
            smoothing=Smoothing(mode=mode),
            exm=Exm(method=method, hysteresis=hysteresis),
            **more,
        )

    def epochs(self):
        return align(list(self.streams.values()))

    def run(self, **settings):
        """One outcome for each epoch: at 1 Hz, the index is the second.

        If nothing has been done to the first 100 s, the station starts from a snapshot of their end.
        """
        site, epochs = self.site(**settings), list(self.epochs())
        if not site.calibration:  # which cannot be a key
            # Under mutation testing, each mutant must make its own warm-up.
            contents, outcomes, snapshot = _warmed_up(*self._key, site, os.environ.get("MUTANT_UNDER_TEST"))
            if list(map(_content, epochs[: len(contents)])) == contents:
                return [*outcomes, *map(Station.restored(site, snapshot).step, epochs[len(contents) :])]
        return list(map(Station(site).step, epochs))


def excluded(outcome, reason):
    return {(each["receiver"], each["satellite"]) for each in outcome.record()["excluded"] if each["reason"] == reason}


def alarms(outcome):
    return {(each["receiver"], each["satellite"], each["reason"]) for each in outcome.record()["alarms"]}


def corrected(outcome):
    return set(outcome.record()["corrections"])
