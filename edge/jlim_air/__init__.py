"""Internal: an aircraft that knows the station only by its broadcast, and has its own smoothing and bounds."""

from jlim_air.avionics import Aircraft
from jlim_air.fix import Fix

__all__ = ["Aircraft", "Fix"]
