"""The firmware from main.py on, under CPython, with a single-precision ulab and a clock that the test moves."""

import builtins
import select
import threading
from contextlib import contextmanager, suppress
from types import ModuleType, SimpleNamespace

import numpy as np

from jlim_host.bench.board.boards import CHECKOUT_FIRMWARE, Board
from support import single_ulab

_TICKS = 1 << 30  # where MicroPython's wrap

# With this edit the firmware behaves as its first release did: it refuses all but version 1.
FIRST_RELEASE = "VERSION = 2", "VERSION = 1"


class _Idle(BaseException):
    """Leaves the firmware's endless loop once it has read everything."""


class SingleBoard(Board):
    """`edits` are (old, new) pieces of the source, to make a board that is wrong."""

    name, patience_s = "the single-precision stand-in", 30.0

    def __init__(self, *edits, platform="rp2", piece=4096):
        super().__init__()
        self.now_ms, self.feeds, self.watchdogs, self.uart_settings = _TICKS - 1000, 0, [], None
        self._in, self._out, self._piece, self._drained = b"", b"", piece, False
        self._edits, self._unused = edits, {old for old, _ in edits}
        self._modules = {name: __import__(name) for name in ("array", "binascii", "math", "struct")} | {
            "gc": SimpleNamespace(collect=lambda: None),
            "sys": SimpleNamespace(platform=platform),
            "ulab": SimpleNamespace(numpy=single_ulab.numpy),
            "machine": SimpleNamespace(UART=self._uart, WDT=self._watchdog, Pin=lambda number: number),
            "time": SimpleNamespace(
                ticks_ms=lambda: self.now_ms % _TICKS,
                ticks_us=lambda: self.now_ms * 1000 % _TICKS,
                ticks_diff=lambda new, old: (new - old + _TICKS // 2) % _TICKS - _TICKS // 2,
            ),
        }
        with suppress(_Idle):
            self._import("main")
        assert not self._unused, f"not in the firmware: {self._unused}"

    def write(self, data):
        self._in += data
        self._drained = False
        with suppress(_Idle), np.errstate(all="raise", under="ignore"):
            self._modules["main"].loop.run()

    def read(self, timeout_s=0.0):
        data, self._out = self._out, b""
        assert data or not timeout_s, "the firmware did not answer"
        return data

    def close(self):
        pass

    def exchange(self, data=b"", after_ms=0):
        """The answers to these bytes, sent after this long a pause."""
        self.now_ms += after_ms
        self.write(data)
        return self.dialogue.finder.feed(self.read())

    def _uart(self, number, **settings):
        self.uart_settings = number, settings
        return SimpleNamespace(readinto=self._readinto, write=self._transmit)

    def _readinto(self, buffer):
        assert len(buffer), "a full buffer would never drain"
        if self._drained:
            raise _Idle
        size = min(len(buffer), len(self._in), self._piece)
        buffer[:size], self._in, self._drained = self._in[:size], self._in[size:], not size
        return size or None

    def _transmit(self, data):
        self._out += bytes(data[: self._piece])
        return min(len(data), self._piece)

    def _watchdog(self, timeout):
        self.watchdogs.append(timeout)
        return SimpleNamespace(feed=lambda: setattr(self, "feeds", self.feeds + 1))

    def _import(self, name, *_):
        if name not in self._modules:
            path = CHECKOUT_FIRMWARE / f"{name.replace('.', '/')}.py"
            source = path.read_text()
            for old, new in self._edits:
                self._unused -= {old} if old in source else set()
                source = source.replace(old, new)
            module = self._modules[name] = ModuleType(name)
            module.__builtins__ = vars(builtins) | {"__import__": self._import}
            exec(compile(source, str(path), "exec"), vars(module))
        return self._modules[name]


@contextmanager
def wired(device, board):
    """Puts the board at the far end of a pty. Assign to the result's `board` to swap it, or None to cut its power."""
    wire, done = SimpleNamespace(board=board), threading.Event()

    def carry():
        while not done.is_set():
            select.select([device], [], [], 0.01)
            data = device.read()
            if present := wire.board:
                present.write(data)
                device.write(present.read(0.0))

    thread = threading.Thread(target=carry)
    thread.start()
    try:
        yield wire
    finally:
        done.set()
        thread.join()
