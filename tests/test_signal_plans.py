"""The station knows its satellites, bands and clocks only from the site's plan.

The second system here is made up: GPS's satellites with odd PRNs under another letter, against a clock of their own.
"""

from dataclasses import dataclass, fields, replace
from itertools import combinations

import numpy as np
import pytest

from jlim.exm.candidates import ProtectionLevels
from jlim.exm.error_model import ErrorModel, k_ffmd
from jlim.formats.vdb.messages import decode_block
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.frames import direction_enu
from jlim.gnss.observation import CARRIER_M, PSEUDORANGE_M, blank_values
from jlim.gnss.signal_plan import plan_of
from jlim.gnss.systems import GPS, L1, Band, Satellite, Signal, System
from jlim.monitors.thresholds import DIVERGENCE, Thresholds
from jlim.ranging.clock_adjustment import adjust_clocks
from jlim.ranging.terms import Terms
from jlim.station import Station
from support.eventful import eventful, published, step
from support.rig import Rig, alarms, corrected

OTHER = System("other", "X", 36, GPS.signals)
ODD = list(range(0, 32, 2))  # the columns of the odd PRNs


@dataclass(frozen=True, slots=True, kw_only=True)
class OtherEphemeris(Ephemeris):
    system = OTHER


def laid_out(epoch, plan, moved=(), biases_m=(0, 0, 0)):
    """The epoch under another plan, with the `moved` satellites in the other system, and its clock that much off."""

    def observation(old, bias_m):
        values = blank_values(plan)
        for column in range(32):
            system = OTHER if column in moved else GPS
            at = plan.columns(system)[column + 1]
            values[:, :, at] = old.values[:, :, column]
            values[[PSEUDORANGE_M, CARRIER_M], :, at] += bias_m * (system is OTHER)
        return replace(old, values=values, plan=plan)

    def ephemeris(old):
        own = {field.name: getattr(old, field.name) for field in fields(old)}
        return OtherEphemeris(**own) if old.prn - 1 in moved else old

    return replace(
        epoch,
        observations=[
            each and observation(each, bias_m) for each, bias_m in zip(epoch.observations, biases_m, strict=True)
        ],
        ephemerides=[(receiver, ephemeris(each)) for receiver, each in epoch.ephemerides],
    )


def two_systems(rig, biases_m=(0, 0, 0), **settings):
    site = rig.site(systems=(GPS, OTHER), **settings)
    return list(map(Station(site).step, (laid_out(epoch, site.plan, ODD, biases_m) for epoch in rig.epochs())))


def test_a_plan_gives_each_satellite_a_column_a_clock_and_its_own_bands():
    l5 = Band("L5", 1176.45e6)
    other = System("another", "Y", 3, (Signal("first", L1), Signal("second", l5)))
    plan = plan_of((other, GPS))
    assert (plan.width, plan.names[2:5], plan.clocks) == (35, ("Y03", "G01", "G02"), (slice(0, 3), slice(3, 35)))
    assert [plan.column(each) for each in plan.satellites] == list(range(35))
    assert [plan.column(each) for each in (Satellite(GPS, 0), Satellite(GPS, 33), Satellite(OTHER, 1))] == [None] * 3
    assert plan.clocks_among(np.arange(35) % 2 == 0) == (slice(0, 2), slice(2, 18))
    assert plan.clocks_among(np.arange(35) > 30) == (slice(0, 4),)
    expected = [[1, 1], [(154 / 115) ** 2, (77 / 60) ** 2], [np.nan, (77 / 60) ** 2]]
    np.testing.assert_allclose(plan.gammas[:, 2:4], expected)
    assert plan.wavelengths_m[:2, 2:4] == pytest.approx(np.array([[0.19029, 0.19029], [0.25483, 0.24421]]), abs=1e-5)


def test_a_site_with_gps_alone_has_no_other_columns_or_clocks():
    work = Rig(2, duration_s=2).run()[-1].working
    assert (work.site.plan.clocks, work.evidence.report.statistics.shape[-1]) == ((slice(0, 32),), 32)


