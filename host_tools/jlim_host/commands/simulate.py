"""Write a simulated site: RTCM 3 captures and a site file for `jlim replay`.

scenarios:
  demo      three receivers with obstructions and dropouts, on which the methods differ
  clean     three receivers under an open sky
  approach  clean, with an aircraft flying 3 degree approaches
  paper     two hours with a cold start, low dropouts and a late spell of poor geometry

The same options always give the same captures. No file is overwritten.
"""

import argparse
import shlex
from dataclasses import asdict, replace
from pathlib import Path

from jlim_host.sim import SCENARIOS, Scenario, Simulation, open_sky_receivers, write_site
from jlim_host.sim.captures import file_names
from jlim_host.sim.faults import parse_fault
from jlim_host.sim.faults.fault import kinds_help
from jlim_host.sim.faults.files import write_simulated
from jlim_host.terminal import Progress, print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="FOLDER", type=Path, help="where to write; created if need be")
    parser.add_argument("--scenario", metavar="NAME", choices=SCENARIOS, default="demo", help="default: demo")
    parser.add_argument("--seed", metavar="N", type=int, help="other noise and dropouts under the same sky")
    parser.add_argument("--duration", metavar="S", type=float, help="seconds to simulate (default: the scenario's)")
    parser.add_argument("--rate", metavar="HZ", type=float, help="5, 2, 1 (the default), 0.5, 0.2, 0.1, 0.067 or 0.033")
    parser.add_argument("--receivers", metavar="N", type=int, help="2 to 8 (default: 3)")
    parser.add_argument(
        "--almanac", action="store_true", help="also write a YUMA almanac, and name it in the site file"
    )
    parser.add_argument("--fault", metavar="SPEC", action="append", default=[], help="see below; repeatable")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    parser.epilog = kinds_help()


def run(args: argparse.Namespace) -> int:
    scenario, faults = _scenario(args), [parse_fault(text) for text in args.fault]
    with Progress("Simulating") as progress:
        if faults:
            site = write_simulated(scenario, faults, args.folder, progress.update)
        else:
            site = write_site(scenario, args.folder, progress.update)
    names, flight = file_names(scenario), Simulation(scenario).flight
    if args.json:
        print_json(
            {
                "site": str(site),
                "files": [str(args.folder / name) for name in names],
                "scenario": args.scenario,
                "seed": scenario.seed,
                "start": asdict(scenario.start),
                "epochs": scenario.epochs,
                "interval_s": scenario.interval_ms / 1000,
                "runway": asdict(flight.runway) if flight else None,
                "faults": list(map(str, faults)),
            }
        )
        return 0
    print(f"Simulated {args.scenario}, seed {scenario.seed}: {scenario.epochs} epochs from {scenario.start} GPS time")
    for fault in faults:
        print(f"From {scenario.start + fault.at_s} GPS time: {fault}")
    print(f"Wrote to {args.folder}: {', '.join(names)}")
    print(f"Next: jlim replay {shlex.quote(str(site))}")
    return 0


def _scenario(args: argparse.Namespace) -> Scenario:
    scenario = SCENARIOS[args.scenario]
    changes = {"seed": args.seed, "duration_s": args.duration, "rate_hz": args.rate, "almanac": args.almanac}
    if args.receivers is not None:
        added = open_sky_receivers(args.receivers)[len(scenario.receivers) :]
        changes["receivers"] = scenario.receivers[: args.receivers] + added
    return replace(scenario, **{name: value for name, value in changes.items() if value is not None})
