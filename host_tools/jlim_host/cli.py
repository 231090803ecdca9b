"""The `jlim` command: finds the subcommand and turns failures into one clear message."""

import argparse
import gc
import importlib
import io
import logging
import os
import pkgutil
import sys
from collections.abc import Sequence

from jlim import __version__
from jlim.errors import InputError
from jlim_host import commands

_HOST_EXTRA = {"hatanaka", "ncompress", "matplotlib", "aiohttp", "tomlkit"}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    logging.basicConfig(level=logging.WARNING, format="jlim: %(message)s", force=True)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Names may hold letters that the terminal lacks.
    args = _parser(words).parse_args(words)
    if argv is None:
        gc.freeze()  # What is loaded by now stays until the program ends, so no collection need search it.
    try:
        status: int = args.run(args)
        sys.stdout.flush()
        return status
    except InputError as error:
        return _refuse(str(error))
    except ModuleNotFoundError as error:
        library = (error.name or "").partition(".")[0]
        if library not in _HOST_EXTRA:
            raise
        return _refuse(f"this needs {library}. In a checkout of jlim, install it with: pip install '.[host]'")
    except BrokenPipeError:
        # The reader, such as `head`, has enough. Keep Python's own flush at exit quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        return _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except KeyboardInterrupt:
        return 130


def _refuse(message: str) -> int:
    print(f"jlim: {message}", file=sys.stderr)
    return 2


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jlim", description="A ground station for GPS precision landing (GBAS). Not certified."
    )
    modules = pkgutil.iter_modules(commands.__path__)
    names = [module.name.replace("_", "-") for module in modules if not module.name.startswith("_")]
    if words and words[0] in names:
        names = [words[0]]  # Start-up stays quick however many commands there are.
    else:
        parser.add_argument("--version", action="version", version=f"jlim {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for name in names:
        module = importlib.import_module(f"{commands.__name__}.{name.replace('-', '_')}")
        text = module.__doc__ or ""
        subparser = subparsers.add_parser(
            name,
            help=text.partition("\n")[0].replace("%", "%%"),
            description=text,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(subparser)
        subparser.set_defaults(run=module.run)
    return parser
