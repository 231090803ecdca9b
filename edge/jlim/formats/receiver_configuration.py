"""Each make's commands for raw data, and how it answers. None of them saves anything in the receiver.

None has been tried on a real receiver. NovAtel's follow the OEM7 manual and RTKLIB's command files. Those of u-blox
follow pyubx2 and gpsd's ubx.py, and Septentrio's follow its ROS driver and RTKBase.
"""

import re
import struct
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

from jlim.formats.framer import Framer
from jlim.gnss.systems import GPS

# The most that a receiver sends when it is asked for what it has stored: a frame for each satellite, or one for all.
_RAWEPHEM_BYTES, _RAWALM_BYTES = 134 * GPS.satellite_count, 1516
_GPSNAV_BYTES, _GPSALM_BYTES = 140 * GPS.satellite_count, 60 * GPS.satellite_count
_AID_EPH_BYTES, _AID_ALM_BYTES = 112 * GPS.satellite_count, 48 * GPS.satellite_count


class Reply(NamedTuple):
    """A receiver's answer to one command."""

    accepted: bool
    data: bytes = b""  # what a poll asked for
    text: str = ""  # the receiver's own reason for a refusal


class Command(NamedTuple):
    """One command, with how to recognise its reply and what to send after it."""

    name: str
    data: bytes
    find_reply: Callable[[bytes], Reply | None]  # in all that has arrived since it was sent
    optional: bool = False
    follow_up: Callable[[Reply], Sequence["Command"]] = lambda reply: ()
    if_refused: Sequence["Command"] = ()  # what another model takes in its place
    burst_bytes: int = 0  # the most that it makes the receiver send at once, behind which the next reply would wait


class ReceiverConfiguration(NamedTuple):
    """How to set up one make of receiver.

    The functions take the answer to the probe, which says what the receiver is or which port this is.
    """

    probe: Command  # changes nothing
    baud_commands: Callable[[Reply, int], Sequence[Command]]  # alternatives, until one is not refused
    commands: Callable[[Reply, int], Sequence[Command]]  # for one of `rates_hz`
    rates_hz: tuple[int, ...]  # those up to 10 Hz that it has, and that put an epoch on every whole second

    def nearest_rate_hz(self, wanted_hz: int) -> int:
        """Of two that are as near, it is the faster."""
        return min(self.rates_hz, key=lambda rate_hz: (abs(rate_hz - wanted_hz), -rate_hz))


def _novatel(line: str) -> Command:
    return Command(f"`{line}`", f"{line}\r\n".encode(), _novatel_reply)


def _novatel_reply(heard: bytes) -> Reply | None:
    found = re.search(rb"<(?:(OK)|ERROR:([ -~]{0,120}))\r\n", heard)
    return Reply(bool(found[1]), text=(found[2] or b"").decode().strip()) if found else None


def _novatel_baud(identity: Reply, baud: int) -> list[Command]:
    # OEM6 and OEM7 know the first, OEM4 and OEMV the second. With no port named, they mean this one.
    return [_novatel(f"SERIALCONFIG {baud} N 8 1 N ON"), _novatel(f"COM {baud} N 8 1 N OFF ON")]


def _novatel_commands(identity: Reply, rate_hz: int) -> list[Command]:
    # Its logs do not say how much it smooths. Older models know the first command, and 2 s is their least.
    on_l2 = (_novatel(f"DLLTIMECONST {signal} 0")._replace(optional=True) for signal in ("GPSL2Y", "GPSL2C"))
    return [
        _novatel("UNLOGALL THISPORT"),
        _novatel("CSMOOTH 2")._replace(if_refused=[_novatel("DLLTIMECONST GPSL1CA 0"), *on_l2]),
        # The OEM6 manual has ONCHANGED start with what is stored, but some older ones promise that only of ONCE.
        _novatel("LOG RAWEPHEMB ONCE")._replace(optional=True, burst_bytes=_RAWEPHEM_BYTES),
        _novatel("LOG RAWEPHEMB ONCHANGED")._replace(burst_bytes=_RAWEPHEM_BYTES),
        _novatel("LOG RAWGPSSUBFRAMEB ONNEW")._replace(optional=True),
        _novatel(f"LOG RANGEB ONTIME {1 / rate_hz:g}"),
        _novatel("LOG RAWALMB ONCE")._replace(optional=True, burst_bytes=_RAWALM_BYTES),
        _novatel("LOG RAWALMB ONCHANGED")._replace(optional=True, burst_bytes=_RAWALM_BYTES),
    ]


