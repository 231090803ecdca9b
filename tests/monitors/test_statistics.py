"""Each channel monitor's statistic and threshold, against the manual's definition worked out the slow way."""

from dataclasses import replace

import numpy as np
import pytest

from jlim.calibration import Calibration, GroundCurve, ReceiverCalibration
from jlim.gnss.observation import CARRIER_M, CN0_DBHZ, LOST_LOCK, PSEUDORANGE_M
from jlim.gnss.systems import L1CA, L2P
from jlim.monitors.channel import ChannelMonitors
from jlim.monitors.thresholds import CHANNEL_MONITORS, Thresholds
from jlim.reasons import Reason
from jlim.settings import Monitors, Receiver, Site, Smoothing
from support.channels import GAMMA, SATELLITES, geometry, now_at, tracked

SITE = Site(receivers=tuple(Receiver(name=name, position_ecef_m=None) for name in "ab"))
EL_DEG = np.full(32, 45.0)


def reports(times_s, change, site=SITE, el_deg=EL_DEG, tightening=1.0, **more):
    monitors = ChannelMonitors(site)
    with np.errstate(all="ignore"):
        for at_s, channels in tracked(times_s, change, **more):
            report = monitors.update(now_at(at_s), channels, geometry(el_deg=el_deg), np.full((2, 32), tightening))
            if channels.all_present:
                yield report


def statistic(name, times_s, change, band=0, **more):
    """Of the second receiver's third satellite, at the epochs that it reports."""
    return [each.statistics[CHANNEL_MONITORS.index(name), band, 1, 2] for each in reports(times_s, change, **more)]


def adding(field, by_time, signal=L1CA, satellites=2, slip_s=None):
    def change(values, at_s):
        values[field, signal, satellites] += by_time(at_s)
        values[LOST_LOCK, signal, satellites] = at_s == slip_s

    return change


def manual(name, el_deg, interval_s):
    low, sparse = np.exp(-el_deg / 15), max(interval_s, 1)
    return {
        "carrier_step": (0.08 + 0.08 * low) * sparse**0.6,
        "carrier_acceleration": (0.005 + 0.005 * low) / interval_s**1.3,
        "carrier_ramp": 0.04 / min(interval_s, 1) ** 0.5 + 0.12 * np.exp(-el_deg / 6),
        "innovation": 2.5 + 10 * low,
        "ionosphere": 0.015 + 0.025 * low,
        "divergence": (0.023 + 0.08 * low) * sparse**0.3,
        "signal_power": np.interp(np.sin(np.radians(el_deg)), [np.sin(np.radians(5)), 1], [28, 35]),
    }[name]


@pytest.mark.parametrize("interval_s", [0.5, 1, 5])
def test_the_default_thresholds(interval_s):
    el_deg = np.array([5.0, 20, 90])
    found = Thresholds(SITE).at(el_deg + 0.4 * (el_deg < 90), (np.nan, interval_s))
    for row, name in enumerate(CHANNEL_MONITORS):
        l1 = manual(name, el_deg, interval_s)
        on_l2 = {"signal_power": l1 - 20, "carrier_step": l1, "innovation": l1, "ionosphere": l1}.get(name, GAMMA * l1)
        assert found[row, :, 1] == pytest.approx(np.array([l1, on_l2]))
        assert found[row, 0, 0] == pytest.approx(manual(name, el_deg, 1))


def test_an_unknown_or_negative_elevation_gets_the_horizons_thresholds():
    found = Thresholds(SITE).at(np.array([np.nan, -3, 0]), (1, 1))
    assert found[CHANNEL_MONITORS.index("innovation"), 0, 0].tolist() == [12.5] * 3


def test_slow_data_turns_four_monitors_off_and_names_those_that_the_site_has_not():
    thresholds = Thresholds(replace(SITE, monitors=Monitors(off=("carrier_ramp", "signal_power"))))
    found = thresholds.at(EL_DEG, (5, 5.1))[:, 0, :, 0]
    assert np.isposinf(found).sum(axis=0).tolist() == [1, 4]
    assert np.isneginf(found[-1]).all()
    assert [thresholds.off_for_rate(each) for each in (0, 1)] == [
        [],
        ["carrier_step", "carrier_acceleration", "divergence"],
    ]


@pytest.mark.parametrize(("interval_s", "calibrated"), [(1.4, False), (1.5, True), (2.66, True), (2.7, False)])
def test_a_calibration_holds_only_near_its_own_data_rate(interval_s, calibrated):
    own = ReceiverCalibration(interval_s=2, elevations_deg=(0, 90), thresholds={"innovation_l2": (10, 100)})
    ground, other = GroundCurve(a0_m=1, a1_m=1, theta0_deg=1, a2_m=1), replace(own, thresholds={})
    site = replace(SITE, calibration=Calibration(mode="l1", ground=ground, receivers={"a": other, "b": own}))
    found, default = (Thresholds(each).at(EL_DEG, (interval_s,) * 2)[..., 0] for each in (site, SITE))
    assert np.argwhere(found != default).tolist() == [[3, 1, 1]] * calibrated
    assert found[3, 1, 1] == (55 if calibrated else default[3, 1, 1])


