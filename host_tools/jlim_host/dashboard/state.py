"""What has been heard of a box or a replay, and how long ago. It reads no clock or socket."""

import math
from collections import deque
from typing import NamedTuple

from jlim_host.dashboard.findings import Json, log_row
from jlim_host.dashboard.history import History

# A lost link must show within 3 s, and this leaves the page time to ask and to draw.
SILENCE_S = 2.3
# These are the errors that a message of another shape can raise.
UNREADABLE = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)

# A box sends its status twice a second, so epochs that come with none for this long are a replay's.
_STATUS_DUE_S = 1.2
_KEPT_EVENTS = 200


class Logged(NamedTuple):
    """One row of the alarm log, and when it was heard."""

    heard_s: float
    row: Json


class MonitorState:
    """The latest epoch, status and alarms that the monitor has heard, from which every view is made."""

    def __init__(self, address: str) -> None:
        self.address = address
        self.epoch: Json | None = None
        self.status: Json | None = None
        self.latest: Json = {}  # the newer of the two
        self.heard_s = self.epoch_s = self._status_s = -math.inf
        self.epoch_gap_s = 0.0  # between the last two, on our clock
        self.history = History()
        self.log: deque[Logged] = deque(maxlen=_KEPT_EVENTS)
        self.unreadable = False
        self.may_control = False
        self.control_problem = ""  # why the control socket does not answer
        self.caught_up = False  # the log lacks nothing that the box remembers
        self._no_status_since_s: float | None = None

    def silent(self, now_s: float) -> bool:
        return now_s - self.heard_s > SILENCE_S

    def is_replay(self, now_s: float) -> bool:
        return self._no_status_since_s is not None and now_s - self._no_status_since_s > _STATUS_DUE_S

    def hear(self, topic: str, message: Json, now_s: float) -> None:
        if self.silent(now_s):
            self.caught_up = False
        try:
            {"epoch": self._hear_epoch, "status": self._hear_status, "alarm": self._hear_alarm}[topic](message, now_s)
        except UNREADABLE:
            self.unreadable = True

    def catch_up(self, reply: Json, asked_s: float) -> None:
        """Takes the control socket's answer to `status`. It is no sign of life: the topics alone are."""
        remembered = [log_row(event) for event in reply["alarms"]]
        others = [each for each in self.log if each.row not in remembered]
        self.log.clear()
        self.log.extend(each for each in others if each.heard_s < asked_s)
        self.log.extend(Logged(asked_s, row) for row in remembered)
        self.log.extend(each for each in others if each.heard_s >= asked_s)
        self.epoch = self.epoch or reply["epoch"]
        self.caught_up = True

    def _hear_epoch(self, epoch: Json, now_s: float) -> None:
        self.history.add(epoch)
        if now_s - self._status_s > SILENCE_S and self._no_status_since_s is None:
            self.status, self._no_status_since_s = None, now_s
        self.epoch_gap_s = now_s - self.epoch_s if math.isfinite(self.epoch_s) else 0.0
        self.epoch = self.latest = epoch
        self.epoch_s = self.heard_s = now_s
        self.unreadable = False

    def _hear_status(self, status: Json, now_s: float) -> None:
        if self.status and status["uptime_s"] < self.status["uptime_s"]:
            self.caught_up = False
        if status["week"] is None or self.silent(now_s):
            self.epoch = None  # It is from before a restart or a gap.
        if self.epoch is None:
            self.epoch_s, self.unreadable = now_s, False
        self.status = self.latest = status
        self._status_s = self.heard_s = now_s
        self._no_status_since_s = None

    def _hear_alarm(self, event: Json, now_s: float) -> None:
        row = log_row(event)
        # The control socket's answer may have brought it already. Events with no time can rightly repeat.
        if not row["time"] or all(each.row != row for each in self.log):
            self.log.append(Logged(now_s, row))
