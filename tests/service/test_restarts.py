"""No restart, and no jump of time, lets anything back on the air sooner than an unbroken run would have."""

import shutil
from dataclasses import replace
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jlim.formats.rtcm_writer import RtcmWriter
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.time import WEEK_S
from jlim.gnss.timetable import FiledOrbits
from jlim.memory import Memory
from jlim.monitors.orbit_check import UNCHECKED_P
from jlim.service.disk.state_file import decode_state, encode_state
from jlim.settings import Monitors
from jlim.station import Station
from jlim_host.sim.constellation import as_new_upload, restated
from support.eventful import eventful, step
from support.live_data import NAMES, START, messages
from support.restarts import LONG_SKY, STEP, Run, p_of, site_in, streams
from support.rig import Rig, alarms, excluded

QUIET = streams(STEP, ephemerides=False)
FIRST = {each.prn: each for each in reversed(messages(LONG_SKY, "north")) if isinstance(each, Ephemeris)}


def with_bytes(data, second, *ephemerides, receivers=(0, 1, 2)):
    extra = b"".join(map(RtcmWriter(0).encode, ephemerides))
    return [
        [*each[:second], extra * (at in receivers) + each[second], *each[second + 1 :]] for at, each in enumerate(data)
    ]


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """The folder of a run that excluded G06 at 111 s and died at 120 s. G09 had been checked against an upload."""
    folder = tmp_path_factory.mktemp("killed")
    run = Run(site_in(folder)).feed(with_bytes(streams(STEP), 1, as_new_upload(FIRST[9])), range(121))
    assert run.on_air("G06")[-1] in (109, 110)
    return folder, run.on_air("G06")[-1] + 1


@pytest.fixture
def folder(killed, tmp_path):
    return shutil.copytree(killed[0], tmp_path / "data")


def test_with_no_ephemeris_sent_again_it_is_back_when_its_filters_are_full_and_keeps_its_exclusion(folder, killed):
    run = Run(site_in(folder, extra="[exm]\nhysteresis = false\n")).feed(QUIET, range(130, 720))
    assert run.on_air()[0] == 230 and run.last.time.week == START.week
    assert p_of(run.outcomes[230])["G09"] == 1.5e-5 and p_of(run.outcomes[230])["G05"] == UNCHECKED_P
    assert alarms(run.outcomes[130]) == {(None, "G06", "innovation")}
    assert killed[1] + 600 <= run.on_air("G06")[0] <= killed[1] + 602


@pytest.mark.parametrize("date", ["2023-02-01", "2024-01-01"])
def test_the_stored_ephemerides_give_the_week_whatever_the_sites_date(folder, date):
    run = Run(site_in(folder, head=f"date = {date}")).feed(QUIET, range(130, 232))
    assert run.on_air()[-1] == 231  # A change of week costs one epoch.


def test_a_receivers_own_ephemeris_outvotes_the_stored_week(folder):
    later = [replace(each, toe=each.toe + WEEK_S, toc=each.toc + WEEK_S) for each in FIRST.values()]
    run = Run(site_in(folder)).feed(with_bytes(QUIET, 132, later[0]), range(130, 145))
    assert run.last.time.week == START.week + 1


def test_an_exclusion_that_ran_out_while_the_box_was_off_is_over(folder):
    run = Run(site_in(folder)).feed(QUIET, range(750, 852))
    assert run.on_air("G06") == [850, 851] and not any(map(alarms, run.outcomes.values()))


@pytest.mark.parametrize("wrong_s", [700, 86_400, -86_400])
def test_a_start_on_a_wrong_time_costs_the_next_start_nothing(folder, wrong_s):
    Run(site_in(folder)).feed(streams(STEP, "clock_step:satellite=G08,at=132,size=5", shift_s=wrong_s), range(130, 140))
    run = Run(site_in(folder)).feed(QUIET, range(140, 242))
    assert alarms(run.last) >= {(None, "G06", "innovation")} and p_of(run.last)["G09"] == 1.5e-5


def test_nor_does_one_that_is_far_enough_ahead_to_end_the_exclusion_and_saves_other_news(folder):
    for _ in range(3):
        ahead = with_bytes(streams(ephemerides=False, shift_s=700), 131, replace(FIRST[5], health=63))
        assert not alarms(Run(site_in(folder)).feed(ahead, range(130, 140)).last) & {(None, "G06", "innovation")}
    assert (None, "G06", "innovation") in alarms(Run(site_in(folder)).feed(QUIET, range(140, 142)).last)


