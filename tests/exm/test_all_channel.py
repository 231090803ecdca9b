"""The fifth method: its sigmas must bound its errors, and its B-values must still isolate."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest

from jlim.exm.candidates import ProtectionLevels
from jlim.exm.error_model import ErrorModel, k_ffmd
from jlim.exm.methods import select
from jlim.gnss.frames import direction_enu
from jlim.gnss.observation import PSEUDORANGE_M
from jlim.gnss.systems import L1CA
from jlim.monitors.consistency import b_sigma_m
from jlim.monitors.residuals import standardised_residuals
from jlim.ranging.clock_adjustment import ClockAdjustment, adjust_clocks, clock_inflation
from jlim.ranging.terms import Terms
from support.rig import Rig, alarms


def adjusted(values_m, pattern, weights=None):
    """On plain arrays, whose leading axes may be anything."""
    return ClockAdjustment(*(each.stacked for each in adjust_clocks(Terms(values_m), pattern, weights)))


def random_cases(seed, count):
    """Skies and pass/fail matrices, with one of the all-channel candidates of each."""
    rng = np.random.default_rng(seed)
    while count:
        satellites, receivers = rng.integers(5, 13), rng.integers(3, 5)
        el_deg = rng.uniform(5, 90, satellites)
        directions = direction_enu(rng.uniform(0, 360, satellites), el_deg)
        passed = rng.random((receivers, satellites)) > rng.uniform(0.05, 0.45)
        variances = ErrorModel().variances(el_deg)
        levels = ProtectionLevels(directions.T, variances)
        selection = select(levels, passed, 10.0, 4)
        if patterns := [each for each in selection.candidates if each.pattern is not None and each.vpl_m < 1000]:
            count -= 1
            yield rng, directions, variances, patterns[rng.integers(len(patterns))], selection.choices


def hypotheses(pattern):
    """None for H0, then each receiver that might be the faulty one."""
    return [None, *np.flatnonzero(pattern.any(axis=1))]


def trusted_m(values_m, pattern, variances, faulty):
    """What an aircraft takes to be fault-free: the PRCs, less the B-values of the receiver that it suspects."""
    fitted = adjusted(values_m, pattern, 1 / variances.receiver_m2)
    less_m = 0 if faulty is None else fitted.b_values[..., faulty, :]
    return (fitted.mean - less_m)[..., pattern.any(axis=0)]


def claimed_m2(pattern, variances, inflation, faulty):
    """The random ground variances that an aircraft works out from the broadcast."""
    counts = pattern.sum(axis=0) - (0 if faulty is None else pattern[faulty])
    return (inflation * variances.receiver_m2 / np.maximum(counts, 1))[pattern.any(axis=0)]


def vertical_gains(directions, variances, pattern, inflation):
    """An aircraft's weighting of each satellite into height, and the sigmas behind it."""
    used = pattern.any(axis=0)
    sigma_m = np.sqrt(claimed_m2(pattern, variances, inflation, None) + variances.shared_m2 + variances.air_m2[used])
    design = np.column_stack([directions[used], np.ones(used.sum())])
    return np.linalg.pinv(design / sigma_m[:, None])[2] / sigma_m, sigma_m


def test_prc_less_a_receivers_b_values_holds_nothing_of_that_receiver():
    for rng, _, variances, candidate, _ in random_cases(7, 300):
        pattern, honest_m = candidate.pattern, rng.normal(size=candidate.pattern.shape)
        for faulty in hypotheses(pattern)[1:]:
            # The fit is linear, so one fault on each channel in turn stands for every fault.
            lying_m = np.repeat(honest_m[None], pattern.shape[1], axis=0)
            lying_m[:, faulty] += 1000 * np.eye(pattern.shape[1])
            moved_m = trusted_m(lying_m, pattern, variances, faulty) - trusted_m(honest_m, pattern, variances, faulty)
            assert np.ptp(moved_m, axis=1).max() < 1e-6


@cache
def worst_ratios_of_true_to_claimed_sigma(inflate):
    draws, h0, h1 = 4000, [], []
    for rng, directions, variances, candidate, _ in random_cases(1, 300):
        pattern, inflation = candidate.pattern, candidate.inflation if inflate else 1
        gains, _ = vertical_gains(directions, variances, pattern, inflation)
        errors_m = rng.standard_normal((draws, *pattern.shape)) * np.sqrt(variances.receiver_m2)
        errors_m += rng.uniform(-3e5, 3e5, (draws, len(pattern), 1))
        for faulty in hypotheses(pattern):
            values_m = errors_m.copy()
            if faulty is not None:
                values_m[:, faulty] += rng.normal(0, 30, pattern.shape[1])
            # Only the random ground error: the airborne terms would dilute the ratio.
            true_m2 = np.mean((trusted_m(values_m, pattern, variances, faulty) @ gains) ** 2)
            ratio = np.sqrt(true_m2 / (gains**2 @ claimed_m2(pattern, variances, inflation, faulty)))
            (h0 if faulty is None else h1).append(ratio)
    return max(h0), max(h1), 1 + 4 / np.sqrt(2 * draws)  # four sigma of sampling error


