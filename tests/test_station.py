from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest

from jlim.controls import Controls
from jlim.formats.vdb.crc import ephemeris_crc, ephemeris_crc_bytes
from jlim.formats.vdb.messages import decode_block
from jlim.gnss.constants import C_MPS
from jlim.gnss.observation import CARRIER_M, HALF_CYCLE, LOST_LOCK, PSEUDORANGE_M
from jlim.gnss.systems import L1CA, L2P
from jlim.gnss.time import GpsTime
from jlim.settings import Approach, Model
from jlim.station import Station
from jlim.sync.epoch import Epoch
from support.channels import GAMMA
from support.rig import START, Rig, alarms, corrected, excluded


def prcs_m(outcome):
    return np.array([each.prc_m for each in outcome.working.rows.type1])


def test_the_same_epochs_give_the_same_bytes():
    first, second = ([outcome.blocks for outcome in map(Station(Rig().site()).step, Rig().epochs())] for _ in range(2))
    assert first == second == [outcome.blocks for outcome in Rig().run()]


@pytest.mark.parametrize(("rate_hz", "slow"), [(5, False), (2, False), (1, True), (0.2, True), (1 / 30, True)])
def test_every_rate_across_the_end_of_a_week(rate_hz, slow):
    outcomes = Rig(2, duration_s=160, rate_hz=rate_hz, start=GpsTime(2295, 604_670.0)).run()
    assert len(outcomes) == np.ceil(160 * min(rate_hz, 2))
    assert all(outcome.broadcasting == (outcome.time - outcomes[0].time >= 100) for outcome in outcomes)
    assert outcomes[-1].time.week == 2296
    assert not any(outcome.working.alarms for outcome in outcomes)
    assert any("Category I" in notice for notice in outcomes[-1].notices) == slow


def test_any_four_of_six_receivers_feed_the_broadcast():
    record = Rig(6).fault("death:receiver=north,at=105", "death:receiver=west,at=105").run()[-1].record()
    assert record["selected"]["receivers"] == ["east", "south", "northeast", "northwest"]
    assert list(record["corrections"]["G06"]["b_m"]) == record["selected"]["receivers"]
    assert len(Rig(6).run()[-1].record()["methods"]["max_rx"]["receivers"]) == 4


@pytest.mark.parametrize("fields", [[PSEUDORANGE_M], [CARRIER_M], [PSEUDORANGE_M, CARRIER_M]])
def test_a_receiver_clock_step_costs_nothing(fields):
    def change(values, at_s):
        if at_s >= 110:
            # The ranges are now sampled a millisecond earlier, or the carrier alone is renumbered.
            values[: CARRIER_M + 1] += (
                (PSEUDORANGE_M in fields) * 1e-3 * values[2] * np.array([[0.1903], [0.2442], [0.2442]])
            )
            values[fields] += C_MPS / 1000

    stepped, clean = Rig().edit(change, "north").run(), Rig().run()
    for at in (110, 111, 139):
        assert not stepped[at].record()["excluded"]
        assert prcs_m(stepped[at]) == pytest.approx(prcs_m(clean[at]), abs=0.01)


def test_b_values_and_sigma_follow_their_definitions():
    work = Rig().run()[-1].working
    own_m = work.evidence.smoothed.raw.prc_m[:, work.verdict.decision.chosen.satellites]
    own_m = own_m - own_m.mean(axis=1, keepdims=True)
    el_deg = work.evidence.sky.el_deg[work.verdict.decision.chosen.satellites]
    for column, sent in enumerate(work.rows.type1):
        assert sent.prc_m == pytest.approx(own_m[:, column].mean(), abs=1e-6)
        others_m = [np.delete(own_m[:, column], receiver).mean() for receiver in range(3)]
        assert sent.b_m[:3] == pytest.approx(sent.prc_m - np.array(others_m), abs=1e-6)
        assert sent.sigma_m**2 == pytest.approx((0.16 + 1.07 * np.exp(-el_deg[column] / 15.5)) ** 2 / 3 + 0.08**2)


