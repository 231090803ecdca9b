"""The box's side: what it asks, and that a wrong board cannot pass."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.controls import Controls
from jlim.ranging.terms import Terms
from jlim.service.cross_check.comparison import compare
from jlim.service.cross_check.frames import AnswerFinder, encode_request, seal
from jlim.service.cross_check.request import request_for, size_notices
from jlim.service.files.site_file import parse_site
from jlim.station import Station
from jlim.sync.align import align
from support.live_data import messages, simulation, site_text
from support.mcu_cases import made_request, seeded, sending
from support.single_board import SingleBoard

ASKED = seeded(1, 3, 9, 0)

BUGS = {
    "the multiplier, by 0.2 %": (("2: 5.761574", "2: 5.7731"), "VPL is"),
    "the airborne error": (("(0.13, 0.53, 10.0)", "(0.13, 0.50, 10.0)"), "VPL"),
    "the worst satellite": (("(1 + growths[each.row]) ** 0.5", "(1 + growths[each.row]) ** 0.49"), "one satellite out"),
    "Max_SV": (("(-each.count, each.row)", "(each.count, each.row)"), "Max_SV: the board chose"),
    "Max_AV": (("            _lowest_vpl(valid),", "            valid[0],"), "Max_AV: the board chose"),
    "no dispersion check": (("B_SIGMAS = 5.6", "B_SIGMAS = 56.0"), "checks kept"),
    "too strict a check": (("B_SIGMAS = 5.6", "B_SIGMAS = 1.6"), "checks removed"),
    "no size check": (("(125.0, 0.8)", "(125.0, 30.0)"), "checks kept"),
    "a PRC off by 1 cm": (("prc_m[slot] * 100", "prc_m[slot] * 100 + 1"), "PRC is"),
    "the sign of the RRC": (("rrc_mps[slot] * 1000", "rrc_mps[slot] * -1000"), "RRC is"),
    "the sign of the B-values": (("b_m[at][slot] * 20", "b_m[at][slot] * -20"), "B1 is"),
    "a sigma rounded down": (("ceil(variances_m2", "floor(variances_m2"), "sigma is"),
    "the issue of data": (("request.iodes[slot],", "request.iodes[0],"), "issues of data"),
    "the CRC": (("0xD582", "0xD583"), "CRC is wrong"),
    "the test identifier": (("0xFF if request.test", "0xAA if request.test"), "wrong station"),
    "the ephemeris CRC": (("ephemeris_crcs[lead]", "ephemeris_crcs[lead] ^ 1"), "ephemeris"),
}


@pytest.mark.parametrize("name", BUGS)
def test_a_bug_in_the_firmware_is_a_disagreement(name):
    edit, words = BUGS[name]
    board = SingleBoard(edit)
    assert any(words in compare(asked, board.ask(asked)).problem for asked in map(seeded, range(100)))


@given(st.integers(9, 9 + 63 + 4 + 17 + 9 * 11 - 1), st.integers(0, 255))
def test_no_answer_can_crash_the_comparison(at, byte):
    board = SingleBoard()
    board.write(encode_request(ASKED, 1))
    payload = bytearray(board.read()[5:-4])
    changed, payload[at] = payload[at] != byte, byte
    answers = AnswerFinder().feed(seal(bytes(payload), b"JA"))
    if at in (9 + 64, 9 + 65, 9 + 66):  # where a finding is, though there is none; and the count of rows
        return
    (answer,) = answers
    rounding = at < 9 + 55 and (at - 9) % 11 in (3, 4, 7, 8)  # the low bytes of a VPL
    assert rounding or bool(compare(ASKED, answer).problem) == changed


@given(st.binary(max_size=60), st.integers(1, 300))
def test_answers_are_found_behind_noise_an_echo_and_a_damaged_length(noise, piece):
    board, finder = SingleBoard(), AnswerFinder()
    board.write(echo := encode_request(ASKED, 5))
    data = noise + echo + b"JA\x01\x3f\x01" + board.read() * 2
    found = [answer for at in range(0, len(data), piece) for answer in finder.feed(data[at : at + piece])]
    assert [answer.sequence for answer in found] == [5, 5]


def test_another_set_passes_only_at_a_near_tie():
    def verdict(hair_deg):
        passed = [[1, 1, 1, 1, 1, 0], [1, 1, 1, 1, 1, 1], [1, 1, 1, 1, 0, 1]]
        sky = [0, 0, 120, 240, 70, -70], [25, 20, 20, 20, 60, 60]
        answer = SingleBoard().ask(made_request(sky[0], np.add(sky[1], [0, 0, 0, 0, hair_deg, 0]), passed))
        return compare(made_request(sky[0], np.add(sky[1], [0, 0, 0, 0, 0, hair_deg]), passed), answer)

    assert verdict(1e-3).near_tie and not verdict(1e-3).problem
    assert verdict(3.0).problem


def replayed(receivers, tmp_path, misplaced_m=0.0, **controls):
    sky = simulation(104, receivers=receivers)
    names = list(sky.antennas_ecef_m)[:receivers]
    site = parse_site(site_text(sky, names, extra='[monitors]\noff = ["position"]'), tmp_path / "site.toml")
    first = replace(site.receivers[0], position_ecef_m=tuple(np.add(site.receivers[0].position_ecef_m, misplaced_m)))
    site = replace(site, receivers=(first, *site.receivers[1:]))
    station = Station(site)
    station.controls = Controls(**controls)
    return site, map(station.step, align([iter(messages(sky, name)) for name in names], []))


def test_an_epoch_where_the_station_removes_channels_is_no_disagreement(tmp_path):
    _, outcomes = replayed(3, tmp_path, misplaced_m=5.0)
    outcome = next(each for each in outcomes if each.working.verdict.offered.any())
    assert outcome.working.verdict.matrix.passed.sum() < outcome.working.verdict.offered.sum()
    asked = request_for(outcome)
    answer = SingleBoard().ask(asked)
    assert answer.kept.sum() < asked.passed.sum() and not compare(asked, answer).problem


def test_the_stations_own_results_are_what_is_compared(tmp_path):
    _, (*_, outcome) = replayed(3, tmp_path, method="max_all")
    asked = request_for(outcome)
    answer = SingleBoard().ask(asked)
    assert asked.method == "max_av" and answer.chosen and not compare(asked, answer).problem

    hopeful = {method: choice._replace(vpl_m=choice.vpl_m * 0.99) for method, choice in asked.station.choices.items()}
    assert "VPL" in compare(replace(asked, station=asked.station._replace(choices=hopeful)), answer).problem
    first, *others = outcome.working.rows.type1
    wrong = sending(outcome, [first._replace(prc_m=first.prc_m + 0.02), *others])
    assert "that of the broadcast" in compare(request_for(wrong), answer).problem


def test_a_site_too_large_for_a_board_is_cut_down_on_both_sides(tmp_path):
    site, (*_, outcome) = replayed(5, tmp_path)
    work = outcome.working
    copies = np.resize(np.flatnonzero(work.verdict.offered.all(axis=0)), site.plan.width)
    el_deg = work.evidence.sky.el_deg[copies] + np.arange(site.plan.width) * 1e-3
    originals = [work.evidence.ephemerides[column] for column in copies]
    sky, smoothed = work.evidence.sky, work.evidence.smoothed
    evidence = work.evidence._replace(
        ephemerides=[
            replace(each, ephemeris=replace(each.ephemeris, prn=prn)) for prn, each in enumerate(originals, 1)
        ],
        sky=sky._replace(direction_enu=sky.direction_enu[:, copies], el_deg=el_deg),
        smoothed=smoothed._replace(raw=Terms(smoothed.raw.stacked[:, :, copies])),
    )
    no_set = work.verdict.decision._replace(corrections=None)
    verdict = work.verdict._replace(offered=work.verdict.offered[:, copies], decision=no_set)
    outcome = replace(outcome, blocks=[], working=work._replace(evidence=evidence, verdict=verdict))
    asked = request_for(outcome)
    assert asked.reduced and asked.passed.shape == (4, 16) and sorted(asked.el_deg) == sorted(el_deg)[16:]
    answer = SingleBoard().ask(asked)
    assert answer.chosen and not compare(asked, answer).problem
    assert "holds 4 receivers" in size_notices(site)[0]
