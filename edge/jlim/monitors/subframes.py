"""Data quality (DQM): satellites that set their alert flag, or whose navigation words cannot be read."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from jlim.clock import Now
from jlim.exclusions import Exclusion, moved
from jlim.formats.subframe_watch import CURRENT_S
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.ephemeris import EPHEMERIS_LIFE_S
from jlim.gnss.observation import Subframe
from jlim.gnss.signal_plan import FIRST_BAND, SignalPlan
from jlim.gnss.systems import GPS
from jlim.ranging.tracks import Channels
from jlim.reasons import Finding, Reason
from jlim.settings import Monitor
from jlim.sync.epoch import Epoch

_HEARD_WELL_S = 2 * CURRENT_S  # from the start of a subframe until its reading lapses


@dataclass
class SubframeState:
    """Who could have heard each satellite well, and the satellites that are excluded."""

    weak_at_s: Floats  # [receiver, satellite]: when each channel was last untracked, or below the C/N0 floor
    exclusions: dict[int, Exclusion] = field(default_factory=dict)  # by satellite, dated from the latest evidence


class SubframeMonitor:
    """Excludes a satellite for what its GPS subframes show, until a receiver reads a clear one.

    If none can, the exclusion lapses as that of an unhealthy ephemeris does.
    """

    def __init__(self, receiver_count: int, plan: SignalPlan, off: Collection[Monitor] = ()) -> None:
        self._on = "navigation" not in off
        self._columns = plan.columns(GPS)
        self._satellites = plan.satellites
        self.state = SubframeState(np.zeros((receiver_count, plan.width)))

    @property
    def findings(self) -> dict[int, Finding]:
        """What stands against each satellite."""
        exclusions = self.state.exclusions
        return {satellite: exclusions[satellite].finding for satellite in sorted(exclusions)} if exclusions else {}

    def update(
        self, now: Now, epoch: Epoch, channels: Channels, weak: Mask, ignored: Collection[int]
    ) -> dict[int, Finding]:
        """`weak` is [band, receiver, satellite]. The `ignored` receivers have no say. Returns the `findings`."""
        if not self._on:
            return {}
        state, audible = self.state, channels.tracked[FIRST_BAND] & ~weak[FIRST_BAND]
        np.copyto(state.weak_at_s, now.elapsed_s, where=channels.present & ~audible)
        heard = dict(epoch.unused_subframes) | {i: each.subframes for i, each in enumerate(epoch.observations) if each}
        heard = {receiver: readings for receiver, readings in heard.items() if receiver not in ignored}
        suspects = {prn for each in heard.values() for prn, read in each.items() if read is not Subframe.CLEAR}
        if not (suspects or state.exclusions):
            return {}
        exclusions = moved(state.exclusions, now.jump_s)
        for satellite in {self._columns[prn] for prn in suspects} | exclusions.keys():
            prn = self._satellites[satellite].prn
            readings = {receiver: each[prn] for receiver, each in heard.items() if prn in each}
            hears_well = audible[:, satellite] & (now.elapsed_s - state.weak_at_s[:, satellite] >= _HEARD_WELL_S)
            if reason := _judge(readings, hears_well):
                exclusions[satellite] = Exclusion(Finding(reason), now.time, now.time + EPHEMERIS_LIFE_S)
            elif Subframe.CLEAR in readings.values():
                exclusions.pop(satellite, None)
        state.exclusions = {at: each for at, each in sorted(exclusions.items()) if not now.is_after(each.until)}
        return self.findings


def _judge(readings: Mapping[int, Subframe], hears_well: Mask) -> Reason | None:
    if Subframe.ALERT in readings.values():  # it passed parity, so one witness is enough
        return Reason.ALERT_FLAG
    witnesses = {reading for receiver, reading in readings.items() if hears_well[receiver]}
    if witnesses == {Subframe.GARBLED} and Subframe.CLEAR not in readings.values():
        return Reason.BAD_PARITY
    return None
