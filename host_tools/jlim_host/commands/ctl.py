"""Give a running box an order. It takes effect at the next epoch, and outlasts a restart.

jlim ctl method max_rb                            jlimd on this machine, at the default address
jlim ctl site.toml exclude G05                    jlimd on this machine, with the site's address and keys
jlim ctl jlim.local stop "mowing" --keys keys     a box on the network

Exits 2 if the box cannot be reached, or refuses the order.
"""

import argparse
import logging
import re
from typing import get_args

from jlim.errors import InputError
from jlim.gnss.systems import GPS
from jlim.settings import Method
from jlim_host.commands._box import WHERE, WHERE_HELP, add_keys
from jlim_host.dashboard.status_text import orders_text, printable
from jlim_host.terminal import print_json, table

_METHODS = (*get_args(Method), "site")
# This tells an address or a site file from the words of a reason.
_LIKE_A_BOX = re.compile(r"^(tcp://\S+|\S+\.(toml|local)(:\d+)?|\d+(\.\d+){3}(:\d+)?)$")
_ORDERS = {
    "method": ("METHOD", f"broadcast by {', '.join(_METHODS[:-1])}; or site, for the site file's"),
    "exclude": ("NAME", "leave out a satellite, such as G05, or a receiver"),
    "restore": ("NAME", "undo an exclude"),
    "stop": ("[REASON]", "withdraw all corrections; the reason is shown to whoever asks why"),
    "resume": ("", "undo a stop"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = f"%(prog)s [-h] [{WHERE}] ORDER [--keys FOLDER] [--receiver] [--json]"
    parser.epilog = "orders:\n" + table([(f"  {name} {value}", text) for name, (value, text) in _ORDERS.items()])
    # argparse cannot put an optional word before a subcommand, so `run` sorts the words out.
    parser.add_argument("words", nargs=argparse.REMAINDER, metavar=WHERE, help=WHERE_HELP)
    add_keys(parser)
    parser.add_argument("--receiver", action="store_true", help="NAME is a receiver named like a satellite")
    parser.add_argument("--json", action="store_true", help="print the box's reply")
    parser.set_defaults(parser=parser)


def run(args: argparse.Namespace) -> int:
    from jlim.service.sockets.client import locate, request

    words: list[str] = []
    while args.words:  # Options may stand anywhere among the words.
        first, *rest = args.words
        if first == "--":
            words += rest
            break
        words.append(first)
        args.parser.parse_args(rest, args)
    where = words.pop(0) if words and words[0] not in _ORDERS else None
    if not words or words[0] not in _ORDERS:
        raise InputError(f"give an order, after the address if there is one: {', '.join(_ORDERS)}. See jlim ctl -h.")
    if where is None and words[0] == "stop" and any(map(_LIKE_A_BOX.search, words[1:])):
        raise InputError(f"nothing was stopped. The address goes before the order: jlim ctl {WHERE} stop [REASON]")
    message = {"command": words[0], **_fields(words[0], words[1:], receiver=args.receiver)}
    reply = request(locate(where, args.keys), message)
    if warning := reply.get("warning"):
        logging.warning("%s", printable(warning))
    if args.json:
        print_json(reply)
    else:
        print(f"Standing orders: {printable(orders_text(reply['orders']))}")
    return 0


def _fields(order: str, values: list[str], *, receiver: bool) -> dict[str, str | None]:
    if order == "stop":
        return {"reason": " ".join(values)}
    if len(values) != (order != "resume"):
        raise InputError(f"write it as: jlim ctl [{WHERE}] {order} {_ORDERS[order][0]}".rstrip())
    if order == "resume":
        return {}
    if order == "method":
        if (method := values[0].lower().replace("-", "_")) not in _METHODS:
            raise InputError(f"there is no method {values[0]!r}. Use one of: {', '.join(_METHODS)}.")
        return {"method": None if method == "site" else method}
    like_a_satellite = re.fullmatch(rf"{GPS.letter}\d+", values[0], re.IGNORECASE)
    return {"satellite" if like_a_satellite and not receiver else "receiver": values[0]}
