"""The ephemeris monitor's rules, one at a time."""

from dataclasses import replace

import pytest

from jlim.gnss.ephemeris import EPHEMERIS_LIFE_S
from jlim.monitors.navigation import NavigationMonitor
from jlim.monitors.orbit_check import UNCHECKED_P
from jlim.reasons import Reason
from jlim_host.sim.constellation import Constellation, as_new_upload, restated
from support.rig import START

FIRST, SECOND = (Constellation(24, START, 0).broadcast(6, START.week * 84 + 13 + n) for n in range(2))
LAST_BIT_S = 2**-31


def off_by(ephemeris, error_m, **more):
    return replace(ephemeris, m0_rad=ephemeris.m0_rad + error_m / 26_560e3, **more)


def after(*steps, off=()):
    """Each step is the seconds since FIRST's toe, then (source, ephemeris) pairs. Returns the monitor."""
    monitor = NavigationMonitor(off)
    for since_s, *arrivals in steps:
        monitor.update(FIRST.toe + since_s, arrivals)
    return monitor


def state(*steps, off=()):
    """The ephemeris in use, or the reason for none."""
    monitor = after(*steps, off=off)
    return (
        monitor.state.report.newest[5].ephemeris
        if 5 not in monitor.state.report.findings
        else monitor.state.report.findings[5].reason
    )


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        ({"ura_index": 8, "eccentricity": 0.0}, None),
        ({"ura_index": 9}, (Reason.POOR_URA, 9, 8)),
        ({"health": 1}, (Reason.UNHEALTHY, 1, 0)),
        ({"sqrt_a": 5000}, (Reason.BAD_EPHEMERIS,)),
        ({"sqrt_a": 5300}, (Reason.BAD_EPHEMERIS,)),
        ({"eccentricity": 0.05}, (Reason.BAD_EPHEMERIS,)),
    ],
)
def test_what_an_ephemeris_may_say(change, finding):
    steps = ((0, (0, replace(FIRST, **change))),)
    found = after(*steps).state.report.findings.get(5)
    assert (found and found[: len(finding)]) == finding
    assert 5 not in after(*steps, off=["navigation"]).state.report.findings


def test_one_receivers_warning_stands_until_that_receiver_withdraws_it_or_is_taken_out():
    steps = (0, (0, FIRST), (1, FIRST)), (1, (1, replace(FIRST, health=63))), (2, (0, FIRST))
    assert state(*steps) == Reason.UNHEALTHY
    assert state(*steps, (3, (1, FIRST))) == FIRST
    monitor = after(*steps)
    monitor.update(FIRST.toe + 3, [], ignored={1})
    assert 5 not in monitor.state.report.findings


def test_a_receivers_warning_lasts_from_when_it_came_and_ends_on_time():
    # Its toe is so odd that the ephemeris itself is not looked at.
    odd = replace(FIRST, health=63, toe=FIRST.toe + -90_000)
    steps = (0, (0, FIRST)), (3000, (1, odd)), (7000, (0, SECOND))
    assert state(*steps, (3000 + EPHEMERIS_LIFE_S,)) == Reason.UNHEALTHY
    assert state(*steps, (3001 + EPHEMERIS_LIFE_S,)) == SECOND
    assert state(*steps, (7001, (1, replace(odd, health=0)))) == SECOND


def test_a_new_ephemeris_waits_unless_the_old_one_has_run_out_or_was_in_doubt():
    assert [state((0, (0, FIRST)), (10, (0, SECOND)), (10 + each,)) for each in (119, 120)] == [FIRST, SECOND]
    assert state((0, (0, FIRST)), (7300, (0, SECOND)), (EPHEMERIS_LIFE_S + 1,)) == SECOND
    assert state((0, (0, FIRST), (1, off_by(FIRST, 5))), (10, (0, SECOND))) == SECOND
    refused = (0, (0, FIRST)), (5, (0, off_by(SECOND, 400, iode=1, iodc=1)))
    assert [state(*refused), state(*refused, (10, (0, SECOND)))] == [Reason.EPHEMERIS_JUMP, FIRST]


def test_the_finding_on_an_old_ephemeris_gives_its_age():
    assert after((0, (0, FIRST)), (8000,)).state.report.findings[5] == (Reason.OLD_EPHEMERIS, 8000, EPHEMERIS_LIFE_S)


