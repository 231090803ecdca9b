"""Where reports go: NMEA, MAVLink and the terminal."""

from jlim_air.outputs.display import Display
from jlim_air.outputs.opening import check_outputs, open_outputs
from jlim_air.outputs.sink import Sink
from jlim_air.outputs.targets import is_device

__all__ = ["Display", "Sink", "check_outputs", "is_device", "open_outputs"]
