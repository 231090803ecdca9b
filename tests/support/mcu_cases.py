"""Questions for a board: the published selection cases, seeded ones with faults, and singular skies."""

import json
from dataclasses import replace
from functools import cache

import numpy as np

from jlim.calibration import Calibration, GroundCurve
from jlim.exm.error_model import ErrorModel
from jlim.gnss.frames import direction_enu
from jlim.gnss.systems import GPS, Satellite
from jlim.monitors.validated import RangingSource
from jlim.service.cross_check.request import PURE_METHODS, CrossCheckRequest, without_clocks
from jlim.settings import Broadcast, Model, Monitors, Receiver, Site, Smoothing
from jlim_host.data.selection_case import parse_case

SITE = Site(id="MCU", receivers=tuple(Receiver(name=name, position_ecef_m=None) for name in "1234"))
_CURVE = GroundCurve(a0_m=0.3, a1_m=4.0, theta0_deg=11.0, a2_m=0.05)
_SITES = [
    SITE,
    SITE,
    replace(SITE, id="A1B2", model=Model(ground_accuracy="A", airborne_accuracy="A"), broadcast=Broadcast(test=False)),
    replace(SITE, model=Model(ground_accuracy="C")),
    replace(SITE, model=Model(ground_accuracy="C"), smoothing=Smoothing(mode="ionosphere_free")),
    replace(
        SITE, smoothing=Smoothing(mode="ionosphere_free"), calibration=Calibration(mode="", ground=_CURVE, receivers={})
    ),
    replace(SITE, monitors=Monitors(off=("b_value", "size")), smoothing=Smoothing(mode="divergence_free")),
    replace(SITE, calibration=Calibration(mode="l1", ground=replace(_CURVE, a1_m=20.0), receivers={})),
]


def question(az_deg, el_deg, passed, values=None, *, site=SITE, method="max_av", prns=None, tow_s=86_400.5):
    """`values` are the corrections and their rates, with the receivers' clocks."""
    passed, el_deg = np.array(passed, dtype=bool), np.array(el_deg, dtype=float)
    corrections_m, rates_mps = without_clocks(np.zeros((2, *passed.shape)) if values is None else values, passed)
    return CrossCheckRequest(
        site=site,
        tow_s=tow_s,
        method=method,
        sources=[
            RangingSource(Satellite(GPS, prn), prn * 7, prn * 1.7e-5, prn * 2001)
            for prn in prns or range(1, len(el_deg) + 1)
        ],
        direction_enu=direction_enu(np.array(az_deg, dtype=float), el_deg).T,
        el_deg=el_deg,
        passed=passed,
        corrections_m=corrections_m,
        rates_mps=rates_mps,
    )


def vectors(shared):
    """Each case that fits a board, as (question, receivers' names, satellites' names, the answers by brute force)."""
    for entry in json.loads((shared / "vectors/selection.json").read_text()):
        case = parse_case(json.dumps(entry), entry["name"])
        if len(case.receivers) <= 4:
            yield question(case.az_deg, case.el_deg, case.passed), case.receivers, case.satellites, entry["methods"]


@cache
def seeded(seed, receivers=None, satellites=None, faults=None):
    """Clocks of up to 10,000 km, and in half of the cases faults from a metre to 300 km."""
    random = np.random.default_rng(seed)
    shape = receivers or random.integers(2, 5), satellites or random.integers(4, 17)
    site = SITE if receivers else _SITES[random.integers(len(_SITES))]
    el_deg = np.degrees(np.arcsin(random.uniform(0.087, 1, shape[1])))
    passed = random.random(shape) >= (0.0 if receivers else random.choice([0.0, 0.1, 0.2, 0.35]))
    noise_m = random.normal(size=shape) * np.sqrt(ErrorModel.of(site).variances(el_deg).receiver_m2)
    clocks = random.uniform(-1, 1, (2, shape[0], 1)) * np.array([1e7, 300.0])[:, None, None]
    values = clocks + np.array([random.normal(0, 10, shape[1]) + noise_m, random.normal(0, 0.02, shape)])
    for _ in range(random.choice([0, 0, 0, 1, 1, 3]) if faults is None else faults):
        receiver, slot = random.integers(shape[0]), random.integers(shape[1])
        size = random.choice([-1, 1]) * 10 ** random.uniform(0, 5.5 if random.random() < 0.3 else 1.5)
        places = [(0, receiver, slot), (0, receiver, slot), (0, slice(None), slot), (1, receiver, slot)]
        values[places[random.integers(4)]] += size
    return question(
        random.uniform(0, 360, shape[1]),
        el_deg,
        passed,
        values,
        site=site,
        method=PURE_METHODS[random.integers(4)],
        prns=sorted(random.choice(np.arange(1, 33), shape[1], replace=False).tolist()),
        tow_s=random.integers(1_209_600) / 2,
    )


def singular(seed, spare=0):
    """Directions on one circle of the sky, which give no position; and `spare` others, which are then needed."""
    random = np.random.default_rng(seed)
    count = random.integers(4, 13)
    tilt = [0.0, np.pi / 2, np.pi / 2 - 10 ** random.uniform(-7, -1), random.uniform(0, np.pi / 2)][seed % 4]
    turn, radius = random.uniform(0, 2 * np.pi), random.uniform(0.3, 1.4) if tilt < 1.2 else np.pi / 2
    axis = np.array([np.sin(tilt) * np.sin(turn), np.sin(tilt) * np.cos(turn), np.cos(tilt)])
    across = np.array([np.cos(turn), -np.sin(turn), 0.0])
    angles = random.uniform(0, 2 * np.pi, (400, 1))
    points = np.cos(radius) * axis + np.sin(radius) * (
        np.cos(angles) * across + np.sin(angles) * np.cross(axis, across)
    )
    east, north, up = points[points[:, 2] > 0.087][:count].T
    az_deg = [*np.degrees(np.arctan2(east, north)), *random.uniform(0, 360, spare)]
    el_deg = [*np.degrees(np.arcsin(up)), *random.uniform(5, 90, spare)]
    return question(az_deg, el_deg, np.ones((random.integers(2, 5), count + spare)))
