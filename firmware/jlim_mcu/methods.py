"""The candidate sets, their protection levels, and the paper's four ways to choose among them."""

from ulab import numpy as np

from jlim_mcu.arrays import INFINITY, RECEIVERS, SATELLITES, UNKNOWNS, Mask, grid, ones_in
from jlim_mcu.geometry import Geometry

# A bit for each receiver. Ties go to the first: more receivers, then the earlier ones.
_GROUPS = (0b1111, 0b0111, 0b1011, 0b1101, 0b1110, 0b0011, 0b0101, 0b1001, 0b0110, 0b1010, 0b1100)
# The fault-free multiplier for M receivers, Q⁻¹(2.5e-8 / (2(M + 1))). It rounds to the standard's table, from memory.
_K_FFMD = {2: 5.761574, 3: 5.809927, 4: 5.847172}
_RESOLVED = 0.02  # a smaller redundancy is a difference of near-equal numbers
_TIE = 1.0001  # two sets can lose their worst satellite and be left the same, by different arithmetic


class Candidate:
    """One group of receivers, with the satellites that all of it passed and their protection levels."""

    def __init__(self, row):
        self.row = row
        self.receivers = _GROUPS[row]
        self.size = ones_in(self.receivers)
        self.satellites = self.count = 0
        self.vpl_m = self.vpl_1sv_m = INFINITY
        self.settled = False  # until then, vpl_1sv_m is only a lower bound


class Methods:
    """Rates every group of receivers at once, and chooses by each method."""

    def __init__(self):
        rows = len(_GROUPS)
        self._candidates = [Candidate(row) for row in range(rows)]
        self._shares = np.array([[1 / each.size] for each in self._candidates])
        self._mask = Mask(rows)
        self._variances_m2 = grid(rows)
        self._redundancies = grid(rows)
        self._geometry = Geometry(rows)
        self._one_out = Geometry(UNKNOWNS)  # no more satellites than unknowns can be all but indispensable

    def choose(self, passed, directions, noise):
        """Returns the choices of Max_Rx, Max_SV, Max_AV and Max_RB, or None for each. The next call overwrites them."""
        for each in self._candidates:
            each.satellites = (1 << SATELLITES) - 1
            for receiver in range(RECEIVERS):
                if each.receivers >> receiver & 1:
                    each.satellites &= passed[receiver]
            each.count = ones_in(each.satellites)
        valid = [each for each in self._candidates if each.count >= UNKNOWNS]
        if not valid:
            return None, None, None, None
        self._rate(valid, directions, noise)
        choices = (
            min(valid, key=lambda each: (-each.size, -each.count, each.row)),
            min(valid, key=lambda each: (-each.count, each.row)),
            _lowest_vpl(valid),
            self._most_robust(valid, directions),
        )
        for each in choices:
            self._settle(each, directions)
        return choices

    def _rate(self, valid, directions, noise):
        geometry, variances_m2 = self._geometry, self._variances_m2
        variances_m2[:, :] = 0.0
        variances_m2 += noise.receiver_m2
        variances_m2 *= self._shares
        variances_m2 += noise.air_m2
        variances_m2 += noise.shared_m2
        geometry.root_weights[:, :] = self._mask.of([each.satellites for each in self._candidates])
        geometry.root_weights /= np.sqrt(variances_m2)
        sigmas_m = geometry.sigmas_m(directions)
        geometry.redundancies(self._redundancies)
        growths = geometry.growths(np.maximum(self._redundancies, _RESOLVED))
        for each in valid:
            each.vpl_m = _K_FFMD[each.size] * sigmas_m[each.row]
            each.settled = each.count == UNKNOWNS or each.vpl_m == INFINITY
            each.vpl_1sv_m = INFINITY if each.settled else each.vpl_m * (1 + growths[each.row]) ** 0.5

    def _most_robust(self, valid, directions):
        best_m = INFINITY
        for each in sorted(valid, key=lambda each: each.vpl_1sv_m):
            if each.vpl_1sv_m <= best_m * _TIE:
                self._settle(each, directions)
                best_m = min(best_m, each.vpl_1sv_m)
        return _lowest_vpl([each for each in valid if each.vpl_1sv_m <= best_m * _TIE])

    def _settle(self, candidate, directions):
        """Solves afresh without each satellite whose redundancy was too small to trust."""
        if candidate.settled:
            return
        candidate.settled = True
        needed = [slot for slot, left in enumerate(self._redundancies[candidate.row].tolist()) if left < _RESOLVED]
        if not needed:
            return
        weights = self._one_out.root_weights
        weights[:, :] = 0.0
        weights += self._geometry.root_weights[candidate.row]
        for row, slot in enumerate(needed[:UNKNOWNS]):
            weights[row, slot] = 0.0
        worst_m = _K_FFMD[candidate.size] * max(self._one_out.sigmas_m(directions))
        candidate.vpl_1sv_m = max(candidate.vpl_1sv_m, worst_m)


def _lowest_vpl(candidates):
    return min(candidates, key=lambda each: (each.vpl_m, each.row))