_PROMPT = rb"(COM\d|USB\d|IP[\dS]\d)>"


def _septentrio(line: str) -> Command:
    name = line.partition(",")[0].encode()

    def find_reply(heard: bytes) -> Reply | None:
        found = re.search(rb"\$R(?:(: %b)|\? ([ -~]{0,120})).*?%b" % (name, _PROMPT), heard, re.DOTALL)
        return Reply(bool(found[1]), text=(found[2] or b"").decode().strip()) if found else None

    return Command(f"`{line}`", f"{line}\r".encode(), find_reply)


def _septentrio_prompt(heard: bytes) -> Reply | None:
    found = re.search(_PROMPT, heard)
    return Reply(True, found[1]) if found else None


def _septentrio_baud(prompt: Reply, baud: int) -> list[Command]:
    return [_septentrio(f"setCOMSettings, {prompt.data.decode()}, baud{baud}, bits8, No, bit1, none")]


def _septentrio_commands(prompt: Reply, rate_hz: int) -> list[Command]:
    port, stored_bytes = prompt.data.decode(), _GPSNAV_BYTES + _GPSALM_BYTES
    interval = "sec1" if rate_hz == 1 else f"msec{1000 // rate_hz}"
    return [
        _septentrio(f"setDataInOut, {port}, , +SBF"),
        _septentrio("setSmoothingInterval, all, 0")._replace(optional=True),  # MeasEpoch shows whether it obeyed
        _septentrio(f"setSBFOutput, Stream2, {port}, GPSRawCA+GPSNav, OnChange"),
        _septentrio(f"setSBFOutput, Stream2, {port}, +GPSAlm, OnChange")._replace(optional=True),
        _septentrio(f"exeSBFOnce, {port}, GPSNav+GPSAlm")._replace(optional=True, burst_bytes=stored_bytes),
        _septentrio(f"setSBFOutput, Stream1, {port}, MeasEpoch+EndOfMeas, {interval}"),
    ]


_ACK, _NAK = b"\x05\x01", b"\x05\x00"
_MON_VER, _CFG_PRT, _CFG_MSG = b"\x0a\x04", b"\x06\x00", b"\x06\x01"
_CFG_RATE, _CFG_ITFM, _CFG_VALSET = b"\x06\x08", b"\x06\x39", b"\x06\x8a"
_AID_ALM, _AID_EPH = b"\x0b\x30", b"\x0b\x31"
_FIRST_PROTOCOL_WITH_KEYS = 27  # From this protocol version on, as in the F9, settings go by CFG-VALSET.
_USB_KEY_STEP = 2  # A message's key for USB is this much above its key for UART1.


def _ubx(name: str, kind: bytes, payload: bytes = b"") -> Command:
    """Makes a UBX command. With no payload it is a poll, which is answered by the message itself."""

    def find_reply(heard: bytes) -> Reply | None:
        for frame in Framer().feed(heard):
            found, body = frame.data[2:4], frame.data[6:-2]
            if frame.format != "ubx":
                continue
            if found == _NAK and body == kind:
                return Reply(False)
            if (found == _ACK and body == kind) if payload else (found == kind and body):
                return Reply(True, body)
        return None

    summed = kind + struct.pack("<H", len(payload)) + payload
    return Command(name, b"\xb5\x62" + summed + bytes([sum(summed) % 256, sum(accumulate(summed)) % 256]), find_reply)


