"""Plays outcomes at a multiple of real time."""

import time
from collections.abc import Iterable, Iterator

from jlim.outcome import Outcome

# A longer gap in the data is skipped.
_LONGEST_WAIT_S = 60.0


def paced(outcomes: Iterable[Outcome], speed: float) -> Iterator[Outcome]:
    start = last = None
    started_s = 0.0
    for outcome in outcomes:
        if not start or not last or not 0 <= outcome.time - last <= _LONGEST_WAIT_S:
            start, started_s = outcome.time, time.monotonic()
        last = outcome.time
        time.sleep(max(started_s + (outcome.time - start) / speed - time.monotonic(), 0.0))
        yield outcome
