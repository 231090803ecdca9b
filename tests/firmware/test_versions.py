"""A box and a board may be upgraded in either order."""

from contextlib import closing
from dataclasses import replace

import pytest

from jlim.io.links import LinkError
from jlim.service.cross_check import checker
from jlim.service.cross_check.checker import CrossChecker
from jlim.service.cross_check.comparison import compare
from jlim.service.cross_check.dialogue import OLD_FIRMWARE
from jlim.service.cross_check.frames import AnswerKind, encode_request
from jlim.service.cross_check.request import TOO_LARGE, request_for
from jlim.settings import CrossCheck
from support.mcu_cases import SITE, seeded, seeded_outcome, sending
from support.single_board import FIRST_RELEASE, SingleBoard

# Recorded from the first release: its box's request for `ASKED`, its board's answer, and its refusal of version 2.
ASKED = seeded(1, 2, 4, 0)
REQUEST = bytes.fromhex(
    "4a5101f60007004b054d4355200403010001010000000000000000000000000000000007310318b7360c4718be57a551bf28e60d3fefa506"
    "4229ce7cc19df677c100000000000000003f4e1ab8b229a9bc0000000000000000138503418394b7e5993d154b93be076c743fa467914271"
    "c3ecc061c9eac000000000000000003f4e1a384264e33c000000000000000019af035569c310c2be3edee1663f53dd5f3eb60b4a41627317"
    "414dc0154100000000000000004ed71b3d0d8d2bb900000000000000001ab603593acb106570be108443be79ff733fa7c5904271c3ec4061"
    "c9ea400000000000000000857fd9bc0d8d2b3900000000000000008486daf7"
)
ANSWER = bytes.fromhex(
    "4a41018500000700000000000000030f006db068400000807f030f006db068400000807f030f006db068400000807f030f006db068400000"
    "807f030f006db068400000807f0f000f0000000000ff603534013d4b05041836b7ff07317ffaf3ff0bfd0380801385bbfd0c000800008080"
    "19af490411001702fe80801ab67d03f0ff0801ff8080187770e0c6a0fe44"
)
REFUSAL = bytes.fromhex("4a410109000200000100000000004a956c27")
OUTCOME = seeded_outcome(1, 3, 8, 0, method="max_all", site=SITE, dropped=0.2)


def exchange(board, data):
    board.write(data)
    return board.read()


def test_the_stand_in_for_the_first_release_says_what_that_said():
    assert exchange(SingleBoard(FIRST_RELEASE), REQUEST) == ANSWER
    assert exchange(SingleBoard(FIRST_RELEASE), encode_request(ASKED, 7)) == REFUSAL


def test_version_1_is_still_spoken_byte_for_byte_on_both_sides():
    assert encode_request(ASKED, 7, version=1) == REQUEST
    board = SingleBoard()
    said = exchange(board, REQUEST)
    assert said.endswith(ANSWER) and said[: -len(ANSWER)].startswith(b"JA\x02")  # its own version comes first
    (withdrawal,) = board.exchange(after_ms=2100)
    assert (withdrawal.kind, withdrawal.broadcast, withdrawal.bad_frames) == (AnswerKind.WITHDRAWN, None, 0)


def test_version_1_still_compares_the_broadcast_when_the_board_chose_the_same_set():
    outcome = seeded_outcome(0, 3, 8, 0, method="max_av", site=SITE)
    first, *others = outcome.working.rows.type1
    asked = request_for(sending(outcome, [first._replace(prc_m=first.prc_m + 0.02), *others]))
    assert "that of the broadcast" in compare(asked, SingleBoard(FIRST_RELEASE).ask(asked)).problem


class Cable:
    """Stands in for the serial port. With no `board` it carries nothing, and if not `plugged` it fails."""

    name = "the cable"

    def __init__(self):
        self.board, self.plugged, self.versions, self._open = None, True, [], False

    def open(self):
        self._open = True

    def close(self):
        self._open = False

    def fileno(self):
        return 0 if self._open else None

    def write(self, data, _):
        self.versions.append(data[2])
        if self.board:
            self.board.write(data)

    def read(self):
        if not self.plugged:
            raise LinkError("absent", "unplugged")
        return self.board.read() if self.board else b""


@pytest.fixture
def cable(monkeypatch):
    cable = Cable()
    monkeypatch.setattr(checker, "SerialLink", lambda *_: cable)
    return cable


@pytest.fixture
def box(cable):
    with closing(CrossChecker(replace(SITE, cross_check=CrossCheck(stop=True)), None)) as box:
        box.tend(0.0)
        yield box


def epoch(box, now_s, outcome=OUTCOME):
    """Returns the veto as it stands after a wait of 3 s, which is longer than a board may be silent."""
    box.ask(outcome, now_s)
    for wait_s in (0.1, 0.2, 3.0):
        box.tend(now_s + wait_s)
    return box.veto


def test_the_box_falls_back_within_the_epoch_and_comes_forward_when_the_board_is_flashed(box, cable):
    cable.board = SingleBoard(FIRST_RELEASE)
    assert [epoch(box, now_s) for now_s in (0, 30, 60)] == [""] * 3 and box.notices() == [OLD_FIRMWARE]
    cable.board = SingleBoard()
    assert [epoch(box, now_s) for now_s in (90, 120)] == [""] * 2 and box.notices() == []
    cable.board = SingleBoard(FIRST_RELEASE)
    assert epoch(box, 150) == "" and cable.versions == [2, 1, 1, 1, 1, 2, 2, 1]
    assert [box.status()[key] for key in ("checked", "broadcasts_checked", "broadcasts_unchecked")] == [6, 1, 5]


def test_a_reopened_port_is_asked_in_version_2(box, cable):
    cable.board = SingleBoard(FIRST_RELEASE)
    epoch(box, 0)
    cable.plugged = False
    box.tend(10)
    cable.plugged = True
    box.tend(20)
    assert epoch(box, 30) == "" and cable.versions == [2, 1, 2, 1]


def test_a_refusal_is_no_answer(box, cable):
    cable.board = SingleBoard(FIRST_RELEASE, ("FIRST_VERSION <= version <= VERSION", "False"))
    assert "silent" in epoch(box, 0) and cable.versions == [2, 1]


def test_broadcasts_that_go_unchecked_are_counted(box, cable):
    cable.board = SingleBoard()
    assert epoch(box, 0, seeded_outcome(0, 3, 20, 0, site=SITE, dropped=0.0)) == "" and box.notices() == [TOO_LARGE]
    box.ask(OUTCOME, 10.0)
    box.ask(OUTCOME, 10.5)  # the board is still busy
    assert box.status()["broadcasts_unchecked"] == 2
    box.tend(10.6)
    assert [box.status()[key] for key in ("broadcasts_checked", "broadcasts_unchecked")] == [1, 2] and not box.notices()
