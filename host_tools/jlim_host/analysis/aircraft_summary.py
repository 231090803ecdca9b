"""The aircraft's protection level over many epochs, as a replay, a report and a prediction sum it up."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jlim.exm.aircraft_levels import TERMS, AircraftLevels, AircraftModel, OnAir
from jlim.exm.corrections import Corrections
from jlim.gnss.arrays import Floats
from jlim.outcome import Outcome, point_record
from jlim.settings import Site
from jlim_host.aircraft_text import TERM_TITLES, place_text

BATCH = 128  # epochs. One at a time, their levels would cost over ten times as much


class AircraftSeries(NamedTuple):
    """Arrays are [epoch, point]."""

    model: AircraftModel
    vpl_m: Floats  # infinite with no guidance
    ruling: NDArray[np.int8]  # a place in TERMS

    @classmethod
    def of(cls, model: AircraftModel, batches: Sequence[AircraftLevels]) -> "AircraftSeries":
        vpl_m, ruling = zip(*((each.vpl_m, each.ruling) for each in batches), strict=True)
        return cls(model, np.concatenate(vpl_m), np.concatenate(ruling).astype(np.int8))

    def records(self, weights: Floats | None = None) -> list[dict[str, Any]]:
        """Each point's figures, as JSON. `weights` says how much each epoch counts towards the availability."""
        return [point_record(self.model, at) | self._figures(at, weights) for at in range(len(self.model.points))]

    def _figures(self, at: int, weights: Floats | None) -> dict[str, Any]:
        vpl_m = self.vpl_m[:, at]
        guided = np.isfinite(vpl_m)
        if not guided.any():
            return {"available_percent": 0.0, "median_vpl_m": None, "worst_vpl_m": None, "term_percent": None}
        shares = np.bincount(self.ruling[guided, at], minlength=len(TERMS)) / np.count_nonzero(guided)
        return {
            "available_percent": round(100 * float(np.average(vpl_m < self.model.val_m[at], weights=weights)), 4),
            "median_vpl_m": round(float(np.median(vpl_m[guided])), 3),
            "worst_vpl_m": round(float(vpl_m[guided].max()), 3),
            "term_percent": dict(zip(TERMS, (100 * shares).round(4).tolist(), strict=True)),
        }


class AircraftTally:
    """Gathers a station's outcomes, and works out their levels a batch at a time."""

    def __init__(self, site: Site) -> None:
        self._model = AircraftModel(site)
        self._sent = bytearray()  # for each epoch, whether it had corrections
        self._waiting: list[tuple[Corrections, Floats]] = []
        self._vpl_m: list[Floats] = []
        self._ruling: list[NDArray[np.int8]] = []

    def add(self, outcome: Outcome) -> None:
        corrections = outcome.working.verdict.decision.corrections if outcome.broadcasting else None
        self._sent.append(corrections is not None)
        if corrections:
            self._waiting.append((corrections, outcome.working.evidence.sky.direction_enu))
            if len(self._waiting) == BATCH:
                self._work_out()

    def series(self) -> AircraftSeries:
        self._work_out()
        shape, sent = (len(self._sent), len(self._model.points)), np.array(self._sent, dtype=bool)
        vpl_m, ruling = np.full(shape, math.inf), np.zeros(shape, dtype=np.int8)
        if self._vpl_m:
            vpl_m[sent], ruling[sent] = np.concatenate(self._vpl_m), np.concatenate(self._ruling)
        return AircraftSeries(self._model, vpl_m, ruling)

    def _work_out(self) -> None:
        if self._waiting:
            levels, self._waiting = self._model.levels(OnAir.of(self._waiting)), []
            self._vpl_m.append(levels.vpl_m)
            self._ruling.append(levels.ruling.astype(np.int8))


def aircraft_rows(records: Sequence[dict[str, Any]]) -> list[list[str]]:
    """A table of `AircraftSeries.records`, with its heading first."""
    rows = [["Aircraft at", "VAL m", "Available", "Median m", "Worst m", "Ruling term"]]
    for each in records:
        shares = sorted((each["term_percent"] or {}).items(), key=lambda item: -item[1])
        ruling = ", ".join(f"{TERM_TITLES[term]} {_percent(share)}" for term, share in shares if share)
        levels = ("-" if each[key] is None else f"{each[key]:.2f}" for key in ("median_vpl_m", "worst_vpl_m"))
        why_none = "no guidance" if each["in_range"] else "beyond max_distance_km"
        rows.append(
            [place_text(each), f"{each['val_m']:g}", _percent(each["available_percent"]), *levels, ruling or why_none]
        )
    return rows


def _percent(share: float) -> str:
    """It never rounds to none or all."""
    return f"{min(max(share, 0.1), 99.9) if 0 < share < 100 else share:.1f} %"
