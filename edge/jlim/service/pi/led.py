"""Shows the state of the box on one LED. Every pattern moves, so that a frozen box never looks well."""

import argparse
import itertools
import json
import math
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from jlim.service.sockets.client import site_sockets, subscriber

Status = dict[str, Any]
Pattern = Sequence[float]  # seconds on, off, on, off...

DOWN = (0.1, 0.1) * 5
BROADCASTING = (1.8, 0.2)
BROADCASTING_WITH_ALARM = (1.4, 0.2, 0.2, 0.2)
WAITING, UNSURVEYED, RECEIVER_FAULT, MODEM_FAULT = ((0.2, 0.3) * extra + (0.2, 1.5) for extra in range(4))

_SILENCE_S = 3.0  # jlimd publishes its status twice a second, so by then it has missed six.


def pattern(status: Status | None) -> Pattern:
    if status is None:
        return DOWN
    if status["broadcasting"] and status["modem"] and not (status["on_air"] and status["modem"]["state"] == "ok"):
        return MODEM_FAULT
    if status["broadcasting"]:
        return BROADCASTING_WITH_ALARM if status["alarms"] else BROADCASTING
    if any(receiver["state"] not in ("ok", "opening") for receiver in status["receivers"].values()):
        return RECEIVER_FAULT
    return UNSURVEYED if status["why_not"].startswith("not surveyed") else WAITING


def statuses(site: Path, clock: Callable[[], float] = time.monotonic) -> Generator[Status | None, None, None]:
    """Yields the latest status whenever asked, or None while jlimd is silent."""
    with ExitStack() as stack:
        socket = stack.enter_context(subscriber(site_sockets(site), ["status"])) if site.exists() else None
        latest, heard_s = None, -math.inf
        while True:
            while socket and socket.poll(0):
                latest, heard_s = json.loads(socket.recv_multipart()[1]), clock()
            yield latest if clock() - heard_s < _SILENCE_S else None


def show(shown: Pattern, brightness: Path) -> None:
    for level, duration_s in zip(itertools.cycle("10"), shown):
        brightness.write_text(level)
        time.sleep(duration_s)


def main() -> None:
    parser = argparse.ArgumentParser(description="Show the state of the box on an LED.")
    parser.add_argument("site", type=Path, help="the site file, which is absent if it was refused")
    parser.add_argument("brightness", type=Path, help="the LED's file under /sys")
    args = parser.parse_args()
    for status in statuses(args.site):
        show(pattern(status), args.brightness)


if __name__ == "__main__":
    main()
