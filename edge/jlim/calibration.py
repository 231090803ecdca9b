"""A site's own error curve and monitor thresholds, as measured by `jlim calibrate`."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class GroundCurve:
    """σ_gnd² = (a0 + a1·exp(−θ/θ0))²/M + a2², for M receivers at elevation θ."""

    a0_m: float
    a1_m: float
    theta0_deg: float
    a2_m: float


@dataclass(frozen=True, kw_only=True)
class ReceiverCalibration:
    """One receiver's own thresholds for the channel monitors."""

    interval_s: float  # thresholds on rates hold only at the data rate that they came from
    elevations_deg: tuple[float, ...]  # rising; thresholds are interpolated between them
    # By monitor name, with "_l2" appended for L2. A monitor that is not here keeps its default.
    thresholds: Mapping[str, tuple[float, ...]]


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """All that a calibration file holds."""

    mode: str  # the smoothing mode that `ground` describes
    ground: GroundCurve
    receivers: Mapping[str, ReceiverCalibration]
