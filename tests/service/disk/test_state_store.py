"""The state file: how seldom it is written, and what the box does when it cannot be trusted."""

import errno
import json
import math
import os
import threading
import time
import zlib
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.errors import InputError
from jlim.exclusions import Exclusion, Scope
from jlim.memory import Findings, Memory
from jlim.monitors.ephemeris_history import EphemerisHistory
from jlim.reasons import Finding, Reason
from jlim.service.disk import keeper, state_store
from jlim.service.disk.state_file import STATE_FILE, STATE_NAME, StateWriter, decode_state, encode_state, read_state
from jlim.service.disk.state_policy import StatePolicy
from jlim.service.disk.state_store import StateStore
from support.live_data import START
from support.restarts import LONG_SKY, STEP, Run, site_in, streams
from support.rig import excluded

SITE = site_in(None)


@pytest.fixture
def writes(monkeypatch):
    found, write = [], StateWriter.write
    monkeypatch.setattr(StateWriter, "write", lambda *given: found.append(1) or write(*given))
    return found


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(keeper, "STUCK_S", 0.0)
    monkeypatch.setattr(state_store, "_READ_PATIENCE_S", 0.3)


def is_waiting(folder):
    """Whether a start now would wait out the exclusions that it may have lost."""
    run = Run(site_in(folder)).feed(streams(), range(2), wait=False)
    waiting = bool(excluded(run.last, "state_lost"))
    assert ("state_lost" in run.store.troubles()) == waiting
    return waiting


def test_a_quiet_run_writes_once_and_an_exclusion_at_its_start_and_its_end(tmp_path, writes):
    Run(site_in(tmp_path)).feed(streams(STEP), range(110))
    assert len(writes) == 1
    Run(site_in(tmp_path)).feed(streams(STEP), range(750))
    assert len(writes) == 4  # Its channels' exclusions end before the satellite's.
    assert [each.name for each in tmp_path.iterdir()] == [STATE_NAME]


def memory_at(second, exclusions, histories=None):
    histories = histories or [EphemerisHistory()] * 32
    return Memory.of(SITE, START + second, Findings(exclusions, {}, histories, {}))


@given(
    st.lists(
        st.tuples(
            st.integers(1, 400),
            st.sampled_from([Scope(None, 5), Scope(1, 5), Scope(2, None)]),
            st.sampled_from([200, 600, 3600, 0]),
            st.sampled_from([0, 0, 0, 5000, -5000]),
        ),
        max_size=12,
    )
)
def test_after_every_epoch_the_file_keeps_everything_out_for_at_least_as_long_as_the_station(happenings):
    policy, exclusions, second, on_disk = StatePolicy(Memory.blank(SITE)), {}, 0, Memory.blank(SITE)
    for later_s, scope, length_s, jump_s in happenings:
        second += later_s + jump_s
        now = START + second
        exclusions = {at: each._replace(until=each.until + jump_s) for at, each in exclusions.items()}
        exclusions[scope] = Exclusion(
            Finding(Reason.INNOVATION), now, max(now + length_s, exclusions.get(scope, (now,))[-1])
        )
        exclusions = {at: each for at, each in exclusions.items() if each.until > now}
        on_disk = policy.to_save(now, memory_at(second, exclusions), {}) or on_disk
        recalled = on_disk.findings(SITE, now).exclusions
        assert all(recalled[at].until >= each.until for at, each in exclusions.items())


def test_an_alarm_at_every_epoch_costs_a_write_a_minute():
    policy, scope = StatePolicy(Memory.blank(SITE)), Scope(None, 5)
    alarmed = (
        memory_at(at / 2, {scope: Exclusion(Finding(Reason.PRC_SIZE), START, START + (at / 2 + 600))})
        for at in range(7200)
    )
    assert sum(bool(policy.to_save(START + at / 2, each, {})) for at, each in enumerate(alarmed)) <= 61


