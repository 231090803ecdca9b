"""An hour of Γ_AV and Γ_RB for every method, in bounded memory."""

from collections import deque
from typing import Any, NamedTuple

from jlim.exm.methods import METHODS
from jlim.gnss.time import GpsTime

SPAN_S = 3600
BIN_S = 5


def gammas(chosen: dict[str, Any] | None, val_m: float) -> tuple[float, float]:
    """Γ_AV and Γ_RB. Both are 0 with no set, as is one whose protection level is unbounded."""
    vpl_m, vpl_1sv_m = (chosen["vpl_m"], chosen["vpl_1sv_m"]) if chosen else (None, None)
    return val_m / vpl_m if vpl_m else 0.0, val_m / vpl_1sv_m if vpl_1sv_m else 0.0


class _Bin(NamedTuple):
    start_s: int  # from the start of GPS time
    gammas: list[float]  # Γ_AV and Γ_RB of each method in turn


class History:
    """The recent Γ_AV and Γ_RB of each method. Each bin keeps its lowest values, so that a dip of one epoch shows."""

    def __init__(self) -> None:
        self._bins: deque[_Bin] = deque()

    def add(self, epoch: dict[str, Any]) -> None:
        start_s = int((GpsTime(epoch["week"], epoch["tow_s"]) - GpsTime(0, 0.0)) // BIN_S) * BIN_S
        values = [gamma for method in METHODS for gamma in gammas(epoch["methods"].get(method), epoch["val_m"])]
        if self._bins and start_s < self._bins[-1].start_s:
            self._bins.clear()  # Another run of data has begun.
        if self._bins and start_s == self._bins[-1].start_s:
            values = list(map(min, values, self._bins.pop().gammas))
        self._bins.append(_Bin(start_s, values))
        while self._bins[0].start_s <= start_s - SPAN_S:
            self._bins.popleft()

    def to_json(self) -> dict[str, Any]:
        def column(index: int) -> list[float]:
            return [round(values[index], 3) for _, values in self._bins]

        return {
            "bin_s": BIN_S,
            "ages_s": [self._bins[-1].start_s - start_s for start_s, _ in self._bins],
            "methods": {method: [column(2 * i), column(2 * i + 1)] for i, method in enumerate(METHODS)},
        }
