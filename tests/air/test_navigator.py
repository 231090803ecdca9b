"""jlim-air gives guidance only on fresh corrections from its own station, says why when it cannot, and recovers."""

import datetime
import json
import math
import random
from dataclasses import replace

import numpy as np
import pytest

from jlim.formats.vdb.block import message_type, seal
from jlim.gnss.frames import enu_rotation
from jlim_air.navigator import Trouble
from support.airborne import END, LINK_DELAY_S, START, WARM, Cockpit, broadcast, edited, error_m, keeping, truth_m


def cut(second, blocks):
    return []


def empty(second, blocks):
    return edited([b for b in blocks if message_type(b) != 11], 1, lambda _: {"measurements": []})


def renamed(second, blocks):
    return [seal("ELSE", True, message_type(block), block[6:-4]) for block in blocks]


def delayed(second, blocks):
    return broadcast()[second - 20]


def frozen(second, blocks):
    return broadcast()[WARM - 1]


def unhealthy(second, blocks):
    standing = [block for each in broadcast()[120:130] for block in each if message_type(block) == 2][:1]
    return edited(standing + blocks, 2, lambda _: {"gcid": 7})


def limits(**changes):
    def link(second, blocks):
        standing = [block for each in broadcast()[120:130] for block in each if message_type(block) == 4][:1]
        return edited(standing + blocks, 4, lambda it: {"data_sets": [it["data_sets"][0] | changes]})

    return link


def test_the_whole_final_is_flown_on_the_path():
    reports = Cockpit.warm().fly(END)
    assert all(report.available and not report.notices for report in reports.values())
    for second, report in reports.items():
        found, to_enu = report.solution, enu_rotation(truth_m()[second])
        assert np.linalg.norm(error_m(report)) < 1
        assert abs(found.deviations.lateral_m) < 1 and abs(found.deviations.vertical_m) < 1
        assert found.deviations.distance_m == pytest.approx(12_000 - 70 * (second - 115), abs=2)
        true_mps = to_enu @ (truth_m()[second + 1] - truth_m()[second - 1]) / 2
        assert found.velocity_enu_mps == pytest.approx(true_mps, abs=0.1)
        assert found.vpl_m < found.vpl_front_m and 0.5 < found.hdop < 2 and 0.5 < found.vdop < 3
    assert (reports[WARM].solution.val_m, reports[END - 1].solution.val_m) == pytest.approx((43.35, 10))


def test_before_the_station_is_on_the_air_there_is_no_position():
    cockpit = Cockpit()
    reports = cockpit.fly(100)
    assert {report.reason for report in reports.values()} == {"withdrawn"}
    for _, report in cockpit.log:
        record = json.loads(json.dumps(report.record(), allow_nan=False))
        assert record["why_not"] and (record["available"], record["ecef_m"], record["llh"]) == (False, None, None)


@pytest.mark.parametrize("pace", [1.0, 0.001])
@pytest.mark.parametrize(
    ("link", "reason", "valid_s"),
    [
        (cut, "link_silent", 3),
        (empty, "withdrawn", 0),
        (renamed, "other_station", 3),
        (delayed, "old_corrections", 3),
        (frozen, "old_corrections", 3),
        (unhealthy, "station_unhealthy", 0),
        (limits(fasval_m=None), "approach_withdrawn", 0),
        (keeping({6, 9, 22}), "withdrawn", 0),
    ],
)
def test_each_fault_of_the_broadcast_has_its_reason_and_passes_by_itself(link, reason, valid_s, pace):
    cockpit = Cockpit.warm()
    reports = cockpit.fly(WARM + 12, link=link, pace=pace)
    assert [each.available for each in reports.values()] == [True] * valid_s + [False] * (12 - valid_s)
    assert reports[WARM + 11].reason == reason
    assert reports[WARM + 11].solution is None or reason == "approach_withdrawn"
    assert all(each.available for second, each in cockpit.fly(WARM + 30, pace=pace).items() if second > WARM + 22)


@pytest.mark.parametrize(("changes", "reason"), [({"fasval_m": 1.0}, "vpl"), ({"faslal_m": 0.4}, "lpl")])
def test_a_level_over_its_limit_takes_the_guidance_away(changes, reason):
    cockpit = Cockpit.warm()
    cockpit.fly(END - 5)
    for report in cockpit.fly(END, link=limits(**changes)).values():
        assert (report.reason, report.record()["available"]) == (f"{reason}_over_limit", False)


@pytest.mark.parametrize("link", [cut, frozen, renamed])
def test_the_fix_goes_within_3_5_s_of_the_last_correction_without_waiting_for_an_epoch(link):
    cockpit = Cockpit.warm()
    cockpit.fly(WARM + 5, link=link)
    lost_s = next(at_s for at_s, report in cockpit.log if not report.available)
    assert 3.3 < lost_s - (WARM - 1 + LINK_DELAY_S) < 3.5
    assert not any(report.available for at_s, report in cockpit.log if at_s > lost_s)


