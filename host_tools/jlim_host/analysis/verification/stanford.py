"""The Stanford plot: each epoch's error against its protection level."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jlim.gnss.arrays import Floats
from jlim_host.analysis.verification.score import Compared
from jlim_host.plotting import BLUE, INK, VERMILION, image_bytes

# More points than this are drawn as an image, to keep an SVG or PDF small.
_MOST_VECTOR_POINTS = 5000


def stanford_plot(compared: Sequence[Compared], file_format: str) -> bytes:
    vertical_m, lateral_m, _, vpl_m, lpl_m, val_m, lal_m = np.array(compared).T
    figure = Figure(figsize=(11, 6), layout="constrained")
    left, right = figure.subplots(1, 2)
    _panel(left, "Vertical", vertical_m, vpl_m, val_m)
    _panel(right, "Lateral", lateral_m, lpl_m, lal_m)
    misleading = sum(each.misleading for each in compared)
    figure.suptitle(f"{len(compared):,} epochs compared, {misleading:,} misleading")
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return image_bytes(figure, file_format, dpi=130)


def _panel(axes: Axes, name: str, error_m: Floats, level_m: Floats, limits_m: Floats) -> None:
    unit = "m"
    if limits_m.min() < limits_m.max():  # No one line in metres could show a limit that changes.
        scale_m = np.where(limits_m > 0, limits_m, limits_m.max())
        error_m, limits_m, unit = error_m / scale_m, limits_m / scale_m, "share of its alert limit"
        level_m = level_m / scale_m
    limit_m = float(limits_m.max())
    end_m = 2 * limit_m or 20.0
    axes.fill_between([0, end_m], limit_m, end_m, color="#eeeeee", linewidth=0)
    axes.fill_between([limit_m, end_m], 0, limit_m, facecolor="none", edgecolor="#e8c0a0", hatch="//", linewidth=0)
    axes.plot([0, end_m], [0, end_m], color=INK, linewidth=1)
    axes.plot([0, end_m], [limit_m, limit_m], "--", color=INK, linewidth=1, label="alert limit")
    axes.plot([limit_m, limit_m], [0, limit_m], "--", color=INK, linewidth=1)

    misled, usable = error_m > level_m, level_m < limits_m
    hazardous = usable & (error_m > limits_m)
    for chosen, marker, colour, label in (
        (~misled, ".", BLUE, "error within its protection level"),
        (misled, "x", VERMILION, "error above it"),
    ):
        x_m, y_m = np.minimum(error_m[chosen], end_m), np.minimum(level_m[chosen], end_m)
        (points,) = axes.plot(
            x_m, y_m, marker, color=colour, markersize=4, label=label, rasterized=len(x_m) > _MOST_VECTOR_POINTS
        )
        points.set(clip_on=False, in_layout=False)
    for x, y, title, region in (
        (0.19, 0.44, "available", usable & ~misled),
        (0.38, 0.88, "unavailable", ~usable & ~misled),
        (0.35, 0.06, "misleading", usable & misled & ~hazardous),
        (0.75, 0.25, "hazardously misleading", hazardous),
        (0.83, 0.58, "unavailable\nand misleading", ~usable & misled),
    ):
        axes.text(x, y, f"{title}\n{np.count_nonzero(region):,}", transform=axes.transAxes, ha="center", va="center")
    beyond = np.count_nonzero(np.maximum(error_m, level_m) > end_m)
    axes.set_title(name + (f" ({beyond:,} beyond the axes, drawn on the edge)" if beyond else ""), fontsize=11)
    axes.set(xlim=(0, end_m), ylim=(0, end_m), aspect="equal")
    axes.set(xlabel=f"{name} error ({unit})", ylabel=f"{name} protection level ({unit})")
