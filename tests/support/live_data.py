"""Simulated receivers as the bytes that their ports would carry, epoch by epoch."""

from dataclasses import replace
from functools import cache

from jlim.formats.rtcm_writer import RtcmWriter
from jlim.formats.vdb.messages import decode_block
from jlim.gnss.observation import Observation
from jlim_host.sim import SCENARIOS, Simulation, open_sky_receivers

START = SCENARIOS["clean"].start
NAMES = ("north", "east", "west")
WARM = 103  # epochs at 1 Hz, after which corrections are on the air


@cache
def simulation(duration_s=400, rate_hz=1.0, receivers=3, scenario="approach", **changes):
    changes |= {"duration_s": duration_s, "rate_hz": rate_hz, "receivers": open_sky_receivers(receivers)}
    return Simulation(replace(SCENARIOS[scenario], **changes))


@cache
def messages(sky, name):
    return list(sky.messages(name))


def encode(stream):
    """One piece for each observation, led by the ephemerides that came before it."""
    writer, pieces, piece = RtcmWriter(0), [], b""
    for message in stream:
        piece += writer.encode(message)
        if isinstance(message, Observation):
            pieces.append(piece)
            piece = b""
    return pieces


@cache
def pieces(sky, name):
    return encode(messages(sky, name))


def site_text(sky, names=NAMES, *, sources=None, head="", extra=""):
    text = f'[site]\nid = "LIVE"\nsimulated = true\n{head}\n'
    for name in names:
        source = (sources or {}).get(name, name)
        text += f'[[receiver]]\nname = "{name}"\nsource = "{source}"\n'
        text += f"position_ecef_m = {list(sky.antennas_ecef_m[name])}\n"
    return text + extra


def type1(blocks):
    """Each Type 1 as (Z-count, number of corrections)."""
    decoded = [decode_block(block) for block in blocks]
    return [(each["modified_z_count_s"], len(each["measurements"])) for each in decoded if each["message_type"] == 1]
