"""The checks on finished corrections, each at its limit."""

import numpy as np
import pytest

from jlim.exclusions import Scope
from jlim.monitors.consistency import ConsistencyChecks
from jlim.monitors.residuals import standardised_residuals
from jlim.monitors.sigma_mean import SigmaMean
from jlim.ranging.clock_adjustment import adjust_clocks
from jlim.ranging.terms import Terms
from jlim.reasons import Reason

RECEIVER_M2 = np.linspace(0.04, 0.5, 32)


def channels(receivers, satellites=8):
    return np.tile(np.arange(32) < satellites, (receivers, 1))


def disagreement(error_m, used, passed=None, row=0, off=()):
    """With that error on the second receiver's third satellite."""
    checks, values = ConsistencyChecks(off), np.zeros((4, *used.shape))
    values[row, 1, 2] = error_m
    limit_m = checks.b_limit_m(RECEIVER_M2, used, np.ones(used.shape))
    return checks.disagreement(
        adjust_clocks(Terms(values), used), limit_m, Terms(values), used if passed is None else passed, RECEIVER_M2
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("row", "gain"), [(0, 1), (1, (100 / 30) ** 0.5)], ids=["100 s", "30 s"])
@pytest.mark.parametrize(("receivers", "blamed"), [(2, [0, 1]), (3, [1]), (4, [1])])
def test_a_b_value_trips_at_5_6_sigma_of_either_filter(receivers, blamed, row, gain, sign):
    limit_m = 5.6 * gain * np.sqrt(RECEIVER_M2[2] / receivers / (receivers - 1))
    error_m = sign * limit_m * receivers * 8 / 7  # an eighth of it goes into the receiver's clock
    assert disagreement(0.99 * error_m, channels(receivers), row=row) == {}
    found = disagreement(1.01 * error_m, channels(receivers), row=row)
    assert list(found) == [Scope(each, 2) for each in blamed]
    reason, value_m, threshold_m = found[Scope(1, 2)]
    assert (reason, abs(value_m), threshold_m) == (
        Reason.B_VALUE,
        pytest.approx(1.01 * limit_m),
        pytest.approx(limit_m),
    )


def test_the_limit_tightens_with_its_channel_and_holds_the_clocks_noise_where_a_receiver_lacks_the_satellite():
    used, tightening = channels(3), np.ones((3, 32))
    used[0, 7], tightening[1, 0] = False, 0.75
    limit_m = ConsistencyChecks(()).b_limit_m(RECEIVER_M2, used, tightening)
    assert limit_m[:, 0] == pytest.approx(5.6 * np.sqrt(RECEIVER_M2[0] / 6) * np.array([1, 0.75, 1]))
    assert limit_m[1, 7] == pytest.approx(5.6 * np.sqrt((RECEIVER_M2[7] + 1 / np.sum(1 / RECEIVER_M2[:7])) / 2))


def test_a_receiver_outside_the_set_tells_which_of_a_pair_is_wrong():
    used, passed = channels(3), channels(3)
    used[2], passed[2, 20] = False, True
    assert list(disagreement(5, used, passed)) == [Scope(1, 2)]


def test_with_the_check_off_a_b_value_must_still_fit_the_message():
    assert [bool(disagreement(b_m * 16 / 7, channels(2), off=["b_value"])) for b_m in (6.3, 6.4)] == [False, True]


@pytest.mark.parametrize(("off", "limits"), [([], [125, 125, 0.8, 0.8]), (["size"], [327, 327, 32, 32])])
@pytest.mark.parametrize("row", range(4))
def test_a_correction_or_rate_trips_at_its_limit_and_nan_always(row, off, limits):
    def oversize(value):
        values = np.zeros((4, 32))
        values[row, 2] = value
        return ConsistencyChecks(off).oversize(Terms(values), channels(1)[0])

    assert oversize(limits[row]) == oversize(-limits[row]) == {}
    reason = Reason.PRC_SIZE if row < 2 else Reason.RRC_SIZE
    for value in (1.001 * limits[row], -1.001 * limits[row]):
        assert oversize(value) == {Scope(None, 2): (reason, value, limits[row])}
    assert list(oversize(np.nan)) == [Scope(None, 2)]