@pytest.mark.parametrize("date", ["2004-05-17", "2043-08-17"])
def test_what_is_known_moves_with_the_sites_date_into_another_era(folder, date):
    wrong = as_new_upload(replace(FIRST[5], m0_rad=FIRST[5].m0_rad + 2e-5))
    Run(site_in(folder)).feed(with_bytes(QUIET, 121, wrong), range(121, 123))
    last = Run(site_in(folder, head=f"date = {date}")).feed(with_bytes(QUIET, 130, FIRST[2]), range(130, 233)).last
    assert abs(last.time.week - START.week) == 1024 and len(p_of(last)) == 8 and p_of(last)["G09"] == 1.5e-5
    assert alarms(last) == {(None, "G06", "innovation"), (None, "G05", "ephemeris_jump")}


def test_an_exclusion_outlasts_a_time_that_goes_back(tmp_path):
    run = Run(site_in(tmp_path)).feed(streams(STEP), range(121))
    run.outcomes.clear()
    run.feed(streams(), range(130))
    assert run.on_air()[0] < 110 and not run.on_air("G06") and alarms(run.last) == {(None, "G06", "innovation")}


def test_an_unhealthy_flag_that_comes_later_wins_and_outlasts_the_next_restart(folder):
    run = Run(site_in(folder)).feed(
        with_bytes(QUIET, 233, replace(FIRST[5], health=63), receivers=[1]), range(130, 234)
    )
    assert run.on_air("G05") == [230, 231, 232]
    # It holds even when the receiver that heard it has left the site.
    for site in site_in(folder), site_in(folder, names=("north", "west")):
        again = Run(site).feed([QUIET[NAMES.index(name)] for name in site.names], range(240, 243))
        assert ("north", "G05") in excluded(again.last, "unhealthy")


def test_a_refused_ephemeris_is_not_taken_for_a_first_one_after_a_restart(folder):
    wrong = as_new_upload(replace(FIRST[5], m0_rad=FIRST[5].m0_rad + 2e-5))
    data = with_bytes(QUIET, 131, wrong)
    for _ in range(2):
        assert (None, "G05", "ephemeris_jump") in alarms(Run(site_in(folder)).feed(data, range(130, 132)).last)


def test_what_passed_with_a_monitor_off_is_judged_again_when_it_is_on(tmp_path):
    careless = replace(site_in(tmp_path), monitors=Monitors(off=("navigation",)))
    data = with_bytes(streams(), 1, replace(as_new_upload(FIRST[5]), health=63))
    assert not excluded(Run(careless).feed(data, range(8)).last, "unhealthy")
    run = Run(site_in(tmp_path)).feed(QUIET, range(10, 12))
    assert ("north", "G05") in excluded(run.last, "unhealthy") and not excluded(run.last, "no_ephemeris")


def test_a_run_before_the_survey_learns_the_orbits_for_the_next(tmp_path):
    site = site_in(tmp_path)
    unsurveyed = replace(
        site, receivers=tuple(replace(each, position_ecef_m=None, surveyed=False) for each in site.receivers)
    )
    Run(unsurveyed).feed(streams(), range(3))
    assert Run(site).feed(streams(ephemerides=False), range(5, 106)).on_air() == [105]


def test_a_simulations_state_is_nothing_to_a_real_site(folder):
    assert Run(replace(site_in(folder), simulated=False)).store.recalled.histories == {}


def test_the_sites_files_check_first_ephemerides_and_a_withdrawn_almanac_leaves_nothing(tmp_path):
    earlier = restated(FIRST[9], FIRST[9].toe + -7200)
    upload = as_new_upload(restated(FIRST[9], FIRST[9].toe + -3600))
    filed = FiledOrbits((replace(earlier, iode=1, iodc=1), upload), tuple(LONG_SKY.almanacs()))
    found = p_of(Run(site_in(tmp_path), filed=filed).feed(streams(), range(125)).last)
    assert len(found) == 10 and max(found.values()) < 4e-4 and found["G09"] < 1.1e-4
    assert p_of(Run(site_in(tmp_path)).feed(streams(), range(130, 231)).last)["G05"] == UNCHECKED_P