def test_rrc_is_the_rate_of_prc_and_ignores_a_change_of_set():
    def change(values, at_s):
        values[HALF_CYCLE, L1CA, 1] = at_s >= 120

    outcomes = Rig().edit(change).run()
    rrcs_mps = [[each.rrc_mps for each in outcome.working.rows.type1] for outcome in outcomes]
    assert rrcs_mps[119] == pytest.approx(prcs_m(outcomes[119]) - prcs_m(outcomes[118]), abs=1e-6)
    assert len(excluded(outcomes[120], "no_carrier")) == 3
    assert abs(np.mean(prcs_m(outcomes[120]) - prcs_m(outcomes[119])[1:])) > 1
    assert np.abs(rrcs_mps[120]).max() < 0.05


def test_operators_orders_take_effect_at_the_next_epoch():
    rig = Rig()
    station, epochs = Station(rig.site()), list(rig.epochs())
    for epoch in epochs[:110]:
        station.step(epoch)
    station.controls = Controls(method="max_rb", satellites=frozenset({"G06"}), receivers=frozenset({"west"}))
    record = station.step(epochs[110]).record()
    assert (record["method"], record["selected"]["receivers"]) == ("max_rb", ["north", "east"])
    assert "G06" not in record["corrections"]
    station.controls = Controls(stopped="runway closed")
    stopped = station.step(epochs[111])
    assert (decode_block(stopped.blocks[0])["measurements"], stopped.why_not()) == ([], "runway closed")
    station.controls = Controls()
    assert len(corrected(station.step(epochs[112]))) == 10


def test_an_epoch_with_no_receiver_withdraws_and_disturbs_no_filter():
    rig = Rig()
    station, epochs = Station(rig.site()), list(rig.epochs())
    for epoch in epochs[:110]:
        station.step(epoch)
    assert not station.step(Epoch(START + 109.5, [None] * 3)).broadcasting
    assert prcs_m(station.step(epochs[110])) == pytest.approx(prcs_m(rig.run()[110]), abs=1e-9)


class TestSchedule:
    @pytest.fixture(scope="class")
    @staticmethod
    def messages():
        runways = [
            Approach(airport="demo", runway=f"{n}L", threshold_llh=(37, -122, 20), end_lat_lon_deg=(37.01, -122))
            for n in range(1, 8)
        ]
        outcomes = Rig(2, duration_s=130, rate_hz=2).run(approaches=tuple(runways))
        return [[decode_block(block) for block in outcome.blocks] for outcome in outcomes[200:]]

    def test_every_frame_has_types_1_and_11_and_the_rest_come_within_ten_seconds(self, messages):
        frames = defaultdict(list)
        for frame, sent in enumerate(messages):
            assert [message["message_type"] for message in sent[:2]] == [1, 11]
            assert len(sent) <= 3
            frames["lead", sent[0]["measurements"][0]["ranging_source_id"]].append(frame)
            for message in sent[2:]:
                for each in message.get("data_sets", [{}]):
                    frames[message["message_type"], each.get("runway_number")].append(frame)
        assert len(frames) == 10 + 7 + 2
        for seen in frames.values():
            assert max(later - earlier for earlier, later in pairwise([0, *seen, len(messages)])) <= 20
        assert min(later - earlier for earlier, later in pairwise(frames[5, None])) >= 5

    def test_the_head_of_type_1_describes_its_first_satellite(self, messages):
        for type1, *_ in messages:
            ephemeris = Rig().ephemeris(type1["measurements"][0]["ranging_source_id"])
            assert bytes.fromhex(type1["ephemeris_crc_bytes"]) == ephemeris_crc_bytes(ephemeris_crc(ephemeris))
            assert type1["ephemeris_decorrelation_m_per_m"] == pytest.approx(1.275e-3)

    def test_type_5_tells_when_a_satellite_will_set(self, messages):
        forecast = next(message for sent in messages for message in sent if message["message_type"] == 5)
        soonest = min(forecast["impacted_sources"], key=lambda source: source["duration_s"])
        name, due_s = f"G{soonest['ranging_source_id']:02d}", forecast["modified_z_count_s"] + soonest["duration_s"]
        outcomes = Rig(2, duration_s=due_s + 40, rate_hz=0.2).run()
        last_s = max(outcome.time - START for outcome in outcomes if name in corrected(outcome))
        assert (soonest["sense"], last_s) == ("will_cease", pytest.approx(due_s, abs=15))


