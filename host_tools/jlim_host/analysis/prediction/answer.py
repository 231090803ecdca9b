"""A forecast in words and as JSON."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from jlim.exm.aircraft_levels import TERMS
from jlim.gnss.frames import llh_from_ecef
from jlim.monitors.almanac_check import SHARP_ALMANAC_DAYS, almanac_error_m
from jlim.monitors.orbit_check import UNCHECKED_P, decorrelation_of
from jlim_host.aircraft_text import place_text
from jlim_host.analysis.aircraft_summary import aircraft_rows
from jlim_host.analysis.prediction.forecast import ALMANAC_P, Forecast, Window
from jlim_host.analysis.prediction.orbits import DAY_S, PredictedOrbits
from jlim_host.terminal import table

# A warning comes after two weeks, as a plain choice: satellites are moved and change health.
_STALE_DAYS = 14
# The nominal GPS constellation has this many slots.
_FULL_CONSTELLATION = 24
_MOST_ROWS = 20
_CAVEAT = "This is geometry alone: it assumes that every healthy satellite in view is tracked and passes."
_TITLES = {"yuma": "YUMA almanac", "sem": "SEM almanac", "navigation": "ephemerides"}


def warnings(orbits: PredictedOrbits, forecast: Forecast) -> list[str]:
    request, found = forecast.request, list(orbits.notices)
    days = max(orbits.age_s(request.start), orbits.age_s(request.end)) / DAY_S
    if days > _STALE_DAYS:
        found.append(
            f"the orbits, of {orbits.time.calendar():%Y-%m-%d}, are up to {days:,.0f} days from the period asked. "
            "Satellites drift, are moved and change health: use a file from nearer the time"
        )
    elif days > SHARP_ALMANAC_DAYS and orbits.format != "navigation" and request.decorrelation_m_per_m == ALMANAC_P:
        found.append(
            f"this almanac is up to {days:.0f} days from the period. If the station has no fresher one by then, its P "
            f"is at least {decorrelation_of(almanac_error_m(days * DAY_S)):.2g}: give that as --decorrelation"
        )
    if len(orbits.records) < _FULL_CONSTELLATION:
        found.append(
            f"the file has only {len(orbits.records)} satellites, so outages may show that will not happen. "
            "Use an almanac or a whole day's navigation file"
        )
    for outage in request.outages:
        name = outage.satellite.name
        if outage.satellite not in orbits.records:
            found.append(f"the outage of {name} changes nothing: the file has no such satellite")
        elif not outage.touches(request.start, np.zeros(1), request.duration_s)[0]:
            found.append(f"the outage of {name} changes nothing: it lies outside {request.start} to {request.end}")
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


def aircraft_verdict(forecast: Forecast) -> str:
    """For the point that is available least."""
    at, point = worst_point(forecast)
    if not (lost := _aircraft_windows(forecast, at)):
        where = f"at {place_text(point)}" if len(forecast.aircraft.model.points) == 1 else "at every point"
        return f"An aircraft {where} is under its alert limit throughout."
    subject = f"{'An' if forecast.windows(forecast.vpl_m) else 'But an'} aircraft at {place_text(point)}"
    if not point["available_percent"]:
        return f"{subject} is never under its alert limit."
    return f"{subject} is over its alert limit for {_total(lost)}."


def worst_point(forecast: Forecast) -> tuple[int, dict[str, Any]]:
    """The place and record of the point that is available least, or else comes closest to its limit."""
    return min(
        enumerate(forecast.aircraft_records()),
        key=lambda each: (each[1]["available_percent"], each[1]["val_m"] / (each[1]["worst_vpl_m"] or math.inf)),
    )


def assumptions(forecast: Forecast) -> str:
    p = forecast.request.decorrelation_m_per_m
    meaning = {ALMANAC_P: " (as a fresh almanac gives)", UNCHECKED_P: " (unchecked)"}.get(p, "")
    return f"{forecast.aircraft.model.speed_mps:g} m/s, B-values of zero, and every P {p:g}{meaning}"


def setting(forecast: Forecast) -> str:
    request = forecast.request
    lat_deg, lon_deg, height_m = llh_from_ecef(request.position_ecef_m)
    parts = [
        f"{abs(lat_deg):.4f} {'NS'[round(lat_deg, 4) < 0]} {abs(lon_deg):.4f} {'EW'[round(lon_deg, 4) < 0]}",
        f"height {round(height_m)} m",
        f"{request.receivers} receivers",
        f"mask {request.mask_deg:g} deg" + (" and the horizon file" if request.horizon else ""),
        f"VAL {request.val_m:g} m",
    ]
    return ", ".join(parts)


def text(orbits: PredictedOrbits, forecast: Forecast) -> str:
    request = forecast.request
    source = f"{_TITLES[orbits.format]} of {orbits.time}, {len(orbits.records)} satellites"
    facts = [
        ("Orbits", source + (f"; unhealthy: {' '.join(names)}" if (names := _unhealthy(orbits, forecast)) else ""))
    ]
    if orbits.short_week is not None:
        meaning = f"GPS week {orbits.time.week}, in {orbits.time.calendar().year}; --start chooses another era"
        facts.append(("", f"its 10-bit week {orbits.short_week} is taken as {meaning}"))
    facts.append(("Station", setting(forecast)))
    facts.append(("Aircraft", assumptions(forecast)))
    if request.decorrelation_m_per_m < UNCHECKED_P:
        facts.append(("", f"--decorrelation {UNCHECKED_P:g} shows a station with nothing to check ephemerides against"))
    facts.append(("Period", f"{request.start} to {request.end} GPS time, every {request.step_s:g} s"))
    for outage in request.outages:
        span = f"from {outage.start or 'the start'} to {outage.end or 'the end'}"
        facts.append(("Outage", f"{outage.satellite.name} {span}"))
    shares = [
        (label, percent(forecast.share_below_limit(levels_m)), _metres(np.median(levels_m)), _metres(levels_m.max()))
        for label, levels_m in (("Available (VPL)", forecast.vpl_m), ("Robust (one satellite out)", forecast.vpl_1sv_m))
    ]
    at, point = worst_point(forecast)
    blocks = [
        table(facts),
        table([("", "Of the time", "Median m", "Worst m"), *shares], right=(1, 2, 3)),
        _window_table("Unavailable", forecast.windows(forecast.vpl_m)),
        _window_table("Not robust", forecast.windows(forecast.vpl_1sv_m)),
        table(aircraft_rows(forecast.aircraft_records()), right=(1, 2, 3, 4)),
        _window_table(f"Aircraft at {point['name']} over VAL", _aircraft_windows(forecast, at)),
        f"{verdict(forecast)}\n{aircraft_verdict(forecast)}\n{_CAVEAT}",
    ]
    return "\n\n".join(block for block in blocks if block)


def record(orbits: PredictedOrbits, forecast: Forecast) -> dict[str, Any]:
    request = forecast.request
    aircraft = zip(forecast.aircraft.vpl_m.tolist(), forecast.aircraft.ruling.tolist(), strict=True)
    steps = zip(forecast.offsets_s, forecast.used, forecast.vpl_m, forecast.vpl_1sv_m, aircraft, strict=True)
    return {
        "verdict": verdict(forecast),
        "availability": forecast.share_below_limit(forecast.vpl_m),
        "robustness": forecast.share_below_limit(forecast.vpl_1sv_m),
        "unavailable": _window_records(forecast.windows(forecast.vpl_m)),
        "not_robust": _window_records(forecast.windows(forecast.vpl_1sv_m)),
        "aircraft_verdict": aircraft_verdict(forecast),
        "aircraft": [
            point | {"unavailable": _window_records(_aircraft_windows(forecast, at))}
            for at, point in enumerate(forecast.aircraft_records())
        ],
        "decorrelation_m_per_m": request.decorrelation_m_per_m,
        "warnings": warnings(orbits, forecast),
        "orbits": {"format": orbits.format, "time": asdict(orbits.time), "unhealthy": _unhealthy(orbits, forecast)},
        "position_ecef_m": request.position_ecef_m,
        "receivers": request.receivers,
        "mask_deg": request.mask_deg,
        "val_m": request.val_m,
        "step_s": request.step_s,
        "epochs": [
            asdict(request.start + offset_s)
            | {"satellites": [request.plan.names[column] for column in np.flatnonzero(used)]}
            | {"vpl_m": _number(vpl_m), "vpl_1sv_m": _number(vpl_1sv_m)}
            | {"aircraft": list(map(_aircraft_sample, *at_points))}
            for offset_s, used, vpl_m, vpl_1sv_m, at_points in steps
        ],
    }


def percent(share: float) -> str:
    """A share as a percentage that never rounds an outage away."""
    return f"{100 * share if share == 1 else min(100 * share, 99.99):.2f} %"


def _unhealthy(orbits: PredictedOrbits, forecast: Forecast) -> list[str]:
    by_satellite = zip(forecast.request.plan.satellites, np.isnan(forecast.el_deg).T, strict=True)
    return [satellite.name for satellite, missing in by_satellite if missing.any() and satellite in orbits.records]


def _aircraft_windows(forecast: Forecast, at: int) -> list[Window]:
    return forecast.windows(forecast.aircraft.vpl_m[:, at], forecast.aircraft.model.points[at].val_m)


def _aircraft_sample(vpl_m: float, ruling: int) -> dict[str, Any]:
    return {"vpl_m": _number(vpl_m), "term": TERMS[ruling] if math.isfinite(vpl_m) else None}


def _window_records(windows: list[Window]) -> list[dict[str, Any]]:
    return [
        {
            "start": asdict(each.start),
            "end": asdict(each.end),
            "worst_m": _number(each.worst_m),
            "fewest_satellites": each.fewest_satellites,
        }
        for each in windows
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
