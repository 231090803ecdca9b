"""The cross-check request: one epoch, cut down to what a board can hold, and the station's results for it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jlim.broadcast.rows import rows_of
from jlim.exm.candidates import Candidate
from jlim.exm.matrix import without_satellites
from jlim.exm.methods import PAPER_METHODS
from jlim.formats.vdb.block import message_type
from jlim.formats.vdb.corrections import B_VALUE_SLOTS, Measurement
from jlim.gnss.arrays import Floats, Ints, Mask, median_over_satellites
from jlim.gnss.systems import GPS
from jlim.monitors.validated import RangingSource
from jlim.outcome import Outcome, Working
from jlim.settings import Method, Site

# The sizes of the firmware's arrays. A satellite's place in a request is its slot.
BOARD_RECEIVERS = 4
BOARD_SATELLITES = 16

TOO_LARGE = (
    f"a board holds {BOARD_RECEIVERS} receivers and {BOARD_SATELLITES} GPS satellites, "
    "so it cannot check a broadcast set that has others"
)

_LARGEST = 9999.0  # far beyond every limit, and single precision still resolves a millimetre
_ZENITH_ENU, _ZENITH_DEG = np.array([[0.0], [0.0], [1.0]]), 90.0


class CommonSet(NamedTuple):
    """A common set, by the places of its receivers and satellites in a request."""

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


class BroadcastSet(NamedTuple):
    """All that a board is told of the set that the station chose. Arrays are [receiver, slot]."""

    channels: Mask
    all_channel: bool  # it is an all-channel fit, and not a common set
    excluded: Mask  # channels that passed EXM-I, and that the station then excluded at this epoch


class StationResults(NamedTuple):
    """What a board's answer is compared with. The board is never told any of it."""

    choices: Mapping[Method, CommonSet | None] | None = None  # None unless they were made from the request's channels
    type1_blocks: Sequence[bytes] = ()  # as they went on the air
    # What would have gone out, if the corrections were withheld. Otherwise a stop would hide the fault that caused it.
    withheld: Sequence[Measurement] = ()
    on_air: bool = False  # corrections went out


@dataclass(frozen=True, kw_only=True)
class CrossCheckRequest:
    """One epoch for a board, in double precision as the station has it. Arrays are [receiver, slot]."""

    site: Site
    tow_s: float
    method: Method  # one of the paper's four
    receivers: tuple[int, ...]  # the place of each in the site file, rising
    sources: Sequence[RangingSource]  # by rising PRN
    direction_enu: Floats  # [east north up, slot]
    el_deg: Floats
    passed: Mask  # by EXM-I
    corrections_m: Floats  # zero where not passed
    rates_mps: Floats
    reduced: bool = False  # channels were left out to fit the board
    broadcast: BroadcastSet | None = None  # None if the station has no set, or it is too large
    too_large: bool = False  # the station's set does not fit a board
    station: StationResults = StationResults()  # noqa: RUF009 (a tuple cannot change)

    def b_value_receivers(self) -> list[int]:
        """The request's receiver behind each B-value on the air.

        The rule is stated here again, and not taken from the station's rows, so that a wrong order there is found.
        """
        if self.broadcast is None or len(self.site.receivers) <= B_VALUE_SLOTS:
            return list(range(len(self.receivers)))
        return [receiver for receiver, channels in enumerate(self.broadcast.channels) if channels.any()]

    def describe(self, choice: CommonSet | None) -> str:
        return self.describe_channels(choice.receivers, choice.slots) if choice else "no set"

    def describe_channels(self, receivers: Sequence[int], slots: Sequence[int]) -> str:
        satellites = " ".join(self.sources[slot].satellite.name for slot in slots)
        return f"{' + '.join(self.site.names[self.receivers[each]] for each in receivers)} with {satellites}"