def test_the_satellite_blamed_for_size_is_the_farthest_from_the_rest_and_in_the_set():
    values = np.zeros((4, 32))
    values[0, :4] = [130, 140, 135, 100]
    assert list(ConsistencyChecks(()).oversize(Terms(values), channels(1, 4)[0])) == [Scope(None, 3)]


def test_a_squared_residual_is_what_removing_its_channel_saves():
    def chi2(values_m, used):
        receivers, satellites = used.nonzero()
        design = np.hstack([np.eye(4)[receivers], np.eye(32)[satellites]]) / np.sqrt(RECEIVER_M2[satellites, None])
        seen = values_m[used] / np.sqrt(RECEIVER_M2[satellites])
        return np.sum((seen - design @ np.linalg.lstsq(design, seen, rcond=None)[0]) ** 2)

    rng = np.random.default_rng(0)
    for _ in range(12):
        used = channels(4, 5) & (rng.random((4, 32)) < 0.6)
        used &= used.sum(axis=0) >= 2
        values_m = np.where(used, rng.normal(size=(4, 32)) + rng.normal(0, 100, (4, 1)), np.nan)
        saved = np.zeros(used.shape)
        for at in map(tuple, np.argwhere(used)):
            fewer = used.copy()
            fewer[at] = False
            saved[at] = chi2(values_m, used) - chi2(values_m, fewer)
        assert standardised_residuals(values_m, used, RECEIVER_M2) ** 2 == pytest.approx(saved, abs=1e-5)


def watch(samples, receivers=3, *, off=(), satellites=8, every_s=200, monitor=None, from_s=0):
    """Gives one channel these normalised errors. Returns the samples at which something was found, with the finding."""
    used, unit_m, monitor = (
        channels(receivers, satellites),
        np.zeros((receivers, 32)),
        monitor or SigmaMean((receivers, 32), off),
    )
    unit_m[1, 2] = 1
    unit_m /= standardised_residuals(unit_m, used, RECEIVER_M2)[1, 2]
    found = (monitor.update(from_s + n * every_s, z * unit_m, used, RECEIVER_M2) for n, z in enumerate(samples))
    return {n + 1: each for n, each in enumerate(found) if each}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("z", "count", "value", "limit"),
    [(5.2, 3, 12.6, 9), (3.1, 5, 10.5, 9), (2.7, 6, 10.2, 9), (1.9, 10, 1.9 * 10**0.5, 6)],
)
def test_a_lasting_bias_trips_the_cusum_or_the_estimate_and_the_satellite_starts_afresh(z, count, value, limit, sign):
    found = watch([sign * z] * 2 * count, off=["sigma"])
    assert list(found) == [count, 2 * count]
    (scope, (reason, found_value, found_limit)), *others = found[count].items()
    assert (scope, reason, others) == (Scope(1, 2), Reason.MEAN, [])
    assert (found_value, found_limit) == pytest.approx((value, limit))


def test_a_large_sigma_trips_the_cusum_even_after_quiet_hours():
    (count, found), *_ = watch([0] * 60 + [4.5, -4.5] * 2, off=["mean"]).items()
    assert (count, found) == (63, {Scope(1, 2): (Reason.SIGMA, pytest.approx(3 * (4.5**2 - np.log(2) / 0.375)), 48)})


def test_a_sigma_too_small_for_the_cusum_trips_the_estimate():
    (count, found), *_ = watch([1.4, -1.4] * 80, off=["mean"]).items()
    scores = [
        (np.var(([1.4, -1.4] * 80)[:n], ddof=1) ** (1 / 3) - 1 + 2 / (9 * n - 9)) / (2 / (9 * n - 9)) ** 0.5
        for n in (count - 1, count)
    ]
    assert scores[0] <= 6
    assert found == {Scope(1, 2): (Reason.SIGMA, pytest.approx(scores[1]), 6)}


