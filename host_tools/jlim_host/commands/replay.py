"""Run captures or a recording through the station.

jlim replay                        the built-in, simulated demo
jlim replay site.toml              the captures that a site file names
jlim replay a.obs b.obs brdc.nav   captures alone, with positions from their own headers
jlim replay jlim-data              what jlimd recorded (its folder, or files), exactly as it ran
jlim replay site.toml jlim-data    the recorded measurements, under another site file
jlim replay jlim-data --run 12     one run of it
"""

import argparse
import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from jlim.errors import InputError
from jlim.outcome import Outcome
from jlim.settings import Method, Site
from jlim.station import Station
from jlim_host.analysis.replay_summary import Summary
from jlim_host.arguments import add_capture_options, add_method, add_run
from jlim_host.commands._box import loopback_address
from jlim_host.data.pacing import paced
from jlim_host.data.recordings import is_recording, read_runs
from jlim_host.data.sources import SiteCaptures
from jlim_host.sites import named_data
from jlim_host.terminal import Progress, print_json

if TYPE_CHECKING:
    from jlim.service.sockets.publisher import Publisher

# ZeroMQ drops whatever is sent before a subscriber has connected.
_SUBSCRIBERS_JOIN_S = 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="*", type=Path, metavar="SITE", help="a site file, captures, or a recording")
    parser.add_argument("--json", action="store_true", help="print one record for each epoch, not the summary")
    add_run(parser, several=True)
    add_method(parser)
    parser.add_argument("--publish", metavar="ADDRESS", help="send the topics over ZeroMQ, e.g. tcp://127.0.0.1:5555")
    parser.add_argument("--speed", type=float, metavar="N", help="N times real time (default: 1 with --publish)")
    add_capture_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.speed is not None and not args.speed >= 0.001:
        raise InputError("--speed must be above zero: 1 is real time.")
    address = loopback_address(args.publish) if args.publish else None
    with ExitStack() as stack:
        sources: list[_Source]
        if args.paths and all(map(is_recording, args.paths)):
            from jlim_host.data.rerun import Rerun
            from jlim_host.data.runs import chosen_files

            files = chosen_files(args.paths, args.runs) if args.runs else args.paths
            sources = [Rerun(stretch, args.method) for run in read_runs(files) for stretch in run]
        else:
            site, taken = stack.enter_context(named_data(args.paths, args.runs, allow_p1=args.allow_p1, day=args.date))
            if taken:
                logging.warning("note: using %s", taken)
            sources = [_Captures(site, args.method)]
        publisher = None
        if address:
            from jlim.service.sockets.publisher import Publisher

            publisher = stack.enter_context(closing(Publisher(str(address))))
            time.sleep(_SUBSCRIBERS_JOIN_S)
        while sources:
            _play(sources.pop(0), args, publisher)
    return 0


class _Source(Protocol):
    """Something that can be replayed: a site's captures, or a stretch of a recording."""

    site: Site

    @property
    def fraction_read(self) -> float: ...

    @property
    def notices(self) -> list[str]: ...

    def outcomes(self) -> Iterator[Outcome]: ...

    def record(self, outcome: Outcome) -> dict[str, Any]: ...


class _Captures(SiteCaptures):
    """A site's captures, with the station that they are run through."""

    def __init__(self, site: Site, method: Method | None) -> None:
        self.site = replace(site, exm=replace(site.exm, method=method)) if method else site
        self._station = Station(self.site)
        super().__init__(self.site)

    def outcomes(self) -> Iterator[Outcome]:
        return map(self._station.step, self.epochs())

    def record(self, outcome: Outcome) -> dict[str, Any]:
        return outcome.record()


def _play(source: _Source, args: argparse.Namespace, publisher: "Publisher | None") -> None:
    outcomes, summary, outcome = source.outcomes(), Summary(source.site), None
    if args.publish or args.speed:
        outcomes = paced(outcomes, args.speed or 1.0)
    notices: dict[str, None] = {}
    with Progress("Replaying ", enabled=not args.json) as progress:
        for outcome in outcomes:
            if publisher:
                publisher.publish(outcome)
            if args.json:
                print_json(source.record(outcome))
            else:
                summary.add(outcome)
            notices.update(dict.fromkeys(outcome.notices))
            if progress.is_due:
                progress.update(source.fraction_read)
    for notice in dict.fromkeys([*source.notices, *notices]):
        logging.warning("note: %s", notice)
    if outcome and not args.json:
        print(summary.text())