def test_monte_carlo_the_aircrafts_h0_and_h1_sigmas_bound_the_true_ones():
    h0, h1, limit = worst_ratios_of_true_to_claimed_sigma(inflate=True)
    print(f"inflated: H0 {h0:.3f}, H1 {h1:.3f}, limit {limit:.3f}")
    assert max(h0, h1) <= limit


def test_monte_carlo_fails_without_the_inflation():
    h0, h1, limit = worst_ratios_of_true_to_claimed_sigma(inflate=False)
    print(f"not inflated: H0 {h0:.3f}, H1 {h1:.3f}")
    assert min(h0, h1) > limit + 0.1


def test_the_inflation_is_exactly_the_least_that_bounds_every_aircraft_under_every_hypothesis():
    for _, directions, variances, candidate, _ in random_cases(2, 200):
        pattern, ratios = candidate.pattern, []
        impulses = np.eye(pattern.size).reshape(-1, *pattern.shape) * np.sqrt(variances.receiver_m2)
        differences = np.diff(np.eye(candidate.satellite_count), axis=0)
        for faulty in hypotheses(pattern):
            responses = trusted_m(impulses, pattern, variances, faulty) @ differences.T
            claimed = differences * claimed_m2(pattern, variances, candidate.inflation, faulty) @ differences.T
            ratios.append(np.linalg.eigvals(np.linalg.solve(claimed, responses.T @ responses)).real.max())
        assert max(ratios) == pytest.approx(1, abs=1e-6)
        gains, sigma_m = vertical_gains(directions, variances, pattern, candidate.inflation)
        multiplier = k_ffmd(int(pattern.sum(axis=0).max()))
        assert candidate.vpl_m == pytest.approx(multiplier * np.linalg.norm(gains * sigma_m), rel=1e-4)


def test_a_b_values_limit_follows_its_true_sigma():
    for _, _, variances, candidate, _ in random_cases(8, 100):
        pattern = candidate.pattern
        impulses = np.eye(pattern.size).reshape(-1, *pattern.shape) * np.sqrt(variances.receiver_m2)
        true_m = np.linalg.norm(adjusted(impulses, pattern, 1 / variances.receiver_m2).b_values, axis=0).max(axis=0)
        nominal_m, shared = b_sigma_m(variances.receiver_m2, pattern), pattern[list(candidate.receivers)].all(axis=0)
        assert (true_m[shared] <= nominal_m[shared]).all()
        assert true_m[candidate.satellites & ~shared] == pytest.approx(nominal_m[candidate.satellites & ~shared])


def test_on_a_full_rectangle_it_is_the_papers_calculation():
    values_m, full = np.random.default_rng(3).normal(size=(3, 7)), np.ones((3, 7), dtype=bool)
    paper, ours = adjusted(values_m, full), adjusted(values_m, full, np.ones(7))
    assert ours.mean == pytest.approx(paper.mean)
    assert ours.b_values == pytest.approx(paper.b_values)
    # Equation A9 gives M - 1 times the broadcast value.
    assert 2 * paper.b_values == pytest.approx((np.eye(3) - 1 / 3) @ values_m @ (np.eye(7) - 1 / 7))
    assert clock_inflation(full[None], np.arange(1.0, 8)) == pytest.approx([1])


def test_a_fault_common_to_a_satellite_or_a_receiver_leaves_b_values_unchanged():
    for rng, _, variances, candidate, _ in random_cases(4, 100):
        pattern, weights = candidate.pattern, 1 / variances.receiver_m2
        values_m = rng.normal(size=pattern.shape)
        faulty_m = values_m + rng.normal(0, 100, pattern.shape[1]) + rng.normal(0, 1e6, (len(pattern), 1))
        assert adjusted(faulty_m, pattern, weights).b_values == pytest.approx(
            adjusted(values_m, pattern, weights).b_values, abs=1e-4
        )


def test_a_fault_on_one_channel_has_the_largest_residual():
    for _, _, variances, candidate, _ in random_cases(5, 60):
        for receiver, satellite in np.argwhere(candidate.pattern):
            values_m = np.zeros(candidate.pattern.shape)
            values_m[receiver, satellite] = 20
            residuals = np.abs(standardised_residuals(values_m, candidate.pattern, variances.receiver_m2))
            assert residuals[receiver, satellite] == pytest.approx(residuals.max(), abs=1e-5)


def test_it_is_available_and_robust_whenever_any_method_is():
    better = 0
    for *_, choices in random_cases(6, 300):
        ours, others = choices.pop("max_all"), [each for each in choices.values() if each]
        assert (ours.vpl_m < 10) >= any(each.vpl_m < 10 for each in others)
        assert (ours.vpl_1sv_m < 10) >= any(each.vpl_1sv_m < 10 for each in others)
        better += (ours.vpl_1sv_m < 10) > any(each.vpl_1sv_m < 10 for each in others)
    assert better > 30


