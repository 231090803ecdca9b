"""The sets of channels that corrections could come from, each with its protection levels."""

from collections.abc import Iterable
from functools import cache
from itertools import combinations, repeat
from typing import NamedTuple

import numpy as np

from jlim.exm.error_model import Variances, k_ffmd
from jlim.exm.protection import MIN_SATELLITES, Geometry
from jlim.formats.vdb.corrections import B_VALUE_SLOTS
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.signal_plan import ONE_CLOCK, Clocks
from jlim.ranging.clock_adjustment import clock_inflation
from jlim.ranging.coverage import shared_satellites

_NO_PATTERNS, _NO_INFLATION = repeat(None), repeat(1.0)  # of common sets


class Candidate(NamedTuple):
    """A set of channels that corrections could be made from, with its protection levels."""

    receivers: tuple[int, ...]
    satellites: Mask
    satellite_count: int
    vpl_m: float
    vpl_1sv_m: float  # with the satellite that matters most taken out
    pattern: Mask | None = None  # the channels of an all-channel fit; None for a common set
    inflation: float = 1.0  # on the random part of the ground variance

    def channels(self, receiver_count: int) -> Mask:
        """[receiver, satellite]"""
        if self.pattern is not None:
            return self.pattern
        return _rows(self.receivers, receiver_count) & self.satellites

    def has_channels_of(self, other: "Candidate") -> bool:
        """Whether the two are the same set, however each was rated."""
        if self.pattern is None and other.pattern is None:
            return self.receivers == other.receivers and self.satellites.tobytes() == other.satellites.tobytes()
        count = max(len(each.pattern) for each in (self, other) if each.pattern is not None)
        return self.channels(count).tobytes() == other.channels(count).tobytes()


class ProtectionLevels:
    """Gives sets of channels their vertical protection levels under one sky, by the paper's equation 1."""

    def __init__(self, direction_enu: Floats, variances: Variances, clocks: Clocks = ONE_CLOCK) -> None:
        self._clocks = clocks
        self._geometry = Geometry(direction_enu, clocks)
        self._receiver_m2 = variances.receiver_m2
        self._other_m2 = variances.shared_m2 + variances.air_m2

    def common_sets(self, passed: Mask, most_receivers: int) -> list[Candidate]:
        """Each group of receivers with the satellites that all of it passed; larger, then earlier, groups first.

        A further satellite never raises either protection level, so no smaller set of satellites need be tried.
        """
        groups, members, sizes, multipliers = _groups(len(passed), 2, most_receivers)
        common = self._with_enough(members.dot(passed) == sizes)
        return self._rate(groups, common, self._receiver_m2 / sizes, multipliers)

    def all_channel_sets(self, passed: Mask, most_receivers: int) -> list[Candidate]:
        """For each group, every passed channel of the satellites that two of it see, unless that is a common set.

        Each of the group's clocks needs a satellite that all of it passed.
        """
        most = min(len(passed), most_receivers, B_VALUE_SLOTS)  # a larger group could not be broadcast
        if most < 3 or passed.tobytes() == passed[0].tobytes() * len(passed):
            return []
        _, members, sizes, _ = _groups(len(passed), 3, most)
        counts = members.dot(passed)
        shared, paired = counts == sizes, counts >= 2
        for at in self._clocks if len(self._clocks) > 1 else ():
            paired[:, at] &= shared[:, at].any(axis=1, keepdims=True)
        paired = self._with_enough(paired)
        shared &= paired
        wanted = shared.any(axis=1) & (paired != shared).any(axis=1)
        return self._rate_patterns(members[wanted, :, None].astype(bool) & passed & paired[wanted, None])

    def trimmed(self, pattern: Mask) -> list[Candidate]:
        """The pattern less each satellite that some receiver lacks. One can cost more in inflation than it brings."""
        partial = np.flatnonzero(pattern.any(axis=0) & ~shared_satellites(pattern))
        if len(partial) < 2:  # what is left would be a common set
            return []
        left = self._with_enough(pattern.any(axis=0) & (np.arange(pattern.shape[1]) != partial[:, None]))
        return self._rate_patterns(pattern & left[left.any(axis=1), None])

    def again(self, earlier: Candidate) -> Candidate | None:
        """The same channels under this sky."""
        if earlier.pattern is not None:
            rated = self._rate_patterns(earlier.pattern[None])
        else:
            size = len(earlier.receivers)
            random_m2 = self._receiver_m2[None] / size
            rated = self._rate([earlier.receivers], earlier.satellites[None], random_m2, [k_ffmd(size)])
        return rated[0] if rated else None

    def _with_enough(self, satellites: Mask) -> Mask:
        """Each row of [set, satellite], less every clock that has too few satellites in it to be used on its own.

        The monitors find a fault by comparing a satellite with the others of its clock, so they need as many as that.
        """
        for at in self._clocks if len(self._clocks) > 1 else ():
            satellites[:, at] &= satellites[:, at].sum(axis=1, keepdims=True) >= MIN_SATELLITES
        return satellites

    def _rate_patterns(self, patterns: Mask) -> list[Candidate]:
        if not len(patterns):
            return []
        counts = patterns.sum(axis=1)
        inflations = clock_inflation(patterns, self._receiver_m2, self._clocks)
        groups = [tuple(np.flatnonzero(row).tolist()) for row in patterns.sum(axis=2)]
        random_m2 = inflations[:, None] * self._receiver_m2 / np.maximum(counts, 1)
        multipliers = [k_ffmd(most) for most in counts.max(axis=1).tolist()]
        return self._rate(groups, counts > 0, random_m2, multipliers, patterns, inflations.tolist())

    def _rate(
        self,
        groups: list[tuple[int, ...]],
        satellites: Mask,
        random_m2: Floats,
        multipliers: list[float],
        patterns: Iterable[Mask | None] = _NO_PATTERNS,
        inflations: Iterable[float] = _NO_INFLATION,
    ) -> list[Candidate]:
        """Returns a candidate for each row that has enough satellites."""
        counts = np.add.reduce(satellites, 1).tolist()
        sigmas_m = self._geometry.vertical_sigmas(satellites / (random_m2 + self._other_m2), counts)
        rows = zip(groups, satellites, counts, multipliers, sigmas_m, patterns, inflations, strict=False)
        return [
            Candidate(group, own, count, k * sigma_m, k * one_out_m, pattern, inflation)
            for group, own, count, k, (sigma_m, one_out_m), pattern, inflation in rows
            if count >= MIN_SATELLITES
        ]


@cache
def _groups(count: int, fewest: int, most: int) -> tuple[list[tuple[int, ...]], Floats, Floats, list[float]]:
    """Every group of receivers, larger ones first, with its members as a row, its size and its K_ffmd."""
    groups = [group for size in range(min(count, most), fewest - 1, -1) for group in combinations(range(count), size)]
    members = np.array([[receiver in group for receiver in range(count)] for group in groups], dtype=np.float64)
    return groups, members, members.sum(axis=1, keepdims=True), [k_ffmd(len(group)) for group in groups]


@cache
def _rows(receivers: tuple[int, ...], count: int) -> Mask:
    return np.array([[receiver in receivers] for receiver in range(count)])
