"""The main loop: one answer for each good request, one withdrawal when the requests stop, and otherwise nothing."""

import gc
import struct
from time import ticks_diff, ticks_ms, ticks_us

from jlim_mcu.link import FIRST_VERSION, VERSION, Link
from jlim_mcu.monitor import Monitor
from jlim_mcu.request import Z_COUNTS, CrossCheckRequest

_SILENCE_MS = 2000  # an aircraft would keep its last corrections for 3.5 s (from memory)
_STALL_MS = 200  # far longer than a pause within a frame, and shorter than the time between two at 2 Hz
_ANSWERED, _WITHDRAWN, _OWN_VERSION = range(3)
_HEAD = "<BHHI"
_HEAD_BYTES = 9


class Loop:
    """Reads requests and answers them for ever. Every buffer is made here, once, so that the heap stays flat."""

    def __init__(self, uart, start_watchdog):
        self._link, self._request, self._monitor = Link(uart), CrossCheckRequest(), Monitor()
        self._body = self._link.payload[_HEAD_BYTES:]
        self._start_watchdog, self._watchdog = start_watchdog, None
        self._heard_ms = ticks_ms()
        self._answered_ms = None  # None while there is nothing to withdraw

    def run(self):
        try:
            while True:
                self._turn()
        except Exception:
            self._withdraw()
            raise  # the watchdog, now unfed, restarts the board

    def _turn(self):
        link = self._link
        if link.read():
            self._heard_ms = ticks_ms()
            # A watchdog cannot be stopped, and would interrupt flashing, so it waits for a host.
            self._watchdog = self._watchdog or self._start_watchdog()
        stalled = ticks_diff(ticks_ms(), self._heard_ms) > _STALL_MS
        while True:
            if self._watchdog:
                self._watchdog.feed()
            frame = link.take(stalled)
            if not frame:
                break
            self._answer(*frame)
        if self._answered_ms is not None and ticks_diff(ticks_ms(), self._answered_ms) > _SILENCE_MS:
            self._withdraw()

    def _answer(self, version, payload):
        began_us, request = ticks_us(), self._request
        is_known = FIRST_VERSION <= version <= VERSION
        if not (is_known and request.read(version, payload)):
            self._link.bad_frames += 1
            if not is_known:
                self._state_version()
            return
        if version < VERSION:
            self._state_version()  # so that a host which fell back learns that the board has been flashed again
        self._answered_ms = ticks_ms()
        length = self._monitor.answer(request, self._body)
        self._send(version, _ANSWERED, request.sequence, length, ticks_diff(ticks_us(), began_us))
        gc.collect()  # now, so that no collection falls inside the next epoch

    def _state_version(self):
        self._send(VERSION, _OWN_VERSION, 0, 0, 0)

    def _withdraw(self):
        if self._answered_ms is None:
            return
        request = self._request
        z_count = (request.z_count + ticks_diff(ticks_ms(), self._answered_ms) // 100) % Z_COUNTS
        self._answered_ms = None
        length = self._monitor.withdraw(request, z_count, self._body)
        self._send(request.version, _WITHDRAWN, request.sequence, length, 0)

    def _send(self, version, kind, sequence, length, work_us):
        struct.pack_into(_HEAD, self._link.payload, 0, kind, sequence, min(self._link.bad_frames, 0xFFFF), work_us)
        self._link.send(version, _HEAD_BYTES + length)
