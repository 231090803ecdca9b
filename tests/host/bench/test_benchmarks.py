"""That the benchmark compares like with like, and judges rightly. No time is asserted."""

import io
import json
import sys
from dataclasses import replace

import pytest
from pyubx2 import UBXReader

from jlim.errors import InputError
from jlim_host.bench import airborne, decoding, geometry, latency, replay, selection
from jlim_host.bench.processes import run
from jlim_host.bench.row import Row, Target


@pytest.fixture
def brief(monkeypatch):
    monkeypatch.setattr(replay, "PAIR", replace(replay.PAIR, duration_s=20))
    monkeypatch.setattr(replay, "_ROUNDS", 1)
    monkeypatch.setattr(geometry, "_TIMED_EPOCHS", 10)
    monkeypatch.setattr(decoding, "_SCENARIO", replace(decoding._SCENARIO, duration_s=5))


@pytest.mark.parametrize(
    ("kind", "limit", "figure", "met"),
    [
        *[("faster", 4, 0.25, False), ("faster", 0.25, 0.25, True), ("times", 4, 4, True), ("times", 3.9, 4, False)],
        *[("more", 6, 6, True), ("more", 5, 6, False), ("under", 9, 8, True), ("under", 7, 8, False)],
    ],
)
def test_a_row_is_judged_by_its_target(kind, limit, figure, met):
    row = Row("work", "s", 8.0, "other", 2.0, Target(kind, limit))
    assert (row.figure, row.met, row.cells()[-1]) == (figure, met, "met" if met else "MISSED")


def test_the_plain_selection_chooses_as_the_station_does():
    for case in selection.seeded_cases(4):
        ours = selection.four_methods(*case)
        for method, (receivers, count, *levels_m) in selection.four_methods_plainly(*case).items():
            assert (ours[method].receivers, ours[method].satellite_count) == (receivers, count)
            assert [ours[method].vpl_m, ours[method].vpl_1sv_m] == pytest.approx(levels_m)


def test_both_decoders_read_every_epoch_of_the_simulated_u_blox(brief):
    data = dict(decoding.simulated_samples())["simulated u-blox"]
    assert decoding.decode(data) == ("ubx", 5)
    assert [message.identity for _, message in UBXReader(io.BytesIO(data), quitonerror=2)] == ["RXM-RAWX"] * 5


def test_the_exit_status_follows_the_rows(jlim, rtklib, brief):
    done = jlim("bench", "--only", "replay", "--only", "geometry", "--json")
    rows = json.loads(done.out)["rows"]
    assert [(row["part"], row["value"] > 0, row["baseline"] > 0) for row in rows] == [
        ("replay", True, True),
        ("geometry", True, True),
    ]
    assert done.status == (not all(row["met"] for row in rows))


def test_a_missing_baseline_is_not_a_pass(jlim, brief, monkeypatch):
    monkeypatch.setenv("PATH", "")
    done = jlim("bench", "--only", "replay")
    assert done.out.rstrip().endswith("not measured")
    assert "install rtklib" in done.err


def test_bad_files_are_refused_before_anything_is_measured(jlim, tmp_path):
    (text := tmp_path / "notes.txt").write_text("no frames here")
    for words in ["--decode", text], ["--decode", tmp_path / "absent"], ["--rinex", text, text, text]:
        done = jlim("bench", *words)
        assert (done.status, done.out) == (2, "")
        assert str(words[-1]) in done.err
        assert "Measuring" not in done.err


def test_the_live_rows_time_the_stated_load():
    delay, memory = latency.live_rows(epochs=10)
    assert delay.note.startswith("10 epochs with 4 receivers, two frequencies, 12.0 satellites")
    assert delay.value > 0
    assert memory.value > memory.baseline > 5


def test_the_airborne_rows_measure_a_guided_flight(tmp_path):
    epoch, memory, cut = airborne.air_rows(tmp_path, epochs=10, cuts=1, rounds=1)
    assert int(epoch.note.partition(" epochs with 12 satellites")[0]) >= 10
    assert min(epoch.value, cut.value) > 0
    assert memory.value > memory.baseline > 5


def test_a_childs_memory_is_its_own():
    small, large = (
        run([sys.executable, "-c", f"import time; x = b'x' * {size}; time.sleep(0.3)"], watch_memory=True)
        for size in (1, 50 << 20)
    )
    assert large - small == pytest.approx(50, abs=2)


def test_a_program_that_fails_gives_no_time():
    with pytest.raises(InputError, match=r"status 1\. It said: why"):
        run([sys.executable, "-c", "raise SystemExit('why')"])