def test_with_gps_in_other_columns_an_eventful_run_publishes_the_same():
    site, epochs = eventful()
    shifted = replace(site, systems=(OTHER, GPS))
    plain, other = Station(site), Station(shifted)
    for epoch in epochs:
        assert published(step(other, laid_out(epoch, shifted.plan))) == published(step(plain, epoch))


@pytest.mark.parametrize("method", ["max_av", "max_all"])
def test_receivers_biases_between_the_systems_reach_no_correction_and_raise_no_alarm(method):
    rig = Rig(duration_s=125).fault("cycle_slip:satellite=G05,receiver=east,at=110,size=3")
    plain, biased = (two_systems(rig, biases_m, method=method) for biases_m in [(0, 0, 0), (40, -90, 300)])
    assert [alarms(each) for each in biased] == [set()] * 110 + [{("east", "X05", "carrier_step")}] * 15
    for one, two in zip(plain[100:], biased[100:], strict=True):
        first, second = (each.working.verdict.decision.corrections for each in (one, two))
        assert second.terms.stacked == pytest.approx(first.terms.stacked, abs=1e-3)
        assert second.b_m == pytest.approx(first.b_m, abs=1e-3)
    assert (second.chosen.pattern is not None) == (method == "max_all")
    assert {name[0] for name in biased[-1].record()["selected"]["satellites"]} == {"G", "X"}


def test_type_1_carries_gps_alone_with_corrections_that_do_not_depend_on_the_other_system():
    rig = Rig(duration_s=102)
    both = two_systems(rig, (40, -90, 300))[-1]
    alone = rig.edit(lambda values, _: values.__setitem__((..., ODD), np.nan)).run()[-1]
    assert len(corrected(alone)) >= 4
    assert decode_block(both.blocks[0])["measurements"] == decode_block(alone.blocks[0])["measurements"]


@pytest.mark.parametrize(
    ("fault", "alarm"),
    [
        ("code_step:satellite=G09,receiver=west,size=3", ("west", "X09", "b_value")),
        ("code_step:satellite=G06,receiver=west,size=3", ("west", "G06", "b_value")),
        ("code_step:satellite=G09,size=300", (None, "X09", "prc_size")),
        ("wrong_place:receiver=east,size=40", ("east", None, "position")),
    ],
)
def test_a_fault_is_pinned_on_its_own_system(fault, alarm):
    assert alarms(two_systems(Rig(duration_s=101).fault(fault), (40, -90, 300))[-1]) == {alarm}


@pytest.mark.parametrize(("fields", "step_m"), [([PSEUDORANGE_M, CARRIER_M], 1.0), ([PSEUDORANGE_M], 299_792.458)])
def test_a_step_in_one_systems_clock_raises_no_alarm_on_the_other(fields, step_m):
    def change(values, at_s):
        values[np.ix_(fields, range(3), ODD)] += step_m * (at_s >= 105)

    rig = Rig(duration_s=110)
    stepped, plain = two_systems(Rig(duration_s=110).edit(change, "north")), two_systems(rig)
    assert not any(name is None or name.startswith("G") for each in stepped for _, name, _ in alarms(each))
    assert corrected(stepped[-1]) == corrected(plain[-1]) != set()


def test_a_system_with_fewer_than_four_satellites_is_left_out_since_no_check_could_see_its_faults():
    def change(values, _):
        values[..., [1, 5, 7]] = np.nan

    last = two_systems(Rig(duration_s=101).edit(change), method="max_all")[-1]
    assert {name[0] for name in last.record()["methods"]["max_all"]["satellites"]} == {"X"}
    assert not last.broadcasting


