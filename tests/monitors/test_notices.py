"""Each missing protection gets its own notice, and a station that lacks none gets none."""

from dataclasses import replace

import numpy as np
import pytest

from jlim import settings
from jlim.calibration import Calibration, GroundCurve, ReceiverCalibration
from jlim.monitors.notices import Facts, notices
from jlim.monitors.thresholds import Thresholds
from jlim.settings import Monitors, Receiver, Site, Smoothing

A, B = (Receiver(name=name, position_ecef_m=(6378e3, north_m, 0)) for name, north_m in [("a", 0), ("b", 0.11)])
FACTS = Facts((0.5, 0.5), (True, True), (False, False), (False, False), False, ())
CALIBRATION = Calibration(
    mode="l1",
    ground=GroundCurve(a0_m=1, a1_m=1, theta0_deg=1, a2_m=1),
    receivers={
        name: ReceiverCalibration(interval_s=interval_s, elevations_deg=(0,), thresholds={})
        for name, interval_s in [("a", 0.5), ("b", 1)]
    },
)


@pytest.mark.parametrize(
    ("site", "facts", "words"),
    [
        ({}, {}, []),
        ({}, {"intervals_s": (0.5, np.nan), "has_cn0": (True, False)}, []),
        ({}, {"intervals_s": (np.nan, 0.5), "has_cn0": (True, False)}, ["b: no C/N0"]),
        ({}, {"intervals_s": (0.5, 1)}, ["slower than 2 Hz"]),
        ({}, {"intervals_s": (0.5, 30)}, ["slower than 2 Hz", "b: the data is too slow"]),
        ({}, {"rounded_ephemerides": True}, ["text log"]),
        ({}, {"unconfirmed_positions": (1,)}, ["35 m"]),
        ({}, {"smoothed": (False, True)}, ["The live box would leave it out"]),
        ({}, {"smoothed": (False, True), "withheld": (False, True)}, ["It is left out"]),
        ({"receivers": (A, replace(B, allow_smoothed=True))}, {"smoothed": (False, True)}, ["late or never"]),
        ({"receivers": (A, replace(B, surveyed=False))}, {}, ["b: its position is unsurveyed"]),
        ({"receivers": (A, replace(B, position_ecef_m=(6378e3, 0.09, 0)))}, {}, ["the same position"]),
        ({"monitors": Monitors(off=("lock", "size"))}, {}, ["lock, size"]),
        ({"test": settings.Testing(allow_same_source=True)}, {}, ["allow_same_source"]),
        ({"smoothing": Smoothing(mode="divergence_free")}, {}, ["divergence_free smoothing"]),
        ({"calibration": CALIBRATION}, {}, ["b: calibrated at another data rate"]),
    ],
)
def test_notices(site, facts, words):
    site, facts = replace(Site(receivers=(A, B)), **site), FACTS._replace(**facts)
    thresholds = Thresholds(site)
    thresholds.at(np.zeros(1), facts.intervals_s)
    said = notices(site, facts, thresholds)
    assert len(said) == len(words)
    assert all(each in notice for each, notice in zip(words, said, strict=True))
