"""Follows every channel from one epoch to the next: what is tracked, and since when without a break."""

import math
from dataclasses import dataclass
from statistics import median_low
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats, Ints, Mask
from jlim.gnss.constants import C_MPS
from jlim.gnss.observation import CARRIER_M, CN0_DBHZ, FIELD_COUNT, HALF_CYCLE, LOST_LOCK, PSEUDORANGE_M
from jlim.gnss.signal_plan import BAND_COUNT, FIRST_BAND, SECOND_BAND, Clocks, SignalPlan, median_of_each_clock
from jlim.gnss.time import FRAME_S, GpsTime
from jlim.sync.epoch import Epoch

_MILLISECOND_M = C_MPS / 1000
_SHORTEST_INTERVAL_S = 0.05  # two tags that are closer than this are the same tag
_SHORT_GAP_S = 15.0  # a gap this short is always bridged, if the receiver kept lock
_BRIDGED_INTERVALS = 2.5  # and so is the loss of one epoch
_LONG_GAP_S = 75.0  # that many intervals of the slowest data, at 30 s
_FOLLOWED_S = 5.0  # a younger track could have begun after the fault that it is asked about
_ON_TIME = 0.9  # the share of its usual interval after which a receiver's next epoch is due
_INTERVALS_KEPT = 15  # enough for their median to ignore a few gaps


class Channels(NamedTuple):
    """One epoch's measurements, and what is known of each track.

    Arrays are [band, receiver, satellite] unless a field says otherwise.
    """

    time: GpsTime
    clocks: Clocks
    present: Mask  # [receiver, 1]: the receiver reported
    all_present: bool
    smoothed: tuple[bool, ...]  # by receiver: its latest pseudoranges came already smoothed
    latest_tags: tuple[GpsTime | None, ...]  # by receiver
    interval_s: Floats  # [receiver, 1]: since the receiver's previous epoch
    usual_interval_s: tuple[float, ...]
    tag_offset_s: Floats  # [receiver, 1]: the receiver's tag less the epoch's time
    pseudorange_m: Floats
    carrier_m: Floats
    cn0_dbhz: Floats
    code_less_carrier_m: Floats  # free of the receiver's clock steps
    second_signal: Ints  # [receiver, satellite]: which of its system's signals serves as the second band
    gamma: Floats  # [receiver, satellite]: the ionosphere's delay on that signal, over the first band's
    ionosphere_m: Floats  # [receiver, satellite]: the first band's delay by the two carriers, plus a constant
    tracked: Mask  # there is a pseudorange, and a carrier with its half cycle resolved
    continuing: Mask  # the track goes on. Wherever it does not, every filter starts afresh from this epoch
    slipped: Mask  # the track would go on, but the receiver lost lock
    age_s: Floats  # since the track began; zero for a receiver that did not report
    latest_age_s: Floats  # the same, as of each receiver's latest epoch

    def keep(self, new: Floats, old: Floats) -> Floats:
        """A filter's next state: receivers that did not report keep their old one."""
        return new if self.all_present else np.where(self.present, new, old)

    def followed(self) -> Mask:
        """[receiver, satellite]: the channels that would have seen a fault of their satellite.

        They have been unbroken for some seconds, at a receiver that is not overdue. A receiver that smooths its
        pseudoranges follows nothing, since it would miss a step.
        """
        attentive = [
            [tag is not None and self.time - tag < _ON_TIME * usual_s and not smoothed]
            for tag, usual_s, smoothed in zip(self.latest_tags, self.usual_interval_s, self.smoothed, strict=True)
        ]
        followed: Mask = (self.latest_age_s[FIRST_BAND] >= _FOLLOWED_S) & np.array(attentive)
        return followed


@dataclass
class TrackState:
    """Lists are by receiver, and arrays [band, receiver, satellite], as of each receiver's latest epoch."""

    tags: list[GpsTime | None]
    intervals_s: list[list[float]]  # the last few
    usual_interval_s: list[float]
    smoothed: list[bool]
    running: Mask  # a track exists, which the next epoch may continue
    age_s: Floats
    code_less_carrier_m: Floats
    second_signal: Ints  # [receiver, satellite]
    clock_steps_m: Floats  # the sum of those of each column's clock


