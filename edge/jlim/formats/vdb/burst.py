"""One slot's transmission: training sequence, error correction, scrambling and D8PSK symbols.

Bits are strings of 0 and 1 in sending order. Every constant is from ICAO Annex 10, Appendix B 3.6, and the result
agrees with its example D-9 to the last symbol.
"""

from collections.abc import Iterable
from functools import cache
from itertools import accumulate

from jlim.errors import InputError
from jlim.formats.vdb.block import MAX_BLOCK_BYTES
from jlim.formats.vdb.station_data import SLOTS

_RAMP_UP = "0" * 15
_RAMP_DOWN = "0" * 9
_SYNCHRONISATION = "000010011110000001101110001100011111101111100010"
_TRAINING_ROWS = (
    0b00000000111111111111,
    0b00111111000011111111,
    0b11000111001100001111,
    0b11011011010100110011,
    0b01101001111001010101,
)
_PHASE_STEPS = {bits: step for step, bits in enumerate(("000", "001", "011", "010", "110", "111", "101", "100"))}
_SCRAMBLER_SEED = "110100101011001"  # stages 1 to 15

# Reed-Solomon (255, 249). The generator has the roots α^120 to α^125; its leading 1 is left out.
_RS_DATA_BYTES = 249
_RS_FIELD = 0x187
_RS_GENERATOR = bytes.fromhex("D9633ED98217")
_RS_BITS = 8 * len(_RS_GENERATOR)


def pack_bursts(blocks: Iterable[bytes]) -> list[bytes]:
    """The blocks, whole and in order, in as few bursts as hold them."""
    bursts: list[bytes] = []
    for block in blocks:
        if bursts and len(bursts[-1]) + len(block) <= MAX_BLOCK_BYTES:
            bursts[-1] += block
        else:
            bursts.append(block)
    return bursts


def burst_phases(data: bytes, ssid: int) -> list[int]:
    """Each symbol's phase in steps of 45°, from the ramp-up to the ramp-down."""
    bits = _RAMP_UP + burst_bits(data, ssid) + _RAMP_DOWN
    return [phase % 8 for phase in accumulate(_PHASE_STEPS[bits[i : i + 3]] for i in range(0, len(bits), 3))]


def burst_bits(data: bytes, ssid: int) -> str:
    """The bits from the synchronisation to the fill. `ssid` is the station's first slot, 0 for A."""
    if not 0 <= ssid < len(SLOTS):
        raise InputError(f"ssid is {ssid}; it must be from 0 to {len(SLOTS) - 1}")
    if not 0 < len(data) <= MAX_BLOCK_BYTES:
        raise InputError(f"a burst holds 1 to {MAX_BLOCK_BYTES} bytes, not {len(data)}")
    training = _low_first(ssid, 3) + _low_first(8 * len(data) + _RS_BITS, 17)
    parity = "".join(f"{byte:08b}" for byte in reed_solomon_parity(data))  # these alone go high bit first
    plain = training + training_fec(training) + _low_first(int.from_bytes(data, "little"), 8 * len(data)) + parity
    bits = _SYNCHRONISATION + _scrambled(plain)
    return bits + "0" * (-len(bits) % 3)


def training_fec(training: str) -> str:
    """The parity bits P1 to P5, for the 20 bits of slot identifier and length."""
    return "".join(str((int(training, 2) & row).bit_count() & 1) for row in _TRAINING_ROWS)


def reed_solomon_parity(data: bytes) -> bytes:
    """The six check bytes, b0 first. The data are the highest coefficients, and unsent zeros follow them."""
    remainder = 0
    for byte in data.ljust(_RS_DATA_BYTES, b"\0"):
        top, rest = divmod(remainder << 8, 1 << _RS_BITS)
        remainder = rest ^ _generator_times(top ^ byte)
    return remainder.to_bytes(len(_RS_GENERATOR), "little")


@cache
def _generator_times(factor: int) -> int:
    return int.from_bytes(bytes(_field_product(coefficient, factor) for coefficient in _RS_GENERATOR), "big")


def _field_product(a: int, b: int) -> int:
    product = 0
    for bit in reversed(range(8)):
        product = product << 1 ^ (_RS_FIELD if product & 0x80 else 0) ^ (a if b >> bit & 1 else 0)
    return product


def _scrambled(bits: str) -> str:
    """Applies the scrambler 1 + x + x^15, which restarts at every burst."""
    stages = int(_SCRAMBLER_SEED, 2)
    scrambled = []
    for bit in bits:
        output = (stages >> 14 ^ stages) & 1
        stages = output << 14 | stages >> 1
        scrambled.append(str(int(bit) ^ output))
    return "".join(scrambled)


def _low_first(value: int, width: int) -> str:
    return f"{value:0{width}b}"[::-1]
