"""A board works out the broadcast set for itself, so that nothing wrong in a Type 1 can go unnoticed."""

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.broadcast.rows import rows_of
from jlim.exm import candidates, executive
from jlim.exm.error_model import ErrorModel
from jlim.formats.vdb.corrections import quantised
from jlim.gnss.systems import GPS, System
from jlim.monitors.consistency import ConsistencyChecks
from jlim.ranging import clock_adjustment
from jlim.ranging.terms import Terms
from jlim.service.cross_check.comparison import compare
from jlim.service.cross_check.frames import AnswerFinder, SetFinding, encode_request, seal
from jlim.service.cross_check.request import BroadcastSet, StationResults, request_for
from support import mcu_cases
from support.mcu_cases import SITE, made_request, seeded_outcome, sending
from support.single_board import FIRST_RELEASE, SingleBoard

# By field: a Type 1's step, and how far under and over the true value a rounded one may lie, single precision allowed.
ROUNDING = {
    "prc_m": (0.01, 0.007, 0.007),
    "rrc_mps": (0.001, 0.0006, 0.0006),
    "sigma_m": (0.02, 0.0001, 0.0201),
    "b_m": (0.05, 0.0276, 0.0276),  # a board states it to the millimetre
}
cached_outcome = cache(seeded_outcome)


def problem(board, outcome):
    asked = request_for(outcome)
    return compare(asked, board.ask(asked)).problem


def kinds_of(outcome):
    verdict = outcome.working.verdict
    chosen, best = verdict.decision.chosen, verdict.decision.choices[verdict.method]
    return {
        "all-channel": chosen.pattern is not None,
        "common": chosen.pattern is None,
        "kept by hysteresis": chosen is not best,
        "after a removal": bool(verdict.decision.culprits),
        "with a fifth receiver": max(chosen.receivers) >= 4,
        "less a large sigma": len(outcome.working.rows.type1) < chosen.satellite_count,
    }


def is_rounding(sent, right):
    for name, (_, under, over) in ROUNDING.items():
        errors = np.array(getattr(sent, name), dtype=float) - np.array(getattr(right, name), dtype=float)
        if np.any((errors < -under) | (errors > over)):
            return False
    return True


def with_one_step(row, name, random):
    """Returns the row with one value moved by one step, and whether rounding can no longer explain that value."""
    step, under, over = ROUNDING[name]
    sent, step = quantised(row), step * random.choice([-1, 1])
    if name == "b_m":
        slot = random.choice([slot for slot, b_m in enumerate(row.b_m) if b_m is not None])
        b_m = [*sent.b_m[:slot], sent.b_m[slot] + step, *sent.b_m[slot + 1 :]]
        return sent._replace(b_m=b_m), not -under <= b_m[slot] - row.b_m[slot] <= over
    value = getattr(sent, name) + step
    return sent._replace(**{name: value}), not -under <= value - getattr(row, name) <= over


@pytest.mark.firmware
def test_a_right_broadcast_agrees_and_one_step_in_any_value_does_not(board):
    random, kinds, largest, changes = np.random.default_rng(0), Counter(), Counter(), 0
    for seed in range(500):
        outcome = cached_outcome(seed)
        asked, rows = request_for(outcome), outcome.working.rows.type1
        answer = board.ask(asked)
        result = compare(asked, answer)
        assert (result.problem, result.broadcast_checked) == ("", bool(rows)), seed
        if not rows:
            continue
        kinds.update(kind for kind, holds in kinds_of(outcome).items() if holds)
        boards = {asked.sources[each.slot].satellite.prn: each for each in answer.broadcast.corrections}
        for name in ("prc_m", "rrc_mps", "sigma_m"):
            differences = (float(abs(getattr(boards[row.prn], name) - getattr(row, name))) for row in rows)
            largest[name] = max(largest[name], *differences)
        for name in ROUNDING:
            at = random.integers(len(rows))
            row, is_wrong = with_one_step(rows[at], name, random)
            if is_wrong and row.sigma_m < 5.08:
                changes += 1
                changed = request_for(sending(outcome, [*rows[:at], row, *rows[at + 1 :]]))
                assert "that of the broadcast" in compare(changed, answer).problem, (seed, name)
    print(f"\n{board.name}: {dict(kinds)}; {changes} changes found; largest differences {dict(largest)}")
    assert len(kinds) == 6 and min(kinds.values()) >= 10 and changes > 1500
    assert largest["prc_m"] < 2e-4 and largest["rrc_mps"] < 2e-5 and largest["sigma_m"] < 2e-5


