"""Reads and writes the file that `jlim calibrate` makes: JSON, with a version."""

import dataclasses
import json
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

from jlim.calibration import Calibration, GroundCurve, ReceiverCalibration
from jlim.errors import InputError, Within
from jlim.io.tables import convert, known_keys
from jlim.io.text_file import read_text
from jlim.monitors.thresholds import CALIBRATED_NAMES
from jlim.settings import Mode

CALIBRATION_VERSION = 1
_FORMAT = "jlim-calibration"
_Size = Annotated[float, Within(0, 1000)]
_Positive = Annotated[float, Within(1e-6, 1000)]


def load_calibration(path: Path) -> Calibration:
    return parse_calibration(read_text(path, "calibration"), str(path))


def calibration_text(calibration: Calibration, evidence: object = None) -> str:
    """Returns the file's text. `evidence` says what data it came from; it is for people, and is never read back."""
    document = {
        "format": _FORMAT,
        "version": CALIBRATION_VERSION,
        **dataclasses.asdict(calibration),
        "evidence": evidence,
    }
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def parse_calibration(text: str, name: str) -> Calibration:
    try:
        document = json.loads(text)
        if not isinstance(document, dict) or document.get("format") != _FORMAT:
            raise InputError("it is not a calibration")
        version = convert(document["version"], int, "version")
        if version < 1:
            raise InputError(f"there is no version {version}")
        if version <= CALIBRATION_VERSION:
            return _calibration(document)
    except (KeyError, TypeError, AttributeError, ValueError, RecursionError) as error:
        raise InputError(f"{name}: damaged calibration: {_problem(error)}. Run jlim calibrate again.") from None
    raise InputError(
        f"{name}: calibration version {version}, but this jlim reads version {CALIBRATION_VERSION}. Upgrade jlim."
    )


def _problem(error: Exception) -> str:
    if isinstance(error, KeyError):
        return f"{error} is missing"
    return str(error).rstrip(".") if isinstance(error, ValueError) else "it is not laid out as one"


def _calibration(document: dict[str, Any]) -> Calibration:
    kinds = {"a0_m": _Positive, "a1_m": _Size, "theta0_deg": _Positive, "a2_m": _Size}
    return Calibration(
        mode=convert(document["mode"], Mode, "mode"),
        ground=GroundCurve(**{key: convert(document["ground"][key], kind, key) for key, kind in kinds.items()}),
        receivers={name: _receiver(table) for name, table in document["receivers"].items()},
    )


def _receiver(table: dict[str, Any]) -> ReceiverCalibration:
    elevations_deg = convert(table["elevations_deg"], tuple[_Size, ...], "elevations_deg")
    thresholds = {
        key: convert(values, tuple[_Positive, ...], key)
        for key, values in known_keys(table["thresholds"], CALIBRATED_NAMES, "thresholds").items()
    }
    if not elevations_deg or any(low >= high for low, high in pairwise(elevations_deg)):
        raise InputError("elevations_deg must rise")
    if any(len(values) != len(elevations_deg) for values in thresholds.values()):
        raise InputError("each threshold needs one value for each elevation")
    interval_s = convert(table["interval_s"], _Positive, "interval_s")
    return ReceiverCalibration(interval_s=interval_s, elevations_deg=elevations_deg, thresholds=thresholds)
