"""Where a wire format's signals lie in an observation. A decoder lists the signals, and the plan places them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from jlim.gnss.signal_plan import SignalPlan
from jlim.gnss.systems import System

_Id = TypeVar("_Id", bound=Hashable)


class WireSignal(NamedTuple):
    """The signal that one of a format's identifiers stands for."""

    system: System
    signal: int  # its place in `system.signals`
    prn_offset: int = 0  # what the format adds to a PRN to number the satellite


@dataclass(frozen=True, slots=True)
class PlacedSignal:
    """All that a decoder needs to put a signal's measurements in their place."""

    signal: int
    wavelength_m: float
    columns: Mapping[int, int]  # by the format's number for the satellite


def place_signals(signals: Mapping[_Id, WireSignal], plan: SignalPlan) -> dict[_Id, PlacedSignal]:
    """Leaves out the systems that the plan does not use, so that a decoder passes over their measurements."""
    return {
        identifier: PlacedSignal(
            signal,
            system.signals[signal].band.wavelength_m,
            {prn + prn_offset: column for prn, column in plan.columns(system).items()},
        )
        for identifier, (system, signal, prn_offset) in signals.items()
        if system in plan.systems
    }