@pytest.mark.firmware
def test_the_inflation_of_any_pattern(board):
    """Many of these would lose to a common set. Equal elevations give equal eigenvalues, which converge slowest."""
    random, worst = np.random.default_rng(1), 0.0
    for seed in range(300):
        shape = random.integers(3, 5), random.integers(4, 17)
        pattern = random.random(shape) >= random.uniform(0, 0.6)
        el_deg = random.uniform(5, 90, shape[1])
        if seed % 3 == 0:
            pattern, el_deg = (
                np.arange(shape[1]) % (shape[0] + 1) != np.arange(1, shape[0] + 1)[:, None],
                el_deg * 0 + 30,
            )
        pattern[:, pattern.sum(axis=0) < 2] = pattern[:, 0] = True
        asked = made_request(random.uniform(0, 360, shape[1]), el_deg, pattern)
        answer = board.ask(replace(asked, broadcast=BroadcastSet(pattern, True, pattern & False)))
        receiver_m2, shared_m2, _ = ErrorModel.of(SITE).variances(el_deg)
        inflation = clock_adjustment.clock_inflation(pattern[None], receiver_m2)
        sigmas_m = np.sqrt(inflation * receiver_m2 / pattern.sum(axis=0) + shared_m2)
        worst = max(worst, *abs([each.sigma_m for each in answer.broadcast.corrections] / sigmas_m - 1))
    print(f"\n{board.name}: the largest relative difference in a sigma is {worst:.1e}")
    assert worst < 1e-5


def no_inflation(patch):
    patch.setattr(candidates, "clock_inflation", lambda patterns, *_: np.ones(len(patterns)))


def inflation_of_h0_alone(patch):
    def under_h0(patterns, receiver_m2, _):
        inflations = []
        for pattern in patterns:
            counts = pattern.sum(axis=0)
            shares, weights = pattern / np.maximum(counts, 1), counts / receiver_m2
            shares -= (shares @ weights / weights.sum())[:, None]
            clock_m2 = clock_adjustment.clock_variance_m2(pattern, receiver_m2).max()
            inflations.append(1 + clock_m2 * np.linalg.eigvalsh(shares * weights @ shares.T).max())
        return np.array(inflations)

    patch.setattr(candidates, "clock_inflation", under_h0)


def unweighted_clocks(patch):
    def adjust(raw, used, weights, clocks):
        return clock_adjustment.adjust_clocks(raw, used, None if weights is None else weights * 0 + 1, clocks)

    patch.setattr(executive, "adjust_clocks", adjust)


def jointly_fitted_clocks(patch):
    def adjust(raw, used, weights, clocks):
        right = clock_adjustment.adjust_clocks(raw, used, weights, clocks)
        if weights is None:
            return right
        values, counts = np.where(used, raw.stacked, 0.0), np.maximum(used.sum(axis=0), 1)
        for _ in range(200):  # least squares, by fitting the satellites and the clocks in turn
            residuals = (values - values.sum(axis=1, keepdims=True) / counts) * used
            values = (values - (residuals @ weights / np.maximum(used @ weights, 1e-9))[..., None]) * used
        mean, seen = values.sum(axis=1) / counts, used.any(axis=0)
        b_values = (values - mean[:, None]) * used / np.maximum(counts - 1, 1)
        mean = (mean - mean.sum(axis=1, keepdims=True) / seen.sum()) * seen
        return clock_adjustment.ClockAdjustment(Terms(mean), Terms(b_values))

    patch.setattr(executive, "adjust_clocks", adjust)


def swapped_b_values(patch):
    def swapped(corrections):
        rows = rows_of(corrections)
        return rows._replace(type1=[row._replace(b_m=[*row.b_m[1::-1], *row.b_m[2:]]) for row in rows.type1])

    patch.setattr(mcu_cases, "rows_of", swapped)


def a_failed_channel_used(patch):
    def with_one_more(incumbent, best, *_):
        if best is None or best.pattern is None:
            return best
        pattern = best.pattern.copy()
        missing = best.satellites & pattern.any(axis=1, keepdims=True) & ~pattern
        pattern.flat[np.argmax(missing)] = True
        return best._replace(pattern=pattern)

    patch.setattr(executive, "steadiest", with_one_more)
    patch.setattr(ConsistencyChecks, "disagreement", lambda *_: {})  # or removing it would go on for ever


STATION_BUGS = {
    no_inflation: "sigma is",
    inflation_of_h0_alone: "sigma is",
    unweighted_clocks: "that of the broadcast",
    jointly_fitted_clocks: "that of the broadcast",
    swapped_b_values: "the board's B",
    a_failed_channel_used: "had not passed",
}