@given(st.lists(st.tuples(st.integers(0, 40), st.sampled_from([1, 2, 6, 7, 30])), min_size=2, max_size=5))
def test_so_do_several_that_are_out_of_step(alarms):
    policy, exclusions, count = StatePolicy(Memory.blank(SITE)), {}, 0
    for second in range(640):
        for satellite, (first_s, every_s) in enumerate(alarms):
            if second >= first_s and (second - first_s) % every_s == 0:
                exclusions[Scope(None, satellite)] = Exclusion(Finding(Reason.PRC_SIZE), START, START + (second + 600))
        if saved := policy.to_save(START + second, memory_at(second, exclusions), {}):
            count += second >= 100
            assert all(each.left_s <= 660 for each in saved.exclusions)
    assert count <= 10


def test_a_receiver_that_keeps_changing_its_mind_costs_a_write_a_minute_but_a_flag_goes_at_once():
    policy, almanacs = StatePolicy(Memory.blank(SITE)), LONG_SKY.almanacs()
    fickle = [
        memory_at(at, {}, [EphemerisHistory(almanacs={0: replace(almanacs[0], af0_s=at)})] * 32) for at in range(3600)
    ]
    saved = [at for at, each in enumerate(fickle) if policy.to_save(START + at, each, {})]
    assert 60 <= len(saved) <= 90
    assert policy.to_save(START + saved[-1] + 60.5, fickle[0], {}) and not policy.to_save(
        START + saved[-1] + 61, fickle[1], {}
    )
    assert policy.to_save(START + saved[-1] + 61.5, fickle[1], {4: Finding(Reason.UNHEALTHY)})


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    Run(site_in(folder)).feed(streams(STEP), range(113))
    return (folder / STATE_NAME).read_bytes()


@given(st.data())
def test_damage_is_refused_or_changes_nothing(whole, data):
    at = data.draw(st.integers(0, len(whole) - 1))
    flipped = whole[:at] + bytes([whole[at] ^ 1 << data.draw(st.integers(0, 7))]) + whole[at + 1 :]
    for damaged in flipped, whole[:at], whole[:at] + bytes(len(whole) - at):
        try:
            assert encode_state(decode_state(damaged)) == whole
        except InputError as error:
            assert "state file" in str(error)


def test_a_damaged_file_is_kept_and_no_satellite_is_used_for_a_whole_exclusion_even_across_a_restart(tmp_path, whole):
    (tmp_path / STATE_NAME).write_bytes(whole[:-9])
    first = Run(site_in(tmp_path))
    assert f"{STATE_NAME}: the state file is damaged" in first.store.troubles()["state_lost"]
    assert "may be lost" in first.feed(streams(), range(150)).last.why_not() and not first.on_air()
    assert (tmp_path / f"{STATE_NAME}.damaged").read_bytes() == whole[:-9]
    second = Run(site_in(tmp_path)).feed(streams(), range(300, 790))
    # Two whole minutes of the first run count, and the time between the runs does not.
    assert second.on_air()[0] == 780 and not second.store.troubles() and not is_waiting(tmp_path)


@pytest.mark.parametrize("wrong_s", [700, -7 * 86_400])
@pytest.mark.parametrize("is_first", [True, False])
def test_no_start_on_a_wrong_time_serves_that_wait(tmp_path, wrong_s, is_first):
    (tmp_path / STATE_NAME).write_bytes(b"")
    for shift_s in (wrong_s, 0) if is_first else (0, wrong_s):
        Run(site_in(tmp_path)).feed(streams(shift_s=shift_s), range(5))
    assert is_waiting(tmp_path)


def places(data):
    for key, each in data.items() if isinstance(data, dict) else enumerate(data):
        if isinstance(each, dict | list):
            yield from places(each)
        elif isinstance(key, str) and type(each) in (int, float):
            yield data, key


