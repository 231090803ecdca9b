"""Follows every channel from one epoch to the next: what is tracked, and since when without a break."""

import math
from collections import deque
from dataclasses import dataclass
from statistics import median_low

import numpy as np

from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.constants import C_MPS, SATELLITE_COUNT
from jlim.gnss.observation import CARRIER_M, CN0_DBHZ, HALF_CYCLE, LOST_LOCK, PSEUDORANGE_M, SHAPE
from jlim.gnss.systems import L2C, L2P
from jlim.gnss.time import FRAME_S, GpsTime
from jlim.sync.epoch import Epoch

L1, L2 = 0, 1  # the first axis of a Channels array

_MILLISECOND_M = C_MPS / 1000
_SHORT_GAP_S = 15.0  # always bridged, if the receiver kept lock
_LONG_GAP_S = 75.0  # never bridged
_FOLLOWED_S = 5.0
_INTERVALS_KEPT = 15


@dataclass(slots=True)
class Channels:
    """One epoch. Arrays are [band, receiver, satellite], or [receiver, 1] for a whole receiver."""

    present: Mask  # the receiver reported
    all_present: bool
    smoothed: tuple[bool, ...]  # by receiver: its latest pseudoranges came already smoothed
    interval_s: Floats  # since the receiver's previous epoch
    usual_interval_s: tuple[float, ...]
    tag_offset_s: Floats  # the receiver's tag less the epoch's time
    code_m: Floats
    carrier_m: Floats
    cn0_dbhz: Floats
    code_less_carrier_m: Floats  # free of receiver clock steps
    is_l2c: Mask  # [receiver, satellite]
    tracked: Mask  # code and whole-cycle carrier
    continuing: Mask  # tracked at the previous epoch too, with no slip
    slipped: Mask  # would be continuing, but the receiver lost lock
    age_s: Floats  # since the track began

    def keep(self, new: Floats, old: Floats) -> Floats:
        """A filter's next state: receivers that did not report keep their old one."""
        return new if self.all_present else np.where(self.present, new, old)


