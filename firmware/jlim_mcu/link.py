"""Frames on the UART: two sync bytes, a version, a length, the payload and a CRC-32 of all before it."""

import struct
from binascii import crc32

VERSION = 2
FIRST_VERSION = 1  # its requests name no broadcast set. They are still answered, so that an older box needs no upgrade

_SYNC, _REQUEST, _ANSWER = b"JQA"
_HEAD = "<BBBH"
_HEAD_BYTES = 5
_VERSION_AT = 2
_CRC_BYTES = 4
_MOST_IN = 1024  # the longest request has 910 bytes
_MOST_OUT = 640  # the longest answer has 605


class Link:
    """Finds the frames among the UART's bytes, and sends frames back."""

    def __init__(self, uart):
        self.bad_frames = 0  # a run of noise counts once
        self._uart = uart
        self._in = memoryview(bytearray(_HEAD_BYTES + _MOST_IN + _CRC_BYTES))
        self._out = memoryview(bytearray(_HEAD_BYTES + _MOST_OUT + _CRC_BYTES))
        self._start = self._end = 0
        self._in_noise = False
        self.payload = self._out[_HEAD_BYTES:]  # write an answer here, then `send` it

    def read(self):
        """Returns whether any bytes came. Take every frame before reading again."""
        if self._start:
            left = self._end - self._start
            for at in range(left):
                self._in[at] = self._in[self._start + at]
            self._start, self._end = 0, left
        count = self._uart.readinto(self._in[self._end :]) or 0
        self._end += count
        return count > 0

    def take(self, stalled):
        """Returns the next undamaged frame as (version, payload), or None. If `stalled`, half a frame is dropped."""
        while self._start < self._end:
            size = self._size()
            if size > self._end - self._start:
                if not stalled:
                    return None
            elif size:
                frame = self._in[self._start : self._start + size]
                if struct.unpack_from("<I", frame, size - _CRC_BYTES)[0] == crc32(frame[:-_CRC_BYTES]):
                    self._start += size
                    self._in_noise = False
                    return frame[_VERSION_AT], frame[_HEAD_BYTES:-_CRC_BYTES]
            if size or not self._in_noise:
                self.bad_frames += 1
            self._in_noise = True
            self._start += 1  # a good frame may begin inside a bad one
        return None

    def send(self, version, length):
        end = _HEAD_BYTES + length
        struct.pack_into(_HEAD, self._out, 0, _SYNC, _ANSWER, version, length)
        struct.pack_into("<I", self._out, end, crc32(self._out[:end]))
        sent, end = 0, end + _CRC_BYTES
        while sent < end:  # a UART that never drains is the watchdog's to deal with
            sent += self._uart.write(self._out[sent:end]) or 0

    def _size(self):
        """Returns the size of the frame at the first byte: zero if there is none, and a head's until that is whole."""
        if self._in[self._start] != _SYNC:
            return 0
        if self._end - self._start < _HEAD_BYTES:
            return _HEAD_BYTES
        _, kind, _, length = struct.unpack_from(_HEAD, self._in, self._start)
        return _HEAD_BYTES + length + _CRC_BYTES if kind == _REQUEST and length <= _MOST_IN else 0