def request_for(outcome: Outcome) -> CrossCheckRequest:
    """The channels that passed EXM-I. Where a board cannot hold them all, those of the broadcast set come first."""
    work = outcome.working
    site, verdict, sky, raw = work.site, work.verdict, work.evidence.sky, work.evidence.smoothed.raw
    # A board knows nothing of the aircraft's level, so it chooses among the same satellites as the station did.
    offered, chosen = without_satellites(verdict.offered, verdict.decision.left_out), verdict.decision.chosen
    is_gps = np.zeros(site.plan.width, dtype=bool)  # a board knows one clock
    is_gps[list(site.plan.columns(GPS).values())] = True
    used = chosen.channels(len(offered)) if chosen else np.zeros_like(offered)
    too_large = not _fits(used, is_gps)
    wanted = np.zeros_like(used) if too_large else used
    receivers = np.sort(np.argsort(~wanted.any(axis=1), kind="stable")[:BOARD_RECEIVERS])
    paired = offered[receivers].sum(axis=0) >= 2
    columns = _columns(paired & is_gps, np.logical_or.reduce(wanted), sky.el_deg)
    cells = np.ix_(receivers, columns)
    passed, channels, still_passed = offered[cells], wanted[cells], verdict.matrix.passed
    reduced = len(receivers) < len(offered) or bool(np.delete(paired, columns).any())
    choices = None
    if not reduced and np.array_equal(offered, still_passed):
        choices = {method: CommonSet.of(verdict.decision.choices[method], columns) for method in PAPER_METHODS}
    broadcast = None
    if chosen and not too_large:
        broadcast = BroadcastSet(channels, chosen.pattern is not None, passed & ~still_passed[cells])
    # A faulty station may use a satellite that has no direction. The board must still get a request that it can read.
    placed = passed.any(axis=0)
    return CrossCheckRequest(
        site=site,
        tow_s=outcome.time.tow_s,
        method=outcome.method if outcome.method in PAPER_METHODS else "max_av",
        receivers=tuple(receivers.tolist()),
        sources=[_source(work, column) for column in columns.tolist()],
        direction_enu=np.where(placed, sky.direction_enu[:, columns], _ZENITH_ENU),
        el_deg=np.where(placed, sky.el_deg[columns], _ZENITH_DEG),
        passed=passed,
        corrections_m=without_clocks(raw.prc_m[cells], passed, channels),
        rates_mps=without_clocks(raw.rrc_mps[cells], passed, channels),
        reduced=reduced,
        broadcast=broadcast,
        too_large=too_large,
        station=StationResults(
            choices=choices,
            type1_blocks=[block for block in outcome.blocks if message_type(block) == 1],
            withheld=rows_of(verdict.decision.corrections).type1 if work.stopped or not outcome.blocks else (),
            on_air=outcome.broadcasting,
        ),
    )


def without_clocks(values: Floats, passed: Mask, broadcast: Mask) -> Floats:
    """Takes each receiver's median from its values, since single precision resolves a clock of 10,000 km to a metre.

    A constant for a receiver changes no result, because the board removes the clocks properly. The median is over the
    receiver's `broadcast` channels if it has any, so that those keep their precision however wrong the others are.
    """
    if not passed.size:
        return values
    trusted = passed & broadcast
    trusted = np.where(trusted.any(axis=-1, keepdims=True), trusted, passed)
    centred = values - median_over_satellites(np.where(trusted, values, math.nan))
    return np.where(passed, np.clip(centred, -_LARGEST, _LARGEST), 0.0)


def size_notices(site: Site) -> list[str]:
    """Says what a board cannot check at this site."""
    if len(site.receivers) <= BOARD_RECEIVERS:
        return []
    return [
        f"a board holds {BOARD_RECEIVERS} receivers, so the cross-check takes those of the broadcast set, "
        "then the first of the others, and leaves out the rest"
    ]


def _fits(used: Mask, is_gps: Mask) -> bool:
    receivers, satellites = used.any(axis=1), used.any(axis=0)
    return bool(
        receivers.sum() <= BOARD_RECEIVERS and satellites.sum() <= BOARD_SATELLITES and is_gps[satellites].all()
    )


def _columns(useful: Mask, needed: Mask, el_deg: Floats) -> Ints:
    """Returns every needed column, and as many of the highest useful ones as a board then has room for."""
    columns = np.flatnonzero(useful | needed)
    order = np.argsort(-np.where(needed, np.inf, el_deg)[columns], kind="stable")
    return np.sort(columns[order[:BOARD_SATELLITES]])


def _source(work: Working, column: int) -> RangingSource:
    """Only a faulty station uses a satellite that has no ephemeris, and the board then finds that it had not passed."""
    validated = work.evidence.ephemerides[column]
    return validated.source if validated else RangingSource(work.site.plan.satellites[column], 0, 0.0, 0)
