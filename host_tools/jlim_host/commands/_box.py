"""How every command is told where a box is, or where to publish like one."""

import argparse
from pathlib import Path

from jlim.errors import InputError
from jlim.io.addresses import Address, parse_address
from jlim.settings import Zmq

WHERE = "SITE|ADDRESS"
WHERE_HELP = f"the site file of jlimd on this machine, or a box's publish address (default: {Zmq().publish})"


def add_where(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("where", nargs="?", metavar=WHERE, help=WHERE_HELP)
    add_keys(parser)


def add_keys(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--keys", type=Path, metavar="FOLDER", help="holds your secret key and box.key")


def loopback_address(text: str) -> Address:
    """The address of --publish, which has no keys and so may not leave this machine."""
    if not (address := parse_address(text)).is_loopback:
        raise InputError(f"--publish takes a loopback address such as {Zmq().publish}, not {text!r}.")
    return address
