"""Tells systemd that the service is ready, alive and what it is doing. Outside systemd it does nothing."""

import os
import socket
from contextlib import suppress


def notify(**fields: object) -> None:
    """Sends the fields, as in `notify(READY=1, STATUS="broadcasting")`. It never blocks."""
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    text = "\n".join(f"{key}={' '.join(str(value).split())}" for key, value in fields.items())
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.sendto(text.encode(), socket.MSG_DONTWAIT, "\0" + address[1:] if address[0] == "@" else address)
