"""Internal: faults put into streams of messages, simulated or real, and the fault-free data that campaigns use."""

from jlim_host.sim.faults.fault import KINDS, Fault, parse_fault
from jlim_host.sim.faults.injection import inject
from jlim_host.sim.faults.scene import Scene

__all__ = ["KINDS", "Fault", "Scene", "inject", "parse_fault"]
