"""Faults as transforms of one receiver's messages. What comes in is never changed in place."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from jlim.errors import InputError
from jlim.gnss import lnav
from jlim.gnss.arrays import Mask
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import LOST_LOCK, PSEUDORANGE_M, Message, Observation
from jlim_host.sim.faults.effects import EFFECTS, Moment
from jlim_host.sim.faults.fault import KINDS, Fault, suggestion
from jlim_host.sim.faults.scene import Scene

# Tags jitter, and every receiver must meet a fault at the same epoch.
_EARLY_S = 0.05
_LOOK_EVERY_S = 300.0
_WELL_UP = math.sin(math.radians(5))
# Flipping this bit gives an IOD far from those that come before and after.
_OTHER_IOD = 128
_EPHEMERIS_KINDS = ("ephemeris", "first_ephemeris", "ephemeris_bits")


def inject(messages: Iterable[Message], faults: Iterable[Fault], scene: Scene, receiver: str) -> Iterator[Message]:
    """The messages that this receiver (or AIRCRAFT) would have sent, under those of the faults that reach it."""
    for fault in faults:
        _require_receiver(fault, scene)
        if reaches(fault, scene, receiver):
            if fault.kind in _EPHEMERIS_KINDS:
                messages = _wrong_orbits(messages, fault, scene)
            else:
                messages = _wrong_measurements(messages, fault, scene, receiver)
    return iter(messages)


def check_faults(faults: Iterable[Fault], scene: Scene, duration_s: float) -> None:
    """Refuses a fault that would change nothing, since a replay would then look like a missed detection."""
    for fault in faults:
        _require_receiver(fault, scene)
        if problem := _problem(fault, scene, duration_s):
            raise InputError(f"fault {str(fault)!r}: {problem}")


def _require_receiver(fault: Fault, scene: Scene) -> None:
    if fault.receiver is not None and fault.receiver not in scene.names:
        remedy = suggestion(fault.receiver, scene.names)
        raise InputError(f"fault {str(fault)!r}: there is no receiver {fault.receiver!r}. {remedy}")


def _problem(fault: Fault, scene: Scene, duration_s: float) -> str | None:
    if fault.at_s >= duration_s:
        return f"the data ends after {duration_s:g} s. Give an earlier onset."
    if fault.satellite is None:
        return None
    times_s = np.arange(fault.at_s, min(fault.at_s + fault.for_s, duration_s), _LOOK_EVERY_S).tolist()
    if any(scene.sin_elevations(scene.start + time_s)[fault.column(scene.plan)] > 0 for time_s in times_s):
        return None
    high = np.flatnonzero(scene.sin_elevations(scene.start + fault.at_s) > _WELL_UP).tolist()
    in_view = ", ".join(scene.plan.names[column] for column in high) or "none with an ephemeris"
    return f"{fault.satellite} is not in view while it lasts. In view at the onset: {in_view}."


def reaches(fault: Fault, scene: Scene, receiver: str) -> bool:
    if fault.receiver is None:
        return receiver in scene.ground or KINDS[fault.kind].aloft
    return fault.receiver == receiver


def _timed(messages: Iterable[Message], fault: Fault, scene: Scene) -> Iterator[tuple[Message, float, bool]]:
    """Adds the seconds since the onset, and whether the fault is on. Only an observation tells the time."""
    since_s = -fault.at_s
    for message in messages:
        if isinstance(message, Observation):
            since_s = message.time - scene.start - fault.at_s
        yield message, since_s, 0 <= since_s + _EARLY_S < fault.for_s


def _wrong_measurements(messages: Iterable[Message], fault: Fault, scene: Scene, receiver: str) -> Iterator[Message]:
    last: Observation | None = None
    was_on = False
    lost: Mask | None = None  # Signals that the fault took away must come back with a new lock.
    for message, since_s, on in _timed(messages, fault, scene):
        if on and fault.kind == "death":
            lost = np.ones((1, 1), dtype=bool)
            continue
        if not isinstance(message, Observation):
            yield message
            continue
        sent = _altered(message, last, fault, Moment(scene, receiver, message.time, max(since_s, 0))) if on else message
        if fault.kind == "wrong_place" and on != was_on:
            lost = np.ones((1, 1), dtype=bool)
        if lost is not None:
            sent = replace(sent, values=sent.values.copy())
            np.copyto(sent.values[LOST_LOCK], 1.0, where=lost & np.isfinite(sent.values[PSEUDORANGE_M]))
        jammed = on and fault.kind == "jamming"
        lost = np.isnan(sent.values[PSEUDORANGE_M]) & np.isfinite(message.values[PSEUDORANGE_M]) if jammed else None
        last, was_on = sent, on
        yield sent


def _altered(observation: Observation, last: Observation | None, fault: Fault, now: Moment) -> Observation:
    if fault.kind == "freeze":
        return replace(observation, values=(last or observation).values)
    if fault.kind == "stale_time":
        return replace(observation, time=(last or observation).time)
    if fault.kind == "wrong_time":
        return replace(observation, time=observation.time + fault.size)
    values = observation.values.copy()
    EFFECTS[fault.kind](values, fault, now)
    return replace(observation, values=values)


def _wrong_orbits(messages: Iterable[Message], fault: Fault, scene: Scene) -> Iterator[Message]:
    was_on = False
    for message, since_s, on in _timed(messages, fault, scene):
        if isinstance(message, Ephemeris) and message.satellite.name == fault.satellite:
            if on:
                yield _wrong(message, fault)
            elif since_s >= 0 or fault.kind != "first_ephemeris":
                yield message
            continue
        if isinstance(message, Observation) and on != was_on:
            was_on = on
            if current := scene.on_air(fault.column(scene.plan), message.time):
                yield _wrong(current, fault) if on else current
        yield message


def _wrong(ephemeris: Ephemeris, fault: Fault) -> Ephemeris:
    """The ephemeris with its orbit off by up to the fault's size, and rounded as the satellite would send it."""
    angle_rad = fault.size / ephemeris.sqrt_a**2
    if fault.axis == "along":
        wrong = replace(ephemeris, m0_rad=math.remainder(ephemeris.m0_rad + angle_rad, math.tau))
    elif fault.axis == "across":
        wrong = replace(ephemeris, i0_rad=ephemeris.i0_rad + angle_rad)
    else:
        wrong = replace(ephemeris, sqrt_a=math.sqrt(ephemeris.sqrt_a**2 + fault.size))
    if fault.kind == "ephemeris":
        wrong = replace(wrong, iode=wrong.iode ^ _OTHER_IOD, iodc=wrong.iodc ^ _OTHER_IOD)
    return lnav.from_counts(wrong.prn, lnav.to_counts(wrong), wrong.toe, wrong.transmitted)
