"""Coverage-guided fuzzing of every parser: `python tests/fuzz/run.py [--seconds N] [TARGET...]`.

The corpus grows from run to run under build/fuzz/. Exits 1 if a parser crashed or hung, and names the input.
"""

import argparse
import hashlib
import re
import subprocess
import sys
from pathlib import Path

TESTS = Path(__file__).resolve().parents[1]
BUILD = TESTS.parent / "build" / "fuzz"
HANG_S = 10
MEMORY_MB = 1024

sys.path.insert(0, str(TESTS))


def fuzz_here(name, options):
    """libFuzzer takes over the process, and ends it."""
    import atheris

    with atheris.instrument_imports(include=["jlim", "jlim_air", "jlim_host"]):
        from fuzz.targets import TARGETS
    atheris.Setup([sys.argv[0], *options], TARGETS[name].run)
    atheris.Fuzz()


def fuzz(name, target, seconds):
    """Whether the target survived."""
    from fuzz.seeds import MAX_BYTES

    corpus, log = BUILD / name / "corpus", BUILD / name / "log.txt"
    corpus.mkdir(parents=True, exist_ok=True)
    for seed in target.seeds():
        (corpus / hashlib.sha1(seed[:MAX_BYTES]).hexdigest()).write_bytes(seed[:MAX_BYTES])
    options = [
        f"-max_total_time={seconds}",
        f"-max_len={MAX_BYTES}",
        f"-timeout={HANG_S}",
        f"-rss_limit_mb={MEMORY_MB}",
    ]
    command = [sys.executable, __file__, "--here", name, str(corpus), f"-artifact_prefix={corpus.parent}/", *options]
    with log.open("w") as output:
        status = subprocess.run(command, stdout=output, stderr=subprocess.STDOUT, check=False).returncode
    text = log.read_text(errors="replace")
    done = re.search(r"#(\d+)\s+DONE\s+cov: (\d+)", text)
    if status == 0 and done:
        print(f"{name:14} ok      {done[1]:>8} inputs, {done[2]} edges", flush=True)
        return True
    print(f"{name:14} FAILED  see {log}", *text.splitlines()[-25:], sep="\n    ", flush=True)
    if found := re.search(r"Test unit written to (.+)", text):
        print(f"To run that input again: python tests/fuzz/run.py --here {name} {found[1]}")
    return False


def main():
    if sys.argv[1:2] == ["--here"]:
        return fuzz_here(sys.argv[2], sys.argv[3:])
    from fuzz.targets import TARGETS

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=20, metavar="N", help="for each target (default: 20)")
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"default: all of {', '.join(TARGETS)}")
    arguments = parser.parse_args()
    if unknown := set(arguments.targets) - TARGETS.keys():
        parser.error(f"no target {min(unknown)}; choose from {', '.join(TARGETS)}")
    if arguments.seconds < 1:
        parser.error("--seconds must be 1 or more")
    survived = [fuzz(name, TARGETS[name], arguments.seconds) for name in arguments.targets or TARGETS]
    return int(not all(survived))


if __name__ == "__main__":
    sys.exit(main())
