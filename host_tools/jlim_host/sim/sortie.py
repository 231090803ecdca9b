"""A vehicle, its receiver and its pilot: an aircraft that goes where its guidance sends it."""

import math
from typing import NamedTuple

import numpy as np

from jlim.errors import InputError
from jlim.gnss.arrays import Floats
from jlim.gnss.frames import Position, ecef_from_llh
from jlim.gnss.observation import Message, Observation
from jlim.settings import Pad
from jlim_host.sim.flight import ahead_left_up
from jlim_host.sim.pilots import PadPilot, Pilot, RunwayPilot
from jlim_host.sim.simulator import Simulation
from jlim_host.sim.vehicles import Aeroplane, Multirotor, Vehicle, Wind

RATE_HZ = 5

_STEPS = 4  # of the motion, in each epoch
_COAST_S = 2.0  # A pilot gives up after this long with no guidance.
# The circuit is flown by the truth, as if by eye. It lies this far to the left, and turns in this far behind the gate.
_DOWNWIND_M, _BASE_M = 1300.0, 900.0
_LOOK_AHEAD_M, _TURN_S, _CLIMB_S, _CLIMB_MPS = 350.0, 2.0, 6.0, 3.0


class Offset(NamedTuple):
    """Where the vehicle truly is, against the threshold and the path, or against the pad."""

    distance_m: float
    right_m: float
    above_m: float


class Ending(NamedTuple):
    """How one approach ended."""

    elapsed_s: float
    offset: Offset
    completed: bool  # It crossed the threshold or touched down. If not, the pilot gave up for want of guidance.


class Sortie:
    """Call `measure` for each epoch, and give `pilot.read` each line that comes of it.

    While it is `on_final`, nothing but the pilot steers.
    """

    def __init__(
        self, simulation: Simulation, place_ecef_m: Position, heading_deg: float, vehicle: Vehicle, crosswind_mps: float
    ) -> None:
        self.pilot: Pilot
        self.wind = Wind(crosswind_mps, simulation.scenario.seed)
        self.on_final = False
        self.track: list[Offset] = []  # of the present or last approach, at each epoch
        self.endings: list[Ending] = []
        self.elapsed_s = 0.0
        self._vehicle = vehicle
        self._place_m, self._axes = np.array(place_ecef_m), ahead_left_up(place_ecef_m, heading_deg)
        self._messages = simulation.steered_messages(self._path_m, RATE_HZ)
        self._epochs, self._guided_s = 0, 0.0

    @property
    def next_s(self) -> float:
        """When the next epoch is."""
        return self._epochs / RATE_HZ

    def measure(self) -> list[Message]:
        """Flies on to the next epoch, and returns what the receiver sends then."""
        if self._epochs:
            for left in reversed(range(_STEPS)):
                self.elapsed_s = self.next_s - left / (RATE_HZ * _STEPS)
                self._step(1 / (RATE_HZ * _STEPS))
        self._epochs += 1
        if self.on_final:
            self.track.append(self._offset(self._vehicle.position_m))
        messages = []
        for message in self._messages:
            messages.append(message)
            if isinstance(message, Observation):
                break
        return messages

    def _path_m(self, elapsed_s: Floats) -> Floats:
        local_m = self._vehicle.position_m + np.outer(elapsed_s - self.elapsed_s, self._vehicle.velocity_mps)
        position_m: Floats = self._place_m + local_m @ self._axes
        return position_m

    def _step(self, step_s: float) -> None:
        if not self.on_final:
            self._guided_s = self.elapsed_s
            self.on_final = self._prepare(step_s)
            self.track = [] if self.on_final else self.track
            return
        before_m = self._vehicle.position_m
        self._vehicle.fly(self.pilot.wanted_mps2, self.wind.velocity_mps(self.elapsed_s), step_s)
        after_m = self._vehicle.position_m
        if self.pilot.guided:
            self._guided_s = self.elapsed_s
        if (to_go_m := self._to_go_m(after_m)) <= 0:
            beyond = to_go_m / (to_go_m - self._to_go_m(before_m))
            self._end(after_m + beyond * (before_m - after_m), completed=True)
        elif self.elapsed_s - self._guided_s > _COAST_S:
            self._end(after_m, completed=False)

    def _end(self, position_m: Floats, *, completed: bool) -> None:
        self.endings.append(Ending(self.elapsed_s, self._offset(position_m), completed))
        self.track.append(self.endings[-1].offset)
        self.on_final = False

    def _prepare(self, step_s: float) -> bool:
        """One step between approaches. Returns whether the next begins."""
        raise NotImplementedError

    def _to_go_m(self, position_m: Floats) -> float:
        raise NotImplementedError

    def _offset(self, position_m: Floats) -> Offset:
        ahead_m, left_m, height_m = position_m.tolist()
        return Offset(-ahead_m, -left_m, height_m)


