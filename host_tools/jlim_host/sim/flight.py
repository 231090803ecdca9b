"""The aircraft's path: down the glide path to the threshold, then round a circuit to do it again."""

import math
from dataclasses import dataclass

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.frames import Position, enu_rotation
from jlim_host.sim.scenario import FlightPlan

_TURN_RADIUS_M = 1500.0
_ROUND_OUT_M = 200.0  # the distance over which a descent begins or ends


@dataclass(frozen=True)
class Runway:
    """The threshold and glide path that the simulated aircraft flies to."""

    threshold_ecef_m: Position
    heading_deg: float  # true
    glide_path_deg: float
    crossing_height_m: float


def ahead_left_up(place_ecef_m: Position, heading_deg: float) -> Floats:
    """The axes of someone who stands at a place and faces a heading, as rows in ECEF."""
    sin, cos = math.sin(math.radians(heading_deg)), math.cos(math.radians(heading_deg))
    axes: Floats = np.array([[sin, cos, 0], [-cos, sin, 0], [0, 0, 1]]) @ enu_rotation(place_ecef_m)
    return axes


class Flight:
    """The true path of a flight plan, continuous in position and velocity. Times count from the scenario's start."""

    def __init__(self, flight_plan: FlightPlan, threshold_ecef_m: Position) -> None:
        self.runway = Runway(
            threshold_ecef_m, flight_plan.heading_deg, flight_plan.glide_path_deg, flight_plan.crossing_height_m
        )
        self._flight_plan = flight_plan
        self._circuit_m = 2 * flight_plan.final_m + math.tau * _TURN_RADIUS_M
        self._ahead_left_up = ahead_left_up(threshold_ecef_m, flight_plan.heading_deg)

    def final_s(self, number: int = 0) -> tuple[float, float]:
        """When an approach begins, and when it crosses the threshold."""
        begin_s = self._flight_plan.first_final_s + number * self._circuit_m / self._flight_plan.speed_mps
        return begin_s, begin_s + self._flight_plan.final_m / self._flight_plan.speed_mps

    def ecef_m(self, elapsed_s: Floats) -> Floats:
        """The antenna's true position, along a new last axis."""
        final_m = self._flight_plan.final_m
        flown_m = (elapsed_s - self._flight_plan.first_final_s) * self._flight_plan.speed_mps % self._circuit_m
        # The second half of the circuit is the first, turned about its centre.
        half, into_half_m = np.divmod(flown_m, self._circuit_m / 2)
        side = 1 - 2 * half
        turned_rad = np.maximum(into_half_m - final_m, 0) / _TURN_RADIUS_M
        ahead_m = side * (np.minimum(into_half_m, final_m) - final_m / 2 + _TURN_RADIUS_M * np.sin(turned_rad))
        left_m = _TURN_RADIUS_M * (1 - side * np.cos(turned_rad))
        local_m = np.stack([ahead_m - final_m / 2, left_m, self._height_m(flown_m)], axis=-1)
        position_m: Floats = np.array(self.runway.threshold_ecef_m) + local_m @ self._ahead_left_up
        return position_m

    def _height_m(self, flown_m: Floats) -> Floats:
        final_m, slope = self._flight_plan.final_m, math.tan(math.radians(self._flight_plan.glide_path_deg))
        past_m, to_go_m = np.maximum(flown_m - final_m, 0), self._circuit_m - flown_m
        climb_m = final_m * np.sin(np.pi / 2 * past_m / (self._circuit_m - final_m)) ** 2
        rounding_m = to_go_m * np.exp(-to_go_m / _ROUND_OUT_M) - past_m * np.exp(-past_m / _ROUND_OUT_M)
        return self._flight_plan.crossing_height_m + slope * np.where(
            past_m > 0, climb_m + rounding_m, final_m - flown_m
        )
