"""No output gives a fix that is not available, and a withdrawal waits behind nothing that can be discarded."""

import io
import math
import socket
import termios
from contextlib import contextmanager, suppress
from dataclasses import replace
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim_air.outputs import Display, serial_wire, wire
from support.listeners import Pty, claims, frames, free_port, opened, until, waiting
from support.reports import LLH, good, over_limit, silent

KEYS = ["nmea", "mavlink"]


def unsound(**changes):
    return lambda at_s: replace(good(at_s), solution=replace(good(at_s).solution, **changes))


NO_FIX = [
    over_limit,
    lambda _: silent(),
    lambda at_s: replace(good(at_s), solution=None),
    unsound(llh=(math.nan, *LLH[1:])),
    unsound(llh=(300.0, *LLH[1:])),
    unsound(llh=(*LLH[:2], math.inf)),
    unsound(velocity_enu_mps=(0.0, math.nan, 0.0)),
    unsound(vertical_sigma_m=1e39),
]


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def claims(self):
        pictures = self.getvalue().split("\x1b[H")[1:]
        self.seek(0)
        self.truncate()
        return ["#" in each or "fly " in each or "NO GUIDANCE" not in each for each in pictures]


@contextmanager
def output(key):
    """A sink, and a function that gives its claims since the last call."""
    if key == "display":
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("TERM", "xterm")
            yield Display(terminal := Terminal()), terminal.claims
    else:
        with Pty() as port, opened(**{key: port.path}) as sink:
            yield sink, lambda: claims(key, port.read())


@pytest.mark.parametrize("key", [*KEYS, "display"])
@given(st.lists(st.tuples(st.sampled_from([0.01, 0.2, 0.5, 1.0, 1.6]), st.sampled_from([None, good] * 6 + NO_FIX))))
def test_a_fix_goes_out_only_while_the_last_report_is_fresh_and_available(key, steps):
    now_s, valid_until_s, was_valid = 0.0, -1.0, False
    with output(key) as (sink, said):
        for wait_s, make in steps:
            now_s += wait_s
            if make:
                sink.send(make(now_s), now_s)
                valid_until_s = now_s + 1.5 if make is good else -1.0
            else:
                sink.tend(now_s)
            if math.isclose(now_s, valid_until_s):
                return  # Rounding decides this.
            heard, is_valid = said(), now_s < valid_until_s
            assert set(heard) <= {is_valid}
            if (was_valid and not is_valid) or (make is good and key != "display"):
                assert heard
            was_valid = is_valid


@pytest.mark.parametrize("key", [*KEYS, "display"])
@pytest.mark.parametrize("make", NO_FIX)
def test_each_kind_of_report_without_a_fix_withdraws_it_in_the_same_call(key, make):
    with output(key) as (sink, said):
        sink.send(good(), 0.0)
        assert set(said()) == {True}
        sink.send(make(0.01), 0.01)
        assert set(said()) == {False}


@pytest.mark.parametrize("key", [*KEYS, "display"])
@pytest.mark.parametrize("end", [lambda sink: sink.close(), lambda sink: sink.tend(1.51)], ids=["closed", "no_report"])
def test_an_output_withdraws_the_fix_by_itself(key, end):
    with output(key) as (sink, said):
        sink.send(good(), 0.0)
        said()
        end(sink)
        assert set(said()) == {False}


class SlowLine:
    """A model of a UART behind a pseudo-terminal, which has no baud rate. A USB adapter hides what it holds."""

    def __init__(self, port, baud, monkeypatch, *, hidden=False):
        self._port, self._hidden = port, hidden
        self.bytes_per_s, self._credit = baud / 10, 0.0
        self.queue = self.carried = b""
        monkeypatch.setattr(serial_wire, "_has_baud_rate", lambda _: True)
        driver = SimpleNamespace(tcflush=self._flush, TCOFLUSH=termios.TCOFLUSH, error=termios.error)
        monkeypatch.setattr(serial_wire, "termios", driver)
        for module in wire, serial_wire:
            monkeypatch.setattr(module, "queued_bytes", self._unsent)

    def run(self, seconds):
        self._unsent()
        count, self._credit = divmod(self._credit + self.bytes_per_s * seconds, 1)
        self.carried, self.queue = self.carried + self.queue[: int(count)], self.queue[int(count) :]

    def _unsent(self, *_):
        self.queue += self._port.read()
        return 0 if self._hidden else len(self.queue)

    def _flush(self, _, which):
        if which == termios.TCOFLUSH and self._unsent():
            self.queue = b""


def whole_claims(key, data):
    """A sentence that was cut short has no checksum, and every reader drops it."""
    if key == "nmea":
        data = b"\r\n".join(line for line in data.split(b"\r\n") if line[-3:-2] == b"*")
    return claims(key, data)


