"""How much room is left on the service's disk."""

import os
import threading
from pathlib import Path

_FIRST_PATIENCE_S = 0.5


class FreeSpace:
    """Asks on a thread, since even that question waits on a network disk that hangs."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._bytes: int | None = None
        self._thread = self._ask()
        self._thread.join(_FIRST_PATIENCE_S)

    def latest_bytes(self) -> int | None:
        """The answer to the call before this one."""
        if not self._thread.is_alive():
            self._thread = self._ask()
        return self._bytes

    def _ask(self) -> threading.Thread:
        thread = threading.Thread(target=self._measure, name="free space", daemon=True)
        thread.start()
        return thread

    def _measure(self) -> None:
        """The disk is the one that holds the folder, or will once it is made."""
        for place in (self._folder, *self._folder.parents):
            try:
                disk = os.statvfs(place)
            except OSError:
                continue
            self._bytes = disk.f_bavail * disk.f_frsize
            return
        self._bytes = None
