"""The sigmas that a site's settings lead to."""

import numpy as np
import pytest

from jlim.calibration import Calibration, GroundCurve
from jlim.exm.error_model import ErrorModel
from jlim.settings import Model, Site, Smoothing

EL_DEG = np.array([10.0, 60.0])
OWN = Calibration(mode="l1", ground=GroundCurve(a0_m=0.3, a1_m=2, theta0_deg=12, a2_m=0.1), receivers={})
NOISE_M = {"A": 0.15 + 0.43 * np.exp(-EL_DEG / 6.9), "B": 0.11 + 0.13 * np.exp(-EL_DEG / 4)}


@pytest.mark.parametrize(("mode", "gain"), [("l1", 1), ("divergence_free", 1), ("ionosphere_free", 2.978)])
@pytest.mark.parametrize(
    ("ground", "air", "receiver_m", "shared_m"),
    [
        ("A", "A", 0.5 + 1.65 * np.exp(-EL_DEG / 14.3), 0.08),
        ("C", "B", np.array([0.24, 0.15 + 0.84 * np.exp(-60 / 15.5)]), 0.04),
        (OWN, "B", 0.3 + 2 * np.exp(-EL_DEG / 12), 0.1),
    ],
)
def test_variances(ground, air, receiver_m, shared_m, mode, gain):
    model = Model(ground_accuracy="B" if ground is OWN else ground, airborne_accuracy=air)
    site = Site(receivers=(), model=model, smoothing=Smoothing(mode=mode), calibration=OWN if ground is OWN else None)
    found, ground_gain = ErrorModel.of(site).variances(EL_DEG), 1 if ground is OWN else gain  # measured in its own mode
    assert found.receiver_m2**0.5 == pytest.approx(ground_gain * receiver_m, rel=1e-3)
    assert found.shared_m2**0.5 == pytest.approx(ground_gain * shared_m, rel=1e-3)
    assert found.air_m2**0.5 == pytest.approx(
        gain * np.hypot(NOISE_M[air], 0.13 + 0.53 * np.exp(-EL_DEG / 10)), rel=1e-3
    )
