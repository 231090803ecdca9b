"""Times the whole `jlim replay` process against RTKLIB, and on ten times the data."""

import shutil
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from jlim.errors import InputError
from jlim.formats.rinex.text import ReadLog
from jlim.gnss.systems import GPS
from jlim_host.bench.processes import JLIM, run
from jlim_host.bench.row import Row, Target
from jlim_host.bench.timing import least_times_s
from jlim_host.data.unpack import Unpacked
from jlim_host.sim import SCENARIOS, open_sky_receivers, write_site

PAIR = replace(SCENARIOS["clean"], receivers=open_sky_receivers(2), satellites=31, duration_s=3600)

_ROUNDS = 5
_AS_RTKLIB = Target("times", 2)
_LONGER = 10


def replay_rows(rinex: Sequence[Path], scratch: Path) -> Iterator[Row]:
    """`rinex` is two observation files and a navigation file, or nothing for a simulated hour."""
    work = f"replay of {rinex[0].name}" if rinex else "replay of a simulated hour"
    if not (shutil.which("rnx2rtkp") and shutil.which("convbin")):
        files = rinex or [write_site(PAIR, scratch)]
        [ours_s] = least_times_s(lambda: run([*JLIM, "replay", "--", *files]), rounds=_ROUNDS, clock=time.perf_counter)
        yield Row(work, "s", ours_s, "rnx2rtkp", None, _AS_RTKLIB, "the baseline needs RTKLIB: apt-get install rtklib")
        return
    names = "first.obs", "second.obs", "both.nav"
    files = [_unpacked(path, scratch / name) for path, name in zip(rinex, names, strict=False)] or _simulated(scratch)
    solution = scratch / "solution.pos"
    theirs: list[str | Path] = ["rnx2rtkp", "-p", "1", "-m", "5", "-sys", GPS.letter, "-o", solution, *files]
    ours_s, theirs_s = least_times_s(
        lambda: run([*JLIM, "replay", *files]), lambda: run(theirs), rounds=_ROUNDS, clock=time.perf_counter
    )
    if not solution.is_file() or all(line.startswith(b"%") for line in solution.read_bytes().splitlines()):
        raise InputError(f"{work}: RTKLIB found no position, so it is no baseline. Give RINEX files that it reads.")
    yield Row(work, "s", ours_s, "rnx2rtkp", theirs_s, _AS_RTKLIB)


def scale_rows(scratch: Path) -> Iterator[Row]:
    times_s, peaks_mib = [], []
    for factor in 1, _LONGER:
        site = write_site(replace(PAIR, duration_s=factor * PAIR.duration_s), scratch / str(factor))
        start_s = time.perf_counter()
        peaks_mib.append(run([*JLIM, "replay", site], watch_memory=True))
        times_s.append(time.perf_counter() - start_s)
    yield Row("replay of ten hours", "s", times_s[1], "one hour", times_s[0], Target("times", _LONGER))
    if sys.platform == "linux":
        yield Row("its peak memory", "MiB", peaks_mib[1], "one hour", peaks_mib[0], Target("more", 1))


def _unpacked(path: Path, copy: Path) -> Path:
    """Makes a plain copy of a file, which RTKLIB would otherwise unpack next to the original."""
    with Unpacked(path, ReadLog(str(path))) as unpacked, copy.open("wb") as file:
        file.writelines(unpacked.content().chunks)
    return copy


def _simulated(scratch: Path) -> list[Path]:
    write_site(PAIR, scratch)
    files, start = [scratch / f"{each.name}.obs" for each in PAIR.receivers], PAIR.start.calendar()
    convert = ["convbin", "-r", "rtcm3", "-tr", f"{start:%Y/%m/%d}", f"{start:%H:%M:%S}", "-os"]
    for path in files:
        run([*convert, "-o", path, "-n", scratch / "both.nav", path.with_suffix(".rtcm3")])
    return [*files, scratch / "both.nav"]
