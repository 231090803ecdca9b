"""The aircraft's protection level against time."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jlim.exm.aircraft_levels import TERMS
from jlim_host.aircraft_text import place_text
from jlim_host.analysis.aircraft_summary import AircraftSeries
from jlim_host.analysis.report.series import BROADCAST_SET, Series
from jlim_host.analysis.report.time_figures import BASELINE_LINE, LIMIT_LINE, WIDTH_IN, time_axis
from jlim_host.analysis.report.timeline import Timeline
from jlim_host.plotting import BLUE, ORANGE

MOST_POINTS = 6


def aircraft_levels(series: Series, aircraft: AircraftSeries) -> Figure:
    """Draws a row for each point. Of many points, it takes those that were available least."""
    timeline, records = Timeline(series), aircraft.records()
    shown = sorted(sorted(range(len(records)), key=lambda at: records[at]["available_percent"])[:MOST_POINTS])
    figure = Figure(figsize=(WIDTH_IN, 1.0 + 1.8 * len(shown)))
    column = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    unit_s = time_axis(column[-1], timeline, series)
    for at, axes in zip(shown, column, strict=True):
        val_m, vpl_m = records[at]["val_m"], aircraft.vpl_m[:, at]
        top_m = min(max(1.2 * val_m, 1.1 * (records[at]["worst_vpl_m"] or 0.0)), 4 * val_m)
        for levels_m, line in (series["vpl_m"][:, BROADCAST_SET], BASELINE_LINE), (vpl_m, {"color": BLUE}):
            times_s, lowest = timeline.lowest(-np.minimum(levels_m, top_m))
            axes.plot(times_s / unit_s, -lowest, **line)
        by_orbit = np.isfinite(vpl_m) & (aircraft.ruling[:, at] == TERMS.index("ephemeris"))
        axes.broken_barh((timeline.spans(by_orbit) / unit_s).tolist(), (0, 0.04 * top_m), color=ORANGE, linewidth=0.3)
        axes.axhline(val_m, **LIMIT_LINE)
        axes.set(title=f"At {place_text(records[at])}", ylabel="VPL (m)", ylim=(0, 1.02 * top_m))
        axes.grid(axis="y")
    keys = [{"color": BLUE}, BASELINE_LINE, LIMIT_LINE, {"color": ORANGE, "linewidth": 5}]
    labels = ["the aircraft's", "the station's", "the alert limit", "the ephemeris term rules"]
    figure.legend([Line2D([], [], **each) for each in keys], labels, loc="outside upper center", ncols=4)
    return figure
