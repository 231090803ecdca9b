"""Writes bursts as a SigMF recording: raw samples in one file, and JSON that describes them in another."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from jlim.errors import InputError
from jlim.formats.vdb.baseband import FRAME_SAMPLES, SAMPLE_RATE_HZ, Burst

_SUFFIXES = (".sigmf-data", ".sigmf-meta")
_SAMPLE_BYTES = 8
_GLOBAL = {
    "core:version": "1.2.0",
    "core:datatype": "cf32_le",
    "core:sample_rate": SAMPLE_RATE_HZ,
    "core:recorder": "jlim",
    "core:description": "GBAS VHF data broadcast at baseband (D8PSK, 10500 symbols/s), for bench use. Not certified.",
}


class SigmfFiles(NamedTuple):
    """The two files that were written, and what they hold. `jlim vdb burst --json` prints these fields."""

    data: str
    meta: str
    bursts: int
    duration_s: float


def write_recording(name: str, bursts: Iterable[Burst], *, overwrite: bool) -> SigmfFiles:
    """Writes whole frames, silent between the bursts. The files appear only once they are complete."""
    stem = os.path.splitext(name)[0] if name.endswith(_SUFFIXES) else name
    data, meta = (Path(stem + suffix) for suffix in _SUFFIXES)
    for path in (data, meta):
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; choose another name, or add --force to replace it")
    if not os.access(data.parent, os.W_OK) or not data.parent.is_dir():
        raise InputError(f"{data.parent} is not a folder that can be written to; create it or choose another")
    with TemporaryDirectory(prefix=".jlim-", dir=data.parent) as scratch:
        new_data, new_meta = Path(scratch, "data"), Path(scratch, "meta")
        annotations, samples = _write_samples(new_data, bursts)
        description = {"global": _GLOBAL, "captures": [{"core:sample_start": 0}], "annotations": annotations}
        new_meta.write_text(json.dumps(description, indent=2) + "\n")
        new_data.replace(data)
        new_meta.replace(meta)
    return SigmfFiles(str(data), str(meta), len(annotations), samples / SAMPLE_RATE_HZ)


def _write_samples(path: Path, bursts: Iterable[Burst]) -> tuple[list[dict[str, Any]], int]:
    annotations = []
    samples = 0
    with path.open("wb") as file:
        for burst in bursts:
            file.seek(burst.start_sample * _SAMPLE_BYTES)  # What is skipped reads as zeros.
            file.write(burst.samples.astype("<c8").tobytes())
            annotations.append(
                {
                    "core:sample_start": burst.start_sample,
                    "core:sample_count": len(burst.samples),
                    "core:label": f"slot {burst.slot}",
                }
            )
            samples = (burst.start_sample // FRAME_SAMPLES + 1) * FRAME_SAMPLES
        file.truncate(samples * _SAMPLE_BYTES)
    return annotations, samples
