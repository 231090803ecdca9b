"""`jlimd SITE`: the live service on the box."""

import argparse
import gc
import logging
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from jlim._version import __version__
from jlim.approach_checks import approach_warnings, refuse_mistaken_approaches
from jlim.errors import InputError
from jlim.io.notify import notify
from jlim.io.text_file import read_text
from jlim.service.approach_text import approach_lines
from jlim.service.cross_check.checker import check_board_port
from jlim.service.disk.state_file import read_state
from jlim.service.disk.state_store import LOST_STATE
from jlim.service.engine import Engine
from jlim.service.files.orbit_files import OrbitFiles, load_orbit_files
from jlim.service.files.site_file import parse_site
from jlim.service.loop import ServiceLoop
from jlim.service.modem.rate import check_link
from jlim.service.orders import load_orders
from jlim.service.port_checks import check_source, modem_port, modem_remarks
from jlim.service.sockets.site_addresses import check_sockets
from jlim.service.status import ON_A_BENCH
from jlim.settings import Site

_log = logging.getLogger(__name__)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="jlimd", description="Run the ground station on live receivers.")
    parser.add_argument("site", type=Path, metavar="SITE", help="the site file")
    parser.add_argument("--check", action="store_true", help="check the site file, and open no port or socket")
    parser.add_argument("--version", action="version", version=f"jlimd {__version__}")
    args = parser.parse_args(argv)
    logging.basicConfig(level=logging.INFO, format="jlimd: %(message)s")
    try:
        text = read_text(args.site, "site file")
        site = parse_site(text, args.site)
        try:
            _require_usable(site, args.site.parent)
            files = load_orbit_files(site)
            if args.check:
                remarks = approach_lines(site) + _remarks(site, args.site.parent, files)
                print("\n".join([f"{args.site}: good, with {len(site.receivers)} receivers", *remarks]))
                return 0
            return _serve(site, text, files)
        except InputError as error:
            raise InputError(f"{args.site}: {error}") from None
    except InputError as error:
        notify(STATUS=error)
        print(f"jlimd: {error}", file=sys.stderr)
        return 2


def _require_usable(site: Site, site_folder: Path) -> None:
    for receiver in site.receivers:
        check_source(receiver)
    check_sockets(site.zmq)
    if site.modem.port:
        modem_port(site, site_folder)
        check_link(site)
    check_board_port(site, site_folder)
    refuse_mistaken_approaches(site)


def _remarks(site: Site, site_folder: Path, files: OrbitFiles) -> list[str]:
    """Lists what does not keep jlimd from starting, but may keep it from doing its job."""
    engine = Engine(site, load_orders(site.service.folder, site))
    remarks = [f"it will not broadcast: {why}" for why in (engine.withheld, engine.controls.stopped) if why]
    devices = {f"receiver {each.name!r}": each.files[0] for each in site.receivers if each.files}
    if site.modem.is_network:
        remarks += modem_remarks(site)
    elif site.modem.port:
        devices["the modem"] = site_folder / site.modem.port
    if site.cross_check.port:
        devices["the cross-check board"] = site.cross_check.port
    remarks += [f"{name}: {path} is not there now" for name, path in devices.items() if not os.path.exists(path)]
    remarks += [*files.notes, *approach_warnings(site)]
    if doubt := read_state(site.service.folder).doubt:
        remarks.append(f"{doubt}. {LOST_STATE}")
    if site.test.bench and site.modem.port:
        remarks.append(ON_A_BENCH)
    folder = site.service.folder.absolute()
    nearest = next(place for place in (folder, *folder.parents) if os.path.exists(place))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        remarks.append(f"cannot write to {folder}, so no recording, order or exclusion would be kept")
    return [f"note: {remark}" for remark in remarks]


def _serve(site: Site, text: str, files: OrbitFiles) -> int:
    with ExitStack() as stack:
        service = ServiceLoop(site, text, files, __version__, stack)
        under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
        for number in [signal.SIGTERM, signal.SIGINT] + [signal.SIGHUP] * (not under_nohup):
            signal.signal(number, lambda *_: setattr(service, "stopping", True))
        gc.freeze()  # a full collection would otherwise walk every module, in the middle of some epoch
        _log.info("site %s with %s, publishing on %s", site.id, ", ".join(site.names), site.zmq.publish)
        for line in approach_lines(site):
            _log.info("%s", line)
        notify(READY=1)
        try:
            service.run()
        except Exception:
            _log.exception("failed, and withdrew its corrections. The recording holds what led to this")
            return 1
        notify(STOPPING=1)
    _log.info("stopped")
    return 0
