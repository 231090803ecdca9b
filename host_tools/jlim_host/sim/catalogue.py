"""The scenarios that have names."""

from dataclasses import replace

from jlim.errors import InputError
from jlim_host.sim.scenario import Dropouts, FlightPlan, Obstruction, Scenario, SimulatedReceiver

_ANTENNAS = (
    SimulatedReceiver("north", (0.0, 60.0, 0.4)),
    SimulatedReceiver("east", (55.0, -25.0, 0.0)),
    SimulatedReceiver("west", (-55.0, -30.0, -0.3)),
    SimulatedReceiver("south", (5.0, -90.0, 0.2)),
    SimulatedReceiver("northeast", (90.0, 70.0, 0.6)),
    SimulatedReceiver("northwest", (-95.0, 65.0, -0.2)),
    SimulatedReceiver("southeast", (100.0, -105.0, 0.1)),
    SimulatedReceiver("southwest", (-90.0, -110.0, -0.5)),
)


def open_sky_receivers(count: int) -> tuple[SimulatedReceiver, ...]:
    """Antennas about 100 m apart, with nothing in their way."""
    if not 2 <= count <= len(_ANTENNAS):
        raise InputError(f"cannot simulate {count} receivers; give 2 to {len(_ANTENNAS)}")
    return _ANTENNAS[:count]


_NORTH, _EAST, _WEST = open_sky_receivers(3)
_CLEAN = Scenario(receivers=(_NORTH, _EAST, _WEST))

# The demo's hour, obstructions and seed were picked to show the selection methods apart.
SCENARIOS = {
    "demo": Scenario(
        receivers=(
            replace(_NORTH, obstructions=(Obstruction(320, 50, 25),)),
            replace(_EAST, obstructions=(Obstruction(80, 160, 25),), clock_steps=True),
            replace(_WEST, obstructions=(Obstruction(210, 290, 25),)),
        ),
        seed=2,
        start=_CLEAN.start + 18 * 3600,
        duration_s=2400,
        dropouts=Dropouts(per_hour=12, scale_deg=18),
    ),
    "clean": _CLEAN,
    "approach": replace(_CLEAN, aircraft=FlightPlan()),
    "paper": Scenario(
        receivers=(_NORTH, _EAST, _WEST),
        start=_CLEAN.start + 4.75 * 3600,  # The day's worst geometry comes in the last half hour.
        duration_s=7200,
        dropouts=Dropouts(per_hour=15, scale_deg=12),
        cold_start=True,
    ),
}
