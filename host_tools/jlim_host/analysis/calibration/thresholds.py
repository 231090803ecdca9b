"""One receiver's thresholds: six sigma of the overbound of each monitor's statistic."""

from collections import defaultdict

import numpy as np

from jlim.calibration import ReceiverCalibration
from jlim.gnss.arrays import Floats, Mask
from jlim.monitors.thresholds import (
    CALIBRATED_NAMES,
    DIVERGENCE,
    IONOSPHERE,
    RAMP,
    SIGNAL_POWER,
    SLOWEST_S,
    monitor_index,
    suits,
)
from jlim.settings import Site
from jlim_host.analysis.calibration import bins
from jlim_host.analysis.calibration.overbound import FEWEST_IN_BIN, inflated_overbounds, inflation, overbound
from jlim_host.analysis.calibration.policy import FAR_WORSE, SHORT_CAPTURE_SHARE, SIGMAS, Remarks
from jlim_host.analysis.calibration.samples import UNIT_INTERVAL_S, DefaultThresholds, MonitorSamples

# A threshold is stored at these elevations. They include the bins' edges, and are closest where it changes fastest.
NODES_DEG = np.array([0.0, 5.0, 7.0, 10.0, 15.0, 20.0, 25.0, 30.0, 37.0, 45.0, 52.0, 60.0, 75.0, 90.0])

# These follow the atmosphere. A quiet hour says nothing of the afternoon's ionosphere, so only a day tightens them.
_ATMOSPHERIC = (RAMP, IONOSPHERE, DIVERGENCE)
_STORABLE = (1e-6, 1000.0)  # the least and the largest threshold that a calibration file may give
# The next three are design choices.
_LEAST_POWER_SIGMA_DB = 1.5  # Satellites that the capture missed may send less power.
_FAR_WEAKER_DB = 6.0  # A floor that is this far below the default draws a warning.
_STEADY_SHARE = 0.9  # So does a receiver with less than this share of its epochs at its usual rate.


