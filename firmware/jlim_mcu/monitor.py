"""One epoch's work: select, correct, check, and if a check fails, remove the culprit and start again."""

import struct

from jlim_mcu.arrays import RECEIVERS
from jlim_mcu.broadcast import BroadcastCheck
from jlim_mcu.corrections import Corrections
from jlim_mcu.culprit import Culprit
from jlim_mcu.methods import Methods
from jlim_mcu.noise import Noise
from jlim_mcu.type1 import Type1

_SET = "<BHff"
_SET_BYTES = 11
_CHECKED = 4  # the place of the checked set, after those of the four methods
_KEPT_AT = (_CHECKED + 1) * _SET_BYTES
_BROADCAST_AT = _KEPT_AT + 2 * RECEIVERS


class Monitor:
    """Writes the body of each answer. docs/firmware.md has the layout."""

    def __init__(self):
        self._noise = Noise()
        self._methods = Methods()
        self._corrections = Corrections()
        self._culprit = Culprit()
        self._broadcast = BroadcastCheck(self._corrections)
        self._type1 = Type1()

    def answer(self, request, body):
        """Returns the length."""
        self._noise.update(request)
        block_at = _BROADCAST_AT
        if request.names_broadcast:
            block_at += self._broadcast.write(body[_BROADCAST_AT:], request, self._noise)
        choices = self._choose(request)
        for place, choice in enumerate(choices):
            _write_set(body, place, choice)
        chosen = choices[request.method]
        while chosen and self._removed_one(request, chosen):
            chosen = self._choose(request)[request.method]
        _write_set(body, _CHECKED, chosen)
        struct.pack_into("<4H", body, _KEPT_AT, *request.passed)
        if not chosen:
            return block_at + self._type1.write_empty(body[block_at:], request, request.z_count)
        return block_at + self._type1.write(body[block_at:], request, chosen, self._corrections, self._noise)

    def withdraw(self, request, z_count, body):
        """Writes an answer with no set and no corrections. Returns the length."""
        for at in range(_BROADCAST_AT):
            body[at] = 0
        block_at = _BROADCAST_AT
        if request.names_broadcast:
            block_at += self._broadcast.write_empty(body[_BROADCAST_AT:])
        return block_at + self._type1.write_empty(body[block_at:], request, z_count)

    def _choose(self, request):
        return self._methods.choose(request.passed, request.directions, self._noise)

    def _removed_one(self, request, chosen):
        corrections = self._corrections
        corrections.compute(request, chosen)
        if corrections.dispersed(request, chosen, self._noise):
            self._culprit.remove(request.passed, request.corrections_m, self._noise)
            return True
        slot = corrections.oversized(request, chosen)
        if slot is None:
            return False
        for receiver in range(RECEIVERS):
            request.passed[receiver] &= ~(1 << slot)
        return True


def _write_set(body, place, chosen):
    fields = (chosen.receivers, chosen.satellites, chosen.vpl_m, chosen.vpl_1sv_m) if chosen else (0, 0, 0.0, 0.0)
    struct.pack_into(_SET, body, place * _SET_BYTES, *fields)
