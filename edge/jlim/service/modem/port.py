"""The modem's serial device: a receiver's link, and what a writer needs to know of the driver's buffer."""

import os
import termios

from jlim.io.links import LinkError, SerialLink


class ModemPort(SerialLink):
    """A serial link that can also tell how much the driver has yet to send, and take it back."""

    def send(self, data: bytes) -> int:
        """Writes without blocking, and returns how many of the bytes the driver took."""
        assert self._port
        try:
            return os.write(self._port.fileno(), data)
        except BlockingIOError:
            return 0
        except OSError:
            raise self._unplugged() from None

    def unsent(self) -> int:
        """How many bytes the driver still holds."""
        assert self._port
        try:
            return self._port.out_waiting
        except OSError:
            raise self._unplugged() from None

    def discard(self) -> None:
        assert self._port
        try:
            self._port.reset_output_buffer()
        except (OSError, termios.error):
            raise self._unplugged() from None

    def _cannot_open(self, code: int | None) -> LinkError:
        error = super()._cannot_open(code)
        return LinkError(error.state, str(error).replace("jlimd", "jlim-modem"))