class RunwaySortie(Sortie):
    """An aeroplane that flies the scenario's approach again and again, each time from a gate that is off the path."""

    def __init__(
        self, simulation: Simulation, *, right_m: float = 120.0, above_m: float = 25.0, crosswind_mps: float = 8.0
    ) -> None:
        plan = simulation.scenario.aircraft
        if not (plan and simulation.flight):
            raise InputError("the scenario has no aircraft, and so no approach")
        self.gate = Offset(plan.final_m, right_m, above_m)
        self._plan, self._downwind = plan, False
        self._gate_height_m = self._path_height_m(plan.final_m) + above_m
        lead_m = plan.first_final_s * math.sqrt(plan.speed_mps**2 - crosswind_mps**2)
        aeroplane = Aeroplane(np.array([-plan.final_m - lead_m, -right_m, self._gate_height_m]), plan.speed_mps)
        threshold_m = simulation.flight.runway.threshold_ecef_m
        super().__init__(simulation, threshold_m, plan.heading_deg, aeroplane, crosswind_mps)
        self.pilot = RunwayPilot()

    def _end(self, position_m: Floats, *, completed: bool) -> None:
        super()._end(position_m, completed=completed)
        self._downwind = True

    def _prepare(self, step_s: float) -> bool:
        ahead_m, left_m, height_m = self._vehicle.position_m.tolist()
        forward_mps, leftward_mps, climb_mps = self._vehicle.velocity_mps.tolist()
        self._downwind &= -ahead_m < self.gate.distance_m + _BASE_M
        if self._downwind:
            course_rad = math.pi + math.atan2(left_m - _DOWNWIND_M, _LOOK_AHEAD_M)
        else:
            course_rad = -math.atan2(left_m + self.gate.right_m, _LOOK_AHEAD_M)
        turn_rad = math.remainder(course_rad - math.atan2(leftward_mps, forward_mps), math.tau)
        wanted_climb_mps = min(max((self._gate_height_m - height_m) / _CLIMB_S, -_CLIMB_MPS), _CLIMB_MPS)
        wanted_mps2 = np.array([0.0, turn_rad * self._plan.speed_mps, wanted_climb_mps - climb_mps]) / _TURN_S
        self._vehicle.fly(wanted_mps2, self.wind.velocity_mps(self.elapsed_s), step_s)
        return not self._downwind and -ahead_m <= self.gate.distance_m

    def _to_go_m(self, position_m: Floats) -> float:
        return -float(position_m[0])

    def _offset(self, position_m: Floats) -> Offset:
        distance_m, right_m, height_m = super()._offset(position_m)
        return Offset(distance_m, right_m, height_m - self._path_height_m(distance_m))

    def _path_height_m(self, distance_m: float) -> float:
        return self._plan.crossing_height_m + distance_m * math.tan(math.radians(self._plan.glide_path_deg))


class PadSortie(Sortie):
    """A multirotor that hovers at `start` until `begin_s`, and then lands once, straight down."""

    def __init__(
        self, simulation: Simulation, pad: Pad, start: Offset, *, begin_s: float, crosswind_mps: float = 6.0
    ) -> None:
        multirotor = Multirotor(np.array([-start.distance_m, -start.right_m, start.above_m]))
        super().__init__(simulation, ecef_from_llh(*pad.position_llh), pad.bearing_deg, multirotor, crosswind_mps)
        self.pilot = PadPilot()
        self._begin_s = begin_s

    def _prepare(self, step_s: float) -> bool:
        self._vehicle.velocity_mps = np.zeros(3)
        if self.endings or self.elapsed_s < self._begin_s:
            return False
        self.pilot = PadPilot()  # One who had watched it hover off the pad would have wound up the trim.
        return True

    def _to_go_m(self, position_m: Floats) -> float:
        return float(position_m[2])
