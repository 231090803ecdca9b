"""Interference: a fall in C/N0 on most satellites at once, or a receiver's own jamming flag."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np

from jlim.gnss.arrays import Floats, median_over_satellites
from jlim.gnss.observation import JammingStatus
from jlim.gnss.signal_plan import FIRST_BAND
from jlim.ranging.tracks import Channels
from jlim.reasons import Finding, Reason
from jlim.settings import Monitor

# These were checked on a u-blox M8 under a real jammer, where the alarm must cover the jamming and nothing else.
FALL_DB = 6.0
_RECOVERED_DB = 3.0
_LOST_DBHZ = 24.0  # about where a receiver loses a signal
_FEWEST_SATELLITES = 3  # for a median that one satellite cannot decide

_BASELINE_TAU_S = 300.0  # slow beside a jammer, and quick beside a satellite's rise
_ALARMED_TAU_S = 3600.0  # a lasting change of antenna or cable becomes the new normal, but slowly
_FORGOTTEN_AFTER_S = 600.0  # a satellite that has been away for longer has moved too far for its baseline to hold
_JAMMING_WARNING = 2  # of JammingStatus.state
_FLAG_LASTS_S = 30.0  # a flag that is not repeated lapses


@dataclass
class InterferenceState:
    """Each channel's usual C/N0, and the alarms in force."""

    baseline_dbhz: Floats  # [receiver, satellite]
    seen_s: Floats  # when each channel last had a C/N0
    fallen: dict[int, Finding] = field(default_factory=dict)  # by receiver
    flagged_until_s: dict[int, float] = field(default_factory=dict)


class InterferenceMonitor:
    """Tells the operator why satellites are going. It excludes nothing: the signal-power monitor does that."""

    def __init__(self, shape: tuple[int, int], off: Collection[Monitor] = ()) -> None:
        self._on = "interference" not in off
        self.state = InterferenceState(np.full(shape, np.nan), np.zeros(shape))

    def update(
        self, now_s: float, channels: Channels, reports: Iterable[tuple[int, JammingStatus]]
    ) -> dict[int, Finding]:
        """Returns the alarms in force, by receiver."""
        if not self._on:
            return {}
        state = self.state
        self._follow_cn0(now_s, channels)
        for receiver, report in reports:
            state.flagged_until_s[receiver] = now_s + _FLAG_LASTS_S if report.state >= _JAMMING_WARNING else -math.inf
        flagged = [receiver for receiver, until_s in state.flagged_until_s.items() if until_s > now_s]
        return dict.fromkeys(flagged, Finding(Reason.INTERFERENCE)) | state.fallen

    def _follow_cn0(self, now_s: float, channels: Channels) -> None:
        state, cn0_dbhz = self.state, channels.cn0_dbhz[FIRST_BAND]
        gain = channels.interval_s / (_ALARMED_TAU_S if state.fallen else _BASELINE_TAU_S)
        followed_dbhz = state.baseline_dbhz + gain * (cn0_dbhz - state.baseline_dbhz)
        # A strong jammer leaves no signal to measure, so one that has just vanished counts as having fallen.
        vanished = np.isnan(cn0_dbhz) & (state.seen_s > now_s - 1.5 * channels.interval_s)
        fall_db = state.baseline_dbhz - np.where(vanished, _LOST_DBHZ, cn0_dbhz)
        if state.fallen or np.count_nonzero(fall_db > FALL_DB) >= 2:
            counts = np.count_nonzero(np.isfinite(fall_db), axis=1)
            for receiver, (median_db,) in enumerate(median_over_satellites(fall_db).tolist()):
                if counts[receiver] >= _FEWEST_SATELLITES and median_db > FALL_DB:
                    state.fallen[receiver] = Finding(Reason.INTERFERENCE, median_db, FALL_DB)
                elif counts[receiver] >= _FEWEST_SATELLITES and median_db < _RECOVERED_DB:
                    state.fallen.pop(receiver, None)
        np.copyto(state.seen_s, now_s, where=cn0_dbhz > 0)
        remembered = state.seen_s > now_s - _FORGOTTEN_AFTER_S
        kept_dbhz = np.where(remembered, np.fmax(state.baseline_dbhz, cn0_dbhz), np.nan)
        state.baseline_dbhz = np.where(np.isnan(followed_dbhz), kept_dbhz, followed_dbhz)
