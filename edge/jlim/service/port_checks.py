"""Refuses a site whose receivers or modem name something that can never be a live port."""

import os
from pathlib import Path

from jlim.errors import InputError
from jlim.io.links import tcp_address
from jlim.settings import Receiver, Site


def check_source(receiver: Receiver) -> None:
    """Raises InputError for a source that can never be live. A device that is merely absent passes."""
    try:
        if not receiver.files:
            tcp_address(receiver.source)
        elif len(receiver.files) > 1:
            raise InputError(f"{receiver.source} names {len(receiver.files)} files. Name one serial device.")
        elif os.path.exists(path := receiver.files[0]) and not path.is_char_device():
            raise InputError(
                f"{path} is not a serial device. Name one, or tcp://host:port. For captures, run jlim replay or "
                "jlim bench-live --site."
            )
    except InputError as error:
        raise InputError(f"receiver {receiver.name!r}: {error}") from None


def modem_device(site: Site, folder: Path) -> Path:
    """Raises InputError for a port that can never be the modem's. `folder` is the site file's."""
    if not site.modem.port:
        raise InputError("[modem]: there is no port. Name the modem's serial device, such as /dev/ttyUSB0.")
    path = folder / site.modem.port
    if "://" in site.modem.port or (os.path.exists(path) and not path.is_char_device()):
        raise InputError(f"[modem]: port {site.modem.port} is not a serial device. Name the modem's.")
    for receiver in site.receivers:
        if os.path.realpath(path) in map(os.path.realpath, receiver.files):
            raise InputError(f"[modem]: port is also the source of receiver {receiver.name!r}. Give each its own.")
    return path
