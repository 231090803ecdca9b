"""The display on a real pseudo-terminal, as pyte's terminal shows it."""

import io
import math
import os
import re
import termios
from contextlib import contextmanager, suppress
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim_air.outputs import Display, display
from support.listeners import Pty, waiting
from support.reports import PATH, good, over_limit, silent

pyte = pytest.importorskip("pyte", reason="needs the terminal emulator: pip install pyte")

NEEDLES = set("━┃╋#=")


class Terminal:
    def __init__(self, port, stream, columns, rows):
        self.port, self.display = port, Display(stream)
        self.screen = pyte.Screen(columns, rows)
        self._feed = pyte.ByteStream(self.screen).feed
        self.resize(columns, rows)
        self.data, self._now_s = b"", 0.0

    def resize(self, columns, rows):
        termios.tcsetwinsize(self.port.slave, (rows, columns))
        self.screen.resize(rows, columns)

    def show(self, report):
        self._now_s += 0.2
        self.display.send(report, self._now_s)
        return self.look()

    def look(self):
        self.data = self.port.read()
        self._feed(self.data)
        return [line.rstrip() for line in self.screen.display]


@contextmanager
def terminal(columns=80, rows=24, encoding="utf-8", **environment):
    with Pty() as port, pytest.MonkeyPatch.context() as patch:
        for name, value in {"TERM": "xterm", "LC_ALL": "", "NO_COLOR": "", **environment}.items():
            patch.setenv(name, value)
        with open(port.slave, "w", encoding=encoding, closefd=False) as stream:
            yield Terminal(port, stream, columns, rows)


def where(lines, glyph):
    ((row, column),) = [(row, line.index(glyph)) for row, line in enumerate(lines) if glyph in line]
    return row, column


@pytest.mark.parametrize(
    "right, above, rows_down, columns_right, words",
    [
        (0.4, 0.5, 3, -6, ("fly left", "fly down")),
        (-0.4, -0.5, -3, 6, ("fly right", "fly up")),
        (7.0, -7.0, -6, -15, ("fly left", "fly up", "off scale")),
    ],
)
def test_the_needles_show_where_to_fly(right, above, rows_down, columns_right, words):
    path = PATH._replace(lateral_m=right * 30, lateral_scale=right, vertical_m=above * 6, vertical_scale=above)
    with terminal() as seen:
        lines = seen.show(good(deviations=path))
    row, column = where(lines, "○")
    assert where(lines, "╋") == (row + rows_down, column + columns_right)
    assert all(each in "\n".join(lines) for each in words)
    assert lines[0] == "GUIDANCE  DEMO 09  2024-03-05 12:00:18 GPS"


@given(st.integers(3, 100), st.integers(2, 30), st.sampled_from([over_limit(), silent()]))
def test_at_any_size_nothing_of_the_guidance_is_left_when_it_is_withdrawn(columns, rows, withdrawal):
    with terminal(columns, rows) as seen:
        lines = seen.show(good())
        assert lines[0].startswith("GUIDANCE"[: columns - 1])
        assert ("╋" in "".join(lines)) == (columns >= 14 and rows >= 11)
        lines = seen.show(withdrawal)
        assert (seen.screen.buffer[0][0].fg, seen.screen.buffer[0][0].reverse) == ("red", True)
    assert lines[0].startswith("NO")
    assert not NEEDLES & set("".join(lines))
    assert "fly" not in "".join(lines)
    assert lines[-1] == ""


@pytest.mark.parametrize("columns", range(12, 56, 2))
def test_a_narrow_terminal_shows_a_number_whole_or_not_at_all(columns):
    def numbers(columns):
        with terminal(columns, 40) as seen:
            return set(re.findall(r"\d[\d.]*", " ".join(seen.show(good()))))

    assert numbers(columns) <= numbers(100)


def test_the_reason_and_the_level_are_shown():
    with terminal() as seen:
        text = "\n".join(seen.show(over_limit()))
    assert all(each in text for each in ("INVALID", "VPL   12.5 >  10.0 m", "The VPL of 12.5 m is over its limit."))


@pytest.mark.parametrize("path", [None, PATH._replace(lateral_scale=math.nan), PATH._replace(vertical_m=math.nan)])
def test_a_position_without_a_path_has_no_needles(path):
    with terminal() as seen:
        text = "\n".join(seen.show(good(deviations=path)))
    assert text.startswith("POSITION ONLY")
    assert "NO PATH" in text
    assert not NEEDLES & set(text)


