"""A faulty site's bytes, and a live engine with its state store on a clock of the test's own."""

from dataclasses import replace
from functools import cache

from jlim.controls import Controls
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import Observation
from jlim.service.disk.state_store import StateStore
from jlim.service.engine import Engine
from jlim.settings import Service
from jlim_host.sim.faults import Scene, inject, parse_fault
from support.live_data import NAMES, START, encode, messages, simulation
from support.live_engine import make_site

LONG_SKY = simulation(duration_s=900)
STEP = "code_step:satellite=G06,at=110,size=9"


@cache
def streams(*faults, ephemerides=True, shift_s=0.0):
    """Each receiver's bytes, by second."""
    parsed, scene = [parse_fault(each) for each in faults], Scene.of(LONG_SKY)
    return [
        encode(
            replace(each, time=each.time + shift_s) if isinstance(each, Observation) else each
            for each in inject(messages(LONG_SKY, name), parsed, scene, name)
            if ephemerides or not isinstance(each, Ephemeris)
        )
        for name in NAMES
    ]


def site_in(folder, **more):
    return replace(make_site(sky=LONG_SKY, **more), service=Service(folder=folder))


class Run:
    """One start of jlimd, as far as the engine and the store go. Dropping it is a SIGKILL."""

    def __init__(self, site, **engine):
        self.store = StateStore(site)
        self.engine = Engine(site, Controls(), memory=self.store.recalled, **engine)
        self.outcomes, self.now_s = {}, 0.0

    def feed(self, data, seconds, *, wait=True):
        for second in seconds:
            self.now_s += 1
            for receiver, pieces in enumerate(data):
                self.engine.receive(receiver, pieces[second], self.now_s)
            for _ in range(100):
                if self.engine.due_s() <= self.now_s + 0.01 and (step := self.engine.step(self.now_s + 0.01)):
                    self.outcomes[round(step.outcome.time - START)] = self.last = step.outcome
                    self.store.keep(self.engine.memory(), step.outcome)
                    if wait:
                        self.store.close()  # which waits for the write, and starts none of its own
                if self.engine.due_s() > self.now_s + 0.01:
                    break
        return self

    def on_air(self, satellite=None):
        """The seconds with corrections, or with this satellite's."""
        return [
            second for second, each in self.outcomes.items() if (satellite in p_of(each) if satellite else p_of(each))
        ]


def p_of(outcome):
    return {each.satellite.name: each.decorrelation_m_per_m for each in outcome.working.rows.sources.values()}
