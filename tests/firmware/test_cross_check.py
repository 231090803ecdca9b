"""The real jlimd with a board on a pty: agreeing, disagreeing, silent and unplugged."""

from contextlib import ExitStack, closing

import pytest

from jlim.service.cross_check.dialogue import OLD_FIRMWARE
from jlim.service.daemon import main as jlimd
from jlim_host.bench.board.boards import CHECKOUT_FIRMWARE, EmulatedBoard
from jlim_host.bench.live.device import FakeDevice
from support.live_box import Box
from support.live_data import simulation, site_text, type1
from support.mcu_cases import seeded
from support.single_board import FIRST_RELEASE, SingleBoard, wired

WRONG = "prc_m[slot] * 100", "prc_m[slot] * 100 + 3"


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:

        def started(board, stop):
            device = stack.enter_context(FakeDevice(tmp_path / "board"))
            box = stack.enter_context(Box(tmp_path, extra=f'[cross_check]\nport = "board"\nstop = {stop}\n'))
            wiring = stack.enter_context(ExitStack())
            wire = wiring.enter_context(wired(device, board))
            wire.device, wire.cut = device, wiring.close
            return box.start(), wire

        yield started


def state(box):
    return box.status()["cross_check"]


def check(box, epochs):
    """Feeds until the board has answered this many more: the data comes far faster than in real time."""
    for _ in range(epochs):
        checked = state(box)["checked"]
        box.feed()
        box.wait(lambda checked=checked: state(box)["checked"] > checked)


def withheld(box, why):
    record = box.feed_until(lambda record: record["why_not"] == why)
    assert [count for _, count in type1(map(bytes.fromhex, record["vdb"]))] == [0]


@pytest.mark.firmware
def test_real_micropython_agrees_with_the_live_station(start):
    with closing(EmulatedBoard(CHECKOUT_FIRMWARE)) as board:
        assert board.ask(seeded(1))  # it has started
        box, wire = start(board, "true")
        box.on_air()
        check(box, 10)
        assert [state(box)[key] for key in ("state", "disagreements", "bad_frames")] == ["ok", 0, 0]
        assert not [alarm for alarm in box.alarms if alarm["reason"].startswith("cross_check")]
        wire.cut()


@pytest.mark.firmware
def test_a_wrong_or_silent_board_stops_the_broadcast_and_the_recording_replays_so(start, jlim):
    box, wire = start(SingleBoard(), "true")
    box.on_air()
    wire.board = SingleBoard(WRONG)
    check(box, 2)
    withheld(box, "the cross-check board disagrees")
    assert "the board's PRC is" in box.raised("cross_check_disagrees")

    wire.board = SingleBoard()
    check(box, 3)
    assert not box.feed()["broadcasting"]  # one good answer is not enough
    check(box, 8)
    assert box.on_air() and not box.raised("cross_check_disagrees")

    wire.board = None
    box.feed()
    assert "does not answer" in box.wait(lambda: box.raised("cross_check_silent"))
    box.catch_up()
    withheld(box, "the cross-check board is silent")
    wire.board = SingleBoard()
    box.wait(lambda: not box.raised("cross_check_silent"))
    box.catch_up()
    box.on_air()
    assert box.stop() == 0

    status, _, err = jlim("replay", box.data)
    assert status == 0 and "match the live broadcast byte for byte" in err


@pytest.mark.firmware
def test_without_stop_a_wrong_or_unplugged_board_only_alarms(start):
    box, wire = start(SingleBoard(WRONG), "false")
    box.on_air()
    check(box, 2)
    assert box.raised("cross_check_disagrees")
    wire.cut()
    wire.device.unplug()
    box.feed_until(lambda _: box.raised("cross_check_silent"))
    box.catch_up()
    box.on_air()

    wire.device.plug()
    with wired(wire.device, SingleBoard()):
        box.wait(lambda: wire.device.opened)
        box.catch_up()
        check(box, 10)
        assert state(box)["state"] == "ok"
    assert not [record for record in box.epochs if "cross-check" in (record["why_not"] or "")]


@pytest.mark.firmware
def test_a_board_with_the_first_release_keeps_the_station_on_the_air_until_it_is_flashed(start):
    box, wire = start(SingleBoard(FIRST_RELEASE), "true")
    box.on_air()
    check(box, 5)
    assert OLD_FIRMWARE in box.status()["notices"] and box.feed()["broadcasting"]
    assert state(box)["broadcasts_checked"] == 0 and state(box)["broadcasts_unchecked"] >= 5

    wire.board = SingleBoard()
    check(box, 5)
    assert OLD_FIRMWARE not in box.status()["notices"] and state(box)["broadcasts_checked"] >= 2
    assert not [alarm for alarm in box.alarms if alarm["reason"].startswith("cross_check")]
    assert not [record for record in box.epochs if "cross-check" in (record["why_not"] or "")]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('port = "north"', "that of receiver 'north'"),
        ('port = "tty"\n[modem]\nport = "tty"', "that of the modem"),
        ("stop = true", "no port names a board"),
        ('port = "board"\nbaud = 9600', "from 38400"),
    ],
)
def test_a_table_that_cannot_work_is_refused(tmp_path, capsys, table, words):
    (tmp_path / "site.toml").write_text(site_text(simulation(), extra=f"[cross_check]\n{table}\n"))
    assert jlimd([str(tmp_path / "site.toml"), "--check"]) == 2
    assert words in capsys.readouterr().err
