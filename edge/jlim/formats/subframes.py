"""GPS L1 C/A navigation subframes: parity, and gathering three into an ephemeris.

The layout and the parity equations are those of IS-GPS-200, as RTKLIB's rcvraw.c and gpsd's isgps.c have them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from jlim.formats.ephemerides import is_whole
from jlim.formats.week_resolution import WeekResolver
from jlim.gnss import lnav
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.systems import GPS
from jlim.gnss.time import WEEK_S, GpsTime

WORD_COUNT = 10
_PRNS = GPS.prns
_PREAMBLE = 0x8B
_PREAMBLE_SHIFT, _TIME_SHIFT, _NUMBER_SHIFT = (lnav.SUBFRAME_BITS - end for end in (8, 41, 46))
_SUBFRAME_S = 6
_MAX_SPREAD_S = 600  # An issue number is used again in time, so old subframes are not combined with new ones.

# For parity bits 25 to 30: which bit of the previous word (29 or 30) and which data bits (1 to 24) each one sums.
_PARITY_TERMS = (
    (29, (1, 2, 3, 5, 6, 10, 11, 12, 13, 14, 17, 18, 20, 23)),
    (30, (2, 3, 4, 6, 7, 11, 12, 13, 14, 15, 18, 19, 21, 24)),
    (29, (1, 3, 4, 5, 7, 8, 12, 13, 14, 15, 16, 19, 20, 22)),
    (30, (2, 4, 5, 6, 8, 9, 13, 14, 15, 16, 17, 20, 21, 23)),
    (30, (1, 3, 5, 6, 7, 9, 10, 14, 15, 16, 17, 18, 21, 22, 24)),
    (29, (3, 5, 6, 8, 9, 10, 11, 13, 15, 19, 22, 23, 24)),
)
_PARITY_MASKS = tuple(1 << (54 - previous) | sum(1 << (24 - bit) for bit in bits) for previous, bits in _PARITY_TERMS)


def _parity(terms: int) -> int:
    """The six parity bits, from the previous word's last two bits and the 24 data bits."""
    return sum(((terms & mask).bit_count() & 1) << place for place, mask in enumerate(reversed(_PARITY_MASKS)))


# Parity is linear, so a word's is the exclusive or of its three parts', which can be looked up.
_HIGH = [_parity(part << 16) for part in range(1024)]
_MIDDLE = [_parity(part << 8) for part in range(256)]
_LOW = [_parity(part) for part in range(256)]


def checked_data(words: Sequence[int]) -> int | None:
    """The 24 data bits of each 30-bit word, joined, or None if any fails parity."""
    subframe = 0
    for word, passed in zip(words, parity_passes(words), strict=True):
        if not passed:
            return None
        subframe = subframe << 24 | word >> 6 & 0xFFFFFF
    return subframe


def parity_passes(words: Sequence[int]) -> Iterator[bool]:
    """Yields, for each word of a subframe, whether it passes parity.

    The words are as u-blox and Septentrio give them: where the satellite inverted a word's data, the receiver has
    inverted all 30 bits back.
    """
    received = 0
    for word in words:
        parity = _HIGH[(received & 3) << 8 | word >> 22 & 255] ^ _MIDDLE[word >> 14 & 255] ^ _LOW[word >> 6 & 255]
        received = (~word if received & 1 else word) & 0x3F
        yield parity == received


def ephemeris_from(prn: int, subframes: Sequence[int], week: int) -> list[Ephemeris]:
    """The ephemeris in subframes 1 to 3, if they are that and of one issue. `week` is subframe 1's, in full."""
    if [subframe_number(subframe) for subframe in subframes] != [1, 2, 3] or not 0 <= start_s(subframes[0]) < WEEK_S:
        return []
    counts, sent = lnav.counts_in(subframes), GpsTime(week, start_s(subframes[0]))
    return [lnav.from_counts(prn, counts, sent, sent)] if counts and is_whole(prn, counts) else []


@dataclass(slots=True)
class KeptSubframes:
    """The subframes that wait for the rest of their ephemeris."""

    by_prn: dict[int, dict[int, int]] = field(default_factory=dict)  # and then by the subframe's number


class SubframeCollector:
    """Keeps each satellite's subframes until they make an ephemeris."""

    def __init__(self, weeks: WeekResolver) -> None:
        self._weeks = weeks
        self.state = KeptSubframes()

    def add(self, prn: int, subframe: int) -> list[Ephemeris]:
        """Takes a subframe's 240 data bits."""
        number = subframe_number(subframe)
        if not 1 <= number <= 3 or prn not in _PRNS:
            return []
        sent_s = start_s(subframe)
        kept = {
            key: other for key, other in self.state.by_prn.get(prn, {}).items() if are_close(sent_s, start_s(other))
        }
        kept[number] = subframe
        self.state.by_prn[prn] = kept
        if len(kept) < 3:
            return []
        subframes = kept[1], kept[2], kept[3]
        ephemerides = ephemeris_from(prn, subframes, self._weeks.full_week(lnav.week_mod_1024(subframes)))
        if ephemerides:
            kept.clear()
        return ephemerides


def subframe_number(subframe: int) -> int:
    """Returns 1 to 5, or 0 if the preamble is missing."""
    return subframe >> _NUMBER_SHIFT & 7 if subframe >> _PREAMBLE_SHIFT == _PREAMBLE else 0


def start_s(subframe: int) -> float:
    """When it was sent. The subframe itself states when the next one starts."""
    return ((subframe >> _TIME_SHIFT & 0x1FFFF) - 1.0) * _SUBFRAME_S


def are_close(one_s: float, other_s: float) -> bool:
    """Whether two times of week are near enough to belong to one stretch of the broadcast."""
    return (one_s - other_s + _MAX_SPREAD_S) % WEEK_S <= 2 * _MAX_SPREAD_S
