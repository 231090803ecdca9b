"""Runs the monitors that look at one channel at a time, and compares each with its threshold."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jlim.clock import Now
from jlim.exclusions import CHANNEL_EXCLUSION_S, SATELLITE_EXCLUSION_S, Exclusion, Scope, channels_in, moved
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.signal_plan import BAND_COUNT, FIRST_BAND, SECOND_BAND
from jlim.monitors.ionosphere import IonosphereRate
from jlim.monitors.measurement import Carrier, Innovation
from jlim.monitors.signal import Divergence, SignalPower
from jlim.monitors.thresholds import (
    ACCELERATION,
    ALARMING,
    CHANNEL_MONITORS,
    DIVERGENCE,
    INNOVATION,
    IONOSPHERE,
    RAMP,
    SIGNAL_POWER,
    STEP,
    Thresholds,
)
from jlim.ranging.computed_ranges import EpochGeometry
from jlim.ranging.tracks import Channels
from jlim.reasons import Finding, Reason
from jlim.settings import Site

_REASONS = [Reason[name.upper()] for name in CHANNEL_MONITORS[ALARMING]]


class ChannelReport(NamedTuple):
    """What the channel monitors found at one epoch. Masks are [band, receiver, satellite] unless a field says not."""

    statistics: Floats  # [monitor, band, receiver, satellite]
    thresholds: Floats
    outlier: Mask  # this epoch's pseudorange must not enter a filter
    has_cn0: Mask  # [band, receiver, 1]: the receiver has given C/N0 at some time
    weak: Mask  # below the C/N0 floor
    tripped: Mask | None  # over some other threshold. None if no channel is
    unwatched: Mask  # [receiver, satellite]: on the first band, a monitor that is on has no statistic yet
    good_second_band: Mask  # [receiver, satellite]
    second_band_alarms: Mapping[Scope, Finding]  # in force

    def first_band_findings(self, channels: Mask) -> dict[tuple[int, int], Finding]:
        """By (receiver, satellite), for these channels, which must have tripped."""
        return _findings(self.statistics[:, FIRST_BAND], self.thresholds[:, FIRST_BAND], channels)


@dataclass
class ChannelState:
    """The monitors have no settings, so each is its own state."""

    power: SignalPower
    divergence: Divergence
    innovation: Innovation
    carrier: Carrier
    ionosphere: IonosphereRate
    has_cn0: Mask
    second_band_exclusions: dict[Scope, Exclusion]


class ChannelMonitors:
    """The signal and measurement quality monitors (SQM and MQM), on both bands of every channel."""

    def __init__(self, site: Site) -> None:
        shape = (BAND_COUNT, *site.shape)
        self.thresholds = Thresholds(site)
        self._mask_deg = site.exm.mask_deg
        # In a mode that smooths with the second band, its fault may be in the aircraft's filter too.
        self._exclusion_s = CHANNEL_EXCLUSION_S if site.smoothing.mode == "l1" else SATELLITE_EXCLUSION_S
        self.state = ChannelState(
            power=SignalPower.start(shape),
            divergence=Divergence.start(shape),
            innovation=Innovation.start(shape),
            carrier=Carrier.start(shape),
            ionosphere=IonosphereRate.start(site.shape),
            has_cn0=np.zeros((BAND_COUNT, len(site.receivers), 1), dtype=bool),
            second_band_exclusions={},
        )

    def update(self, now: Now, channels: Channels, geometry: EpochGeometry, tightening: Floats) -> ChannelReport:
        """`tightening` scales each channel's thresholds, apart from the C/N0 floor."""
        state, sky = self.state, geometry.sky
        limits = self.thresholds.at(sky.el_deg, channels.usual_interval_s)
        limits[ALARMING] *= tightening
        values = np.zeros(limits.shape)
        values[SIGNAL_POWER] = state.power.update(channels)
        motion = state.carrier.update(channels, sky.computed_range_m - geometry.handover_steps_m)
        values[STEP], values[ACCELERATION], values[RAMP] = motion.step_m, motion.acceleration_mps2, motion.ramp_mps
        innovations = state.innovation.update(channels, limits[INNOVATION])
        values[INNOVATION] = innovations.lasting_m
        values[DIVERGENCE] = state.divergence.update(channels, innovations.outlier)

        # A receiver that has ever given C/N0 fails where it gives none.
        if np.count_nonzero(state.has_cn0) < state.has_cn0.size:
            state.has_cn0 = state.has_cn0 | np.logical_or.reduce(channels.cn0_dbhz > 0, axis=2, keepdims=True)
        weak = state.has_cn0 & (np.fmax(values[SIGNAL_POWER], -1.0) < limits[SIGNAL_POWER])
        tripped = np.logical_or.reduce(np.abs(values[ALARMING]) > limits[ALARMING])
        unwatched = np.isnan(values[STEP]) & (limits[STEP] < np.inf)

        # A fault on the second band alone takes that out of use. It must not pass for ionosphere, and cost the first.
        alarms = self._exclude_second_band(now, tripped[SECOND_BAND], sky.el_deg, values, limits)
        good_second_band = channels.tracked[SECOND_BAND] & ~weak[SECOND_BAND]
        if alarms:
            good_second_band &= ~channels_in(alarms, good_second_band.shape)
        limit_mps = limits[IONOSPHERE, FIRST_BAND]
        rate_mps = state.ionosphere.update(channels, good_second_band & ~unwatched[SECOND_BAND], limit_mps)
        values[IONOSPHERE, FIRST_BAND] = rate_mps
        tripped[FIRST_BAND] |= np.abs(rate_mps) > limit_mps
        return ChannelReport(
            statistics=values,
            thresholds=limits,
            outlier=innovations.outlier,
            has_cn0=state.has_cn0,
            weak=weak,
            tripped=tripped if np.count_nonzero(tripped) else None,
            unwatched=unwatched[FIRST_BAND],
            good_second_band=good_second_band,
            second_band_alarms=alarms,
        )

    def _exclude_second_band(
        self, now: Now, tripped: Mask, el_deg: Floats, values: Floats, limits: Floats
    ) -> dict[Scope, Finding]:
        """Excludes the second band where it `tripped` above the mask. Returns all such exclusions in force."""
        exclusions = self.state.second_band_exclusions
        if now.jump_s:
            exclusions = moved(exclusions, now.jump_s)
        if np.count_nonzero(tripped):
            alarmed = tripped & (el_deg >= self._mask_deg)
            for at, finding in _findings(values[:, SECOND_BAND], limits[:, SECOND_BAND], alarmed).items():
                exclusions[Scope(*at)] = Exclusion(finding, now.time, now.time + self._exclusion_s)
        if not exclusions:
            return {}
        exclusions = {scope: each for scope, each in exclusions.items() if now.is_before(each.until)}
        self.state.second_band_exclusions = exclusions
        return {scope: each.finding for scope, each in exclusions.items()}


def _findings(values: Floats, limits: Floats, channels: Mask) -> dict[tuple[int, int], Finding]:
    """The first monitor whose threshold each of these channels broke."""
    findings = {}
    for receiver, satellite in np.argwhere(channels).tolist():
        monitor = int(np.argmax(np.abs(values[:, receiver, satellite]) > limits[:, receiver, satellite]))
        at = (monitor, receiver, satellite)
        findings[receiver, satellite] = Finding(_REASONS[monitor], float(values[at]), float(limits[at]))
    return findings
