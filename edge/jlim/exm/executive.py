"""The executive: select a set, correct, check, and if a check fails, remove the culprit and select again (EXM-II).

It keeps nothing from one epoch to the next. The station calls it, and so does the reference for a cross-check board.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from jlim.exclusions import Scope, channels_in
from jlim.exm.candidates import Candidate, ProtectionLevels
from jlim.exm.corrections import Corrections
from jlim.exm.error_model import Variances
from jlim.exm.hysteresis import steadiest
from jlim.exm.matrix import without_satellites
from jlim.exm.methods import select
from jlim.formats.vdb.corrections import B_VALUE_SLOTS
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.signal_plan import Clocks
from jlim.monitors.consistency import ConsistencyChecks
from jlim.monitors.validated import RangingSource
from jlim.ranging.clock_adjustment import adjust_clocks
from jlim.ranging.terms import Terms
from jlim.reasons import Finding
from jlim.settings import Method, Site


class Rules(NamedTuple):
    """What the site's settings tell the executive."""

    val_m: float
    clocks: Clocks
    checks: ConsistencyChecks

    @classmethod
    def of(cls, site: Site, clocks: Clocks) -> "Rules":
        return cls(site.exm.val_m, clocks, ConsistencyChecks(site.monitors.off, clocks))


class Offer(NamedTuple):
    """The channels that the executive may choose from. Arrays are by satellite, or [receiver, satellite]."""

    passed: Mask
    raw: Terms
    direction_enu: Floats  # [east north up, satellite]
    variances: Variances
    tightening: Floats  # the factor on each channel's B-value limit
    sources: Sequence[RangingSource | None]


class Attempt(NamedTuple):
    """One set's corrections, and what the checks found wrong with them."""

    corrections: Corrections
    culprits: Mapping[Scope, Finding]  # empty if the set passed


class Round(NamedTuple):
    """One turn of the executive's loop."""

    passed: Mask
    attempt: Attempt | None  # None if there was no set to choose


class Decision(NamedTuple):
    """The executive's result. Every round but the last ended in the removal of a culprit."""

    rounds: Sequence[Round]
    passed: Mask  # the channels that the checks left, less those of the satellites that are left out
    choices: Mapping[Method, Candidate | None]  # each method's own, among those
    corrections: Corrections | None  # they passed every check
    culprits: Mapping[Scope, Finding]  # in the order of their removal
    left_out: Mapping[int, Finding] = {}  # satellites that passed, but would raise the aircraft's level

    @property
    def chosen(self) -> Candidate | None:
        return self.corrections.chosen if self.corrections else None


def run_executive(
    offer: Offer, rules: Rules, method: Method, incumbent: Candidate | None = None, without: Collection[int] = ()
) -> Decision:
    """Goes round until a set passes every check, or none is left.

    The `incumbent` is the set on the air, which stays there if it is nearly as good as the method's choice.
    No set takes the satellites in `without`, but their channels still help to find a culprit, and can be one.
    """
    levels = ProtectionLevels(offer.direction_enu, offer.variances, rules.clocks)
    passed, rounds = offer.passed, []
    culprits: dict[Scope, Finding] = {}
    while True:
        usable = without_satellites(passed, without)
        choices = select(levels, usable, rules.val_m, B_VALUE_SLOTS).choices
        chosen = steadiest(incumbent, choices[method], levels, usable, rules.val_m)
        attempt = correct_and_check(offer, rules, chosen, passed) if chosen else None
        if attempt and without:
            attempt = attempt._replace(corrections=attempt.corrections._replace(left_out=without))
        rounds.append(Round(passed, attempt))
        if not (attempt and attempt.culprits):
            return Decision(rounds, usable, choices, attempt.corrections if attempt else None, culprits)
        culprits |= attempt.culprits
        passed = passed & ~channels_in(attempt.culprits, passed.shape)


def correct_and_check(offer: Offer, rules: Rules, chosen: Candidate, passed: Mask) -> Attempt:
    """Every `passed` channel helps to find a culprit, whether it is in the set or not."""
    checks, receiver_m2 = rules.checks, offer.variances.receiver_m2
    used = chosen.channels(len(passed))
    adjustment = adjust_clocks(offer.raw, used, None if chosen.pattern is None else 1 / receiver_m2, rules.clocks)
    limit_m = checks.b_limit_m(receiver_m2, used, offer.tightening)
    culprits = checks.disagreement(adjustment, limit_m, offer.raw, passed, receiver_m2)
    return Attempt(
        Corrections.of(chosen, used, adjustment, limit_m, offer.variances, offer.sources),
        culprits or checks.oversize(adjustment.mean, chosen.satellites),
    )
