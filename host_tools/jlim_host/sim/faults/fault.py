"""What can go wrong, and its text form: `code_step:satellite=G05,receiver=north,at=300,size=20`."""

import difflib
import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from jlim.errors import InputError
from jlim.gnss.signal_plan import GPS_ONLY, SignalPlan
from jlim.gnss.systems import GPS, Satellite


class FaultKind(NamedTuple):
    """What one kind of fault means, and the keys that its text form takes."""

    meaning: str
    unit: str  # of its size; empty if it has none
    largest: float
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    aloft: bool = False  # With no receiver named, the aircraft suffers it too.

    @property
    def needs(self) -> tuple[str, ...]:
        return (*self.required, "size") if self.unit else self.required

    @property
    def takes(self) -> tuple[str, ...]:
        return (*self.needs, *self.optional, "at", "for")


_SATELLITE, _RECEIVER, _SHIFT = ("satellite",), ("receiver",), ("receiver", "azimuth", "elevation")
_FRONT = ("width", "speed", "azimuth", "distance")
KINDS = {
    "code_step": FaultKind("the L1 code jumps", "m", 1e6, _SATELLITE, _RECEIVER, aloft=True),
    "code_ramp": FaultKind("the L1 code drifts from the carrier", "m/s", 1e3, _SATELLITE, _RECEIVER, aloft=True),
    "cycle_slip": FaultKind("the L1 carrier slips, unflagged", "cycles", 1e6, (*_SATELLITE, *_RECEIVER)),
    "multipath": FaultKind("a reflection swings code, carrier and C/N0", "m", 300, _SATELLITE, (*_RECEIVER, "period")),
    "deformation": FaultKind("a distorted signal biases the L1 code on the ground only", "m", 300, _SATELLITE),
    "clock_step": FaultKind("the satellite's clock jumps", "m", 1e6, _SATELLITE, aloft=True),
    "clock_acceleration": FaultKind("the satellite's clock runs away", "m/s2", 100, _SATELLITE, aloft=True),
    "front": FaultKind("an ionospheric front crosses the signal's path", "mm/km", 5000, _SATELLITE, _FRONT, aloft=True),
    "ephemeris": FaultKind("a new ephemeris has a wrong orbit", "m", 1e6, _SATELLITE, ("axis",), aloft=True),
    "first_ephemeris": FaultKind("no ephemeris comes until a wrong one", "m", 1e6, _SATELLITE, ("axis",), aloft=True),
    "ephemeris_bits": FaultKind("a receiver decodes a wrong orbit", "m", 1e6, (*_SATELLITE, *_RECEIVER), ("axis",)),
    "freeze": FaultKind("a receiver repeats its last measurements", "", 0, (), _RECEIVER),
    "stale_time": FaultKind("a receiver's time tag stands still", "", 0, (), _RECEIVER),
    "wrong_time": FaultKind("a receiver's time tags are ahead of its ranges", "s", 86_400, (), _RECEIVER),
    "wrong_place": FaultKind("a receiver locks anew, on ranges for another place", "m", 1e4, (), _SHIFT),
    "death": FaultKind("a receiver falls silent", "", 0, (), _RECEIVER),
    "antenna_move": FaultKind("an antenna moves at once", "m", 1e4, (), _SHIFT),
    "antenna_creep": FaultKind("an antenna moves steadily", "m/s", 10, (), _SHIFT),
    "jamming": FaultKind("C/N0 falls, noise rises and weak signals are lost", "dB", 100, (), _RECEIVER),
}
ORBIT_AXES = ("along", "across", "radial")


class _NumericKey(NamedTuple):
    """The field of `Fault` that a key sets, and the range that it may take."""

    field: str
    low: float
    high: float


_NUMBERS = {
    "at": _NumericKey("at_s", 0.0, 1e7),
    "for": _NumericKey("for_s", 0.001, 1e7),
    "azimuth": _NumericKey("azimuth_deg", -360.0, 360.0),
    "elevation": _NumericKey("elevation_deg", -90.0, 90.0),
    "period": _NumericKey("period_s", 0.1, 1e5),
    "width": _NumericKey("width_km", 1.0, 1000.0),
    "speed": _NumericKey("speed_mps", 0.0, 2000.0),
    "distance": _NumericKey("distance_km", -1000.0, 1000.0),
}


