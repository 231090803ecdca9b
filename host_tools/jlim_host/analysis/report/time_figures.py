"""The figures against time. Each set has its own row, because curves on one pair of axes hide each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jlim.exm.methods import METHODS
from jlim.gnss.arrays import Mask
from jlim.reasons import Reason
from jlim_host.analysis.report.series import SET_TITLES, SETS, Series
from jlim_host.analysis.report.statistics import BASELINES
from jlim_host.analysis.report.text import tenths
from jlim_host.analysis.report.timeline import Timeline
from jlim_host.plotting import BLUE, INK, PALE, VERMILION

WIDTH_IN = 9.0
_ENLARGED_S = 600.0  # This much of the start is drawn again, since start-up is too brief to see in a long capture.
BASELINE_LINE: dict[str, Any] = {"color": "#C4C4C4", "linewidth": 2.4}
LIMIT_LINE: dict[str, Any] = {"color": VERMILION, "linestyle": "--", "linewidth": 0.9}


def margins(series: Series, level: str) -> Figure:
    """Draws Γ, the alert limit over the `level` ("vpl" or "vpl_1sv"). A long capture's start is also enlarged."""
    margin, baseline = series.val_m / series[f"{level}_m"], SETS.index(BASELINES[level])
    whole = Timeline(series)
    timelines = [whole]
    if whole.end_s > 3 * _ENLARGED_S:
        timelines.insert(0, Timeline(series, _ENLARGED_S))
    figure = Figure(figsize=(WIDTH_IN, 6.6))
    grid = figure.subplots(
        len(SETS), len(timelines), sharex="col", sharey=True, squeeze=False, width_ratios=[1, 4][-len(timelines) :]
    )
    for timeline, column in zip(timelines, grid.T, strict=True):
        unit_s = time_axis(column[-1], timeline, series if timeline is whole else None)
        for index, axes in enumerate(column):
            for which, line in (baseline, BASELINE_LINE), (index, {"color": BLUE, "linewidth": 0.9}):
                times_s, lowest = timeline.lowest(margin[:, which])
                axes.plot(times_s / unit_s, lowest, **line)
            axes.axhline(1, **LIMIT_LINE)
            axes.grid(axis="y")
    if len(timelines) > 1:
        grid[-1, 0].locator_params(axis="x", nbins=2)
    for name, axes in zip(SETS, grid[:, 0], strict=True):
        axes.set_ylabel(SET_TITLES[name], rotation=0, ha="right", va="center", fontweight="bold")
    top = 1.08 * max(margin.max(), 1.1)
    grid[0, 0].set_ylim(-0.04 * top, top)
    formula = "Γ_AV = VAL / VPL" if level == "vpl" else "Γ_RB = VAL / VPL_1SV"
    keys = [Line2D([], [], color=BLUE), Line2D([], [], **BASELINE_LINE), Line2D([], [], **LIMIT_LINE)]
    labels = [formula, f"that of {SET_TITLES[BASELINES[level]]}", f"the limit, VAL = {series.val_m:g} m"]
    figure.legend(keys, labels, loc="outside upper center", ncols=3)
    return figure


def strips(series: Series, title: str) -> Figure:
    """Draws when each method is unavailable, and when it is not robust."""
    timeline, paired = Timeline(series), series.paired
    figure = Figure(figsize=(WIDTH_IN, 4.4))
    figure.suptitle(title, fontweight="bold")
    upper, lower = figure.subplots(2, sharex=True)
    unit_s = time_axis(lower, timeline, series)
    limit = f"below {series.val_m:g} m"
    for axes, good, heading in (
        (upper, series.available, f"Available: VPL {limit}"),
        (lower, series.robust, f"Robust: VPL {limit} with any one satellite lost"),
    ):
        axes.set_title(heading)
        for row in range(len(METHODS)):
            _strip(axes, row, timeline, unit_s, paired, PALE)
            _strip(axes, row, timeline, unit_s, ~good[:, row], INK)
        shares = [f"{tenths(100 * good[paired, row].mean())} %" for row in range(len(METHODS))]
        _label_rows(axes, [SET_TITLES[method] for method in METHODS], shares)
    keys = [Patch(facecolor=PALE, edgecolor=INK, linewidth=0.3), Patch(color=INK)]
    upper.legend(keys, ["yes", "no"], loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
    return figure


def exclusions(series: Series, reasons: Sequence[Reason]) -> Figure:
    """Draws a row for each reason, marked wherever any channel was left out for it."""
    timeline, bits = Timeline(series), series["reasons"].astype(np.int64)
    figure = Figure(figsize=(WIDTH_IN, 0.7 + 0.25 * len(reasons)))
    axes = figure.subplots()
    unit_s = time_axis(axes, timeline, series)
    for row, reason in enumerate(reasons):
        _strip(axes, row, timeline, unit_s, series.paired, "#F0F0F0")
        _strip(axes, row, timeline, unit_s, bits >> reason & 1 == 1, VERMILION if reason.is_alarm else BLUE)
    _label_rows(axes, [each.label for each in reasons], ["alarm" if each.is_alarm else "" for each in reasons])
    return figure


def time_axis(axes: Axes, timeline: Timeline, series: Series | None) -> float:
    """Sets the axis up, and returns its unit in seconds. With a `series`, the label says when that began."""
    unit, unit_s = ("hours", 3600.0) if timeline.end_s > 4 * 3600 else ("minutes", 60.0)
    label = f"{unit} from {series.start} GPS time" if series else f"the first {unit}"
    axes.set(xlim=(0, timeline.end_s / unit_s), xlabel=label)
    return unit_s


def _strip(axes: Axes, row: int, timeline: Timeline, unit_s: float, flags: Mask, colour: str) -> None:
    # The outline keeps a single epoch visible.
    axes.broken_barh((timeline.spans(flags) / unit_s).tolist(), (row - 0.36, 0.72), color=colour, linewidth=0.3)


def _label_rows(axes: Axes, left: Sequence[str], right: Sequence[str]) -> None:
    axes.set_yticks(range(len(left)), left)
    axes.set_ylim(len(left) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    for row, text in enumerate(right):
        axes.text(1.01, row, text, transform=axes.get_yaxis_transform(), va="center")
