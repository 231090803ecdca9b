"""From [output] to open sinks."""

import os
from pathlib import Path

from jlim.errors import InputError
from jlim_air.outputs import mavlink, nmea
from jlim_air.outputs.serial_wire import BITS_PER_BYTE, SerialWire
from jlim_air.outputs.sink import Sink
from jlim_air.outputs.socket_wires import TcpClient, TcpServer, UdpClient, UdpServer
from jlim_air.outputs.targets import Endpoint, parse_target, same_port
from jlim_air.outputs.wire import Wire
from jlim_air.settings import Output

_FASTEST_HZ, _ARDUPILOT_HZ = 10, 5
_USUAL_BAUDS = (4800, 9600, 19_200, 38_400, 57_600, 115_200)
_ALL_SENTENCES_BAUD = 19_200  # On a slower port they would take over 0.2 s, and a withdrawal would wait behind them.


def check_outputs(settings: Output) -> list[str]:
    """Raises InputError for what cannot work, and returns notes on what may not be meant. It opens nothing."""
    targets = _targets(settings)
    if len(targets) == 2 and same_port(targets["nmea"], targets["mavlink"]):
        raise InputError(f"[output] nmea and mavlink both name {targets['nmea']}. Give each a port of its own.")
    notes = []
    if "mavlink" in targets:
        mavlink.load_dialect(settings)
    if targets and settings.geoid_separation_m is None:
        if "nmea" in targets or settings.autopilot != "px4":
            raise InputError(
                f"[output] {next(iter(targets))} gives a height above the sea, so it needs geoid_separation_m: the "
                "geoid's height above the ellipsoid at the site. The GGA sentence of an ordinary receiver has it."
            )
        notes.append("[output] has no geoid_separation_m, so PX4 gets no height above the sea.")
    for key, target in targets.items():
        if isinstance(target, Path):
            notes += _check_nmea_baud(settings.nmea_baud) if key == "nmea" else _check_mavlink_baud(settings)
            if not os.path.exists(target):
                notes.append(f"[output] {key}: {target} is not there now. It is opened when it appears.")
        elif target.serves and not target.is_loopback:
            notes.append(f"[output] {key}: anyone who can reach {target} can read the aircraft's position.")
    return notes


def open_outputs(settings: Output) -> list[Sink]:
    """Raises InputError if a port to serve on is in use. A device or a peer that is absent is tried again."""
    check_outputs(settings)
    sinks: list[Sink] = []
    for key, target in _targets(settings).items():
        try:
            wire = _wire(target, settings.nmea_baud if key == "nmea" else settings.mavlink_baud)
        except InputError as error:
            for sink in sinks:
                sink.close()
            raise InputError(f"[output] {key}: {error}") from None
        if key == "mavlink":
            sinks.append(mavlink.MavlinkSink(wire, settings))
        else:
            assert settings.geoid_separation_m is not None
            brief = isinstance(target, Path) and settings.nmea_baud < _ALL_SENTENCES_BAUD
            sinks.append(nmea.NmeaSink(wire, settings.geoid_separation_m, brief=brief))
    return sinks


def _targets(settings: Output) -> dict[str, Path | Endpoint]:
    texts = {"nmea": settings.nmea, "mavlink": settings.mavlink}
    return {key: parse_target(key, text) for key, text in texts.items() if text}


def _wire(target: Path | Endpoint, baud: int) -> Wire:
    if isinstance(target, Path):
        return SerialWire(target, baud)
    if target.kind.startswith("tcp"):
        return TcpServer(target) if target.serves else TcpClient(target)
    return UdpServer(target) if target.serves else UdpClient(target)


def _check_nmea_baud(baud: int) -> list[str]:
    enough = _baud_for(nmea.EPOCH_BYTES * _FASTEST_HZ)
    if baud < _USUAL_BAUDS[0]:
        raise InputError(f"[output] nmea_baud = {baud} is too slow to withdraw a fix in time. Use {enough} or more.")
    brief = baud < _ALL_SENTENCES_BAUD
    rate_hz = baud // BITS_PER_BYTE // (nmea.BRIEF_EPOCH_BYTES if brief else nmea.EPOCH_BYTES)
    if rate_hz >= _FASTEST_HZ:
        return []
    return [
        f"[output] nmea_baud = {baud} carries {rate_hz} epochs a second{', with GGA and RMC alone' * brief}. "
        f"Any more are skipped: {_FASTEST_HZ} Hz needs {enough}."
    ]


def _check_mavlink_baud(settings: Output) -> list[str]:
    baud = settings.mavlink_baud
    epoch_bytes = mavlink.GPS_INPUT_BYTES * (settings.autopilot != "px4")
    epoch_bytes += mavlink.POSITION_SENSOR_BYTES * (settings.autopilot != "ardupilot")
    enough = _baud_for(epoch_bytes * _FASTEST_HZ + mavlink.HEARTBEAT_BYTES)
    rate_hz = (baud // BITS_PER_BYTE - mavlink.HEARTBEAT_BYTES) // epoch_bytes
    if rate_hz < _ARDUPILOT_HZ:
        raise InputError(f"[output] mavlink_baud = {baud} cannot carry {_ARDUPILOT_HZ} Hz. Use {enough} or more.")
    if rate_hz >= _FASTEST_HZ:
        return []
    return [
        f"[output] mavlink_baud = {baud} carries {rate_hz} epochs a second. "
        f"Any more are skipped: {_FASTEST_HZ} Hz needs {enough}."
    ]


def _baud_for(bytes_per_s: int) -> int:
    return next(baud for baud in _USUAL_BAUDS if baud >= bytes_per_s * BITS_PER_BYTE)
