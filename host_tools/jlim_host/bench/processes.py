"""Runs programs, and reads what they use. Memory and CPU time come from Linux's /proc."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from jlim.errors import InputError

JLIM = (sys.executable, "-m", "jlim_host")

_LOOK_S = 0.01


def resident_mib(pid: int, *, peak: bool = False) -> float:
    """The memory that a process holds now, or at its peak. It is zero for one that has ended."""
    field = "VmHWM:" if peak else "VmRSS:"
    with suppress(OSError):
        for line in Path(f"/proc/{pid}/status").read_text(errors="replace").splitlines():
            if line.startswith(field):
                return int(line.split()[1]) / 1024
    return 0.0


def cpu_s(pid: int) -> float:
    """The time for which a process's threads have run."""
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


def run(words: Sequence[str | Path], *, watch_memory: bool = False) -> float:
    """Runs a program, and returns its peak resident MiB if that is watched.

    The peak is sampled, because the kernel's own account of a child includes its parent's size.
    """
    peak_mib = 0.0
    with tempfile.TemporaryFile() as log:
        with subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=log) as process:
            while watch_memory and process.poll() is None:
                peak_mib = resident_mib(process.pid, peak=True) or peak_mib
                time.sleep(_LOOK_S)
        if process.returncode:
            log.seek(0)
            said = log.read().decode(errors="replace").strip().splitlines() or ["nothing"]
            raise InputError(f"{Path(words[0]).name} ended with status {process.returncode}. It said: {said[-1]}")
    return peak_mib
