"""Each channel's computed range, from the ephemeris that is in use."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import is_not
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.constants import C_MPS
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.geometry import GeometryCache, Sky
from jlim.gnss.signal_plan import FIRST_BAND
from jlim.ranging.tracks import Channels


class EpochGeometry(NamedTuple):
    """The sky at one epoch, with the steps that changes of ephemeris have put into its ranges."""

    sky: Sky
    handover_steps_m: Floats  # [satellite]: their sum so far. No rate and no monitor may see one


@dataclass
class RangeState:
    """All that is needed to fill the geometry cache again, and to hide the steps of past handovers."""

    ephemerides: Sequence[Ephemeris | None]  # in use, by satellite
    handover_steps_m: Floats


class ComputedRanges:
    """Keeps the geometry cache in step with the ephemerides in use, and measures the step of each IOD handover."""

    def __init__(self, cache: GeometryCache) -> None:
        self._cache = cache
        self._cached: Sequence[Ephemeris | None] = [None] * cache.width
        self.state = RangeState(self._cached, np.zeros(cache.width))

    def update(self, channels: Channels, ephemerides: Sequence[Ephemeris | None]) -> EpochGeometry:
        state, cache, time = self.state, self._cache, channels.time
        if self._cached is not state.ephemerides:  # the state was restored, and the cache is no part of it
            self._load(state.ephemerides)
        sent_s = channels.tag_offset_s - channels.pseudorange_m[FIRST_BAND] / C_MPS
        if ephemerides is not state.ephemerides and any(map(is_not, ephemerides, state.ephemerides)):
            # The step is the same at every antenna, so it is measured at the first.
            no_delay_s = np.zeros_like(sent_s)
            before_m, *_ = cache.sky(time, no_delay_s).computed_range_m
            self._load(ephemerides)
            after_m, *_ = cache.sky(time, no_delay_s).computed_range_m
            state.handover_steps_m = state.handover_steps_m + np.nan_to_num(after_m - before_m)
        state.ephemerides = self._cached = ephemerides
        return EpochGeometry(cache.sky(time, sent_s), state.handover_steps_m)

    def _load(self, ephemerides: Sequence[Ephemeris | None]) -> None:
        for satellite, (cached, wanted) in enumerate(zip(self._cached, ephemerides, strict=True)):
            if cached is not wanted:
                self._cache.replace(satellite, wanted)
        self._cached = ephemerides