def test_of_two_receivers_both_channels_go():
    assert list(watch([5.2] * 3, 2, off=["sigma"])[3]) == [Scope(0, 2), Scope(1, 2)]


def test_samples_are_200_s_apart_need_four_satellites_and_are_forgotten_after_an_hour():
    assert list(watch([5.2] * 5, off=["sigma"], every_s=100)) == [5]
    assert [list(watch([5.2] * 3, off=["sigma"], satellites=each)) for each in (3, 4)] == [[], [3]]
    assert [list(watch([5.2] * 3, off=["sigma"], every_s=each)) for each in (3600, 3601)] == [[3], []]


def test_a_channel_that_has_not_passed_or_has_no_partner_is_no_sample():
    monitor, passed, values_m = SigmaMean((3, 32), ["sigma"]), channels(3), np.zeros((3, 32))
    passed[0, 2], passed[1:, 3:], values_m[0, 2], values_m[1, 1] = False, False, 1.0, 1.0
    assert not any(monitor.update(200 * n, values_m, passed, RECEIVER_M2) for n in range(20))
    passed[1:, 3:8], values_m[1, 1] = True, 0.0
    assert not any(monitor.update(200 * n, values_m, passed, RECEIVER_M2) for n in range(20, 40))


def test_a_gross_error_is_left_to_the_b_value_check_and_sound_channels_never_trip():
    assert watch([50] * 20) == watch([5.2] * 20, off=["sigma", "mean"]) == {}
    monitor, rng = SigmaMean((3, 32), ()), np.random.default_rng(0)
    for n in range(150):
        assert not monitor.update(200 * n, rng.normal(size=(3, 32)) * RECEIVER_M2**0.5, channels(3), RECEIVER_M2)


def test_a_channel_that_has_not_passed_takes_no_part_in_finding_the_culprit():
    checks, passed, values = ConsistencyChecks(()), channels(3), np.zeros((4, 3, 32))
    passed[0, 5], passed[1:, 7] = False, False
    values[0, 1, 2], values[0, 0, 5], values[0, 0, 7] = 3, 500, 500
    used = passed & passed.all(axis=0)
    limit_m = checks.b_limit_m(RECEIVER_M2, used, np.ones(used.shape))
    assert list(
        checks.disagreement(adjust_clocks(Terms(values), used), limit_m, Terms(values), passed, RECEIVER_M2)
    ) == [Scope(1, 2)]


def test_an_alarm_on_one_satellite_does_not_wipe_what_is_known_of_another():
    monitor, used, values_m = SigmaMean((3, 32), ["sigma"]), channels(3), np.zeros((3, 32))
    values_m[1, 2], values_m[0, 6] = 1.75, 1.4
    found = [list(monitor.update(200 * n, values_m, used, RECEIVER_M2)) for n in range(6)]
    assert found == [[], [], [Scope(1, 2)], [Scope(0, 6)], [], [Scope(1, 2)]]


def test_with_two_clocks_the_limits_and_the_culprit_are_those_of_each_clock_alone():
    used, values = np.tile(np.arange(32) % 16 < 6, (3, 1)), np.zeros((4, 3, 32))
    used[0, [1, 18]] = False
    values[0, 2, 16:], values[0, 1, 3] = 500, 4
    clocks = slice(0, 16), slice(16, 32)
    checks, alone = ConsistencyChecks((), clocks), ConsistencyChecks(())
    limit_m = checks.b_limit_m(RECEIVER_M2, used, np.ones((3, 32)))
    assert limit_m == pytest.approx(
        np.concatenate([alone.b_limit_m(RECEIVER_M2[at], used[:, at], np.ones((3, 16))) for at in clocks], axis=1)
    )
    adjustment = adjust_clocks(Terms(values), used, 1 / RECEIVER_M2, clocks)
    assert list(checks.disagreement(adjustment, limit_m, Terms(values), used, RECEIVER_M2)) == [Scope(1, 3)]
