import json
import shutil

import pytest

from jlim_host.bench.board.boards import CHECKOUT_FIRMWARE, SerialBoard
from jlim_host.bench.live.device import FakeDevice
from jlim_host.sim import write_site
from support.live_data import simulation
from support.single_board import FIRST_RELEASE, SingleBoard, wired


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return write_site(simulation(110).scenario, tmp_path_factory.mktemp("site"), lambda _: None)


@pytest.fixture
def device(tmp_path):
    with FakeDevice(tmp_path / "board") as device:
        yield device


@pytest.mark.firmware
@pytest.mark.parametrize("port", [[], ["-"]])
def test_emulate(jlim, site, port):
    status, out, _ = jlim("mcu", "--emulate", *port, site, "--json")
    record = json.loads(out)
    assert status == 0 and record["agrees"] and record["epochs"] >= 110 and record["with_corrections"] >= 9
    assert (record["broadcasts_checked"], record["broadcasts_unchecked"]) == (record["with_corrections"], 0)


@pytest.mark.firmware
def test_firmware_that_does_not_start_is_reported(jlim, site, tmp_path):
    shutil.copytree(CHECKOUT_FIRMWARE, tmp_path / "firmware")
    (tmp_path / "firmware/board.py").write_text("import pins\n")
    status, _, err = jlim("mcu", "--emulate", site, "--firmware", tmp_path / "firmware")
    assert status == 2 and "no module named 'pins'" in err


def test_a_board_on_a_port(jlim, site, device):
    with wired(device, SingleBoard()):
        status, out, _ = jlim("mcu", device.path, site)
    assert status == 0 and "PASS" in out


def test_a_board_with_the_first_release_passes_with_a_note(jlim, site, device):
    with wired(device, SingleBoard(FIRST_RELEASE)):
        status, out, err = jlim("mcu", device.path, site, "--json")
    record = json.loads(out)
    assert status == 0 and "not checked until the board is flashed again" in err
    assert (record["broadcasts_checked"], record["broadcasts_unchecked"]) == (0, record["with_corrections"])


def test_a_board_that_disagrees(jlim, site, device):
    with wired(device, SingleBoard(("prc_m[slot] * 100", "prc_m[slot] * 100 + 2"))):
        status, out, _ = jlim("mcu", device.path, site)
    assert status == 1 and "the board's PRC is" in out and "FAIL: the board disagrees" in out


def test_a_silent_board(jlim, site, device, monkeypatch):
    monkeypatch.setattr(SerialBoard, "patience_s", 0.05)
    status, out, err = jlim("mcu", device.path, site, "--json")
    assert status == 1 and json.loads(out)["unanswered"] == 3 and "TX and RX" in err


def test_a_replay_without_corrections_proves_nothing(jlim, device, tmp_path):
    short = write_site(simulation(5).scenario, tmp_path / "short", lambda _: None)
    with wired(device, SingleBoard()):
        status, out, _ = jlim("mcu", device.path, short)
    assert status == 1 and "nothing was compared" in out


def test_each_missing_piece_is_named(jlim, site, tmp_path, monkeypatch):
    def refusal(*words):
        status, out, err = jlim("mcu", *words)
        assert (status, out) == (2, "")
        return err

    assert "port first" in refusal(site) and "port first" in refusal()
    assert "is not there" in refusal(tmp_path / "ttyUSB9", site)
    assert "not the installed package" in refusal("--emulate", site, "--firmware", tmp_path)
    (tmp_path / "emulator").mkdir()
    (tmp_path / "emulator/run.mjs").touch()
    monkeypatch.setattr(shutil, "which", lambda _: "node")
    assert "make emulator" in refusal("--emulate", site, "--firmware", tmp_path)
    monkeypatch.setattr(shutil, "which", lambda _: None)
    assert "apt-get install nodejs" in refusal("--emulate", site, "--firmware", tmp_path)
