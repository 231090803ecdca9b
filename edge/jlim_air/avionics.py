"""The aircraft turns broadcast blocks and its own receiver's messages into corrected positions."""

import math
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import get_args

import numpy as np

from jlim.errors import InputError
from jlim.gnss.arrays import Floats
from jlim.gnss.constants import C_MPS
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import Message, Observation
from jlim.gnss.systems import GPS
from jlim.gnss.time import GpsTime
from jlim_air import bounds, hatch
from jlim_air.fix import Bounds, Fix
from jlim_air.monitors import Monitors
from jlim_air.motion import Motion, Movement, Velocity
from jlim_air.orbits import Orbits
from jlim_air.radio import MODES, Broadcast, Radio
from jlim_air.reasons import LeftOut, NoFix
from jlim_air.settings import Guidance, Monitor
from jlim_air.solver import Range, Solved, Solver, Start

NO_EPHEMERIS = "fewer than four satellites with the ephemeris that the broadcast names"

# These are Category I's alert limits at the decision height (ICAO Annex 10, from memory).
_DEFAULT_VAL_M, _DEFAULT_LAL_M = 10.0, 40.0
# A fix this recent still gives a speed, even from data at 30 s.
_RECENT_S = 35.0


class Aircraft:
    """Finds corrected positions and their protection levels.

    Give `hear` the blocks that came up to each observation, then give `feed` the observation. `in_flight` adds the
    velocity, the monitors and the radio's stricter rules. A check of the station runs without, so as to hide nothing.
    """

    def __init__(
        self,
        *,
        mask_deg: float = 5.0,
        mode: str = "l1",
        approach: int | None = None,
        station: str | None = None,
        in_flight: Guidance | None = None,
    ) -> None:
        if mode not in MODES:
            raise InputError(f"the mode is {mode!r}; give one of {', '.join(MODES)}")
        if not 0 <= mask_deg < 90:
            raise InputError(f"the mask is {mask_deg:g}°; give 0 or more, and less than 90")
        self.no_fix = Counter[str]()  # observations, by the reason that they gave none
        self.why_not: NoFix | None = None  # these two are of the last observation
        self.left_out: dict[int, LeftOut] = {}
        self.radio = Radio(mode, approach, station, strict=in_flight is not None)
        self._mask_deg = mask_deg
        self._slope_mm_per_km = (in_flight or Guidance()).max_slope_mm_per_km
        self._monitors = Monitors({*get_args(Monitor)} - {*in_flight.monitors_off} if in_flight else ())
        self._filters: dict[int, hatch.Hatch] = {}
        self._orbits = Orbits()
        self._motion = Motion(self._orbits) if in_flight else None
        self._last: Fix | None = None
        self._velocity_mps = np.zeros(3)  # between the last two fixes
        self._lagging_m = np.zeros(3)  # the positions of the fixes, smoothed as the pseudoranges are
        self._was_corrected: set[int] = set()  # of the satellites that are tracked

    @property
    def damaged_blocks(self) -> int:
        return self.radio.damaged_blocks

    def hear(self, block: bytes, time: GpsTime) -> None:
        """Takes one block, and the time when it was heard. A damaged one is counted and ignored."""
        self.radio.hear(block, time)

    def feed(self, message: Message) -> Fix | None:
        """Takes one message from the aircraft's receiver. Returns a fix for an observation that has a solution."""
        if isinstance(message, Ephemeris) and message.system == GPS:  # Type 1 corrects no other system.
            self._orbits.add(message)
        if not isinstance(message, Observation):
            return None
        time, movement = message.time, self._motion.update(message, self._trusted()) if self._motion else Movement()
        smoothed = self._smooth(message, movement)
        self.why_not, self.left_out = None, {}
        barred = self._monitors.barred(time, smoothed[self.radio.measurement_type])
        try:
            broadcast = self.radio.broadcast(time)
            tracked = smoothed[broadcast.corrections.measurement_type]
            self._last = self._fix(time, broadcast, tracked, barred, movement.velocity)
        except NoFix as why_not:
            self.why_not = why_not.with_traceback(None)
            self.no_fix[str(why_not)] += 1
            return None
        return self._last

    def _trusted(self) -> set[int]:
        """A satellite that the station has withdrawn, or the monitors have barred, must not spoil the velocity."""
        rows = self.radio.corrections.rows if self.radio.corrections else ()
        return {row.prn for row in rows} - self._monitors.held

    def _smooth(self, observation: Observation, movement: Movement) -> dict[int, dict[int, hatch.Smoothed]]:
        slipped = movement.slipped if "cycle_slip" in self._monitors.on else None
        self._filters = {kind: self._filters.get(kind) or hatch.Hatch(kind) for kind in self.radio.kinds_to_smooth}
        return {kind: each.update(observation, slipped) for kind, each in self._filters.items()}

    def _fix(
        self,
        time: GpsTime,
        broadcast: Broadcast,
        tracked: Mapping[int, hatch.Smoothed],
        barred: Mapping[int, LeftOut],
        velocity: Velocity | None,
    ) -> Fix:
        ranges, ground = self._ranges(time, broadcast, tracked, barred), broadcast.ground
        last = self._last if self._last and 0 < time - self._last.time <= _RECENT_S else None
        start = Start(np.array(ground.ecef_m))
        if last:
            since_s = time - last.time
            start = Start(last.ecef_m + self._velocity_mps * since_s, None, last.ecef_m, since_s)
        if velocity:
            start = start._replace(speed_mps=math.hypot(*(ground.to_enu[:2] @ velocity.ecef_mps).tolist()))
        solve = partial(Solver(self._mask_deg, broadcast.corrections.measurement_type, ground).solve, start=start)
        solved, culprit = self._monitors.consistent(time, ranges, solve)
        for prn in {each.correction.prn for each in ranges}.difference(solved.model.prns):
            self.left_out[prn] = "residual" if prn == culprit else "below_mask"
        if math.dist(solved.ecef_m, ground.ecef_m) > ground.max_distance_m:
            raise NoFix("out_of_range", "beyond the station's maximum use distance")

        axes = broadcast.approach.axes if broadcast.approach else bounds.worst_axes(solved.covariance, ground.to_enu)
        projection = axes @ solved.estimator[:3]
        if "short_solution" in self._monitors.on:
            apart_m = broadcast.short_less_long_m(time)
            apart_m = {
                prn: apart_m[prn] + tracked[prn].short_less_long_m for prn in solved.model.prns if prn in apart_m
            }
            self._monitors.compare_short(time, solved, projection, apart_m)

        position_m = np.array(solved.ecef_m)
        self._velocity_mps = (position_m - last.ecef_m) / start.since_last_s if last else np.zeros(3)
        self._lagging_m += (position_m - self._lagging_m) * (start.since_last_s / hatch.TAU_S if last else 1.0)
        return self._bounded(time, broadcast, solved, axes, velocity)

    def _ranges(
        self, time: GpsTime, broadcast: Broadcast, tracked: Mapping[int, hatch.Smoothed], barred: Mapping[int, LeftOut]
    ) -> list[Range]:
        rows, left_out = {row.prn: row for row in broadcast.corrections.rows}, self.left_out
        self._was_corrected = (self._was_corrected | rows.keys()) & tracked.keys()
        age_s, ranges = time - broadcast.corrections.time, []
        for prn, smoothed in tracked.items():
            if not (row := rows.get(prn)):
                left_out[prn] = "withdrawn" if prn in self._was_corrected else "no_correction"
            elif prn in barred:
                left_out[prn] = barred[prn]
            elif smoothed.age_s < hatch.USABLE_S:
                left_out[prn] = "cycle_slip" if smoothed.slipped else "filling"
            else:
                crc_bytes, p = self.radio.lead_of(row, time)
                if not (arc := self._orbits.arc(prn, row.iod, crc_bytes, time)):
                    left_out[prn] = "no_ephemeris"
                    continue
                x, y, z, clock_m = arc.state_m(time, smoothed.range_m)
                corrected_m = smoothed.range_m + row.prc_m + row.rrc_mps * age_s + clock_m
                ranges.append(Range((x, y, z), corrected_m, p, row, smoothed.age_s))
        if len(ranges) < 4:
            raise _too_few(len(ranges), Counter(left_out.values()))
        return ranges

    def _bounded(
        self, time: GpsTime, broadcast: Broadcast, solved: Solved, axes: Floats, velocity: Velocity | None
    ) -> Fix:
        ground, approach, model = broadcast.ground, broadcast.approach, solved.model
        distance_m, projection = math.dist(solved.ecef_m, ground.ecef_m), axes @ solved.estimator[:3]
        vertical, *horizontal = bounds.protection_levels(
            projection=projection,
            variance_m2=model.variance_m2,
            ground_m2=model.ground_m2,
            orbit_error_m=model.decorrelation * distance_m,
            b_m=model.b_m,
            contributes=model.contributes,
            kmd_e=ground.kmd_e,
        )
        # An aircraft that has slowed down still has the ionosphere of its fast flight in its filters.
        lag_m = max(hatch.TAU_S * solved.speed_mps, math.dist(solved.ecef_m, self._lagging_m.tolist()))
        kind = broadcast.corrections.measurement_type
        errors_m = bounds.front_errors_m(kind, distance_m, lag_m, model.el_deg, model.age_s, self._slope_mm_per_km)
        vertical_front_m, *horizontal_front_m = bounds.worst_pair_m(projection, errors_m)
        deviations = approach.deviations(solved.ecef_m) if approach else None
        val_m, lal_m = _DEFAULT_VAL_M, _DEFAULT_LAL_M
        if approach and deviations:
            val_m, lal_m = approach.alert_limits_m(deviations.distance_m)
        return Fix(
            time=time,
            clock_s=solved.clock_m / C_MPS,
            ecef_m=solved.ecef_m,
            vertical=vertical,
            lateral=Bounds(*map(math.hypot, *horizontal)),
            vertical_front_m=vertical_front_m,
            lateral_front_m=math.hypot(*horizontal_front_m),
            val_m=val_m,
            lal_m=lal_m,
            satellites=tuple(sorted(model.prns)),
            distance_m=distance_m,
            correction_age_s=time - broadcast.corrections.time,
            deviations=deviations,
            axes=axes,
            geometry=model.geometry,
            covariance=solved.covariance,
            velocity=velocity,
        )


def _too_few(usable: int, left_out: Counter[LeftOut]) -> NoFix:
    """Names the cause without which there would be enough satellites."""
    if usable + left_out["no_ephemeris"] >= 4:
        return NoFix("no_ephemeris", NO_EPHEMERIS)
    if usable + left_out["withdrawn"] >= 4:
        return NoFix("withdrawn", "the station has withdrawn satellites, and fewer than four are left")
    if usable + left_out["divergence"] + left_out["residual"] >= 4:
        return NoFix("too_few_satellites", "the aircraft's monitors have left fewer than four satellites")
    return NoFix("too_few_satellites", f"fewer than four corrected satellites tracked for {hatch.USABLE_S:.0f} s")