class ReceiverThresholds:
    """Derives one receiver's thresholds from its samples, and adds to `remarks` wherever the data is weak or poor."""

    def __init__(self, site: Site, receiver: int, samples: MonitorSamples, whole_sky: bool, remarks: Remarks) -> None:
        self._receiver, self._name = receiver, site.names[receiver]
        self._samples, self._whole_sky, self._remarks = samples, whole_sky, remarks
        self._in_use = bins.in_use(site.exm.mask_deg)
        ((self._interval_s, _),) = samples.intervals_s[receiver].most_common(1)
        defaults = DefaultThresholds(site)
        self._units = defaults.at(NODES_DEG, UNIT_INTERVAL_S)  # what the samples were scaled by
        # [monitor, band]: a monitor has no default where the data is too slow for it.
        self._has_default = np.logical_and.reduce(np.isfinite(defaults.at(NODES_DEG, self._interval_s)), axis=-1)
        self._nearest_defaults = defaults.at(NODES_DEG, min(self._interval_s, SLOWEST_S))

    def derive(self) -> ReceiverCalibration:
        thresholds: dict[str, tuple[float, ...]] = {}
        lacking: dict[str, list[str]] = defaultdict(list)
        for name in CALIBRATED_NAMES:
            monitor, band = monitor_index(name)
            thin = self._independent(monitor, band) < FEWEST_IN_BIN
            if thin.all():
                fate = "keep their defaults" if self._has_default[monitor, band] else "stay off"
                lacking["little or no data, so these " + fate].append(name)
                continue
            if (shown := thin & self._in_use).any():
                lacking[f"too little data at {bins.label(shown)}, so these borrow there"].append(name)
            values = self._floor_dbhz(name, thin) if monitor == SIGNAL_POWER else self._ceiling(name, thin)
            thresholds[name] = tuple(float(f"{value:.4g}") for value in np.clip(values, *_STORABLE))
        self._remarks.notes += [f"{self._name}: {what}: {', '.join(names)}" for what, names in lacking.items()]
        result = ReceiverCalibration(
            interval_s=self._interval_s, elevations_deg=tuple(NODES_DEG.tolist()), thresholds=thresholds
        )
        self._check_rate(result)
        return result

    def _independent(self, monitor: int, band: int) -> Floats:
        """The number of independent samples in each bin."""
        if monitor == SIGNAL_POWER:
            return np.asarray(self._samples.shortfalls_db.independent[band, self._receiver])
        return np.asarray(self._samples.sizes.independent[monitor, band, self._receiver])

    def _ceiling(self, name: str, thin: Mask) -> Floats:
        """The threshold of a monitor that bounds a magnitude, at each of NODES_DEG."""
        at = monitor, band = monitor_index(name)
        counts = self._samples.sizes.counts[monitor, band, self._receiver]
        own = SIGMAS * inflated_overbounds(counts, self._independent(*at))
        measured: Floats = bins.spread(bins.borrow(own, thin), NODES_DEG) * self._units[at]
        self._check_size(name, measured)
        # A quiet bin may have seen only one satellite, so no threshold is tighter than one at a higher elevation.
        return np.maximum.accumulate(np.maximum(measured, self._least(monitor, band, thin))[::-1])[::-1]

    def _least(self, monitor: int, band: int, thin: Mask) -> Floats:
        """The tightest threshold that this much data may claim."""
        if monitor in _ATMOSPHERIC:
            shares = np.where(thin, 1.0, 0.0 if self._whole_sky else 1.0)
        elif self._has_default[monitor, band]:
            shares = np.where(thin, 1.0, 0.0 if self._whole_sky else SHORT_CAPTURE_SHARE)
        else:
            # Slow data has no default. But the troposphere bends the carrier steeply towards the horizon, where a
            # higher bin is no guide.
            shares = np.logical_and.accumulate(thin).astype(np.float64)
            shares[bins.LOWEST] = shares[bins.LOWEST] or not self._whole_sky
        return np.asarray(bins.spread(shares, NODES_DEG) * self._nearest_defaults[monitor, band])

    def _check_size(self, name: str, measured: Floats) -> None:
        """Warns of a threshold that is far above its default."""
        at = monitor, band = monitor_index(name)
        ratio = (measured / self._nearest_defaults[at]).max()
        usual = "the default" if self._has_default[at] else f"the default for {SLOWEST_S:g} s data"
        if ratio > FAR_WORSE:
            self._remarks.warnings.append(
                f"{self._name}: the {name} threshold is up to {ratio:.1f} times {usual}; the worst sample is "
                f"{self._samples.worst(monitor, band, self._receiver)}"
            )

    def _floor_dbhz(self, name: str, thin: Mask) -> Floats:
        """The C/N0 floor at each of NODES_DEG. It never rises towards the horizon."""
        at = _, band = monitor_index(name)
        shortfalls = self._samples.shortfalls_db
        rows = zip(shortfalls.counts[band, self._receiver], self._independent(*at), strict=True)
        drop_db = bins.borrow(np.array([_drop_db(shortfalls.levels, *row) for row in rows]), thin)
        drop_db[thin] = np.maximum(drop_db[thin], 0.0)
        if drop_db.max() > _FAR_WEAKER_DB:
            self._remarks.warnings.append(
                f"{self._name}: the {name} floor is up to {drop_db.max():.0f} dB below the default, at "
                f"{bins.label((drop_db > _FAR_WEAKER_DB) & self._in_use)}"
            )
        floor_dbhz: Floats = self._units[at] - bins.spread(drop_db, NODES_DEG)
        return np.minimum.accumulate(floor_dbhz[::-1])[::-1]

    def _check_rate(self, result: ReceiverCalibration) -> None:
        """Warns if the thresholds would often not apply, because the data rate is uneven."""
        epochs = self._samples.intervals_s[self._receiver]
        share = sum(count for interval_s, count in epochs.items() if suits(result, interval_s)) / epochs.total()
        if share < _STEADY_SHARE:
            self._remarks.warnings.append(
                f"{self._name}: its data rate is uneven. The thresholds apply only while epochs are about "
                f"{result.interval_s:g} s apart, which was {share:.0%} of the capture"
            )


def _drop_db(shortfalls_db: Floats, counts: Floats, independent: float) -> float:
    """How far below the default the floor goes: six sigma of the weak side, down from the median.

    A weak signal raises no alarm, so the floor goes below the default only as far as the signals that were measured.
    """
    if not counts.any():
        return -np.inf
    middle = int(np.searchsorted(np.cumsum(counts), counts.sum() / 2))
    sigma_db = overbound(shortfalls_db[middle:] - shortfalls_db[middle], counts[middle:]) * inflation(independent)
    drop_db = shortfalls_db[middle] + SIGMAS * max(sigma_db, _LEAST_POWER_SIGMA_DB)
    return float(min(drop_db, max(shortfalls_db[counts > 0][-1], 0.0)))