def test_a_clock_that_goes_back_is_noticed():
    assert state((0, (0, FIRST)), (-8000,)) == Reason.OLD_EPHEMERIS


def test_an_issue_that_was_replaced_does_not_come_back_from_a_slow_receiver():
    upload = as_new_upload(FIRST)
    assert state((-99, (0, FIRST)), (-90, (0, upload)), (-80, (1, FIRST)), (99,)) == upload
    assert state((0, (0, SECOND)), (10, (1, FIRST)), (200,)) == SECOND


def test_the_tightest_check_that_can_be_made_decides():
    yesterday = off_by(restated(FIRST, FIRST.toe + -36_000), 1000, health=63)
    monitor = after((0, (0, FIRST), (1, yesterday)), (10, (1, off_by(SECOND, 1000))))
    assert monitor.state.report.findings[5] == (Reason.EPHEMERIS_JUMP, pytest.approx(1000, rel=0.02), 250)


def test_with_the_check_off_any_orbit_passes_and_p_stays_at_its_largest():
    for new in (as_new_upload(SECOND), off_by(SECOND, 9000)):
        issue = after((0, (0, FIRST)), (10, (0, new)), (130,), off=["new_ephemeris"]).state.report.newest[5]
        assert (issue.ephemeris, issue.decorrelation) == (new, UNCHECKED_P)


@pytest.mark.parametrize(
    ("sources", "rounded", "bits", "disputed"),
    [((0, 1), False, 1, True), ((0, 1), True, 1, False), ((0, 1), True, 3, True), ((0, None), False, 1, False)],
)
def test_two_receivers_must_agree_to_the_bit_but_for_a_printed_clock(sources, rounded, bits, disputed):
    other = replace(FIRST, af0_s=FIRST.af0_s + bits * LAST_BIT_S, rounded=rounded)
    steps = ((0, *zip(sources, (FIRST, other), strict=True)),)
    assert state(*steps) == (Reason.EPHEMERIS_MISMATCH if disputed else FIRST)
    assert state(*steps, off=["ephemeris_agreement"]) == FIRST


def test_an_issue_number_that_comes_round_again_is_a_new_issue():
    again = restated(FIRST, FIRST.toe + 21_600)
    assert state((0, (0, FIRST)), (15_000, (1, again))) == again
    assert state((0, (0, FIRST)), (10, (1, restated(FIRST, FIRST.toe + 7200)))) == Reason.EPHEMERIS_MISMATCH


@pytest.mark.parametrize("waiting", [False, True])
def test_a_receivers_own_bits_beat_a_files_which_beat_a_print_but_never_change_the_orbit_or_p(waiting):
    def chosen(*copies):
        steps = [(-10, (0, FIRST))] * waiting + [(n, copy) for n, copy in enumerate(copies)]
        assert not waiting or after(*steps).state.report.newest[5].ephemeris == FIRST
        monitor = after(*steps, (200,), off=["ephemeris_agreement"])
        assert monitor.state.report.newest[5].decorrelation == pytest.approx(1.5e-5 if waiting else UNCHECKED_P)
        assert monitor.state.report.rounded == monitor.state.report.newest[5].ephemeris.rounded
        return monitor.state.report.newest[5].ephemeris

    exact = as_new_upload(SECOND)
    filed, printed = (replace(exact, af0_s=exact.af0_s + n * LAST_BIT_S, rounded=n < 0) for n in (1, -1))
    assert chosen((1, printed)) == printed
    assert chosen((1, printed), (None, filed)) == chosen((None, filed), (1, printed)) == filed
    assert chosen((None, filed), (0, exact)) == chosen((1, printed), (0, exact), (None, filed)) == exact
    assert chosen((None, filed), (0, off_by(exact, 2))) == filed


def test_an_ephemeris_from_another_day_does_not_take_the_place_of_the_one_in_use():
    assert state((0, (0, FIRST)), (10, (0, restated(SECOND, FIRST.toe + 90_000))), (20, (0, SECOND)), (140,)) == SECOND


def test_a_satellite_that_another_monitor_doubts_stops_waiting_for_its_new_ephemeris():
    monitor = after((0, (0, FIRST)), (10, (0, SECOND)))
    monitor.update(FIRST.toe + 11, [], doubted=[5])
    assert monitor.state.report.newest[5].ephemeris == SECOND
