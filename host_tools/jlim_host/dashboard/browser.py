"""Shows the user where the page is."""

import argparse
import os
import sys
import threading
import webbrowser


def add_page_arguments(parser: argparse.ArgumentParser, port: int) -> None:
    text = f"serve the page on this loopback port; 0 is any free one (default: {port})"
    parser.add_argument("--port", metavar="N", type=int, default=port, help=text)
    parser.add_argument("--no-browser", action="store_true", help="print the page's address, and do not open it")


def announce(url: str, *, open_it: bool) -> None:
    print(f"The page is at {url} (stop with Ctrl-C)", file=sys.stderr, flush=True)
    # With no screen, Python would start a text browser, which cannot run the page.
    screen = sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if open_it and screen:
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()  # Some browsers block until closed.
