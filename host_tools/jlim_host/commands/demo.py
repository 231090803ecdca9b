"""Start a simulated box with scripted faults and an aeroplane, and open the monitor's page on it.

Three simulated receivers feed the real jlimd and jlim-modem, and the real jlim-air guides the aeroplane.
No real port is opened, and nothing is transmitted.
"""

import argparse
import signal
import sys
from contextlib import ExitStack
from dataclasses import replace

from jlim.errors import InputError
from jlim_host.dashboard.browser import add_page_arguments, announce
from jlim_host.sim import SCENARIOS, FlightPlan, Simulation
from jlim_host.sim.faults.fault import parse_fault

_DURATION_S = 6 * 3600
# The bench hurries through this much data while the filters converge.
_WARM_UP_S = 100
_FLIGHT_PLAN = FlightPlan(speed_mps=50.0, final_m=3000.0, first_final_s=_WARM_UP_S + 8)
SCENARIO = replace(SCENARIOS["demo"], rate_hz=2.0, duration_s=_DURATION_S, almanac=True, aircraft=_FLIGHT_PLAN)
SCRIPT = {
    "code_step:satellite=G07,receiver=west,at=115,size=20": "the west receiver's range to G07 jumps by 20 m",
    "death:receiver=west,at=140,for=20": "the west receiver falls silent",
    "jamming:at=180,for=40,size=8": "interference weakens every signal",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_page_arguments(parser, 0)


def run(args: argparse.Namespace) -> int:
    if sys.platform == "win32":
        raise InputError("the demo needs pseudo-terminals, which Windows lacks. Run it under WSL.")
    from jlim_host.bench.live.feed import BenchFeed
    from jlim_host.bench.live.flight import FlightBench
    from jlim_host.bench.live.flight_view import FlightView
    from jlim_host.dashboard.link import Link
    from jlim_host.dashboard.server import serving
    from jlim_host.sim.sortie import RunwaySortie

    sortie = RunwaySortie(Simulation(SCENARIO))
    flight = FlightView(sortie)
    faults = {parse_fault(spec): story for spec, story in SCRIPT.items()}
    bench = FlightBench(BenchFeed.simulated(SCENARIO), sortie, faults=list(faults), watch_air=flight.watch)
    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: bench.halt.set()))
        print("Starting a simulated box. Once it is broadcasting:", file=sys.stderr)
        begin_s = _FLIGHT_PLAN.first_final_s - _WARM_UP_S
        print(f"  after {begin_s:3.0f} s, an aeroplane begins its approach, steered by jlim-air", file=sys.stderr)
        for fault, story in faults.items():
            print(f"  after {fault.at_s - _WARM_UP_S:3.0f} s, {story}", file=sys.stderr)
        stack.enter_context(bench)
        link = stack.enter_context(Link(bench.site.zmq))
        announce(stack.enter_context(serving(link, args.port, flight.latest)), open_it=not args.no_browser)
        for _ in bench.play():
            pass
    return 0
