"""Decodes a receiver's bytes into messages, in whichever formats they come."""

import struct
from collections import deque
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from jlim.formats.carrier_lock import CarrierLock, RawEpoch
from jlim.formats.decoder import Decoded, Decoder
from jlim.formats.framer import Framer
from jlim.formats.malformed import MalformedError
from jlim.formats.novatel import NovatelAsciiDecoder, NovatelDecoder
from jlim.formats.rtcm import RtcmDecoder
from jlim.formats.sbf import SbfDecoder
from jlim.formats.subframe_watch import SubframeWatch
from jlim.formats.ubx import UbxDecoder
from jlim.formats.week_resolution import WeekResolver
from jlim.gnss.observation import Message, Observation
from jlim.gnss.signal_plan import GPS_ONLY, SignalPlan
from jlim.gnss.time import GpsTime

if TYPE_CHECKING:
    from jlim.plain_data import Stateful

UNFINISHED_S = 0.1  # After this much silence on a port, an epoch that promised more messages is taken as it is.

_DECODERS: dict[str, type[Decoder]] = {
    "rtcm3": RtcmDecoder,
    "ubx": UbxDecoder,
    "novatel": NovatelDecoder,
    "novatel_ascii": NovatelAsciiDecoder,
    "sbf": SbfDecoder,
}
_MAX_MESSAGE_NAMES = 256  # Later names are counted as "other", so that noise cannot fill the memory.
_SAME_EPOCH_S = 0.025  # RTCM rounds a tag that is some milliseconds off in a receiver's own format.
_TAKEOVER_S = 120.0  # This is four epochs at the slowest usual rate, so a short gap changes no supplier.


@dataclass(slots=True)
class StreamState:
    """What a stream has brought so far."""

    format: str | None = None
    frames: int = 0
    message_counts: dict[str, int] = field(default_factory=dict)
    undated_epochs: int = 0
    malformed_frames: int = 0
    recent: deque[GpsTime] = field(default_factory=lambda: deque(maxlen=4))  # the latest observations' tags


class StreamDecoder:
    """Decodes one receiver's file or port. The result does not depend on how the bytes are split.

    `reference` is a time near the data. It gives the week to formats that carry none, and the era to 10-bit weeks.
    `plan` lays the observations out. Measurements of any system that it lacks are passed over.
    """

    def __init__(self, reference: GpsTime | None = None, plan: SignalPlan = GPS_ONLY) -> None:
        self.plan = plan
        self.state = StreamState()
        self._framer = Framer()
        self._weeks = WeekResolver(reference)
        self._watch = SubframeWatch()
        self._decoders = {name: decoder(self._weeks, self._watch, plan) for name, decoder in _DECODERS.items()}
        self._carrier_lock = CarrierLock(plan)

    def stages(self) -> "dict[str, Stateful]":
        """Everything that has state, under its name in a snapshot.

        A new decoder with the same plan that is given these states goes on as this one would.
        """
        stages: dict[str, Stateful] = {
            "stream": self,
            "framer": self._framer,
            "weeks": self._weeks,
            "subframe_watch": self._watch,
            "carrier_lock": self._carrier_lock,
        }
        for format, decoder in self._decoders.items():
            stages |= {f"{format}_{name}": stage for name, stage in decoder.stages().items()}
        return stages

    @property
    def format(self) -> str | None:
        """The format of the observations. Until there are any, it is that of the first frame."""
        return self.state.format

    @property
    def frames(self) -> int:
        """How many frames had a good checksum."""
        return self.state.frames

    @property
    def message_counts(self) -> dict[str, int]:
        return self.state.message_counts

    @property
    def undated_epochs(self) -> int:
        """How many epochs were dropped, for want of a week or a valid receiver time."""
        return self.state.undated_epochs

    @property
    def bad_frames(self) -> int:
        """How many frames in the stream's own format were damaged, or had content that contradicts itself."""
        return self._framer.bad_frames + self.state.malformed_frames

    @property
    def skipped_bytes(self) -> int:
        """Bytes outside any good frame: NMEA, replies to commands, damage."""
        return self._framer.skipped_bytes

    @property
    def era_assumed(self) -> bool:
        """Whether a 10-bit week had to be placed near DEFAULT_REFERENCE_WEEK."""
        return self._weeks.state.era_assumed

    @property
    def time(self) -> GpsTime | None:
        """The latest observation's time, or else the reference, or else the toe of an RTCM ephemeris."""
        return self._weeks.time

    def set_reference(self, reference: GpsTime) -> None:
        """Takes the time from another receiver. A stream that states its own week keeps to that."""
        self._weeks.set_reference(reference)

    def feed(self, data: bytes) -> list[Message]:
        """Returns the messages that these bytes complete."""
        state = self.state
        messages = []
        for format, frame in self._framer.feed(data):
            decoder = self._decoders[format]
            state.format = state.format or format
            self._count(name := decoder.name(frame))
            try:
                decoded = decoder.decode(frame, name)
            except (MalformedError, struct.error):
                state.malformed_frames += 1
                continue
            if decoded:
                messages += self._finish(format, decoded)
        return messages

    def close_epoch(self) -> list[Message]:
        """Stops waiting for the rest of an epoch. A half-received frame is left alone."""
        return [
            message
            for format, decoder in self._decoders.items()
            for message in self._finish(format, decoder.close_epoch())
        ]

    def flush(self) -> list[Message]:
        """Ends the stream: drops a half-received frame and closes the open epoch."""
        self._framer.flush()
        return self.close_epoch()

    def _count(self, name: str) -> None:
        state = self.state
        state.frames += 1
        if name not in state.message_counts and len(state.message_counts) >= _MAX_MESSAGE_NAMES:
            name = "other"
        state.message_counts[name] = state.message_counts.get(name, 0) + 1

    def _finish(self, format: str, decoded: list[Decoded]) -> list[Message]:
        messages: list[Message] = []
        for item in decoded:
            if message := self._observe(format, item) if isinstance(item, RawEpoch) else item:
                messages.append(message)
        return messages

    def _observe(self, format: str, epoch: RawEpoch) -> Observation | None:
        state = self.state
        if epoch.time is None:
            state.undated_epochs += bool(epoch.measurements)
            return None
        if epoch.time in state.recent or not self._may_supply(format, epoch.time):
            return None  # A second kind of message is repeating what the first supplies.
        values = self._carrier_lock.observe(epoch.time, epoch.measurements)
        if values is None:
            return None
        state.format = format
        state.recent.append(epoch.time)
        return Observation(epoch.time, values, epoch.smoothed, self._watch.at(epoch.time), self.plan)

    def _may_supply(self, format: str, time: GpsTime) -> bool:
        """One format supplies the observations, since changing over breaks every carrier.

        A receiver's own format displaces RTCM at once. Otherwise the supplier must first fall silent.
        """
        state = self.state
        if format == state.format or not state.recent:
            return True
        return abs(time - state.recent[-1]) > (_SAME_EPOCH_S if state.format == "rtcm3" else _TAKEOVER_S)
