"""A navigation file gives the station what was sent last, and nothing before it was sent."""

import gzip
from dataclasses import replace
from itertools import permutations

import pytest

from jlim.gnss.observation import Observation, blank_values
from jlim.gnss.time import GpsTime
from jlim.gnss.timetable import Timetable
from jlim.monitors.navigation import NavigationMonitor
from jlim.reasons import Reason
from jlim.sync.align import align
from jlim_host.data.capture import read_navigation
from jlim_host.sim.constellation import Constellation, restated
from support.rig import START

WETTZELL = "data/sites/wettzell/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"
SUNDAY = GpsTime(START.week, 0.0)


def record(iode, toe_s, sent_s, health=0):
    orbit = restated(Constellation(24, SUNDAY, 0).broadcast(6, SUNDAY.week * 84), SUNDAY + toe_s)
    return replace(orbit, iode=iode, iodc=iode, health=health, transmitted=None if sent_s is None else SUNDAY + sent_s)


def used(records, times_s, start=SUNDAY, prn=6):
    """At each time, the IODE in use or the reason for none."""
    timetable, monitor, found = Timetable(records), NavigationMonitor(()), []
    for time in (start + each for each in times_s):
        monitor.update(time, [(None, each) for each in timetable.due(time)])
        finding = monitor.state.report.findings.get(prn - 1)
        found.append(finding.reason if finding else monitor.state.report.newest[prn - 1].ephemeris.iode)
    return found


@pytest.mark.parametrize("toe_s", [14_384, 10_784], ids=["16 s earlier", "an hour earlier"])
def test_an_upload_with_an_earlier_toe_counts_from_when_it_was_sent_in_any_order(toe_s):
    times_s = [7200, 7218, 8999, 9000, 9120, 14_417, 14_418, 14_538]
    for health, expected in [(0, [1, 2, 2, 2, 3]), (63, [*[Reason.UNHEALTHY] * 3, 3, 3])]:
        records = [record(1, 14_400, 7218), record(2, toe_s, 9000, health), record(3, 21_600, 14_418)]
        for order in permutations(records):
            assert used(order, times_s) == [Reason.NO_EPHEMERIS, 1, 1, *expected]


@pytest.mark.parametrize("sent_s", [None, 0], ids=["blank", "zero"])
@pytest.mark.parametrize("others_sent_s", [None, 0, 45_000])
@pytest.mark.parametrize(("iode", "toe_s"), [(2, 50_384), (1, 50_400)], ids=["upload", "same issue"])
def test_with_no_time_an_unhealthy_record_wins_until_the_next(sent_s, others_sent_s, iode, toe_s):
    records = [record(1, 50_400, others_sent_s), record(iode, toe_s, sent_s, 63), record(3, 57_600, sent_s)]
    for order in permutations(records):
        assert used(order, [43_000, 45_000, 50_399, 50_400]) == [Reason.NO_EPHEMERIS, *[Reason.UNHEALTHY] * 2, 3]


def test_with_no_times_the_later_upload_is_used():
    for order in permutations([record(1, 14_400, None), record(2, 14_384, None), record(3, 14_368, None)]):
        assert used(order, [7199, 7200]) == [Reason.NO_EPHEMERIS, 3]


def test_the_healthy_record_does_not_come_back_when_the_unhealthy_one_runs_out():
    found = used([record(1, 14_400, 7218), record(2, 14_384, 9000, 63)], range(21_750, 21_790))
    assert set(found) == {Reason.UNHEALTHY, Reason.OLD_EPHEMERIS}


@pytest.mark.parametrize(("health", "expected"), [(0, 2), (63, Reason.UNHEALTHY)])
def test_a_record_timed_just_after_the_next_issue_began_does_not_displace_that(health, expected):
    late, following = record(1, 14_400, 14_430), record(2, 21_600, 14_418, health)
    assert used([late, following], [14_418, 14_430, 14_600]) == [expected] * 3
    assert used([replace(late, health=63), replace(following, health=0)], [14_430]) == [Reason.UNHEALTHY]
    monitor = NavigationMonitor(())
    monitor.update(SUNDAY + 14_430, [(0, replace(following, health=0)), (None, late)])
    assert monitor.state.report.newest[5].ephemeris.iode == 2


def test_what_a_receiver_held_from_before_the_upload_does_not_displace_it():
    monitor = NavigationMonitor(())
    monitor.update(SUNDAY + 9000, [(0, record(2, 14_400, 8970)), (1, record(1, 14_384, 7200))])
    assert monitor.state.report.newest[5].ephemeris.iode == 2


def test_a_real_file_in_either_order_and_a_flag_that_comes_and_goes(shared, tmp_path):
    lines = gzip.decompress((shared / WETTZELL).read_bytes()).decode("latin-1").split("\n")
    header = lines[: next(n for n, line in enumerate(lines) if "END OF HEADER" in line) + 1]
    records = [lines[n : n + 8] for n, line in enumerate(lines) if line.startswith("G08 2020 06 25 0")]
    (upload,) = [each for each in records if "01 59 44" in each[0]]

    def copy(health, sent_s):
        return [*upload[:6], f"{upload[6][:23]}{health:19.12e}{upload[6][42:]}", f"    {sent_s:19.12e}{upload[7][23:]}"]

    records += [copy(63, 349_000), copy(0, 350_000), copy(63, 351_000)]
    for name, listed in [("forward", records), ("backward", records[::-1])]:
        (tmp_path / name).write_text("\n".join([*header, *(line for each in listed for line in each), ""]), "latin-1")
        times_s = [345_700, 345_900, 348_197, 348_198, 348_318, 349_000, 350_000, 351_000]
        found = used(read_navigation(tmp_path / name), times_s, GpsTime(2111, 0.0), prn=8)
        assert found[1:] == [184, 184, 184, 0, Reason.UNHEALTHY, 0, Reason.UNHEALTHY]


@pytest.mark.parametrize(("health", "expected"), [(0, 1), (63, Reason.UNHEALTHY)])
def test_a_real_receivers_nominal_times_do_not_put_an_upload_before_the_issue_that_it_replaces(
    shared, health, expected
):
    records = read_navigation(shared / "data/sites/galway/glw1277m.18n")
    records = [replace(each, health=health) if (each.prn, each.iode) == (1, 1) else each for each in records]
    (upload,) = [each for each in records if (each.prn, each.iode) == (1, 1)]
    assert used(records, [-7400, -7000, -6000], upload.toe, prn=1)[-1] == expected


@pytest.mark.parametrize("sent_s", [14_000, None])
def test_a_files_last_record_does_not_displace_the_upload_that_a_receiver_holds(sent_s):
    monitor = NavigationMonitor(())
    monitor.update(SUNDAY + 14_030, [(0, record(2, 14_384, sent_s)), (None, record(1, 14_400, 7218))])
    assert monitor.state.report.newest[5].ephemeris.iode == 2


def test_a_files_history_comes_before_what_the_receivers_send_in_the_first_epoch():
    old, held = record(1, 14_400, 7218), record(2, 21_600, 14_418)
    epoch = next(align([[held, Observation(SUNDAY + 15_000, blank_values())]], [old]))
    assert epoch.ephemerides == [(None, old), (0, held)]