@pytest.mark.parametrize("bug", STATION_BUGS)
def test_a_bug_in_the_all_channel_fit_is_found_and_version_1_misses_it(board, bug, monkeypatch):
    def epoch(seed):
        return seeded_outcome(seed, 3 + seed % 2, 8, 0, method="max_all", site=SITE, dropped=0.2)

    with monkeypatch.context() as patch:
        bug(patch)
        faulty = {
            seed: each for seed in range(60) if (each := epoch(seed)).broadcasting and kinds_of(each)["all-channel"]
        }
    problems, old_board = [problem(board, outcome) for outcome in faulty.values()], SingleBoard(FIRST_RELEASE)
    harmful = sum(outcome.blocks != epoch(seed).blocks for seed, outcome in faulty.items())
    found = sum(STATION_BUGS[bug] in each for each in problems)
    print(f"\n{bug.__name__}: changed the bytes of {harmful} of {len(faulty)} all-channel fits; found in {found}")
    assert found > 50
    for (seed, outcome), text in zip(faulty.items(), problems, strict=True):
        pairs = zip(outcome.working.rows.type1, epoch(seed).working.rows.type1, strict=False)
        assert text or all(is_rounding(quantised(sent), right) for sent, right in pairs), seed
    assert not any(problem(old_board, outcome) for outcome in faulty.values())


@pytest.mark.parametrize(
    ("check", "words"), [("disagreement", ["a B-value over"]), ("oversize", ["a PRC over", "an RRC over"])]
)
def test_a_station_that_skips_a_check_is_found(board, check, words, monkeypatch):
    findings = set()
    for seed in range(150):
        with monkeypatch.context() as patch:
            patch.setattr(ConsistencyChecks, check, lambda *_: {})
            patch.setattr(mcu_cases, "encode_type1", lambda **_: [])  # a message cannot hold some of these values
            outcome = seeded_outcome(seed, 3, 9, 1, method="max_all", site=SITE)
        findings.add(problem(board, outcome))
    assert all(any(each in finding for finding in findings) for each in words)


def test_a_channel_that_the_station_has_just_excluded_must_not_be_used(board):
    outcome = seeded_outcome(0, 3, 9, 0, site=SITE, dropped=0.0)
    work = outcome.working
    work.verdict.matrix.passed = work.verdict.offered & np.array([[True], [False], [True]])
    assert "uses 2 with" in problem(board, outcome)


def test_a_satellite_with_no_direction_or_ephemeris_is_a_disagreement_and_not_a_bad_frame(board):
    outcome = seeded_outcome(0, 3, 9, 0, site=SITE, dropped=0.0)
    verdict = outcome.working.verdict
    corrections = verdict.decision.corrections
    satellites = corrections.chosen.satellites.copy()
    satellites[np.argmin(satellites)] = True
    corrections = corrections._replace(chosen=corrections.chosen._replace(satellites=satellites))
    verdict = verdict._replace(decision=verdict.decision._replace(corrections=corrections))
    assert "had not passed" in problem(board, replace(outcome, working=outcome.working._replace(verdict=verdict)))


@pytest.mark.parametrize(
    ("rows", "all_channel"),
    [
        (["111111", "000000", "000000"], False),  # one receiver
        (["111000", "111000", "000000"], False),  # three satellites
        (["111111", "111111", "111110"], False),  # no rectangle
        (["111111", "111110", "111110"], True),  # a satellite that one receiver vouches for alone
        (["111100", "110011", "001111"], True),  # no satellite for the clocks to rest on
    ],
)
def test_channels_that_are_no_set_are_found(board, rows, all_channel):
    channels = np.array([[bit == "1" for bit in row] for row in rows])
    asked = made_request(np.arange(6) * 60, [70, 35, 48, 25, 14, 11], np.ones((3, 6)))
    asked = replace(asked, broadcast=BroadcastSet(channels, all_channel, channels & False))
    assert "neither a common set nor" in compare(asked, board.ask(asked)).problem


def test_whatever_else_is_wrong_with_the_block_is_found(board):
    outcome = seeded_outcome(0, 3, 9, 0, site=SITE)
    first, *others = rows = outcome.working.rows.type1
    for wrong in ([], others, [first, *rows], [first._replace(iode=first.iode ^ 1), *others]):
        assert "satellites or issues of data" in problem(board, sending(outcome, wrong))
    assert "wrong station, time" in problem(board, sending(outcome, rows, late_s=0.5))
    assert "cannot be read" in problem(board, replace(outcome, blocks=[outcome.blocks[0][:-1]]))
    assert "satellites or issues of data" in problem(board, sending(seeded_outcome(0, 3, 3, 0, site=SITE), rows))


