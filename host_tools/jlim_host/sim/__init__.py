"""Internal: a seeded simulator of GPS reference receivers and an aircraft, and faults to put into their data.

Its error models are design values, which docs/simulator.md lists. They were not fitted to a real site.
Within the simulator, a satellite is known by its slot in the constellation.
"""

from jlim_host.sim.captures import approach_of, write_site
from jlim_host.sim.catalogue import SCENARIOS, open_sky_receivers
from jlim_host.sim.flight import Runway
from jlim_host.sim.scenario import AIRCRAFT, Dropouts, FlightPlan, Obstruction, Scenario, SimulatedReceiver
from jlim_host.sim.simulator import Simulation

__all__ = [
    "AIRCRAFT",
    "SCENARIOS",
    "Dropouts",
    "FlightPlan",
    "Obstruction",
    "Runway",
    "Scenario",
    "SimulatedReceiver",
    "Simulation",
    "approach_of",
    "open_sky_receivers",
    "write_site",
]
