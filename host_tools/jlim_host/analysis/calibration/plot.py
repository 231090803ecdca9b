"""Draws the ground curve and every threshold against elevation, beside the defaults. It needs matplotlib."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jlim.exm.error_model import ErrorModel
from jlim.gnss.signal_plan import FIRST_BAND
from jlim.monitors.thresholds import CALIBRATED_NAMES, CHANNEL_MONITORS, monitor_index
from jlim_host.analysis.calibration.ground import receiver_sigma_m
from jlim_host.analysis.calibration.measuring import CalibrationResult
from jlim_host.analysis.calibration.report import UNITS, ground_bins
from jlim_host.analysis.calibration.samples import DefaultThresholds, ground_model
from jlim_host.plotting import house_style, image_bytes


@house_style()
def plot(result: CalibrationResult, file_format: str) -> bytes:
    site = result.site
    figure = Figure(figsize=(15, 7.5))
    title = f"Calibration of {site.id}{' (SIMULATED data)' if site.simulated else ''}, {result.first} to {result.last}"
    runs = "; ".join(f"{run.name} {run.when}" for run in result.runs)
    figure.suptitle("\n".join([title, *textwrap.wrap(runs, 150, max_lines=6)]))
    panels = list(figure.subplots(2, 4).flat)
    ground_panel, *monitor_panels = panels
    _ground(ground_panel, result)
    for monitor, axes in enumerate(monitor_panels):
        _thresholds(axes, result, monitor)
    for axes in panels:
        axes.set(xlabel="elevation (deg)", xlim=(site.exm.mask_deg, 90))
        axes.set_ylim(bottom=0)
        axes.grid()
    keys = [Line2D([], [], color=f"C{index}") for index in range(len(site.names))]
    keys += [Line2D([], [], color="grey", linestyle=style) for style in ("-", "--", ":")]
    labels = [*site.names, "L1", "L2", "L1 default"]
    figure.legend(keys, labels, loc="outside lower center", ncols=8)
    return image_bytes(figure, file_format)


def _ground(axes: Axes, result: CalibrationResult) -> None:
    site, rows = result.site, ground_bins(result)
    el_deg, designator = np.linspace(site.exm.mask_deg, 90, 200), site.model.ground_accuracy
    axes.plot(el_deg, receiver_sigma_m(ErrorModel(result.calibration.ground), el_deg), "k", label="calibrated")
    axes.plot(el_deg, receiver_sigma_m(ground_model(site, designator), el_deg), "k:", label=f"designator {designator}")
    for label, key, marker, chosen in (
        ("overbound", "overbound_m", "ko", [row for row in rows if not row["borrowed"]]),
        ("too little data", "overbound_m", "wo", [row for row in rows if row["borrowed"]]),
        ("rms", "rms_m", "kx", [row for row in rows if row["rms_m"]]),
    ):
        if chosen:
            middles_deg = [(row["from_deg"] + row["to_deg"]) / 2 for row in chosen]
            axes.plot(middles_deg, [row[key] for row in chosen], marker, markeredgecolor="k", label=label)
    axes.set(title="ground sigma of one receiver", ylabel="m")
    axes.legend()


def _thresholds(axes: Axes, result: CalibrationResult, monitor: int) -> None:
    el_deg = np.arange(int(result.site.exm.mask_deg), 91, dtype=np.float64)
    for index, receiver in enumerate(result.calibration.receivers.values()):
        default = DefaultThresholds(result.site).at(el_deg, receiver.interval_s)[monitor, FIRST_BAND]
        axes.plot(el_deg, default, ":", color="grey")
        for name in filter(receiver.thresholds.__contains__, CALIBRATED_NAMES):
            which, band = monitor_index(name)
            if which == monitor:
                values = np.interp(el_deg, receiver.elevations_deg, receiver.thresholds[name])
                axes.plot(el_deg, values, "-" if band == FIRST_BAND else "--", color=f"C{index}")
    title = CHANNEL_MONITORS[monitor]
    axes.set(title=title, ylabel=UNITS[title])