class Tracks:
    def __init__(self, receiver_count: int, *, l2_signal: int | None, watch_lock: bool) -> None:
        """With no `l2_signal`, each channel takes L2C where it has it, being the stronger, and else L2 P."""
        shape = (2, receiver_count, SATELLITE_COUNT)
        self._l2_signal = l2_signal
        self._watch_lock = watch_lock
        self._last_time: list[GpsTime | None] = [None] * receiver_count
        self._intervals_s = [deque[float](maxlen=_INTERVALS_KEPT) for _ in range(receiver_count)]
        self._usual_s = [math.nan] * receiver_count
        self._smoothed = [False] * receiver_count
        self._last_difference_m = np.full(shape, np.nan)  # NaN ends a track
        self._was_l2c = np.zeros(shape[1:], dtype=bool)
        self._age_s = np.zeros(shape)
        self._clock_steps_m = np.zeros((2, receiver_count, 1))

    def restart(self, channels: Mask) -> None:
        """Begins these tracks anew at their next epoch, and with them every filter that follows them."""
        self._last_difference_m = np.where(channels, np.nan, self._last_difference_m)

    def followed(self, time: GpsTime) -> Mask:
        """[receiver, satellite]: L1 tracks, unbroken for some seconds, of receivers that are not overdue.

        A receiver that smooths its pseudoranges follows nothing, since it would miss a step.
        """
        waits_s = [math.inf if last is None else time - last for last in self._last_time]
        on_time = [[wait_s < 0.9 * usual_s] for wait_s, usual_s in zip(waits_s, self._usual_s, strict=True)]
        followed: Mask = (self._age_s[L1] >= _FOLLOWED_S) & np.array(on_time) & ~np.array(self._smoothed)[:, None]
        return followed

    def update(self, epoch: Epoch) -> Channels:
        values = np.empty((SHAPE[0], SHAPE[1], len(self._last_time), SATELLITE_COUNT))
        timing = []
        for receiver, observation in enumerate(epoch.observations):
            if observation is None:
                values[:, :, receiver] = np.nan
                timing.append((math.nan, math.nan))
            else:
                values[:, :, receiver] = observation.values
                self._smoothed[receiver] = observation.smoothed
                timing.append((self._interval_s(receiver, observation.time), observation.time - epoch.time))
        interval_s, tag_offset_s = np.array(timing).T[:, :, None]

        is_l2c = np.isfinite(values[CARRIER_M, L2C])
        if self._l2_signal is not None:
            is_l2c.fill(self._l2_signal == L2C)
        np.copyto(values[:, L2P], values[:, L2C], where=is_l2c)
        values = values[:, :2]

        difference_m = values[PSEUDORANGE_M] - values[CARRIER_M]
        tracked = np.isfinite(difference_m) & (values[HALF_CYCLE] != 1)
        difference_m[~tracked] = np.nan
        change_m = difference_m - self._last_difference_m
        continuing = np.isfinite(change_m + interval_s)
        slipped = continuing & (values[LOST_LOCK] == 1 if self._watch_lock else False)
        continuing ^= slipped
        continuing[L2] &= is_l2c == self._was_l2c
        if np.count_nonzero(np.abs(change_m) > _MILLISECOND_M / 2):
            self._follow_clock_steps(np.where(continuing, change_m, np.nan))

        channels = Channels(
            present=np.isfinite(tag_offset_s),
            all_present=None not in epoch.observations,
            smoothed=tuple(self._smoothed),
            interval_s=interval_s,
            usual_interval_s=tuple(self._usual_s),
            tag_offset_s=tag_offset_s,
            code_m=values[PSEUDORANGE_M],
            carrier_m=values[CARRIER_M],
            cn0_dbhz=values[CN0_DBHZ],
            code_less_carrier_m=difference_m - self._clock_steps_m,
            is_l2c=is_l2c,
            tracked=tracked,
            continuing=continuing,
            slipped=slipped,
            age_s=np.where(continuing, self._age_s + interval_s, 0.0),
        )
        self._last_difference_m = channels.keep(difference_m, self._last_difference_m)
        self._age_s = channels.keep(channels.age_s, self._age_s)
        np.copyto(self._was_l2c, is_l2c, where=channels.present)
        return channels

    def _interval_s(self, receiver: int, time: GpsTime) -> float:
        """NaN, which ends every track, if the time did not advance or the gap is too long to bridge."""
        last, self._last_time[receiver] = self._last_time[receiver], time
        interval_s = math.nan if last is None else time - last
        if not 0.05 < interval_s < _LONG_GAP_S:
            return math.nan
        recent_s, rounded_s = self._intervals_s[receiver], round(interval_s, 1)
        if 0.35 < interval_s < 0.65:
            rounded_s = FRAME_S  # five epochs a second fall into the frames 0.4 and 0.6 s apart
        recent_s.append(rounded_s)
        if rounded_s != self._usual_s[receiver]:
            self._usual_s[receiver] = median_low(recent_s)
        return interval_s if interval_s <= max(_SHORT_GAP_S, 2.5 * self._usual_s[receiver]) else math.nan

    def _follow_clock_steps(self, change_m: Floats) -> None:
        # Some receivers step the code by whole milliseconds and leave the carrier alone. No satellite is to blame.
        steps = np.nan_to_num(np.round(median_over_satellites(change_m) / _MILLISECOND_M))
        self._clock_steps_m = self._clock_steps_m + steps * _MILLISECOND_M


def median_over_satellites(values: Floats) -> Floats:
    """Along the last axis, which is kept, ignoring NaN. Many times quicker than nanmedian at this size."""
    medians = []
    for row in values.reshape(-1, values.shape[-1]).tolist():
        ordered = sorted([value for value in row if value == value])
        middle = len(ordered) // 2
        medians.append((ordered[middle] + ordered[~middle]) / 2 if ordered else math.nan)
    return np.array(medians).reshape((*values.shape[:-1], 1))
