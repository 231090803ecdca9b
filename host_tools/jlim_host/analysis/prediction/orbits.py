"""Where the satellites will be, from whichever kind of orbit file was given."""

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jlim.errors import InputError
from jlim.formats.almanac_text import is_almanac, parse_almanac
from jlim.gnss.arrays import Floats
from jlim.gnss.ephemeris import UPLOAD_OFFSET_S, Ephemeris
from jlim.gnss.orbit import satellite_state
from jlim.gnss.systems import Satellite
from jlim.gnss.time import GpsTime
from jlim.io.almanac_file import is_almanac_file, read_almanac
from jlim.io.text_file import read_numbers_text
from jlim_host.data.capture import read_navigation
from jlim_host.data.capture_file import RINEX, CaptureFile

DAY_S = 86_400.0
# Each record is compared with this many others, so that one bad neighbour cannot outvote it.
_NEIGHBOURS = 4
# Records up to a day apart must agree this well. It turns a line of sight by about a tenth of a degree.
_AGREEMENT_M = 50e3
_KINDS = "Give a YUMA or SEM almanac as plain text, or a RINEX navigation file."


@dataclass(frozen=True)
class PredictedOrbits:
    """The satellites of an orbit file, which can be asked for their positions at any time."""

    format: str  # "yuma", "sem" or "navigation"
    records: dict[Satellite, list[Ephemeris]]  # in time order
    short_week: int | None = None  # an almanac's 10-bit week, as written
    notices: tuple[str, ...] = ()

    @property
    def time(self) -> GpsTime:
        """The file's own time: that of its first record, strays from other days aside."""
        toes = sorted(each.toe for records in self.records.values() for each in records)
        return next(toe for toe in toes if toes[len(toes) // 2] - toe <= DAY_S)

    def age_s(self, time: GpsTime) -> float:
        """How far the typical satellite's nearest record lies from this time."""
        return float(np.median([min(abs(each.toe - time) for each in records) for records in self.records.values()]))

    def positions_m(self, satellite: Satellite, start: GpsTime, offsets_s: Floats) -> Floats:
        """Positions as [time, xyz], from the nearest record. They are NaN while that record says unhealthy."""
        records = self.records[satellite]
        toes_s = np.array([each.toe - start for each in records])
        nearest = np.searchsorted((toes_s[1:] + toes_s[:-1]) / 2, offsets_s)
        unhealthy_s = toes_s[[bool(each.health) for each in records]]
        positions_m = np.full((len(offsets_s), 3), np.nan)
        for index in np.unique(nearest).tolist():
            # Health can change under one IODE, or with an upload whose toe is almost the same.
            if not (np.abs(unhealthy_s - toes_s[index]) <= UPLOAD_OFFSET_S).any():
                served = nearest == index
                positions_m[served], _ = satellite_state(records[index], offsets_s[served] - toes_s[index])
        return positions_m


def load_orbits(path: Path, reference: GpsTime | None = None) -> PredictedOrbits:
    """Reads an almanac or a navigation file. A 10-bit week is placed nearest `reference`."""
    text = read_numbers_text(path, "orbit file")
    is_plain = text and is_almanac(text)  # It may have come down a pipe, which cannot be read again.
    if is_plain or is_almanac_file(path):
        almanac = parse_almanac(text, str(path), reference) if text and is_plain else read_almanac(path, reference)
        orbits = {each.satellite: [each.as_ephemeris()] for each in almanac.almanacs}
        return PredictedOrbits(almanac.format, orbits, almanac.short_week)
    _require_navigation(path)
    notices: list[str] = []
    ephemerides = sorted(read_navigation(path, reference=reference, notices=notices), key=lambda each: each.toe)
    records = {}
    for satellite in sorted({each.satellite for each in ephemerides}, key=lambda satellite: satellite.name):
        own = [each for each in ephemerides if each.satellite == satellite]
        # Any record is believed when it says unhealthy.
        if kept := [each for index, each in enumerate(own) if each.health or _agrees(own, index)]:
            records[satellite] = kept
        if len(kept) < len(own):
            skipped = len(own) - len(kept)
            notices.append(f"{path}: {satellite.name}: skipped {skipped} record(s) that its others contradict")
    if not records:
        raise InputError(f"{path}: its records all contradict each other. Use another navigation file.")
    return PredictedOrbits("navigation", records, notices=tuple(notices))


def _require_navigation(path: Path) -> None:
    file = CaptureFile(path, allow_p1=True)
    with suppress(InputError), closing(file.messages(verify=False)) as messages:
        next(messages, None)
    if file.format == RINEX:
        raise InputError(f"{path}: this is an observation file, which holds no orbits. {_KINDS}")
    if not file.format:
        raise InputError(f"{path}: no orbits found in it. {_KINDS}")


def _agrees(records: Sequence[Ephemeris], index: int) -> bool:
    """Whether a record agrees with at least half of its nearest others.

    Merged daily files hold records that are filed under the wrong satellite.
    """
    record = records[index]
    around = [*records[max(index - _NEIGHBOURS, 0) : index], *records[index + 1 : index + 1 + _NEIGHBOURS]]
    others = sorted(around, key=lambda other: abs(other.toe - record.toe))[:_NEIGHBOURS]
    here_m = satellite_state(record, np.zeros(1))[0]
    agreeing = 0
    for other in others:
        gap_s = record.toe - other.toe
        apart_m = np.linalg.norm(satellite_state(other, np.array([gap_s]))[0] - here_m)
        agreeing += bool(apart_m < _AGREEMENT_M * max(abs(gap_s) / DAY_S, 1.0))
    return 2 * agreeing >= len(others)