def test_each_system_has_the_thresholds_of_its_own_second_band():
    l5 = System("another", "Y", 3, (Signal("first", L1), Signal("second", Band("L5", 1176.45e6))))
    alone, both = (
        Thresholds(site).at(np.full(site.plan.width, 30.0), (1, 1, 1))
        for site in (Rig().site(), Rig().site(systems=(l5, GPS)))
    )
    assert (both[..., 3:] == alone).all()
    assert both[DIVERGENCE, :, 0, 0] / alone[DIVERGENCE, :, 0, 0] == pytest.approx([1, (120 / 115) ** 2])


CLOCKS = (slice(0, 6), slice(6, 10))


def vertical_sigma_m(directions, variances_m2, columns):
    """By the textbook: a column of ones for each clock that is in use."""
    clocks = [ones for ones in ([at.start <= column < at.stop for column in columns] for at in CLOCKS) if any(ones)]
    design = np.vstack([directions[:, columns], *clocks]).T / np.sqrt(variances_m2[columns])[:, None]
    return np.linalg.inv(design.T @ design)[2, 2] ** 0.5 if np.linalg.matrix_rank(design) == design.shape[1] else np.inf


def test_protection_levels_with_two_clocks_for_every_subset_of_a_sky():
    rng = np.random.default_rng(0)
    el_deg = rng.uniform(5, 85, 10)
    directions, variances = direction_enu(rng.uniform(0, 360, 10), el_deg).T, ErrorModel().variances(el_deg)
    variances_m2 = variances.receiver_m2 / 2 + variances.shared_m2 + variances.air_m2
    levels, finite = ProtectionLevels(directions, variances, CLOCKS), 0
    for columns in (list(each) for count in range(4, 11) for each in combinations(range(10), count)):
        sets = levels.common_sets(np.tile(np.isin(range(10), columns), (2, 1)), 2)
        by_clock = [[column for column in columns if at.start <= column < at.stop] for at in CLOCKS]
        columns = [column for own in by_clock if len(own) >= 4 for column in own]
        assert [np.flatnonzero(each.satellites).tolist() for each in sets] == [columns] * bool(columns)
        if not columns:
            continue
        (found,) = sets
        one_out = [
            vertical_sigma_m(directions, variances_m2, list(each)) for each in combinations(columns, len(columns) - 1)
        ]
        expected_m = k_ffmd(2) * np.array([vertical_sigma_m(directions, variances_m2, columns), max(one_out)])
        assert np.minimum([found.vpl_m, found.vpl_1sv_m], 1e4) == pytest.approx(np.minimum(expected_m, 1e4), rel=1e-4)
        finite += found.vpl_1sv_m < 1e4
    assert finite > 100


def test_with_two_clocks_the_inflation_bounds_the_true_covariance_and_b_values_hold_a_receivers_whole_part():
    rng, checked = np.random.default_rng(1), 0
    for _ in range(200):
        variances = ErrorModel().variances(rng.uniform(5, 90, 10))
        receiver_m2, passed = variances.receiver_m2, rng.random((3, 10)) < 0.85
        levels = ProtectionLevels(rng.uniform(-1, 1, (3, 10)), variances, CLOCKS)
        for pattern, inflation in ((each.pattern, each.inflation) for each in levels.all_channel_sets(passed, 4)):
            impulses = np.eye(30).reshape(30, 3, 10) * np.sqrt(receiver_m2)
            mean, b_values = (each.stacked for each in adjust_clocks(Terms(impulses), pattern, 1 / receiver_m2, CLOCKS))
            for at in CLOCKS:
                columns = at.start + np.flatnonzero(pattern[:, at].any(axis=0))
                if len(columns) < 2:
                    continue
                differences = np.diff(np.eye(10)[columns], axis=0)
                true, claimed = (mean @ differences.T), differences * (receiver_m2 / np.maximum(pattern.sum(axis=0), 1))
                ratios = np.linalg.eigvals(np.linalg.solve(claimed @ differences.T, true.T @ true)).real
                assert ratios.max() <= inflation * (1 + 1e-9)
                assert (mean - b_values[:, 0])[:10] @ differences.T == pytest.approx(0, abs=1e-9)
                checked += 1
    assert checked > 300
