"""No IOD changes on the air before its CRC and P."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from jlim.broadcast.leads import Leads
from jlim.formats.vdb.crc import ephemeris_crc, ephemeris_crc_bytes
from jlim.formats.vdb.messages import decode_block
from jlim.gnss.constants import C_MPS
from jlim.gnss.ephemeris import EPHEMERIS_LIFE_S
from jlim.gnss.observation import Observation, Subframe
from jlim.monitors.validated import ValidatedEphemeris
from jlim_host.sim.constellation import restated
from support.rig import START, Rig, corrected, excluded


def successor(ephemeris, **more):
    return replace(ephemeris, iode=ephemeris.iode ^ 1, iodc=ephemeris.iodc ^ 1, crs_m=ephemeris.crs_m + 0.5, **more)


def issue(iode, toe_s=3600.0):
    return ValidatedEphemeris(replace(Rig().ephemeris(6), iode=iode, toe=START + toe_s), 1e-3, START, 1e-3)


def frame(leads, at_s, newest, passed, doubted=()):
    """The IOD of each satellite that goes out, and the one that leads."""
    issues, _, _, resting = leads.in_use(START + at_s, tuple(newest), doubted)
    aired = {each: issues[each] for each in passed if each not in resting and each not in doubted}
    assert all(abs(START + at_s - each.ephemeris.toe) <= EPHEMERIS_LIFE_S for each in aired.values())
    return {satellite: each.ephemeris.iode for satellite, each in aired.items()}, leads.choose(aired)


def test_an_iod_changes_only_in_the_lead_whatever_drops_out_and_whenever_ephemerides_come():
    rng, changes = np.random.default_rng(0), 0
    for _ in range(200):
        count, drop = rng.integers(4, 15), rng.choice([0, 0.05, 0.5])
        # Some of the old ephemerides run out while they wait.
        ends_s = rng.choice([25.0, 28.0, 9000.0], count).tolist()
        leads, newest, heard, last = Leads(), [issue(0, end_s - EPHEMERIS_LIFE_S) for end_s in ends_s], {}, {}
        for at_s in range(60):
            for each in range(count):
                if at_s == 20 or rng.random() < 0.01:
                    newest[each] = issue(newest[each].ephemeris.iode + 1)
            passed = np.flatnonzero(rng.random(count) >= (drop if rng.random() > 0.03 else 1)).tolist()
            iods, lead = frame(leads, at_s, newest, passed)
            # An aircraft may remember the last frame, and any ephemeris that is still valid.
            known = {each: iod for each, iod in heard.items() if each in last or iod or at_s <= ends_s[each]}
            changed = {each for each, iod in iods.items() if known.get(each, iod) != iod}
            assert changed <= {lead}
            changes += len(changed)
            heard, last = heard | iods, iods
    assert changes > 1000


@pytest.mark.parametrize("count", [4, 10, 14, 18])
def test_when_all_change_at_once_each_leads_three_times_and_none_waits_over_ten_seconds(count):
    leads, old, new = Leads(), [issue(0)] * count, [issue(1)] * count
    frames = [frame(leads, n / 2, old if n < 30 else new, range(count)) for n in range(500)]
    for satellite in range(count):
        changed = next(n for n, (iods, _) in enumerate(frames) if iods[satellite])
        assert [lead for _, lead in frames[changed : changed + 3]] == [satellite] * 3
        assert changed < 30 + {4: 12, 10: 50, 14: 120, 18: 400}[count]
        led = [n for n, (_, lead) in enumerate(frames) if lead == satellite]
        assert max(later - earlier for earlier, later in pairwise(led)) <= max(20, count + 3)


def test_a_satellite_does_not_come_back_on_an_ephemeris_that_was_doubted():
    leads = Leads()
    frame(leads, 0, [issue(0)] * 2, [0, 1])
    frame(leads, 1, [issue(0)] * 2, [0], doubted=[0])
    assert frame(leads, 2, [issue(1)] * 2, [0, 1])[0] == {0: 1, 1: 0}


def test_the_station_states_each_new_crc_in_the_block_that_first_has_its_iod():
    rig = Rig(2, duration_s=290)
    new = {prn: successor(rig.ephemeris(prn)) for prn in (2, 5, 6, 8, 9, 13, 15, 19, 20, 22)}
    for each in new.values():
        rig.send(each, 110)
    outcomes = rig.run()[100:]
    blocks = [decode_block(outcome.blocks[0]) for outcome in outcomes]
    iods = [{row["ranging_source_id"]: row["iod"] for row in block["measurements"]} for block in blocks]
    assert all(len(each) == 10 for each in iods)
    assert not any(outcome.working.alarms for outcome in outcomes)
    for prn, ephemeris in new.items():
        first = next(n for n, each in enumerate(iods) if each[prn] == ephemeris.iode)
        for block in blocks[first : first + 3]:
            assert block["measurements"][0]["ranging_source_id"] == prn
            assert bytes.fromhex(block["ephemeris_crc_bytes"]) == ephemeris_crc_bytes(ephemeris_crc(ephemeris))


def test_of_two_whose_ephemerides_run_out_together_one_rests_for_a_frame():
    rig = Rig(2)
    for prn in (6, 8):
        true = rig.ephemeris(prn)
        old = successor(restated(true, START + (120 - EPHEMERIS_LIFE_S)))
        rig.streams = {name: [old if each == true else each for each in stream] for name, stream in rig.streams.items()}
        rig.send(true, 110)
    outcomes = rig.run(hysteresis=False)
    assert [len(corrected(outcome)) for outcome in outcomes[119:124]] == [10, 10, 9, 10, 10]
    assert len(excluded(outcomes[121], "old_ephemeris")) == 2


def test_a_satellite_that_was_unhealthy_returns_on_its_new_ephemeris():
    rig = Rig(2)
    old = rig.ephemeris(6)
    outcomes = rig.send(replace(old, health=63), 110).send(successor(old), 120).run(hysteresis=False)
    assert "G06" not in corrected(outcomes[119])
    assert outcomes[120].record()["corrections"]["G06"]["iode"] == successor(old).iode


def test_a_satellite_that_was_excluded_for_its_old_ephemeris_returns_on_the_new_one():
    rig = Rig(2, duration_s=780, rate_hz=0.2).fault("clock_step:satellite=G06,at=110,size=200")
    # The satellite's clock has jumped, and the new ephemeris says so.
    old = rig.ephemeris(6)
    new = successor(old, af0_s=old.af0_s - 200 / C_MPS)
    assert rig.send(new, 150).run(hysteresis=False)[-1].record()["corrections"]["G06"]["iode"] == new.iode


def test_a_satellite_that_raised_its_alert_flag_returns_on_the_new_ephemeris():
    def alerted(message):
        if not isinstance(message, Observation):
            return message
        return replace(
            message, subframes={6: Subframe.ALERT if 110 <= round(message.time - START) < 130 else Subframe.CLEAR}
        )

    rig = Rig(2)
    new = successor(rig.ephemeris(6))
    rig.streams = {name: list(map(alerted, stream)) for name, stream in rig.send(new, 120).streams.items()}
    assert rig.run(hysteresis=False)[130].record()["corrections"]["G06"]["iode"] == new.iode


def test_a_satellite_that_joins_or_whose_p_has_risen_leads_next():
    leads, newest = Leads(), [replace(issue(0), decorrelation=1e-5)] * 5
    assert [frame(leads, n, newest, range(4 + (n >= 5)))[1] for n in range(7)] == [0, 1, 2, 3, 0, 4, 1]
    newest[0] = replace(newest[0], decorrelation=1e-4)
    assert frame(leads, 7, newest, range(5))[1] == 0


def test_an_old_ephemeris_that_is_kept_long_after_its_toe_carries_its_larger_p():
    leads, old = Leads(), replace(issue(0, toe_s=0), decorrelation=1e-5)
    frame(leads, 0, [old], [0])
    frame(leads, 1, [old], [])
    assert [leads.in_use(START + at_s, (issue(1),), ()).validated[0].decorrelation for at_s in (300, 301)] == [
        1e-5,
        1e-3,
    ]
    # The station fits an orbit anew whenever it is handed another object.
    first, second = (leads.in_use(START + at_s, (issue(1),), ()).validated[0] for at_s in (302, 303))
    assert first is second


def test_the_ephemeris_that_will_run_out_first_is_changed_first():
    leads, old = Leads(), [issue(0, toe_s) for toe_s in (0, -100, 0)]
    for at_s in range(3):
        frame(leads, at_s, old, range(3))
    assert frame(leads, 3, [issue(1)] * 3, range(3)) == ({0: 0, 1: 1, 2: 0}, 1)
