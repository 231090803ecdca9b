"""The four numbers that make up a correction."""

from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats

_PRC, _SHORT_PRC, _RRC, _SHORT_RRC = range(4)


class Terms(NamedTuple):
    """The pseudorange correction (PRC) and its rate (RRC), from the 100 s filter and from the short, 30 s one.

    The same arithmetic applies to all four, so they lie in one array. Only this class knows their order in it.
    """

    stacked: Floats  # [term, ...]

    @classmethod
    def of(cls, *, prc_m: Floats, short_prc_m: Floats, rrc_mps: Floats, short_rrc_mps: Floats) -> "Terms":
        return cls(np.array([prc_m, short_prc_m, rrc_mps, short_rrc_mps], dtype=np.float64))

    @classmethod
    def of_filters(cls, prcs_m: Floats, rrcs_mps: Floats) -> "Terms":
        """From arrays that are [filter, ...], with the 100 s filter first."""
        return cls(np.concatenate([prcs_m, rrcs_mps]))

    @property
    def prc_m(self) -> Floats:
        return self.stacked[_PRC, ...]

    @property
    def short_prc_m(self) -> Floats:
        return self.stacked[_SHORT_PRC, ...]

    @property
    def rrc_mps(self) -> Floats:
        return self.stacked[_RRC, ...]

    @property
    def short_rrc_mps(self) -> Floats:
        return self.stacked[_SHORT_RRC, ...]

    @property
    def prcs_m(self) -> Floats:
        """[filter, ...], with the 100 s filter first."""
        return self.stacked[:_RRC]

    @property
    def rrcs_mps(self) -> Floats:
        """[filter, ...], with the 100 s filter first."""
        return self.stacked[_RRC:]
