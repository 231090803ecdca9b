"""Which of a file's observation types feed L1 C/A, L2 P and L2C, and what their flags and strengths mean."""

from typing import NamedTuple

import numpy as np

from jlim.formats.rinex.header import RinexHeader
from jlim.formats.rinex.text import ReadLog
from jlim.gnss.arrays import Floats, Ints, Mask
from jlim.gnss.observation import (
    CARRIER_M,
    CN0_DBHZ,
    DOPPLER_HZ,
    FIELD_COUNT,
    HALF_CYCLE,
    LOST_LOCK,
    PSEUDORANGE_M,
)
from jlim.gnss.systems import GPS, L1CA, L2C, L2P
from jlim_host.data.rinex.fields import MeasurementFields


class _Mode(NamedTuple):
    """One way to track a signal, as the observation types that hold its measurements."""

    pseudorange: str
    carrier: str
    doppler: str
    strength: str


def _modes(*suffixes: str) -> list[_Mode]:
    return [_Mode(*(kind + suffix for kind in "CLDS")) for suffix in suffixes]


# The best mode comes first. Two-letter types are RINEX 2's, with A and C from 2.12.
_MODES = {
    L1CA: _modes("1C", "A", "1"),
    L2P: [*_modes("2W", "2P", "2Y", "2D"), _Mode("P2", "L2", "D2", "S2")],
    L2C: _modes("2L", "2X", "2S", "2C", "C", "2"),
}
_P1_MODES = [*_modes("1W", "1P", "1Y"), _Mode("P1", "L1", "D1", "S1")]
_P1_REMEDY = (
    "the file has the P1 code but no C1 (C/A). The two differ by up to a metre for each satellite, and that would go "
    "into the corrections. To accept this, set allow_p1 = true under [[receiver]], or pass --allow-p1"
)
# No real signal is this strong.
_MOST_DBHZ = 65.0
# Under an open sky, the strongest satellite exceeds this.
_OPEN_SKY_DBHZ = 35.0
_DB_PER_DIGIT = 6


