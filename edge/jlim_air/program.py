"""`jlim-air AIR.toml`: the airborne program."""

import argparse
import gc
import logging
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TextIO

from jlim._version import __version__
from jlim.errors import InputError
from jlim.io.notify import notify
from jlim.io.text_file import read_text
from jlim_air.air_file import parse_air_file
from jlim_air.checks import check_settings, describe
from jlim_air.loop import Loop
from jlim_air.outputs import Display, open_outputs
from jlim_air.recording import Flight, Kind, Recording, header_bytes
from jlim_air.settings import AirSettings
from jlim_air.spool import RecordingFile, Spool, SpoolHandler, write_all

_log = logging.getLogger("jlim_air")


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="jlim-air",
        description="Turn a receiver and a jlim station's broadcast into guidance. It is not certified, and the link "
        "is not authenticated.",
    )
    parser.add_argument("file", type=Path, metavar="AIR.toml", help="the aircraft's file; with --replay, a recording")
    parser.add_argument("--json", action="store_true", help="print one JSON object for each epoch, and no display")
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--check", action="store_true", help="check the file, and open no port or socket")
    instead.add_argument("--replay", action="store_true", help="print a recording's JSON again, and drive no output")
    parser.add_argument("--version", action="version", version=f"jlim-air {__version__}")
    args = parser.parse_args(argv)
    try:
        return _replay(args.file) if args.replay else _start(args)
    except InputError as error:
        notify(STATUS=error)
        print(f"jlim-air: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _start(args: argparse.Namespace) -> int:
    if args.file.suffix == ".jair":
        raise InputError(f"{args.file}: this is a recording. Add --replay.")
    text = read_text(args.file, "aircraft's file")
    settings = parse_air_file(text, args.file)
    try:
        notes = check_settings(settings)
        if args.check:
            print(describe(args.file, settings, notes, as_json=args.json))
            return 0
        for note in notes:
            print(f"jlim-air: note: {note}", file=sys.stderr)
        return _fly(settings, text, as_json=args.json)
    except InputError as error:
        raise InputError(f"{args.file}: {error}") from None


def _fly(settings: AirSettings, text: str, *, as_json: bool) -> int:
    output = settings.output
    with ExitStack() as stack:
        messages = stack.enter_context(closing(_spool_to("the log", sys.stderr)))
        _log.addHandler(SpoolHandler(messages, "jlim-air: %(message)s"))
        _log.setLevel(logging.INFO if as_json else logging.ERROR)  # The display says the rest itself.
        sinks = [stack.enter_context(closing(sink)) for sink in open_outputs(output)]
        lines = recorder = None
        if as_json:
            lines = stack.enter_context(closing(_spool_to("the JSON", sys.stdout)))
        else:
            sinks.append(stack.enter_context(closing(Display(sys.stdout))))
        if output.record:
            file = RecordingFile(output.record, round(output.max_record_mb * 1e6))
            recorder = stack.enter_context(closing(Spool("the recording", file.write, file.close)))
        loop = Loop(settings, sinks, lines, recorder, header_bytes(text, __version__))
        under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
        for number in [signal.SIGTERM, signal.SIGINT] + [signal.SIGHUP] * (not under_nohup):
            signal.signal(number, lambda *_: setattr(loop, "stopping", True))
        gc.freeze()  # A full collection would otherwise walk every module, in the middle of some epoch.
        try:
            loop.run()
        except Exception:
            _log.exception("failed, and withdrew the fix")
            return 1
    return 0


def _spool_to(name: str, stream: TextIO) -> Spool:
    return Spool(name, partial(write_all, stream.fileno()), may_skip=True)


def _replay(path: Path) -> int:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Name a recording of jlim-air.") from None
    with file:
        recording = Recording(file, str(path))
        flight, differs_s = Flight(recording.settings), None
        for event in recording.events():
            sys.stdout.buffer.writelines(line for _, line in flight.apply(event))
            if event.kind == Kind.CHECK and event.payload != flight.check and differs_s is None:
                differs_s = event.time_s
    sys.stdout.flush()
    if recording.notice:
        print(f"jlim-air: note: {recording.notice}", file=sys.stderr)
    if differs_s is not None:
        versions = f"It was recorded by version {recording.software}, and this is {__version__}"
        print(f"jlim-air: the replay differs from the flight from {differs_s:.0f} s on. {versions}", file=sys.stderr)
    return int(differs_s is not None)
