"""The report's CSV files. A number that is infinite or unknown is an empty cell."""

import csv
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from jlim.reasons import Reason
from jlim_host.analysis.report.series import SETS, Change, Series
from jlim_host.analysis.report.text import inert, printable

_CAUSES = {Change.NONE: "", Change.FREE: "free", Change.FAILED: "failed_channel", Change.NEEDED: "needed"}
_SITE_COLUMNS = ("number", "source", "id", "simulated", "val_m", "epochs")


def write_epochs(series: Series, simulated: bool, path: Path) -> None:
    per_set = [f"{name}_{field}" for name in SETS for field in ("satellites", "vpl_m", "vpl_1sv_m", "changed")]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["week", "tow_s", "simulated", "receivers", *per_set, "broadcast_change_cause", "excluded"])
        for epoch in series.epochs:
            week, tow_s, receivers, bits, *by_set = epoch.item()
            row = [week, round(tow_s, 6), int(simulated), receivers]
            for satellites, vpl_m, vpl_1sv_m, change in zip(*(each.tolist() for each in by_set), strict=True):
                row += [satellites, _metres(vpl_m), _metres(vpl_1sv_m), int(change > 0)]
            reasons = " ".join(reason.label for reason in Reason if reason and bits >> reason & 1)
            writer.writerow([*row, _CAUSES[by_set[-1][-1]], reasons])


def write_summary(records: Sequence[dict[str, Any]], path: Path) -> None:
    """A row for each site and set, from the sites' JSON."""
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
