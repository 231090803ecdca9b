"""One epoch, cut down to what a board can hold."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jlim.exm.candidates import Candidate
from jlim.formats.vdb.corrections import Measurement
from jlim.formats.vdb.crc import ephemeris_crc
from jlim.gnss.arrays import Floats, Ints, Mask
from jlim.gnss.constants import SATELLITE_NAMES
from jlim.monitors.navigation import ValidatedEphemeris
from jlim.outcome import Outcome
from jlim.ranging.tracks import median_over_satellites
from jlim.settings import Method, Site

RECEIVERS = 4
SATELLITES = 16
PURE_METHODS: tuple[Method, ...] = ("max_rx", "max_sv", "max_av", "max_rb")

_LARGEST = 9999.0  # far beyond every limit, and single precision still resolves a millimetre


class Source(NamedTuple):
    """What a Type 1 says about a satellite that a board cannot work out."""

    prn: int
    iode: int
    decorrelation_m_per_m: float
    ephemeris_crc: int


class CommonSet(NamedTuple):
    """A common set. A slot is a satellite's place in the question."""

    receivers: tuple[int, ...]
    slots: tuple[int, ...]
    vpl_m: float
    vpl_1sv_m: float

    @classmethod
    def of(cls, candidate: Candidate | None, columns: Ints | slice = slice(None)) -> "CommonSet | None":
        if candidate is None:
            return None
        slots = tuple(np.flatnonzero(candidate.satellites[columns]).tolist())
        return cls(candidate.receivers, slots, candidate.vpl_m, candidate.vpl_1sv_m)

    def is_same_set(self, other: "CommonSet") -> bool:
        return (self.receivers, self.slots) == (other.receivers, other.slots)


@dataclass(frozen=True, kw_only=True)
class CrossCheckRequest:
    """In double precision, as the station has it. Arrays are [receiver, slot]."""

    site: Site
    tow_s: float
    method: Method  # one of the pure four
    sources: Sequence[Source]  # by rising PRN
    direction_enu: Floats  # [east north up, slot]
    el_deg: Floats
    passed: Mask
    corrections_m: Floats  # zero where not passed
    rates_mps: Floats
    reduced: bool = False  # channels were left out to fit the board
    # The station's own results, where it worked on the same channels. The board is not told them.
    choices: Mapping[Method, CommonSet | None] | None = None
    broadcast: tuple[CommonSet, Sequence[Measurement]] | None = None

    def describe(self, choice: CommonSet | None) -> str:
        if choice is None:
            return "no set"
        satellites = " ".join(SATELLITE_NAMES[self.sources[slot].prn - 1] for slot in choice.slots)
        return f"{' + '.join(self.site.names[receiver] for receiver in choice.receivers)} with {satellites}"


class Asker:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._sources: dict[int, tuple[ValidatedEphemeris, Source]] = {}

    def question(self, outcome: Outcome) -> CrossCheckRequest:
        """The channels that passed EXM-I, of the first four receivers and the sixteen highest satellites."""
        work = outcome.working
        shared = np.flatnonzero(work.offered[:RECEIVERS].sum(axis=0) >= 2)
        columns = np.sort(shared[np.argsort(-work.sky.el_deg[shared], kind="stable")[:SATELLITES]])
        passed = work.offered[:RECEIVERS, columns]
        corrections_m, rates_mps = without_clocks(work.smoothed.corrections[::2, :RECEIVERS][:, :, columns], passed)
        question = CrossCheckRequest(
            site=self._site,
            tow_s=outcome.time.tow_s,
            method=outcome.method if outcome.method in PURE_METHODS else "max_av",
            sources=[self._source(column, work.issues[column]) for column in columns.tolist()],
            direction_enu=work.sky.direction_enu[:, columns],
            el_deg=work.sky.el_deg[columns],
            passed=passed,
            corrections_m=corrections_m,
            rates_mps=rates_mps,
            reduced=len(shared) > SATELLITES or len(work.offered) > RECEIVERS,
        )
        if question.reduced or not np.array_equal(work.offered, work.matrix.passed):
            return question
        sent = CommonSet.of(work.chosen, columns) if work.chosen and work.chosen.pattern is None else None
        return replace(
            question,
            choices={method: CommonSet.of(work.choices[method], columns) for method in PURE_METHODS},
            broadcast=(sent, work.measurements) if sent and work.measurements else None,
        )

    def _source(self, column: int, issue: ValidatedEphemeris | None) -> Source:
        assert issue is not None  # no channel passes without one
        if column not in self._sources or self._sources[column][0] is not issue:
            source = Source(column + 1, issue.ephemeris.iode, issue.decorrelation, ephemeris_crc(issue.ephemeris))
            self._sources[column] = issue, source
        return self._sources[column][1]


def without_clocks(values: Floats, passed: Mask) -> Floats:
    """Less each receiver's median, since single precision resolves a clock of 10,000 km to a metre.

    A constant for a receiver changes no result: the board removes the clocks properly.
    """
    if not passed.size:
        return values
    centred = values - median_over_satellites(np.where(passed, values, math.nan))
    return np.where(passed, np.clip(centred, -_LARGEST, _LARGEST), 0.0)


def notices(site: Site) -> list[str]:
    """What a board cannot check at this site."""
    if len(site.receivers) <= RECEIVERS:
        return []
    return [f"a board holds {RECEIVERS} receivers, so the cross-check leaves out {', '.join(site.names[RECEIVERS:])}"]