@pytest.mark.parametrize("keys", [{"TERM": "vt100"}, {"TERM": "linux"}, {"LC_ALL": "C"}, {"encoding": "latin-1"}])
def test_a_plain_terminal_gets_ascii(keys):
    with terminal(**keys) as seen:
        assert "|=========#=====================|" in seen.show(good())
        assert seen.data.isascii()
        assert not NEEDLES & set("".join(seen.show(over_limit())))


def test_no_color_is_obeyed():
    with terminal(NO_COLOR="1") as seen:
        seen.show(silent())
        assert (seen.screen.buffer[0][0].fg, seen.screen.buffer[0][0].reverse) == ("default", True)


def reports_with(text):
    everywhere = {"station": text, "approach": text, "notices": (text,), "left_out": {text: text}}
    yield replace(good(satellites=(text,)), **everywhere)
    yield replace(silent(text), why_not=text, station=text)


CONTROLS = st.lists(st.sampled_from(["\x1b[8m", "\x1b]0;", *"\a\b\r\n\x0e\x7f\x9b\u202e\udc80", "a", " "]), min_size=1)


@given(CONTROLS.map("".join))
def test_text_from_the_broadcast_brings_no_control_code_to_a_terminal_or_a_log(text):
    log = Display(stream := io.StringIO())
    with terminal(TERM="vt100") as seen:
        for report in reports_with(text):
            seen.show(report)
            log.send(report, 0.0)
            ours = rb"\x1b\[(K\r\n|[HJm]|2J|\?25l|1;32m|1;7;31m)"
            assert re.fullmatch(rb"[ -~]+", re.sub(ours, b"", seen.data))
    assert re.fullmatch(r"([ -~]+\n){2}", stream.getvalue())


def test_a_new_size_is_followed():
    with terminal() as seen:
        seen.show(good())
        seen.resize(30, 12)
        assert seen.show(good())[1] == "┌───────────┐"


def test_closing_leaves_no_needles_and_gives_the_cursor_back():
    with terminal() as seen:
        seen.show(good())
        assert seen.screen.cursor.hidden
        seen.display.close()
        assert not NEEDLES & set("".join(seen.look()))
        assert not seen.screen.cursor.hidden


def test_a_terminal_that_is_stopped_blocks_nothing_and_then_gets_the_newest_picture():
    with terminal() as seen:
        seen.show(good())
        termios.tcflow(seen.port.slave, termios.TCOOFF)  # as Ctrl-S does
        seen.show(good())
        seen.show(over_limit())
        assert "takes no output" in seen.display.problem
        assert os.get_blocking(seen.port.slave)
        termios.tcflow(seen.port.slave, termios.TCOON)
        seen.display.tend(0.75)
        assert seen.look()[0].startswith("NO GUIDANCE")
        assert "╋".encode() not in seen.data
        assert seen.display.problem == ""


def test_a_slow_console_gets_no_queue_of_pictures(monkeypatch):
    with terminal() as seen:
        monkeypatch.setattr(display, "queued_bytes", lambda _: 100)
        seen.show(good())
        assert seen.data == b""


def test_a_log_gets_one_line_for_each_change():
    shown = Display(stream := io.StringIO())
    for count, report in enumerate([silent(), silent(), good(), good(1), over_limit(2), over_limit(3)]):
        shown.send(report, count)
    assert stream.getvalue().splitlines() == [
        "no guidance (receiver_silent): The receiver is silent.",
        "2024-03-05 12:00:18 GPS: guidance available for DEMO 09",
        "2024-03-05 12:00:20 GPS: no guidance (over_limit): The VPL of 12.5 m is over its limit.",
    ]


def test_a_full_pipe_blocks_nothing_and_ends_with_the_newest_line():
    reader, writer = os.pipe()
    with open(reader, "rb"), open(writer, "w") as stream:
        os.set_blocking(writer, False)
        with suppress(BlockingIOError):
            while True:
                os.write(writer, b"\n" * 4096)
        os.set_blocking(writer, True)
        shown = Display(stream)
        for count in range(100):
            shown.send((over_limit if count % 2 else good)(count), count)
        waiting(reader)
        shown.tend(100)
        lines = waiting(reader).splitlines()
    assert len(lines) == 17
    assert lines[-1].startswith(b"2024-03-05 12:01:57 GPS: no guidance")
