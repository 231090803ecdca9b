"""Runs the monitors that look at one channel at a time, and compares each with its threshold."""

from typing import NamedTuple

import numpy as np

from jlim.exclusions import HOLD_S, SATELLITE_HOLD_S
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.constants import SATELLITE_COUNT
from jlim.monitors.ionosphere import IonosphereRate
from jlim.monitors.measurement import Carrier, Innovation
from jlim.monitors.signal import Divergence, SignalPower
from jlim.monitors.thresholds import (
    CHANNEL_MONITORS,
    DIVERGENCE,
    INNOVATION,
    IONOSPHERE,
    RAMP,
    SIGNAL_POWER,
    STEP,
    Thresholds,
)
from jlim.ranging.tracks import L1, L2, Channels
from jlim.reasons import Finding, Reason
from jlim.settings import Site

_REASONS = [Reason[name.upper()] for name in CHANNEL_MONITORS[:SIGNAL_POWER]]


class ChannelReport(NamedTuple):
    statistics: Floats  # [monitor, band, receiver, satellite]
    thresholds: Floats
    outlier: Mask  # [band, receiver, satellite]: this epoch's code must not enter a filter
    weak: Mask  # [band, receiver, satellite]
    tripped: Mask | None  # [band, receiver, satellite], or None if nothing did
    unwatched: Mask  # [receiver, satellite]: a monitor that is on has no statistic yet
    good_l2: Mask  # [receiver, satellite]
    l2_alarms: dict[tuple[int, int], Finding]  # in force, by (receiver, satellite)

    def l1_findings(self, channels: Mask) -> dict[tuple[int, int], Finding]:
        return _findings(self.statistics[:, L1], self.thresholds[:, L1], channels)


class ChannelMonitors:
    def __init__(self, site: Site) -> None:
        count = len(site.receivers)
        self.thresholds = Thresholds(site)
        self.has_cn0 = np.zeros((2, count, 1), dtype=bool)
        self._mask_deg = site.exm.mask_deg
        self._l2_hold_s = (
            HOLD_S if site.smoothing.mode == "l1" else SATELLITE_HOLD_S
        )  # it may be in the aircraft's filter
        self._power = SignalPower(count)
        self._divergence = Divergence(count)
        self._innovation = Innovation(count)
        self._carrier = Carrier(count)
        self._ionosphere = IonosphereRate(count)
        self._l2_alarms: dict[tuple[int, int], Finding] = {}
        self._l2_barred_until_s = np.full((count, SATELLITE_COUNT), -np.inf)

    def update(
        self, channels: Channels, expected_m: Floats, el_deg: Floats, tightening: Floats, now_s: float
    ) -> ChannelReport:
        """`expected_m` must not step when an ephemeris changes."""
        limits = self.thresholds.at(el_deg, channels.usual_interval_s)
        limits[:SIGNAL_POWER] *= tightening
        values = np.zeros(limits.shape)
        values[SIGNAL_POWER] = self._power.update(channels)
        values[STEP : RAMP + 1] = self._carrier.update(channels, expected_m)
        size_m, values[INNOVATION] = self._innovation.update(channels, limits[INNOVATION])
        outlier = size_m > limits[INNOVATION]
        values[DIVERGENCE] = self._divergence.update(channels, outlier)

        # A receiver that has ever given C/N0 fails where it gives none.
        self.has_cn0 |= np.logical_or.reduce(channels.cn0_dbhz > 0, axis=2, keepdims=True)
        weak = self.has_cn0 & (np.fmax(values[SIGNAL_POWER], -1.0) < limits[SIGNAL_POWER])
        tripped = np.logical_or.reduce(np.abs(values[:SIGNAL_POWER]) > limits[:SIGNAL_POWER])

        # A fault on L2 alone takes L2 out of use. It must not be blamed on the ionosphere, and so on L1.
        if np.count_nonzero(alarmed := tripped[L2] & (el_deg >= self._mask_deg)):
            self._l2_barred_until_s[alarmed] = now_s + self._l2_hold_s
            self._l2_alarms = self._l2_alarms | _findings(values[:, L2], limits[:, L2], alarmed)
        if self._l2_alarms:
            self._l2_alarms = {at: each for at, each in self._l2_alarms.items() if self._l2_barred_until_s[at] > now_s}
        good_l2 = channels.tracked[L2] & ~weak[L2] & (self._l2_barred_until_s <= now_s)
        unwatched = np.isnan(values[STEP]) & (limits[STEP] < np.inf)
        values[IONOSPHERE, L1] = self._ionosphere.update(channels, good_l2 & ~unwatched[L2], limits[IONOSPHERE, L1])
        tripped[L1] |= np.abs(values[IONOSPHERE, L1]) > limits[IONOSPHERE, L1]
        return ChannelReport(
            values,
            limits,
            outlier,
            weak,
            tripped if np.count_nonzero(tripped) else None,
            unwatched[L1],
            good_l2,
            self._l2_alarms,
        )


def _findings(values: Floats, limits: Floats, channels: Mask) -> dict[tuple[int, int], Finding]:
    """The first monitor that each of these channels broke."""
    findings = {}
    for receiver, satellite in np.argwhere(channels).tolist():
        monitor = int(np.argmax(np.abs(values[:, receiver, satellite]) > limits[:, receiver, satellite]))
        at = (monitor, receiver, satellite)
        findings[receiver, satellite] = Finding(_REASONS[monitor], float(values[at]), float(limits[at]))
    return findings