@pytest.mark.parametrize("link", [empty, unhealthy, limits(faslal_m=None), keeping({6, 9, 22})])
def test_a_withdrawal_between_epochs_acts_at_once(link):
    cockpit = Cockpit.warm()
    cockpit.hear(link(WARM, broadcast()[WARM]), WARM + 0.01)
    assert [(at_s, report.available, report.time) for at_s, report in cockpit.log] == [(WARM + 0.01, False, None)]


def test_one_withdrawn_satellite_is_named_and_costs_no_guidance():
    cockpit = Cockpit.warm()
    used = cockpit.fly(WARM + 1)[WARM].solution.satellites
    reports = cockpit.fly(WARM + 5, link=keeping({int(name[1:]) for name in used[1:]}))
    assert all(report.available for _, report in cockpit.log)
    assert {(each.solution.satellites, each.left_out[used[0]]) for each in reports.values()} == {
        (used[1:], "withdrawn")
    }


def test_a_late_copy_between_epochs_does_not_undo_a_withdrawal():
    cockpit = Cockpit.warm()
    cockpit.hear(empty(WARM, broadcast()[WARM]), WARM + 0.01)
    cockpit.hear(broadcast()[WARM - 1], WARM + 0.02)
    cockpit.measure(WARM, WARM + 0.05)
    assert cockpit.log[-1][1].reason == "withdrawn"


def test_a_silent_receiver_is_reported_four_times_a_second_with_its_cause():
    cockpit = Cockpit.warm()
    cockpit.navigator.trouble = Trouble(receiver="the cable is out")
    cockpit.fly(WARM + 10, receiver=False)
    times_s = [at_s for at_s, _ in cockpit.log]
    assert times_s[0] < WARM + 0.5 and max(np.diff([*times_s, WARM + 10])) <= 0.25
    assert {(each.reason, each.time, each.solution) for _, each in cockpit.log} == {("receiver_silent", None, None)}
    assert "the cable is out" in cockpit.log[-1][1].why_not
    cockpit.navigator.trouble = Trouble()
    assert cockpit.fly(WARM + 30)[WARM + 29].available


@pytest.mark.parametrize("late_s", [2, 4, 8, 40])
def test_a_receiver_whose_epochs_come_late_gives_no_guidance(late_s):
    cockpit = Cockpit()
    for second in range(80, 180):
        cockpit.hear(broadcast()[second], second + 0.02)
        cockpit.measure(second - late_s, second + 0.05)
    assert not any(report.available for _, report in cockpit.log)
    assert cockpit.log[-1][1].reason == "receiver_late"


@pytest.mark.parametrize("link", [cut, lambda second, blocks: blocks])
def test_a_receiver_s_backlog_gives_no_guidance_until_it_has_caught_up(link):
    cockpit = Cockpit.warm()
    cockpit.fly(WARM + 10, link=link, receiver=False)
    for second in range(WARM, WARM + 10):
        cockpit.measure(second, WARM + 10)
    assert not any(report.available for _, report in cockpit.log[:-1])
    assert cockpit.log[-1][1].available == (link is not cut)


def test_corrections_that_lay_unread_give_no_guidance():
    cockpit = Cockpit.warm()
    cockpit.now_s = WARM + 60.0
    cockpit.hear(broadcast()[WARM], WARM + 60, old=True)
    cockpit.measure(WARM, WARM + 60)
    assert cockpit.log[-1][1].reason == "held_up"


def test_faster_than_real_time_it_gives_the_same_with_the_link_far_ahead():
    expected, cockpit = Cockpit.warm().fly(END), Cockpit.warm()
    heard = iter(broadcast()[WARM:])
    for second in range(WARM, END):
        while cockpit.navigator.inbox.hungry and (blocks := next(heard, None)):
            cockpit.hear(blocks, WARM)
        cockpit.measure(second, WARM)
    assert [report.record() for _, report in cockpit.log] == [report.record() for report in expected.values()]


@pytest.mark.parametrize("seed", range(4))
def test_whatever_the_link_does_guidance_needs_corrections_from_the_last_3_5_s(seed):
    """Blocks are lost in bursts, delayed, repeated, damaged and put out of order."""
    chance, cockpit, arrivals, up = random.Random(seed), Cockpit.warm(), [], True
    for second in range(WARM, END):
        up ^= chance.random() < 0.15
        for block in broadcast()[second] * chance.choice([1, 1, 2]) * up:
            damaged = chance.random() < 0.1
            sent = block[:9] + bytes([block[9] ^ 1]) + block[10:] if damaged else block
            delay_s = chance.choice([0.02, 0.02, chance.uniform(0, 6)])
            arrivals.append((second + delay_s, sent, second if message_type(block) == 1 and not damaged else 0))
    for at_s, block, _ in sorted(arrivals + [(second + 0.05, b"", 0) for second in range(WARM, END)]):
        cockpit.hear([block], at_s) if block else cockpit.measure(int(at_s), at_s)
    stood = [(report, until_s) for (_, report), (until_s, _) in zip(cockpit.log, cockpit.log[1:], strict=False)]
    for report, until_s in stood:
        if report.available:
            newest = max([WARM - 1] + [second for at_s, _, second in arrivals if at_s <= until_s])
            assert until_s - newest <= 3.5 + 0.05 and np.linalg.norm(error_m(report)) < 1
    assert 20 < sum(report.available for report, _ in stood) < END - WARM - 10


