"""The aircraft's own monitors. Each fault is flown twice, to show that it is that monitor which catches it."""

import math
from typing import get_args

import numpy as np
import pytest

from jlim.gnss.frames import ecef_from_llh, enu_rotation
from jlim.gnss.observation import CARRIER_M, PSEUDORANGE_M
from jlim_air.settings import Monitor
from support.airborne import END, SCENARIO, WARM, Cockpit, edited, error_m, keeping, range_fault, truth_m

ONSET = WARM + 10
ALL = get_args(Monitor)
UP = enu_rotation(truth_m()[END])[2]


def only(monitor):
    return Cockpit.warm(monitors_off=tuple(each for each in ALL if each != monitor))


@pytest.fixture(scope="module")
def used():
    return [int(name[1:]) for name in Cockpit.warm().fly(WARM + 1)[WARM].solution.satellites]


@pytest.fixture(scope="module")
def weights(used):
    """How far a metre on each range moves the fix up, greatest first."""

    def height_m(edit=None):
        return UP @ only(None).fly(WARM + 1, edit=edit)[WARM].solution.ecef_m

    moved_m = {prn: height_m(range_fault(prn, step(1.0, 0), step(1.0, 0))) - height_m() for prn in used}
    return dict(sorted(moved_m.items(), key=lambda item: -abs(item[1])))


def step(size_m, onset=ONSET):
    return lambda second: size_m * (second >= onset)


def ramp(rate_mps, onset=ONSET):
    return lambda second: rate_mps * max(second - onset, 0)


def worst_m(reports):
    return max(np.linalg.norm(error_m(each)) for each in reports.values() if each.available)


def test_an_unflagged_slip_on_any_satellite_restarts_its_filter(used):
    for prn in used:
        slip = range_fault(prn, carrier_m=step(8.0))
        reports = only("cycle_slip").fly(ONSET + 15, edit=slip)
        assert reports[ONSET].left_out[f"G{prn:02d}"] == "cycle_slip" and worst_m(reports) < 1.5
        assert f"G{prn:02d}" in reports[ONSET + 14].solution.satellites
        assert worst_m(only(None).fly(ONSET + 2, edit=slip)) > 1.5


def test_code_that_drifts_from_its_carrier_costs_that_satellite(used):
    drift, name = range_fault(used[0], code_m=ramp(0.1)), f"G{used[0]:02d}"
    watched, unwatched = only("divergence").fly(END, edit=drift), only(None).fly(END, edit=drift)
    assert all(watched[second].left_out[name] == "divergence" for second in range(ONSET + 70, END))
    assert worst_m(watched) < worst_m(unwatched) / 2 and name in unwatched[END - 1].solution.satellites


def test_a_range_that_the_others_contradict_is_never_flown_on(used):
    for prn in used:
        fault = range_fault(prn, step(30.0), step(30.0))
        for report in only("residual").fly(ONSET + 5, edit=fault).values():
            assert report.reason == "residual" or np.linalg.norm(error_m(report)) < 1.5
        assert worst_m(only(None).fly(ONSET + 1, edit=fault)) > 5


def test_with_six_satellites_none_is_blamed_unless_it_alone_can_be(used):
    reasons = set()
    for six in (used[:6], used[-6:], used[1:7]):
        for prn in six:
            fault = range_fault(prn, step(12.0, WARM), step(12.0, WARM))
            report = only("residual").fly(WARM + 1, edit=fault, link=keeping(six))[WARM]
            assert {name for name, why in report.left_out.items() if why == "residual"} <= {f"G{prn:02d}"}
            reasons.add(report.reason)
    assert "residual" in reasons


@pytest.mark.parametrize("fault", [step(3e3), step(1e4), step(3e5), ramp(0.5)])
@pytest.mark.parametrize(("tracked", "withdrawn"), [(10, True), (5, True), (10, False)])
def test_one_wild_satellite_spoils_neither_the_others_nor_the_velocity(used, fault, tracked, withdrawn):
    def edit(second, values):
        range_fault(used[0], fault, fault)(second, values)
        values[:, :, [prn - 1 for prn in used[tracked:]]] = np.nan

    link = {"link": keeping(used[1:])} if withdrawn else {}
    for second, report in Cockpit.warm().fly(ONSET + 20, edit=edit, **link).items():
        assert set(report.left_out) <= {f"G{used[0]:02d}"}
        assert math.dist(report.solution.velocity_enu_mps, (70, 0, -3.7)) < 0.3, second


