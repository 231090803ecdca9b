"""An hour of Γ_AV and Γ_RB for every method, in bounded memory."""

from collections import deque
from typing import Any

from jlim.exm.methods import METHODS
from jlim.gnss.time import GpsTime

SPAN_S = 3600
BIN_S = 5


def gammas(chosen: dict[str, Any] | None, val_m: float) -> tuple[float, float]:
    """Γ_AV and Γ_RB. Both are 0 with no set, as is one whose protection level is unbounded."""
    vpl_m, vpl_1sv_m = (chosen["vpl_m"], chosen["vpl_1sv_m"]) if chosen else (None, None)
    return val_m / vpl_m if vpl_m else 0.0, val_m / vpl_1sv_m if vpl_1sv_m else 0.0


class History:
    """Each bin keeps its lowest values, so that a dip of one epoch still shows."""

    def __init__(self) -> None:
        self._bins: deque[tuple[int, list[float]]] = deque()

    def add(self, epoch: dict[str, Any]) -> None:
        start_s = int((GpsTime(epoch["week"], epoch["tow_s"]) - GpsTime(0, 0.0)) // BIN_S) * BIN_S
        values = [gamma for method in METHODS for gamma in gammas(epoch["methods"].get(method), epoch["val_m"])]
        if self._bins and start_s < self._bins[-1][0]:
            self._bins.clear()  # another run of data has begun
        if self._bins and start_s == self._bins[-1][0]:
            values = list(map(min, values, self._bins.pop()[1]))
        self._bins.append((start_s, values))
        while self._bins[0][0] <= start_s - SPAN_S:
            self._bins.popleft()

    def to_json(self) -> dict[str, Any]:
        def column(index: int) -> list[float]:
            return [round(values[index], 3) for _, values in self._bins]

        return {
            "bin_s": BIN_S,
            "ages_s": [self._bins[-1][0] - start_s for start_s, _ in self._bins],
            "methods": {method: [column(2 * i), column(2 * i + 1)] for i, method in enumerate(METHODS)},
        }
