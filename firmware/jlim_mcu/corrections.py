"""A common set's corrections and B-values, and the checks on them."""

from ulab import numpy as np

from jlim_mcu.arrays import RECEIVERS, SATELLITES, Mask, grid, multiply, over_receivers, over_satellites, places_in

# The published limits of Stanford's Integrity Monitor Testbed, from memory: for a B-value, and for a PRC and an RRC.
B_SIGMAS = 5.6
_SIZE_LIMITS = (125.0, 0.8)  # m and m/s
# With a check off, what a Type 1 cannot hold is still refused.
MOST_B_M = 6.35
_MESSAGE_LIMITS = (327.0, 32.0)


def size_limits(request):
    """Returns the largest PRC and the largest RRC that may go out."""
    return _MESSAGE_LIMITS if request.size_off else _SIZE_LIMITS


class Corrections:
    """Holds the corrections of the common set that the board itself chose."""

    def __init__(self):
        self.prc_m = np.zeros(SATELLITES)
        self.rrc_mps = np.zeros(SATELLITES)
        self.b_m = grid()
        self._mask = Mask()

    def compute(self, request, chosen):
        """Every result is zero where the set has no channel."""
        used = self._mask.of([chosen.satellites * (chosen.receivers >> each & 1) for each in range(RECEIVERS)])
        values = self.b_m
        for raw, mean in ((request.rates_mps, self.rrc_mps), (request.corrections_m, self.prc_m)):
            multiply(values, raw, used)
            values -= over_satellites(values) / chosen.count  # each receiver's clock
            values *= used
            mean[:] = over_receivers(values)
            mean /= chosen.size
        values -= self.prc_m
        values *= used
        values /= chosen.size - 1

    def dispersed(self, request, chosen, noise):
        """Returns whether any B-value is over its limit."""
        limit_m = MOST_B_M
        if not request.b_value_off:
            limit_m = np.minimum(np.sqrt(noise.receiver_m2 / (chosen.size * (chosen.size - 1))) * B_SIGMAS, limit_m)
        return not np.max(np.max(abs(self.b_m), axis=0) - limit_m) <= 0

    def oversized(self, request, chosen):
        """Returns the satellite to blame for a PRC or RRC over its limit, or None."""
        for values, limit in zip((self.prc_m, self.rrc_mps), size_limits(request)):
            if not np.max(abs(values)) <= limit:
                return _farthest_from_median(values.tolist(), places_in(chosen.satellites))
        return None


def _farthest_from_median(values, slots):
    ordered = sorted(values[slot] for slot in slots)
    median = (ordered[len(slots) // 2] + ordered[(len(slots) - 1) // 2]) / 2
    return max(slots, key=lambda slot: abs(values[slot] - median))
