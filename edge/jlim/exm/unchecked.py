"""Leaves out satellites whose ephemeris nothing could check, where that gives the aircraft a lower protection level.

The ephemeris term is a maximum over satellites, so one with the largest P can spoil a set of checked ones.
"""

import math
from collections.abc import Collection, Sequence
from functools import lru_cache
from itertools import combinations

import numpy as np

from jlim.exclusions import Scope, channels_in
from jlim.exm.aircraft_levels import AircraftModel, OnAir
from jlim.exm.candidates import Candidate
from jlim.exm.executive import Decision, Offer, Round, Rules, run_executive
from jlim.exm.hysteresis import HysteresisState, Review
from jlim.gnss.arrays import Floats, Mask
from jlim.monitors.validated import RangingSource
from jlim.reasons import Finding, Reason
from jlim.settings import Method

CHECKED_P = 6e-4  # A fresh almanac gives up to 5e-4. An old one gives a P that is hardly better than no check.
REVIEW_S = 15.0  # The sky hardly moves in this time. It is also how long a left-out satellite goes without EXM-II.
HOLD_S = 60.0  # after a change, unless the channels change too
SETTLE_S = 10.0  # after a satellite is checked. Others may be about to follow, and aircraft have yet to hear its P.
WORTH_LEAVING = 1.02  # the level with a satellite over that without; rounding a sigma can move a level by 1 %

_MOST_LEVELS = 1024  # subsets times points, up to which every subset is tried
_FEW = 2  # beyond that, only those that leave out, or keep, at most this many


def is_unchecked(source: RangingSource) -> bool:
    return source.decorrelation_m_per_m > CHECKED_P


class UncheckedOrbits:
    """Runs the executive, with or without the unchecked satellites. Its memory is in the hysteresis's state."""

    def __init__(self, rules: Rules, aircraft: AircraftModel) -> None:
        self._rules, self._aircraft = rules, aircraft
        self._sources: Sequence[RangingSource | None] = ()  # kept with their mask, because they seldom change
        self._unchecked: Mask | None = None

    def decide(
        self, offer: Offer, method: Method, incumbent: Candidate | None, state: HysteresisState, now_s: float
    ) -> Decision:
        if offer.sources is not self._sources:
            self._take_sources(offer, state, now_s)
        if (unchecked := self._mixed_in(offer)) is None:
            state.review = None
            return run_executive(offer, self._rules, method, incumbent)
        trials = _Trials(offer, self._rules, method, self._aircraft, unchecked)
        while True:  # A culprit that one trial finds makes the earlier ones void.
            blamed = len(trials.culprits)
            decision, review = _choose(trials, incumbent, state, now_s)
            if len(trials.culprits) == blamed:
                state.review, rounds = review, [*trials.rounds, *decision.rounds]
                return decision._replace(rounds=rounds, culprits=trials.culprits, left_out=review.left_out)

    def _take_sources(self, offer: Offer, state: HysteresisState, now_s: float) -> None:
        known = {column: each for column, each in enumerate(offer.sources) if each}
        unchecked = frozenset(column for column, each in known.items() if is_unchecked(each))
        if any(offer.passed[:, column].any() for column in state.unchecked - unchecked):
            state.checked_s = now_s
        state.unchecked, self._sources = unchecked, offer.sources
        is_mixed = 0 < len(unchecked) < len(known)
        self._unchecked = np.array([column in unchecked for column in range(len(offer.sources))]) if is_mixed else None

    def _mixed_in(self, offer: Offer) -> Mask | None:
        """The unchecked satellites on offer, unless those are all or none."""
        if self._unchecked is None:
            return None
        offered = np.logical_or.reduce(offer.passed) & self._aircraft.carried
        found: Mask = offered & self._unchecked
        return found if 0 < np.count_nonzero(found) < np.count_nonzero(offered) else None


