"""How long bytes take to leave a modem, and whether a site's messages fit its link."""

import math
from dataclasses import replace

from jlim.errors import InputError
from jlim.formats.vdb.mavlink import tunnel_bytes
from jlim.service.sockets.publisher import MAX_LATENCY_S
from jlim.settings import Modem, Site

PLANNED_SATELLITES = 12  # A link is sized for this many, which is a full sky for GPS.
SENDING_S = MAX_LATENCY_S - 0.1  # The other 0.1 s is left for the station to make the epoch.

_SERIAL_BITS, _AIR_BITS = 10, 8  # in a byte
_KISS_BYTES = 3  # in a frame, without escapes


def sending_s(modem: Modem, byte_count: int) -> float:
    """The time from the write to the last bit on the air."""
    serial_s, air_s = _serial_bits(modem, byte_count) / modem.baud, _AIR_BITS * byte_count / modem.link_bps
    return serial_s + air_s if _stores_frames(modem) else max(serial_s, air_s)


def frame_bytes(site: Site) -> int:
    """The bytes of the busiest frame: the corrections, and the longest of the messages that take turns."""
    # These lengths follow from the layouts in formats/vdb. A Type 4 holds five approaches or five pads at most.
    type1, type11 = 17 + 11 * PLANNED_SATELLITES, 14 + 7 * PLANNED_SATELLITES
    type2, type4 = 34, 10 + 41 * min(max(len(site.approaches), len(site.pads)), 5)
    sizes = [type1, max(type2, type4)] + [type11] * site.broadcast.type11
    if site.modem.framing == "mavlink":
        return sum(map(tunnel_bytes, sizes))
    return sum(sizes) + _KISS_BYTES * len(sizes) * (site.modem.framing == "kiss")


def check_link(site: Site) -> None:
    """Raises InputError if the modem could not send an epoch's messages before they expire."""
    modem, byte_count = site.modem, frame_bytes(site)
    if sending_s(modem, byte_count) <= SENDING_S:
        return
    lighter = replace(site, broadcast=replace(site.broadcast, type11=False))
    remedy = f"It needs {_rates_needed(modem, byte_count)}, with the modem set to match."
    if sending_s(modem, frame_bytes(lighter)) <= SENDING_S:
        remedy += " Or set type11 = false under [broadcast], which makes it fit."
    elif site.broadcast.type11:
        remedy += f" With type11 = false under [broadcast], it needs {_rates_needed(modem, frame_bytes(lighter))}."
    rates = f"link_bps = {modem.link_bps}" + ("" if modem.is_network else f" and baud = {modem.baud}")
    raise InputError(
        f"[modem]: the link is too slow. With {PLANNED_SATELLITES} satellites, {byte_count} bytes must leave within "
        f"{SENDING_S:g} s, and at {rates} they take {sending_s(modem, byte_count):.2f} s. {remedy}"
    )


def _rates_needed(modem: Modem, byte_count: int) -> str:
    serial_share = SENDING_S / 2 if _stores_frames(modem) else SENDING_S
    baud = max(modem.baud, math.floor(_serial_bits(modem, byte_count) / serial_share) + 1)
    air_s = SENDING_S - (_serial_bits(modem, byte_count) / baud if _stores_frames(modem) else 0)
    link_bps = math.floor(_AIR_BITS * byte_count / air_s) + 1
    needs = [f"link_bps = {link_bps}"] * (link_bps > modem.link_bps) + [f"baud = {baud}"] * (baud > modem.baud)
    return f"at least {' and '.join(needs)}"


def _serial_bits(modem: Modem, byte_count: int) -> int:
    return 0 if modem.is_network else _SERIAL_BITS * byte_count


def _stores_frames(modem: Modem) -> bool:
    """A KISS modem takes in a whole frame before it sends any, and a radio that knows MAVLink may do the same."""
    return modem.framing != "transparent"
