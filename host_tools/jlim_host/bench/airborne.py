"""The real jlim-air behind the real station: its CPU, its memory, and how soon it sees a cut link."""

import socket
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from jlim.errors import InputError
from jlim_air.recording import SUFFIX, Flight, Recording
from jlim_host.bench import latency
from jlim_host.bench.processes import cpu_s, resident_mib, run
from jlim_host.bench.row import Row, Target
from jlim_host.sim import FlightPlan, Simulation
from jlim_host.sim.pilots import Line
from jlim_host.sim.sortie import RATE_HZ, RunwaySortie

_SCENARIO = replace(latency.SCENARIO, almanac=True, aircraft=FlightPlan(first_final_s=105.0))
_SATELLITES = 12
_EPOCH, _MEMORY, _CUT = "an airborne epoch's CPU", "jlim-air's peak memory", "link cut to invalid output"
_TARGETS = {_EPOCH: Target("under", 1), _MEMORY: Target("under", 60), _CUT: Target("under", 3.5)}
_FASTEST_INTERVAL_MS = 100
_PATIENCE_S = 20.0
_IMPORTS = "import numpy, serial, time; time.sleep(0.2)"


class _Live(NamedTuple):
    """What was measured from outside the process."""

    epoch_ms: float
    peak_mib: float
    cuts_s: list[float]


def air_rows(scratch: Path, epochs: int = 150, cuts: int = 3, rounds: int = 15) -> Iterator[Row]:
    if sys.platform != "linux" or not find_spec("pymavlink"):
        for work, target in _TARGETS.items():
            yield Row(work, "", None, target=target, note="it needs Linux, and the extra `air`")
        return
    live = _fly(scratch, epochs, cuts)
    epoch_ms, timed = min(_replay(next(scratch.glob(f"*{SUFFIX}"))) for _ in range(rounds))
    about = (
        f"{timed} epochs with {_SATELLITES} satellites, replayed with no pause. Live at {RATE_HZ} Hz, with its ports, "
        f"every output and its waking between epochs, the process takes {live.epoch_ms:.1f} ms for each"
    )
    yield Row(_EPOCH, "ms", epoch_ms, "the interval at 10 Hz", _FASTEST_INTERVAL_MS, _TARGETS[_EPOCH], about)
    bare_mib = run([sys.executable, "-c", _IMPORTS], watch_memory=True)
    yield Row(_MEMORY, "MiB", live.peak_mib, "Python and imports", bare_mib, _TARGETS[_MEMORY])
    about = f"the worst of {len(live.cuts_s)}, from the last correction"
    yield Row(_CUT, "s", max(live.cuts_s), "the limit", _TARGETS[_CUT].limit, _TARGETS[_CUT], about)


def _fly(scratch: Path, epochs: int, cuts: int) -> _Live:
    from jlim_host.bench.live.feed import BenchFeed
    from jlim_host.bench.live.flight import FlightBench
    from jlim_host.bench.live.wiring import free_port

    lines: list[tuple[float, Line]] = []
    with socket.socket(type=socket.SOCK_DGRAM) as autopilot:
        autopilot.bind(("127.0.0.1", 0))
        outputs = {
            "nmea": f"tcp://127.0.0.1:{free_port()}",
            "mavlink": f"udpout:127.0.0.1:{autopilot.getsockname()[1]}",
            "autopilot": "ardupilot",
            "geoid_separation_m": 0.0,
            "record": scratch,
        }
        with FlightBench(
            BenchFeed.simulated(_SCENARIO),
            RunwaySortie(Simulation(_SCENARIO)),
            outputs=outputs,
            watch_air=lambda line: lines.append((time.monotonic(), line)),
        ) as bench:
            blocks, pid = bench.play(), bench.children[-1].process.pid

            def play_until(done: Callable[[], object]) -> None:
                limit_s = bench.elapsed_s + epochs / RATE_HZ + _PATIENCE_S
                if not any(done() or bench.elapsed_s > limit_s for _ in blocks) or not done():
                    raise InputError("jlim-air's guidance did not come and go as it should. Is the machine overloaded?")

            any(bench.warmed_up_s for _ in blocks)
            play_until(lambda: lines[-1][1]["available"])
            lines.clear()
            before_s = cpu_s(pid)
            play_until(lambda: len(lines) >= epochs)
            epoch_ms, cuts_s = 1e3 * (cpu_s(pid) - before_s) / len(lines), []
            for _ in range(cuts):
                play_until(lambda: lines and lines[-1][1]["available"])
                assert bench.corrected
                bench.link_cut, (_, corrected_s) = True, bench.corrected
                lines.clear()
                play_until(lambda: lines and not lines[-1][1]["available"])
                cuts_s.append(next(at_s for at_s, line in lines if not line["available"]) - corrected_s)
                bench.link_cut = False
            return _Live(epoch_ms, resident_mib(pid, peak=True), cuts_s)


def _replay(path: Path) -> tuple[float, int]:
    """The CPU milliseconds for each epoch with every satellite, from both ports' bytes to the JSON, and their count."""
    with path.open("rb") as file:
        recording = Recording(file, str(path))
        events = list(recording.events())
    flight, spent_s, timed, since_s = Flight(recording.settings), 0.0, 0, time.process_time()
    for event in events:
        if reports := flight.apply(event):
            full = sum(bool(each.solution and len(each.solution.satellites) == _SATELLITES) for each, _ in reports)
            now_s = time.process_time()
            spent_s, timed, since_s = spent_s + (now_s - since_s) * bool(full), timed + full, now_s
    if not timed:
        raise InputError(f"jlim-air had no fix with {_SATELLITES} satellites. Is the machine overloaded?")
    return 1e3 * spent_s / timed, timed
