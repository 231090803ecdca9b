"""The figures against direction: the sky plot, and B-values by elevation."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from jlim_host.analysis.report.tallies import B_STEP_M, B_ZERO, EL_STEP_DEG, Tallies
from jlim_host.analysis.report.time_figures import WIDTH_IN
from jlim_host.plotting import BLUE, INK, VERMILION


def sky_plot(tallies: Tallies, mask_deg: float) -> Figure:
    """The satellites' tracks, marked by whether they were corrected."""
    figure = Figure(figsize=(WIDTH_IN, 5.0))
    axes = figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    for cells, marker, size, colour, label in (
        (tallies.corrected & ~tallies.withheld, "o", 1.8, BLUE, "corrections broadcast"),
        (tallies.withheld, "x", 3.5, VERMILION, "tracked, but left out at some epoch"),
    ):
        az_deg, el_deg = cells.nonzero()
        axes.plot(np.radians(az_deg), 90 - el_deg, marker, markersize=size, color=colour, mew=0.6, label=label)
    around = np.linspace(0, 2 * np.pi, 181)
    axes.plot(around, np.full_like(around, 90 - mask_deg), "--", color=INK, lw=0.7, label=f"mask, {mask_deg:g}°")
    halo = [withStroke(linewidth=2, foreground="white")]
    for name, az, el in zip(tallies.satellite_names, tallies.last_az_deg, tallies.last_el_deg, strict=True):
        if el >= 0:
            where = np.radians(az), 90 - el
            axes.annotate(name, where, (3, 3), textcoords="offset points", fontsize=8, path_effects=halo)
    axes.set_xticks(np.radians([0, 90, 180, 270]), ["N", "E", "S", "W"])
    axes.set_yticks([30, 60], ["60°", "30°"], color="#666666", fontsize=8)
    axes.set_ylim(0, 90)
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), markerscale=2)
    return figure


def b_values(tallies: Tallies, names: Sequence[str]) -> Figure:
    """A panel for each of the receivers in `names`, with its B-values and their thresholds."""
    across = 2 if len(names) in (2, 4) else 3
    rows = -(-len(names) // across)
    figure = Figure(figsize=(WIDTH_IN, 0.7 + 2.4 * rows))
    panels = list(figure.subplots(rows, across, sharey=True, squeeze=False).flat)
    el_deg = np.arange(tallies.b_limit_m.shape[1]) * EL_STEP_DEG
    for index, (name, axes) in enumerate(zip(names, panels, strict=False)):
        el, b = tallies.b_cells[index].nonzero()
        axes.plot(el_deg[el], (b - B_ZERO) * B_STEP_M, "o", markersize=1.4, mew=0, color=BLUE, label="B-value")
        dashes = cycle(["-", "--", ":", "-."])
        for count, limit_m in enumerate(tallies.b_limit_m):
            if (known := np.isfinite(limit_m)).any():
                dash, label = next(dashes), f"threshold with {count} receivers"
                axes.plot(el_deg[known], limit_m[known], dash, color=VERMILION, label=label)
                axes.plot(el_deg[known], -limit_m[known], dash, color=VERMILION)
        worst = f"at worst {100 * tallies.worst_b_share[index]:.0f} % of its threshold" if len(el) else "never used"
        axes.set_title(f"{name}\n{worst}", fontsize=9)
        axes.set(xlim=(0, 90), xticks=range(0, 91, 15), xlabel="elevation (°)", ylabel="" if index % across else "m")
        axes.grid()
    for axes in panels[len(names) :]:
        axes.remove()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, markerscale=3)
    return figure
