from dataclasses import replace

import pytest

from jlim.formats.vdb.messages import decode_block
from jlim.gnss.constants import C_MPS
from jlim.monitors.navigation import NavigationMonitor
from jlim.monitors.orbit_check import UNCHECKED_P
from jlim.reasons import Reason
from jlim_host.data.capture import read_navigation
from support.rig import Rig, corrected, excluded


def through_the_day(ephemerides):
    """Each record arrives two hours before its toe. Yields the monitor three minutes later."""
    monitor = NavigationMonitor(())
    for toe in sorted({each.toe for each in ephemerides}):
        monitor.update(toe + -7200, [(None, each) for each in ephemerides if each.toe == toe])
        monitor.update(toe + -7020, [])
        yield toe, monitor


def test_the_false_g01_record_is_rejected_and_no_other(shared):
    ephemerides = read_navigation(shared / "data/anomalies/unhealthy/brdc1820.10n")
    (false,) = [each for each in ephemerides if each.prn == 1 and not each.health]
    refused = set()
    for toe, monitor in through_the_day(ephemerides):
        assert {0, 24} <= set(monitor.state.report.findings)
        assert monitor.state.report.newest[0] is None
        refused |= set(monitor.state.report.alarms)
        if toe == false.toe:
            assert monitor.state.report.findings[0].reason == Reason.EPHEMERIS_JUMP
            assert monitor.state.report.findings[0].value > 1e6
            assert len(monitor.state.report.findings) == 2
    assert refused == {0}


@pytest.mark.parametrize("file", ["sites/upc/brdc0770.11n", "rinex/brdc2420.18n.gz"])
def test_a_real_day_of_ephemerides_raises_no_alarm(shared, file):
    checked = set()
    for _, monitor in through_the_day(read_navigation(shared / "data" / file)):
        assert monitor.state.report.alarms == {}
        checked |= {issue.decorrelation for issue in monitor.state.report.newest if issue}
    assert UNCHECKED_P in checked
    assert len(checked) > 1


def test_a_real_record_with_a_wrong_toe_is_rejected_and_the_true_one_restores_the_satellite(shared):
    ephemerides = read_navigation(shared / "data/anomalies/halloween-2003/brdc3020.03n.gz")
    found = {
        str(toe): dict(monitor.state.report.alarms)
        for toe, monitor in through_the_day(ephemerides)
        if monitor.state.report.alarms
    }
    assert list(found) == ["2003-10-29 09:59:44"]
    assert found["2003-10-29 09:59:44"][6].value == pytest.approx(16 * 3900, rel=0.02)  # 16 s along the orbit


def test_a_new_ephemeris_waits_two_minutes_and_its_step_reaches_no_rate_or_monitor():
    rig = Rig(duration_s=240)
    old = rig.ephemeris(6)
    new = replace(old, iode=old.iode ^ 1, iodc=old.iodc ^ 1, af0_s=old.af0_s + 5 / C_MPS)
    outcomes = rig.send(new, 105, "north").send(new, 150, "east").run()
    before, after = (outcomes[at].record()["corrections"]["G06"] for at in (224, 225))
    assert (before["iode"], after["iode"]) == (old.iode, new.iode)
    assert after["prc_m"] - before["prc_m"] == pytest.approx(-4.5, abs=0.05)  # a tenth goes into the mean
    assert all(abs(each.rrc_mps) < 0.05 for each in outcomes[225].working.rows.type1)
    assert not any(outcome.working.alarms for outcome in outcomes)
    assert decode_block(outcomes[225].blocks[0])["measurements"][0]["ranging_source_id"] == 6


@pytest.mark.parametrize(
    ("change", "reason"),
    [({"ura_index": 15}, "poor_ura"), ({"iodc": 1}, "bad_ephemeris"), ({"sqrt_a": 0.0}, "bad_ephemeris")],
)
def test_bad_navigation_data_costs_the_satellite(change, reason):
    outcomes = Rig().send(replace(Rig().ephemeris(6), **change), 110, "west").run()
    assert {satellite for _, satellite in excluded(outcomes[110], reason)} == {"G06"}
    assert corrected(outcomes[109]) - corrected(outcomes[110]) == {"G06"}


def test_an_ephemeris_is_used_only_within_its_fit_interval():
    ephemeris, monitor, usable = Rig().ephemeris(6), NavigationMonitor(()), []
    monitor.update(ephemeris.toe + -9000, [(0, ephemeris)])
    for since_s in (-7400, -7300, 7300, 7400):
        monitor.update(ephemeris.toe + since_s, [])
        usable.append(5 not in monitor.state.report.findings)
    assert usable == [False, True, True, False]
    assert monitor.state.report.findings[5].reason == Reason.OLD_EPHEMERIS


@pytest.mark.parametrize("toe_shift_s", [7600, -16_000, 90_000])
def test_an_unhealthy_flag_counts_whatever_its_toe(toe_shift_s):
    old = Rig().ephemeris(6)
    outcomes = Rig().send(replace(old, health=63, toe=old.toe + toe_shift_s), 110, "east").run()
    assert corrected(outcomes[109]) - corrected(outcomes[110]) == {"G06"}


def test_an_orbit_that_was_first_sent_as_unhealthy_does_not_vouch_for_itself():
    old = Rig().ephemeris(6)
    wrong = replace(old, iode=old.iode ^ 1, iodc=old.iodc ^ 1, m0_rad=old.m0_rad + 0.002)
    known, fresh = NavigationMonitor(()), NavigationMonitor(())
    known.update(old.toe, [(0, old), (0, replace(wrong, health=63)), (0, wrong)])
    fresh.update(old.toe, [(0, replace(wrong, health=63)), (0, wrong)])
    assert known.state.report.findings[5].reason == Reason.EPHEMERIS_JUMP
    assert fresh.state.report.newest[5].decorrelation == UNCHECKED_P


def test_excluding_a_receiver_withdraws_what_it_decoded():
    true, monitor = Rig().ephemeris(6), NavigationMonitor(())
    monitor.update(true.toe, [(0, true), (1, replace(true, crs_m=true.crs_m + 1))])
    assert monitor.state.report.findings[5].reason == Reason.EPHEMERIS_MISMATCH
    monitor.update(true.toe + 1, [], ignored={1})
    assert 5 not in monitor.state.report.findings
