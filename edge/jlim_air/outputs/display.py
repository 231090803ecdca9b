"""The terminal display, or one line for each change of state where there is no terminal."""

import math
import os
from collections import deque
from contextlib import suppress
from typing import TextIO

from jlim.io.send_queue import queued_bytes
from jlim_air.outputs import panel
from jlim_air.outputs.sink import GuardedSink

REDRAW_S = 0.1
_REFRESH_S = 1.0  # The picture is drawn this often without news, in case of a new size or another program's words.
_USUAL_SIZE = (80, 24)  # A serial console gives no size.
_WAITING_LINES = 16  # A log that is stuck keeps only the newest.

# These are ECMA-48's and the VT220's controls, from memory.
_HOME, _ERASE_LINE, _ERASE_BELOW, _ERASE_ALL = "\x1b[H", "\x1b[K", "\x1b[J", "\x1b[2J"
_HIDE_CURSOR, _SHOW_CURSOR = "\x1b[?25l", "\x1b[?25h"
_GOOD, _BAD, _PLAIN = "\x1b[1;32m", "\x1b[1;7;31m", "\x1b[m"
_GOOD_MONOCHROME, _BAD_MONOCHROME = "\x1b[1m", "\x1b[1;7m"


class Display(GuardedSink):
    """Draws on `stream`, and leaves it open."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self.problem = ""
        self._stream = stream
        self._descriptor: int | None = None
        with suppress(OSError, ValueError):
            self._descriptor = stream.fileno()
        self._on_terminal = stream.isatty() and os.environ.get("TERM") != "dumb"
        is_utf8 = (stream.encoding or "").lower().replace("-", "") == "utf8"
        self._glyphs = panel.UNICODE if is_utf8 and not _is_plain_terminal() else panel.ASCII
        self._styles = (_BAD_MONOCHROME, _GOOD_MONOCHROME) if os.environ.get("NO_COLOR") else (_BAD, _GOOD)
        self._drawn_at_s = -math.inf
        self._has_news = self._is_urgent = self._closed = False
        self._logged: tuple[str | None, str | None] | None = None
        self._lines: deque[bytes] = deque(maxlen=_WAITING_LINES)
        self._rest_of_line = b""

    def _release(self) -> None:
        if self._closed:
            return
        if not self._on_terminal:
            self._write_lines()
        elif self._drawn_at_s > -math.inf:
            self._write((_SHOW_CURSOR + self._picture() + "\r\n").encode())
        self._closed = True

    def _publish(self, now_s: float, *, withdrawn: bool) -> None:
        report = self._report
        state = (report.reason, report.approach if report.available else None)
        if not self._on_terminal and state != self._logged:
            self._logged = state
            self._lines.append(f"{panel.state_line(report)}\n".encode())
        self._has_news = True
        self._is_urgent |= withdrawn
        self._keep_up(now_s)

    def _keep_up(self, now_s: float) -> None:
        if self._closed:
            return
        if not self._on_terminal:
            self._write_lines()
            return
        wait_s = 0.0 if self._is_urgent else REDRAW_S if self._has_news else _REFRESH_S
        if now_s - self._drawn_at_s >= wait_s and not self._is_behind():
            first = _ERASE_ALL if self._drawn_at_s == -math.inf else ""
            data = (first + _HIDE_CURSOR + self._picture()).encode()
            # The rest of a picture that did not fit is never sent, since it would be old. A new one is drawn over it.
            self._has_news = self._write(data) < len(data)
            self._drawn_at_s, self._is_urgent = now_s, False

    def _picture(self) -> str:
        columns, rows = self._size()
        # The last column and row stay empty, so that the terminal never wraps or scrolls.
        heading, *others = panel.draw(self._report, max(columns - 1, 1), max(rows - 1, 1), self._glyphs)
        lines = [self._styles[self._report.available] + heading + _PLAIN, *others]
        return _PLAIN + _HOME + f"{_ERASE_LINE}\r\n".join(lines) + _ERASE_BELOW

    def _size(self) -> tuple[int, int]:
        with suppress(OSError):
            if self._descriptor is not None and all(size := os.get_terminal_size(self._descriptor)):
                return size.columns, size.lines
        return _USUAL_SIZE

    def _is_behind(self) -> bool:
        """A slow serial console must not collect a queue of old pictures."""
        with suppress(OSError):
            return self._descriptor is not None and queued_bytes(self._descriptor) > 0
        return False

    def _write_lines(self) -> None:
        while self._rest_of_line or self._lines:
            line = self._rest_of_line or self._lines.popleft()
            self._rest_of_line = line[self._write(line) :]
            if self._rest_of_line:
                return

    def _write(self, data: bytes) -> int:
        """Returns how many bytes were taken."""
        count = 0
        with suppress(OSError, ValueError):
            if self._descriptor is None:
                self._stream.write(data.decode())
                count = len(data)
            else:
                count = _write_without_waiting(self._descriptor, data)
        self.problem = "" if count == len(data) else "display: its terminal or log takes no output"
        return count


def _write_without_waiting(descriptor: int, data: bytes) -> int:
    """The shell and standard error share this flag, so it is put back at once."""
    blocking = os.get_blocking(descriptor)
    os.set_blocking(descriptor, False)
    try:
        return os.write(descriptor, data)
    finally:
        os.set_blocking(descriptor, blocking)


def _is_plain_terminal() -> bool:
    """Python writes UTF-8 even in the C locale, and the Linux console's font has no heavy lines."""
    term = os.environ.get("TERM", "")
    return os.environ.get("LC_ALL") in ("C", "POSIX") or term == "linux" or term.startswith("vt")