def test_station_data_that_is_no_longer_repeated_is_forgotten():
    for kind, reason in ((2, "no_station_data"), (4, "no_approach")):
        reports = Cockpit.warm().fly(WARM + 70, link=lambda _, blocks, t=kind: [b for b in blocks if b[4] != t])
        assert (reports[WARM + 50].reason, reports[WARM + 69].reason) == (None, reason)


def test_with_no_approach_broadcast_it_gives_a_position_and_says_so():
    report = Cockpit().fly(END, link=lambda _, blocks: [b for b in blocks if message_type(b) != 4])[END - 1]
    assert report.available and report.record()["distance_m"] is None and "no approach" in report.notices[0]
    assert Cockpit(approach=3).fly(110)[109].reason == "no_approach"


def test_with_no_approach_broadcast_a_few_lost_frames_cost_nothing():
    reports = Cockpit().fly(END, link=lambda second, blocks: [b for b in blocks if b[4] != 4 and second % 10 > 1])
    assert all(reports[second].solution for second in range(WARM, END))


def test_a_date_that_is_months_old_is_put_right_by_the_ephemerides():
    assert Cockpit(date=datetime.date(2023, 7, 4)).fly(130)[129].available


def test_a_link_with_the_wrong_baud_rate_is_told_from_a_silent_one():
    noise = random.Random(0).randbytes(200)
    assert "`baud`" in Cockpit.warm().fly(WARM + 8, link=lambda *_: [noise])[WARM + 7].why_not
    assert "`baud`" not in Cockpit.warm().fly(WARM + 8, link=cut)[WARM + 7].why_not


def test_the_option_compares_the_level_under_a_front_with_the_limit():
    plain, careful = Cockpit.warm().fly(END), Cockpit.warm(protect_from_front=True).fly(END)
    over = {second for second, each in plain.items() if not each.solution.vpl_front_m < each.solution.val_m}
    assert {second for second, each in careful.items() if each.reason == "vpl_over_limit"} == over
    assert 0 < len(over) < len(plain) and math.isfinite(plain[WARM].record()["vpl_front_m"])


def test_losing_the_fix_s_own_satellites_between_epochs_acts_at_once():
    cockpit = Cockpit.warm()
    prns = [int(name[1:]) for name in cockpit.fly(WARM + 1)[WARM].solution.satellites]

    def hidden(second, values):
        values[:, :, [prn - 1 for prn in prns[:2]]] = np.nan

    assert cockpit.fly(WARM + 2, edit=hidden)[WARM + 1].available
    cockpit.hear(keeping(prns[:5])(0, broadcast()[WARM + 2]), WARM + 2.01)
    assert (cockpit.log[-1][1].reason, cockpit.log[-1][1].time) == ("withdrawn", None)


def test_a_slightly_late_epoch_does_not_bring_back_corrections_that_have_run_out():
    cockpit = Cockpit.warm()
    cockpit.fly(WARM + 2, link=cut)
    cockpit.measure(WARM + 2, WARM + 2.7)
    assert (round(cockpit.log[-1][1].time - START), cockpit.log[-1][1].reason) == (WARM + 2, "link_silent")


def test_a_receiver_that_smooths_its_own_code_gives_no_position(monkeypatch):
    cockpit = Cockpit.warm()
    feed = cockpit.navigator.receiver.feed
    monkeypatch.setattr(cockpit.navigator.receiver, "feed", lambda *a: [replace(feed(*a)[-1], smoothed=True)])
    assert {(each.reason, each.solution) for each in cockpit.fly(WARM + 3).values()} == {("smoothed_code", None)}


def test_a_station_that_is_not_the_named_one_is_never_followed():
    reports = Cockpit(station="ELSE").fly(130)
    assert {each.reason for each in reports.values()} == {"other_station"} and "DEMO" in reports[129].why_not


def test_a_p_that_has_not_been_renewed_counts_as_the_largest():
    def one_leader(second, blocks):
        def edit(fields):
            first, *_ = rows = sorted(fields["measurements"], key=lambda row: row["ranging_source_id"])
            return {"measurements": [first | {"sigma_pr_gnd_m": None}, *rows[1:]]}

        return edited(blocks, 1, edit)

    reports = Cockpit.warm().fly(WARM + 70, link=one_leader)
    assert reports[WARM + 69].solution.vpl_m > 1.2 * reports[WARM + 50].solution.vpl_m


def test_there_is_no_guidance_before_the_approach_s_limits_can_have_been_heard():
    def joined_late(second, blocks):
        return [block for block in blocks if message_type(block) != 4] if second >= 120 else []

    reports = Cockpit().fly(130, link=joined_late)
    assert not any(each.available for each in reports.values()) and reports[129].reason == "no_approach"
