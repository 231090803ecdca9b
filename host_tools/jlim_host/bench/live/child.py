"""One of jlim's programs, run as the bench's child."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from jlim.errors import InputError

_STOP_S = 10.0


class Child:
    """A running program whose log is kept in a file beside its settings. Its stdout goes there too, unless `piped`."""

    def __init__(self, name: str, settings_file: Path, *options: str, piped: bool = False) -> None:
        self.name = name
        self._log_path = settings_file.with_name(f"{name}.log")
        self._log_read = 0
        folders = [os.path.dirname(sys.executable), os.path.dirname(sys.argv[0]), *os.get_exec_path()]
        program = shutil.which(name, path=os.pathsep.join(filter(None, folders)))
        if not program:
            raise InputError(f"cannot find {name}. In a checkout of jlim, install it with: pip install .")
        # Under systemd, the child must not report in the bench's name.
        environment = {key: value for key, value in os.environ.items() if key != "NOTIFY_SOCKET"}
        with self._log_path.open("wb") as log:
            # It gets its own session, so that Ctrl-C reaches the bench alone, which then stops it in order.
            self.process = subprocess.Popen(
                [program, settings_file, *options],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE if piped else log,
                stderr=log,
                env=environment,
                start_new_session=True,
            )

    def new_log_lines(self) -> list[str]:
        with self._log_path.open("rb") as log:
            log.seek(self._log_read)
            whole, end, _ = log.read().rpartition(b"\n")
        self._log_read += len(whole + end)
        return whole.decode(errors="replace").splitlines()

    def require_running(self) -> None:
        if self.process.poll() is not None:
            said = self._log_path.read_text(errors="replace").strip().rpartition("\n")[2]
            raise InputError(f"{self.name} stopped with status {self.process.returncode}. Its last words: {said}")

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.communicate(timeout=_STOP_S)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.communicate()
