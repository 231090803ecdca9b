"""The campaign's kinds of run, and how each one's faults are drawn."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jlim_host.sim.faults.fault import KINDS, ORBIT_AXES, Fault


class Sweep(NamedTuple):
    """One kind of run: a kind of fault, and the range that its size is drawn from."""

    fault_kind: str  # a key of KINDS; empty where the run draws two other sweeps
    sizes: tuple[float, float] = (0.0, 0.0)  # chosen to run from harmless to huge, in the unit of the fault's kind
    one_receiver: bool = True
    why_unseen: str = ""  # If the ground cannot always see the fault, its runs do not count towards the verdict.


TWO_FAULTS = "two_faults"
SWEEPS = {
    "code_step": Sweep("code_step", (0.3, 1000)),
    "code_ramp": Sweep("code_ramp", (0.003, 10)),
    "cycle_slip": Sweep("cycle_slip", (0.5, 10_000)),
    "multipath": Sweep("multipath", (0.3, 100)),
    "satellite_code_step": Sweep("code_step", (0.3, 1000), one_receiver=False),
    "satellite_code_ramp": Sweep("code_ramp", (0.003, 10), one_receiver=False),
    "clock_step": Sweep("clock_step", (0.02, 10_000), one_receiver=False),
    "clock_acceleration": Sweep("clock_acceleration", (1e-4, 10), one_receiver=False),
    "ephemeris": Sweep("ephemeris", (20, 100_000), one_receiver=False),
    "first_ephemeris": Sweep("first_ephemeris", (20, 100_000), one_receiver=False),
    "ephemeris_bits": Sweep("ephemeris_bits", (1, 100_000)),
    "freeze": Sweep("freeze"),
    "stale_time": Sweep("stale_time"),
    "wrong_time": Sweep("wrong_time", (1e-5, 10)),
    "wrong_place": Sweep("wrong_place", (0.2, 1000)),
    "death": Sweep("death"),
    "antenna_move": Sweep("antenna_move", (0.03, 100)),
    "antenna_creep": Sweep("antenna_creep", (0.001, 1)),
    "jamming": Sweep("jamming", (2, 40)),
    "site_jamming": Sweep("jamming", (2, 40), one_receiver=False),
    TWO_FAULTS: Sweep(""),
    "front": Sweep("front", (20, 500), False, "a front can reach the aircraft's signal before the station's"),
    "deformation": Sweep("deformation", (0.3, 30), False, "ordinary receivers cannot see a signal's shape"),
    "site_spoofing": Sweep("wrong_place", (0.5, 1000), False, "receivers that all tell one lie agree with each other"),
}
# A run with two faults draws them from these. A first ephemeris is left out, because it needs a cold start.
_PAIRED = [
    name for name, sweep in SWEEPS.items() if not sweep.why_unseen and name not in (TWO_FAULTS, "first_ephemeris")
]
# This share of the faults ends by itself, so that the station is also tried on faults that come and go.
_TRANSIENT_SHARE = 0.2
# A second fault begins this soon, while the station is still dealing with the first.
_SECOND_WITHIN_S = 10


def draw(
    name: str, rng: np.random.Generator, at_s: float, satellites: Sequence[str], receivers: Sequence[str]
) -> tuple[Fault, ...]:
    """One run's faults, on the given satellites and receivers."""
    if name != TWO_FAULTS:
        return (_draw(SWEEPS[name], rng, at_s, satellites, receivers),)
    first = _draw(SWEEPS[_pick(rng, _PAIRED)], rng, at_s, satellites, receivers)
    if first.satellite and rng.random() < 0.5:
        satellites = [first.satellite]  # One fault can best hide another on the same satellite.
    later_s = at_s + int(rng.integers(_SECOND_WITHIN_S))
    return first, _draw(SWEEPS[_pick(rng, _PAIRED)], rng, later_s, satellites, receivers)


def _draw(
    sweep: Sweep, rng: np.random.Generator, at_s: float, satellites: Sequence[str], receivers: Sequence[str]
) -> Fault:
    kind = KINDS[sweep.fault_kind]
    size = _log_uniform(rng, *sweep.sizes) if kind.unit else 0.0
    if sweep.fault_kind == "cycle_slip":
        size = round(2 * size) / 2  # A carrier slips by whole half cycles.
    if sweep.fault_kind not in ("jamming", "front") and rng.random() < 0.5:
        size = -size
    # Every fault draws all of these, and its kind uses what it needs. A front's width and speed span the threat
    # model of the United States, from memory.
    fault = Fault(
        sweep.fault_kind,
        size,
        satellite=_pick(rng, satellites) if "satellite" in kind.needs else None,
        receiver=_pick(rng, receivers) if sweep.one_receiver else None,
        at_s=at_s,
        azimuth_deg=int(rng.integers(360)),
        elevation_deg=round(math.degrees(math.asin(rng.uniform(-1, 1)))),
        period_s=_log_uniform(rng, 5, 600),
        width_km=_log_uniform(rng, 25, 200),
        speed_mps=int(rng.integers(750)),
        distance_km=int(rng.integers(-10, 30)),
        axis=_pick(rng, ORBIT_AXES),
    )
    if sweep.fault_kind == "multipath" or (sweep.fault_kind != "front" and rng.random() < _TRANSIENT_SHARE):
        return replace(fault, for_s=_log_uniform(rng, 2, 150))
    return fault


def _pick(rng: np.random.Generator, choices: Sequence[str]) -> str:
    return choices[int(rng.integers(len(choices)))]


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Draws evenly in the logarithm, and rounds to three digits so that a fault's text gives the value exactly."""
    return float(f"{low * (high / low) ** rng.random():.3g}")
