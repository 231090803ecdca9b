"""The recorder and `jlim replay` of what it wrote, with a real engine and no ports."""

import errno
import json
import os
import threading
import time
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jlim.calibration import Calibration, GroundCurve, ReceiverCalibration
from jlim.controls import Controls
from jlim.errors import InputError
from jlim.service.engine import Engine
from jlim.service.files.calibration_file import calibration_text
from jlim.service.files.site_file import load_site
from jlim.service.recordings import recorder as recorder_module
from jlim.service.recordings.recorder import MAX_WAITING_BYTES, RETRY_S, Recorder
from jlim.service.recordings.recording import Event, EventKind, RecordingHeader, parts_in, read_header, step_payload
from jlim_host.data.recordings import read_runs
from jlim_host.data.sources import SiteCaptures
from jlim_host.sites import named_site
from support.live_data import NAMES, START, pieces, simulation, site_text

SKY = simulation()


class Run:
    """What jlimd's loop does with the engine and the recorder."""

    def __init__(self, folder, max_bytes=10**9, head="", extra="", by_arrival=False):
        self.text = site_text(SKY, head=head, extra=extra + '[service]\nfolder = "."\n')
        (folder / "site.toml").write_text(self.text)
        self.site = load_site(folder / "site.toml")
        self.engine, self.folder = Engine(self.site, Controls(), by_arrival=by_arrival), folder / "recordings"
        self.now_s, self.records = 0.0, []
        self.recorder = Recorder(
            self.folder, max_bytes, lambda: RecordingHeader.of(self.engine, self.site, self.text, "0", self.now_s)
        )

    def feed(self, seconds, speed=1):
        for second in seconds:
            self.now_s = second / speed
            for receiver, name in enumerate(NAMES):
                self.recorder.add(Event(EventKind.BYTES, self.now_s, pieces(SKY, name)[second], receiver))
                self.engine.receive(receiver, pieces(SKY, name)[second], self.now_s)
                self.recorder.tend(self.now_s)  # so that files begin in mid-epoch
            outcome = self.engine.step(self.now_s).outcome
            self.recorder.add(Event(EventKind.STEP, self.now_s, step_payload(outcome)))
            self.records.append(outcome.record())
            self.recorder.tend(self.now_s)
        return self

    def close(self):
        self.recorder.close()
        return self


def replayed(jlim, *words):
    done = jlim("replay", *words, "--json")
    assert done.status == 0, done.err
    return [json.loads(line) for line in done.out.splitlines()], done.err


def wait(condition):
    deadline_s = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.005)


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    """One file of five epochs."""
    run = Run(tmp_path_factory.mktemp("short")).feed(range(5)).close()
    return parts_in(run.folder)[0].path, run.records


def test_many_files_replay_as_one_with_the_calibration_that_the_box_had(tmp_path, jlim):
    curves = ReceiverCalibration(interval_s=1.0, elevations_deg=(5.0,), thresholds={})
    ground = GroundCurve(a0_m=0.5, a1_m=1.0, theta0_deg=15.0, a2_m=0.1)
    calibration = Calibration(mode="l1", ground=ground, receivers=dict.fromkeys(NAMES, curves))
    (tmp_path / "curves.json").write_text(calibration_text(calibration))
    run = Run(tmp_path, 300_000, head='calibration = "curves.json"').feed(range(110)).close()
    (tmp_path / "curves.json").unlink()
    assert len(parts_in(run.folder)) >= 3 and run.records[-1]["broadcasting"]
    records, notes = replayed(jlim, tmp_path)
    assert records == run.records and "all 110 epochs match" in notes
    assert "Table 5" in jlim("replay", run.folder).out

    records, notes = replayed(jlim, tmp_path, "--method", "max_rx")
    assert records[-1]["method"] == "max_rx"


