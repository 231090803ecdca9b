"""A calibration's result, as JSON and as text."""

import textwrap
from dataclasses import asdict
from typing import Any

import numpy as np

from jlim.exm.error_model import ErrorModel
from jlim.monitors.thresholds import CALIBRATED_NAMES, CHANNEL_MONITORS, monitor_index
from jlim.settings import Monitor
from jlim_host.analysis.calibration import bins
from jlim_host.analysis.calibration.ground import designators_met, receiver_sigma_m
from jlim_host.analysis.calibration.measuring import CalibrationResult
from jlim_host.analysis.calibration.samples import DefaultThresholds, ground_model
from jlim_host.terminal import table

UNITS: dict[Monitor, str] = {
    "carrier_step": "m",
    "carrier_acceleration": "m/s2",
    "carrier_ramp": "m/s",
    "innovation": "m",
    "ionosphere": "m/s",
    "divergence": "m/s",
    "signal_power": "dB-Hz",
}
_SHOWN_DEG = np.array([10.0, 30.0, 60.0])  # the elevations at which the text gives each threshold


def evidence(result: CalibrationResult) -> dict[str, Any]:
    """The calibration file's `evidence` field, which says what the figures rest on."""
    site = result.site
    met = designators_met(site, result.calibration.ground)
    return {
        "site": site.id,
        "simulated": site.simulated,
        "first": asdict(result.first),
        "last": asdict(result.last),
        "runs": [run.record() for run in result.runs],
        "bins": ground_bins(result),
        "designator": {
            "broadcast": site.model.ground_accuracy,
            "overstated": site.model.ground_accuracy not in met,
            "best_met": met[0] if met else None,
        },
        "notes": result.remarks.notes,
        "warnings": result.remarks.warnings,
    }


def ground_bins(result: CalibrationResult) -> list[dict[str, Any]]:
    """A JSON row for each bin above the mask. Its sigmas are those of one receiver, at the middle of the bin."""
    ground, mask_deg = result.ground, result.site.exm.mask_deg
    low_deg, high_deg = np.maximum(bins.EDGES_DEG[:-1], mask_deg), bins.EDGES_DEG[1:]
    middle_deg = (low_deg + high_deg) / 2
    unit_m = receiver_sigma_m(ground_model(result.site), middle_deg)
    columns = {
        "from_deg": low_deg,
        "to_deg": high_deg,
        "rms_m": ground.rms * unit_m,
        "overbound_m": ground.bound * unit_m,
        "curve_m": receiver_sigma_m(ErrorModel(ground.curve), middle_deg),
        "default_m": receiver_sigma_m(ground_model(result.site, result.site.model.ground_accuracy), middle_deg),
    }
    return [
        {key: round(float(values[i]), 3) for key, values in columns.items()}
        | {"samples": int(ground.independent[i]), "borrowed": bool(ground.thin[i])}
        for i in np.flatnonzero(bins.in_use(mask_deg))
    ]


def text(result: CalibrationResult) -> str:
    """What `jlim calibrate` prints."""
    site, curve, remarks = result.site, result.calibration.ground, result.remarks
    parts = [
        f"Site {site.id}{' (SIMULATED data)' if site.simulated else ''}: {', '.join(site.names)}\n"
        f"{result.first} to {result.last} GPS time, {site.smoothing.mode} smoothing"
        + "".join(f"\nRecording: {run}" for run in result.runs),
        f"Ground sigma of one receiver: {curve.a0_m:.3f} + {curve.a1_m:.3f} exp(-elevation / {curve.theta0_deg:g}) m\n"
        f"Errors that all antennas share cannot be seen: a2 stays {curve.a2_m:.2f} m for them\n"
        + _ground_table(result),
        _wrapped(_designator(**evidence(result)["designator"])),
        *(_threshold_table(result, name) for name in site.names),
    ]
    if remarks.notes:
        parts.append("\n".join(["Notes", *(_wrapped(f"- {each}", "  ") for each in remarks.notes)]))
    if remarks.warnings:
        heading = "WARNINGS. A bad antenna site, or a fault in the captures, is learnt as normal. Check these first:"
        parts.append("\n".join([heading, *(_wrapped(f"- {each}", "  ") for each in remarks.warnings)]))
    return "\n\n".join(parts)


def _wrapped(line: str, indent: str = "") -> str:
    return textwrap.fill(line, 110, subsequent_indent=indent, break_on_hyphens=False)


def _designator(broadcast: str, overstated: bool, best_met: str | None) -> str:
    if not overstated:
        return f"Type 2 broadcasts accuracy designator {broadcast}, which this curve meets."
    remedy = (
        f'Set ground_accuracy = "{best_met}" under [model].'
        if best_met
        else "The curve meets no designator, not even A: move the antennas, raise the mask or record for longer."
    )
    return (
        f"Type 2 broadcasts accuracy designator {broadcast}, which OVERSTATES this site. {remedy} "
        "Protection levels use the calibrated sigmas either way."
    )


def _ground_table(result: CalibrationResult) -> str:
    rows = [
        (
            f"{each['from_deg']:g}-{each['to_deg']:g}",
            each["samples"],
            *(f"{each[key]:.2f}" if each[key] else "-" for key in ("rms_m", "overbound_m", "curve_m", "default_m")),
            "too little data" if each["borrowed"] else "",
        )
        for each in ground_bins(result)
    ]
    heading = ("Elevation", "Samples", "RMS m", "Overbound m", "Curve m", "Default m", "")
    return table([heading, *rows], right=range(1, 6))


def _threshold_table(result: CalibrationResult, name: str) -> str:
    receiver = result.calibration.receivers[name]
    defaults = DefaultThresholds(result.site).at(_SHOWN_DEG, receiver.interval_s)
    rows = [("Monitor", "Unit", *(f"{el_deg:g} deg" for el_deg in _SHOWN_DEG))]
    for calibrated in filter(receiver.thresholds.__contains__, CALIBRATED_NAMES):
        monitor, band = monitor_index(calibrated)
        values = np.interp(_SHOWN_DEG, receiver.elevations_deg, receiver.thresholds[calibrated])
        usual = ["off" if np.isinf(each) else f"{each:.3g}" for each in defaults[monitor, band]]
        cells = (f"{new:.3g} ({old})" for new, old in zip(values, usual, strict=True))
        rows.append((calibrated, UNITS[CHANNEL_MONITORS[monitor]], *cells))
    return f"Thresholds of {name}, for epochs {receiver.interval_s:g} s apart (defaults in brackets)\n{table(rows)}"
