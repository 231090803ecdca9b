"""The real jlim-air, with its receiver and its link on ptys."""

import json
import os
import signal
import threading
import time
from contextlib import ExitStack

import pytest

from jlim_air.program import main
from jlim_air.spool import RecordingFile, Spool
from support.air_program import PATIENCE_S, Program
from support.airborne import START, WARM, truth_m


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """A flight in which each port fails and comes back, and the program is held up. Gives what it said at each step."""
    folder, said = tmp_path_factory.mktemp("flight"), {}
    with ExitStack() as stack:
        program = Program(folder, stack, '[output]\nrecord = "log"\n')
        said["warm"] = program.fly(WARM)
        said["cut"] = program.fly(WARM + 6, link=False)
        for name in ("link", "receiver"):
            device = getattr(program, name)
            device.unplug()
            if name == "receiver":
                said["unplugged"] = program.wait(lambda line: "silent: " in line["why_not"])
            device.plug()
            program.wait(lambda _, device=device: device.opened)
        said["back"] = program.fly(WARM + 20)
        program.process.send_signal(signal.SIGSTOP)
        os.waitpid(program.process.pid, os.WUNTRACED)
        program.send()
        time.sleep(1.2)
        program.process.send_signal(signal.SIGCONT)
        said["held up"] = program.wait(lambda line: line["tow_s"] is not None)
        said["going on"] = program.fly(WARM + 30)
        program.stop()
    (recording,) = (folder / "log").iterdir()
    return said, program.out, recording


def test_it_gives_guidance_faster_than_real_time_and_recovers_by_itself(flown):
    said, out, _ = flown
    reasons = {step: line["reason"] for step, line in said.items()}
    assert reasons == dict.fromkeys(("warm", "back", "going on")) | {
        "cut": "link_silent",
        "unplugged": "receiver_silent",
        "held up": "held_up",
    }
    assert said["warm"]["ecef_m"] == pytest.approx(truth_m()[WARM - 1], abs=1)
    lines = [json.loads(line) for line in out.splitlines()]
    assert [round(line["tow_s"] - START.tow_s) for line in lines if line["tow_s"]] == list(range(WARM + 30))
    assert (lines[-1]["available"], lines[-1]["reason"]) == (False, "stopping")


def test_its_recording_replays_byte_for_byte(flown, capfdbinary):
    _, out, recording = flown
    assert main(["--replay", str(recording)]) == 0
    assert capfdbinary.readouterr() == (out, b"")


def test_a_torn_recording_replays_up_to_the_tear(flown, capfdbinary, tmp_path):
    _, out, recording = flown
    (tmp_path / "torn.jair").write_bytes(recording.read_bytes()[:-20_000])
    assert main(["--replay", str(tmp_path / "torn.jair")]) == 0
    part, err = capfdbinary.readouterr()
    assert out.startswith(part) and len(out) / 2 < len(part) < len(out) and b"cut short" in err


def test_a_replay_that_differs_from_the_flight_says_so(flown, capfd, monkeypatch):
    monkeypatch.setattr("jlim_air.bounds._IONOSPHERE_RATE_MPS", 1.0)
    monkeypatch.setattr("jlim_air.bounds._SHELL_RATIO", 0.5)
    assert main(["--replay", str(flown[2])]) == 1
    assert "differs from the flight" in capfd.readouterr().err


@pytest.mark.parametrize("data", [b"", b"[link]\n", b"jlim-air-recording 1\n\0\0", b"jlim-air-recording 2\n"])
def test_what_is_no_recording_gets_one_message(tmp_path, capsys, data):
    (tmp_path / "file").write_bytes(data)
    assert main(["--replay", str(tmp_path / "file")]) == 2
    assert capsys.readouterr().err.count("\n") == 1


def test_verify_takes_the_recording_and_keeps_its_lost_link(flown, jlim, tmp_path):
    rows = (f"{START.week},{START.tow_s + second},{x},{y},{z}" for second, (x, y, z) in enumerate(truth_m()))
    (tmp_path / "truth.csv").write_text("\n".join(["week,tow_s,x_m,y_m,z_m", *rows]))
    status, out, _ = jlim("verify", flown[2], "--trajectory", tmp_path / "truth.csv", "--json")
    record = json.loads(out)
    # The station starts, the link is cut, and the filters refill once the receiver has been unplugged.
    assert (status, record["epochs"], record["compared"]) == (0, WARM + 30, WARM + 30 - 100 - 3 - 12)
    assert record["vertical_error_m"]["max"] < 1
    assert "Leave out" in jlim("verify", flown[2], flown[2], "--trajectory", tmp_path / "truth.csv").err


def test_it_ends_when_the_only_reader_of_its_json_has_gone(tmp_path):
    with ExitStack() as stack:
        program = Program(tmp_path, stack)
        program.process.stdout.close()
        assert program.process.wait(PATIENCE_S) == 0


def test_a_stuck_writer_never_blocks_and_leaves_no_gap():
    free, written = threading.Event(), []
    spool = Spool("the recording", lambda data: (free.wait(PATIENCE_S), written.append(data[0])))
    for number in range(20):
        spool.put(bytes([number]) * 2**20)
    assert "has stopped" in spool.problem and not written
    free.set()
    spool.close()
    assert written == list(range(9))


def test_a_reader_of_lines_that_comes_back_gets_the_latest():
    free, written = threading.Event(), []
    spool = Spool("the JSON", lambda data: (free.wait(PATIENCE_S), written.append(data[0])), may_skip=True)
    for number in range(40):
        spool.put(bytes([number]) * 2**20)
    free.set()
    spool.close()
    assert written[-1] == 39 and len(written) <= 10 and not spool.problem


def test_old_recordings_make_room_and_other_files_stay(tmp_path):
    for name in ("flight0009.jair", "flight0010.jair", "keep.jair"):
        (tmp_path / name).write_bytes(bytes(400))
    file = RecordingFile(tmp_path, 1000)
    file.write(bytes(300))
    assert {path.name for path in tmp_path.iterdir()} == {"flight0010.jair", "flight0011.jair", "keep.jair"}
    with pytest.raises(OSError, match="max_record_mb"):
        file.write(bytes(701))
    file.close()
    assert (tmp_path / "flight0011.jair").stat().st_size == 300
