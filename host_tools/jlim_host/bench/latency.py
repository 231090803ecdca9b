"""The real jlimd on pseudo-terminals, measured from outside: its delay and its memory."""

import json
import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jlim.gnss.systems import GPS
from jlim_host.bench.processes import resident_mib, run
from jlim_host.bench.row import Row, Target
from jlim_host.sim import SCENARIOS, open_sky_receivers

SCENARIO = replace(SCENARIOS["clean"], receivers=open_sky_receivers(4), satellites=GPS.satellite_count, rate_hz=2.0)

# At this speed jlimd still sleeps between epochs, as it does in real time.
_SPEED = 10.0
_WARM_UP_S = 105
# Category I allows a correction to be this old (from memory).
_BUDGET_MS = 500
_LATENCY, _MEMORY = Target("under", 5), Target("more", 15)
_IMPORTS = "import numpy, serial, zmq, time; time.sleep(0.2)"


def live_rows(epochs: int = 1000) -> Iterator[Row]:
    if sys.platform != "linux":
        yield Row("last byte to ZeroMQ, 99 %", "ms", None, target=_LATENCY, note="it needs Linux")
        yield Row("jlimd's peak memory", "MiB", None, target=_MEMORY, note="it needs Linux")
        return
    from jlim_host.bench.live.bench import Bench, Published
    from jlim_host.bench.live.feed import BenchFeed

    feed = BenchFeed.simulated(replace(SCENARIO, duration_s=_WARM_UP_S + epochs / SCENARIO.rate_hz))
    delays_ms: dict[float, float] = {}
    satellites: dict[float, int] = {}

    def note(message: Published) -> None:
        body = json.loads(message.frames[-1])
        if message.topic == "vdb":
            delays_ms.setdefault(body["tow_s"], 1e3 * message.delay_s)
        elif message.topic == "epoch" and body["broadcasting"]:
            satellites[body["tow_s"]] = len(body["sky"])

    # The bytes are made beforehand, since making them would hold up the stopwatch.
    with Bench(feed, speed=_SPEED, beats=list(feed.beats()), watch=note) as bench:
        for _ in bench.play():
            pass
        peak_mib = resident_mib(bench.children[0].process.pid, peak=True)
    timed = list(satellites)[-epochs:]
    median_ms, tail_ms, worst_ms = np.percentile([delays_ms[each] for each in timed], [50, 99, 100]).tolist()
    sky = f"4 receivers, two frequencies, {np.mean([satellites[each] for each in timed]):.1f} satellites"
    about = f"{len(timed):,} epochs with {sky}: median {median_ms:.1f} ms, worst {worst_ms:.1f} ms"
    yield Row("last byte to ZeroMQ, 99 %", "ms", tail_ms, "the budget", _BUDGET_MS, _LATENCY, about)
    bare_mib = run([sys.executable, "-c", _IMPORTS], watch_memory=True)
    yield Row("jlimd's peak memory", "MiB", peak_mib, "Python and imports", bare_mib, _MEMORY)
