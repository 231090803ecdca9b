"""The cross-check request: one epoch as the host states it. docs/firmware.md has the layout."""

import struct

from ulab import numpy as np

from jlim_mcu.arrays import RECEIVERS, SATELLITES, grid
from jlim_mcu.link import FIRST_VERSION

Z_COUNTS = 12_000  # tenths of a second in twenty minutes
OWN_CURVE = 3  # in place of a ground designator: the request states the site's measured curve

_HEAD = "<HH4sBBBBBB4f"
_HEAD_BYTES = 30
_ROW = "<BBBBH12f"
_ROW_BYTES = 54  # and from version 2 on, one more for the broadcast and excluded channels
_TEST, _IONOSPHERE_FREE, _B_VALUE_OFF, _SIZE_OFF, _ALL_CHANNEL = 1, 2, 4, 8, 16
_LARGEST = 10_000.0  # single precision resolves a millimetre up to here
_LETTERS = b"ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789 "


class CrossCheckRequest:
    """Holds the latest request, in buffers that each new one overwrites. Arrays are [receiver, slot], or by slot."""

    def __init__(self):
        self._numbers = grid(12)
        self.directions = [self._numbers[axis] for axis in range(3)]  # east, north, up
        self.el_deg = self._numbers[3]
        self.corrections_m = self._numbers[4:8, :]
        self.rates_mps = self._numbers[8:12, :]
        # These three have an integer for each receiver, with a bit for each satellite.
        self.passed = [0] * RECEIVERS  # by EXM-I
        self.excluded = [0] * RECEIVERS  # by the station, after EXM-I at this epoch
        self.broadcast = [0] * RECEIVERS
        self.prns = bytearray(SATELLITES)
        self.iodes = bytearray(SATELLITES)
        self.decorrelations = bytearray(SATELLITES)
        self.ephemeris_crcs = [0] * SATELLITES

    def read(self, version, payload):
        """Returns whether it makes sense. If not, the satellites' fields are unfit for use, and the rest unchanged."""
        if len(payload) < _HEAD_BYTES:
            return False
        head = struct.unpack_from(_HEAD, payload, 0)
        sequence, z_count, gbas_id, count, method, flags, kind, ground, airborne = head[:9]
        curve = head[9:]
        names_broadcast = version > FIRST_VERSION
        row_bytes = _ROW_BYTES + names_broadcast
        if not (
            count <= SATELLITES
            and len(payload) == _HEAD_BYTES + count * row_bytes
            and z_count < Z_COUNTS
            and all(bytes((letter,)) in _LETTERS for letter in gbas_id)
            and method < 4
            and flags < _ALL_CHANNEL << names_broadcast
            and kind < 8
            and airborne < 2
            and (ground < OWN_CURVE or (ground == OWN_CURVE and _is_curve(curve)))
            and self._read_rows(payload, count, row_bytes)
        ):
            return False
        self.sequence, self.z_count, self.gbas_id, self.method, self.kind = sequence, z_count, gbas_id, method, kind
        self.ground, self.airborne, self.curve = ground, airborne, curve
        self.version, self.names_broadcast, self.all_channel = version, names_broadcast, flags & _ALL_CHANNEL
        self.test, self.ionosphere_free = flags & _TEST, flags & _IONOSPHERE_FREE
        self.b_value_off, self.size_off = flags & _B_VALUE_OFF, flags & _SIZE_OFF
        return True

    def _read_rows(self, payload, count, row_bytes):
        passed, excluded, broadcast = self.passed, self.excluded, self.broadcast
        for receiver in range(RECEIVERS):
            passed[receiver] = excluded[receiver] = broadcast[receiver] = 0
        last_prn = 0
        for slot in range(count):
            at = _HEAD_BYTES + slot * row_bytes
            row = struct.unpack_from(_ROW, payload, at)
            fate = payload[at + _ROW_BYTES] if row_bytes > _ROW_BYTES else 0
            prn, self.iodes[slot], receivers, self.decorrelations[slot], self.ephemeris_crcs[slot] = row[:5]
            if prn <= last_prn or receivers >> RECEIVERS or not _is_satellite(row[5:]):
                return False
            self.prns[slot] = last_prn = prn
            self._numbers[:, slot] = np.array(row[5:])
            for receiver in range(RECEIVERS):
                passed[receiver] |= (receivers >> receiver & 1) << slot
                broadcast[receiver] |= (fate >> receiver & 1) << slot
                excluded[receiver] |= (fate >> RECEIVERS + receiver & 1) << slot
        return True


def _is_curve(curve):
    a0_m, a1_m, theta0_deg, _ = curve
    return all(0 <= value <= _LARGEST for value in curve) and a0_m + a1_m > 0 and theta0_deg > 0


def _is_satellite(numbers):
    """The comparisons are written so that a NaN fails."""
    for number in numbers:
        if not -_LARGEST <= number <= _LARGEST:
            return False
    east, north, up, el_deg = numbers[:4]
    return abs(east * east + north * north + up * up - 1) < 1e-3 and 0 <= el_deg <= 90
