"""What the page shows of the bench's aeroplane."""

import time
from collections.abc import Callable
from typing import Any

from jlim_host.sim.pilots import Line
from jlim_host.sim.sortie import RunwaySortie

_FRESH_S = 1.0  # jlim-air writes at least four lines a second.
_SILENT = {"available": False, "why_not": "jlim-air is silent"}
_THINNING = 3


class FlightView:
    """The bench's thread gives `watch` each of jlim-air's lines, and any other may call `latest`."""

    def __init__(self, sortie: RunwaySortie, clock: Callable[[], float] = time.monotonic) -> None:
        self._sortie, self._clock = sortie, clock
        self._seen: tuple[float, dict[str, Any]] | None = None

    def watch(self, line: Line) -> None:
        sortie = self._sortie
        ending = sortie.endings[-1] if sortie.endings else None
        view = {
            "line": line,
            "gate": sortie.gate._asdict(),
            "crosswind_mps": sortie.wind.crosswind_mps,
            "on_final": sortie.on_final,
            "track": [each._asdict() for each in sortie.track[:-1:_THINNING] + sortie.track[-1:]],
            "ending": ending and ending.offset._asdict() | {"completed": ending.completed},
        }
        self._seen = self._clock(), view

    def latest(self) -> dict[str, Any] | None:
        if not self._seen:
            return None
        seen_s, view = self._seen
        return view if self._clock() - seen_s < _FRESH_S else view | {"line": _SILENT}
