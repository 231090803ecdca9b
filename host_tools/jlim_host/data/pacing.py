"""Plays outcomes at a multiple of real time."""

import time
from collections.abc import Iterable, Iterator

from jlim.outcome import Outcome

_LONGEST_WAIT_S = 60.0  # a longer gap in the data is skipped


def paced(outcomes: Iterable[Outcome], speed: float) -> Iterator[Outcome]:
    start = last = None
    for outcome in outcomes:
        if not start or not last or not 0 <= outcome.time - last <= _LONGEST_WAIT_S:
            start = outcome.time, time.monotonic()
        last = outcome.time
        time.sleep(max(start[1] + (outcome.time - start[0]) / speed - time.monotonic(), 0.0))
        yield outcome
