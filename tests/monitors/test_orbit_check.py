"""P bounds the orbit's error, whichever single upload is wrong."""

from dataclasses import replace

import numpy as np
import pytest

from jlim.gnss.time import GpsTime
from jlim.monitors.navigation import NavigationMonitor
from jlim.monitors.orbit_check import UNCHECKED_P, compare
from jlim.receivers.timetable import Timetable
from jlim_host.captures import read_navigation
from jlim_host.simulation.constellation import Constellation, as_new_upload, restated
from support.rig import START

CONSTELLATION = Constellation(24, START, 0)
RADIUS_M = 26_560e3


def true_issue(number, *, opens_upload=False):
    ephemeris = CONSTELLATION.broadcast(6, number)
    return as_new_upload(ephemeris) if opens_upload else ephemeris


def off_by(ephemeris, error_m):
    return replace(ephemeris, m0_rad=ephemeris.m0_rad + error_m / RADIUS_M)


def p_after_each(ephemerides):
    """None where it was refused."""
    monitor = NavigationMonitor(())
    for each in ephemerides:
        monitor.update(each.toe + -7200, [(0, each)])
        monitor.update(each.toe + -7000, [])
        used = monitor.usable[5] and monitor.in_use[5].ephemeris is each
        yield monitor.in_use[5].decorrelation if used else None


def test_p_bounds_an_error_that_begins_anywhere_in_an_upload_and_grows_as_fast_as_the_checks_allow():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(150):
        numbers = np.cumsum(rng.choice([1, 1, 1, 7], 9)).tolist()  # some passes are half a day apart
        opens = rng.random(9) < 0.3
        opens[1:] |= opens[:-1] & (rng.random(8) < 0.5)  # an upload's second issue may be marked too
        uploads = np.cumsum(opens & ~np.roll(opens, 1))
        error_m, errors_m, wrong = 0.0, [], rng.choice(uploads)
        for place, gap in enumerate(np.diff(numbers, prepend=-99).tolist()):
            error_m = (error_m + {1: 245, 7: 6900}.get(gap, 5000)) * (uploads[place] == wrong)
            errors_m.append(min(error_m, 25_000))
        true = [true_issue(number, opens_upload=marked) for number, marked in zip(numbers, opens, strict=True)]
        found = p_after_each(map(off_by, true, errors_m))
        ratios += [error_m / (p * 20e6) for error_m, p in zip(errors_m, found, strict=True) if p]
    assert 0.9 < max(ratios) <= 1


def test_p_falls_only_at_a_new_upload_and_then_grows_with_each_issue():
    issues = [true_issue(n, opens_upload=n in (2, 3, 18)) for n in (0, 1, 2, 3, 4, 11, 18)]
    assert list(p_after_each(issues)) == pytest.approx(
        [UNCHECKED_P, UNCHECKED_P, 1.5e-5, 3e-5, 4.5e-5, 4.95e-4, 4.5e-4]
    )


def test_an_uploads_first_issue_that_arrives_after_its_second_is_no_new_upload():
    second = true_issue(1)
    first = replace(restated(second, second.toe + -1824), iode=9, iodc=9)  # as GPS III satellites open an upload
    assert list(p_after_each([second, first])) == [UNCHECKED_P] * 2


def test_an_unhealthy_orbit_lets_a_manoeuvred_satellite_back_but_does_not_lower_its_p():
    moved = [replace(off_by(true_issue(3), 50e3), health=63), off_by(true_issue(4, opens_upload=True), 50e3)]
    assert list(p_after_each([true_issue(1), true_issue(2, opens_upload=True), *moved]))[1:] == [
        pytest.approx(1.5e-5),
        None,
        UNCHECKED_P,
    ]


def test_on_a_real_day_at_one_station_p_falls_as_slowly_as_the_manual_says(shared):
    day = read_navigation(shared / "data/sites/wettzell/ESBC00DNK_R_20201770000_01D_MN.rnx.gz")
    timetable, monitor, largest = Timetable(day), NavigationMonitor(()), {}
    for minute in range(24 * 60):
        time = GpsTime(2111, 345_600.0) + 60 * minute
        monitor.update(time, [(None, each) for each in timetable.due(time)])
        # The station last heard these two hours ago at most, so they are in view or nearly.
        current = [each for each in monitor.in_use if each and each.ephemeris.toe >= time]
        largest[minute / 60] = sum(each.decorrelation == UNCHECKED_P for each in current), len(current)
    assert [largest[hour] for hour in (2, 16, 23)] == [(12, 12), (4, 13), (1, 11)]


@pytest.mark.parametrize(
    "file", ["sites/wettzell/ESBC00DNK_R_20201770000_01D_MN.rnx.gz", "anomalies/halloween-2003/brdc3030.03n.gz"]
)
def test_a_sound_earlier_ephemeris_errs_by_less_than_p_allows_for(shared, file):
    day, largest_m = [each for each in read_navigation(shared / "data" / file) if not each.health], {}
    for new in day:
        for found in (compare(new, old) for old in day if old.prn == new.prn and old.toe < new.toe):
            if found:
                allowed_m = found.unseen_m - found.threshold_m
                largest_m[allowed_m] = max(largest_m.get(allowed_m, 0), found.apart_m)
    print(largest_m)
    assert len(largest_m) == 2
    assert all(apart_m < allowed_m for allowed_m, apart_m in largest_m.items())
