"""The aircraft's velocity, and cycle slips that its receiver has not flagged, from the change of the L1 carriers.

It needs no correction, so it watches the carriers while the link is down too. The rough position that it keeps for its
lines of sight is uncorrected, and never leaves this file.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.constants import C_MPS, EARTH_RATE_RADPS
from jlim.gnss.observation import CARRIER_M, HALF_CYCLE, LOST_LOCK, PSEUDORANGE_M, Observation
from jlim.gnss.systems import GPS, L1CA
from jlim.gnss.time import GpsTime
from jlim_air.orbits import Orbits

_LONGEST_GAP_S = 45.0
_ROUGH_M = 20_000.0  # A longer step than this leaves the rough position over 10 m out, so it is made again.
_MOST_STEPS = 12
_WILD_M = 150.0  # No uncorrected range is this far from what the others give, even in a storm.
_ZENITH_DELAY_M = 2.3  # of the troposphere near sea level
# The sigma of a carrier's change is a fixed part, and one for each second and each unit of the troposphere's slant.
# With the limit below, these pass the real car's carriers, and see one cycle on a high satellite.
_SIGMA_M, _SIGMA_MPS = 0.012, 0.004
_SLIP_SIGMAS = 5.0
_LESS_LIKELY = 3.0**2  # A satellite whose squared statistic is within this of the worst may be the one that slipped.
_LEAST_SHARE = 0.25  # of those sigmas, that the velocity's is taken to be
# The acceleration and the jerk are allowed for at intervals longer than these. At shorter ones, each would add more
# noise than it removes lag. Neither lasts through the longest.
_ACCELERATION_S, _JERK_S, _LONGEST_STEADY_S = 0.15, 0.7, 2.5
_UNSEEN_MPS2 = 5.0  # An acceleration that is not known is taken to be that of a 27° bank.


class Velocity(NamedTuple):
    """Over the ground, at the observation's time."""

    ecef_mps: Floats
    sigma_mps: float


class Movement(NamedTuple):
    """What one observation shows against the one before."""

    velocity: Velocity | None = None
    slipped: frozenset[int] = frozenset()  # PRNs


class _Earlier(NamedTuple):
    """The last observation."""

    time: GpsTime
    ranges_m: dict[int, tuple[float, float]]  # by PRN: pseudorange and carrier
    clock_m: float
    means_mps: tuple[Floats, ...]  # over the latest intervals of equal length, newest first
    interval_s: float


