"""How large the errors are expected to be, by elevation."""

from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from jlim.calibration import GroundCurve
from jlim.gnss.arrays import Floats
from jlim.gnss.signal_plan import SECOND_BAND
from jlim.settings import Site

# The accuracy designators of ICAO Annex 10 and RTCA DO-245A, from memory, and checked against public excerpts and
# implementations. The paper uses B on the ground.
_GROUND = {
    "A": GroundCurve(a0_m=0.50, a1_m=1.65, theta0_deg=14.3, a2_m=0.08),
    "B": GroundCurve(a0_m=0.16, a1_m=1.07, theta0_deg=15.5, a2_m=0.08),
    "C": GroundCurve(a0_m=0.15, a1_m=0.84, theta0_deg=15.5, a2_m=0.04),
}
_C_FLAT_M, _C_FLAT_BELOW_DEG = 0.24, 35.0  # curve C is flat at low elevations
# a0, a1 and θ0 of a0 + a1·exp(−θ/θ0).
_AIR_NOISE = {"A": (0.15, 0.43, 6.9), "B": (0.11, 0.13, 4.0)}
_AIR_MULTIPATH = (0.13, 0.53, 10.0)

_FAULT_FREE_RISK = 2.5e-8  # with this, `k_ffmd` gives the standard's table, which is known only from memory
_MISSED_RISK = 2.5e-3  # and with this, so does `k_md`

KMD_E = 5.1  # the ephemeris bound's multiplier: the upper end of the published range, 3.8 to 5.1, from memory


def noise_gain(site: Site) -> float:
    """By how much the site's smoothing mode raises every sigma: 2.98 for the ionosphere-free mix of L1 and L2.

    It takes the errors on the two bands to be equal and independent, and the bands to be the closest in use.
    """
    if site.smoothing.mode != "ionosphere_free":
        return 1.0
    gamma = float(np.nanmin(site.plan.gammas[SECOND_BAND:]))
    return float((gamma**2 + 1) ** 0.5 / (gamma - 1))


@cache
def k_ffmd(receivers: int) -> float:
    """The fault-free multiplier for M receivers: 5.762, 5.810 and 5.847 for two, three and four."""
    return -NormalDist().inv_cdf(_FAULT_FREE_RISK / (2 * (receivers + 1)))


def k_md(receivers: int) -> float:
    """The multiplier with one of M receivers wrong: 2.935, 2.898 and 2.878 for two, three and four."""
    return -NormalDist().inv_cdf(_MISSED_RISK * receivers / (receivers + 1))


class Variances(NamedTuple):
    """By satellite, in m². A correction from M receivers has σ_gnd² = receiver/M + shared."""

    receiver_m2: Floats
    shared_m2: float
    air_m2: Floats


class ErrorModel:
    """The ground's and the aircraft's sigmas, as curves of elevation."""

    def __init__(self, ground: str | GroundCurve = "B", airborne: str = "B", *, gain: float = 1.0) -> None:
        """`gain` is the mode's `noise_gain`. A measured curve holds it already, and a designator's does not."""
        curve, ground_gain = (_GROUND[ground], gain) if isinstance(ground, str) else (ground, 1.0)
        curves = [(curve.a0_m, curve.a1_m, curve.theta0_deg), _AIR_NOISE[airborne], _AIR_MULTIPATH]
        a0_m, a1_m, theta0_deg = np.array(curves).T[:, :, None]
        gains = np.array([[ground_gain], [gain], [gain]])
        self._floor_m, self._rise_m, self._decay = a0_m * gains, a1_m * gains, -1 / theta0_deg
        self._shared_m2 = (curve.a2_m * ground_gain) ** 2
        self._flat_m2 = (_C_FLAT_M * gain) ** 2 if ground == "C" else None

    @classmethod
    def of(cls, site: Site) -> "ErrorModel":
        ground = site.calibration.ground if site.calibration else site.model.ground_accuracy
        return cls(ground, site.model.airborne_accuracy, gain=noise_gain(site))

    def variances(self, el_deg: Floats) -> Variances:
        receiver_m2, noise_m2, multipath_m2 = np.square(self._floor_m + self._rise_m * np.exp(self._decay * el_deg))
        if self._flat_m2 is not None:
            receiver_m2[el_deg <= _C_FLAT_BELOW_DEG] = self._flat_m2
        return Variances(receiver_m2, self._shared_m2, noise_m2 + multipath_m2)

    def air_m2(self, el_deg: Floats) -> Floats:
        """The aircraft's part alone, for an array of any shape."""
        sigmas_m = self._floor_m[1:] + self._rise_m[1:] * np.exp(self._decay[1:] * el_deg.ravel())
        air_m2: Floats = np.add.reduce(np.square(sigmas_m)).reshape(el_deg.shape)
        return air_m2