@dataclass(frozen=True)
class Fault:
    """One fault: its kind and size, what it strikes, and when."""

    kind: str
    size: float = 0.0
    satellite: str | None = None  # "G05"
    receiver: str | None = None  # None means every receiver on the ground.
    at_s: float = 0.0  # after the start of the data
    for_s: float = math.inf
    azimuth_deg: float = 0.0  # toward which an antenna or a front moves
    elevation_deg: float = 90.0
    period_s: float = 60.0
    width_km: float = 50.0
    speed_mps: float = 200.0
    distance_km: float = 20.0  # from the front's edge to the station's pierce point, at the onset
    axis: str = ORBIT_AXES[0]

    def column(self, plan: SignalPlan) -> int:
        """The column of the satellite, for a fault that names one."""
        return plan.names.index(self.satellite)

    def __str__(self) -> str:
        """The text that `parse_fault` reads, without the keys that are at their defaults."""
        kind, plain, pairs = KINDS[self.kind], Fault(self.kind), []
        for key in kind.takes:
            field = _NUMBERS[key].field if key in _NUMBERS else key
            value = getattr(self, field)
            if key in kind.needs or value != getattr(plain, field):
                pairs.append(f"{key}={value}" if isinstance(value, str) else f"{key}={value:.10g}")
        return f"{self.kind}:{','.join(pairs)}".rstrip(":")


def parse_fault(text: str) -> Fault:
    try:
        return _parse(text)
    except InputError as error:
        raise InputError(f"fault {text!r}: {error}") from None


def kinds_help() -> str:
    """The list of faults for the help of the commands that take --fault."""
    lines = ["faults, as KIND:KEY=VALUE,... (all take at=SECONDS after the start, and for=SECONDS):"]
    for name, kind in KINDS.items():
        keys = [f"size ({kind.unit})" if key == "size" else key for key in kind.needs]
        lines.append(f"  {name:19} {kind.meaning}: {' '.join([*keys, *(f'[{key}]' for key in kind.optional)])}")
    return "\n".join([*lines, "", "example: --fault code_step:satellite=G05,receiver=north,at=300,size=20"])


def suggestion(typed: str, known: Collection[str]) -> str:
    near = difflib.get_close_matches(typed, known, n=1)
    return f"Did you mean {near[0]!r}?" if near else f"Use one of: {', '.join(known)}."


def _parse(text: str) -> Fault:
    name, _, rest = text.partition(":")
    name = name.strip().lower().replace("-", "_")
    if name not in KINDS:
        raise InputError(f"there is no kind {name!r}. {suggestion(name, KINDS)}")
    kind, typed = KINDS[name], dict[str, str]()
    for pair in filter(str.strip, rest.split(",")):
        key, _, value = (part.strip() for part in pair.partition("="))
        key = key.lower()
        if not value:
            raise InputError(f"{pair!r} is not KEY=VALUE. Part keys with commas, and write decimals with a point.")
        if key not in kind.takes:
            raise InputError(f"{name} has no key {key!r}. {suggestion(key, kind.takes)}")
        if key in typed:
            raise InputError(f"{key} is given twice. Keep one, or give a second fault.")
        typed[key] = value
    for key in kind.needs:
        if key not in typed:
            example = {"satellite": "G05", "receiver": "NAME", "size": f"NUMBER, in {kind.unit}"}[key]
            raise InputError(f"{name} needs a {key}. Add {key}={example}.")
    return Fault(name, **dict(_field(name, key, value) for key, value in typed.items()))


def _field(name: str, key: str, value: str) -> tuple[str, Any]:
    if key == "receiver":
        return key, value
    if key == "satellite":
        found = re.fullmatch(rf"{GPS.letter}?([0-9][0-9]?)", value, re.IGNORECASE)
        if not found or int(found[1]) not in GPS.prns:
            raise InputError(f"{value!r} is no GPS satellite. Give {GPS_ONLY.names[0]} to {GPS_ONLY.names[-1]}.")
        return key, Satellite(GPS, int(found[1])).name
    if key == "axis":
        if value.lower() not in ORBIT_AXES:
            raise InputError(f"the axis cannot be {value!r}. {suggestion(value, ORBIT_AXES)}")
        return key, value.lower()
    largest = KINDS[name].largest
    field, low, high = _NUMBERS.get(key, ("size", 0.0 if name == "jamming" else -largest, largest))
    try:
        number = float(value)
    except ValueError:
        number = math.nan
    if not low <= number <= high:
        raise InputError(f"{key} is {value!r}. Give a number from {low:g} to {high:g}, with no unit.")
    return field, number
