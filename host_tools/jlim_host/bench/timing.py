"""Times pieces of work against each other."""

import time
from collections.abc import Callable


def least_times_s(
    *works: Callable[[], object], rounds: int, least_s: float = 0.0, clock: Callable[[], float] = time.process_time
) -> list[float]:
    """The shortest time of each piece of work. They take turns, so that a busy spell slows them all alike."""
    times_s = [float("inf")] * len(works)
    until_s = time.perf_counter() + least_s
    while rounds > 0 or time.perf_counter() < until_s:
        rounds -= 1
        for index, work in enumerate(works):
            start_s = clock()
            work()
            times_s[index] = min(times_s[index], clock() - start_s)
    return times_s