class TestTwoFrequencies:
    @staticmethod
    def without_l2(values, at_s):
        if at_s >= 110:
            values[:, L2P:] = np.nan

    @pytest.mark.parametrize(("mode", "code"), [("l1", 0), ("divergence_free", 5), ("ionosphere_free", 6)])
    def test_each_mode_is_marked_on_the_air(self, mode, code):
        blocks = Rig().run(mode=mode)[-1].blocks[:2]
        assert [decode_block(block)["measurement_type"] for block in blocks] == [code, code]

    @pytest.mark.parametrize(("mode", "share"), [("l1", 0.11), ("divergence_free", 1.0), ("ionosphere_free", 0.0)])
    def test_how_much_of_a_growing_delay_each_mode_passes_on(self, mode, share):
        def change(values, at_s):
            delay_m = 0.005 * at_s * np.array([1, GAMMA, GAMMA])
            values[PSEUDORANGE_M, :, 5] += delay_m
            values[CARRIER_M, :, 5] -= delay_m

        moved_m = prcs_m(Rig().edit(change).run(mode=mode)[-1]) - prcs_m(Rig().run(mode=mode)[-1])
        assert (moved_m[0] - moved_m[2]) / (0.005 * 139) == pytest.approx(share, abs=0.1)

    def test_ionosphere_free_has_three_times_the_sigma(self):
        plain, free = (Rig().run(mode=mode)[-1].working.rows.type1[0] for mode in ("l1", "ionosphere_free"))
        assert free.sigma_m / plain.sigma_m == pytest.approx(2.98, abs=0.01)

    def test_losing_l2_stops_only_the_modes_that_need_it(self):
        rig = Rig().edit(self.without_l2)
        assert all(len(corrected(outcome)) == 10 for outcome in rig.run()[100:])
        stopped = rig.run(mode="divergence_free")[110]
        assert (corrected(stopped), len(excluded(stopped, "no_l2"))) == (set(), 30)

    def test_a_fault_on_l2_is_reported_and_costs_an_l1_station_nothing(self):
        def slip(values, at_s):
            values[CARRIER_M, L2P, 5] += 0.244 * 7 * (at_s >= 110)

        rig = Rig().edit(slip, "north")
        last = rig.run()[-1]
        assert (alarms(last), last.record()["excluded"]) == (set(), [])
        assert [(each["satellite"], each["reason"]) for each in last.record()["excluded_l2"]] == [
            ("G06", "carrier_step")
        ]
        assert excluded(rig.run(mode="ionosphere_free")[110], "no_l2") == {("north", "G06")}

    @pytest.mark.parametrize("drifts", [True, False], ids=["drift", "slip just after a new lock"])
    def test_a_fault_on_all_of_one_receivers_l2_does_not_stop_an_l1_station(self, drifts):
        def change(values, at_s):
            values[CARRIER_M, L2P] += 0.03 * at_s if drifts else 0.488 * (at_s >= 114)
            values[LOST_LOCK, L2P] = at_s == 110

        assert all(len(corrected(outcome)) == 10 for outcome in Rig(2).edit(change, "north").run()[100:])


def test_every_satellite_leads_type_1_even_if_type_11_cannot_hold_it():
    outcomes = Rig(2).run(mode="ionosphere_free", model=Model(ground_accuracy="A"))[100:]
    assert len(decode_block(outcomes[0].blocks[1])["measurements"]) < 10
    assert len({decode_block(outcome.blocks[0])["measurements"][0]["ranging_source_id"] for outcome in outcomes}) == 10
