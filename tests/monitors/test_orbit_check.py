"""P bounds the orbit's error, whichever single upload is wrong."""

from dataclasses import replace

import numpy as np
import pytest

from jlim.gnss.orbit import satellite_state
from jlim.gnss.time import GpsTime
from jlim.gnss.timetable import Timetable
from jlim.monitors.navigation import NavigationMonitor
from jlim.monitors.orbit_check import UNCHECKED_P, compare
from jlim_host.data.capture import read_navigation
from jlim_host.sim.constellation import Constellation, as_new_upload, restated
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
        used = 5 not in monitor.state.report.findings and monitor.state.report.newest[5].ephemeris is each
        yield monitor.state.report.newest[5].decorrelation if used else None


def error_m(ephemeris, true, since_toe_s):
    position_m = [satellite_state(each, np.array([since_toe_s]))[0] for each in (ephemeris, true)]
    return np.linalg.norm(position_m[0] - position_m[1])


def wrong_upload(rng, begins):
    """An error that steps, grows and goes round with the orbit, each about as far as a check lets it."""
    size_m = rng.choice([240, 6800]) * rng.dirichlet([0.3] * 4) * rng.choice([-1, 1], 4)
    zero = begins + rng.choice([-7200, -3600, -30_000])

    def wrong(true, step_m):
        rate_mps = size_m[1] / max(begins - zero, 3600)
        moved = off_by(true, size_m[0] + step_m + rate_mps * (true.toe - zero))
        return replace(
            moved,
            delta_n_radps=true.delta_n_radps + rate_mps / RADIUS_M,
            i0_rad=true.i0_rad + size_m[2] / RADIUS_M,
            eccentricity=true.eccentricity + abs(size_m[3]) / 2 / RADIUS_M,
        )

    return wrong


def test_p_bounds_the_error_of_any_one_wrong_upload_for_as_long_as_each_issue_is_in_use():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(60):
        numbers = np.cumsum(rng.choice([1, 1, 1, 7], 9)).tolist()  # some passes are half a day apart
        opens = rng.random(9) < 0.3
        opens[1:] |= opens[:-1] & (rng.random(8) < 0.5)  # an upload's second issue may be marked too
        uploads = np.cumsum(opens & ~np.roll(opens, 1))
        true = [true_issue(number, opens_upload=marked) for number, marked in zip(numbers, opens, strict=True)]
        places = np.flatnonzero(uploads == rng.choice(uploads)).tolist()
        wrong, step_m, monitor = wrong_upload(rng, true[places[0]].toe), rng.choice([0, 240]), NavigationMonitor(())
        for place, each in enumerate(true):
            sent = wrong(each, step_m * (place - places[0])) if place in places else each
            monitor.update(each.toe + -7200, [(0, sent)])
            is_last_of_pass = place == 8 or numbers[place + 1] - numbers[place] > 1
            for since_s in (-7000, -5400, -1800, 0, *([300, 301, 5400, 7380] if is_last_of_pass else [])):
                monitor.update(each.toe + since_s, [])
                if (
                    5 not in monitor.state.report.findings
                    and (issue := monitor.state.report.newest[5]).ephemeris is sent
                ):
                    ratios.append(min(error_m(sent, each, since_s) / 20e6, UNCHECKED_P) / issue.decorrelation)
    assert max(ratios) <= 1
    assert sum(0.6 < each < 1 for each in ratios) > 20


def test_p_falls_only_against_an_earlier_upload_and_for_a_day():
    issues = [true_issue(n, opens_upload=n in (2, 3, 18)) for n in (0, 1, 2, 3, 4, 12, 14, 18)]
    expected = [UNCHECKED_P, UNCHECKED_P, 1.5e-5, 1e-4, 1e-4, 1e-4, UNCHECKED_P, 1e-4]
    assert list(p_after_each(issues)) == pytest.approx(expected, rel=0.01)


def test_p_rises_if_an_issue_stays_in_use_past_the_hours_in_which_it_was_checked():
    monitor, new, found = NavigationMonitor(()), true_issue(2, opens_upload=True), []
    monitor.update(new.toe + -7200, [(0, true_issue(1)), (0, new)])
    for since_s in (0, 300, 301):
        monitor.update(new.toe + since_s, [])
        found.append(monitor.state.report.newest[5].decorrelation)
    assert found == pytest.approx([1.5e-5, 1.5e-5, 1e-4], rel=0.01)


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
        current = [each for each in monitor.state.report.newest if each and each.ephemeris.toe >= time]
        largest[minute / 60] = sum(each.decorrelation == UNCHECKED_P for each in current), len(current)
    print([largest[hour] for hour in (2, 16, 23)])
    assert [largest[hour] for hour in (2, 16, 23)] == [(12, 12), (4, 13), (1, 11)]


@pytest.mark.parametrize(
    "file", ["sites/wettzell/ESBC00DNK_R_20201770000_01D_MN.rnx.gz", "anomalies/halloween-2003/brdc3030.03n.gz"]
)
def test_a_sound_earlier_ephemeris_errs_by_less_than_p_allows_for(shared, file):
    day, largest_m = [each for each in read_navigation(shared / "data" / file) if not each.health], {}
    for new in day:
        for found in (compare(new, old) for old in day if old.prn == new.prn and old.toe < new.toe):
            if found:
                allowed_m = {250: 50, 7000: 2000}[found.threshold_m]
                largest_m[allowed_m] = max(largest_m.get(allowed_m, 0), found.apart_m)
    print(largest_m)
    assert len(largest_m) == 2
    assert all(apart_m < allowed_m for allowed_m, apart_m in largest_m.items())
