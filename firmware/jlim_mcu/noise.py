"""The error model: variances by elevation, in m²."""

from ulab import numpy as np

from jlim_mcu.arrays import SATELLITES
from jlim_mcu.request import OWN_CURVE

# The accuracy designators of ICAO Annex 10 and RTCA DO-245A, from memory, and checked against public excerpts.
# A curve is a0, a1 and θ0 of a0 + a1·exp(−θ/θ0). The ground's, for A, B and C, end with the shared part a2.
_GROUND = ((0.50, 1.65, 14.3, 0.08), (0.16, 1.07, 15.5, 0.08), (0.15, 0.84, 15.5, 0.04))
_GROUND_C, _C_FLAT_M, _C_FLAT_BELOW_DEG = 2, 0.24, 35  # curve C is flat at low elevations
_AIRBORNE = ((0.15, 0.43, 6.9), (0.11, 0.13, 4.0))
_MULTIPATH = (0.13, 0.53, 10.0)
_IONOSPHERE_FREE = 8.870004  # the gain in variance, (γ² + 1) / (γ − 1)², with γ = (77/60)² for GPS L1 and L2


class Noise:
    """Holds one epoch's variances. A correction from M receivers has the variance receiver_m2 / M + shared_m2."""

    def __init__(self):
        self.receiver_m2 = np.zeros(SATELLITES)
        self.air_m2 = np.zeros(SATELLITES)
        self.shared_m2 = 0.0

    def update(self, request):
        el_deg = request.el_deg
        gain = _IONOSPHERE_FREE if request.ionosphere_free else 1.0
        # A site's own curve was measured in its smoothing mode, so the gain is in it already.
        ground, ground_gain = (request.curve, 1.0) if request.ground == OWN_CURVE else (_GROUND[request.ground], gain)
        a0_m, a1_m, theta0_deg, a2_m = ground
        self.receiver_m2[:] = _squared((a0_m, a1_m, theta0_deg), el_deg)
        if request.ground == _GROUND_C:
            for slot in range(SATELLITES):
                if el_deg[slot] <= _C_FLAT_BELOW_DEG:
                    self.receiver_m2[slot] = _C_FLAT_M * _C_FLAT_M
        self.receiver_m2 *= ground_gain
        self.shared_m2 = a2_m * a2_m * ground_gain
        self.air_m2[:] = _squared(_AIRBORNE[request.airborne], el_deg)
        self.air_m2 += _squared(_MULTIPATH, el_deg)
        self.air_m2 *= gain


def _squared(curve, el_deg):
    a0_m, a1_m, theta0_deg = curve
    sigma_m = np.exp(el_deg * (-1 / theta0_deg))
    sigma_m *= a1_m
    sigma_m += a0_m
    sigma_m *= sigma_m
    return sigma_m
