"""One pass over the epochs, which keeps an evenly thinned sample of what each receiver shares with the anchor."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats, Ints
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import CARRIER_M, HALF_CYCLE, LOST_LOCK, PSEUDORANGE_M, SHAPE, Observation
from jlim.gnss.systems import L1CA
from jlim.gnss.time import GpsTime
from jlim.sync.epoch import Epoch

MAX_SAMPLES = 1024
_EPHEMERIS_WAIT_S = 900.0  # some streams repeat an ephemeris only every few minutes

EphemeridesByToe = dict[int, dict[GpsTime, Ephemeris]]  # by PRN, then toe


class Sample(NamedTuple):
    """One receiver at one epoch. Arrays are [signal, satellite]."""

    time: GpsTime  # its own tag
    code_m: Floats
    carrier_m: Floats  # NaN while its half cycle is unresolved
    breaks: Ints  # how often the carrier has been interrupted so far, so that thinning hides no flag


class PairSamples:
    """When it is full, every other sample goes and the spacing doubles. The newest epoch is always kept."""

    def __init__(self, duration_s: float) -> None:
        self.samples: list[tuple[Sample, Sample]] = []  # the anchor's, then the other's
        self.complete = False
        self._duration_s = duration_s
        self._spacing_s = 0.0

    @property
    def span_s(self) -> float:
        return self.samples[-1][0].time - self.samples[0][0].time if self.samples else 0.0

    def add(self, anchor: Sample, other: Sample) -> None:
        samples = self.samples
        if samples and round(anchor.time - samples[0][0].time, 1) > self._duration_s:
            self.complete = True
            return
        if len(samples) > 1 and samples[-1][0].time - samples[-2][0].time < self._spacing_s:
            samples.pop()
        if len(samples) == MAX_SAMPLES:
            del samples[1::2]
            # The median, because one long gap must not thin what comes after it.
            times_s = [each.time - anchor.time for each, _ in samples]
            self._spacing_s = 0.95 * float(np.median(np.diff(times_s)))
        samples.append((anchor, other))


def collect(
    epochs: Iterable[Epoch], count: int, anchor: int, duration_s: float
) -> tuple[dict[int, PairSamples], EphemeridesByToe]:
    """Each other receiver's first `duration_s` with the anchor, and the ephemerides."""
    pairs = {receiver: PairSamples(duration_s) for receiver in range(count) if receiver != anchor}
    orbits: EphemeridesByToe = defaultdict(dict)
    breaks = np.zeros((count, *SHAPE[1:]), np.int64)
    stop_at: GpsTime | None = None
    for epoch in epochs:
        for _, ephemeris in epoch.ephemerides:
            orbits[ephemeris.prn][ephemeris.toe] = ephemeris
        samples = [each and _sample(each, breaks[receiver]) for receiver, each in enumerate(epoch.observations)]
        for receiver, pair in pairs.items():
            if (first := samples[anchor]) and (second := samples[receiver]) and _has_carrier(first, second):
                pair.add(first, second)
        if duration_s < math.inf and all(pair.complete for pair in pairs.values()):
            stop_at = stop_at or epoch.time + _EPHEMERIS_WAIT_S
            if epoch.time > stop_at or all(_has_orbits(pair, orbits) for pair in pairs.values()):
                break
    return pairs, dict(orbits)


def _sample(observation: Observation, breaks: Ints) -> Sample:
    values = observation.values
    carrier_m = np.where(values[HALF_CYCLE] == 1, np.nan, values[CARRIER_M])
    breaks += (values[LOST_LOCK] == 1) | (values[HALF_CYCLE] == 1)
    return Sample(observation.time, values[PSEUDORANGE_M].copy(), carrier_m, breaks.copy())


def _has_carrier(first: Sample, second: Sample) -> bool:
    return bool(np.isfinite(first.carrier_m[L1CA] + second.carrier_m[L1CA]).any())


def _has_orbits(pair: PairSamples, orbits: EphemeridesByToe) -> bool:
    first, second = pair.samples[-1]
    return all(column + 1 in orbits for column in np.flatnonzero(np.isfinite(first.code_m + second.code_m)[L1CA]))
