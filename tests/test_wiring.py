"""Each stage of the station is given what it needs, and what it finds reaches the broadcast and the record."""

from dataclasses import replace

import numpy as np
import pytest

from jlim.controls import Controls
from jlim.formats.vdb.messages import decode_block
from jlim.gnss.observation import CARRIER_M, CN0_DBHZ, HALF_CYCLE, LOST_LOCK, PSEUDORANGE_M, Observation
from jlim.gnss.systems import L1CA, L2C, L2P
from jlim.reasons import Reason
from jlim.settings import Exm, Smoothing
from jlim.station import LiveStation, Station
from support.rig import Rig, alarms, corrected, excluded

G05, G06, G08, G09 = 4, 5, 7, 8


def setting(field, satellite, value, from_s=0, signal=L1CA):
    return lambda values, at_s: values[field, signal].put(satellite, value) if at_s >= from_s else None


def test_every_channel_that_is_left_out_has_its_own_reason_with_its_figures():
    rig = Rig(duration_s=111)
    for change in [(PSEUDORANGE_M, G05, np.nan), (CN0_DBHZ, G06, 20), (HALF_CYCLE, G08, 1), (LOST_LOCK, G09, 1, 110)]:
        rig.edit(setting(*change), "north")
    rig.edit(lambda values, at_s: values[LOST_LOCK, L1CA].put(G09, at_s == 60), "east")
    last = list(map(Station(replace(rig.site(), exm=Exm(mask_deg=6.5))).step, rig.epochs()))[-1]
    found = {(each["receiver"], each["satellite"]): each for each in last.record()["excluded"]}
    assert {at: each["reason"] for at, each in found.items()} == {
        **{(name, "G02"): "below_mask" for name in ("north", "east", "west")},
        ("north", "G05"): "not_tracked",
        ("north", "G06"): "low_cn0",
        ("north", "G08"): "no_carrier",
        ("north", "G09"): "lost_lock",
        ("east", "G09"): "filling",
    }
    figures = [
        (found[at]["value"], found[at]["threshold"]) for at in [("east", "G02"), ("north", "G06"), ("east", "G09")]
    ]
    assert np.array(figures) == pytest.approx(np.array([(6.1, 6.5), (20, 32.7), (50, 100)]), abs=0.3)
    assert np.array_equal(last.working.verdict.matrix.passed, last.working.verdict.matrix.reasons() == Reason.PASSED)


@pytest.mark.parametrize("kind", ["unhealthy", "operator", "smoothed"])
def test_no_way_of_leaving_channels_out_lets_another_failed_one_in(kind):
    rig, unhealthy = Rig(duration_s=102), replace(Rig().ephemeris(6), health=63)
    rig.send(unhealthy, 50)
    if kind == "smoothed":
        stream = [
            replace(each, smoothed=True) if isinstance(each, Observation) else each for each in rig.streams["west"]
        ]
        rig.streams = rig.streams | {"west": stream}
    station = LiveStation(rig.site())
    station.controls = Controls(satellites=frozenset({"G09"} if kind == "operator" else ()))
    matrix = list(map(station.step, rig.epochs()))[-1].working.verdict.matrix
    assert np.array_equal(matrix.passed, matrix.reasons() == Reason.PASSED)
    assert matrix.passed.sum() == {"unhealthy": 27, "operator": 24, "smoothed": 18}[kind]


def test_all_channel_corrections_use_the_weights_that_their_inflation_assumes():
    rig = (
        Rig(duration_s=101)
        .edit(setting(PSEUDORANGE_M, G08, np.nan), "north")
        .edit(setting(PSEUDORANGE_M, G06, np.nan), "east")
    )
    work = rig.run(method="max_all")[-1].working
    own_m = np.where(work.verdict.decision.chosen.pattern, work.evidence.smoothed.raw.prc_m, np.nan)[
        :, work.verdict.decision.chosen.satellites
    ]
    shared, el_deg = np.isfinite(own_m).all(axis=0), work.evidence.sky.el_deg[work.verdict.decision.chosen.satellites]
    weights = (0.16 + 1.07 * np.exp(-el_deg[shared] / 15.5)) ** -2
    own_m -= np.average(own_m[:, shared], axis=1, weights=weights)[:, None]
    prcs_m = np.nanmean(own_m, axis=0)
    assert (len(prcs_m), shared.sum()) == (10, 8)
    assert [each.prc_m for each in work.rows.type1] == pytest.approx(prcs_m - prcs_m.mean(), abs=1e-6)
    assert work.verdict.decision.corrections.b_m[2, work.verdict.decision.chosen.satellites][shared] == pytest.approx(
        ((own_m[2] - prcs_m) / 2)[shared], abs=1e-6
    )