@pytest.mark.parametrize("number", [math.nan, math.inf, 10**400])
def test_a_number_that_means_nothing_is_damage_though_the_checksum_holds(whole, number):
    document = json.loads(zlib.decompress(whole.partition(b"\n")[2]))
    chosen = {key: data for data, key in places(document) if key not in ("value", "threshold")}
    assert {"left_s", "tow_s", "sqrt_a", "decorrelation"} < chosen.keys()
    for key, data in chosen.items():
        right, data[key] = data[key], number
        with pytest.raises(InputError, match="damaged"):
            decode_state(STATE_FILE.pack(document))
        data[key] = right


@pytest.mark.parametrize(
    "content", [b"", b"{}", b"jlim state file 2\n", b"jlim state file 1\nx\x9c\xab\xae\x05\x00\x01u\x00\xf9", None]
)
def test_whatever_else_lies_there_is_taken_for_damage(tmp_path, content):
    (tmp_path / STATE_NAME).mkdir() if content is None else (tmp_path / STATE_NAME).write_bytes(content)
    assert is_waiting(tmp_path)


def test_a_new_box_and_a_whole_file_cost_no_wait(tmp_path, whole):
    (tmp_path / STATE_NAME).write_bytes(whole)
    assert not is_waiting(tmp_path / "new") and not is_waiting(tmp_path)


def test_a_file_that_never_opens_does_not_hold_up_the_start(tmp_path, impatient):
    os.mkfifo(tmp_path / STATE_NAME)
    assert "does not answer" in StateStore(site_in(tmp_path)).troubles()["state_lost"]
    os.close(os.open(tmp_path / STATE_NAME, os.O_WRONLY))


def test_a_disk_that_takes_no_writes_may_have_refused_an_exclusion(tmp_path, whole, monkeypatch):
    def read_only(*_, **__):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    (tmp_path / STATE_NAME).write_bytes(whole)
    monkeypatch.setattr(type(tmp_path), "touch", read_only)
    assert is_waiting(tmp_path)


@pytest.mark.parametrize("trouble", ["hangs", "is full"])
def test_an_exclusion_that_never_reached_the_disk_is_an_alarm_and_makes_the_next_start_wait(
    tmp_path, monkeypatch, impatient, trouble
):
    def fsync(_):
        called.set()
        if trouble == "hangs":
            freed.wait(60)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    run, called, freed = Run(site_in(tmp_path)).feed(streams(STEP), range(105)), threading.Event(), threading.Event()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        run.feed(streams(STEP), range(105, 115), wait=trouble != "hangs")
        assert called.wait(30) and run.on_air()[-1] == 114
        assert {"hangs": "does not answer", "is full": "No space"}[trouble] in run.store.troubles()["state_not_saved"]
        assert "did not finish" in StateStore(site_in(tmp_path)).troubles()["state_lost"]
        freed.set()
        run.store.close()
    run.store.close()  # The disk has recovered.
    assert not run.store.troubles() and not is_waiting(tmp_path)
    assert [each.subject.satellite for each in decode_state((tmp_path / STATE_NAME).read_bytes()).exclusions].count(
        "G06"
    )


def test_so_is_one_that_waits_behind_a_save_that_hangs_at_its_very_end(tmp_path, monkeypatch):
    hanging, freed = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda file: os.path.isdir(file) and (hanging.set() or freed.wait(60)))
    run = Run(site_in(tmp_path)).feed(streams(STEP), range(1), wait=False)
    assert hanging.wait(30) and not read_state(tmp_path).doubt
    run.feed(streams(STEP), range(1, 113), wait=False)
    deadline_s = time.monotonic() + 30
    while not read_state(tmp_path).doubt and time.monotonic() < deadline_s:
        time.sleep(0.01)
    assert "did not finish" in read_state(tmp_path).doubt
    freed.set()
    run.store.close()
    assert read_state(tmp_path).memory.exclusions and not read_state(tmp_path).doubt


def test_the_folder_is_synced_after_the_rename_or_a_power_cut_would_undo_it(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append((os.path.isdir(file), sorted(os.listdir(tmp_path)))))
    Run(site_in(tmp_path)).feed(streams(), range(1))
    assert synced == [(False, [f".{STATE_NAME}.partial", f"{STATE_NAME}.saving"]), (True, [STATE_NAME])]
