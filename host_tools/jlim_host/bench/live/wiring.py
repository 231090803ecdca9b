"""The site file that points jlimd and jlim-modem at the bench, and at nothing real."""

import datetime
import socket
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import is_dataclass, replace
from pathlib import Path

from jlim.errors import InputError
from jlim.formats.almanac_text import yuma_text
from jlim.gnss.almanac import Almanac
from jlim.service.files.calibration_file import calibration_text
from jlim.settings import CrossCheck, Service, Site, Zmq
from jlim_host.data.toml_text import toml_table
from jlim_host.sim.captures import ALMANAC_NAME

_LOOPBACK = "127.0.0.1"
_CALIBRATION = "calibration.json"
# A pseudo-terminal has no wire, so it gets the most that a site file allows.
_PSEUDO_TERMINAL_BAUD = 4_000_000


def free_port(wanted: int | None = None) -> int:
    """A loopback port to publish on, with the next one free for control."""
    if wanted is not None and not 0 < wanted < 65_535:
        raise InputError(f"there is no port {wanted}. Give 1 to 65534.")
    for _ in range(100 if wanted is None else 1):
        with ExitStack() as stack:
            try:
                port: int = stack.enter_context(socket.create_server((_LOOPBACK, wanted or 0))).getsockname()[1]
                stack.enter_context(socket.create_server((_LOOPBACK, port + 1)))
            except (OSError, OverflowError):
                continue
            return port
    raise InputError(f"cannot use port {wanted} and the next. Give a free pair, or let the bench choose.")


def write_bench_site(
    site: Site, date: datetime.date, port: int, folder: Path, almanacs: Sequence[Almanac] = ()
) -> Path:
    """The site's own settings, with every device, address and folder replaced, and the test identifier forced.

    `almanacs` are written to a file if the site names none.
    """
    receivers = [
        replace(receiver, source=f"receiver{number}", configure=None, baud=_PSEUDO_TERMINAL_BAUD)
        for number, receiver in enumerate(site.receivers, 1)
    ]
    modem_baud = _PSEUDO_TERMINAL_BAUD if site.modem.is_network else site.modem.baud
    site = replace(
        site,
        broadcast=replace(site.broadcast, test=True),
        zmq=Zmq(publish=f"tcp://{_LOOPBACK}:{port}"),
        modem=replace(site.modem, port=str(folder / "modem"), baud=modem_baud),
        cross_check=CrossCheck(),
        service=replace(site.service, folder=Service.folder),
        test=replace(site.test, bench=True),
    )
    top: dict[str, object] = {"id": site.id, "date": date.isoformat(), "simulated": site.simulated}
    top["navigation"] = [path.absolute() for path in site.navigation] or None
    if site.almanac:
        top["almanac"] = site.almanac.absolute()
    elif almanacs:
        (folder / ALMANAC_NAME).write_text(yuma_text(almanacs), encoding="utf-8")
        top["almanac"] = ALMANAC_NAME
    if site.calibration:
        (folder / _CALIBRATION).write_text(calibration_text(site.calibration), encoding="utf-8")
        top["calibration"] = _CALIBRATION
    tables = [
        ("[site]", top),
        *(("[[receiver]]", vars(receiver) | {"files": None}) for receiver in receivers),
        *(("[[approach]]", vars(approach)) for approach in site.approaches),
        *(("[[pad]]", vars(pad)) for pad in site.pads),
        *((f"[{name}]", vars(table)) for name, table in vars(site).items() if is_dataclass(table) and name not in top),
    ]
    path = folder / "site.toml"
    path.write_text("\n".join(line for table in tables for line in (*toml_table(*table), "")), encoding="utf-8")
    return path
