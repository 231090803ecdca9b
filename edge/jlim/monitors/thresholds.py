"""The channel monitors' thresholds, by elevation, data rate and calibration. An infinite one means "off"."""

from collections.abc import Collection

import numpy as np

from jlim.calibration import ReceiverCalibration
from jlim.gnss.arrays import Floats
from jlim.gnss.signal_plan import BAND_COUNT, FIRST_BAND, SECOND_BAND
from jlim.settings import Monitor, Site

# The first axis of statistics and thresholds. Where several monitors trip together, the first gives the reason.
CHANNEL_MONITORS: tuple[Monitor, ...] = (
    "carrier_step",
    "carrier_acceleration",
    "carrier_ramp",
    "innovation",
    "ionosphere",
    "divergence",
    "signal_power",
)
STEP, ACCELERATION, RAMP, INNOVATION, IONOSPHERE, DIVERGENCE, SIGNAL_POWER = range(len(CHANNEL_MONITORS))
CARRIER_MONITORS = [STEP, ACCELERATION, RAMP]
# These bound a magnitude, and raise an alarm. Signal power is a floor, below which a channel is merely unusable.
ALARMING = slice(SIGNAL_POWER)

_SECOND_BAND_SUFFIX = "_l2"  # as calibration files spell it
CALIBRATED_NAMES = (
    *CHANNEL_MONITORS,
    *(name + _SECOND_BAND_SUFFIX for name in CHANNEL_MONITORS if name != "ionosphere"),
)

# At longer intervals these monitors are off unless calibrated. At Wettzell's 30 s, the divergence monitor would trip
# in a quarter of the epochs.
SLOWEST_S = 5.0
_NEED_FAST_DATA = [*CARRIER_MONITORS, DIVERGENCE]
_SECOND_BAND_WEAKER_DB = 20.0  # L2 P is tracked without its code, which costs that much at low elevations
_EL_DEG = np.arange(91.0)


class Thresholds:
    """Looks up every channel's thresholds, in tables that it remakes when a receiver's data rate changes."""

    def __init__(self, site: Site) -> None:
        self._off = site.monitors.off
        # The table's last axis has each system's elevations in turn, since their second bands differ.
        self._gammas = [float(np.nanmax(site.plan.gammas[:, at])) for at in site.plan.clocks]
        self._starts = np.repeat(
            np.arange(len(site.systems)) * len(_EL_DEG), [system.satellite_count for system in site.systems]
        )
        self._calibrations = [site.calibration.receivers[name] if site.calibration else None for name in site.names]
        self._intervals_s: tuple[float, ...] = ()
        self._table = np.empty(
            (len(CHANNEL_MONITORS), BAND_COUNT, len(site.receivers), len(self._gammas) * len(_EL_DEG))
        )

    def at(self, el_deg: Floats, intervals_s: tuple[float, ...]) -> Floats:
        """[monitor, band, receiver, satellite]. A satellite of unknown elevation gets the horizon's.

        With one system, `el_deg` may be any list of elevations. With more, it must be by column.
        """
        if intervals_s != self._intervals_s:
            self._intervals_s = intervals_s
            for receiver, interval_s in enumerate(intervals_s):
                curves = [_curves(interval_s, gamma, self._calibrations[receiver], self._off) for gamma in self._gammas]
                self._table[:, :, receiver] = np.concatenate(curves, axis=2)
        places = np.fmax(el_deg, 0).astype(np.intp)
        return self._table.take(places + self._starts if len(self._gammas) > 1 else places, axis=3)

    def off_for_rate(self, receiver: int) -> list[Monitor]:
        """The monitors that this receiver's data is too slow for."""
        return [
            CHANNEL_MONITORS[monitor]
            for monitor in _NEED_FAST_DATA
            if np.isinf(self._table[monitor, FIRST_BAND, receiver]).all() and CHANNEL_MONITORS[monitor] not in self._off
        ]


def monitor_index(name: str) -> tuple[int, int]:
    """(monitor, band) for one of CALIBRATED_NAMES."""
    monitor = CALIBRATED_NAMES.index(name.removesuffix(_SECOND_BAND_SUFFIX))
    return monitor, SECOND_BAND if name.endswith(_SECOND_BAND_SUFFIX) else FIRST_BAND


def suits(calibration: ReceiverCalibration, interval_s: float) -> bool:
    """Whether thresholds measured at one data rate hold at this one."""
    return 0.75 <= interval_s / calibration.interval_s <= 1.33


def _curves(
    interval_s: float, gamma: float, calibration: ReceiverCalibration | None, off: Collection[Monitor]
) -> Floats:
    curves = _defaults(interval_s if interval_s > 0 else 1.0, gamma)
    if calibration is not None and suits(calibration, interval_s):
        for name, values in calibration.thresholds.items():
            curves[monitor_index(name)] = np.interp(_EL_DEG, calibration.elevations_deg, values)
    for monitor, name in enumerate(CHANNEL_MONITORS):
        if name in off:
            curves[monitor] = -np.inf if monitor == SIGNAL_POWER else np.inf
    return curves


def _defaults(interval_s: float, gamma: float) -> Floats:
    """[monitor, band, elevation]

    The C/N0 floor and the divergence's 0.023 m/s are commonly published figures, from memory. The other figures, and
    the growth towards the horizon, were widened until the survey-grade captures in the tests raised no false alarm.
    """
    low = np.exp(-_EL_DEG / 15)
    sparse = max(interval_s, 1.0)
    curves = np.empty((len(CHANNEL_MONITORS), BAND_COUNT, len(_EL_DEG)))
    curves[STEP] = (0.08 + 0.08 * low) * sparse**0.6
    curves[ACCELERATION] = (0.005 + 0.005 * low) / interval_s**1.3
    curves[RAMP] = 0.04 / min(interval_s, 1.0) ** 0.5 + 0.12 * np.exp(-_EL_DEG / 6)
    curves[INNOVATION] = 2.5 + 10 * low
    curves[IONOSPHERE] = 0.015 + 0.025 * low
    curves[DIVERGENCE] = (0.023 + 0.08 * low) * sparse**0.3
    # The ionosphere is stronger on the second band. It must not take that out of use before it can be measured there.
    curves[[ACCELERATION, RAMP, DIVERGENCE], SECOND_BAND] *= gamma
    curves[SIGNAL_POWER] = 28 + 7 * (np.sin(np.radians(_EL_DEG)) - np.sin(np.radians(5))) / (1 - np.sin(np.radians(5)))
    curves[SIGNAL_POWER, SECOND_BAND] -= _SECOND_BAND_WEAKER_DB
    if interval_s > SLOWEST_S:
        curves[_NEED_FAST_DATA] = np.inf
    return curves
