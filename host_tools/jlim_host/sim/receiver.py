"""One simulated receiver: from where its antenna is to the messages that it sends."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jlim.gnss import observation as obs
from jlim.gnss.arrays import Floats, Ints
from jlim.gnss.constants import C_MPS
from jlim.gnss.frames import azimuth_elevation, ecef_from_llh, enu_rotation
from jlim.gnss.observation import Message, Observation
from jlim.gnss.orbit import line_of_sight
from jlim.gnss.systems import GPS, L1CA, L2P
from jlim_host.sim.atmosphere import EARTH_RADIUS_M, Ionosphere, troposphere_m
from jlim_host.sim.constellation import ARC_S, Constellation, OrbitArc
from jlim_host.sim.hardware import ChannelErrors, ReceiverClock
from jlim_host.sim.scenario import Scenario, SimulatedReceiver
from jlim_host.sim.tracking import Locks, Tracker

_TYPICAL_FLIGHT_S = 0.075
_STEP_S = 0.01  # for the antenna's velocity
_SIGNALS = (L1CA, L2P)  # by band


class _Sight(NamedTuple):
    """The true ranges and directions, as arrays of [time, satellite]."""

    range_m: Floats  # with both clocks and the troposphere
    rate_mps: Floats
    ionosphere_m: Floats
    az_deg: Floats
    el_deg: Floats


class ReceiverModel:
    """Makes one receiver's messages. It draws random numbers as it goes, so it can run through the scenario once.

    `path` gives the antenna's ECEF positions at seconds after the start.
    """

    def __init__(
        self,
        scenario: Scenario,
        receiver: SimulatedReceiver,
        path: Callable[[Floats], Floats],
        constellation: Constellation,
    ) -> None:
        self._scenario = scenario
        self._path = path
        self._constellation = constellation
        self._column_of_slot = np.array([scenario.plan.columns(GPS)[prn] for prn in constellation.prns])
        self._site_m = np.array(ecef_from_llh(*scenario.position_llh))
        self._to_enu = enu_rotation(self._site_m).T
        self._ionosphere = Ionosphere(scenario)
        self._clock = ReceiverClock(scenario.seed, receiver)
        self._channels = ChannelErrors(scenario.seed, receiver.name)
        self._tracker = Tracker(scenario, receiver)

    def messages(self, *, steered: bool = False) -> Iterator[Message]:
        """If the antenna is `steered`, its path is asked for one epoch at a time, and never ahead of the messages."""
        interval_ms, epochs = self._scenario.interval_ms, self._scenario.epochs
        per_arc = ARC_S * 1000 // interval_ms
        batch = 1 if steered else per_arc
        for number, first in enumerate(range(0, epochs, per_arc)):
            arc = self._constellation.arc(number)
            slots, last_issue = self._risen(arc), 0  # Each arc begins by repeating the ephemerides.
            for start in range(first, min(first + per_arc, epochs), batch):
                # A whole batch is always made, so that the random draws do not depend on the duration.
                elapsed_s = np.arange(start, start + batch) * interval_ms / 1000
                sight = self._sight(arc, elapsed_s, slots)
                locks = self._tracker.advance(elapsed_s, slots, sight.az_deg, sight.el_deg)
                values = self._measure(elapsed_s, slots, sight, locks)
                yield from self._send(elapsed_s, slots, locks, values[: epochs - start], last_issue)
                last_issue = int(self._constellation.ephemeris_numbers(elapsed_s)[-1])

    def _risen(self, arc: OrbitArc) -> Ints:
        """The satellites above the horizon at mid-arc. None of the others can climb to where it is tracked."""
        return np.flatnonzero((arc.coefficients[0, :, :3] - self._site_m) @ self._to_enu[:, 2] > 0)

    def _sight(self, arc: OrbitArc, elapsed_s: Floats, slots: Ints) -> _Sight:
        ahead_s, drift_sps = self._clock.state(elapsed_s)
        received_s = elapsed_s - ahead_s  # Tags lie on the receiver's own grid.
        antenna_m = self._path(received_s)
        velocity_mps = (self._path(received_s + _STEP_S) - self._path(received_s - _STEP_S)) / (2 * _STEP_S)

        # Within milliseconds of a typical flight time, a satellite moves in a straight line.
        state_m, rate_mps = arc.states(received_s - _TYPICAL_FLIGHT_S, slots)
        flight_s = np.linalg.norm(state_m[..., :3] - antenna_m[:, None], axis=-1) / C_MPS
        state_m += rate_mps * (_TYPICAL_FLIGHT_S - flight_s)[..., None]
        sight_m = line_of_sight(state_m[..., :3], antenna_m[:, None])
        distance_m = np.linalg.norm(sight_m, axis=-1)
        toward = sight_m / distance_m[..., None]
        opening_mps = np.einsum("tsk,tsk->ts", toward, rate_mps[..., :3] - velocity_mps[:, None])

        toward_enu, antenna_enu_m = toward @ self._to_enu, (antenna_m - self._site_m) @ self._to_enu
        from_centre_m = antenna_enu_m + np.array([0, 0, EARTH_RADIUS_M])
        radius_m = np.linalg.norm(from_centre_m, axis=-1, keepdims=True)
        sin_el = np.einsum("tsk,tk->ts", toward_enu, from_centre_m / radius_m)  # over the antenna's own horizon
        return _Sight(
            distance_m + troposphere_m(sin_el, radius_m - EARTH_RADIUS_M) + C_MPS * ahead_s[:, None] - state_m[..., 3],
            opening_mps + C_MPS * drift_sps[:, None] - rate_mps[..., 3],
            self._ionosphere.delay_m(elapsed_s, antenna_enu_m, toward_enu, sin_el),
            *azimuth_elevation(toward_enu),
        )

    def _measure(self, elapsed_s: Floats, slots: Ints, sight: _Sight, locks: Locks) -> Floats:
        """`Observation.values` for every epoch."""
        errors = self._channels.sample(elapsed_s, slots, sight.el_deg)
        plan, columns = self._scenario.plan, self._column_of_slot[slots]
        values = np.full((len(elapsed_s), obs.FIELD_COUNT, plan.signal_count, plan.width), np.nan)
        fields = np.zeros((obs.FIELD_COUNT, *locks.tracked.shape))
        for band, signal in enumerate(_SIGNALS[: 1 + self._scenario.l2]):
            dispersion, wavelength_m = GPS.gamma(signal), GPS.signals[signal].band.wavelength_m
            # The satellite's clock already holds L1's group delay.
            range_m = sight.range_m + (dispersion - 1) * self._constellation.group_delays_m[slots]
            delay_m, ambiguity_m = dispersion * sight.ionosphere_m, wavelength_m * locks.ambiguity_cycles[band]
            fields[obs.PSEUDORANGE_M] = range_m + delay_m + errors.pseudorange_m[band]
            fields[obs.CARRIER_M] = range_m - delay_m + ambiguity_m + errors.carrier_m[band]
            fields[obs.DOPPLER_HZ] = -(sight.rate_mps + errors.rate_mps[band]) / wavelength_m
            fields[obs.CN0_DBHZ] = errors.cn0_dbhz[band]
            fields[obs.LOST_LOCK] = locks.fresh
            values[:, :, signal, columns] = np.where(locks.tracked, fields, np.nan).swapaxes(0, 1)
        return values

    def _send(self, elapsed_s: Floats, slots: Ints, locks: Locks, values: Floats, last_issue: int) -> Iterator[Message]:
        numbers = self._constellation.ephemeris_numbers(elapsed_s)
        renewed = np.diff(numbers, prepend=last_issue) != 0
        due = locks.newly_decoded | locks.decoded & renewed[:, None]
        any_due, any_tracked = (set(np.nonzero(flags.any(axis=1))[0].tolist()) for flags in (due, locks.tracked))
        for row, seconds in enumerate(elapsed_s[: len(values)].tolist()):
            if row in any_due:
                for slot in slots[due[row]].tolist():
                    yield self._constellation.broadcast(self._constellation.prns[slot], int(numbers[row]))
            if row in any_tracked:
                yield Observation(self._scenario.start + seconds, values[row], plan=self._scenario.plan)
