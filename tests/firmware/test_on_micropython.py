"""What only the real interpreter can show: its heap, its compiler, and the loop in real time."""

import subprocess
import sys
import time
from contextlib import closing

import pytest

from jlim.formats.vdb.messages import decode_block
from jlim.service.cross_check.comparison import compare
from jlim.service.cross_check.frames import AnswerFinder, AnswerKind, encode_request
from jlim.service.cross_check.request import request_for
from jlim_host.bench.board.boards import CHECKOUT_FIRMWARE, EmulatedBoard, emulator_command
from support.mcu_cases import seeded, seeded_outcome

pytestmark = pytest.mark.firmware


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flash")
    subprocess.run([sys.executable, CHECKOUT_FIRMWARE / "build.py", folder], check=True)
    return folder


def emulate(folder, data, *options):
    command = [*emulator_command(CHECKOUT_FIRMWARE)[:2], folder, *options]
    done = subprocess.run(command, input=data, capture_output=True, timeout=500)
    assert done.returncode == 0, done.stderr.decode()
    return AnswerFinder().feed(done.stdout), done.stderr.decode()


def test_the_built_firmware_runs_10_000_epochs_in_a_heap_that_does_not_grow(built):
    assert {path.suffix for path in (built / "jlim_mcu").iterdir()} == {".mpy"}
    # Every hundredth epoch is the same, so the heap is measured in the same state each time.
    requests = [request_for(seeded_outcome(seed, 4, 16, int(seed % 10 == 0))) for seed in range(100)]
    frames = [encode_request(each, sequence) for sequence, each in enumerate(requests)]
    frames[50] = frames[0][:300] + frames[50]
    # Two more follow, so that input is still waiting at the last reading, as it is at the others.
    answers, log = emulate(built, b"".join(frames * 100 + frames[:2]), "--heap")
    answers = [answer for answer in answers if answer.kind == AnswerKind.ANSWERED][:-2]
    assert [answer.sequence for answer in answers] == list(range(100)) * 100
    assert not any(compare(*pair).problem for pair in zip(requests, answers[-100:], strict=True))

    live_bytes = [int(line) for line in log.split()]
    work_ms = 1000 * sum(answer.work_s for answer in answers) / len(answers)
    print(
        f"\nlive heap {live_bytes[0]} to {live_bytes[-1]} bytes, at most {max(live_bytes)}; {work_ms:.2f} ms an epoch"
    )
    assert len(live_bytes) == 100 and max(live_bytes) < 64 * 1024
    # The reading wanders by a few 16-byte blocks. One block lost in each hundred epochs would add 1,600 bytes.
    assert max(live_bytes) - min(live_bytes) <= 128


def test_bad_frames_are_counted_and_skipped():
    good = encode_request(seeded(1, 3, 9, 0), 7)
    flipped = good[:40] + bytes([good[40] ^ 1]) + good[41:]
    answers, _ = emulate(CHECKOUT_FIRMWARE, b"\x03\x04noise" + good + flipped + good + good[:100] + good)
    assert [(answer.sequence, answer.bad_frames) for answer in answers] == [(7, 1), (7, 2), (7, 3)]


def test_silence_brings_one_withdrawal_and_then_nothing():
    with closing(EmulatedBoard(CHECKOUT_FIRMWARE)) as board:
        assert board.ask(seeded(1, 3, 9, 0)).chosen
        (withdrawal,) = board.dialogue.finder.feed(board.read(board.patience_s))
        assert withdrawal.kind == AnswerKind.WITHDRAWN and decode_block(withdrawal.block)["measurements"] == []
        time.sleep(0.3)
        assert board.read(0) == b""
        assert board.ask(seeded(1, 3, 9, 0)).chosen
