"""Works out the corrections of the set that the station broadcast, and checks that the set was fit to go out.

The request names the set's channels, and says whether it is an all-channel fit. It holds none of the station's results.
"""

import struct
from math import floor

from ulab import numpy as np

from jlim_mcu.arrays import (
    RECEIVERS,
    SATELLITES,
    UNKNOWNS,
    Mask,
    multiply,
    ones_in,
    over_receivers,
    over_satellites,
    places_in,
)
from jlim_mcu.corrections import B_SIGMAS, MOST_B_M, size_limits
from jlim_mcu.inflation import Inflation

_NO_SET, _FIT, _MALFORMED, _NOT_PASSED, _B_VALUE, _PRC_SIZE, _RRC_SIZE = range(7)

_HEAD = "<BBBB"
_HEAD_BYTES = 4
_ROW = "<Bfff4h"
_ROW_BYTES = 21
_MOST_B_MM = 32_767
_NOT_USED = -32_768
# The station may rightly pass a value that single precision puts just over its limit. The host allows the same.
_ROUNDING_M = 2e-3
_ROUNDING_MPS = 1e-4


class BroadcastCheck:
    """Writes the part of an answer that is about the broadcast set."""

    def __init__(self, corrections):
        """To spare the heap, it borrows the buffers of the board's own `corrections`, which are filled after it."""
        self._prc_m, self._rrc_mps, self._b_m = corrections.prc_m, corrections.rrc_mps, corrections.b_m
        self._sigma_m, self._b_limit_m = np.zeros(SATELLITES), np.zeros(SATELLITES)
        self._mask, self._shared_mask = Mask(), Mask(1)
        self._inflation = Inflation()

    def write(self, body, request, noise):
        """Returns the length. Call it before the board's own checks take any channel out of `request.passed`."""
        channels = request.broadcast
        receivers = [each for each in range(RECEIVERS) if channels[each]]
        if not receivers:
            return self.write_empty(body)
        seen = paired = 0
        shared = channels[receivers[0]]
        for receiver in receivers:
            bits = channels[receiver]
            failed = bits & (request.excluded[receiver] | ~request.passed[receiver])
            if failed:
                return _write_head(body, _NOT_PASSED, receiver, places_in(failed)[0], 0)
            paired |= seen & bits
            seen |= bits
            shared &= bits
        if paired != seen or ones_in(seen) < UNKNOWNS or not (shared if request.all_channel else shared == seen):
            return _write_head(body, _MALFORMED, 0, 0, 0)
        self._compute(request, noise, receivers, shared)
        slots = places_in(seen)
        self._write_rows(body, channels, slots)
        finding, receiver, slot = self._over_limit(request)
        return _write_head(body, finding, receiver, slot, len(slots))

    def write_empty(self, body):
        return _write_head(body, _NO_SET, 0, 0, 0)

    def _compute(self, request, noise, receivers, shared):
        used, is_shared = self._mask.of(request.broadcast), self._shared_mask.of([shared])[0]
        counts = over_receivers(used)
        in_set = np.minimum(counts, 1.0)
        counts = np.maximum(counts, 2.0)  # every satellite of the set has two, so this only spares the others a zero
        # Each clock rests on its own receiver's channels alone, so that no other receiver's fault can reach it.
        weights = is_shared / (noise.receiver_m2 if request.all_channel else 1.0)
        total = np.sum(weights)
        weights /= total
        values = self._b_m
        for raw, mean in ((request.rates_mps, self._rrc_mps), (request.corrections_m, self._prc_m)):
            clocks = over_satellites(multiply(values, raw, weights))
            values[:, :] = raw
            values -= clocks
            values *= used
            mean[:] = over_receivers(values)
            mean /= counts
        values -= self._prc_m
        values *= used
        values /= counts - 1.0
        for mean in (self._rrc_mps, self._prc_m):  # a broadcast's corrections sum to zero
            mean -= in_set * (np.sum(mean) / np.sum(in_set))

        random_m2, b_m2 = noise.receiver_m2 / counts, noise.receiver_m2
        if request.all_channel:
            random_m2 *= self._inflation.of(used, receivers, noise.receiver_m2, 1 / total)
            b_m2 = b_m2 + (in_set - is_shared) / total  # a satellite that the clocks do not rest on has their noise too
        self._sigma_m[:] = np.sqrt(random_m2 + noise.shared_m2)
        self._b_limit_m[:] = MOST_B_M
        if not request.b_value_off:
            self._b_limit_m[:] = np.minimum(np.sqrt(b_m2 / (counts * (counts - 1.0))) * B_SIGMAS, MOST_B_M)

    def _over_limit(self, request):
        """Returns the finding, with the receiver and the slot that are farthest over. A NaN is over every limit."""
        excess_m = (abs(self._b_m) - self._b_limit_m).flatten()
        if not np.max(excess_m) <= _ROUNDING_M:
            return (_B_VALUE,) + divmod(np.argmax(excess_m), SATELLITES)
        prc_m, rrc_mps = size_limits(request)
        for finding, values, limit in (
            (_PRC_SIZE, self._prc_m, prc_m + _ROUNDING_M),
            (_RRC_SIZE, self._rrc_mps, rrc_mps + _ROUNDING_MPS),
        ):
            if not np.max(abs(values)) <= limit:
                return finding, 0, np.argmax(abs(values))
        return _FIT, 0, 0

    def _write_rows(self, body, channels, slots):
        prcs_m, rrcs_mps, sigmas_m = self._prc_m.tolist(), self._rrc_mps.tolist(), self._sigma_m.tolist()
        b_m = self._b_m.tolist()
        for place, slot in enumerate(slots):
            b_mm = [_millimetres(b_m[at][slot]) if channels[at] >> slot & 1 else _NOT_USED for at in range(RECEIVERS)]
            row = slot, prcs_m[slot], rrcs_mps[slot], sigmas_m[slot]
            struct.pack_into(_ROW, body, _HEAD_BYTES + place * _ROW_BYTES, *(row + tuple(b_mm)))


def _write_head(body, finding, receiver, slot, count):
    """Returns the length of the head and of the `count` rows after it."""
    struct.pack_into(_HEAD, body, 0, finding, receiver, slot, count)
    return _HEAD_BYTES + count * _ROW_BYTES


def _millimetres(value_m):
    """A value that the field cannot hold is far over every limit, so its true size does not matter."""
    value_mm = value_m * 1000
    return floor(value_mm + 0.5) if abs(value_mm) < _MOST_B_MM else _MOST_B_MM
