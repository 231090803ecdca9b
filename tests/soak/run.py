"""run.py [HOURS]: the real jlimd and jlim-modem at full speed, across the end of a week."""

import hashlib
import json
import math
import os
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import numpy as np

from jlim.gnss.time import GpsTime
from jlim_host.bench.latency import SCENARIO
from jlim_host.bench.live.bench import Bench
from jlim_host.bench.live.feed import BenchFeed
from jlim_host.bench.processes import resident_mib
from jlim_host.data.recordings import read_runs
from jlim_host.data.rerun import Rerun
from jlim_host.sim import Dropouts
from jlim_host.sim.faults.fault import parse_fault

FAULTS = (
    "code_step:satellite={satellite},size=20",
    "clock_acceleration:satellite={satellite},size=0.1",
    "jamming:size=15",
    "freeze:receiver={receiver}",
    "antenna_move:receiver={receiver},size=20",
    "code_ramp:satellite={satellite},receiver={receiver},size=0.5",
    "death:receiver={receiver}",
)
FAULT_S = UNPLUGGED_S = 60
MOST_GROWTH_MIB = 1.0


class Watcher:
    """Takes what jlimd publishes. Between the faults, it unplugs each device in turn."""

    def __init__(self, every_s):
        self.bench = None
        self.digest = hashlib.sha256()
        self.epochs = self.broadcasts = self.unplugs = 0
        self.weeks, self.alarms = set(), Counter()
        self.samples = {"jlimd": [], "jlim-modem": []}  # of memory and descriptors
        self._every_s, self._due_s, self._out = every_s, 1.5 * every_s, None

    def __call__(self, message):
        body = json.loads(message.frames[-1])
        if message.topic == "epoch":
            self.digest.update(bytes.fromhex("".join(body["vdb"])))
            self.epochs, self.broadcasts = self.epochs + 1, self.broadcasts + body["broadcasting"]
            self.weeks.add(body["week"])
            self._meddle()
        elif message.topic == "alarm" and body["state"] == "raised":
            self.alarms[body["reason"]] += 1

    def _meddle(self):
        bench = self.bench
        if self._out is None and bench.elapsed_s >= self._due_s:
            for child in bench.children:
                pid = child.process.pid
                self.samples[child.name].append((resident_mib(pid), len(os.listdir(f"/proc/{pid}/fd"))))
            devices = [*bench.devices.values(), bench.modem]
            self._out = devices[self.unplugs % len(devices)]
            self._out.unplug()
            self.unplugs += 1
        elif self._out and bench.elapsed_s >= self._due_s + UNPLUGGED_S:
            self._out.plug()
            self._out, self._due_s = None, self._due_s + self._every_s


def faults(feed, every_s):
    """One kind after another, on the satellite that is highest at the time."""
    times_s = range(every_s, round(feed.duration_s) - every_s + 1, every_s)
    for at_s, text, receiver in zip(times_s, cycle(FAULTS), cycle(feed.site.names), strict=False):
        satellite = feed.scene.plan.names[np.nanargmax(feed.scene.sin_elevations(feed.scene.start + at_s))]
        yield parse_fault(f"{text.format(satellite=satellite, receiver=receiver)},at={at_s},for={FAULT_S}")


def replayed(folder, epochs):
    """The digest of the first epochs of the recording, and what the replay says of them all."""
    [[stretch]] = read_runs([folder])
    rerun, digest = Rerun(stretch), hashlib.sha256()
    for number, outcome in enumerate(rerun.outcomes()):
        digest.update(b"".join(outcome.blocks) if number < epochs else b"")
    return digest.digest(), rerun.notices[0].removeprefix(f"{stretch.name}: ")


def soak(duration_s, every_s, folder):
    """Yields each claim, and whether it holds. Raises if either program stops."""
    start = GpsTime(2296, 0.0) + -duration_s / 2
    feed = BenchFeed.simulated(replace(SCENARIO, start=start, duration_s=duration_s, dropouts=Dropouts(per_hour=6)))
    injected, seen, started_s = list(faults(feed, every_s)), Watcher(every_s), time.monotonic()
    with Bench(feed, speed=math.inf, faults=injected, folder=folder, watch=seen) as seen.bench:
        for _ in seen.bench.play():
            pass
    took_s, statuses = time.monotonic() - started_s, [child.process.returncode for child in seen.bench.children]
    yield f"{seen.epochs:,} epochs in {took_s:.0f} s, and both programs exit cleanly", statuses == [0, 0]
    yield f"weeks {sorted(seen.weeks)}", len(seen.weeks) == 2
    yield f"{len(injected)} faults and {seen.unplugs} unplugs raised {dict(seen.alarms)}", len(seen.alarms) > 1
    yield f"corrections in {seen.broadcasts / seen.epochs:.1%} of epochs", seen.broadcasts > seen.epochs / 2
    for name, samples in seen.samples.items():
        quarter = math.ceil(len(samples) / 4)
        (first_mib, first), (last_mib, last) = np.max(samples[:quarter], axis=0), np.max(samples[-quarter:], axis=0)
        growth = f"{first_mib:.1f} to {last_mib:.1f} MiB, and {first:.0f} to {last:.0f} descriptors"
        yield f"{name}, first quarter to last: {growth}", last_mib - first_mib <= MOST_GROWTH_MIB and last <= first
    digest, said = replayed(folder / "jlim-data", seen.epochs)
    yield f"the replay gives the bytes that a subscriber got, and says: {said}", digest == seen.digest.digest()


def main(hours=48.0):
    failed = False
    with tempfile.TemporaryDirectory(prefix="jlim-soak-") as folder:
        for claim, holds in soak(float(hours) * 3600, 3600, Path(folder)):
            print("ok:" if holds else "FAILED:", claim, flush=True)
            failed |= not holds
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
