"""The report's CSV files. A number that is infinite or unknown is an empty cell."""

import csv
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from jlim.exm.aircraft_levels import TERMS
from jlim.reasons import Reason
from jlim_host.analysis.aircraft_summary import AircraftSeries
from jlim_host.analysis.report.series import BROADCAST_SET, CAUSES, SETS, Change, Series
from jlim_host.analysis.report.text import inert, printable

_EXCLUDING = [reason for reason in Reason if reason != Reason.PASSED]
_SITE_COLUMNS = ("number", "source", "id", "simulated", "val_m", "epochs")


def write_epochs(series: Series, aircraft: AircraftSeries, simulated: bool, path: Path) -> None:
    """Writes a row for each epoch."""
    per_set = [f"{name}_{field}" for name in SETS for field in ("satellites", "vpl_m", "vpl_1sv_m", "changed")]
    numbers = range(1, len(aircraft.model.points) + 1)
    per_point = [f"aircraft_{number}_{field}" for number in numbers for field in ("vpl_m", "term")]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(
            ["week", "tow_s", "simulated", "receivers", *per_set, "broadcast_change_cause", "excluded", *per_point]
        )
        for epoch, levels_m, ruling in zip(series.epochs, aircraft.vpl_m, aircraft.ruling, strict=True):
            row = [int(epoch["week"]), round(float(epoch["tow_s"]), 6), int(simulated), int(epoch["receivers"])]
            changes, bits = epoch["change"].tolist(), int(epoch["reasons"])
            by_set = (epoch[field].tolist() for field in ("satellites", "vpl_m", "vpl_1sv_m"))
            cells: list[object] = []
            for satellites, vpl_m, vpl_1sv_m, change in zip(*by_set, changes, strict=True):
                cells += [satellites, _metres(vpl_m), _metres(vpl_1sv_m), int(change != Change.NONE)]
            reasons = " ".join(reason.label for reason in _EXCLUDING if bits >> reason & 1)
            cells += [CAUSES.get(changes[BROADCAST_SET], ""), reasons]
            for vpl_m, term in zip(levels_m.tolist(), ruling.tolist(), strict=True):
                cells += [_metres(vpl_m), TERMS[term] if math.isfinite(vpl_m) else ""]
            writer.writerow([*row, *cells])


def write_summary(records: Sequence[dict[str, Any]], path: Path) -> None:
    """Writes a row for each site and set, from the sites' JSON."""
    rows = [
        {**{key: record[key] for key in _SITE_COLUMNS}, "method": name, **dict(_flat(figures))}
        for record in records
        for name, figures in record["methods"].items()
    ]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(rows[0])
        writer.writerows(map(_cell, row.values()) for row in rows)


def _flat(figures: dict[str, Any]) -> Iterator[tuple[str, object]]:
    for key, value in figures.items():
        if isinstance(value, dict):
            yield from ((f"{key}_{name}", each) for name, each in value.items())
        else:
            yield key, value


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return int(value)
    return inert(printable(value)) if isinstance(value, str) else value


def _metres(value: float) -> str:
    return f"{value:.6f}" if math.isfinite(value) else ""
