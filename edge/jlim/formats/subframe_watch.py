"""Notes what each subframe says of its satellite, apart from the ephemeris: the alert flag, and failing parity."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from jlim.formats.subframes import checked_data, parity_passes, subframe_number
from jlim.gnss import lnav
from jlim.gnss.observation import Subframe
from jlim.gnss.systems import GPS
from jlim.gnss.time import GpsTime

_ALERT_BIT = 41  # This is bit 18 of the handover word, as in RTKLIB's and gpsd's readings of IS-GPS-200.
_PRNS = GPS.prns
_HEAD_WORDS = 2  # the telemetry and handover words
_GARBLED_RUN = 5  # The GPS SPS Performance Standard has five failed words running (from memory).
CURRENT_S = 7.0  # A subframe takes 6 s, so a reading lapses when the next one is a second overdue.


@dataclass(slots=True)
class _Readings:
    """The readings that were new at one observation."""

    time: GpsTime
    readings: dict[int, Subframe]


@dataclass(slots=True)
class WatchState:
    """The readings that have not yet lapsed, and each satellite's run of failures."""

    runs: dict[int, tuple[int, int]] = field(default_factory=dict)  # by PRN: failed words and failed subframes, running
    new: dict[int, Subframe] = field(default_factory=dict)
    batches: list[_Readings] = field(default_factory=list)
    current: dict[int, Subframe] = field(default_factory=dict)


class SubframeWatch:
    """Watches one receiver's subframes. What it notes goes out with that receiver's next observations."""

    def __init__(self) -> None:
        self.state = WatchState()

    def checked(self, prn: int, words: Sequence[int], *, failed: bool = False) -> int | None:
        """Returns the data bits of ten words if they pass parity. They have `failed` if the receiver says so."""
        subframe = None if failed else checked_data(words)
        if subframe is not None and subframe_number(subframe):
            self.note(prn, subframe)
            return subframe
        word_run, subframe_run = self.state.runs.get(prn, (0, 0))
        longest = subframe_run = subframe_run + 1
        for passed in parity_passes(words):
            word_run = 0 if passed else word_run + 1
            longest = max(longest, word_run)
        self.state.runs[prn] = word_run, subframe_run
        head = (checked_data(words[:_HEAD_WORDS]) or 0) << lnav.SUBFRAME_BITS - 24 * _HEAD_WORDS
        alert = subframe_number(head) and _alerts(head)
        self._set(prn, Subframe.ALERT if alert else Subframe.GARBLED if longest >= _GARBLED_RUN else Subframe.DAMAGED)
        return None

    def note(self, prn: int, subframe: int) -> None:
        """Takes the 240 data bits of a subframe that has passed parity."""
        if subframe_number(subframe):
            self.state.runs.pop(prn, None)
            self._set(prn, Subframe.ALERT if _alerts(subframe) else Subframe.CLEAR)

    def note_stored(self, prn: int, subframe: int) -> None:
        """Takes a subframe that the receiver has kept. It may be old, so it can raise an alert but not lift one."""
        if subframe_number(subframe) and _alerts(subframe):
            self._set(prn, Subframe.ALERT)

    def at(self, time: GpsTime) -> Mapping[int, Subframe]:
        """Returns the readings that are current for the observation with this tag, by PRN."""
        state = self.state
        if state.new or (state.batches and abs(time - state.batches[0].time) >= CURRENT_S):
            state.batches = [batch for batch in state.batches if abs(time - batch.time) < CURRENT_S]
            if state.new:
                state.batches.append(_Readings(time, state.new))
            state.new, state.current = {}, {}
            for batch in state.batches:
                state.current.update(batch.readings)
        return state.current

    def _set(self, prn: int, reading: Subframe) -> None:
        if prn in _PRNS:
            self.state.new[prn] = reading


def _alerts(subframe: int) -> bool:
    return bool(subframe >> (lnav.SUBFRAME_BITS - 1 - _ALERT_BIT) & 1)
