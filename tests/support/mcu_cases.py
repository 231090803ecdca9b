"""Cross-check requests: the published selection cases, seeded ones with faults, singular skies, and broadcasts."""

import json
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np

from jlim.broadcast.rows import rows_of
from jlim.broadcast.standing import measurement_type
from jlim.calibration import Calibration, GroundCurve
from jlim.exm.error_model import ErrorModel
from jlim.exm.executive import Offer, Rules, run_executive
from jlim.exm.methods import PAPER_METHODS
from jlim.exm.monitor import Verdict
from jlim.formats.vdb.corrections import Lead, encode_type1
from jlim.gnss.frames import direction_enu
from jlim.gnss.systems import GPS, Satellite
from jlim.gnss.time import GpsTime
from jlim.monitors.validated import RangingSource
from jlim.outcome import Outcome, Situation, Working
from jlim.ranging.terms import Terms
from jlim.service.cross_check.request import CrossCheckRequest, without_clocks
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


def made_request(az_deg, el_deg, passed, values=None, *, site=SITE, method="max_av", prns=None, tow_s=86_400.5):
    """`values` are the corrections and their rates, with the receivers' clocks."""
    passed, el_deg = np.array(passed, dtype=bool), np.array(el_deg, dtype=float)
    values = np.zeros((2, *passed.shape)) if values is None else values
    corrections_m, rates_mps = without_clocks(values, passed, passed)
    return CrossCheckRequest(
        site=site,
        tow_s=tow_s,
        method=method,
        receivers=tuple(range(len(passed))),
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
    """Each case that fits a board, as (request, receivers' names, satellites' names, the answers by brute force)."""
    for entry in json.loads((shared / "vectors/selection.json").read_text()):
        case = parse_case(json.dumps(entry), entry["name"])
        if len(case.receivers) <= 4:
            yield made_request(case.az_deg, case.el_deg, case.passed), case.receivers, case.satellites, entry["methods"]


@cache
def seeded(seed, receivers=None, satellites=None, faults=None):
    """Clocks of up to 10,000 km, and in half of the cases faults from a metre to 300 km."""
    random = np.random.default_rng(seed)
    shape = receivers or random.integers(2, 5), satellites or random.integers(4, 17)
    site = SITE if receivers else _SITES[random.integers(len(_SITES))]
    el_deg = np.degrees(np.arcsin(random.uniform(0.087, 1, shape[1])))
    passed = random.random(shape) >= (0.0 if receivers else random.choice([0.0, 0.1, 0.2, 0.35]))
    values = _measured(random, site, el_deg, shape, faults)
    return made_request(
        random.uniform(0, 360, shape[1]),
        el_deg,
        passed,
        values,
        site=site,
        method=PAPER_METHODS[random.integers(4)],
        prns=sorted(random.choice(GPS.prns, shape[1], replace=False).tolist()),
        tow_s=random.integers(1_209_600) / 2,
    )


def _measured(random, site, el_deg, shape, faults):
    """Each channel's correction and its rate, with noise, clocks and faults."""
    noise_m = random.normal(size=shape) * np.sqrt(ErrorModel.of(site).variances(el_deg).receiver_m2)
    clocks = random.uniform(-1, 1, (2, shape[0], 1)) * np.array([1e7, 300.0])[:, None, None]
    values = clocks + np.array([random.normal(0, 10, shape[1]) + noise_m, random.normal(0, 0.02, shape)])
    for _ in range(random.choice([0, 0, 0, 1, 1, 3]) if faults is None else faults):
        receiver, slot = random.integers(shape[0]), random.integers(shape[1])
        size = random.choice([-1, 1]) * 10 ** random.uniform(0, 5.5 if random.random() < 0.3 else 1.5)
        places = [(0, receiver, slot), (0, receiver, slot), (0, slice(None), slot), (1, receiver, slot)]
        values[places[random.integers(4)]] += size
    return values


def seeded_outcome(seed, receivers=None, satellites=None, faults=None, *, method=None, site=None, dropped=None):
    """A random epoch through the station's executive and encoder. In a third of them a set is on the air already."""
    random = np.random.default_rng([seed, 1])
    shape = receivers or random.choice([2, 3, 3, 4, 4, 4, 5, 6]), satellites or random.integers(5, 17)
    site = site or _SITES[random.integers(len(_SITES))]
    site = replace(site, receivers=tuple(Receiver(name=name, position_ecef_m=None) for name in "123456"[: shape[0]]))
    plan, columns = site.plan, np.sort(random.choice(site.plan.width, shape[1], replace=False))
    el_deg, az_deg = np.full((2, plan.width), np.nan)
    el_deg[columns] = np.degrees(np.arcsin(random.uniform(0.087, 1, shape[1])))
    az_deg[columns] = random.uniform(0, 360, shape[1])
    passed, values = np.zeros(site.shape, dtype=bool), np.full((2, *site.shape), np.nan)
    passed[:, columns] = random.random(shape) >= (random.choice([0.05, 0.15, 0.3]) if dropped is None else dropped)
    values[..., columns] = _measured(random, site, el_deg[columns], shape, faults)
    prc_m, rrc_mps = values
    raw = Terms.of(prc_m=prc_m, short_prc_m=prc_m, rrc_mps=rrc_mps, short_rrc_mps=rrc_mps)
    sky = SimpleNamespace(direction_enu=direction_enu(az_deg, el_deg).T, el_deg=el_deg)
    sources = [RangingSource(each, each.prn * 7, 1e-4, each.prn * 2001) for each in plan.satellites]
    variances = ErrorModel.of(site).variances(np.fmax(el_deg, 0.0))
    offer = Offer(passed, raw, sky.direction_enu, variances, np.ones(site.shape), sources)
    rules, method = Rules.of(site, plan.clocks), method or ["max_all", *PAPER_METHODS][max(random.integers(-7, 5), 0)]
    with np.errstate(all="ignore"):
        earlier = offer._replace(passed=passed & (random.random(site.shape) >= 0.05))
        incumbent = run_executive(earlier, rules, method).chosen if seed % 3 == 2 else None
        decision = run_executive(offer, rules, method, incumbent)
    validated = [SimpleNamespace(source=sources[at]) if at in columns else None for at in range(plan.width)]
    evidence = SimpleNamespace(sky=sky, smoothed=SimpleNamespace(raw=raw), ephemerides=validated)
    verdict = Verdict(method, passed, SimpleNamespace(passed=decision.passed), decision, [], [], (), None)
    work = Working(site, "", evidence, verdict, rows_of(decision.corrections), {})
    outcome = Outcome(GpsTime(2300, random.integers(1_209_600) / 2), [], (), work, Situation({}, None))
    return sending(outcome, work.rows.type1)


def sending(outcome, measurements, late_s=0.0):
    """The same epoch with these rows on the air. Nothing else in the outcome shows the change."""
    site = outcome.working.site
    blocks = encode_type1(
        gbas_id=site.id,
        test=site.broadcast.test,
        tow_s=outcome.time.tow_s + late_s,
        measurements=measurements,
        describe=lambda _: Lead(0.0, 0, None),
        measurement_type=measurement_type(site),
    )
    return replace(outcome, blocks=blocks)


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
    return made_request(az_deg, el_deg, np.ones((random.integers(2, 5), count + spare)))
