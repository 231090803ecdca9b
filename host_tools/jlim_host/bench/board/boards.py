"""A board on a serial port, or the firmware on an emulator. Either answers one request at a time."""

import os
import select
import shutil
import subprocess
import tempfile
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import cast

from jlim.errors import InputError
from jlim.io.links import LinkError, SerialLink
from jlim.service.cross_check.dialogue import Dialogue
from jlim.service.cross_check.frames import BoardAnswer
from jlim.service.cross_check.request import CrossCheckRequest

CHECKOUT_FIRMWARE = Path(__file__).resolve().parents[4] / "firmware"

_INTERPRETER = "emulator/node_modules/@micropython/micropython-webassembly-pyscript/micropython-ulab.wasm"


class Board(ABC):
    """Something that runs the firmware. Unlike jlimd, its caller waits for each answer."""

    name: str
    patience_s: float

    def __init__(self) -> None:
        self.dialogue = Dialogue()

    def ask(self, request: CrossCheckRequest) -> BoardAnswer | None:
        """Returns None if no answer came in time."""
        self.write(self.dialogue.ask(request))
        deadline_s = time.monotonic() + self.patience_s
        while (left_s := deadline_s - time.monotonic()) > 0:
            answer, to_send = self.dialogue.hear(self.read(left_s))
            if answer:
                return answer
            if to_send:
                self.write(to_send)
        return None

    @abstractmethod
    def write(self, data: bytes) -> None: ...

    @abstractmethod
    def read(self, timeout_s: float) -> bytes: ...

    @abstractmethod
    def close(self) -> None: ...


class SerialBoard(Board):
    """A real board, on the serial adapter of its UART."""

    patience_s = 3.0  # longer than jlimd waits, so that a slow board shows as slow and not as silent

    def __init__(self, port: Path, baud: int) -> None:
        super().__init__()
        self.name, self._baud, self._link = f"the board on {port}", baud, SerialLink(port, baud)
        try:
            self._link.open()
        except LinkError as error:
            raise InputError(f"{error}. With no board, use --emulate.") from None
        self._descriptor = cast(int, self._link.fileno())

    def write(self, data: bytes) -> None:
        try:
            self._link.write(data, self._baud)
        except LinkError as error:
            raise InputError(str(error)) from None

    def read(self, timeout_s: float) -> bytes:
        select.select([self._descriptor], [], [], timeout_s)
        try:
            return self._link.read()
        except LinkError as error:
            raise InputError(str(error)) from None

    def close(self) -> None:
        self._link.close()


class EmulatedBoard(Board):
    """The firmware in a child process, whose standard input and output are its UART."""

    name = "the firmware on MicroPython with ulab (WebAssembly)"
    patience_s = 20.0  # node may be slow to start

    def __init__(self, firmware: Path) -> None:
        super().__init__()
        command = emulator_command(firmware)
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (`close` closes it)
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._log)
        assert self._process.stdin and self._process.stdout
        self._to, self._from = self._process.stdin, self._process.stdout

    def write(self, data: bytes) -> None:
        with suppress(BrokenPipeError):  # the next read says why
            os.write(self._to.fileno(), data)

    def read(self, timeout_s: float) -> bytes:
        if not select.select([self._from], [], [], timeout_s)[0]:
            return b""
        if data := os.read(self._from.fileno(), 65_536):
            return data
        self._log.seek(0)
        raise InputError(f"the emulator stopped:\n{self._log.read().decode(errors='replace').strip()[-2000:]}")

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for file in (self._to, self._from, self._log):
            file.close()


def emulator_command(firmware: Path) -> list[str]:
    """Raises InputError, saying what to install, unless the emulator can run."""
    if not (firmware / "emulator/run.mjs").is_file():
        raise InputError(
            f"{firmware}: this is not jlim's firmware folder. It comes with the source, not the installed package: "
            "give a checkout's with --firmware CHECKOUT/firmware."
        )
    node = shutil.which("node")
    if not node:
        raise InputError("the emulator needs Node.js 18 or newer. On Debian: apt-get install nodejs npm")
    if not (firmware / _INTERPRETER).is_file():
        raise InputError(f"the emulator is not installed. Run make emulator, or npm ci in {firmware / 'emulator'}")
    return [node, str(firmware.absolute() / "emulator/run.mjs"), str(firmware)]