def test_the_cap_holds_across_runs_and_what_remains_still_replays(tmp_path, jlim):
    (tmp_path / "recordings").mkdir()
    (tmp_path / "recordings/notes.txt").write_text("not ours to delete")
    Run(tmp_path, 400_000).feed(range(50)).close()
    run = Run(tmp_path, 400_000).feed(range(350)).close()
    parts = parts_in(run.folder)
    assert 320_000 < sum(part.path.stat().st_size for part in parts) <= 400_000
    assert {part.run for part in parts} == {2} and parts[0].number > 1 and (run.folder / "notes.txt").exists()
    records, notes = replayed(jlim, tmp_path)
    assert records[0]["week"] == START.week and records[0]["sky"]  # the header gave the week and the ephemerides
    assert records == run.records[-len(records) :] and "match the live broadcast byte for byte" in notes
    assert replayed(jlim, tmp_path / "site.toml", tmp_path)[0][-1]["broadcasting"]  # as captures too


def test_any_one_file_replays_byte_for_byte(tmp_path, jlim):
    run = Run(tmp_path, 10**9)
    run.recorder._part_limit = 9000
    parts, replays = parts_in(run.feed(range(120)).close().folder), []
    for part in parts:
        records, notes = replayed(jlim, part.path)
        assert "match the live broadcast byte for byte" in notes
        replays += records
    assert len(parts) > 10 and replays == run.records and run.records[-1]["broadcasting"]


def test_a_file_whose_snapshot_cannot_be_used_still_replays_and_shows_what_was_sent(tmp_path, jlim, monkeypatch):
    monkeypatch.setattr(Engine, "snapshot", lambda _: b"jlim snapshot 99\n")
    run = Run(tmp_path, 250_000).feed(range(300)).close()
    records, notes = replayed(jlim, tmp_path)
    assert "snapshot has version 99" in notes and "earlier part is missing" in notes
    assert records[-1]["corrections"].keys() == run.records[-1]["corrections"].keys()
    assert [each.get("vdb_live", each["vdb"]) for each in records] == [
        each["vdb"] for each in run.records[-len(records) :]
    ]


def test_bytes_that_hold_no_measurement_leave_no_file_and_take_bounded_memory(tmp_path, jlim):
    def noise(run):
        for _ in range(1000):
            run.recorder.add(Event(EventKind.BYTES, 0.0, b"$GPGGA,,\r\n" * 200))
            run.engine.receive(0, b"$GPGGA,,\r\n" * 200, 0.0)
            run.recorder.tend(0.0)
        return run

    assert not noise(Run(tmp_path)).close().folder.exists()
    run = noise(Run(tmp_path)).feed(range(5)).close()
    [part] = parts_in(run.folder)
    assert part.path.stat().st_size < 300_000 and replayed(jlim, tmp_path)[0] == run.records


@settings(max_examples=40)
@given(st.data())
def test_a_torn_or_damaged_file_gives_what_came_before_the_damage(short, tmp_path_factory, data):
    whole = short[0].read_bytes()
    at = data.draw(st.integers(0, len(whole) - 1))
    tail = data.draw(st.sampled_from([b"", bytes(4096), bytes([whole[at] ^ 0x40]) + whole[at + 1 :]]))
    path = tmp_path_factory.mktemp("torn") / short[0].name
    path.write_bytes(whole[:at] + tail)
    good = [event for event, _ in read_runs([short[0]])[0][0].events()]
    ends = [len(whole) - sum(len(event.encode()) for event in good[count + 1 :]) for count in range(len(good))]
    kept = sum(end <= at for end in ends)
    if kept:
        assert [event for event, _ in read_runs([path])[0][0].events()][:kept] == good[:kept]
        assert len(list(read_runs([path])[0][0].events())) <= kept + (tail == bytes(4096))
    else:
        with pytest.raises(InputError):
            read_runs([path])


def test_a_torn_tail_is_noted(short, tmp_path, jlim):
    (tmp_path / "copy.jrec").write_bytes(short[0].read_bytes()[:-5])
    records, notes = replayed(jlim, tmp_path / "copy.jrec")
    assert records == short[1][:4] and "torn" in notes