class Tracks:
    """Decides where each track begins and ends. Every filter and channel monitor lives as long as its track."""

    def __init__(self, receiver_count: int, plan: SignalPlan, *, second_signal: int | None, watch_lock: bool) -> None:
        """With no `second_signal`, each channel takes the last of its system's signals that has a carrier."""
        shape = (BAND_COUNT, receiver_count, plan.width)
        self._plan = plan
        self._second_signal = second_signal
        self._watch_lock = watch_lock
        self._usual_signal = np.full((receiver_count, plan.width), SECOND_BAND, dtype=np.int64)
        self._usual_gamma = np.tile(plan.gammas[SECOND_BAND], (receiver_count, 1))
        self.state = TrackState(
            tags=[None] * receiver_count,
            intervals_s=[[] for _ in range(receiver_count)],
            usual_interval_s=[math.nan] * receiver_count,
            smoothed=[False] * receiver_count,
            running=np.zeros(shape, dtype=bool),
            age_s=np.zeros(shape),
            code_less_carrier_m=np.zeros(shape),
            second_signal=self._usual_signal,
            clock_steps_m=np.zeros(shape),
        )

    def restart(self, channels: Mask) -> None:
        """Ends these tracks now, and with them their filters. New ones begin with the next measurement."""
        self.state.running = self.state.running & ~channels
        self.state.age_s = np.where(channels, 0.0, self.state.age_s)

    def update(self, epoch: Epoch) -> Channels:
        state = self.state
        values, interval_s, tag_offset_s = self._gather(epoch)
        second_signal, gamma = self._choose_second_band(values)
        values = values[:, :BAND_COUNT]
        pseudorange_m, carrier_m = values[PSEUDORANGE_M], values[CARRIER_M]

        difference_m = pseudorange_m - carrier_m
        tracked = np.isfinite(difference_m) & (values[HALF_CYCLE] != 1)
        np.copyto(difference_m, np.nan, where=~tracked)
        continuing = state.running & tracked & np.isfinite(interval_s)
        slipped = continuing & (values[LOST_LOCK] == 1 if self._watch_lock else False)
        continuing ^= slipped
        continuing[SECOND_BAND] &= second_signal == state.second_signal
        change_m = difference_m - state.code_less_carrier_m
        if np.count_nonzero(np.abs(change_m) > _MILLISECOND_M / 2):
            self._follow_clock_steps(np.where(continuing, change_m, np.nan))

        present, all_present = np.isfinite(tag_offset_s), None not in epoch.observations
        age_s = np.where(continuing, state.age_s + interval_s, 0.0)
        if all_present:
            state.running, state.age_s = tracked, age_s
            state.code_less_carrier_m, state.second_signal = difference_m, second_signal
        else:
            state.running = np.where(present, tracked, state.running)
            state.age_s = np.where(present, age_s, state.age_s)
            state.code_less_carrier_m = np.where(present, difference_m, state.code_less_carrier_m)
            state.second_signal = np.where(present, second_signal, state.second_signal)
        return Channels(
            time=epoch.time,
            clocks=self._plan.clocks,
            present=present,
            all_present=all_present,
            smoothed=tuple(state.smoothed),
            latest_tags=tuple(state.tags),
            interval_s=interval_s,
            usual_interval_s=tuple(state.usual_interval_s),
            tag_offset_s=tag_offset_s,
            pseudorange_m=pseudorange_m,
            carrier_m=carrier_m,
            cn0_dbhz=values[CN0_DBHZ],
            code_less_carrier_m=difference_m - state.clock_steps_m,
            second_signal=second_signal,
            gamma=gamma,
            ionosphere_m=(carrier_m[FIRST_BAND] - carrier_m[SECOND_BAND]) / (gamma - 1),
            tracked=tracked,
            continuing=continuing,
            slipped=slipped,
            age_s=age_s,
            latest_age_s=state.age_s,
        )

    def _gather(self, epoch: Epoch) -> tuple[Floats, Floats, Floats]:
        """The values as [field, signal, receiver, satellite], with each receiver's interval and tag offset."""
        values = np.empty((FIELD_COUNT, self._plan.signal_count, len(self.state.tags), self._plan.width))
        timing = []
        for receiver, observation in enumerate(epoch.observations):
            if observation is None:
                values[:, :, receiver] = np.nan
                timing.append((math.nan, math.nan))
            else:
                values[:, :, receiver] = observation.values
                self.state.smoothed[receiver] = observation.smoothed
                timing.append((self._interval_s(receiver, observation.time), observation.time - epoch.time))
        interval_s, tag_offset_s = np.array(timing).T[:, :, None]
        return values, interval_s, tag_offset_s

    def _choose_second_band(self, values: Floats) -> tuple[Ints, Floats]:
        """Copies each channel's chosen signal into the second band's place. Returns that signal, and its gamma."""
        chosen, gamma = self._usual_signal, self._usual_gamma
        for signal, own_gamma in enumerate(self._plan.gammas[BAND_COUNT:], BAND_COUNT):
            if self._second_signal in (None, signal):
                wanted = np.isfinite(values[CARRIER_M, signal]) if self._second_signal is None else True
                if np.count_nonzero(wanted):
                    np.copyto(values[:, SECOND_BAND], values[:, signal], where=wanted)
                    chosen, gamma = np.where(wanted, signal, chosen), np.where(wanted, own_gamma, gamma)
        return chosen, gamma

    def _interval_s(self, receiver: int, tag: GpsTime) -> float:
        """The time since the receiver's last epoch. NaN if it did not advance, or is too long a gap to bridge."""
        state = self.state
        last, state.tags[receiver] = state.tags[receiver], tag
        interval_s = math.nan if last is None else tag - last
        if not _SHORTEST_INTERVAL_S < interval_s < _LONG_GAP_S:
            return math.nan
        recent_s, rounded_s = state.intervals_s[receiver], round(interval_s, 1)
        if 0.35 < interval_s < 0.65:
            rounded_s = FRAME_S  # at five epochs a second, those that open the frames are 0.4 and 0.6 s apart
        recent_s.append(rounded_s)
        del recent_s[:-_INTERVALS_KEPT]
        if rounded_s != state.usual_interval_s[receiver]:
            state.usual_interval_s[receiver] = median_low(recent_s)
        longest_s = max(_SHORT_GAP_S, _BRIDGED_INTERVALS * state.usual_interval_s[receiver])
        return interval_s if interval_s <= longest_s else math.nan

    def _follow_clock_steps(self, change_m: Floats) -> None:
        """Some receivers step every pseudorange by whole milliseconds, and not the carrier. That is no fault."""
        steps = np.nan_to_num(np.round(median_of_each_clock(change_m, self._plan.clocks) / _MILLISECOND_M))
        self.state.clock_steps_m = self.state.clock_steps_m + steps * _MILLISECOND_M
