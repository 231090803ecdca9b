"""How each receiver is doing, and the alarms in force, the service's and the station's alike."""

import logging
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jlim.formats.advice import advice
from jlim.gnss.observation import PSEUDORANGE_M, Observation
from jlim.gnss.time import FRAME_S, GpsTime
from jlim.io.ports import Port
from jlim.outcome import alarm_event
from jlim.sync.feed import Feed

AlarmEvent = dict[str, Any]
Troubles = Mapping[tuple[str, str | None], str]  # the text, by reason and receiver

_KEPT_EVENTS = 100  # This bounds the reply to a status request.
_PATIENCE_S = 3.0  # A trouble must last three epochs at 1 Hz, so that one late epoch raises no alarm.
_WRONG_TIME_S = 10.0  # A receiver that is further behind is more likely wrong than delayed.
_SMOOTHED = "it is left out, because it smooths its pseudoranges and allow_smoothed is not set"
_log = logging.getLogger(__name__)


class Alarms:
    """Keeps the alarms in force. It logs every change, and remembers the last ones for a watcher who comes late."""

    def __init__(self, publish: Callable[[AlarmEvent], None]) -> None:
        self.recent: deque[AlarmEvent] = deque(maxlen=_KEPT_EVENTS)
        self._publish = publish
        self._in_force: dict[tuple[str, str | None, str | None], AlarmEvent] = {}
        self._troubles: Troubles = {}

    @property
    def in_force(self) -> list[AlarmEvent]:
        return list(self._in_force.values())

    def note(self, event: AlarmEvent) -> None:
        """Takes an event that has been published."""
        key = event["reason"], event["receiver"], event["satellite"]
        raised = event["state"] == "raised"
        if raised:
            self._in_force[key] = event
        else:
            self._in_force.pop(key, None)
        self.recent.append(event)
        subject = " ".join(part for part in key if part)
        _log.log(logging.WARNING if raised else logging.INFO, "%s %s: %s", event["state"], subject, event["text"])

    def reword(self, reason: str, text: str) -> None:
        """Keeps the text of an alarm on the whole station up to date, since its cause can change while it lasts."""
        if event := self._in_force.get(key := (reason, None, None)):
            self._in_force[key] = event | {"text": text}

    def set_troubles(self, troubles: Troubles, time: GpsTime | None) -> None:
        """Takes the service's own alarms as they now stand, and publishes only the changes."""
        earlier, self._troubles = self._troubles, troubles
        changes = [("cleared", key, text) for key, text in earlier.items() if key not in troubles]
        changes += [("raised", key, text) for key, text in troubles.items() if key not in earlier]
        for state, (reason, receiver), text in changes:
            event = alarm_event(time, state, reason, text, receiver)
            self._publish(event)
            self.note(event)
        for (reason, receiver), text in troubles.items():  # a modem that was idle may be unplugged by now
            self._in_force[reason, receiver, None] = self._in_force[reason, receiver, None] | {"text": text}


class ReceiverHealth:
    """Gives one receiver's state, since a port that delivers frames can still be of no use to the station."""

    def __init__(self, port: Port, feed: Feed, *, allow_smoothed: bool = False) -> None:
        self._allow_smoothed = allow_smoothed
        self._port = port
        self._feed = feed
        self._ok_since_s = self._in_step_s = 0.0

    def status(self, now_s: float, present: GpsTime | None) -> dict[str, Any]:
        port, feed, latest = self._port, self._feed, self._feed.latest
        patience_s = max(_PATIENCE_S, 2.5 * FRAME_S * (feed.step or 0))
        current = latest if latest and now_s - latest.at_s <= patience_s else None
        if port.state != "ok":
            self._ok_since_s = now_s
        if not (current and (feed.time_ahead or feed.behind)):
            self._in_step_s = now_s
        state, detail = str(port.state), port.detail
        if state == "ok" and not current and now_s - self._ok_since_s > patience_s:
            state, detail = "no_measurements", self._why_no_measurements()
        elif state == "ok" and current and present and now_s - self._in_step_s > _PATIENCE_S:
            state, detail = _out_of_step(current.observation.time - present + now_s - current.at_s, feed.time_ahead)
        elif state == "ok" and current and current.observation.smoothed and not self._allow_smoothed:
            state, detail = "smoothed", f"{_SMOOTHED}. {advice(feed.decoder.format or '', 'raw_code')}"
        return {
            "state": state,
            "detail": detail,
            "format": feed.decoder.format,
            "satellites": _satellite_count(current.observation) if current else 0,
            "bad_frames": feed.bad_frames,
        }

    def _why_no_measurements(self) -> str:
        decoder = self._feed.decoder
        if decoder.undated_epochs and decoder.format == "rtcm3" and not self._feed.latest:
            return f"its measurements have no week, and no current ephemeris gives one. {advice('rtcm3', 'ephemeris')}"
        if decoder.undated_epochs and not self._feed.latest:
            return "it does not know the time yet. If that lasts, check its antenna"
        return f"frames but no GPS measurements: check its antenna. {advice(decoder.format or '', 'observations')}"


def _satellite_count(observation: Observation) -> int:
    """Counts those with a pseudorange on their system's first signal, for which corrections are made."""
    first_signal_m, *_ = observation.values[PSEUDORANGE_M]
    return int(np.count_nonzero(first_signal_m > 0))


def _out_of_step(ahead_s: float, time_ahead: bool) -> tuple[str, str]:
    if time_ahead or ahead_s < -_WRONG_TIME_S:
        side, remedy = ("ahead of", "") if time_ahead else ("behind", "clear any delay on its link, or ")
        return "wrong_time", f"its time is {abs(ahead_s):,.0f} s {side} the station's: {remedy}restart the receiver"
    return "late", "its measurements come after their epoch has closed: raise the baud rate, or turn off other messages"
