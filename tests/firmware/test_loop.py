"""The main loop, under a clock that the test moves."""

import ast
import math
import struct
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.formats.vdb.messages import decode_block
from jlim.service.cross_check.frames import AnswerKind, encode_request, seal
from jlim.service.cross_check.request import request_for
from jlim_host.bench.board.boards import CHECKOUT_FIRMWARE
from support import single_ulab
from support.mcu_cases import made_request, seeded, seeded_outcome
from support.single_board import SingleBoard

ASKED = seeded(1, 3, 9, 0)
GOOD = encode_request(ASKED, 7)
PAYLOAD = GOOD[5:-4]


def test_it_imports_only_ulab_and_built_ins_and_only_two_files_touch_machine():
    for path in [
        CHECKOUT_FIRMWARE / "main.py",
        CHECKOUT_FIRMWARE / "board.py",
        *CHECKOUT_FIRMWARE.glob("jlim_mcu/*.py"),
    ]:
        allowed = {"ulab", "jlim_mcu", "array", "binascii", "gc", "math", "struct", "sys", "time"}
        allowed |= {"machine", "board"} if path.parent == CHECKOUT_FIRMWARE else set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
                assert {name.partition(".")[0] for name in names} <= allowed, path


@pytest.mark.parametrize(("platform", "pins"), [("rp2", [0, 1]), ("esp32", [17, 18]), ("pyboard", [None, None])])
def test_each_family_of_boards_has_its_pins(platform, pins):
    _, settings = SingleBoard(platform=platform).uart_settings
    assert [settings.get("tx"), settings.get("rx")] == pins and settings["rxbuf"] > 2 * (9 + 30 + 16 * 55)


def test_an_unknown_board_says_what_to_edit():
    with pytest.raises(OSError, match=r"mimxrt to board\.py"):
        SingleBoard(platform="mimxrt")


@pytest.mark.parametrize("piece", [1, 7, 4096])
def test_frames_may_be_cut_anywhere(piece):
    answers = SingleBoard(piece=piece).exchange(GOOD * 3)
    assert [(answer.sequence, answer.bad_frames) for answer in answers] == [(7, 0)] * 3


@given(st.integers(0, len(GOOD) * 8 - 1), st.binary(max_size=40))
def test_a_flipped_bit_is_never_answered_and_the_next_frame_is(bit, noise):
    board = SingleBoard()
    damaged = (int.from_bytes(GOOD, "little") ^ 1 << bit).to_bytes(len(GOOD), "little")
    answers = board.exchange(noise + damaged + encode_request(ASKED, 8)) + board.exchange(after_ms=300)
    assert [answer.sequence for answer in answers] == [8] and answers[0].bad_frames >= 1


def edited(at, layout, *values):
    payload = bytearray(PAYLOAD)
    struct.pack_into(layout, payload, at, *values)
    return seal(bytes(payload))


NONSENSE = {
    "empty": seal(b""),
    "short": seal(PAYLOAD[:-1]),
    "z-count": edited(2, "<H", 12_000),
    "station": edited(4, "4s", b"ab!?"),
    "count": edited(8, "B", 17),
    "method": edited(9, "B", 4),
    "flags": edited(10, "B", 32),
    "type": edited(11, "B", 8),
    "curve of zeros": edited(12, "B", 3),
    "ground": edited(12, "B", 4),
    "airborne": edited(13, "B", 2),
    "prn zero": edited(30, "B", 0),
    "prn twice": edited(85, "B", PAYLOAD[30]),
    "fifth receiver": edited(32, "B", 0b10011),
    "no unit vector": edited(36, "<3f", 0, 0, 2),
    "below the horizon": edited(48, "<f", -1),
    "nan": edited(52, "<f", math.nan),
    "clock left in": edited(52, "<f", 1e7),
    "infinite rate": edited(68, "<f", math.inf),
}


@pytest.mark.parametrize("name", NONSENSE)
def test_nonsense_with_a_good_checksum_is_a_bad_frame(name):
    board = SingleBoard()
    assert board.exchange(NONSENSE[name]) == []
    (answer,) = board.exchange(GOOD)
    assert answer.bad_frames == 1 and answer.block == SingleBoard().ask(ASKED).block


def test_another_version_is_refused_in_a_way_that_the_host_can_name():
    board = SingleBoard(("VERSION = 2", "VERSION = 4"), ("FIRST_VERSION = 1", "FIRST_VERSION = 3"))
    assert board.exchange(GOOD) == []
    assert "version 4" in board.dialogue.finder.why_silent()


def test_silence_is_answered_once_with_an_empty_type_1():
    board = SingleBoard()
    assert board.exchange(after_ms=500) == []  # nothing to withdraw yet
    board.exchange(encode_request(made_request([0] * 4, [9] * 4, np.ones((2, 4)), tow_s=1199.0), 1))
    assert board.exchange(b"noise is no request", after_ms=1900) == []  # and the tick counter wraps
    (answer,) = board.exchange(NONSENSE["nan"], after_ms=200)
    fields = decode_block(answer.block)
    assert (answer.kind, answer.chosen) == (AnswerKind.WITHDRAWN, None)
    assert (fields["gbas_id"].strip(), fields["modified_z_count_s"], fields["measurements"]) == ("MCU", 1.1, [])
    assert board.exchange(after_ms=60_000) == []
    assert board.exchange(GOOD)[0].chosen


def test_the_watchdog_starts_with_the_first_byte_and_is_fed_in_silence_too():
    board = SingleBoard()
    board.exchange(after_ms=10_000)
    assert board.watchdogs == []
    board.exchange(GOOD * 2)
    fed = board.feeds
    board.exchange(after_ms=10_000)
    assert board.watchdogs == [5000] and board.feeds > fed > 0


def test_a_crash_withdraws_the_corrections_and_leaves_the_watchdog_unfed():
    board = SingleBoard(("self._noise.update(request)", "self._noise.update(request); 1 / request.sequence"))
    board.exchange(GOOD)
    with pytest.raises(ZeroDivisionError):
        board.write(encode_request(ASKED, 0))
    assert [answer.kind for answer in board.dialogue.finder.feed(board.read())] == [AnswerKind.WITHDRAWN]


@pytest.mark.firmware
def test_the_work_of_an_epoch_is_bounded_and_makes_no_buffer(monkeypatch):
    board, count = SingleBoard(), single_ulab.count
    for maker in ("zeros", "ones", "frombuffer"):
        monkeypatch.delattr(single_ulab.numpy, maker)
    figures = []
    for asked in (seeded(1, 4, 16, 0), seeded(3, 4, 16, 1)):
        count.calls = count.arrays = count.largest = 0
        removed = int(asked.passed.sum() - board.ask(asked).kept.sum())
        print(f"\n4 x 16, {removed} channels removed: {count}")
        figures.append((removed, count.calls))
    assert [removed for removed, _ in figures] == [0, 1]
    assert figures[0][1] < 250 and figures[1][1] < 600

    added = {False: [], True: []}
    for asked in (request_for(seeded_outcome(seed, 4, 16, 0)) for seed in range(100)):
        count.calls = 0
        board.ask(replace(asked, broadcast=None))
        count.calls = -count.calls
        board.ask(asked)
        added[asked.broadcast.all_channel].append(count.calls)
    common, all_channel = max(added[False]), added[True]
    print(f"a broadcast set adds {common} calls, or {np.mean(all_channel):.0f}, at most {max(all_channel)}")
    assert common < 100 and max(all_channel) < 400