def _valset(what: str, values: dict[int, int]) -> Command:
    # Bits 28-30 of a key give the size of its value.
    pairs = (
        struct.pack("<I", key) + value.to_bytes({1: 1, 2: 1, 3: 2, 4: 4}[key >> 28], "little")
        for key, value in values.items()
    )
    in_ram = bytes([0, 1, 0, 0])
    return _ubx(f"UBX-CFG-VALSET for {what}", _CFG_VALSET, in_ram + b"".join(pairs))


def _has_keys(version: Reply) -> bool:
    found = re.search(rb"PROTVER[= ](\d{1,3})", version.data)
    return found is not None and int(found[1]) >= _FIRST_PROTOCOL_WITH_KEYS


def _ublox_baud(version: Reply, baud: int) -> list[Command]:
    if _has_keys(version):
        return [_valset("the baud rate", {0x40520001: baud})]
    uart1, mode_8n1, ubx_only = 1, 0x8C0, 1
    return [_ubx("UBX-CFG-PRT", _CFG_PRT, struct.pack("<B3xIIHH4x", uart1, mode_8n1, baud, ubx_only, ubx_only))]


def _ublox_commands(version: Reply, rate_hz: int) -> list[Command]:
    return _f9_commands(rate_hz) if _has_keys(version) else _m8_commands(rate_hz)


def _f9_commands(rate_hz: int) -> list[Command]:
    """It cannot be asked for its stored orbits: the AID messages are gone, and MGA-DBD's content is not documented."""

    def output(message: str, key: int, every: int = 1) -> Command:
        return _valset(message, {key: every, key + _USB_KEY_STEP: every})

    return [
        _valset("NMEA off", {0x10740002: 0})._replace(optional=True),
        _valset(f"{rate_hz} Hz", {0x30210001: 1000 // rate_hz, 0x30210002: 1, 0x20210003: 1}),
        output("RXM-SFRBX", 0x20910232),
        output("RXM-RAWX", 0x209102A5),
        output("MON-RF", 0x2091035A, every=rate_hz)._replace(optional=True),
        _valset("the jamming monitor", {0x1041000D: 1})._replace(optional=True),
    ]


def _m8_commands(rate_hz: int) -> list[Command]:
    def monitor_on(reply: Reply) -> list[Command]:
        settings = bytes(byte | 0x80 if place == 3 else byte for place, byte in enumerate(reply.data))
        return [_ubx("UBX-CFG-ITFM", _CFG_ITFM, settings)._replace(optional=True)]

    return [
        _ubx("UBX-CFG-RATE", _CFG_RATE, struct.pack("<3H", 1000 // rate_hz, 1, 1)),
        _ubx("UBX-CFG-MSG for RXM-SFRBX", _CFG_MSG, b"\x02\x13\x01"),
        _ubx("UBX-CFG-MSG for RXM-RAWX", _CFG_MSG, b"\x02\x15\x01"),
        _ubx("UBX-CFG-MSG for MON-HW", _CFG_MSG, b"\x0a\x09" + bytes([rate_hz]))._replace(optional=True),
        _ubx("UBX-CFG-ITFM", _CFG_ITFM)._replace(optional=True, follow_up=monitor_on),
        # These come last, so that the stream has a time by which to complete their weeks.
        _ubx("UBX-AID-EPH", _AID_EPH)._replace(optional=True, burst_bytes=_AID_EPH_BYTES),
        _ubx("UBX-AID-ALM", _AID_ALM)._replace(optional=True, burst_bytes=_AID_ALM_BYTES),
    ]


CONFIGURATIONS = {
    "novatel": ReceiverConfiguration(_novatel("LOG VERSIONB ONCE"), _novatel_baud, _novatel_commands, (1, 2, 4, 5, 10)),
    "septentrio": ReceiverConfiguration(
        Command("the call for a prompt (`SSSSSSSSSS`)", b"SSSSSSSSSS\r", _septentrio_prompt),
        _septentrio_baud,
        _septentrio_commands,
        (1, 2, 5, 10),
    ),
    "ublox": ReceiverConfiguration(_ubx("UBX-MON-VER", _MON_VER), _ublox_baud, _ublox_commands, (1, 2, 4, 5, 8, 10)),
}
