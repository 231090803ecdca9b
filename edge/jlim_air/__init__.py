"""Internal: an aircraft that knows the station only by its broadcast, and shares none of its code or state."""

from jlim_air.avionics import Aircraft
from jlim_air.fix import Fix

__all__ = ["Aircraft", "Fix"]
