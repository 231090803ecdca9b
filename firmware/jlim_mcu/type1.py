"""Writes Type 1 message blocks, as in ICAO Annex 10, Appendix B 3.6."""

import struct
from array import array
from math import ceil, floor

from jlim_mcu.arrays import RECEIVERS, places_in

_EPHEMERIS_AT = 9
_AVAILABILITY_AT = 12
_ROWS_AT = 13
_ROW_BYTES = 11
_MOST_SIGMA = 254  # in steps of 2 cm
_NOT_USED = -128
_NOT_PROVIDED = 255


class Type1:
    """Encodes the board's own corrections, and remembers whose turn it is to lead the block."""

    def __init__(self):
        self._lead_prn = 0
        # The CRC's reflected polynomial is 0xD5828281.
        # It is kept in halves, because a 32-bit board would allocate for every integer over 30 bits.
        self._highs, self._lows = array("H", range(256)), array("H", range(256))
        for byte in range(256):
            high, low = 0, byte
            for _ in range(8):
                odd = low & 1
                high, low = (high >> 1) ^ odd * 0xD582, (low >> 1 | (high & 1) << 15) ^ odd * 0x8281
            self._highs[byte], self._lows[byte] = high, low

    def write(self, block, request, chosen, corrections, noise):
        """Returns the length. A satellite whose sigma is too large for the message is left out."""
        variances_m2 = (noise.receiver_m2 / chosen.size + noise.shared_m2).tolist()
        sigmas = {slot: ceil(variances_m2[slot] ** 0.5 * 50) for slot in places_in(chosen.satellites)}
        slots = [slot for slot in sigmas if sigmas[slot] <= _MOST_SIGMA]
        if not slots:
            return self.write_empty(block, request, request.z_count)
        # Only the first satellite has its ephemeris described, so they take turns.
        slots.sort(key=lambda slot: (request.prns[slot] <= self._lead_prn, slot))
        lead = slots[0]
        self._lead_prn = request.prns[lead]
        prc_m, rrc_mps, b_m = corrections.prc_m.tolist(), corrections.rrc_mps.tolist(), corrections.b_m.tolist()
        for place, slot in enumerate(slots):
            row = request.prns[slot], request.iodes[slot], _nearest(prc_m[slot] * 100), _nearest(rrc_mps[slot] * 1000)
            b = [_nearest(b_m[at][slot] * 20) if chosen.receivers >> at & 1 else _NOT_USED for at in range(RECEIVERS)]
            struct.pack_into("<BBhhB4b", block, _ROWS_AT + place * _ROW_BYTES, *(row + (sigmas[slot],) + tuple(b)))
        struct.pack_into(">BH", block, _EPHEMERIS_AT, request.decorrelations[lead], request.ephemeris_crcs[lead])
        return self._seal(block, request, request.z_count, len(slots))

    def write_empty(self, block, request, z_count):
        """Writes the message that tells an aircraft to drop its corrections at once."""
        struct.pack_into(">BH", block, _EPHEMERIS_AT, 0, 0)
        return self._seal(block, request, z_count, 0)

    def _seal(self, block, request, z_count, count):
        end, name = _ROWS_AT + count * _ROW_BYTES, 0
        for letter in request.gbas_id:
            name = name << 6 | letter & 0x3F
        identifier, kind = 0xFF if request.test else 0xAA, request.kind
        struct.pack_into(
            "<BHBBBHB", block, 0, identifier, name & 0xFFFF, name >> 16, 1, end + 4, z_count, count | kind << 5
        )
        block[_AVAILABILITY_AT] = _NOT_PROVIDED  # it would take orbits, which stay on the host
        high = low = 0
        highs, lows = self._highs, self._lows
        for at in range(end):
            index = (low ^ block[at]) & 0xFF
            high, low = high >> 8 ^ highs[index], (low >> 8 | (high & 0xFF) << 8) ^ lows[index]
        struct.pack_into("<HH", block, end, low, high)
        return end + 4


def _nearest(value):
    return floor(value + 0.5)
