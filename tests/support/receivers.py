"""Scripted receivers on real ptys, and a loop that drives ports as jlimd does, on a clock of its own."""

import re
import struct

from pyubx2 import POLL, SET, UBXMessage, UBXReader

from jlim.formats.stream import StreamDecoder
from jlim.io.ports import Port
from jlim.service.intake import port_source
from jlim.settings import Receiver
from support.wire import novatel_frame, rtcm_frame, sbf_frame, ubx_frame

FRAME = rtcm_frame(b"\xff\xf0 a message that nothing decodes")
NMEA = b"$GNGGA,,,,,,0,00,99.99,,,,,,*56\r\n"


class Loop:
    """One port. `states` lists every change."""

    def __init__(self, source, rate_hz=2, **settings):
        files = () if "://" in str(source) else (source,)
        receiver = Receiver(name="north", position_ecef_m=None, source=str(source), files=files, **settings)
        self.port = Port(port_source(receiver)._replace(rate_hz=rate_hz))
        self.decoder = StreamDecoder()
        self.ticks = 0
        self.heard = b""
        self.states = [self.port.state]

    @property
    def now_s(self):
        return 1000 + self.ticks / 20

    def run(self, seconds, *actors):
        """Each actor is called with the count of ticks, 20 to the second."""
        for _ in range(round(seconds * 20)):
            self.ticks += 1
            self.port.tend(self.now_s)
            for actor in actors:
                actor(self.ticks)
            frames, data = self.decoder.frames, self.port.read(self.now_s)
            self.heard += data
            self.decoder.feed(data)
            if self.decoder.frames > frames:
                self.port.saw_frames(self.now_s)
            if self.port.state != self.states[-1]:
                self.states.append(self.port.state)
        return self.port


def every(seconds, device, data=FRAME):
    return lambda ticks: ticks % round(seconds * 20) or device.write(data)


class FakeReceiver:
    """At the wrong baud rate it hears nothing, and what it says is noise."""

    def __init__(self, device, baud, *, refuses=None, ignores=None, ignores_times=10**9):
        self.device, self.baud = device, baud
        self.commands = []
        self.raw_on = False
        self.stored = {}  # what follows the reply to a command whose text holds the key
        self._refuses, self._ignores, self._ignores_times = refuses, ignores, ignores_times

    def __call__(self, ticks):
        data = self.device.read()
        if data and self.device.baud == self.baud:
            command = self.parse(data)
            self.commands.append(command)
            if self._ignores and self._ignores in str(command) and self._ignores_times:
                self._ignores_times -= 1
            else:
                refused = self._refuses and self._refuses in str(command)
                reply = self.refusal(command) if refused else self.obey(command) + self._recalled(command)
                self.say(self.output() + reply + self.output())
        if ticks % 10 == 0:
            self.say(self.output())

    def _recalled(self, command):
        return b"".join(data for key, data in self.stored.items() if key in str(command))

    def say(self, data):
        self.device.write(data if self.device.baud == self.baud else bytes(byte & 0x78 | 0x80 for byte in data))


class NovAtel(FakeReceiver):
    baud_command, smoothing_command = "SERIALCONFIG", "DLLTIMECONST"

    def parse(self, data):
        return re.fullmatch(rb"([ -~]+)\r\n", data)[1].decode()

    def output(self):
        return novatel_frame(43, bytes(4)) if self.raw_on else b""

    def refusal(self, command):
        return b"\r\n<ERROR:Invalid Message ID\r\n[COM2]"

    def obey(self, command):
        words = command.split()
        if words[0] == self.baud_command:
            self.baud = int(words[1])
        elif words[0] not in ("LOG", "UNLOGALL", self.smoothing_command):
            return self.refusal(command)
        self.raw_on = command == "LOG RANGEB ONTIME 0.5" or (self.raw_on and words[0] != "UNLOGALL")
        return b"\r\n<OK\r\n[COM2]"


class OldNovAtel(NovAtel):
    baud_command, smoothing_command = "COM", "CSMOOTH"


class Septentrio(FakeReceiver):
    def parse(self, data):
        return re.fullmatch(rb"([ -~]+)\r", data)[1].decode()

    def output(self):
        return sbf_frame(5922, bytes(8)) if self.raw_on else b""

    def refusal(self, command):
        return b"$R? %b: Invalid command!\r\nCOM2>" % command.partition(",")[0].encode()

    def obey(self, command):
        if command == "S" * 10:
            return b"\r\nCOM2>"
        if found := re.match(r"setCOMSettings, COM2, baud(\d+),", command):
            self.baud = int(found[1])
        self.raw_on |= command == "setSBFOutput, Stream1, COM2, MeasEpoch+EndOfMeas, msec500"
        return b"$R: %b\r\n  the new setting\r\nCOM2>" % command.encode()


class M8(FakeReceiver):
    """It understands commands through pyubx2, not through anything of ours."""

    version = b"PROTVER=22.00"

    def parse(self, data):
        return UBXReader.parse(data, msgmode=SET if len(data) > 8 else POLL)

    def output(self):
        return NMEA + (self._frame(b"\x02\x15", bytes(16)) if self.raw_on else b"")

    def refusal(self, command):
        return self._frame(b"\x05\x00", command.msg_cls + command.msg_id)

    def obey(self, command):
        ack = self._frame(b"\x05\x01", command.msg_cls + command.msg_id)
        if command.identity == "MON-VER":
            return self._frame(b"\x0a\x04", struct.pack("30s10s30s", b"EXT CORE", b"00080000", self.version))
        if command.identity in ("AID-EPH", "AID-ALM"):  # A poll is not acknowledged. Nothing is stored for G32.
            return ubx_frame(int.from_bytes(command.msg_cls + command.msg_id), struct.pack("<II", 32, 0))
        if command.identity == "CFG-ITFM" and command.msgmode == POLL:
            return self._frame(b"\x06\x39", struct.pack("<II", 0x2D62ACF3, 0x31E)) + ack
        return ack if self.set(command) else self.refusal(command)

    def set(self, command):
        self.baud = getattr(command, "baudRate", self.baud)
        self.raw_on |= command.identity == "CFG-MSG" and command.payload == b"\x02\x15\x01"
        return command.identity != "CFG-VALSET"

    @staticmethod
    def _frame(kind, payload):
        return UBXMessage(kind[:1], kind[1:], 0, payload=payload).serialize()


class F9(M8):
    version = b"PROTVER=27.31"

    def set(self, command):
        self.baud = getattr(command, "CFG_UART1_BAUDRATE", self.baud)
        self.raw_on |= getattr(command, "CFG_MSGOUT_UBX_RXM_RAWX_UART1", 0) == 1
        return command.identity == "CFG-VALSET"