def test_groups_of_receivers_that_share_no_satellite_are_not_fitted_together():
    passed = np.repeat(np.eye(2, dtype=bool), 2, axis=0).repeat(3, axis=1)
    el_deg = np.linspace(10, 80, 6)
    levels = ProtectionLevels(direction_enu(np.arange(6) * 130.0, el_deg).T, ErrorModel().variances(el_deg))
    assert select(levels, passed, 10.0, 4).choices["max_all"] is None


def test_a_receiver_that_shares_little_loses_to_the_group_without_it():
    passed = np.ones((4, 9), dtype=bool)
    passed[[0, 1, 2], [1, 2, 3]] = passed[3, 1:] = False
    el_deg = np.linspace(8, 80, 9)
    levels = ProtectionLevels(direction_enu(np.arange(9) * 130.0, el_deg).T, ErrorModel().variances(el_deg))
    chosen = select(levels, passed, 10.0, 4).choices["max_all"]
    assert (chosen.receivers, chosen.satellite_count) == ((0, 1, 2), 9)


def test_a_receiver_with_few_channels_cannot_hide_anothers_fault():
    def narrow(values, at_s):
        values[:, :, [each for each in range(32) if each not in (5, 8, 14, 18)]] = np.nan

    def blind(values, at_s):
        values[:, :, 8] = np.nan

    def trusted_by_aircraft_m(*faults):
        rig = Rig().edit(narrow, "west").edit(blind, "east").fault(*faults)
        rows = rig.run(method="max_all", off=["b_value"])[-1].working.rows.type1
        assert len(rows) == 10
        return np.array([row.prc_m - row.b_m[0] for row in rows])

    moved_m = trusted_by_aircraft_m("code_step:satellite=G09,receiver=north,at=0,size=4") - trusted_by_aircraft_m()
    assert np.ptp(moved_m) < 0.01


def test_the_station_broadcasts_each_satellites_own_receivers_and_isolates_a_channel():
    def blind(column):
        return lambda values, at_s: values[PSEUDORANGE_M, L1CA].put(column, np.nan)

    rig = Rig().edit(blind(7), "north").edit(blind(14), "east").edit(blind(18), "west")
    outcome = rig.fault("code_step:satellite=G09,receiver=east,at=0,size=3").run(method="max_all")[100]
    record = outcome.record()
    assert alarms(outcome) == {("east", "G09", "b_value")}
    assert len(record["corrections"]) == 10
    assert {name: list(each["b_m"]) for name, each in record["corrections"].items()} == record["selected"]["channels"]
    assert record["selected"]["channels"]["G08"] == ["east", "west"]
    inflation, el_deg = record["selected"]["inflation"], record["sky"]["G08"]["el_deg"]
    sigma_m = np.sqrt(inflation * (0.16 + 1.07 * np.exp(-el_deg / 15.5)) ** 2 / 2 + 0.08**2)
    assert inflation > 1.2
    assert sigma_m <= record["corrections"]["G08"]["sigma_m"] < sigma_m + 0.021


@pytest.mark.parametrize("most", [3, 4, 99])
def test_the_candidates_are_every_group_that_shares_a_satellite_and_hold_only_passed_pairs(most):
    rng, trimmed = np.random.default_rng(most), 0
    for _ in range(80):
        el_deg, passed = rng.uniform(5, 90, 8), rng.random((rng.integers(3, 6), 8)) > 0.3
        levels = ProtectionLevels(direction_enu(rng.uniform(0, 360, 8), el_deg).T, ErrorModel().variances(el_deg))
        expected = {}
        for group in (each for size in range(3, min(most, 4) + 1) for each in combinations(range(len(passed)), size)):
            counts = passed[list(group)].sum(axis=0)
            if (counts == len(group)).any() and ((counts >= 2) & (counts < len(group))).any() and sum(counts >= 2) >= 4:
                expected[group] = passed & np.isin(range(len(passed)), group)[:, None] & (counts >= 2)
        found = [each for each in select(levels, passed, 10.0, most).candidates if each.pattern is not None]
        assert {each.receivers: each.pattern.tolist() for each in found[: len(expected)]} == {
            group: pattern.tolist() for group, pattern in expected.items()
        }
        for each in found[len(expected) :]:
            whole = next(other for other in found if other.receivers == each.receivers)
            assert (each.pattern == whole.pattern & each.satellites).all()
            assert each.satellite_count == whole.satellite_count - 1
            assert each.vpl_1sv_m < whole.vpl_1sv_m or each.vpl_m < whole.vpl_m
            trimmed += 1
    assert trimmed


def test_prcs_sum_to_zero_so_that_the_size_check_sees_no_clock():
    for rng, _, variances, candidate, _ in random_cases(9, 10):
        values_m = rng.normal(0, 30, candidate.pattern.shape)
        assert adjusted(values_m, candidate.pattern, 1 / variances.receiver_m2).mean.sum() == pytest.approx(0, abs=1e-9)
