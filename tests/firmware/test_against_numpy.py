"""The unmodified firmware against the NumPy EXM: on real MicroPython with real ulab, and in single precision."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from jlim.formats.vdb.messages import decode_block, encode_block
from jlim.service.cross_check.comparison import compare
from jlim.service.cross_check.request import request_for
from jlim.service.files.site_file import load_site
from jlim.settings import Model
from jlim.station import Station
from jlim_host.bench.board.tally import Tally
from jlim_host.data.sources import SiteCaptures
from support.mcu_cases import SITE, made_request, seeded, singular, vectors
from support.sites import real_site

pytestmark = pytest.mark.firmware


def agreeing(board, requests, title):
    tally = Tally(board.name)
    for place, each in enumerate(requests):
        answer = board.ask(each)
        tally.add(place, each, answer, compare(each, answer))
    print(f"\n{title}: {tally.text()}")
    assert not tally.why_failed, tally.examples
    assert tally.vpl_difference <= 1e-3 and tally.prc_difference_m <= 0.01
    return tally


def test_the_selection_vectors(board, shared):
    cases = list(vectors(shared))
    assert len(cases) >= 6
    for asked, receivers, satellites, methods in cases:
        answer = board.ask(asked)
        assert not compare(asked, answer).problem
        for method, expected in methods.items():
            choice = answer.choices[method]
            if expected is None:
                assert choice is None
                continue
            assert [receivers[each] for each in choice.receivers] == expected["receivers"]
            assert [satellites[each] for each in choice.slots] == expected["satellites"]
            levels_m = [expected["vpl_m"], expected["vpl_1sv_m"] or math.inf]
            assert [choice.vpl_m, choice.vpl_1sv_m] == pytest.approx(levels_m, rel=1e-4)


def test_a_thousand_seeded_cases(board):
    tally = agreeing(board, map(seeded, range(1000)), "seeded cases")
    assert tally.with_corrections > 700 and tally.reselected > 250 and tally.near_ties <= 10


@cache
def real_requests(path):
    site = load_site(path)
    station = Station(site)
    return [request_for(station.step(epoch)) for epoch in SiteCaptures(site).epochs()]


@pytest.fixture(scope="module", params=["gavlab1", "wettzell", "galway"])
def real(request, shared, tmp_path_factory):
    folder = tmp_path_factory.getbasetemp() / "mcu"
    folder.mkdir(exist_ok=True)
    return request.param, real_requests(real_site(shared, folder, request.param))


def test_a_real_replay(board, real):
    name, requests = real
    tally = agreeing(board, requests, name)
    assert tally.with_corrections > 100 and tally.near_ties == 0
    assert tally.broadcasts_checked == tally.with_corrections and tally.broadcasts_unchecked == 0
    all_channel = [each for each in requests if each.broadcast and each.broadcast.all_channel]
    print(f"{len(all_channel)} of the broadcasts were all-channel fits")
    assert all_channel or name != "galway"


def test_a_changed_value_in_a_real_broadcast_is_found(board, real):
    _, requests = real
    random = np.random.default_rng(0)
    for asked in [each for each in requests if each.broadcast][::3]:
        (block,) = asked.station.type1_blocks
        fields = decode_block(block)
        name, step = [("prc_m", 0.01), ("rrc_m_per_s", 0.001), ("sigma_pr_gnd_m", 0.02)][random.integers(3)]
        random.choice(fields["measurements"])[name] += 2 * step * random.choice([-1, 1])
        changed = replace(asked, station=asked.station._replace(type1_blocks=[encode_block(fields)]))
        assert "that of the broadcast" in compare(changed, board.ask(changed)).problem


def test_a_singular_sky_never_gets_a_finite_vpl(board):
    for seed in range(120):
        for choice in board.ask(singular(seed)).choices.values():
            assert choice.vpl_m == choice.vpl_1sv_m == math.inf, seed
        for choice in board.ask(singular(seed, spare=1)).choices.values():
            assert choice.vpl_1sv_m == math.inf, seed


def test_a_sky_that_is_nearly_singular(board):
    def cone(spread_deg):
        el_deg = 40 + spread_deg * np.array([1, -1, 0.5, -0.7, 0.2, 0])
        return made_request([0, 70, 130, 190, 250, 310], el_deg, np.ones((2, 6)))

    agreeing(board, map(cone, np.logspace(-7, 1, 33)), "cones")


def test_the_step_of_curve_c_falls_on_the_same_side(board):
    site = replace(SITE, model=Model(ground_accuracy="C"))
    skies = ([35 + hair, 80, 20, 10] for hair in (-1e-9, 0.0, 1e-9))
    tally = agreeing(
        board, [made_request([0, 90, 200, 290], sky, np.ones((2, 4)), site=site) for sky in skies], "curve C"
    )
    assert tally.vpl_difference < 1e-5


def test_a_third_receiver_tells_which_of_a_pair_is_wrong(board):
    sky = [20, 110, 200, 300, 60, 160, 250], [70, 35, 48, 25, 14, 11, 18]
    passed, values = np.ones((3, 7)), np.zeros((2, 3, 7))
    passed[2, 4:], values[0, 1, 1] = 0, 20.0
    answer = board.ask(made_request(*sky, passed, values, method="max_sv"))
    assert np.argwhere(answer.kept[:3, :7] != passed).tolist() == [[1, 1]]
    assert answer.choices["max_sv"].slots == tuple(range(7)) and answer.chosen.slots == (0, 2, 3, 4, 5, 6)
    assert {row["prc_m"] for row in decode_block(answer.block)["measurements"]} == {0.0}


def test_two_pairs_of_receivers_that_share_no_satellite(board):
    passed, values = np.kron(np.eye(2), np.ones((2, 6))), np.zeros((2, 4, 12))
    values[0, 0, 2] = 30.0
    asked = made_request(np.arange(12) * 77.0, [70, 35, 48, 25, 14, 11] * 2, passed, values, method="max_sv")
    answer = board.ask(asked)
    assert np.argwhere(answer.kept[:, :12] != passed).tolist() == [[0, 2], [1, 2]]
    assert not compare(asked, answer).problem


def test_the_satellites_take_turns_to_lead(board):
    asked = seeded(1, 3, 9, 0)
    leads = [decode_block(board.ask(asked).block)["measurements"][0]["ranging_source_id"] for _ in range(9)]
    assert sorted(leads) == [source.satellite.prn for source in asked.sources]
