"""Keeps the operator's orders on disk, without letting the disk hold up the order itself."""

import threading
from pathlib import Path

from jlim.controls import Controls
from jlim.service.orders import save_orders

_PATIENCE_S = 0.2  # An order waits this long for the disk, which is well within the life of a correction.
_CLOSE_S = 3.0  # A stuck disk may delay a stop by this long.


class OrderBook:
    """Saves the latest orders on a thread, and goes on trying until the disk has them."""

    def __init__(self, folder: Path, saved: Controls) -> None:
        self.problem = ""  # why the orders in force are not on disk
        self._folder = folder
        self._saved: Controls | None = saved
        self._wanted = saved
        self._thread: threading.Thread | None = None

    def save(self, controls: Controls) -> bool:
        """Starts to save them, and returns whether they are on disk already. If not, `tend` goes on trying."""
        self._wanted = controls
        stuck = self._thread
        self.tend()
        if self._thread and self._thread is not stuck:
            self._thread.join(_PATIENCE_S)
        return self._saved == controls

    def tend(self) -> None:
        if self._saved != self._wanted and not (self._thread and self._thread.is_alive()):
            self._saved = None
            self._thread = threading.Thread(target=self._write, name="orders", daemon=True)
            self._thread.start()

    def close(self) -> None:
        self.tend()
        if self._thread:
            self._thread.join(_CLOSE_S)

    def _write(self) -> None:
        while self._saved != (controls := self._wanted):
            try:
                self._saved = None
                save_orders(self._folder, controls)
            except OSError as error:
                self.problem = f"{self._folder}: {error.strerror}"
                return
            self._saved, self.problem = controls, ""
