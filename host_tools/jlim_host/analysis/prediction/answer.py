"""A forecast in words and as JSON."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.constants import SATELLITE_NAMES
from jlim.gnss.frames import llh_from_ecef
from jlim_host.analysis.prediction.forecast import Forecast, Window
from jlim_host.analysis.prediction.orbits import DAY_S, PredictedOrbits
from jlim_host.terminal import table

_STALE_DAYS = 14
_FULL_CONSTELLATION = 24
_MOST_ROWS = 20
_CAVEAT = "This is geometry alone: it assumes that every healthy satellite in view is tracked and passes."
_TITLES = {"yuma": "YUMA almanac", "sem": "SEM almanac", "navigation": "ephemerides"}


def warnings(orbits: PredictedOrbits, forecast: Forecast) -> list[str]:
    question, found = forecast.question, list(orbits.notices)
    days = max(orbits.age_s(question.start), orbits.age_s(question.end)) / DAY_S
    if days > _STALE_DAYS:
        found.append(
            f"the orbits, of {orbits.time.calendar():%Y-%m-%d}, are up to {days:,.0f} days from the period asked. "
            "Satellites drift, are moved and change health: use a file from nearer the time"
        )
    if len(orbits.records) < _FULL_CONSTELLATION:
        found.append(
            f"the file has only {len(orbits.records)} satellites, so outages may show that will not happen. "
            "Use an almanac or a whole day's navigation file"
        )
    for outage in question.outages:
        name = SATELLITE_NAMES[outage.prn - 1]
        if outage.prn not in orbits.records:
            found.append(f"the outage of {name} changes nothing: the file has no such satellite")
        elif not outage.touches(question.start, np.zeros(1), question.duration_s)[0]:
            found.append(f"the outage of {name} changes nothing: it lies outside {question.start} to {question.end}")
    return found


def verdict(forecast: Forecast) -> str:
    lost, fragile = forecast.windows(forecast.vpl_m), forecast.windows(forecast.vpl_1sv_m)
    if not forecast.share_below_limit(forecast.vpl_m):
        return "No: not available at any time in this period."
    if lost:
        return f"Not at all times: unavailable for {_total(lost)}."
    if fragile:
        return f"Yes: available throughout, but losing one satellite could end that for {_total(fragile)}."
    return "Yes: available throughout, even with any one satellite lost."


def setting(forecast: Forecast) -> str:
    question = forecast.question
    lat_deg, lon_deg, height_m = llh_from_ecef(question.position_ecef_m)
    parts = [
        f"{abs(lat_deg):.4f} {'NS'[round(lat_deg, 4) < 0]} {abs(lon_deg):.4f} {'EW'[round(lon_deg, 4) < 0]}",
        f"height {round(height_m)} m",
        f"{question.receivers} receivers",
        f"mask {question.mask_deg:g} deg" + (" and the horizon file" if question.horizon else ""),
        f"VAL {question.val_m:g} m",
    ]
    return ", ".join(parts)


def text(orbits: PredictedOrbits, forecast: Forecast) -> str:
    question = forecast.question
    source = f"{_TITLES[orbits.format]} of {orbits.time}, {len(orbits.records)} satellites"
    facts = [
        ("Orbits", source + (f"; unhealthy: {' '.join(names)}" if (names := _unhealthy(orbits, forecast)) else ""))
    ]
    if orbits.short_week is not None:
        meaning = f"GPS week {orbits.time.week}, in {orbits.time.calendar().year}; --start chooses another era"
        facts.append(("", f"its 10-bit week {orbits.short_week} is taken as {meaning}"))
    facts.append(("Station", setting(forecast)))
    facts.append(("Period", f"{question.start} to {question.end} GPS time, every {question.step_s:g} s"))
    for outage in question.outages:
        span = f"from {outage.start or 'the start'} to {outage.end or 'the end'}"
        facts.append(("Outage", f"{SATELLITE_NAMES[outage.prn - 1]} {span}"))
    shares = [
        (label, percent(forecast.share_below_limit(levels_m)), _metres(np.median(levels_m)), _metres(levels_m.max()))
        for label, levels_m in (("Available (VPL)", forecast.vpl_m), ("Robust (one satellite out)", forecast.vpl_1sv_m))
    ]
    blocks = [
        table(facts),
        table([("", "Of the time", "Median m", "Worst m"), *shares], right=(1, 2, 3)),
        _window_table("Unavailable", forecast.windows(forecast.vpl_m)),
        _window_table("Not robust", forecast.windows(forecast.vpl_1sv_m)),
        f"{verdict(forecast)}\n{_CAVEAT}",
    ]
    return "\n\n".join(block for block in blocks if block)


def record(orbits: PredictedOrbits, forecast: Forecast) -> dict[str, Any]:
    question = forecast.question
    steps = zip(forecast.offsets_s, forecast.used, forecast.vpl_m, forecast.vpl_1sv_m, strict=True)
    return {
        "verdict": verdict(forecast),
        "availability": forecast.share_below_limit(forecast.vpl_m),
        "robustness": forecast.share_below_limit(forecast.vpl_1sv_m),
        "unavailable": _window_records(forecast, forecast.vpl_m),
        "not_robust": _window_records(forecast, forecast.vpl_1sv_m),
        "warnings": warnings(orbits, forecast),
        "orbits": {"format": orbits.format, "time": asdict(orbits.time), "unhealthy": _unhealthy(orbits, forecast)},
        "position_ecef_m": question.position_ecef_m,
        "receivers": question.receivers,
        "mask_deg": question.mask_deg,
        "val_m": question.val_m,
        "step_s": question.step_s,
        "epochs": [
            asdict(question.start + offset_s)
            | {"satellites": [SATELLITE_NAMES[i] for i in np.flatnonzero(used)]}
            | {"vpl_m": _number(vpl_m), "vpl_1sv_m": _number(vpl_1sv_m)}
            for offset_s, used, vpl_m, vpl_1sv_m in steps
        ],
    }


def percent(share: float) -> str:
    """Never rounds an outage away."""
    return f"{100 * share if share == 1 else min(100 * share, 99.99):.2f} %"


def _unhealthy(orbits: PredictedOrbits, forecast: Forecast) -> list[str]:
    return [SATELLITE_NAMES[prn - 1] for prn in sorted(orbits.records) if np.isnan(forecast.el_deg[:, prn - 1]).any()]


def _window_records(forecast: Forecast, levels_m: Floats) -> list[dict[str, Any]]:
    return [
        {
            "start": asdict(each.start),
            "end": asdict(each.end),
            "worst_m": _number(each.worst_m),
            "fewest_satellites": each.fewest_satellites,
        }
        for each in forecast.windows(levels_m)
    ]


def _window_table(title: str, windows: list[Window]) -> str:
    if not windows:
        return ""
    rows = [
        (each.start, each.end, f"{(each.end - each.start) / 60:.1f}", _metres(each.worst_m), each.fewest_satellites)
        for each in windows[:_MOST_ROWS]
    ]
    heading = (f"{title} from", "Until (GPS time)", "Minutes", "Worst m", "Fewest satellites")
    more = f"\nand {len(windows) - len(rows)} more: --json lists them all" if len(windows) > len(rows) else ""
    return table([heading, *rows], right=(2, 3, 4)) + more


def _total(windows: list[Window]) -> str:
    total_s = sum(each.end - each.start for each in windows)
    length = f"{total_s:.0f} s" if total_s < 60 else f"{round(total_s / 60, 1):g} min"
    return f"{length}, in {len(windows)} window{'s' * (len(windows) > 1)}"


def _metres(level_m: float) -> str:
    return f"{level_m:.2f}" if math.isfinite(level_m) else "no fix"


def _number(level_m: float) -> float | None:
    return round(float(level_m), 6) if math.isfinite(level_m) else None
