"""The operator's orders: what each does to the station's controls, and the file that outlasts a restart."""

import contextlib
import json
import os
import re
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

from jlim.controls import Controls
from jlim.errors import InputError
from jlim.gnss.signal_plan import GPS_ONLY, SignalPlan
from jlim.gnss.systems import Satellite
from jlim.io.tables import convert, known_keys
from jlim.io.text_file import read_text, write_atomically
from jlim.settings import Method, Site

ORDERS_VERSION = 1
FILE_NAME = "orders.json"

_FIELDS = {
    "method": ("method",),
    "exclude": ("satellite", "receiver"),
    "restore": ("satellite", "receiver"),
    "stop": ("reason",),
    "resume": (),
}
ORDERS = tuple(_FIELDS)
_MAX_REASON_CHARACTERS = 200  # The reason is repeated in every record and status, so it is kept short.
_ANY_SITE = GPS_ONLY  # This has every system that a site can use. It serves where stored orders are read without one.


def apply(request: dict[str, Any], controls: Controls, site: Site) -> Controls:
    """The controls after one order. Giving an order twice is the same as giving it once."""
    command = request.get("command")
    if command not in ORDERS:
        raise InputError(f"unknown order {command!r:.80}. Use one of: {', '.join(ORDERS)}.")
    fields = known_keys(request, ("command", *_FIELDS[command]), command)
    if command == "method":
        if "method" not in fields:
            raise InputError("method: name the method, or give null for the site's own.")
        return replace(controls, method=_method(fields["method"]))
    if command == "stop":
        return replace(controls, stopped=_why_stopped(fields.get("reason", "")))
    if command == "resume":
        return replace(controls, stopped="")
    satellites = {_satellite(fields["satellite"], site.plan)} if "satellite" in fields else set()
    receivers = {_receiver(fields["receiver"], site)} if "receiver" in fields else set()
    if len(satellites) + len(receivers) != 1:
        raise InputError(f"{command}: name one satellite or one receiver.")
    change = frozenset.union if command == "exclude" else frozenset.difference
    return replace(
        controls, satellites=change(controls.satellites, satellites), receivers=change(controls.receivers, receivers)
    )


def to_json(controls: Controls) -> dict[str, Any]:
    return {
        "method": controls.method,
        "satellites": sorted(controls.satellites),
        "receivers": sorted(controls.receivers),
        "stopped": controls.stopped or None,
    }


def from_json(obj: Any, plan: SignalPlan = _ANY_SITE) -> Controls:
    """The inverse of `to_json`. Raises InputError for a satellite that `plan` lacks."""
    try:
        return Controls(
            method=_method(obj["method"]),
            satellites=frozenset(
                _satellite(name, plan) for name in convert(obj["satellites"], tuple[str, ...], "satellites")
            ),
            receivers=frozenset(convert(obj["receivers"], tuple[str, ...], "receivers")),
            stopped="" if obj["stopped"] is None else convert(obj["stopped"], str, "stopped"),
        )
    except (KeyError, TypeError):
        raise InputError("orders need method, satellites, receivers and stopped.") from None


def load_orders(folder: Path, site: Site) -> Controls:
    """Reads the standing orders. If an exclusion may have been lost, they stop the station and say why."""
    remedy = "Give again any exclusions that still hold, then run jlim ctl resume"
    try:
        controls = _read(folder / FILE_NAME, site.plan)
    except InputError as error:
        return Controls(stopped=f"the standing orders cannot be read ({str(error).rstrip('.')}). {remedy}")
    if gone := controls.receivers - set(site.names):
        why = f"receiver {min(gone)!r} was excluded, and the site has no such name now. {remedy}"
        return replace(controls, receivers=controls.receivers - gone, stopped=why)
    return controls


def save_orders(folder: Path, controls: Controls) -> None:
    """Writes the orders, or raises OSError. A file that could not be read is kept beside the new one."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / FILE_NAME
    try:
        _read(path, _ANY_SITE)
    except InputError:
        with contextlib.suppress(OSError):
            shutil.copyfile(path, folder / f"{FILE_NAME}.damaged")
    write_atomically(path, json.dumps({"version": ORDERS_VERSION} | to_json(controls), indent=1).encode() + b"\n")
    # Until the folder is synced too, a power cut would bring back the old orders.
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _read(path: Path, plan: SignalPlan) -> Controls:
    try:
        path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return Controls()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    text = read_text(path, "standing orders")
    try:
        document = json.loads(text)
        version = convert(document["version"], int, "version")
        if 1 <= version <= ORDERS_VERSION:
            return from_json(document, plan)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged") from None
    raise InputError(f"{path} has version {version}, and this jlim reads version {ORDERS_VERSION}")


def _method(value: object) -> Method | None:
    method: Method | None = None if value is None else convert(value, Method, "method")
    return method


def _satellite(value: object, plan: SignalPlan) -> str:
    """The satellite's name as the plan spells it, from one that may be in lower case or lack its zero."""
    if found := re.fullmatch(r"([A-Za-z])0?([0-9]{1,2})", value) if isinstance(value, str) else None:
        for satellite in plan.satellites:
            if (satellite.system.letter, satellite.prn) == (found[1].upper(), int(found[2])):
                return satellite.name
    spans = (
        f"{Satellite(each, min(each.prns)).name} to {Satellite(each, max(each.prns)).name}" for each in plan.systems
    )
    raise InputError(f"there is no satellite {value!r:.80}. Use {' or '.join(spans)}.")


def _receiver(value: object, site: Site) -> str:
    for name in site.names:
        if isinstance(value, str) and name.casefold() == value.casefold():
            return name
    raise InputError(
        f"there is no receiver {value!r:.80}. The site has {', '.join(site.names)}; a satellite is named like G05."
    )


def _why_stopped(reason: object) -> str:
    text = convert(reason, str, "stop: reason").strip()
    if len(text) > _MAX_REASON_CHARACTERS:
        raise InputError(f"stop: the reason has over {_MAX_REASON_CHARACTERS} characters. Shorten it.")
    return f"stopped by the operator: {text}" if text else "stopped by the operator"