def test_tightening_lowers_every_limit_but_not_the_least_signal_power():
    plain, tight = (next(reports([0], None, tightening=each)).thresholds[:, 0, 1, 2] for each in (1, 0.75))
    assert tight / plain == pytest.approx([0.75] * 6 + [1])


def test_signal_power_is_the_mean_of_two_epochs_and_a_missing_one_is_weak():
    levels_dbhz = {0: 40, 1: 30, 3: 34, 4: np.nan, 5: 36}
    change = adding(CN0_DBHZ, lambda at_s: levels_dbhz.get(at_s, 0) - 45)
    found = list(reports(range(6), change, absent_s=[2]))
    np.testing.assert_equal([each.statistics[-1, 0, 1, 2] for each in found], [40, 35, 32, np.nan, 36])
    assert [each.weak[0, 1, 2] for each in found] == [False, False, True, True, False]


def test_a_receiver_that_never_gives_cn0_is_never_weak():
    last = list(reports(range(2), adding(CN0_DBHZ, lambda _: np.nan, satellites=slice(None))))[-1]
    assert not last.weak[0, 1].any()


@pytest.mark.parametrize("interval_s", [0.5, 2])
def test_innovation_and_divergence_follow_their_filters_through_outliers_a_gap_and_a_slip(interval_s):
    times_s, rng = (interval_s * np.arange(260)).tolist(), np.random.default_rng(0)
    code_m = dict(zip(times_s, rng.normal(0, 0.3, 260) + 0.01 * np.array(times_s), strict=True))
    for n in (5, 30, 31, 50, 52, 70, 73):
        code_m[times_s[n]] += 9
    change, absent_s = adding(PSEUDORANGE_M, code_m.get, slip_s=times_s[32]), times_s[51:52] + times_s[90:92]
    innovations_m, divergences_mps, last_s = [], [], None
    for at_s in (each for each in times_s if each not in absent_s):
        if at_s in (0, times_s[32]):
            began_s, smoothed_m, level_m, rate_mps, sizes_m = at_s, code_m[at_s], code_m[at_s], 0, [0, 0, 0]
        else:
            step_s, so_far_s = at_s - last_s, 2 * at_s - last_s - began_s
            sizes_m = [*sizes_m[1:], abs(code_m[at_s] - smoothed_m)]
            believed = sizes_m[-1] <= manual("innovation", 45, 1)
            smoothed_m += believed * step_s / min(so_far_s, 100) * (code_m[at_s] - smoothed_m)
            offset_m = believed * (code_m[at_s] - level_m)
            level_m += step_s / min(so_far_s, 30) * offset_m
            rate_mps += step_s / 30 * (offset_m / 30 - rate_mps)
        innovations_m.append(np.median(sizes_m))
        divergences_mps.append(rate_mps)
        last_s = at_s
    assert statistic("innovation", times_s, change, absent_s=absent_s) == pytest.approx(innovations_m, abs=1e-6)
    assert statistic("divergence", times_s, change, absent_s=absent_s) == pytest.approx(divergences_mps, abs=1e-7)


@pytest.mark.parametrize(("interval_s", "absent_s"), [(1, []), (0.5, []), (1, [14, 15, 16])])
def test_the_carrier_statistics_are_a_quadratic_fit_with_the_receivers_clock_removed(interval_s, absent_s):
    all_s, rng = (interval_s * np.arange(30)).tolist(), np.random.default_rng(1)
    phase_m, clock_m = (dict(zip(all_s, rng.normal(0, sigma_m, 30), strict=True)) for sigma_m in (0.01, 100))

    def change(values, at_s):
        values[: CARRIER_M + 1] += clock_m[at_s]
        values[CARRIER_M, L1CA, 2] += phase_m[at_s]

    times_s = np.array([each for each in all_s if each not in absent_s])
    found = np.array([statistic(name, all_s, change, absent_s=absent_s) for name in CHANNEL_MONITORS[:3]]).T
    assert np.isnan(found[:10]).all()
    for last in range(10, len(times_s)):
        since_s = times_s[last - 10 : last + 1] - times_s[last]
        window_m = np.array([phase_m[each] for each in times_s[last - 10 : last + 1]])
        step_m = window_m[-1] - np.polyfit(since_s[:-1], window_m[:-1], 2)[2]
        # Uneven epochs predict worse, and the step is scaled down to the noise of even ones.
        gain = np.hypot(1, np.linalg.norm(np.polyfit(since_s[:-1], np.eye(10), 2)[2]))
        curve, slope, _ = np.polyfit(since_s[1:], window_m[1:], 2)
        assert found[last] == pytest.approx([step_m / max(gain / 1.55, 1), 2 * curve, slope], abs=1e-7)


