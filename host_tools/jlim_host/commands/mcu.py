"""Stream a replay to a microcontroller, and compare its answers with NumPy's.

jlim mcu /dev/ttyUSB0 site.toml    a board that runs the firmware
jlim mcu --emulate site.toml       the same firmware on MicroPython under Node.js; a PORT is ignored
jlim mcu --emulate                 with no site, the built-in demo

Exits 1 if the two disagree beyond rounding, the board does not answer, or there was nothing to compare.
"""

import argparse
import logging
from contextlib import closing
from pathlib import Path

from jlim.errors import InputError
from jlim.service.cross_check.comparison import compare
from jlim.service.cross_check.request import BOARD_SATELLITES, TOO_LARGE, request_for, size_notices
from jlim.settings import Site
from jlim.station import Station
from jlim_host.bench.board.boards import CHECKOUT_FIRMWARE, Board, EmulatedBoard, SerialBoard
from jlim_host.bench.board.tally import Tally
from jlim_host.data.sources import SiteCaptures
from jlim_host.sites import named_site
from jlim_host.terminal import Progress, print_json

_SILENCES_TO_GIVE_UP = 3  # in a row. One may be a damaged frame, and each costs the board's whole patience


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("port", nargs="?", type=Path, metavar="PORT", help="the serial device of the board's UART")
    parser.add_argument("paths", nargs="*", type=Path, metavar="SITE", help="a site file, captures, or a recording")
    parser.add_argument("--emulate", action="store_true", help="use no board")
    parser.add_argument("--firmware", type=Path, metavar="FOLDER", help="what to emulate (default: the checkout's)")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(args: argparse.Namespace) -> int:
    port, paths = args.port, args.paths
    if args.emulate:
        if port and not _is_port(port, paths):
            paths = [port, *paths]
        with closing(EmulatedBoard(args.firmware or CHECKOUT_FIRMWARE)) as emulated, named_site(paths) as site:
            tally = _stream(site, emulated, not args.json)
    elif port is None or port.is_file() or port.is_dir() or args.firmware:
        raise InputError("name the board's port first, as in jlim mcu /dev/ttyUSB0 site.toml, or give --emulate.")
    else:
        with named_site(paths) as site, closing(SerialBoard(port, site.cross_check.baud)) as board:
            tally = _stream(site, board, not args.json)
    print_json(tally.record()) if args.json else print(tally.text())
    return 1 if tally.why_failed else 0


def _is_port(first: Path, others: list[Path]) -> bool:
    """With --emulate, the first word may be a port, a placeholder such as "-" for one, or the site."""
    if first.is_file() or first.is_dir():
        return False
    return first.parts[:2] == ("/", "dev") or (bool(others) and not first.suffix)


def _stream(site: Site, board: Board, show_progress: bool) -> Tally:
    station, tally = Station(site), Tally(board.name)
    captures, silences = SiteCaptures(site), 0
    with Progress("Comparing ", enabled=show_progress) as progress:
        for epoch in captures.epochs():
            request = request_for(station.step(epoch))
            if answer := board.ask(request):
                tally.add(epoch.time, request, answer, compare(request, answer))
            else:
                tally.add_silence(request)
            silences = 0 if answer else silences + 1
            if silences == _SILENCES_TO_GIVE_UP or board.dialogue.finder.other_version is not None:
                break
            progress.update(captures.fraction_read)
    if tally.unanswered:
        logging.warning("%s did not answer: %s", board.name, board.dialogue.finder.why_silent())
    for notice in [*captures.notices, *_left_out(site, tally), *board.dialogue.notices()]:
        logging.warning("note: %s", notice)
    return tally


def _left_out(site: Site, tally: Tally) -> list[str]:
    """Says what the board had no room for."""
    notices = size_notices(site)
    if tally.reduced and not notices:
        notices.append(
            f"a board holds {BOARD_SATELLITES} satellites, "
            "so some epochs were compared on those of the broadcast set and the highest of the others"
        )
    return [*notices, TOO_LARGE] if tally.too_large else notices