class ObservationTypes:
    """Turns rows of fields into measurements. What the header leaves open is judged once, on the first rows."""

    def __init__(self, header: RinexHeader, log: ReadLog, allow_p1: bool) -> None:
        self._header = header
        self._log = log
        self._allow_p1 = allow_p1
        self._types: list[str] = []
        self._l1_modes: list[_Mode] = []
        self._in_dbhz: bool | None = None
        self._last_mode = np.full((len(GPS.signals), GPS.prns.stop), -1)  # [signal, PRN]
        self.uses_p1 = False

    def convert(self, fields: MeasurementFields, prns: Ints) -> Floats:
        """The measurements as [row, field, GPS signal], for rows in time order."""
        if self._types != self._header.types:
            self._types, self._l1_modes, self._in_dbhz = self._header.types, [], None
        self._l1_modes = self._l1_modes or self._choose_l1(fields)
        values = np.full((len(prns), FIELD_COUNT, len(GPS.signals)), np.nan)
        for signal, modes in (_MODES | {L1CA: self._l1_modes}).items():
            self._fill(values[:, :, signal], signal, modes, fields, prns)
        if self._header.version < 3 and "LC" not in self._types:
            _share_l2(values, only_civil="C2" in self._types and "P2" not in self._types)
        self._screen_strengths(values[:, CN0_DBHZ], fields)
        return values

    def _of_type(self, fields: MeasurementFields, name: str) -> Floats:
        if name not in self._types:
            return np.full(len(fields.values), np.nan)
        return fields.values[:, self._types.index(name)] / self._header.scale(name)

    def _choose_l1(self, fields: MeasurementFields) -> list[_Mode]:
        """Chooses C/A or P for the whole file, never a mixture. A header may list a C1 that is always blank."""

        def filled(modes: list[_Mode]) -> list[_Mode]:
            return [mode for mode in modes if np.isfinite(self._of_type(fields, mode.pseudorange)).any()]

        if filled(_MODES[L1CA]):
            return _MODES[L1CA]
        if not (p1_modes := filled(_P1_MODES)):
            return []
        if not self._allow_p1:
            raise self._log.error(_P1_REMEDY, self._header.types_line_number)
        self.uses_p1 = True
        self._log.notice("P1 stands in for the missing C1, so each satellite's range has a bias of up to a metre")
        # Where the file lacks one of that mode's other types, C/A's type stands in for it.
        pairs = zip(p1_modes[0], _MODES[L1CA][0], strict=True)
        return [_Mode(*(name if name in self._types else other for name, other in pairs))]

    def _fill(self, values: Floats, signal: int, modes: list[_Mode], fields: MeasurementFields, prns: Ints) -> None:
        """Each row takes all its fields from one mode: the best that has a pseudorange or a carrier there."""
        listed = [mode for mode in modes if mode.pseudorange in self._types]
        listed = listed or [mode for mode in modes if mode.carrier in self._types]
        chosen, band = np.full(len(prns), -1), GPS.signals[signal].band
        for rank, mode in enumerate(listed):
            pseudorange_m, cycles, doppler_hz, strength = (self._of_type(fields, name) for name in mode)
            rows = (chosen < 0) & ~(np.isnan(pseudorange_m) & np.isnan(cycles))
            chosen[rows] = rank
            values[rows, PSEUDORANGE_M] = pseudorange_m[rows]
            values[rows, CARRIER_M] = cycles[rows] * band.wavelength_m
            values[rows, DOPPLER_HZ] = doppler_hz[rows]
            values[rows, CN0_DBHZ] = strength[rows]
            digits = fields.lock_digits[rows, self._types.index(mode.carrier)] if mode.carrier in self._types else 0
            values[rows, LOST_LOCK] = digits & 1
            # RINEX 2's bit 1 turns the header's wavelength factor round. Its bit 2 only tells of anti-spoofing.
            halved = self._header.half_wavelength[band][prns[rows]] & (self._header.version < 3)
            values[rows, HALF_CYCLE] = (digits >> 1 & 1) ^ halved
        if len(listed) > 1:
            values[self._mode_changes(signal, chosen, prns), LOST_LOCK] = 1

    def _mode_changes(self, signal: int, chosen: Ints, prns: Ints) -> Mask:
        """The rows at which a satellite changes mode. Another mode's carrier has another ambiguity."""
        changed = np.zeros(len(prns), dtype=bool)
        for prn in np.unique(prns[chosen >= 0]):
            rows = np.flatnonzero((prns == prn) & (chosen >= 0))
            before = np.append(self._last_mode[signal, prn], chosen[rows[:-1]])
            changed[rows] = (before >= 0) & (before != chosen[rows])
            self._last_mode[signal, prn] = chosen[rows[-1]]
        return changed

    def _screen_strengths(self, strengths: Floats, fields: MeasurementFields) -> None:
        known = np.isfinite(strengths[:, L1CA])
        if self._in_dbhz is None and known.any():
            carriers = [self._types.index(mode.carrier) for mode in self._l1_modes if mode.carrier in self._types]
            digits = fields.strength_digits[known][:, carriers].max(axis=1, initial=0)
            self._in_dbhz = _are_dbhz(strengths[known, L1CA], digits, self._header.strength_unit)
            if not self._in_dbhz:
                self._log.notice("the signal strengths are not in dB-Hz, so they are not used as C/N0")
        strengths[(strengths > _MOST_DBHZ) | (strengths < 0) | (self._in_dbhz is False)] = np.nan


def _share_l2(values: Floats, only_civil: bool) -> None:
    """RINEX 2 has one L2 carrier. It goes with P2, or with C2 where that is the only pseudorange."""
    civil = only_civil | (np.isnan(values[:, PSEUDORANGE_M, L2P]) & np.isfinite(values[:, PSEUDORANGE_M, L2C]))
    values[civil, :, L2P] = np.nan
    shared = ~civil & np.isfinite(values[:, LOST_LOCK, L2P])
    values[shared, CARRIER_M:, L2C] = np.nan


def _are_dbhz(strengths: Floats, digits: Ints, unit: str) -> bool:
    """Whether the strengths are in dB-Hz. Old receivers use units of their own.

    Low values alone prove nothing: they may be jamming, which the C/N0 monitor must see. They count as another unit
    only when the file's own strength digits, one for every 6 dB, call the same signals strong.
    """
    if unit not in ("", "DBHZ") or np.mean(strengths > _MOST_DBHZ) > 0.1:
        return False
    if unit or strengths.max() >= _OPEN_SKY_DBHZ:
        return True
    return bool(np.mean(digits * _DB_PER_DIGIT - strengths > _DB_PER_DIGIT) < 0.5)
