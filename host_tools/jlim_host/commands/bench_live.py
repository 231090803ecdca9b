"""Try the live box with no hardware.

Plays receivers through pseudo-terminals into the real jlimd and jlim-modem, and prints what
the modem's port carries. It hurries through the filters' warm-up, then keeps to real time.
Exits 1 if no corrections came out.
"""

import argparse
import math
import shlex
import signal
import sys
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jlim.errors import InputError
from jlim.formats.vdb.layout import Fields
from jlim.formats.vdb.messages import decode_block, title
from jlim.gnss.systems import GPS, Satellite
from jlim.service.files.site_file import load_site
from jlim_host.commands._box import loopback_address
from jlim_host.sim import SCENARIOS
from jlim_host.sim.faults.fault import kinds_help, parse_fault
from jlim_host.terminal import print_json

if TYPE_CHECKING:
    from jlim_host.bench.live.bench import Bench, ModemBlock
    from jlim_host.bench.live.feed import BenchFeed

_LIVE_RATE_HZ = 2.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--scenario", metavar="NAME", choices=SCENARIOS, help=f"{', '.join(SCENARIOS)} (default: demo)")
    source.add_argument("--site", metavar="SITE", type=Path, help="play this site file's captures, with its settings")
    parser.add_argument("--speed", metavar="N", type=float, default=1.0, help="N times real time (default: 1)")
    parser.add_argument("--duration", metavar="S", type=float, help="seconds of data after the warm-up (default: all)")
    parser.add_argument("--fault", metavar="SPEC", action="append", default=[], help="inject a fault; see below")
    parser.add_argument("--publish", metavar="ADDRESS", help="as in tcp://127.0.0.1:5555 (default: a free port)")
    parser.add_argument("--json", action="store_true", help="print one object for each message, and the summary last")
    parser.epilog = kinds_help()


def run(args: argparse.Namespace) -> int:
    if sys.platform == "win32":
        raise InputError("the bench needs pseudo-terminals, which Windows lacks. Run it under WSL.")
    from jlim_host.bench.live.bench import Bench

    if not args.speed >= 1:
        raise InputError("--speed must be 1 or more: jlimd takes slower data for a fault.")
    if args.duration is not None and not 0 < args.duration < math.inf:
        raise InputError("--duration must be a number of seconds above zero.")
    faults = [parse_fault(spec) for spec in args.fault]
    address = loopback_address(args.publish) if args.publish else None
    if address and address.host != "127.0.0.1":
        raise InputError(f"the bench publishes on 127.0.0.1 only. Give --publish tcp://127.0.0.1:{address.port}")
    port = address.port if address else None
    bench = Bench(_feed(args), speed=args.speed, faults=faults, port=port, log=partial(print, file=sys.stderr))
    counts: Counter[str] = Counter()
    with ExitStack() as stack:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: bench.halt.set()))
        print("Starting jlimd and jlim-modem, and hurrying through the warm-up...", file=sys.stderr)
        stack.enter_context(bench)
        _show(bench, args.duration or math.inf, counts, as_json=args.json)
    _sum_up(bench, counts, as_json=args.json)
    return 0 if counts["corrections"] else 1


def _feed(args: argparse.Namespace) -> "BenchFeed":
    from jlim_host.bench.live.bench import LONGEST_WARM_UP_S
    from jlim_host.bench.live.feed import BenchFeed

    if args.site:
        return BenchFeed.recorded(load_site(args.site))
    scenario = SCENARIOS[args.scenario or "demo"]
    duration_s = max(scenario.duration_s, LONGEST_WARM_UP_S + (args.duration or 0) + 1)
    return BenchFeed.simulated(replace(scenario, rate_hz=_LIVE_RATE_HZ, duration_s=duration_s, almanac=True))


def _show(bench: "Bench", duration_s: float, counts: Counter[str], *, as_json: bool) -> None:
    for heard in bench.play(duration_s):
        fields = decode_block(heard.block)
        kind = _kind(fields)
        if bench.warmed_up_s is None or (heard.elapsed_s == bench.warmed_up_s and kind != "corrections"):
            continue  # The modem is still sending what the warm-up made.
        if not counts:
            _introduce(bench)
        counts[kind] += 1
        if as_json:
            print_json({"elapsed_s": heard.elapsed_s, "block": heard.block.hex(), "message": fields})
        else:
            print(_line(heard, fields))
        sys.stdout.flush()


def _introduce(bench: "Bench") -> None:
    jlim = shlex.quote(sys.argv[0]) if Path(sys.argv[0]).name == "jlim" else "jlim"
    where = bench.site.zmq.publish
    print(
        f"\nThe warm-up took {bench.warmed_up_s:g} s of data. Stop with Ctrl-C. In another terminal, try:\n"
        f"  {jlim} status {where}\n"
        f"  {jlim} ctl {where} method max_rb\n"
        f"  {jlim} monitor {where}\n"
        "\nThe modem's port carries (corrections in metres):",
        file=sys.stderr,
    )


def _kind(fields: Fields) -> str:
    if fields["message_type"] != 1:
        return "others"
    return "corrections" if fields["measurements"] else "withdrawals"


def _line(heard: "ModemBlock", fields: Fields) -> str:
    number = fields["message_type"]
    if number == 1:
        rows = (
            f"{Satellite(GPS, row['ranging_source_id']).name} {row['prc_m']:+.2f}" for row in fields["measurements"]
        )
        content = "  ".join(sorted(rows)) or "no corrections"
    else:
        content = title(number)
    return f"{heard.elapsed_s:7.1f} s  Type {number:<2} {len(heard.block):3} bytes  {content}"


def _sum_up(bench: "Bench", counts: Counter[str], *, as_json: bool) -> None:
    summary: dict[str, Any] = {"played_s": bench.elapsed_s, "warm_up_s": bench.warmed_up_s}
    summary |= {kind: counts[kind] for kind in ("corrections", "withdrawals", "others")}
    if as_json:
        print_json({"summary": summary})
        return
    print(
        f"Played {bench.elapsed_s:g} s of data. After the warm-up the modem carried {counts['corrections']} Type 1 "
        f"with corrections, {counts['withdrawals']} without, and {counts['others']} other messages."
    )
    if not counts["corrections"]:
        print("No corrections came out. The log above says why; jlim replay gives the reasons for a site's captures.")
