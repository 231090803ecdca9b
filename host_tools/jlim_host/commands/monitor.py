"""Watch a box or a replay, on a live page or in the terminal.

jlim monitor                          jlimd or jlim replay --publish on this machine, at the default address
jlim monitor jlim.local --keys keys   a box on the network; with a control key, the page gives orders too
jlim monitor site.toml --text         jlimd on this machine, with the site's address and keys, in the terminal
"""

import argparse
import contextlib
import signal
import sys
import time

from jlim_host.commands._box import add_where
from jlim_host.dashboard.browser import add_page_arguments, announce

_PORT = 8555


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_where(parser)
    add_page_arguments(parser, _PORT)
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--text", action="store_true", help="show the essentials in the terminal, and serve no page")
    instead.add_argument("--json", action="store_true", help="print each change of state, and serve no page")


def run(args: argparse.Namespace) -> int:
    from jlim.service.sockets.client import locate
    from jlim_host.dashboard import text
    from jlim_host.dashboard.link import Link

    with contextlib.ExitStack() as stack, contextlib.suppress(KeyboardInterrupt):
        stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
        link = stack.enter_context(Link(locate(args.where, args.keys)))
        if args.text and sys.stdout.isatty():
            text.redraw(link)
        elif args.text or args.json:
            text.print_changes(link, as_json=args.json)
        else:
            from jlim_host.dashboard.server import serving

            announce(stack.enter_context(serving(link, args.port)), open_it=not args.no_browser)
            while True:
                time.sleep(60)
    return 0