class Motion:
    """Give it every observation."""

    def __init__(self, orbits: Orbits) -> None:
        self._orbits = orbits
        self._rough_m = np.zeros(3)
        self._earlier: _Earlier | None = None

    def update(self, observation: Observation, trusted: Collection[int] = ()) -> Movement:
        """Where four or more satellites are `trusted`, the others are only checked against them."""
        time, earlier, self._earlier = observation.time, self._earlier, None
        if earlier and not 0 < time - earlier.time <= _LONGEST_GAP_S:
            earlier = None
        ranges_m, continuous = _carriers(observation)
        used = set(ranges_m).intersection(trusted)
        used = used if len(used) >= 4 else set(ranges_m)
        for _ in range(_MOST_STEPS):
            prns, table = self._linearise(time, ranges_m, earlier, continuous)
            geometry, code_m, change_m, slant = table[:, :4], table[:, 4], table[:, 5], table[:, 6]
            weights = np.array([prn in used for prn in prns], np.float64)
            estimator = _estimator(geometry, weights)
            if estimator is None or not np.isfinite(step_m := estimator @ code_m).all():
                break
            is_near = math.hypot(*step_m[:3].tolist()) < _ROUGH_M
            residual_m = np.abs(code_m - geometry @ step_m) * weights
            if (earlier or is_near) and residual_m.max() > _WILD_M:
                if weights.sum() < 6:
                    break  # Five cannot show which one is wrong.
                used.remove(prns[np.argmax(residual_m**2 / _redundancy(geometry, estimator))])
                continue
            self._rough_m += step_m[:3]
            if is_near:
                self._earlier = now = _Earlier(time, ranges_m, float(step_m[3]), (), math.inf)
                return self._movement(now, earlier, prns, geometry, change_m, slant, weights) if earlier else Movement()
            earlier = None
        self._rough_m[:] = 0.0
        return Movement()

    def _linearise(
        self, time: GpsTime, ranges_m: dict[int, tuple[float, float]], earlier: _Earlier | None, continuous: set[int]
    ) -> tuple[list[int], Floats]:
        """For each satellite: a row of the geometry, the code's residual, the carrier's change, and the slant."""
        x, y, z = self._rough_m.tolist()
        radius_m = math.hypot(x, y, z) or 1.0

        def seen(state_m: list[float]) -> tuple[float, float, float, float, float]:
            sx, sy, sz, clock_m = state_m
            range_m = math.hypot(x - sx, y - sy, z - sz)
            gx, gy, gz = (x - sx) / range_m, (y - sy) / range_m, (z - sz) / range_m
            slant = 1 / math.sqrt(0.002 + ((gx * x + gy * y + gz * z) / radius_m) ** 2)
            range_m += EARTH_RATE_RADPS / C_MPS * (sx * y - sy * x) + _ZENITH_DELAY_M * slant - clock_m
            return gx, gy, gz, range_m, slant

        prns: list[int] = []
        table: list[float] = []
        for prn, (pseudorange_m, carrier_m) in ranges_m.items():
            if not (arc := self._orbits.any_arc(prn, time)):
                continue
            gx, gy, gz, range_m, slant = seen(arc.state_m(time, pseudorange_m))
            change_m = math.nan
            if earlier and prn in continuous and prn in earlier.ranges_m:
                then_m, carrier_then_m = earlier.ranges_m[prn]
                _, _, _, range_then_m, _ = seen(arc.state_m(earlier.time, then_m))
                change_m = carrier_m - carrier_then_m - (range_m - range_then_m)
            prns.append(prn)
            table += gx, gy, gz, 1.0, pseudorange_m - range_m, change_m, slant
        return prns, np.fromiter(table, np.float64, len(table)).reshape(len(prns), 7)

    def _movement(
        self,
        now: _Earlier,
        earlier: _Earlier,
        prns: list[int],
        geometry: Floats,
        change_m: Floats,
        slant: Floats,
        used: Floats,
    ) -> Movement:
        interval_s = now.time - earlier.time - (now.clock_m - earlier.clock_m) / C_MPS
        known = np.isfinite(change_m)
        precision = known / (_SIGMA_M + _SIGMA_MPS * slant * (0.5 + interval_s)) ** 2
        weights, change_m = precision * used, np.where(known, change_m, 0.0)
        slipped: set[int] = set()
        while interval_s > 0 and (estimator := _estimator(geometry, weights)) is not None:
            step_m = estimator @ change_m
            residual_m2 = np.square(change_m - geometry @ step_m)
            statistics = residual_m2 * weights / _redundancy(geometry, estimator)
            if (worst := statistics.max()) > _SLIP_SIGMAS**2:
                suspects = ~(statistics < worst - _LESS_LIKELY) & (weights > 0)
                slipped.update(prns[at] for at in np.flatnonzero(suspects))
                weights = weights * ~suspects
                continue
            inside = weights > 0
            covariance = (estimator[:, inside] / weights[inside]) @ estimator[:, inside].T
            if not used.all():
                predicted_m2 = np.add.reduce(geometry @ covariance * geometry, axis=1)
                beyond = residual_m2 * precision > _SLIP_SIGMAS**2 * (1 + predicted_m2 * precision)
                slipped.update(prns[at] for at in np.flatnonzero(beyond))
            spare = max(int(np.count_nonzero(inside)) - 4, 1)
            share = max(math.sqrt(residual_m2 @ weights / spare), _LEAST_SHARE)
            sigma_m = share * math.sqrt(sum(covariance.diagonal().tolist()[:3]) / 3)
            before_mps = earlier.means_mps[:2] if math.isclose(interval_s, earlier.interval_s, rel_tol=0.1) else ()
            self._earlier = now._replace(means_mps=(step_m[:3] / interval_s, *before_mps), interval_s=interval_s)
            return Movement(_at_end(self._earlier, sigma_m / interval_s), frozenset(slipped))
        return Movement(None, frozenset(slipped))


def _at_end(now: _Earlier, sigma_mps: float) -> Velocity | None:
    """The mean over an interval is the velocity at its middle. Backward differences carry that on to its end."""
    mean_mps, *before_mps = now.means_mps
    if now.interval_s > _LONGEST_STEADY_S:
        return None
    if not before_mps:
        return Velocity(mean_mps, sigma_mps + _UNSEEN_MPS2 * now.interval_s / 2)
    gains_mps = [(mean_mps - before_mps[0]) / 2]
    if len(before_mps) > 1 and now.interval_s > _JERK_S:
        gains_mps.append((mean_mps - 2 * before_mps[0] + before_mps[1]) / 3)
    lag_mps = sum(math.hypot(*each.tolist()) for each in gains_mps)
    if now.interval_s <= _ACCELERATION_S:
        return Velocity(mean_mps, sigma_mps + lag_mps)
    return Velocity(sum(gains_mps, mean_mps), 2.5 * sigma_mps + lag_mps / 4)


def _redundancy(geometry: Floats, estimator: Floats) -> Floats:
    """The share of each measurement's error that shows in its own residual."""
    shares: Floats = np.maximum(1 - np.add.reduce(geometry * estimator.T, axis=1), 1e-6)
    return shares


def _carriers(observation: Observation) -> tuple[dict[int, tuple[float, float]], set[int]]:
    """The pseudorange and carrier by PRN, and the PRNs whose carrier goes on from the last observation."""
    values = observation.values[:, L1CA].tolist()
    ranges_m, continuous = {}, set()
    for prn, column in observation.plan.columns(GPS).items():
        if (pseudorange_m := values[PSEUDORANGE_M][column]) > 0:
            ranges_m[prn] = pseudorange_m, math.nan if values[HALF_CYCLE][column] == 1 else values[CARRIER_M][column]
            if values[LOST_LOCK][column] != 1:
                continuous.add(prn)
    return ranges_m, continuous


def _estimator(geometry: Floats, weights: Floats) -> Floats | None:
    if np.count_nonzero(weights) < 4:
        return None
    weighted = geometry.T * weights
    try:
        estimator: Floats = np.linalg.inv(weighted @ geometry) @ weighted
    except np.linalg.LinAlgError:
        return None
    return estimator
