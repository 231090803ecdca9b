"""What the bench's receivers say, and when: RTCM 3, made as it is needed, so a run may last for days."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

from jlim.formats.rtcm_writer import RtcmWriter
from jlim.gnss.almanac import Almanac
from jlim.gnss.observation import Message, Observation
from jlim.settings import Site
from jlim_host.sim import Scenario, Simulation
from jlim_host.sim.faults import Fault, Scene, inject
from jlim_host.sim.faults.captured_streams import CapturedStreams
from jlim_host.sim.faults.injection import check_faults, reaches
from jlim_host.sim.faults.stage import simulated_site


class Beat(NamedTuple):
    """What all the receivers send at one epoch."""

    elapsed_s: float  # in truth, whatever a faulty receiver's tags say
    data: dict[str, bytes]  # by receiver; a silent one is missing


@dataclass(frozen=True)
class BenchFeed:
    """A site and its receivers' messages, simulated or captured. For other settings, `dataclasses.replace` the site."""

    site: Site
    scene: Scene
    duration_s: float
    messages: Callable[[str], Iterable[Message]]
    paired_s: float = 0.0  # when the second receiver starts
    almanacs: Sequence[Almanac] = ()  # for a site that names no almanac file, since RTCM carries none

    @classmethod
    def simulated(cls, scenario: Scenario) -> "BenchFeed":
        simulation = Simulation(scenario)
        site = replace(simulated_site(simulation), id="DEMO")
        almanacs = simulation.almanacs() if scenario.almanac else ()
        return cls(site, Scene.of(simulation), scenario.duration_s, simulation.messages, almanacs=almanacs)

    @classmethod
    def recorded(cls, site: Site) -> "BenchFeed":
        captured = CapturedStreams(site)
        starts = sorted(
            next(each.time for each in captured.messages(name) if isinstance(each, Observation)) for name in site.names
        )
        return cls(
            site, captured.scene, captured.duration_s, captured.messages, starts[1] - starts[0], captured.almanacs
        )

    def beats(self, faults: Sequence[Fault] = ()) -> Iterator[Beat]:
        """Raises InputError at once for a fault that would change nothing."""
        check_faults(faults, self.scene, self.duration_s)
        merged = heapq.merge(*(self._stream(name, faults) for name in self.site.names))
        return (_beat(elapsed_s, parts) for elapsed_s, parts in groupby(merged, lambda part: part[0]))

    def _stream(self, name: str, faults: Sequence[Fault]) -> Iterator[tuple[float, str, bytes]]:
        elapsed_s = 0.0

        def clocked() -> Iterator[Message]:
            nonlocal elapsed_s
            for message in self.messages(name):
                if isinstance(message, Observation):
                    elapsed_s = max(elapsed_s, round(message.time - self.scene.start, 1))
                yield message

        # A dead receiver still marks time here, or the merge would run through its whole silence in one stall.
        deaths = [fault for fault in faults if fault.kind == "death" and reaches(fault, self.scene, name)]
        others = [fault for fault in faults if fault.kind != "death"]
        writer = RtcmWriter()
        for message in inject(clocked(), others, self.scene, name):
            if any(0 <= elapsed_s - death.at_s < death.for_s for death in deaths):
                writer = RtcmWriter()  # The receiver comes back with new locks.
                yield elapsed_s, name, b""
            else:
                yield elapsed_s, name, writer.encode(message)


def _beat(elapsed_s: float, parts: Iterable[tuple[float, str, bytes]]) -> Beat:
    data: dict[str, bytes] = {}
    for _, name, frames in parts:
        if frames:
            data[name] = data.get(name, b"") + frames
    return Beat(elapsed_s, data)
