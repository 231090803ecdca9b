"""Reads a recording of jlim-air as what its aircraft heard and measured, for another aircraft to use."""

from collections.abc import Iterator

from jlim.gnss.observation import Message, Observation
from jlim_air.inbox import Inbox
from jlim_air.radio import station_id_bytes, station_id_of
from jlim_air.receiver import ReceiverStream
from jlim_air.recording import Kind, Recording
from jlim_host.data.recorded_broadcast import HeardBlock


def heard_and_measured(recording: Recording) -> Iterator[HeardBlock | Message]:
    """In the order in which the aircraft could use them, so the link's delays and losses are kept."""
    link, receiver = recording.settings.link, ReceiverStream(recording.settings.receiver.date)
    wanted = station_id_bytes(link.station)
    inbox = Inbox(link.framing, lambda block: station_id_of(block) == wanted)
    for kind, time_s, payload in recording.events():
        messages: list[Message] = []
        inbox.forget(time_s)
        if kind in (Kind.LINK_BYTES, Kind.OLD_LINK_BYTES):
            inbox.feed(payload, time_s, old=False)
        elif kind == Kind.RECEIVER_BYTES:
            messages = receiver.feed(payload, time_s)
        elif kind == Kind.RECEIVER_REOPENED:
            receiver.reopen()
        elif kind == Kind.LINK_REOPENED:
            inbox.reopen()
        elif time_s >= receiver.finish_at_s:
            messages = receiver.finish()
        for message in messages:
            if isinstance(message, Observation):
                yield from (HeardBlock(arrival.block, time) for arrival, time in inbox.take(message.time))
            yield message