def overload(sink, line, ticks):
    """Sends at 10 Hz, which is more than the line carries. A tick is 0.01 s."""
    for tick in range(ticks):
        if tick % 10 == 0:
            sink.send(good(tick / 100), tick / 100)
        sink.tend(tick / 100)
        line.run(0.01)
    return ticks / 100


SLOW = [("nmea", 4800), ("nmea", 19_200), ("mavlink", 9600)]


@pytest.mark.parametrize("key, baud", SLOW)
@given(ticks=st.integers(100, 140))
def test_on_a_slow_port_no_old_position_leaves_after_a_withdrawal(key, baud, ticks):
    with Pty() as port, pytest.MonkeyPatch.context() as patch, opened(**{key: port.path, f"{key}_baud": baud}) as sink:
        line = SlowLine(port, baud, patch)
        now_s = overload(sink, line, ticks)
        before = whole_claims(key, line.carried)
        sink.send(over_limit(now_s), now_s)
        line.run(0.16)
        after = whole_claims(key, line.carried)[len(before) :]
        assert (set(before), set(after), sink.problem) == ({True}, {False}, "")


@pytest.mark.parametrize("key, baud", SLOW)
@pytest.mark.parametrize("ticks", [301, 311, 321, 331])
def test_an_adapter_that_hides_its_queue_is_never_given_more_than_an_epoch(key, baud, ticks, monkeypatch):
    with Pty() as port, opened(**{key: port.path, f"{key}_baud": baud}) as sink:
        line = SlowLine(port, baud, monkeypatch, hidden=True)
        now_s = overload(sink, line, ticks)
        assert len(line.queue) / line.bytes_per_s < (0.43 if baud == 4800 else 0.25)
        sink.send(over_limit(now_s), now_s)
        line.run(0.6)
        assert whole_claims(key, line.carried)[-1] is False


def test_a_port_that_jams_loses_its_old_positions_and_says_so(monkeypatch):
    with Pty() as port, opened(mavlink=port.path) as sink:
        line = SlowLine(port, 0, monkeypatch)
        now_s = overload(sink, line, 300)
        ages_s = [now_s - (each.time_week_ms / 1000 - good().time.tow_s) for each in frames(line.queue, "GPS_INPUT")]
        assert max(ages_s, default=0) < 0.3
        assert "has stalled" in sink.problem


@pytest.mark.parametrize("key", KEYS)
def test_a_pseudo_terminal_that_nobody_reads_blocks_nothing_and_keeps_little(key):
    with Pty() as port, opened(**{key: port.path}) as sink:
        problems = set()
        for count in range(1000):
            sink.send(good(count / 10), count / 10)
            problems.add(sink.problem)
        assert any("has stalled" in each for each in problems)
        sink.send(over_limit(100), 100)
        data = port.read()
        assert len(data) < 4096 + 300  # The reader's own 4 KiB are out of the writer's reach.
        assert whole_claims(key, data)[-1] is False


@contextmanager
def two_clients(key):
    """A server, a client that the test reads, and one that has stopped reading."""
    address = ("127.0.0.1", free_port())
    with opened(**{key: "tcpin:{}:{}".format(*address)}) as sink, socket.socket() as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        stalled.connect(address)
        with socket.create_connection(address) as healthy:
            yield sink, healthy, stalled


def fill(sink, healthy):
    """Sends more than the stalled client's window holds. No time passes, so nothing is overdue yet."""
    for count in range(100):
        sink.send(good(count / 10), 0.0)
        until(lambda: waiting(healthy.fileno()))


def rest_of(client):
    """Returns what it can still read, and whether it was cut off."""
    data = b""
    client.settimeout(2)
    with suppress(TimeoutError):
        with suppress(ConnectionResetError):
            while more := client.recv(65_536):
                data += more
        return data, True
    return data, False


@pytest.mark.parametrize("key", KEYS)
def test_a_withdrawal_cuts_off_a_stalled_client_and_reaches_the_others(key):
    with two_clients(key) as (sink, healthy, stalled):
        fill(sink, healthy)
        assert sink.problem == ""
        sink.send(over_limit(10), 0.0)
        until(lambda: False in whole_claims(key, waiting(healthy.fileno())))
        data, is_cut_off = rest_of(stalled)
        assert is_cut_off
        assert len(data) < 4096  # only what its own kernel had taken
        assert "fell behind and was cut off" in sink.problem


def test_a_stalled_client_is_cut_off_after_half_a_second():
    with two_clients("nmea") as (sink, healthy, stalled):
        fill(sink, healthy)
        sink.tend(0.49)
        assert sink.problem == ""
        sink.tend(0.51)
        data, is_cut_off = rest_of(stalled)
        assert is_cut_off
        assert len(data) < 4096


def test_a_client_that_takes_nothing_blocks_nothing_when_every_buffer_is_full():
    with two_clients("nmea") as (sink, healthy, _):
        healthy.close()
        report = good()
        for _ in range(100_000):
            sink.send(report, 0.0)
            if sink.problem:
                break
        assert "fell behind and was cut off" in sink.problem
