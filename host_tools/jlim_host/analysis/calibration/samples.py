"""Gathers what a station saw into histograms, whose size does not depend on the length of the captures.

Every sample is scaled by the default curve at its own elevation, so that the slope within a bin does not pass for
spread.
"""

from collections import Counter
from itertools import combinations

import numpy as np

from jlim.exm.error_model import ErrorModel, noise_gain
from jlim.exm.gates import Evidence
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.signal_plan import BAND_COUNT, FIRST_BAND, SECOND_BAND
from jlim.gnss.systems import GPS, L2C
from jlim.gnss.time import GpsTime
from jlim.monitors.measurement import FIT_EPOCHS
from jlim.monitors.sigma_mean import SAMPLE_INTERVAL_S
from jlim.monitors.thresholds import ALARMING, CARRIER_MONITORS, CHANNEL_MONITORS, IONOSPHERE, SIGNAL_POWER, Thresholds
from jlim.outcome import Outcome
from jlim.settings import Site
from jlim_host.analysis.calibration.bins import BIN_COUNT, bin_of
from jlim_host.analysis.calibration.overbound import Histograms
from jlim_host.analysis.calibration.policy import SKY_REPEATS_S

UNIT_INTERVAL_S = 1.0  # Statistics are scaled by the default thresholds for this interval, whatever the data's own.

# A pair of receivers must share this many of a clock's satellites, so that the clock can be told from their errors.
_FEWEST_COMMON = 4
# These are the histogram's levels for C/N0's shortfall from its floor. A value beyond them counts at the end.
_SHORTFALLS_DB = np.arange(-60.0, 40.0, 0.25)


class DefaultThresholds:
    """Looks up the thresholds that this site would have with no calibration, and with every monitor on."""

    def __init__(self, site: Site) -> None:
        # A calibration has one curve for all systems, so it is measured against one system's.
        self._table = Thresholds(Site(receivers=site.receivers[:1], systems=(GPS,)))

    def at(self, el_deg: Floats, interval_s: float) -> Floats:
        """[monitor, band, elevation]"""
        return self._table.at(el_deg, (interval_s,)).squeeze(axis=2)  # The table has one receiver.


def ground_model(site: Site, designator: str = "B") -> ErrorModel:
    """The standard ground errors of this accuracy designator, in the site's smoothing mode."""
    return ErrorModel(designator, gain=noise_gain(site))


