"""Decode broadcast messages, hear them from a modem, or write them as a radio signal.

jlim vdb decode AA455155030DAA55014104E204
jlim vdb listen /dev/ttyUSB0 --framing kiss
jlim vdb listen udp://127.0.0.1:5600 --save heard.hex
jlim replay --json | jlim vdb burst --epochs - -o demo
"""

import argparse
import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import TextIO

from jlim.errors import InputError
from jlim.formats.vdb.baseband import frame_bursts
from jlim.formats.vdb.framing import FRAMINGS
from jlim.formats.vdb.layout import Fields
from jlim.formats.vdb.messages import decode_block
from jlim.formats.vdb.station_data import SLOTS
from jlim_host.arguments import require_writable
from jlim_host.commands._vdb_text import describe
from jlim_host.data.modem_listener import listen
from jlim_host.data.recorded_broadcast import blocks_from_hex, frames_from_epochs, saved_line
from jlim_host.data.sigmf import write_recording
from jlim_host.terminal import print_json

_HEX_HELP = "one or more message blocks in hex; - reads them from standard input"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)

    def action(name: str, function: Callable[[argparse.Namespace], None], text: str) -> argparse.ArgumentParser:
        subparser = actions.add_parser(name, help=text, description=text)
        subparser.add_argument("--json", action="store_true", help="print JSON, one object a line")
        subparser.set_defaults(action=function)
        return subparser

    decode = action("decode", _decode, "print the fields of message blocks")
    decode.add_argument("hex", metavar="HEX", nargs="+", help=_HEX_HELP)

    hear = action("listen", _listen, "print the messages that a receiving modem hears")
    hear.add_argument("port", metavar="PORT", help="the modem's serial device, udp://host:port or tcp://host:port")
    hear.add_argument("--baud", type=_positive, default=115_200, help="default: %(default)s")
    hear.add_argument("--framing", choices=FRAMINGS, default="transparent", help="default: %(default)s")
    hear.add_argument("--count", type=_positive, metavar="N", help="stop after N messages")
    hear.add_argument("--save", type=Path, metavar="FILE", help="also write the blocks for `jlim verify`")
    hear.add_argument("--force", action="store_true", help="replace an existing FILE")

    burst = action("burst", _burst, "write message blocks as D8PSK bursts in a SigMF baseband recording")
    burst.add_argument("hex", metavar="HEX", nargs="*", help=_HEX_HELP)
    burst.add_argument("--epochs", metavar="FILE", help="instead of HEX: the lines of `jlim replay --json`, or -")
    burst.add_argument("-o", "--output", metavar="NAME", required=True, help="writes NAME.sigmf-data and -meta")
    burst.add_argument("--slot", type=str.upper, choices=list(SLOTS), default="A", help="the first slot (default: A)")
    burst.add_argument("--duration", metavar="S", type=_positive, default=60, help="seconds of --epochs (default: 60)")
    burst.add_argument("--force", action="store_true", help="replace an existing recording")


def run(args: argparse.Namespace) -> int:
    args.action(args)
    return 0


def _decode(args: argparse.Namespace) -> None:
    _show([decode_block(block) for block in blocks_from_hex(args.hex)], args.json)


def _listen(args: argparse.Namespace) -> None:
    if args.save:
        require_writable(args.save, [], force=args.force)
    with ExitStack() as stack:
        # The port comes first, so that a mistake in its name costs no file.
        blocks = stack.enter_context(listen(args.port, args.baud, args.framing))
        if args.save:
            blocks = _saved(blocks, stack.enter_context(open(args.save, "w" if args.force else "x", encoding="ascii")))
        _show(islice(_decoded(blocks, args.port), args.count), args.json)


def _saved(blocks: Iterable[bytes], file: TextIO) -> Iterator[bytes]:
    """Each line is written at once, since listening usually ends with a signal."""
    for block in blocks:
        file.write(saved_line(block, datetime.now(UTC)))
        file.flush()
        yield block


def _decoded(blocks: Iterable[bytes], name: str) -> Iterator[Fields]:
    for block in blocks:
        try:
            yield decode_block(block)
        except InputError as error:
            logging.warning("%s: dropped %d bytes: %s", name, len(block), error)


def _burst(args: argparse.Namespace) -> None:
    if bool(args.hex) == bool(args.epochs):
        raise InputError("give either message blocks in hex or --epochs FILE")
    frames = frames_from_epochs(args.epochs, args.duration) if args.epochs else [(0, blocks_from_hex(args.hex))]
    bursts = (burst for frame, blocks in frames for burst in frame_bursts(frame, blocks, args.slot))
    recording = write_recording(args.output, bursts, overwrite=args.force)
    if args.json:
        print_json(recording._asdict())
    else:
        count = f"{recording.bursts} burst{'s' * (recording.bursts != 1)}"
        print(f"Wrote {count} in {recording.duration_s:g} s to {recording.data} and {recording.meta}")


def _show(messages: Iterable[Fields], as_json: bool) -> None:
    for index, fields in enumerate(messages):
        if as_json:
            print_json(fields)
        else:
            print("\n" * (index > 0) + describe(fields))
        sys.stdout.flush()


def _positive(text: str) -> int:
    if not (text.isdecimal() and 0 < int(text) < 2**31):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to {2**31 - 1}")
    return int(text)
