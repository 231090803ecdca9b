"""Mutation testing with mutmut: makes small wrong changes to the station, and lists those that no test notices.

A mutant that survives has run every test, so each group of modules is tried against its own tests alone. The arguments
name the groups to try; with none, it tries all.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
MUTMUT = [sys.executable, "-m", "mutmut"]

# Modules under edge/jlim, and test files under tests.
GROUPS = {
    "tracks": ("ranging/tracks ranging/smoothing ranging/terms", "ranging/test_tracks ranging/test_smoothing"),
    "channel": (
        "monitors/channel monitors/thresholds monitors/measurement monitors/signal monitors/ionosphere",
        "monitors/test_statistics",
    ),
    "interference": ("monitors/interference", "monitors/test_interference"),
    "second_stage": ("monitors/consistency monitors/residuals monitors/sigma_mean", "monitors/test_second_stage"),
    "isolation": (
        "exm/isolation exm/matrix exclusions clock",
        "exm/test_blame exm/test_exclusions test_clock test_time_jumps",
    ),
    "selection": (
        "exm/candidates exm/methods exm/protection exm/error_model exm/hysteresis ranging/coverage "
        "ranging/clock_adjustment",
        "exm/test_methods exm/test_all_channel exm/test_hysteresis exm/test_error_model test_signal_plans",
    ),
    "navigation": (
        "monitors/navigation monitors/ephemeris_history monitors/validated monitors/orbit_check",
        "monitors/test_navigation monitors/test_navigation_rules monitors/test_orbit_check gnss/test_timetable "
        "monitors/test_almanac_check",
    ),
    "almanac": (
        "monitors/almanac_check monitors/almanac_vote",
        "monitors/test_almanac_check monitors/test_almanac_vote",
    ),
    "aircraft": (
        "exm/aircraft_levels exm/aircraft_points exm/unchecked",
        "exm/test_aircraft_levels exm/test_unchecked",
    ),
    "approaches": ("approach_checks approach_geometry", "test_approach_checks"),
    "restarts": (
        "memory service/continuity service/disk/state_policy service/disk/state_file service/disk/state_store",
        "service/test_restarts service/disk/test_state_store",
    ),
    "subframes": ("monitors/subframes", "monitors/test_subframes"),
    "leads": ("broadcast/leads", "broadcast/test_leads"),
    "position": ("monitors/position monitors/shift", "monitors/test_position monitors/test_position_rules"),
    "notices": ("monitors/notices", "monitors/test_notices test_smoothed_code"),
    "station": (
        "station exm/gates exm/monitor exm/executive exm/corrections ranging/computed_ranges broadcast/rows",
        "test_station test_wiring test_outcomes test_signal_plans "
        "exm/test_isolation exm/test_readmission exm/test_hysteresis "
        "monitors/test_each_monitor monitors/test_navigation monitors/test_subframes "
        "test_smoothed_code broadcast/test_leads",
    ),
}


def stage(folder, modules, tests):
    """mutmut finds a package only under src/, so it works on a copy."""
    shutil.rmtree(folder, ignore_errors=True)
    for source, target in [("edge/jlim", "src/jlim"), ("tests", "tests")]:
        shutil.copytree(ROOT / source, folder / target, ignore=shutil.ignore_patterns("__pycache__"))
    (folder / "shared").symlink_to(ROOT.parent / "shared")
    settings = {
        "source_paths": ["src/jlim"],
        "only_mutate": [f"src/jlim/{each}.py" for each in modules.split()],
        "pytest_add_cli_args_test_selection": [f"tests/{each}.py" for each in tests.split()],
        "pytest_add_cli_args": ["-k", "not monte_carlo"],  # slow, and an exact test covers the same
        "disable_mutation_types": ["string"],
    }
    table = "".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items())
    (folder / "pyproject.toml").write_text(f"{(ROOT / 'pyproject.toml').read_text()}\n[tool.mutmut]\n{table}")


def try_group(name):
    folder = ROOT / "build/mutate" / name
    stage(folder, *GROUPS[name])
    with (folder / "log").open("w") as log:
        if subprocess.run([*MUTMUT, "run"], cwd=folder, stdout=log, stderr=log).returncode:
            sys.exit(f"mutmut failed: see {folder / 'log'}")
    listed = subprocess.check_output([*MUTMUT, "results", "--all", "true"], cwd=folder, text=True)
    verdicts = dict(line.strip().split(": ") for line in listed.splitlines() if "__mutmut_" in line)
    survivors = [mutant for mutant, verdict in verdicts.items() if verdict in ("survived", "no tests")]
    (folder / "survivors").write_text("".join(f"{mutant}\n" for mutant in survivors))
    print(f"{name}: {len(survivors)} of {len(verdicts)} mutants survived", flush=True)


def main(names):
    if unknown := set(names) - set(GROUPS):
        sys.exit(f"no group {', '.join(sorted(unknown))}: choose from {', '.join(GROUPS)}")
    for name in names or GROUPS:
        try_group(name)
    print("build/mutate/GROUP/survivors lists them. In that folder, `mutmut show NAME` prints one.")


if __name__ == "__main__":
    main(sys.argv[1:])