def test_ephemerides_from_a_later_time_give_way_to_those_of_a_capture_that_is_played_again(tmp_path):
    for ahead_s in 4 * 3600, 3 * 86_400:
        later = [replace(restated(each, each.toe + ahead_s), iode=1, iodc=1) for each in FIRST.values()]
        Run(site_in(tmp_path / str(ahead_s))).feed(
            with_bytes(streams(ephemerides=False, shift_s=ahead_s), 0, *later), range(3)
        )
        run = Run(site_in(tmp_path / str(ahead_s))).feed(streams(), range(20))
        assert run.last.time == START + 19 and len(excluded(run.last, "filling")) == 30


def memory_after(site, epochs, stepper=Station.step):
    station = Station(site)
    *_, last = (stepper(station, epoch) for epoch in epochs)
    return decode_state(encode_state(Memory.of(site, last.time, station.findings()))), last


def first_outcome(memory, site, epoch):
    station = Station(site)
    station.recall(memory.for_site(site).findings(site, epoch.time))
    return station.step(replace(epoch, ephemerides=()))


@cache
def eventful_memory():
    site, epochs = eventful()
    return site, epochs, *memory_after(site, epochs[:152], step)


@settings(max_examples=12)
@given(st.permutations(range(3)), st.integers(0, 2), st.floats(0, 0.9))
def test_exclusions_follow_their_receivers_through_an_edit_of_the_site_file(order, renamed, resurveyed_m):
    site, epochs, memory, before = eventful_memory()
    names = {name: "new" if at == renamed else name for at, name in enumerate(site.names)} | {None: None}
    receivers = [
        replace(each, name="new") if at == renamed else replace(each, position_ecef_m=(x + resurveyed_m, y, z))
        for at, each in enumerate(site.receivers)
        for x, y, z in [each.position_ecef_m]
    ]
    epoch = replace(epochs[152], observations=[None] * 3, jamming=(), unused_subframes=())
    after = first_outcome(memory, replace(site, receivers=tuple(receivers[at] for at in order)), epoch)
    expected = {(names[receiver], *rest) for receiver, *rest in alarms(before) if "interference" not in rest}
    assert alarms(after) == expected and len(expected) == 2
    assert [each.reason.label for at, each in after.working.evidence.navigation.items() if at == 7] == ["alert_flag"]


@pytest.mark.parametrize(("moved", "is_kept"), [(NAMES, True), (("east",), False)])
def test_a_new_anchor_keeps_a_channels_exclusion_and_a_move_of_its_own_antenna_ends_it(moved, is_kept):
    site, epochs, memory, _ = eventful_memory()
    receivers = tuple(
        replace(each, position_ecef_m=(x + 1.5 * (each.name in moved), y, z))
        for each in site.receivers
        for x, y, z in [each.position_ecef_m]
    )
    site, epoch = replace(site, receivers=receivers), replace(epochs[152], observations=[None] * 3)
    assert (("east", "G06", "carrier_step") in alarms(first_outcome(memory, site, epoch))) == is_kept
    # What its receiver had decoded still counts, so a dispute between receivers would stand.
    assert memory.for_site(site).histories["G05"].latest.keys() == {0, 1, 2}


def test_a_misplaced_antenna_stays_out_under_a_sky_too_poor_to_show_it_until_its_position_is_corrected():
    rig = Rig(duration_s=5)
    right = rig.site()
    rig.antennas_m = {name: (x + 300, y, z) for name, (x, y, z) in rig.antennas_m.items()}
    memory, before = memory_after(rig.site(), rig.epochs())
    assert alarms(before) == {(name, None, "position") for name in NAMES}
    dark = replace(next(rig.epochs()), time=START + 3600, observations=[None] * 3)
    assert alarms(first_outcome(memory, rig.site(), dark)) == alarms(before)
    assert not alarms(first_outcome(memory, right, replace(dark, time=START + 10)))


def test_cables_that_were_swapped_cost_nothing_once_the_site_file_is_mended():
    rig = Rig(duration_s=5)
    right = rig.site()
    x, y, z = rig.antennas_m["north"]
    rig.antennas_m["north"] = x + 40, y, z
    wrong = replace(rig.site(), receivers=rig.site().receivers[:2])
    memory, before = memory_after(
        wrong,
        (
            replace(each, observations=each.observations[:2], ephemerides=[(None, one) for _, one in each.ephemerides])
            for each in rig.epochs()
        ),
    )
    assert ("east", None, "position") in alarms(before)
    assert not alarms(first_outcome(memory, right, next(rig.epochs())))
