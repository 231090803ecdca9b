"""One epoch, cut down to what a board can hold."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jlim.exm.candidates import Candidate
from jlim.formats.vdb.corrections import Measurement
from jlim.gnss.arrays import Floats, Ints, Mask, median_over_satellites
from jlim.monitors.validated import RangingSource
from jlim.outcome import Outcome
from jlim.settings import Method, Site

RECEIVERS = 4
SATELLITES = 16
PURE_METHODS: tuple[Method, ...] = ("max_rx", "max_sv", "max_av", "max_rb")

_LARGEST = 9999.0  # far beyond every limit, and single precision still resolves a millimetre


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
    sources: Sequence[RangingSource]  # by rising PRN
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
        satellites = " ".join(self.sources[slot].satellite.name for slot in choice.slots)
        return f"{' + '.join(self.site.names[receiver] for receiver in choice.receivers)} with {satellites}"


class Asker:
    def __init__(self, site: Site) -> None:
        self._site = site

    def question(self, outcome: Outcome) -> CrossCheckRequest:
        """The channels that passed EXM-I, of the first four receivers and the sixteen highest satellites."""
        work = outcome.working
        shared = np.flatnonzero(work.verdict.offered[:RECEIVERS].sum(axis=0) >= 2)
        columns = np.sort(shared[np.argsort(-work.evidence.sky.el_deg[shared], kind="stable")[:SATELLITES]])
        passed = work.verdict.offered[:RECEIVERS, columns]
        raw = work.evidence.smoothed.raw
        corrections_m, rates_mps = (
            without_clocks(each[:RECEIVERS, columns], passed) for each in (raw.prc_m, raw.rrc_mps)
        )
        question = CrossCheckRequest(
            site=self._site,
            tow_s=outcome.time.tow_s,
            method=outcome.method if outcome.method in PURE_METHODS else "max_av",
            sources=[each.source for column in columns.tolist() if (each := work.evidence.ephemerides[column])],
            direction_enu=work.evidence.sky.direction_enu[:, columns],
            el_deg=work.evidence.sky.el_deg[columns],
            passed=passed,
            corrections_m=corrections_m,
            rates_mps=rates_mps,
            reduced=len(shared) > SATELLITES or len(work.verdict.offered) > RECEIVERS,
        )
        if question.reduced or not np.array_equal(work.verdict.offered, work.verdict.matrix.passed):
            return question
        sent = (
            CommonSet.of(work.verdict.decision.chosen, columns)
            if work.verdict.decision.chosen and work.verdict.decision.chosen.pattern is None
            else None
        )
        return replace(
            question,
            choices={method: CommonSet.of(work.verdict.decision.choices[method], columns) for method in PURE_METHODS},
            broadcast=(sent, work.rows.type1) if sent and work.rows.type1 else None,
        )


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
