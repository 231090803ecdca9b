"""One pass over the epochs, which keeps an evenly thinned sample of what each receiver shares with the anchor."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats, Ints
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import CARRIER_M, HALF_CYCLE, LOST_LOCK, PSEUDORANGE_M, Observation
from jlim.gnss.signal_plan import GPS_ONLY
from jlim.gnss.systems import GPS, L1CA
from jlim.gnss.time import GpsTime
from jlim.sync.epoch import Epoch

# This bounds the memory for each baseline, however long the captures are.
MAX_SAMPLES = 1024
# Reading goes on for this long after the last sample, since some streams repeat an ephemeris only every few minutes.
_EPHEMERIS_WAIT_S = 900.0

# The survey solves for one clock, so it takes GPS alone from any site. This plan lays out all its arrays.
SURVEY_PLAN = GPS_ONLY

EphemeridesByToe = dict[int, dict[GpsTime, Ephemeris]]  # by column, then toe


class ReceiverSample(NamedTuple):
    """One receiver at one epoch. Arrays are [signal, satellite]."""

    time: GpsTime  # its own tag
    pseudorange_m: Floats
    carrier_m: Floats  # NaN while its half cycle is unresolved
    breaks: Ints  # how often the carrier has been interrupted so far, so that thinning hides no flag


class SamplePair(NamedTuple):
    """Both ends of a baseline at one epoch."""

    anchor: ReceiverSample
    other: ReceiverSample


class PairSamples:
    """An evenly thinned sample of the epochs that one receiver shares with the anchor.

    When it is full, every other sample goes and the spacing doubles. The newest epoch is always kept.
    """

    def __init__(self, duration_s: float) -> None:
        self.samples: list[SamplePair] = []
        self.complete = False
        self._duration_s = duration_s
        self._spacing_s = 0.0

    @property
    def span_s(self) -> float:
        return self.samples[-1].anchor.time - self.samples[0].anchor.time if self.samples else 0.0

    def add(self, anchor: ReceiverSample, other: ReceiverSample) -> None:
        samples = self.samples
        if samples and round(anchor.time - samples[0].anchor.time, 1) > self._duration_s:
            self.complete = True
            return
        if len(samples) > 1 and samples[-1].anchor.time - samples[-2].anchor.time < self._spacing_s:
            samples.pop()
        if len(samples) == MAX_SAMPLES:
            del samples[1::2]
            # The spacing is the median, because one long gap must not thin what comes after it.
            times_s = [each.time - anchor.time for each, _ in samples]
            self._spacing_s = 0.95 * float(np.median(np.diff(times_s)))
        samples.append(SamplePair(anchor, other))


def collect(
    epochs: Iterable[Epoch], count: int, anchor: int, duration_s: float
) -> tuple[dict[int, PairSamples], EphemeridesByToe]:
    """Each other receiver's first `duration_s` with the anchor, and the ephemerides."""
    pairs = {receiver: PairSamples(duration_s) for receiver in range(count) if receiver != anchor}
    orbits: EphemeridesByToe = defaultdict(dict)
    breaks = np.zeros((count, SURVEY_PLAN.signal_count, SURVEY_PLAN.width), np.int64)
    stop_at: GpsTime | None = None
    for epoch in epochs:
        for _, ephemeris in epoch.ephemerides:
            if (column := SURVEY_PLAN.column(ephemeris.satellite)) is not None:
                orbits[column][ephemeris.toe] = ephemeris
        samples = [each and _sample(each, breaks[receiver]) for receiver, each in enumerate(epoch.observations)]
        for receiver, pair in pairs.items():
            if (first := samples[anchor]) and (second := samples[receiver]) and _has_carrier(first, second):
                pair.add(first, second)
        if duration_s < math.inf and all(pair.complete for pair in pairs.values()):
            stop_at = stop_at or epoch.time + _EPHEMERIS_WAIT_S
            if epoch.time > stop_at or all(_has_orbits(pair, orbits) for pair in pairs.values()):
                break
    return pairs, dict(orbits)


def _sample(observation: Observation, breaks: Ints) -> ReceiverSample:
    plan = observation.plan
    values = observation.values[:, : SURVEY_PLAN.signal_count, plan.clocks[plan.systems.index(GPS)]]
    carrier_m = np.where(values[HALF_CYCLE] == 1, np.nan, values[CARRIER_M])
    breaks += (values[LOST_LOCK] == 1) | (values[HALF_CYCLE] == 1)
    return ReceiverSample(observation.time, values[PSEUDORANGE_M].copy(), carrier_m, breaks.copy())


def _has_carrier(first: ReceiverSample, second: ReceiverSample) -> bool:
    return bool(np.isfinite(first.carrier_m[L1CA] + second.carrier_m[L1CA]).any())


def _has_orbits(pair: PairSamples, orbits: EphemeridesByToe) -> bool:
    anchor, other = pair.samples[-1]
    shared = np.isfinite(anchor.pseudorange_m + other.pseudorange_m)[L1CA]
    return all(column in orbits for column in np.flatnonzero(shared))