def test_withheld_corrections_are_checked_so_that_a_stop_does_not_hide_its_cause(board, monkeypatch):
    def stopped():
        outcome = seeded_outcome(1, 3, 8, 0, method="max_all", site=SITE, dropped=0.2)
        return sending(replace(outcome, working=outcome.working._replace(stopped="stop", rows=rows_of(None))), [])

    asked = request_for(stopped())
    result = compare(asked, board.ask(asked))
    assert not (result.problem or result.broadcast_checked)
    no_inflation(monkeypatch)
    assert "sigma is" in problem(board, stopped())


def test_wild_channels_outside_the_set_cannot_push_the_sets_own_out_of_range(board):
    outcome = seeded_outcome(0, 3, 12, 0, site=SITE, dropped=0.0)
    work = outcome.working
    wild = np.flatnonzero(work.verdict.offered[0])[:7]
    good = work.verdict.offered.copy()
    good[:, wild] = False
    raw, sky = work.evidence.smoothed.raw, work.evidence.sky
    raw.prcs_m[..., wild] += 3e5
    sources, variances = (
        work.verdict.decision.corrections.sources,
        ErrorModel.of(SITE).variances(np.fmax(sky.el_deg, 0)),
    )
    offer = executive.Offer(good, raw, sky.direction_enu, variances, np.ones(good.shape), sources)
    decision = executive.run_executive(offer, executive.Rules.of(SITE, SITE.plan.clocks), "max_all")
    work.verdict.matrix.passed = good
    outcome = replace(outcome, working=work._replace(verdict=work.verdict._replace(decision=decision)))
    assert not problem(board, sending(outcome, rows_of(decision.corrections).type1))


def test_a_crowded_sky_is_cut_down_to_the_broadcast_set_or_counted_as_too_large(board):
    seen = Counter()
    for seed in range(60):
        outcome = seeded_outcome(seed, 6, 19, 0, method="max_all", dropped=0.35)
        asked, chosen = request_for(outcome), outcome.working.verdict.decision.chosen
        result = compare(asked, board.ask(asked))
        assert asked.reduced and not result.problem
        assert result.broadcast_checked == (not asked.too_large) == (chosen.satellite_count <= 16)
        seen[asked.too_large] += 1
    assert min(seen[True], seen[False]) >= 3


def test_only_gps_goes_to_a_board(board):
    site = replace(SITE, systems=(System("other", "X", 12, GPS.signals), GPS))
    asked = request_for(seeded_outcome(0, 3, 16, 0, site=site))
    assert asked.reduced and asked.too_large and {each.satellite.system for each in asked.sources} == {GPS}
    assert not compare(asked, board.ask(asked)).problem


def test_a_board_is_told_none_of_the_stations_results(monkeypatch):
    def asked():
        return request_for(seeded_outcome(1, 3, 8, 0, method="max_all", site=SITE, dropped=0.2))

    right = asked()
    unweighted_clocks(monkeypatch)
    inflation = clock_adjustment.clock_inflation
    monkeypatch.setattr(candidates, "clock_inflation", lambda *words: inflation(*words) * 1.01)
    assert right.broadcast.all_channel and asked().station.type1_blocks != right.station.type1_blocks
    assert encode_request(asked(), 1) == encode_request(replace(right, station=StationResults()), 1)


def test_the_longest_request_and_its_answer_fit_2_hz_at_the_lowest_baud_rate():
    board = SingleBoard()
    board.write(frame := encode_request(request_for(seeded_outcome(0, 4, 16, 0, site=SITE, dropped=0.0)), 1))
    sizes = len(frame), len(board.read())
    assert sizes == (919, 614) and sum(sizes) * 10 / 38_400 < 0.4


@given(st.integers(9 + 63, 9 + 63 + 4 + 8 * 21 - 1), st.integers(0, 255))
def test_no_answer_about_the_broadcast_can_crash_the_comparison(at, byte):
    board, asked = SingleBoard(), request_for(cached_outcome(1, 3, 8, 0, site=SITE, dropped=0.0))
    board.write(encode_request(asked, 1))
    payload = bytearray(board.read()[5:-4])
    payload[at] = byte
    for answer in AnswerFinder().feed(seal(bytes(payload), b"JA")):
        assert compare(asked, answer).problem or answer.broadcast.finding == SetFinding.FIT