def test_a_channel_is_unwatched_until_its_fit_has_eleven_epochs_unless_that_monitor_is_off():
    slip = adding(CARRIER_M, lambda _: 0, slip_s=12)
    assert [n for n, each in enumerate(reports(range(24), slip)) if not each.unwatched[1, 2]] == [10, 11, 22, 23]
    assert not next(reports([0], slip, replace(SITE, monitors=Monitors(off=("carrier_step",))))).unwatched.any()


def delay(rate_mps, satellites=2, from_s=0):
    """A delay that grows on L2 alone looks like this much ionosphere on L1."""
    return adding(CARRIER_M, lambda at_s: -rate_mps * (GAMMA - 1) * max(at_s - from_s, 0), L2P, satellites)


def test_the_ionospheres_rate_goes_through_a_ten_second_filter_once_l2_is_watched():
    found = statistic("ionosphere", range(0, 40, 2), delay(0.01), absent_s=[24])
    assert found[:14] == pytest.approx([0] * 10 + [0.01 * (1 - left) for left in (0.8, 0.64, 0.384, 0.3072)])
    assert statistic("ionosphere", range(0, 360, 30), delay(0.01))[:3] == pytest.approx([0, 0.01, 0.01])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("count", "trips"), [(1, 1), (3, 3), (4, 0), (SATELLITES, 0)])
def test_an_l2_drift_that_four_channels_or_more_share_is_not_ionosphere(count, trips, sign):
    last = list(reports(range(40), delay(sign * 0.025, slice(count))))[-1]
    assert (0 if last.tripped is None else last.tripped[0].sum()) == trips


def test_one_channel_stands_out_from_a_shared_drift_but_is_never_blamed_for_lacking_it():
    rates_mps = np.array([0.02, 0.02, 0.045, 0.02, 0.02, 0.001, 0.02])
    last = list(reports(range(60), delay(rates_mps, slice(SATELLITES))))[-1]
    (finding,) = last.first_band_findings(last.tripped[0]).items()
    assert finding == ((1, 2), (Reason.IONOSPHERE, pytest.approx(0.025, abs=1e-3), manual("ionosphere", 45, 1)))


@pytest.mark.parametrize(("mode", "hold_s"), [("l1", 200), ("divergence_free", 600)])
def test_an_alarm_on_l2_bars_that_signal_for_its_hold_and_does_not_reach_l1(mode, hold_s):
    times_s, site = [*range(0, 5 * 13, 5), *range(70, 720, 10)], replace(SITE, smoothing=Smoothing(mode=mode))
    found = list(reports(times_s, adding(CARRIER_M, lambda at_s: -1.0 * (at_s >= 55), L2P, slip_s=60), site))
    barred_s = [at_s for at_s, each in zip(times_s, found, strict=True) if not each.good_second_band[1, 2]]
    assert barred_s == [at_s for at_s in times_s if 55 <= at_s < 55 + hold_s]
    assert barred_s == [at_s for at_s, each in zip(times_s, found, strict=True) if each.second_band_alarms]
    assert found[11].second_band_alarms[1, 2][:2] == (Reason.CARRIER_STEP, pytest.approx(-1))
    assert not any(each.tripped[0].any() for each in found if each.tripped is not None)


def test_a_weak_l2_is_not_good_and_one_below_the_mask_raises_no_alarm():
    assert not list(reports(range(2), adding(CN0_DBHZ, lambda _: -35, L2P)))[-1].good_second_band[1, 2]
    slip = adding(CARRIER_M, lambda at_s: at_s >= 11, L2P)
    alarms = [list(reports(range(12), slip, el_deg=np.full(32, each)))[-1].second_band_alarms for each in (4.9, 5)]
    assert list(map(list, alarms)) == [[], [(1, 2)]]


def test_a_receiver_that_stops_giving_cn0_is_weak():
    def change(values, at_s):
        values[CN0_DBHZ] = np.nan if at_s else 45

    assert list(reports(range(2), change))[-1].weak[0, 1].all()


def test_a_fault_trips_its_channel_and_the_range_that_the_orbit_predicts_does_not():
    monitors, moving_mps = ChannelMonitors(SITE), np.arange(32.0)

    def change(values, at_s):
        values[: CARRIER_M + 1] += moving_mps * at_s
        values[PSEUDORANGE_M, L1CA, 2] -= 5 * (at_s >= 12)

    with np.errstate(all="ignore"):
        found = [
            monitors.update(now_at(at_s), channels, geometry(np.outer([0, at_s], moving_mps)), np.ones((2, 32)))
            for at_s, channels in tracked(range(14), change, absent_s=[11])
        ]
    assert [each.tripped is None for each in found] == [True] * 13 + [False]
    assert np.argwhere(found[-1].tripped).tolist() == np.argwhere(found[-2].outlier).tolist() == [[0, 1, 2]]
    assert not found[11].unwatched[0, :SATELLITES].any()


def test_a_receiver_with_three_channels_cannot_put_their_drift_down_to_its_own_l2():
    def change(values, at_s):
        delay(0.025, slice(3))(values, at_s)
        values[:, :, 3:] = np.nan

    assert list(reports(range(40), change))[-1].tripped[0].sum() == 3
