"""Why the aircraft has no guidance: a fixed word for programs, and a sentence for people."""

from typing import Literal

Reason = Literal[
    # The receiver and the program.
    "receiver_silent",
    "receiver_late",
    "smoothed_code",
    "held_up",
    "stopping",
    # The broadcast.
    "link_silent",
    "other_station",
    "no_corrections",
    "old_corrections",
    "withdrawn",
    "other_mode",
    "no_station_data",
    "station_unhealthy",
    "no_approach",
    "approach_withdrawn",
    "out_of_range",
    # The satellites.
    "too_few_satellites",
    "no_ephemeris",
    "no_solution",
    # The aircraft's own monitors, and its limits.
    "residual",
    "short_solution",
    "vpl_over_limit",
    "lpl_over_limit",
    "misled",
]
# Why one satellite is not used.
LeftOut = Literal[
    "no_correction", "withdrawn", "filling", "cycle_slip", "divergence", "residual", "no_ephemeris", "below_mask"
]


class NoFix(Exception):
    """An observation gives no position. The text says why."""

    def __init__(self, reason: Reason, text: str) -> None:
        super().__init__(text)
        self.reason = reason

    def __reduce__(self) -> tuple[type["NoFix"], tuple[Reason, str]]:
        """So that an aircraft can be copied with its last reason."""
        return NoFix, (self.reason, str(self))