def test_a_slip_while_a_satellite_is_withdrawn_is_still_seen(used):
    cockpit, slip = Cockpit.warm(), range_fault(used[0], carrier_m=step(2.0))
    cockpit.fly(ONSET + 2, edit=slip, link=keeping(used[1:]))
    assert cockpit.fly(ONSET + 3, edit=slip)[ONSET + 2].left_out == {f"G{used[0]:02d}": "cycle_slip"}


@pytest.mark.parametrize("missed", [1, 3, 30])
def test_after_missed_epochs_the_velocity_is_unknown_or_says_how_poor_it_is(missed):
    cockpit = Cockpit.warm()
    cockpit.fly(WARM + missed, receiver=False)
    found = cockpit.fly(WARM + missed + 1)[WARM + missed].solution
    assert found.velocity_sigma_mps >= 5 if missed == 1 else found.velocity_enu_mps is None


def test_the_30_s_solution_shows_a_gradient_before_the_100_s_one(weights):
    front = range_fault(next(iter(weights)), ramp(0.12), ramp(-0.12))
    assert "short_solution" in {each.reason for each in only("short_solution").fly(END, edit=front).values()}
    assert {each.reason for each in only(None).fly(END, edit=front).values()} == {None}
    without_type_11 = only("short_solution").fly(
        END, edit=front, link=lambda _, blocks: [b for b in blocks if b[4] != 11]
    )
    assert {each.reason for each in without_type_11.values()} == {None}


def test_a_satellite_lost_in_a_bank_is_back_within_20_s_and_weighs_less(used):
    def bank(second, values):
        if ONSET <= second < ONSET + 8:
            values[:, :, [prn - 1 for prn in used[:2]]] = np.nan

    banked, level = Cockpit.warm().fly(END, edit=bank), Cockpit.warm().fly(END)
    back = next(second for second in range(ONSET, END) if len(banked[second].solution.satellites) == len(used))
    assert back <= ONSET + 8 + 20 and worst_m(banked) < 1.5
    assert banked[back].solution.vpl_m < banked[back - 1].solution.vpl_m
    assert banked[back].solution.vertical_sigma_m > 1.02 * level[back].solution.vertical_sigma_m
    assert banked[END - 1].solution.vpl_m == pytest.approx(level[END - 1].solution.vpl_m, rel=1e-3)


def test_the_worst_front_on_the_worst_two_satellites_passes_vpl_but_not_vpl_front(weights):
    """The aircraft flies in through a ramp of the greatest slope, which ends at the station. No monitor runs."""
    delays_m = 375e-6 * np.linalg.norm(truth_m() - ecef_from_llh(*SCENARIO.position_llh), axis=1)

    def front(second, values):
        for prn, weight in list(weights.items())[:2]:
            values[PSEUDORANGE_M, 0, prn - 1] += np.sign(weight) * delays_m[second]
            values[CARRIER_M, 0, prn - 1] -= np.sign(weight) * delays_m[second]

    reports = [each for each in Cockpit(monitors_off=ALL).fly(END, edit=front).values() if each.solution]
    over_vpl = max(abs(UP @ error_m(each)) / each.solution.vpl_m for each in reports)
    over_front = max(abs(UP @ error_m(each)) / each.solution.vpl_front_m for each in reports)
    print(over_vpl, over_front)
    assert over_vpl > 1 and 0.4 < over_front < 1


def test_a_field_monitor_alarms_while_its_error_passes_its_level_and_remembers(used):
    second = END - 1
    point_m = tuple(truth_m()[second].tolist())  # The aircraft is on it for this one epoch.

    def at_the_point(**faults):
        cockpit = Cockpit.warm(surveyed_ecef_m=point_m)
        cockpit.fly(second)
        return cockpit.fly(END, **faults)[second]

    def wrong(_, blocks):
        def edit(fields):
            rows = fields["measurements"]
            return {
                "measurements": [
                    row | {"prc_m": row["prc_m"] + 30 * (row["ranging_source_id"] == used[0])} for row in rows
                ]
            }

        return edited(blocks, 1, edit)

    good, misled = at_the_point(), at_the_point(link=wrong)
    assert good.available and math.hypot(*good.errors_m) < 1 and "alarms so far" in good.notices[0]
    assert misled.reason == "misled" and math.hypot(*misled.errors_m) > 5
