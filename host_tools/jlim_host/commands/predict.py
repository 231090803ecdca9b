"""Predict when a landing will be available, from an almanac or a navigation file.

  jlim predict almanac.txt --llh 37.43 -122.17 30 --start 2024-01-31 --plot day.png
  jlim predict brdc0300.24n --site site.toml --horizon hills.csv --outage G05@2024-01-30T10:00/2024-01-30T16:00

All times are GPS time. Available means that the VPL is below the alert limit; robust, that it stays so with any one
satellite lost. An aircraft's own VPL is given too: at each approach's decision point and pad, or at --distance.
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from jlim.errors import InputError
from jlim.exm.aircraft_levels import AircraftModel
from jlim.exm.aircraft_points import DEFAULT_DISTANCE_KM
from jlim.exm.error_model import ErrorModel
from jlim.formats.vdb.corrections import B_VALUE_SLOTS
from jlim.gnss.frames import Position
from jlim.gnss.signal_plan import GPS_ONLY
from jlim.io.text_file import write_atomically
from jlim.monitors.orbit_check import UNCHECKED_P
from jlim.settings import Exm, Site
from jlim.site_checks import antenna_positions
from jlim_host.analysis.prediction import answer
from jlim_host.analysis.prediction.forecast import ALMANAC_P, ForecastRequest, bare_site, predict
from jlim_host.analysis.prediction.horizon import read_horizon
from jlim_host.analysis.prediction.orbits import load_orbits
from jlim_host.analysis.prediction.outages import parse_outage, parse_time
from jlim_host.arguments import add_place, add_plot, place, plot_format
from jlim_host.data.site_files import read_site
from jlim_host.terminal import print_json

_DEFAULT_RECEIVERS = 3
_MOST_STEPS = 100_000
_RANGES = {
    "hours": (0.01, 8784),
    "step": (0.5, 3600),
    "receivers": (2, B_VALUE_SLOTS),
    "mask": (0, 60),
    "val": (0.1, 1000),
    "distance": (0, 510),
    "speed": (0, 200),
    "decorrelation": (0, UNCHECKED_P),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "orbits",
        metavar="ORBITS",
        type=Path,
        nargs="?",
        help="an almanac or navigation file (default: the site's almanac)",
    )
    where = parser.add_mutually_exclusive_group(required=True)
    add_place(where)
    where.add_argument(
        "--site", type=Path, help="a site file: its position, receivers, approaches, pads, mask, limits and error model"
    )
    add("--start", metavar="TIME", help="as 2024-01-31 or 2024-01-31T14:30 (default: the orbit file's own time)")
    add("--hours", type=float, default=24.0, help="the period's length (default: 24)")
    add("--step", metavar="S", type=float, default=30.0, help="seconds between samples (default: 30)")
    add("--receivers", metavar="N", type=int, help="2 to 4 (default: the site's, or 3)")
    add("--mask", metavar="DEG", type=float, help="the elevation mask (default: the site's, or 5)")
    add("--horizon", metavar="FILE", type=Path, help="the skyline: rows of azimuth and elevation in degrees")
    add("--outage", metavar="G05[@FROM/TO]", action="append", default=[], help="a satellite out of use; repeatable")
    add("--val", metavar="M", type=float, help="alert limit in metres (default: the site's, or 10)")
    add(
        "--distance",
        metavar="KM",
        type=float,
        help=f"the aircraft's, from the station (default: the site's, or {DEFAULT_DISTANCE_KM:g} with no approach)",
    )
    add(
        "--speed",
        metavar="MPS",
        type=float,
        help=f"the aircraft's, in m/s (default: the site's, or {Exm.aircraft_speed_mps:g})",
    )
    add(
        "--decorrelation",
        metavar="P",
        type=float,
        default=ALMANAC_P,
        help=f"every satellite's P (default: {ALMANAC_P:g}, checked against an almanac; unchecked is {UNCHECKED_P:g})",
    )
    add_plot(parser, "the levels against time")
    add("--json", action="store_true", help="print one JSON object, with every sample")


def run(args: argparse.Namespace) -> int:
    _check(args)
    site = read_site(args.site) if args.site else None
    args.orbits = args.orbits or (site and site.almanac)
    if not args.orbits:
        raise InputError("no orbits. Name an almanac or a navigation file, or a --site that has an almanac.")
    if args.plot:
        from jlim_host.analysis.prediction.plot import plot

        file_format = plot_format(args.plot, filter(None, (args.orbits, args.site, args.horizon)), force=args.force)
    exm = site.exm if site else Exm()
    start = None if args.start is None else parse_time(args.start, "--start")
    orbits = load_orbits(args.orbits, start)
    request = ForecastRequest(
        position_ecef_m=_middle(site) if site else place(args),
        start=start or orbits.time,
        duration_s=args.hours * 3600,
        step_s=args.step,
        receivers=args.receivers or (min(len(site.receivers), B_VALUE_SLOTS) if site else _DEFAULT_RECEIVERS),
        aircraft=_aircraft(args, site),
        decorrelation_m_per_m=args.decorrelation,
        mask_deg=exm.mask_deg if args.mask is None else args.mask,
        val_m=args.val or exm.val_m,
        errors=ErrorModel.of(site) if site else ErrorModel(),
        horizon=read_horizon(args.horizon) if args.horizon else None,
        outages=tuple(parse_outage(text) for text in args.outage),
        plan=site.plan if site else GPS_ONLY,
    )
    forecast = predict(orbits, request)
    if args.plot:
        write_atomically(args.plot, plot(forecast, file_format))
    for warning in answer.warnings(orbits, forecast):
        logging.warning("warning: %s", warning)
    if args.json:
        print_json(answer.record(orbits, forecast))
    else:
        print(answer.text(orbits, forecast))
    return 0


def _check(args: argparse.Namespace) -> None:
    for flag, (low, high) in _RANGES.items():
        if (value := getattr(args, flag)) is not None and not low <= value <= high:
            raise InputError(f"--{flag} must be from {low:g} to {high:g}.")
    if args.hours * 3600 / args.step > _MOST_STEPS:
        raise InputError(f"that is over {_MOST_STEPS:,} samples. Lengthen --step or shorten --hours.")


def _aircraft(args: argparse.Namespace, site: Site | None) -> AircraftModel:
    """The flags overrule the site, and --val the limit of every approach and pad."""
    site = site or bare_site(place(args))
    flags = {"val_m": args.val, "aircraft_distance_km": args.distance, "aircraft_speed_mps": args.speed}
    exm = replace(site.exm, **{key: value for key, value in flags.items() if value is not None})
    approaches = tuple(replace(each, val_m=args.val or each.val_m) for each in site.approaches)
    pads = tuple(replace(each, val_m=args.val or each.val_m) for each in site.pads)
    return AircraftModel(replace(site, exm=exm, approaches=approaches, pads=pads))


def _middle(site: Site) -> Position:
    x, y, z = np.mean(antenna_positions(site), axis=0).tolist()
    return x, y, z
