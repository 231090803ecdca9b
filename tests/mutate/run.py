"""Mutation testing with mutmut: makes small wrong changes to the station, and lists those that no test notices.

With no argument it tries every mutant. Arguments are mutmut's patterns, such as 'jlim.exm.isolation.*'.
"""

import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
WORK = ROOT / "build/mutate"
MUTMUT = [sys.executable, "-m", "mutmut"]


def stage():
    """mutmut finds a package only under src/, so it works on a copy."""
    for source, target in [("edge/jlim", "src/jlim"), ("tests", "tests")]:
        shutil.rmtree(WORK / target, ignore_errors=True)
        shutil.copytree(ROOT / source, WORK / target, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", WORK)


def main(patterns):
    if not patterns:
        shutil.rmtree(WORK, ignore_errors=True)
    stage()
    if status := subprocess.run([*MUTMUT, "run", *patterns], cwd=WORK).returncode:
        return status
    results = subprocess.run(
        [*MUTMUT, "results", "--all", "true"], cwd=WORK, capture_output=True, text=True, check=True
    )
    verdicts = dict(line.strip().split(": ") for line in results.stdout.splitlines() if "__mutmut_" in line)
    tried = {name: verdict for name, verdict in verdicts.items() if verdict != "not checked"}
    survivors = [name for name, verdict in tried.items() if verdict in ("survived", "no tests")]
    print(*survivors, sep="\n")
    print(f"{len(survivors)} of {len(tried)} mutants survived. To see one: cd build/mutate; mutmut show NAME")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
