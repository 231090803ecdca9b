"""A forecast as a picture: the levels, the outages and the satellite count on one time axis."""

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jlim.gnss.arrays import Floats
from jlim_host.aircraft_text import place_text
from jlim_host.analysis.prediction.answer import aircraft_verdict, assumptions, percent, setting, verdict, worst_point
from jlim_host.analysis.prediction.forecast import Forecast
from jlim_host.analysis.prediction.orbits import DAY_S
from jlim_host.plotting import BLUE, INK, ORANGE, PALE, VERMILION, house_style, image_bytes


@house_style()
def plot(forecast: Forecast, file_format: str) -> bytes:
    figure = Figure(figsize=(10, 6.6))
    levels, strips, counts = figure.subplots(3, 1, sharex=True, height_ratios=(5, 1.4, 1.6))
    start = forecast.request.start.calendar()
    counts.xaxis_date()
    days = counts.convert_xunits(start) + forecast.edges_s / DAY_S
    figure.suptitle(f"{verdict(forecast)}\n{aircraft_verdict(forecast)}", fontsize=12, fontweight="bold")
    _levels(levels, forecast, days)
    _strips(strips, forecast, days[0])
    in_use = forecast.used.sum(axis=1)
    counts.stairs(in_use, days, baseline=None, color=INK, linewidth=1)
    counts.set(ylabel="Satellites", xlabel=f"GPS time, from {forecast.request.start}", xlim=(days[0], days[-1]))
    counts.set_ylim(in_use.min() - 1, in_use.max() + 1)
    counts.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    counts.xaxis.set_major_formatter(dates.DateFormatter("%H:%M\n%d %b"))  # type: ignore[no-untyped-call]
    for axes in (levels, counts):
        axes.grid()
        axes.set_axisbelow(True)
    figure.legend(*levels.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return image_bytes(figure, file_format)


def _levels(axes: Axes, forecast: Forecast, days: Floats) -> None:
    val_m = forecast.request.val_m
    at, point = worst_point(forecast)
    top_m, aircraft_m = 2 * max(val_m, point["val_m"]), forecast.aircraft.vpl_m[:, at]
    for levels_m, colour, width, label in (
        (forecast.vpl_1sv_m, ORANGE, 1.0, "VPL with the worst satellite out"),
        (forecast.vpl_m, BLUE, 1.8, "VPL"),
        (aircraft_m, INK, 1.0, f"aircraft's VPL at {place_text(point)}"),
    ):
        axes.stairs(np.minimum(levels_m, top_m), days, baseline=None, color=colour, linewidth=width, label=label)
    axes.axhline(val_m, color=INK, linestyle="--", label="alert limit")
    if point["val_m"] != val_m:
        axes.axhline(point["val_m"], color=INK, linestyle=":", label="the limit there")
    cut = f" (cut off at {top_m:g})" if max(forecast.vpl_1sv_m.max(), aircraft_m.max()) > top_m else ""
    axes.set(
        title=f"{setting(forecast)}\nAircraft: {assumptions(forecast)}",
        ylabel=f"Protection level, m{cut}",
        ylim=(0, 1.02 * top_m),
    )


def _strips(axes: Axes, forecast: Forecast, first_day: float) -> None:
    start, labels = forecast.request.start, []
    at, point = worst_point(forecast)
    rows = [
        ("Aircraft", forecast.windows(forecast.aircraft.vpl_m[:, at], point["val_m"]), point["available_percent"] / 100)
    ]
    for name, levels_m in ("Robust", forecast.vpl_1sv_m), ("Available", forecast.vpl_m):
        rows.append((name, forecast.windows(levels_m), forecast.share_below_limit(levels_m)))
    for row, (name, windows, share) in enumerate(rows):
        spans = [(first_day + (each.start - start) / DAY_S, (each.end - each.start) / DAY_S) for each in windows]
        axes.axhspan(row - 0.4, row + 0.4, color=PALE, linewidth=0)
        # The edge keeps the shortest window visible.
        axes.broken_barh(spans, (row - 0.4, 0.8), color=VERMILION, linewidth=0.8)
        labels.append(f"{name} {percent(share)}")
    axes.set_yticks(range(len(rows)), labels)
    axes.set(title="Dark: not below the alert limit", ylim=(-0.5, len(rows) - 0.5))
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
