"""What carries an output's bytes. It drops what cannot leave in time, and discards what comes back."""

import math
from abc import ABC, abstractmethod
from collections import deque

from jlim.io.send_queue import queued_bytes

RETRY_S = 0.5  # A design choice: a replugged autopilot is soon found, at no cost to speak of.
PROBLEM_SHOWN_S = 3.0  # A loss is over in an instant, so its message stays long enough to be read.


class Wire(ABC):
    """No call blocks, or raises for I/O."""

    def __init__(self) -> None:
        self.problem = ""
        self.joins = 0  # how many times a listener has come, who knows nothing of what was sent before
        self._problem_until_s = math.inf

    @abstractmethod
    def write(self, data: bytes, now_s: float, *, urgent: bool = False) -> None:
        """Sends whole messages. A slow line skips those that are not urgent."""

    @abstractmethod
    def drop_unsent(self, now_s: float) -> None:
        """Discards whatever still waits to leave, so that a withdrawal does not wait behind old positions."""

    @abstractmethod
    def tend(self, now_s: float) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    def _complain(self, problem: str, now_s: float) -> None:
        self.problem, self._problem_until_s = problem, now_s + PROBLEM_SHOWN_S

    def _forget_old_problem(self, now_s: float) -> None:
        if now_s > self._problem_until_s:
            self.problem = ""


class Backlog:
    """Tells whether the kernel still holds bytes that should have left."""

    def __init__(self) -> None:
        self._written = 0
        self._deadlines: deque[tuple[float, int]] = deque()  # a time, and how many bytes must have left by then

    def add(self, count: int, deadline_s: float) -> None:
        self._written += count
        self._deadlines.append((deadline_s, self._written))

    def is_overdue(self, descriptor: int, now_s: float) -> bool:
        due = 0
        while self._deadlines and self._deadlines[0][0] <= now_s:
            due = self._deadlines.popleft()[1]
        return due > 0 and self._written - queued_bytes(descriptor) < due
