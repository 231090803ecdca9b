"""The interface that each wire format's decoder has."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from struct import Struct
from typing import TYPE_CHECKING, Any

from jlim.formats.carrier_lock import RawEpoch
from jlim.formats.malformed import MalformedError
from jlim.formats.subframe_watch import SubframeWatch
from jlim.formats.week_resolution import WeekResolver
from jlim.gnss.almanac import Almanac
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import AntennaPosition, JammingStatus
from jlim.gnss.signal_plan import SignalPlan

if TYPE_CHECKING:
    from jlim.plain_data import Stateful

Decoded = RawEpoch | Ephemeris | Almanac | AntennaPosition | JammingStatus


class Decoder(ABC):
    """Reads one wire format's frames, once they have passed their checksum."""

    def __init__(self, weeks: WeekResolver, watch: SubframeWatch, plan: SignalPlan) -> None:
        self._weeks = weeks
        self._watch = watch
        self._plan = plan

    @abstractmethod
    def stages(self) -> "dict[str, Stateful]":
        """Its own parts that remember something, by name. Those that it was given are not among them."""

    @abstractmethod
    def name(self, frame: bytes) -> str:
        """The message's name, as the receiver's manual has it."""

    @abstractmethod
    def decode(self, frame: bytes, name: str) -> list[Decoded]:
        """Returns what the frame of this name holds. Raises MalformedError, or struct.error if it is too short."""

    def close_epoch(self) -> list[Decoded]:
        """Returns the epoch under way, in a format that spreads one over several frames."""
        return []


def records(layout: Struct, data: bytes, count: int) -> Iterator[tuple[Any, ...]]:
    """The fields of `count` records, which must fill `data` exactly."""
    if len(data) != count * layout.size:
        raise MalformedError("the record count and the length disagree")
    return layout.iter_unpack(data)
