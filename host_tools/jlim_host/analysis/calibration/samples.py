"""Gathers what a station saw into histograms, whose size does not depend on the length of the captures.

Every sample is scaled by the default curve at its own elevation, so that the slope within a bin does not pass for
spread.
"""

from collections import Counter
from dataclasses import replace
from itertools import combinations

import numpy as np

from jlim.exm.error_model import ErrorModel, noise_gain
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.constants import SATELLITE_NAMES
from jlim.gnss.signal_plan import FIRST_BAND, SECOND_BAND
from jlim.gnss.systems import L2C
from jlim.gnss.time import GpsTime
from jlim.monitors.measurement import FIT_EPOCHS
from jlim.monitors.sigma_mean import SAMPLE_INTERVAL_S
from jlim.monitors.thresholds import ALARMING, CARRIER_MONITORS, IONOSPHERE, SIGNAL_POWER, Thresholds
from jlim.outcome import Outcome, Working
from jlim.settings import Monitors, Site
from jlim_host.analysis.calibration.bins import BIN_COUNT, bin_of
from jlim_host.analysis.calibration.overbound import Histograms

UNIT_INTERVAL_S = 1.0  # statistics are scaled by the default thresholds at this data rate

_FEWEST_COMMON = 4  # satellites, to tell a pair's clocks from its errors
_SHORTFALLS_DB = np.arange(-60.0, 40.0, 0.25)


class DefaultThresholds:
    """Those of a site with no calibration and every monitor on."""

    def __init__(self, site: Site) -> None:
        self._table = Thresholds(replace(site, receivers=site.receivers[:1], monitors=Monitors(), calibration=None))

    def at(self, el_deg: Floats, interval_s: float) -> Floats:
        """[monitor, band, elevation]"""
        return self._table.at(el_deg, (interval_s,))[:, :, 0]


def ground_model(site: Site, designator: str = "B") -> ErrorModel:
    return ErrorModel(designator, gain=noise_gain(site))


class GroundSamples:
    """The disagreement of each pair of receivers, in sigmas of designator B.

    A pair shows the mean of its two variances, so the worst pair bounds the mean over any set that may be chosen.
    """

    def __init__(self, site: Site) -> None:
        self.pairs = list(combinations(range(len(site.receivers)), 2))
        self.errors = Histograms((len(self.pairs), BIN_COUNT))
        self.covered_s = np.zeros(len(self.pairs))
        self._first, self._second = np.array(self.pairs).T
        self._last_s = np.full(len(self.pairs), np.nan)
        self._model = ground_model(site)

    def add(self, outcome: Outcome) -> None:
        work, now_s = outcome.working, outcome.time - GpsTime(0, 0.0)
        common = work.verdict.offered[self._first] & work.verdict.offered[self._second]
        live = np.count_nonzero(common, axis=1) >= _FEWEST_COMMON
        if not live.any():
            return
        elapsed_s = np.nan_to_num(np.clip(now_s - self._last_s, 0.0, SAMPLE_INTERVAL_S)) * live
        self._last_s[live] = now_s
        self.covered_s += elapsed_s

        pair, satellite = np.nonzero(common & live[:, None])
        correction_m, el_deg = work.evidence.smoothed.raw.prc_m, work.evidence.sky.el_deg[satellite]
        difference_m = correction_m[self._first[pair], satellite] - correction_m[self._second[pair], satellite]
        weights = 1 / (2 * self._model.variances(el_deg).receiver_m2)
        total = np.bincount(pair, weights)[pair]
        residual_m = difference_m - np.bincount(pair, weights * difference_m)[pair] / total
        sigma_m = np.sqrt(1 / weights - 1 / total)  # the fitted clock takes up part of each error
        self.errors.add((pair, bin_of(el_deg)), np.abs(residual_m) / sigma_m, elapsed_s[pair] / SAMPLE_INTERVAL_S)


class MonitorSamples:
    """The channel monitors' statistics over their default thresholds, and C/N0's shortfall from its default floor."""

    def __init__(self, site: Site) -> None:
        count = len(site.receivers)
        self.sizes = Histograms((SIGNAL_POWER, 2, count, BIN_COUNT))
        self.shortfalls_db = Histograms((2, count, BIN_COUNT), _SHORTFALLS_DB)
        self.intervals_s = [Counter[float]() for _ in range(count)]
        self._peaks = np.zeros((SIGNAL_POWER, 2, count))
        self._peak_places: dict[tuple[int, ...], tuple[int, GpsTime]] = {}
        self._defaults = DefaultThresholds(site)
        self._mask_deg = site.exm.mask_deg

    def add(self, outcome: Outcome) -> None:
        work, channels = outcome.working, outcome.working.evidence.channels
        for index, interval_s in enumerate(channels.usual_interval_s):
            if interval_s > 0 and channels.present[index, 0]:
                self.intervals_s[index][interval_s] += 1
        statistics, bins = work.evidence.report.statistics, bin_of(work.evidence.sky.el_deg)
        units = self._defaults.at(work.evidence.sky.el_deg, UNIT_INTERVAL_S)[:, :, None]
        valid, worth = self._valid(work), _worth(channels.interval_s[:, 0])

        sizes = np.where(valid[ALARMING], np.abs(statistics[ALARMING]) / units[ALARMING], 0.0)
        monitor, band, receiver, satellite = at = np.nonzero(valid[ALARMING])
        self.sizes.add((monitor, band, receiver, bins[satellite]), sizes[at], worth[monitor, receiver])
        self._note_peaks(sizes, outcome.time)

        shortfall_db = units[SIGNAL_POWER] - statistics[SIGNAL_POWER]
        band, receiver, satellite = at = np.nonzero(valid[SIGNAL_POWER])
        self.shortfalls_db.add((band, receiver, bins[satellite]), shortfall_db[at], worth[SIGNAL_POWER, receiver])

    def worst(self, monitor: int, band: int, receiver: int) -> str:
        """Where to look for a fault."""
        satellite, time = self._peak_places[monitor, band, receiver]
        return f"{SATELLITE_NAMES[satellite]} at {time}"

    def _valid(self, work: Working) -> Mask:
        """[monitor, band, receiver, satellite]: a real statistic, of a channel that the station would watch."""
        channels = work.evidence.channels
        watched = work.evidence.sky.el_deg >= self._mask_deg
        watched[list(work.verdict.matrix.gates.navigation)] = False
        valid: Mask = np.isfinite(work.evidence.report.statistics) & (channels.continuing & watched)
        valid[IONOSPHERE, FIRST_BAND] &= channels.continuing[SECOND_BAND]
        valid[IONOSPHERE, SECOND_BAND] = False
        valid[SIGNAL_POWER] &= work.evidence.report.statistics[SIGNAL_POWER] > 0
        valid[SIGNAL_POWER, SECOND_BAND] &= (
            channels.second_signal != L2C
        )  # one floor serves both L2 signals, and P is far the weaker
        return valid

    def _note_peaks(self, sizes: Floats, time: GpsTime) -> None:
        peaks = sizes.max(axis=3)
        for at in map(tuple, np.argwhere(peaks > self._peaks).tolist()):
            self._peaks[at] = peaks[at]
            self._peak_places[at] = int(sizes[at].argmax()), time


def _worth(interval_s: Floats) -> Floats:
    """[monitor, receiver]: the share of an independent sample that one epoch is. Multipath lasts minutes."""
    worth = np.tile(interval_s / SAMPLE_INTERVAL_S, (SIGNAL_POWER + 1, 1))
    worth[CARRIER_MONITORS] = np.minimum(worth[CARRIER_MONITORS], 1 / FIT_EPOCHS)
    return worth
