"""Sweep faults past the station, and check that an aircraft is never misled.

jlim campaign                    simulated approaches, with every kind of fault
jlim campaign --site site.toml   the same faults in a site's own captures
jlim campaign --fault-free 24    count false alarms instead

Exits 1 if an aircraft's error exceeds its protection level for more than 3 s, or on a false alarm. Threats that the
ground cannot always see, such as ionospheric fronts, are reported but not held to that bar.
"""

import argparse
from pathlib import Path
from typing import Any

from jlim.errors import InputError
from jlim_host.analysis.campaign import summary
from jlim_host.analysis.campaign.runs import Campaign, fault_free, fault_runs
from jlim_host.analysis.campaign.sweeps import SWEEPS
from jlim_host.arguments import add_jobs, add_method, add_mode
from jlim_host.data.site_files import read_site
from jlim_host.terminal import Progress, print_json

_MOST_HOURS = 100_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--runs", metavar="N", type=int, help=f"default: {Campaign.runs}, or none with --fault-free")
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="other skies, noise and faults")
    add_jobs(parser)
    add_method(parser)
    add_mode(parser)
    parser.add_argument("--site", metavar="SITE", type=Path, help="use this site's settings and first hour of captures")
    parser.add_argument(
        "--kind", metavar="KIND", choices=SWEEPS, action="append", help=f"only these; repeatable: {', '.join(SWEEPS)}"
    )
    parser.add_argument("--fault-free", metavar="HOURS", type=float, help="count false alarms in simulated hours")
    parser.add_argument("--json", action="store_true", help="print the summary and every run as JSON")


def run(args: argparse.Namespace) -> int:
    campaign, hours = _campaign(args), args.fault_free
    records: dict[str, Any] = {"faults": None, "fault_free": None}
    texts = []
    if campaign.runs:
        results = []
        with Progress("Faults    ") as progress:
            progress.update(0)
            for result in fault_runs(campaign, args.jobs):
                results.append(result)
                progress.update(len(results) / campaign.runs)
        records["faults"] = summary.runs_record(results)
        texts.append(summary.runs_text(records["faults"]))
    if hours:
        periods = []
        with Progress("Fault-free") as progress:
            progress.update(0)
            for period in fault_free(campaign, hours, args.jobs):
                periods.append(period)
                progress.update(sum(each.hours for each in periods) / hours)
        records["fault_free"] = summary.fault_free_record(periods)
        texts.append(summary.fault_free_text(records["fault_free"]))
    passed = all(record["passed"] for record in records.values() if record)
    if args.json:
        simulated = not campaign.site or campaign.site.simulated
        print_json({"passed": passed, "seed": campaign.seed, "simulated": simulated, **records})
    else:
        print(
            f"Seed {campaign.seed}, on {f'the captures of {args.site}' if campaign.site else 'simulated data'}",
            *texts,
            sep="\n\n",
        )
    return 0 if passed else 1


def _campaign(args: argparse.Namespace) -> Campaign:
    for flag, value, least in ("--runs", args.runs, 1), ("--jobs", args.jobs, 1), ("--seed", args.seed, 0):
        if value is not None and value < least:
            raise InputError(f"{flag} is {value}. Give {least} or more.")
    if args.fault_free is not None and not 0.1 <= args.fault_free <= _MOST_HOURS:
        raise InputError(f"--fault-free is {args.fault_free:g}. Give 0.1 to {_MOST_HOURS} hours.")
    if args.fault_free and args.site:
        raise InputError("--fault-free simulates its hours. For the alarms in a site's captures, run jlim replay SITE.")
    return Campaign(
        runs=args.runs or (0 if args.fault_free else Campaign.runs),
        seed=args.seed,
        kinds=tuple(dict.fromkeys(args.kind or SWEEPS)),
        site=read_site(args.site) if args.site else None,
        method=args.method,
        mode=args.mode,
    )