class _Trials:
    """One epoch's runs of the executive. A channel that fails the checks in any of them stays out of the rest."""

    def __init__(self, offer: Offer, rules: Rules, method: Method, aircraft: AircraftModel, unchecked: Mask) -> None:
        self.unchecked = frozenset(unchecked.nonzero()[0].tolist())
        self.culprits: dict[Scope, Finding] = {}
        self.rounds: list[Round] = []  # those that found a culprit
        self.method = method
        self._offer, self._rules, self._aircraft = offer, rules, aircraft
        self._made: dict[tuple[frozenset[int], bool], Decision] = {}

    def run(self, without: Collection[int], incumbent: Candidate | None = None) -> Decision:
        if (key := (frozenset(without), incumbent is None)) in self._made:
            return self._made[key]
        decision = self._made[key] = run_executive(self._offer, self._rules, self.method, incumbent, without)
        if decision.culprits:
            self.culprits |= decision.culprits
            self.rounds += decision.rounds[:-1]
            passed = self._offer.passed
            self._offer, self._made = (
                self._offer._replace(passed=passed & ~channels_in(self.culprits, passed.shape)),
                {},
            )
        return decision

    @property
    def passed(self) -> bytes:
        return self._offer.passed.tobytes()

    def unchecked_in(self, decision: Decision) -> set[int]:
        return {each for each in self.unchecked if decision.chosen and decision.chosen.satellites[each]}

    def vpl_m(self, decisions: Sequence[Decision]) -> Floats:
        """[decision, point]"""
        vpl_m = np.full((len(decisions), len(self._aircraft.points)), math.inf)
        made = {
            at: (each.corrections, self._offer.direction_enu) for at, each in enumerate(decisions) if each.corrections
        }
        if made:
            vpl_m[list(made)] = self._aircraft.levels(OnAir.of(list(made.values()))).vpl_m
        return vpl_m

    def shares(self, vpl_m: Floats) -> Floats:
        """Of each point's alert limit. A point that is out of range has no say, unless all are."""
        in_range = self._aircraft.in_range
        return np.where(in_range | ~in_range.any(), vpl_m / self._aircraft.val_m, 0.0)

    def best_to_leave(self, whole: Decision) -> list[int]:
        """Those of this set's unchecked satellites without which the worst point does best. Ties go to the fewest."""
        columns = np.array(sorted(self.unchecked_in(whole)), dtype=np.int64)
        if whole.corrections is None or not len(columns):
            return []
        on_air = OnAir.of([(whole.corrections, self._offer.direction_enu)])
        subsets = _subsets(len(columns), every=len(self._aircraft.points) << len(columns) <= _MOST_LEVELS)
        satellites = on_air.satellites.repeat(len(subsets), axis=0)
        satellites[:, columns] &= ~subsets
        vpl_m = self._aircraft.levels(on_air._replace(satellites=satellites)).vpl_m
        left: list[int] = columns[subsets[self.shares(vpl_m).max(axis=1).argmin()]].tolist()
        return left


def _choose(
    trials: _Trials, incumbent: Candidate | None, state: HysteresisState, now_s: float
) -> tuple[Decision, Review]:
    last = state.review
    left = [column for column in last.left_out if column in trials.unchecked] if last else []
    present = trials.run(left, incumbent)
    circumstances = trials.passed, _used(present), trials.unchecked
    changed_s = last.changed_s if last else -math.inf
    held_until_s = max(changed_s + HOLD_S, state.checked_s + SETTLE_S)
    if last and circumstances == (last.passed, last.used, last.unchecked):
        is_due = now_s - last.made_s >= REVIEW_S or last.made_s < held_until_s <= now_s
        if not is_due:
            return present, last

    # The subsets only propose. Another set has other clocks and B-values, so the executive's own results are compared.
    whole = present if not left and present.chosen is present.choices[trials.method] else trials.run(())
    proposed = trials.best_to_leave(whole)
    best = trials.run(proposed) if proposed else whole
    whole_m, best_m, present_m = vpl_m = trials.vpl_m([whole, best, present])
    whole_share, best_share, present_share = trials.shares(vpl_m).max(axis=1).tolist()
    if not best_share < whole_share:
        proposed, best, best_m, best_share = [], whole, whole_m, whole_share

    on_air, wanted = trials.unchecked_in(present), trials.unchecked_in(best)
    is_news = last is not None and (trials.passed != last.passed or bool(trials.unchecked - last.unchecked))
    held = now_s < held_until_s and not is_news
    gains = best_share * (WORTH_LEAVING if on_air - wanted else 1.0) < present_share
    # Hysteresis may hold the set, but not where leaving out would then do worse than leaving all in.
    differs = on_air != wanted or (bool(left) and whole_share < present_share)
    if present.chosen is None or (differs and gains and not held):
        left, present, present_m, changed_s = proposed, best, best_m, now_s
    else:
        # The set stays. What is off the air and unwanted, such as a satellite that has just risen, must not drift in.
        off_air = sorted({*proposed, *(left if on_air != wanted else ())} - on_air)
        if off_air != left:
            left, present = off_air, trials.run(off_air, incumbent)
            (present_m,) = trials.vpl_m([present])

    point = trials.shares(whole_m).argmax()
    finding = Finding(Reason.UNCHECKED_ORBIT, float(whole_m[point]), float(present_m[point]))
    left_out = dict.fromkeys(left, finding)
    return present, Review(left_out, trials.passed, _used(present), trials.unchecked, now_s, changed_s)


def _used(decision: Decision) -> bytes:
    return decision.corrections.used.tobytes() if decision.corrections else b""


@lru_cache(maxsize=32)
def _subsets(count: int, *, every: bool) -> Mask:
    """[subset, member], smaller ones first."""
    sizes = [size for size in range(count + 1) if every or min(size, count - size) <= _FEW]
    members = range(count)
    return np.array([[each in subset for each in members] for size in sizes for subset in combinations(members, size)])