class GroundSamples:
    """Gathers the disagreement of each pair of receivers, in sigmas of accuracy designator B.

    A pair shows the mean of its two variances, so the worst pair bounds the mean over any set that may be chosen.
    """

    def __init__(self, site: Site) -> None:
        self.pairs = list(combinations(range(len(site.receivers)), 2))
        self.errors = Histograms((len(self.pairs), BIN_COUNT))
        self.covered_s = np.zeros(len(self.pairs))  # for how long each pair has given samples
        self._first, self._second = np.array(self.pairs).T
        self._last_s = np.full(len(self.pairs), np.nan)
        # [pair, slot of the sidereal day]: whether the pair has a sample of that sky
        self._sky_seen = np.zeros((len(self.pairs), int(SKY_REPEATS_S // SAMPLE_INTERVAL_S) + 1), dtype=bool)
        self._model = ground_model(site)
        self._clocks = site.plan.clocks

    @property
    def sky_s(self) -> Floats:
        """How much of the daily sky each pair has seen. The same hour of two days counts once."""
        return np.asarray(np.minimum(self.covered_s, self._sky_seen.sum(axis=1) * SAMPLE_INTERVAL_S))

    def interrupt(self) -> None:
        """Keeps the time until the next sample from counting as data."""
        self._last_s[:] = np.nan

    def add(self, outcome: Outcome) -> None:
        evidence, offered = outcome.working.evidence, outcome.working.verdict.offered
        common = offered[self._first] & offered[self._second]  # [pair, satellite]
        for columns in self._clocks:
            common[:, columns] &= np.count_nonzero(common[:, columns], axis=1, keepdims=True) >= _FEWEST_COMMON
        sampled, now_s = common.any(axis=1), outcome.time - GpsTime(0, 0.0)
        if not sampled.any():
            return
        elapsed_s = np.nan_to_num(np.clip(now_s - self._last_s, 0.0, SAMPLE_INTERVAL_S)) * sampled
        self._last_s[sampled] = now_s
        self.covered_s += elapsed_s
        self._sky_seen[sampled, int(now_s % SKY_REPEATS_S // SAMPLE_INTERVAL_S)] = True

        prc_m, el_deg = evidence.smoothed.raw.prc_m, evidence.sky.el_deg
        for columns in self._clocks:
            self._add_one_clock(common[:, columns], prc_m[:, columns], el_deg[columns], elapsed_s / SAMPLE_INTERVAL_S)

    def _add_one_clock(self, common: Mask, prc_m: Floats, sky_el_deg: Floats, worth: Floats) -> None:
        """Takes each pair's clock difference out of these columns, as a weighted mean, and counts what is left."""
        pair, satellite = np.nonzero(common)
        el_deg = sky_el_deg[satellite]
        difference_m = prc_m[self._first[pair], satellite] - prc_m[self._second[pair], satellite]
        weights = 1 / (2 * self._model.variances(el_deg).receiver_m2)
        total = np.bincount(pair, weights)[pair]
        residual_m = difference_m - np.bincount(pair, weights * difference_m)[pair] / total
        sigma_m = np.sqrt(1 / weights - 1 / total)  # The fitted clock takes up part of each error.
        self.errors.add((pair, bin_of(el_deg)), np.abs(residual_m) / sigma_m, worth[pair])


class MonitorSamples:
    """Gathers the channel monitors' statistics over their default thresholds, and C/N0's shortfall from its floor."""

    def __init__(self, site: Site) -> None:
        receiver_count, plan = len(site.receivers), site.plan
        shape = (len(CHANNEL_MONITORS[ALARMING]), BAND_COUNT, receiver_count)
        self.sizes = Histograms((*shape, BIN_COUNT))
        self.shortfalls_db = Histograms((BAND_COUNT, receiver_count, BIN_COUNT), _SHORTFALLS_DB)
        self.intervals_s = [Counter[float]() for _ in site.receivers]  # how many epochs had each usual interval
        self._peaks = np.zeros(shape)
        self._peak_places: dict[tuple[int, ...], tuple[int, GpsTime]] = {}  # the column and time of each peak
        self._defaults = DefaultThresholds(site)
        self._mask_deg = site.exm.mask_deg
        self._satellite_names = plan.names
        self._is_gps = np.array([satellite.system == GPS for satellite in plan.satellites])

    def add(self, outcome: Outcome) -> None:
        evidence = outcome.working.evidence
        channels, statistics, el_deg = evidence.channels, evidence.report.statistics, evidence.sky.el_deg
        for epochs, interval_s, present in zip(
            self.intervals_s, channels.usual_interval_s, channels.present.ravel(), strict=True
        ):
            if interval_s > 0 and present:
                epochs[interval_s] += 1
        bins, units = bin_of(el_deg), self._defaults.at(el_deg, UNIT_INTERVAL_S)[:, :, None]
        valid, worth = self._valid(evidence), _worth(channels.interval_s.ravel())

        sizes = np.where(valid[ALARMING], np.abs(statistics[ALARMING]) / units[ALARMING], 0.0)
        monitor, band, receiver, satellite = at = np.nonzero(valid[ALARMING])
        self.sizes.add((monitor, band, receiver, bins[satellite]), sizes[at], worth[monitor, receiver])
        self._note_peaks(sizes, outcome.time)

        shortfall_db = units[SIGNAL_POWER] - statistics[SIGNAL_POWER]
        band, receiver, satellite = at = np.nonzero(valid[SIGNAL_POWER])
        self.shortfalls_db.add((band, receiver, bins[satellite]), shortfall_db[at], worth[SIGNAL_POWER, receiver])

    def worst(self, monitor: int, band: int, receiver: int) -> str:
        """The satellite and time of the largest sample, which is where to look for a fault."""
        satellite, time = self._peak_places[monitor, band, receiver]
        return f"{self._satellite_names[satellite]} at {time}"

    def _valid(self, evidence: Evidence) -> Mask:
        """[monitor, band, receiver, satellite]: there is a statistic, on a channel that the station would watch."""
        channels, statistics = evidence.channels, evidence.report.statistics
        watched = evidence.sky.el_deg >= self._mask_deg
        watched[list(evidence.navigation)] = False
        valid: Mask = np.isfinite(statistics) & (channels.continuing & watched)
        # The ionosphere's rate comes from both bands, and is kept under the first.
        valid[IONOSPHERE, FIRST_BAND] &= channels.continuing[SECOND_BAND]
        valid[IONOSPHERE, SECOND_BAND] = False
        valid[SIGNAL_POWER] &= statistics[SIGNAL_POWER] > 0
        # One floor serves both of GPS's L2 signals, so it comes from L2 P, which is far the weaker.
        valid[SIGNAL_POWER, SECOND_BAND] &= ~(self._is_gps & (channels.second_signal == L2C))
        return valid

    def _note_peaks(self, sizes: Floats, time: GpsTime) -> None:
        peaks = sizes.max(axis=3)
        for at in map(tuple, np.argwhere(peaks > self._peaks).tolist()):
            self._peaks[at] = peaks[at]
            self._peak_places[at] = int(sizes[at].argmax()), time


def _worth(interval_s: Floats) -> Floats:
    """[monitor, receiver]: the share of an independent sample that one epoch is.

    Multipath lasts minutes, so epochs that are closer say much the same. So do those within one fit of the carrier.
    """
    worth = np.tile(interval_s / SAMPLE_INTERVAL_S, (len(CHANNEL_MONITORS), 1))
    worth[CARRIER_MONITORS] = np.minimum(worth[CARRIER_MONITORS], 1 / FIT_EPOCHS)
    return worth
