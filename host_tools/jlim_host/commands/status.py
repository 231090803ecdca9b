"""Say what a running box is doing.

jlim status                          jlimd on this machine, at the default address
jlim status site.toml                jlimd on this machine, with the site's address and keys
jlim status jlim.local --keys keys   a box on the network

Exits 0 if corrections are going out, and 1 if there are none or the site's modem is not sending all that
an aircraft needs.
Exits 2 if the box cannot be reached.
"""

import argparse

from jlim.errors import InputError
from jlim_host.commands._box import add_where
from jlim_host.dashboard.status_text import going_out, status_text
from jlim_host.terminal import print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_where(parser)
    parser.add_argument("--json", action="store_true", help="print the status object")


def run(args: argparse.Namespace) -> int:
    from jlim.service.sockets.client import locate, request

    reply = request(locate(args.where, args.keys), {"command": "status"})
    try:
        status = reply["status"]
        text = status_text(status)
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError("the box's status is not one that this jlim reads. Use the same version on both.") from None
    if args.json:
        print_json(status)
    else:
        print(text)
    return 0 if going_out(status) else 1