def test_a_newer_version_and_an_empty_folder_are_refused(short, tmp_path, jlim):
    assert "holds no recording" in jlim("replay", tmp_path).err
    (tmp_path / short[0].name).write_bytes(short[0].read_bytes().replace(b"recording 2\n", b"recording 3\n"))
    done = jlim("replay", tmp_path)
    assert done.status == 2 and "Upgrade jlim" in done.err


def test_a_replay_that_differs_from_the_live_broadcast_says_from_when_it_matches(tmp_path, jlim):
    run = Run(tmp_path)
    run.engine.withheld = "by something that a replay cannot know"
    run.feed(range(2))
    run.engine.withheld = ""
    run.feed(range(2, 5)).close()
    records, notes = replayed(jlim, tmp_path)
    assert f"2 of 5 epochs differ from the live broadcast, which was made by jlim 0. From {START + 2} GPS" in notes
    assert [each.get("vdb_live") for each in records] == [[], [], None, None, None]


def test_a_stuck_disk_costs_a_marked_gap_and_bounded_memory(tmp_path, monkeypatch):
    run, freed, write = Run(tmp_path).feed(range(3)), threading.Event(), os.write
    wait(lambda: run.folder.exists() and (parts := parts_in(run.folder)) and parts[0].path.stat().st_size > 3000)
    monkeypatch.setattr(recorder_module.os, "write", lambda *given: freed.wait(30) and write(*given))
    for _ in range(200):
        run.recorder.add(Event(EventKind.BYTES, 2.0, bytes(100_000)))
        run.recorder.tend(2.0)
    assert run.recorder.problem == "the disk is too slow"
    freed.set()
    wait(lambda: run.recorder.tend(2.0 + RETRY_S) or not run.recorder.problem)
    run.feed(range(3, 6)).close()
    before, since = read_runs([run.folder])[0]
    assert before.paths[0].stat().st_size < MAX_WAITING_BYTES + 200_000 and since.header.first_event == 212


def test_a_disk_that_stays_full_collects_no_empty_files(tmp_path, monkeypatch):
    def full(*_):
        tries.append(1)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    tries = []
    monkeypatch.setattr(recorder_module.os, "write", full)
    run = Run(tmp_path).feed(range(1))
    wait(lambda: run.recorder.tend(time.monotonic() * 1000) or len(tries) >= 3)
    assert "No space left" in run.close().recorder.problem and not parts_in(run.folder)


def test_a_recording_serves_as_captures_of_its_last_run(tmp_path):
    Run(tmp_path).feed(range(5)).close()
    Run(tmp_path, head="date = 2023-02-01").feed(range(10, 20)).close()
    with named_site([tmp_path]) as site:
        assert [each.files[0].read_bytes() for each in site.receivers] == [
            b"".join(pieces(SKY, name)[10:20]) for name in NAMES
        ]
    (tmp_path / "recordings/run00002-00001.jrec").unlink()
    Run(tmp_path, head="date = 2023-02-01").feed(range(10)).close()
    with named_site([tmp_path]) as site:
        assert [epoch.time - START for epoch in SiteCaptures(site).epochs()] == list(range(10))

    assert len(list(SiteCaptures(load_site(tmp_path / "site.toml")).epochs())) == 10

    (tmp_path / "other.toml").write_text(site_text(SKY).replace('"west"', '"south"'))
    with pytest.raises(InputError, match="no receiver 'south'"), named_site([tmp_path / "other.toml", tmp_path]):
        pass


@pytest.mark.parametrize("by_arrival", [False, True])
def test_a_backlog_at_a_site_with_a_modem_replays_as_it_was_broadcast(tmp_path, jlim, by_arrival):
    run = Run(tmp_path, extra='[modem]\nport = "modem"\n', by_arrival=by_arrival).feed(range(105), speed=10).close()
    assert run.records[-1]["broadcasting"] == by_arrival
    assert replayed(jlim, run.folder)[0] == run.records


def test_a_header_that_does_not_say_how_ages_were_counted_is_from_a_run_that_went_by_arrival():
    path = Path(__file__).parents[2] / "stored/v1/run00001-00001.jrec"
    with path.open("rb") as file:
        assert read_header(file, path).by_arrival