@pytest.mark.parametrize(("signal", "needed", "other"), [("p", L2P, L2C), ("c", L2C, L2P)])
def test_the_ionosphere_free_mode_takes_only_the_l2_signal_that_it_names(signal, needed, other):
    def only_the_other(values, at_s):
        values[:, L2C] = values[:, L2P]
        values[:, needed, G06] = np.nan

    rig = Rig(2, duration_s=101).edit(only_the_other)
    for mode, lost in [("ionosphere_free", 2), ("divergence_free", 0)]:
        station = Station(replace(rig.site(), smoothing=Smoothing(mode=mode, l2_signal=signal)))
        assert len(excluded(list(map(station.step, rig.epochs()))[-1], "no_l2")) == lost


def test_a_condemned_satellite_restarts_at_every_receiver_and_a_weak_channel_that_trips_restarts_too():
    def slip(satellite):
        return lambda values, at_s: values[CARRIER_M, L1CA].put(
            satellite, values[CARRIER_M, L1CA, satellite] + (at_s >= 20)
        )

    rig = Rig(duration_s=26).edit(slip(G06), "north", "east").edit(slip(G09), "west")
    last = rig.edit(setting(CN0_DBHZ, G09, 20), "west").run()[-1]
    assert alarms(last) == {(None, "G06", "carrier_step")}
    assert last.working.evidence.smoothed.age_s[:, [G06, G09]].T.tolist() == [[4, 4, 4], [25, 25, 4]]


def test_an_alarm_on_l2_restarts_l2_alone():
    def slip(values, at_s):
        values[CARRIER_M, L2P, G06] += at_s >= 20

    assert Rig(2, duration_s=26).edit(slip, "north").run()[-1].working.evidence.channels.age_s[:, 0, G06].tolist() == [
        25,
        4,
    ]


def test_sigma_and_mean_are_judged_on_the_100_s_filter():
    def swinging(values, at_s):  # the 30 s filter follows this, and each sample falls on a peak
        values[PSEUDORANGE_M, L1CA, G09] += 0.9 * np.cos(2 * np.pi * (at_s - 120) / 105)

    assert not any(map(alarms, Rig(duration_s=1500, rate_hz=1 / 30).edit(swinging, "north").run()))


def test_alarms_name_their_subject_and_raise_events():
    rig = Rig(duration_s=112).fault("ephemeris:satellite=G06,at=110,size=400", "jamming:receiver=east,at=110,size=8")
    outcomes = rig.run()
    assert alarms(outcomes[110]) == {(None, "G06", "ephemeris_jump"), ("east", None, "interference")}
    events = {at: [(each["state"], each["reason"]) for each in outcome.events()] for at, outcome in enumerate(outcomes)}
    assert {at: each for at, each in events.items() if each} == {
        0: [("raised", "not_broadcasting")],
        100: [("cleared", "not_broadcasting")],
        110: [("raised", "ephemeris_jump"), ("raised", "interference")],
    }
    assert "G06" not in corrected(outcomes[110])


def test_a_receiver_that_the_operator_has_excluded_is_no_witness_against_a_satellite():
    rig = Rig(duration_s=112).fault(
        *(f"cycle_slip:satellite=G06,receiver={name},at=110,size=3" for name in ("north", "east"))
    )
    station = Station(rig.site())
    station.controls = Controls(receivers=frozenset({"north"}))
    assert alarms(list(map(station.step, rig.epochs()))[-1]) == {("east", "G06", "carrier_step")}


@pytest.mark.parametrize("count", [3, 4])
def test_a_b_values_slot_is_its_receivers_place_in_the_site_file(count):
    type1, type11 = map(decode_block, Rig(count, 106).fault("death:receiver=north,at=105").run()[-1].blocks[:2])
    assert {tuple(each is not None for each in row["b_m"]) for row in type1["measurements"]} == {
        (False, True, True, count == 4)
    }
    assert [row["sigma_pr_gnd_d_m"] for row in type11["measurements"]] == [
        row["sigma_pr_gnd_m"] for row in type1["measurements"]
    ]
