"""Bursts as complex samples, and their places in time.

The eight slots of a frame are as in Rohde & Schwarz's EVSG1000 manual. The symbol rate, the pulse shape and the start
of a burst within its slot are ICAO Annex 10's, from memory.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jlim.errors import InputError
from jlim.formats.vdb.burst import burst_phases, pack_bursts
from jlim.formats.vdb.station_data import SLOTS
from jlim.gnss.arrays import Floats
from jlim.gnss.time import FRAME_S

_SAMPLES_PER_SYMBOL = 8  # Eight give every slot a whole number of samples.
SAMPLE_RATE_HZ = 10_500 * _SAMPLES_PER_SYMBOL
FRAME_SAMPLES = round(FRAME_S * SAMPLE_RATE_HZ)
_SLOT_SAMPLES = FRAME_SAMPLES // len(SLOTS)
_GUARD_SAMPLES = _SAMPLES_PER_SYMBOL  # A burst starts one symbol, 95.2 µs, into its slot.

_ROLL_OFF = 0.6
_PULSE_REACH_SYMBOLS = 8  # The pulse is cut off this far from its peak, where its tails are negligible.
_RAMP_SYMBOLS = 2  # The fade lies within the ramp-up and ramp-down symbols, which carry no data.
_AMPLITUDE = 0.5  # This leaves room for the overshoot between symbols.


class Burst(NamedTuple):
    """One slot's transmission as samples, and where it begins."""

    start_sample: int
    slot: str
    samples: NDArray[np.complex64]


def frame_bursts(frame: int, blocks: Iterable[bytes], first_slot: str) -> Iterator[Burst]:
    """One frame's blocks, in consecutive slots. Frame 0 begins at sample 0."""
    ssid = SLOTS.index(first_slot)
    contents = pack_bursts(blocks)
    if ssid + len(contents) > len(SLOTS):
        raise InputError(
            f"one frame's blocks need {len(contents)} slots, and there are {len(SLOTS) - ssid} from slot {first_slot} "
            "on; start at an earlier slot or send fewer blocks"
        )
    for slot, data in enumerate(contents, ssid):
        start = frame * FRAME_SAMPLES + slot * _SLOT_SAMPLES + _GUARD_SAMPLES
        yield Burst(start, SLOTS[slot], _modulate(burst_phases(data, ssid)))


def _modulate(phases: Sequence[int]) -> NDArray[np.complex64]:
    """Each symbol peaks in the middle of its own period."""
    impulses = np.zeros(len(phases) * _SAMPLES_PER_SYMBOL, complex)
    impulses[_SAMPLES_PER_SYMBOL // 2 :: _SAMPLES_PER_SYMBOL] = _AMPLITUDE * np.exp(0.25j * np.pi * np.array(phases))
    samples = np.convolve(impulses, _pulse(), "same")
    # Cutting the pulses' tails off square would splash into the neighbouring channels.
    ramp = np.sin(np.linspace(0, np.pi / 2, _RAMP_SYMBOLS * _SAMPLES_PER_SYMBOL, endpoint=False)) ** 2
    samples[: len(ramp)] *= ramp
    samples[-len(ramp) :] *= ramp[::-1]
    return samples.astype(np.complex64)


def _pulse() -> Floats:
    """A full raised cosine, written as a sum of sincs to avoid the usual form's 0/0."""
    reach = _PULSE_REACH_SYMBOLS * _SAMPLES_PER_SYMBOL
    symbols = np.arange(-reach, reach + 1) / _SAMPLES_PER_SYMBOL
    taper = np.pi / 4 * (np.sinc(_ROLL_OFF * symbols + 0.5) + np.sinc(_ROLL_OFF * symbols - 0.5))
    return np.asarray(np.sinc(symbols) * taper, float)
